"""Make the sample data: one shot in a layered 2D acoustic model, stepped with leapfrog.

Space is differentiated with the FFT, so time stepping is the only source of dispersion. The files
are written with segyio and h5py, not with tdt.

    python sample_data/simulate.py [FOLDER]
"""

import sys
from pathlib import Path

import h5py
import numpy as np
import segyio
from scipy import fft

import tdtcli

CELL = 12.5  # m
STEP = 0.002  # s; the stability limit is 2.16 ms
SAMPLES = 700
REFINEMENT = 100
X, Z = np.meshgrid(np.arange(256) * CELL, np.arange(144) * CELL, indexing="ij")
SOURCE = (40, 36)  # cells
RECEIVERS = (np.arange(56, 216, 2), 36)


def ricker(t, peak=25.0, delay=0.08):
    square = (np.pi * peak * (t - delay)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def simulate(wavelet, step):
    """p″ + 2γp′ = c²∇²p + source; the damping γ absorbs at the edges."""
    speed = 2000 + 300 * (Z > 750 + 0.04 * X) + 300 * (Z > 1200 - 0.05 * X)
    edge = np.minimum(np.minimum(X, X.max() - X), np.minimum(Z, Z.max() - Z))
    damping = 110 * step * np.clip(1 - edge / 350, 0, 1) ** 2
    kx, kz = fft.fftfreq(X.shape[0], CELL), fft.rfftfreq(X.shape[1], CELL)
    laplacian = -4 * np.pi**2 * (kx[:, None] ** 2 + kz**2)
    distance = np.hypot(X / CELL - SOURCE[0], Z / CELL - SOURCE[1])
    source = 1e5 * np.exp(-(distance**2) / 1.5)

    before, now = np.zeros((2, *X.shape))
    traces = np.empty((RECEIVERS[0].size, wavelet.size))
    for n, amplitude in enumerate(wavelet):
        traces[:, n] = now[RECEIVERS]
        force = speed**2 * fft.irfft2(laplacian * fft.rfft2(now)) + amplitude * source
        before, now = now, (2 * now - (1 - damping) * before + step**2 * force) / (1 + damping)
    return traces


def write_segy(path, traces, title):
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, len(traces), np.arange(SAMPLES) * STEP * 1e3
    field = segyio.TraceField
    with segyio.create(path, spec) as file:
        lines = {1: title, 2: "2D acoustic model, 25 Hz Ricker wavelet, from simulate.py"}
        file.text[0] = segyio.tools.create_text_header(lines | {40: "END TEXTUAL HEADER"})
        file.bin[segyio.BinField.MeasurementSystem] = 1
        for n, cell in enumerate(RECEIVERS[0]):
            file.header[n] = {
                field.TRACE_SEQUENCE_LINE: n + 1,
                field.TraceIdentificationCode: 1,
                field.offset: round((cell - SOURCE[0]) * CELL),
                field.TRACE_SAMPLE_COUNT: SAMPLES,
                field.TRACE_SAMPLE_INTERVAL: round(STEP * 1e6),
            }
            file.trace[n] = traces[n].astype(np.float32, order="C")


def write_su(path, trace):
    header = np.zeros(120, "<u2")
    header[[0, 14, 57, 58]] = 1, 1, trace.size, round(STEP * 1e6)  # tracl, trid, ns, dt
    path.write_bytes(header.tobytes() + trace.astype("<f4").tobytes())


def main(folder):
    wavelet = ricker(np.arange(SAMPLES) * STEP)
    write_su(folder / "wavelet.su", wavelet)
    write_segy(folder / "uncorrected.segy", simulate(wavelet, STEP), "Plain wavelet, step 2 ms")

    gather = simulate(tdtcli.forward(wavelet), STEP)
    write_segy(folder / "shotgather.segy", gather, "FTDT wavelet, step 2 ms")
    with h5py.File(folder / "shotgather.h5", "w") as file:
        file.create_dataset("pressure", data=gather.astype(np.float32)).attrs["dt"] = STEP

    fine = STEP / REFINEMENT
    reference = simulate(ricker(np.arange(SAMPLES * REFINEMENT) * fine), fine)
    write_segy(folder / "reference.segy", reference[:, ::REFINEMENT], "Plain wavelet, step 20 us")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
