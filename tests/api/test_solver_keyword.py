"""`solver=` gives what `--solver` gives."""

import pickle
from pathlib import Path

import numpy as np
import obspy
import pytest
from files import su_traces
from oracles import relative, ricker
from parameter_files import sofi2d, traces

import tdtcli
from tdtcli import Transform

pytestmark = pytest.mark.filterwarnings("error::tdtcli.TdtWarning")


@pytest.fixture
def solver(here):
    return sofi2d(SOURCE_SHAPE=1)


def by_command(tdt, solver, direction, component):
    data = su_traces(traces(f"a_{component}.su", 200 if direction == "inverse" else 260))
    tdt(f"{direction} a_{component}.su --solver {solver} -o b.su --force")
    return data, su_traces("b.su")


@pytest.mark.parametrize("component", ["p", "vy"])
@pytest.mark.parametrize("direction", ["inverse", "disperse"])
def test_arrays_and_plans(tdt, solver, direction, component):
    data, expected = by_command(tdt, solver, direction, component)
    options = {"solver": Path(solver), "component": component, "dt": 3e-3}
    assert relative(getattr(tdtcli, direction)(data, **options), expected) < 1e-6
    plan = getattr(Transform, direction)(data.shape[1], **options)
    Path(solver).unlink()  # a plan has read it already
    assert relative(pickle.loads(pickle.dumps(plan))(data), expected) < 1e-5


def test_the_solver_gives_the_interval_and_any_keyword_wins(tdt, solver):
    data, expected = by_command(tdt, solver, "inverse", "p")
    assert relative(tdtcli.inverse(data, solver=solver, component="p"), expected) < 1e-6
    options = {"dt": 3e-3, "every": 3, "wavelet": "ricker:20Hz:0.085s"}
    overruled = tdtcli.inverse(data, solver=solver, component="p", lag=0, averaged=False)
    assert relative(overruled, tdtcli.inverse(data, **options)) < 1e-6


def test_a_wavelet_gets_the_solvers_steps(solver):
    wavelet = tdtcli.forward(ricker(np.arange(150) * 2e-3, 15, 0.12), dt=2e-3, solver=solver)
    assert relative(wavelet, tdtcli.forward(ricker(np.arange(600) * 1e-3, 15, 0.12))) < 1e-6


@pytest.mark.parametrize("direction", ["inverse", "disperse"])
def test_a_channel_gives_the_component(tdt, solver, direction):
    runs = {c: by_command(tdt, solver, direction, n) for c, n in (("BDH", "p"), ("HHZ", "vy"))}
    stream = obspy.Stream(
        [obspy.Trace(data[0], {"delta": 3e-3, "channel": c}) for c, (data, _) in runs.items()]
    )
    results = getattr(tdtcli, direction)(stream, solver=solver)
    for trace, (_, expected) in zip(results, runs.values(), strict=True):
        assert relative(trace.data, expected[0]) < 1e-6


@pytest.mark.extras
def test_a_data_array_gives_its_component_and_its_times(tdt, solver):
    xarray = pytest.importorskip("xarray")
    _, expected = by_command(tdt, solver, "disperse", "p")
    t = 0.05 + np.arange(400) * 2e-3
    observed = xarray.DataArray(ricker(t, 12, 0.3), {"time": t}, "time", name="pressure")
    prepared = tdtcli.disperse(observed, solver=solver)
    assert prepared.time.values == pytest.approx(np.arange(200) * 3e-3)
    assert relative(prepared.values, expected[0]) < 1e-5


def test_what_is_missing_is_named(solver):
    data = su_traces(traces("a.su"))
    with pytest.raises(tdtcli.TdtError, match="Pass component with one of p, vx"):
        tdtcli.inverse(data, solver=solver)
    with pytest.raises(tdtcli.TdtError, match="contradicts"):
        tdtcli.inverse(data[:, :150], solver=solver, component="p")
    with pytest.raises(tdtcli.TdtError, match="Pass solver"):
        tdtcli.inverse(data, component="p")
    with pytest.raises(tdtcli.TdtError, match="Cannot read solver"):
        Transform.inverse(200, solver="missing.json")
