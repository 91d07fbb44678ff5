"""Warnings, `info`, `calibrate`, `compare` and `plot`."""

from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from files import SAMPLE_DATA, gather, segy, su, write
from oracles import gaussian, marched_central, packet, relative, ricker, summed_rms
from scipy.signal import hilbert
from solvers import staggered_run, three_point

import tdtcli
from tdtcli.formats.source import Source

X = gather()
T = np.arange(1000) * 0.02
N = np.arange(600)


def solved(a):
    return marched_central(tdtcli.forward(gaussian(T, a), scheme="central"), 0.02)[:500]


@pytest.mark.parametrize(
    ("command", "phrase", "raises", "near"),
    [
        ("forward --scheme central --dt 20ms", "7.96 Hz", gaussian(T, 7.5), gaussian(T, 6)),
        ("inverse --scheme central --dt 20ms", "edge of the band", solved(7.5), solved(4)),
        ("forward", "before the first sample", ricker(N, 0.04, 18), ricker(N, 0.04, 30)),
        ("forward --dt 1 --t0 3000", "onset", packet(N, 100, 10, 0.8), packet(N, 400, 20, 0.5)),
        ("inverse --every 4", "aliased", packet(N, 300, 9, 2.7), packet(N, 300, 9, 2.3)),
        ("inverse --dt 1 --out-dt 4", "--out-dt", packet(N, 300, 30, 0.7), packet(N, 300, 30, 0.5)),
        (
            "inverse --dt 1 --fmax 0.05",
            "removed by --fmax",
            packet(N, 300, 30, 0.5),
            packet(N, 300, 30, 0.3),
        ),
    ],
    ids=range(7),
)
def test_each_warning_about_data_and_a_near_miss(tdt, command, phrase, raises, near):
    np.save("bad.npy", raises)
    np.save("good.npy", near)
    assert tdt(f"{command} bad.npy").err.count(phrase) == 1
    assert "warning" not in tdt(f"{command} good.npy").err


@pytest.mark.parametrize(
    ("raises", "near", "phrase"),
    [
        ("0.5", "2ms", "250 times longer"),
        ("2.1ms", "2ms", "longer"),
        ("0.5us", "20us", "slip of units"),
    ],
)
def test_each_warning_about_the_step_and_a_near_miss(tdt, raises, near, phrase):
    write("a.su", su(X))
    assert phrase in tdt(f"inverse a.su --sim-dt {raises} -o b.su -q").err
    assert not tdt(f"inverse a.su --sim-dt {near} -o c.su -q").err
    assert any(phrase in w for w in tdt(f"info a.su --sim-dt {raises} --json").json["warnings"])


def test_a_record_that_ends_loud_is_healthy(tdt):
    np.save("a.npy", staggered_run(0.05, 0, False, every=4)[0])
    assert "warning" not in tdt("inverse a.npy --every 4").err


@pytest.mark.parametrize(
    "line", ["forward wavelet.su", "inverse shotgather.segy", "inverse shotgather.h5"]
)
def test_the_sample_data_is_healthy(tdt, line):
    command, name = line.split()
    assert not tdt(f"{command} {SAMPLE_DATA / name} --out-dir out -q").err
    assert tdt(f"info {SAMPLE_DATA / name} --json").json["warnings"] == []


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


def two_runs(lag, averaged, every=1, seeds=(0, 0)):
    for name, step, seed in zip(("coarse.su", "finer.su"), (0.05, 0.025), seeds, strict=True):
        traces, _ = staggered_run(step, lag, averaged, every, seed=seed)
        write(name, su(traces, dt=round(1e5 * step * every)))
    return "calibrate coarse.su finer.su"


@pytest.mark.parametrize("lag", [-0.5, 0, 0.5, 1])
@pytest.mark.parametrize("averaged", [False, True])
def test_calibrate_finds_the_settings(tdt, lag, averaged):
    found = tdt(two_runs(lag, averaged) + " --json").json
    assert (found["lag"], found["averaged"]) == (lag, averaged)
    assert found["misfit"] < 1e-4


def test_calibrate_prints_options_that_work(tdt):
    printed = tdt(two_runs(2.5, True, every=3) + " --every 3 --finer-sim-dt 2.5ms").out
    options = printed.splitlines()[0].removeprefix("options").strip()
    assert options == "--every 3 --lag 2.5 --averaged"
    tdt(f"inverse coarse.su {options} -o out.npy")
    assert (
        relative(np.load("out.npy")[:, :170], staggered_run(0.05, 0, False, 3)[1][:, :170]) < 1e-4
    )


