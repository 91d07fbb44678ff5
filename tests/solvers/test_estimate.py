"""`tdt estimate` says what time stepping will cost, before the run."""

import numpy as np
import pytest
from files import su, write
from oracles import relative, ricker
from parameter_files import sofi2d

import tdtcli


def measured_error(step, duration, peak):
    """Step a wave along a line with exact derivatives in space, against the exact solution.

    The speed is 1, so the receiver's distance is the time of travel.
    """
    delay, cell = 1.5 / peak, 1 / (8 * peak)
    cells = 2 * round((duration + 2 * delay) / cell)
    k = 2 * np.pi * np.fft.rfftfreq(cells, cell)
    t = np.arange(round((duration + 2 * delay) / step)) * step
    # A force that is the wavelet's derivative radiates the wavelet itself.
    force = (ricker(t + 1e-7, peak, delay) - ricker(t - 1e-7, peak, delay)) / 1e-7
    before, now, trace = np.zeros(k.size), np.zeros(k.size), []
    weights = np.where(k > 0, 2, 1) * np.cos(k * duration) / (cells * cell)
    for amplitude in force:
        trace.append(weights @ now)
        before, now = now, 2 * now - before + step**2 * (amplitude - k**2 * now)
    arrival = t > duration - delay
    return relative(np.array(trace)[arrival], ricker(t, peak, delay + duration)[arrival])


@pytest.mark.parametrize(
    ("step", "duration", "peak"), [(2e-3, 2, 15), (1e-3, 0.8, 12), (5e-4, 1.5, 30), (4e-3, 6, 4)]
)
def test_the_error_is_that_of_a_run_whose_exact_solution_is_known(step, duration, peak):
    wavelet = f"ricker:{peak}Hz:{1.5 / peak}s"
    estimate = tdtcli.estimate(sim_dt=step, duration=duration, wavelet=wavelet)
    assert estimate.waveform_error == pytest.approx(measured_error(step, duration, peak), rel=0.1)
    finer = measured_error(step / estimate.finer_steps, duration, peak)
    assert finer == pytest.approx(0.01, rel=0.25)


def test_a_negligible_error_needs_no_correction(tdt):
    line = "estimate --sim-dt 0.1ms --duration 1s --wavelet ricker:5Hz:0.3s"
    assert "not needed" in tdt(line).out
    found = tdt(f"{line} --json").json
    assert (found["verdict"], found["finer_steps"]) == ("negligible", 1)


def test_a_parameter_file_its_description_and_info_agree(tdt):
    solver = sofi2d(SOURCE_SHAPE=1, ABS_TYPE=2, FW=10)
    found = tdt(f"estimate --solver {solver} --json").json
    assert any("sponge" in limit for limit in found["limits"])
    tdt(f"info --solver {solver} --component p --save run.toml")
    saved = tdtcli.estimate(solver="run.toml")
    assert saved.waveform_error == pytest.approx(found["waveform_error"])
    write("a_p.su", su(ricker(np.arange(200) * 3e-3, 20, 0.3)[None], dt=3000))
    diagnosis = tdt(f"info a_p.su --solver {solver} --json").json["diagnosis"]
    assert diagnosis["waveform_error"] == pytest.approx(found["waveform_error"], rel=0.02)


def test_a_second_order_grid_is_said_to_be_harmed(tdt):
    line = "estimate --sim-dt 3ms --duration 2s --wavelet ricker:15Hz:0.1s --cell 10 --speed 2000"
    assert tdt(f"{line} --space-order 2 --json").json["verdict"] == "harmful"
    assert tdt(f"{line} --space-order 16 --json").json["verdict"] == "helpful"


@pytest.mark.parametrize("missing", ["--sim-dt", "--duration", "--wavelet"])
def test_what_is_missing_is_named(refused, missing):
    given = {"--sim-dt": "2ms", "--duration": "2s", "--wavelet": "ricker:15Hz:0.1s"}
    line = " ".join(f"{flag} {value}" for flag, value in given.items() if flag != missing)
    refused(f"estimate {line}", missing, status=2)
