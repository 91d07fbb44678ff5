"""`tdt calibrate` finds the lag and the averaging, or says why it cannot."""

import numpy as np
import pytest
from equations import staggered_run, three_point
from files import gather, su, write
from oracles import relative, ricker

import tdtcli

X = gather()


def two_runs(lag, averaged, every=1, seeds=(0, 0)):
    for name, step, seed in zip(("coarse.su", "finer.su"), (0.05, 0.025), seeds, strict=True):
        traces, _ = staggered_run(step, lag, averaged, every, seed=seed)
        write(name, su(traces, dt=round(1e5 * step * every)))
    return "calibrate coarse.su finer.su"


@pytest.mark.slow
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


@pytest.mark.slow
def test_calibrate_says_when_nothing_fits(tdt, refused):
    refused(two_runs(0, False, seeds=(0, 1)), "No lag or averaging fits")
    refused(two_runs(0.5, True) + " --scheme central", "No lag or averaging fits")
    refused(two_runs(0.5, True, every=2), "No lag or averaging fits", "--every 2 --finer-every 2")
    refused("calibrate coarse.su coarse.su", "different steps")
    refused(f"calibrate coarse.su {write('other.su', su(X))}", "same receivers")
    tdt("inverse coarse.su")
    refused("calibrate coarse.itdt.su finer.su", "corrected already")


@pytest.mark.slow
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


def test_calibrate_finds_the_lag_of_sofi2d(tdt, data):
    found = tdt(
        f"calibrate {data}/sofi2d/elastic_p.su {data}/sofi2d/elastic_p_halfstep.su --json"
    ).json
    assert (found["lag"], found["averaged"]) == (0.5, True)