def test_calibrate_finds_a_lag_between_half_steps_and_a_factor_of_the_step(tdt):
    for name, step in (("coarse", 0.05), ("finer", 0.025)):
        truth = staggered_run(step, 0, False, duration=40)[1]
        np.save(
            name, tdtcli.forward(truth, lag=0.3, dt=1, taper=5 / step)[:, : round(30 / step)] / step
        )
    ran = tdt("calibrate coarse.npy finer.npy --dt 50ms --finer-dt 25ms --json")
    assert ran.json["lag"] == 0.3
    assert "multiplied by 0.5" in ran.err


def test_calibrate_says_when_nothing_fits(tdt, refused):
    refused(two_runs(0, False, seeds=(0, 1)), "No lag or averaging fits")
    refused(two_runs(0.5, True) + " --scheme central", "No lag or averaging fits")
    refused(two_runs(0.5, True, every=2), "No lag or averaging fits", "--every 2 --finer-every 2")
    refused("calibrate coarse.su coarse.su", "different steps")
    refused(f"calibrate coarse.su {write('other.su', su(X))}", "same receivers")
    tdt("inverse coarse.su")
    refused("calibrate coarse.itdt.su finer.su", "corrected already")


def test_calibrate_says_when_two_settings_fit_alike(refused):
    """At 4 and 8 steps a sample, two lags give the same shift, and noise hides the rest."""
    for name, step, every in (("coarse.su", 0.05, 4), ("finer.su", 0.025, 8)):
        traces = staggered_run(step, 0, False, every, duration=60)[0]
        write(
            name,
            su(
                traces + 2e-3 * np.random.default_rng(every).standard_normal(traces.shape),
                dt=20_000,
            ),
        )
    refused("calibrate coarse.su finer.su --every 4 --finer-every 8", "fit alike", "--lag 0")


def test_calibrate_finds_a_lag_near_minus_k(tdt):
    for name, step in (("coarse.su", 0.05), ("finer.su", 0.025)):
        traces = np.pad(staggered_run(step, 0.5, False)[0], ((0, 0), (6, 0)))[:, ::6]
        write(name, su(traces, dt=round(6e5 * step)))
    assert tdt("calibrate coarse.su finer.su --every 6 --finer-every 6 --json").json["lag"] == -5.5


def test_calibrate_two_plain_runs_and_a_sponge(tdt, refused):
    def runs(damping):
        for name, step in (("coarse", 0.05), ("finer", 0.025)):
            t, omega = np.arange(round(30 / step)) * step, np.linspace(1, 6, 8)[:, None]
            u = three_point(ricker(t, 0.5, 3), step, omega**2)
            np.save(name, u * np.exp(-damping * np.maximum(t - 24, 0) / step))
        return "calibrate coarse.npy finer.npy --dt 50ms --finer-dt 25ms --wavelet"

    np.savetxt("w.txt", ricker(np.arange(600) * 0.05, 0.5, 3))
    for wavelet in ("ricker:0.5:3", "w.txt"):
        found = tdt(f"{runs(0)} {wavelet} --json").json
        assert (found["lag"], found["averaged"], found["misfit"] < 1e-4) == (0, False, True)
    assert "spatial error is not in this figure" in tdt(f"{runs(0)} w.txt").out
    refused(f"{runs(0.003)} w.txt", "gains little", "likely cause is the absorbing boundary")
    ran = tdt(f"{runs(0.0005)} w.txt --json")
    assert ran.json["lag"] == 0 and "likely cause is the absorbing boundary" in ran.err


def test_calibrate_takes_the_steps_of_files_without_an_interval(tdt, refused):
    def runs(every):
        for name, step in (("coarse", 0.05), ("finer", 0.025)):
            np.save(name, staggered_run(step, 0.5, False, every)[0])
        return "calibrate coarse.npy finer.npy --sim-dt 50ms --finer-sim-dt 25ms"

    ran = tdt(runs(1))
    options = ran.out.splitlines()[0].removeprefix("options").strip()
    assert options.endswith("--lag 0.5") and "every step is taken to be kept" in ran.err
    tdt(f"inverse coarse.npy {options}")
    refused(runs(2), "--every 2 --finer-every 2")


def test_calibrate_sofi2d(tdt, data):
    found = tdt(
        f"calibrate {data}/sofi2d/elastic_p.su {data}/sofi2d/elastic_p_halfstep.su --json"
    ).json
    assert (found["lag"], found["averaged"]) == (0.5, True)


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
def test_plots(tdt, refused, files):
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


def test_awkward_plots(tdt):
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
