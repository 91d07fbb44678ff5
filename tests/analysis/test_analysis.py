"""`info`, `compare` and `plot`."""

from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from files import SAMPLE_DATA, gather, segy, su, write
from oracles import packet, ricker, summed_rms
from scipy.signal import hilbert

from tdtcli.formats.base import Source

X = gather()


@pytest.mark.parametrize("every", [1, 2])
def test_the_predicted_timing_error_is_the_measured_one(tdt, every):
    """A narrow-band pulse on a string, differentiated exactly in space."""
    step, samples, theta = 0.002, 2400, 0.25
    k = 2 * np.pi * np.fft.rfftfreq(4096, 2.0)  # at a speed of 1, in steps
    distance, delay = 1900, 300
    source = packet(np.arange(samples), delay, 50, theta)
    before, now, trace = np.zeros(k.size), np.zeros(k.size), []
    for amplitude in source:
        trace.append(now @ np.cos(k * distance))
        before, now = now, 2 * now - before - k**2 * now + amplitude * np.exp(-(k**4))
    write("a.su", su([np.array(trace)[::every]] * 2, dt=2000 * every))
    found = tdt(f"info a.su --every {every} --json").json["diagnosis"]

    analytic = hilbert(trace)
    truth = -1j * hilbert(packet(np.arange(samples), delay + distance, 50, theta))
    phase = np.angle(np.vdot(truth, analytic))
    envelope = delay + distance - np.average(np.arange(samples), weights=np.abs(analytic) ** 4)
    by_the_end = samples / distance
    assert found["centre_frequency"] == pytest.approx(theta / (2 * np.pi * step), rel=0.02)
    assert found["timing_error"] == pytest.approx(phase / theta * step * by_the_end, rel=0.1)
    assert found["timing_error_cycles"] == pytest.approx(phase / (2 * np.pi) * by_the_end, rel=0.1)
    assert found["envelope_error"] == pytest.approx(envelope * step * by_the_end, rel=0.1)


def test_info_samples_a_large_file(tdt, monkeypatch):
    write("a.su", su(gather(50, 2000)) * 100)
    read, original = [], Source._read
    monkeypatch.setattr(Source, "_read", lambda *a: read.append(original(*a)) or read[-1])
    assert tdt("info a.su --json").json["traces"] == 5000
    assert sum(read) < Path("a.su").stat().st_size / 10


def test_info_on_dead_or_broken_data(tdt):
    assert tdt(f"info {write('a.su', su(0 * X))} --json").json["diagnosis"] is None
    assert "not a finite" in tdt(f"info {write('b.su', su(X * np.nan))}").err


def test_compare_across_formats_and_chunks(tdt):
    truth, first, second = np.random.default_rng(0).standard_normal((3, 700, 1000), np.float32)
    close, far = truth + first / 100, truth + second
    np.save("far.npy", far)
    write("a.su", su(close))
    write("b.sgy", segy(truth))
    line = "compare a.su b.sgy --baseline far.npy --json"
    for option, keep in (("", 1000), (" --until 0.5s", 251)):
        error = (close.astype(float) - truth)[:, :keep]
        assert tdt(line + option).json == pytest.approx(
            {
                "relative_l2": np.linalg.norm(error)
                / np.linalg.norm(truth[:, :keep].astype(float)),
                "summed_rms": summed_rms(error),
                "max_abs": np.abs(error).max(),
                "reduction": summed_rms((far - truth)[:, :keep]) / summed_rms(error),
            }
        )
    assert tdt("compare a.su a.su --baseline b.sgy --json").json["reduction"] is None


def test_compare_refuses_other_axes(tdt, refused):
    write("a.su", su(X))
    for other in (su(X, dt=2001), su(X, delay=2), su(X[:, :150])):
        refused(f"compare a.su {write('b.su', other)}", "time axes differ", "200 samples at 2 ms")
    assert tdt("compare a.su b.su --until 0.2 --json").json["max_abs"] == 0
    refused(f"compare a.su {write('b.su', su(X[:3]))}", "3 traces", "has 4")


@pytest.mark.parametrize(
    "files", ["wavelet.su", "shotgather.h5", "uncorrected.segy reference.segy"]
)
def test_pictures_are_drawn_and_bad_requests_refused(tdt, refused, files):
    paths = " ".join(str(SAMPLE_DATA / name) for name in files.split())
    for suffix in ("png", "svg", "pdf"):
        tdt(f"plot {paths} -o p.{suffix}")
    assert (
        matplotlib.image.imread("p.png")[..., :3].std(axis=-1).max() > 0.2
    )  # something is coloured
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")
    drawn = Path("p.svg").read_text()
    assert "Time (s)" in drawn
    assert ("band limit of leapfrog: 159 Hz" in drawn) == (files == "wavelet.su")
    assert ("reference.segy: 38%" in drawn) == (" " in files)
    refused(f"plot {paths} -o p.png", "--force")
    refused(f"plot {paths} -o p.gif", ".svg", status=2)


def test_the_picture_shows_the_window_that_was_compared(tdt):
    files = f"{SAMPLE_DATA}/uncorrected.segy {SAMPLE_DATA}/reference.segy"
    error = tdt(f"compare {files} --until 0.5 --plot p.svg --json").json["relative_l2"]
    assert error < 0.3
    assert f"reference.segy: {100 * error:.2g}%" in Path("p.svg").read_text()


def test_dead_traces_one_sample_and_odd_names_are_drawn(tdt):
    write("dead$_{.su", su(0 * X))
    write("one.su", su(X[:1, :1], dt=0))
    assert "not drawn" in tdt("plot 'dead$_{.su' one.su -o a.png").err
    tdt("plot one.su")
    tdt("compare 'dead$_{.su' 'dead$_{.su' --plot b.png")
    assert all(Path(name).stat().st_size for name in ("a.png", "b.png", "one.png"))


def test_info_needs_no_interval_beside_the_step(tdt, refused):
    np.save("raw.npy", [ricker(np.arange(400) * 1.5e-3, 15, 0.2)] * 2)
    assert "every step is taken to be kept" in tdt("info raw.npy --sim-dt 1.5ms").out
    assert (
        tdt("info raw.npy --sim-dt 1.5ms --json").json == tdt("info raw.npy --dt 1.5ms --json").json
    )
    assert tdt("info raw.npy --sim-dt 1.5ms --dt 3ms --json").json["dt"] == 3e-3
    refused("inverse raw.npy --sim-dt 1.5ms", "Pass --dt", status=2)
