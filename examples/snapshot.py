"""A corrected snapshot beside an uncorrected one and a reference, with no history stored."""

import numpy as np
from common import arguments, ricker
from matplotlib.figure import Figure
from scipy import fft

import tdtcli

CELL, STEP, PEAK, DELAY = 10.0, 2e-3, 25.0, 0.06


def fields(speed, step):
    """The wavefield after 0, 1, 2, … steps. The Laplacian is spectral, and so exact."""
    kz, kx = (2 * np.pi * f(len(speed), CELL) for f in (fft.fftfreq, fft.rfftfreq))
    laplacian = -(kz[:, None] ** 2 + kx**2)
    x = np.arange(len(speed)) - len(speed) // 2
    source = np.exp(-(x[:, None] ** 2 + x**2) / 2)
    before, now, time = np.zeros_like(speed), np.zeros_like(speed), 0.0
    while True:
        yield now
        change = (
            speed**2 * fft.irfft2(laplacian * fft.rfft2(now)) + ricker(time, PEAK, DELAY) * source
        )
        before, now, time = now, 2 * now - before + step**2 * change, time + step


def plain_field(speed, time, finer):
    steps = round(time / STEP) * finer
    return next(field for n, field in enumerate(fields(speed, STEP / finer)) if n == steps)


def main(given=None):
    options = arguments(__doc__, given)
    cells, time = (96, 0.24) if options.small else (256, 0.6)
    speed = np.full((cells, cells), 1800.0)
    speed[5 * cells // 8 :] = 2200.0

    taken = tdtcli.Snapshots([time], sim_dt=STEP, fmax=90, wavelet=f"ricker:{PEAK}:{DELAY}")
    for step, field in zip(range(taken.steps), fields(speed, STEP), strict=False):
        taken.add(step, field)
    reference = (4 * plain_field(speed, time, 16) - plain_field(speed, time, 8)) / 3
    shown = {"uncorrected": plain_field(speed, time, 1), "with tdt": taken.fields[0]}

    figure = Figure(figsize=(12, 7.6), layout="constrained")
    above, below = figure.subplots(2, 3, sharex=True, sharey=True)
    peak = np.abs(reference).max() / 2
    style = {
        "cmap": "RdBu_r",
        "vmin": -peak,
        "vmax": peak,
        "extent": (0, cells * CELL, cells * CELL, 0),
    }
    errors = {}
    for (name, field), top, bottom in zip(shown.items(), above, below, strict=False):
        errors[name] = np.linalg.norm(field - reference) / np.linalg.norm(reference)
        print(f"{name:>12}: relative error {errors[name]:.1e} at {time} s")
        top.imshow(field, **style)
        top.set_title(name)
        bottom.imshow(field - reference, **style)
        bottom.set(title=f"its error: {100 * errors[name]:.2g}%", xlabel="x (m)")
    above[2].imshow(reference, **style)
    above[2].set_title("reference, from finer steps")
    below[2].set_visible(False)
    for axes in (above[0], below[0]):
        axes.set_ylabel("z (m)")
    figure.savefig(options.out / "snapshot.png", dpi=80)
    return errors


if __name__ == "__main__":
    main()
