"""Observed data lie at their true times, by the best evidence of their event."""

from pathlib import Path

import numpy as np
import obspy
import pytest
from files import su, su_traces, write
from obspy.io.sac import SACTrace
from oracles import relative, ricker
from parameter_files import save, specfem2d, specfem3d

import tdtcli

ORIGIN = obspy.UTCDateTime("2021-03-04T05:06:07.25")
DT, ARRIVAL, RUN_START = 2e-3, 0.25, -0.06
pytestmark = pytest.mark.filterwarnings("ignore:Sample spacing read from SAC")


def solver(shift=0):
    """A run that starts 60 ms before its source's centre, which is `shift` after the hypocentre."""
    name = specfem3d(kind=None, width=0.03)
    hypocentre = "PDE 2021 03 04 05 06 07.25 10 20 8 4 4 place"
    save("DATA/CMTSOLUTION", f"{hypocentre}\ntime shift: {shift}\nhalf duration: 0.03\n")
    return f"--solver {name} --component d --wavelet none"


def samples(start):
    return ricker(start + np.arange(600) * DT, 20, ARRIVAL).astype("f4")


def expected(delay=-RUN_START):
    """The run's own samples, for an event at this time after the simulation starts."""
    wave = ricker(np.arange(900) * 1e-3, 20, ARRIVAL + delay)
    return tdtcli.disperse(wave, dt=1e-3, sim_dt=1e-3, out_dt=3e-3, out_samples=200)


def dated(start, name="a.mseed", origin=ORIGIN):
    obspy.Trace(samples(start), {"delta": DT, "starttime": origin + start}).write(name)
    return name


@pytest.mark.parametrize("start", [-0.3, 0, 0.1])
@pytest.mark.parametrize("name", ["a.mseed", "a.sac"])
@pytest.mark.parametrize("shift", [0, 1.5])
def test_the_source_file_dates_the_event(tdt, start, name, shift):
    printed = tdt(f"disperse {dated(start, name, ORIGIN + shift)} {solver(shift)} -o b.sac").err
    trace = obspy.read("b.sac")[0]
    assert relative(trace.data, expected()) < 1e-4
    assert abs(trace.stats.starttime - (ORIGIN + shift + RUN_START)) < 1e-5
    assert "warning" not in printed and "lies 60 ms after the simulation starts" in printed


def test_origin_outranks_the_source_file_and_must_overlap_the_record(tdt, refused):
    line = f"disperse {dated(-0.2, origin=ORIGIN + 0.1)} {solver()} -o b.npy --origin"
    refused(f"{line} {ORIGIN + 1.2}", "no time in common", "UTC", status=2)
    refused(f"{line} {ORIGIN - 0.8}", "no time in common", "UTC", status=2)
    refused(f"{line} {ORIGIN} --t0 0", "Give one of them", status=2)
    tdt(f"{line} {ORIGIN + 0.1}")
    assert relative(np.load("b.npy").ravel(), expected()) < 1e-4
    np.save("bare", samples(0))
    refused(f"disperse bare.npy --dt 2ms --origin {ORIGIN}", "has no date", status=2)


def test_a_record_of_another_day_starts_with_the_simulation_and_says_so(tdt):
    printed = tdt(f"disperse {dated(0, origin=ORIGIN + 86400)} {solver()} -o b.npy").err
    assert all(text in printed for text in ("2021-03-05T", "2021-03-04T", "--origin"))
    assert relative(np.load("b.npy").ravel(), expected(0)) < 1e-4


@pytest.mark.parametrize(("t0", "delay"), [(-0.2, -RUN_START), (0, 0), (0.04, 0)])
def test_on_miniseed_only_a_negative_t0_counts_from_the_event(tdt, t0, delay):
    printed = tdt(f"disperse {dated(t0)} {solver()} --t0 {t0} -o b.npy").err
    assert relative(np.load("b.npy").ravel(), expected(delay)) < 1e-4
    assert ("pass --origin" in printed) == (t0 >= 0)


@pytest.mark.parametrize(
    ("later", "is_warned_of"), [(0, False), (0.1, True), (-0.1, True), (9, False)]
)
def test_sacs_origin_outranks_the_source_file(tdt, later, is_warned_of):
    sac = SACTrace(delta=DT, data=samples(-0.2))
    sac.reftime = ORIGIN + later - 5
    sac.b, sac.o = 4.8, 5
    sac.write("a.sac")
    printed = tdt(f"disperse a.sac {solver()} -o b.sac").err
    result = SACTrace.read("b.sac")
    assert relative(result.data, expected()) < 1e-4
    assert result.b - result.o == pytest.approx(RUN_START, abs=1e-5)
    assert abs(result.reftime + result.o - (ORIGIN + later)) < 1e-4
    assert ("is put at the source's centre" in printed) == is_warned_of


@pytest.mark.parametrize(
    ("delay", "shot_time"), [(-100, 0), (-58, 0), (0, 0), (40, 0), (-60, -RUN_START)]
)
def test_a_shot_lies_at_the_start_unless_it_starts_with_the_solvers_text(tdt, delay, shot_time):
    write("a.su", su([samples(delay / 1e3)], delay=delay))
    tdt(f"disperse a.su {solver()} -o b.su")
    assert relative(su_traces("b.su")[0], expected(shot_time)) < 1e-4


def test_without_a_solver_the_output_starts_at_the_trigger_or_the_event(tdt):
    write("a.su", su([samples(-0.1)], delay=-100))
    for name in ("a.su", f"{dated(-0.1)} --origin {ORIGIN}"):
        tdt(f"disperse {name} --sim-dt 1ms --out-dt 3ms --out-samples 200 -o b.npy --force")
        assert relative(np.load("b.npy").ravel(), expected(0)) < 1e-4


@pytest.mark.parametrize("first", [-20, 15])
def test_out_t0_moves_the_window_and_not_the_source(tdt, first):
    line = f"disperse {dated(-0.3)} --solver {specfem2d({'time_function_type': 1})} --component d"
    line += f" --origin {ORIGIN} --force"
    tdt(f"{line} -o whole.txt")
    times, whole = np.loadtxt("whole.txt").T
    tdt(f"{line} --out-t0 {times[0] + first * 3e-3:.4f} -o window.txt")
    window = np.loadtxt(Path("window.txt"))[:, 1]
    assert relative(window[30:150], whole[30 + first : 150 + first]) < 1e-3


@pytest.mark.parametrize(("later", "is_warned_of"), [(0.02, False), (0.04, True)])
def test_origins_within_half_a_sample_are_the_same(tdt, later, is_warned_of):
    sac = SACTrace(delta=0.06, data=samples(0))
    sac.reftime, sac.b, sac.o = ORIGIN + later, -1, 0
    sac.write("a.sac")
    assert ("at the source's centre" in tdt(f"disperse a.sac {solver()}").err) == is_warned_of


@pytest.mark.parametrize(("is_external", "delay"), [(".false.", -RUN_START), (".true.", 0)])
def test_an_origin_in_the_header_lies_at_specfems_time_0(tdt, is_external, delay):
    SACTrace(delta=DT, b=-0.2, o=0, data=samples(-0.2)).write("a.sac")
    force = specfem3d("w.txt", kind=0, width=0.04, USE_EXTERNAL_SOURCE_FILE=is_external)
    tdt(f"disperse a.sac --solver {force} --component d --wavelet none -o b.sac")
    assert relative(SACTrace.read("b.sac").data, expected(delay)) < 1e-4


def test_an_unknown_event_is_warned_of_only_where_the_file_states_no_start(tdt):
    warning, options = "nothing gives the time of its event", "--sim-dt 1ms -o b.npy --force"
    assert warning in tdt(f"disperse {dated(0.1)} {options}").err
    printed = tdt(f"disperse {dated(0.1, 'a.sac')} {options}").err
    assert warning not in printed and "its reference time" in printed
