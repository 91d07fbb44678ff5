import subprocess
import sys

import numpy as np
import pytest
from equations import three_point
from oracles import relative, ricker

import tdtcli
from tdtcli import Snapshots, TdtError
from tdtcli.transforms import operators

DT = 2e-3
HISTORY = three_point(
    ricker(np.arange(1700) * DT, 15, 0.1), DT, np.linspace(20, 280, 50)[:, None] ** 2
)


def taken_from(history, times, **options):
    taken = Snapshots(times, sim_dt=DT, **options)
    for step in range(taken.steps):
        taken.add(step, history[:, step])
    return taken


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fmax": 25},
        {"fmax": 120},
        {"lag": -3.5, "averaged": True},
        {"wavelet": "ricker:15Hz:0.1s"},
        {"scheme": "lax-wendroff4"},
        {"scheme": "crank-nicolson", "fmax": 45},
        {"quality": 40},
    ],
    ids=str,
)
def test_they_are_the_inverse_of_the_stored_history(options, dtype):
    options = {"fmax": 60} | options
    stored = tdtcli.inverse(HISTORY, dt=DT, out_dt=DT / 2, **options)
    taken = taken_from(HISTORY.astype(dtype), [2.051, 0.1, 1.9], **options)
    for field, sample in zip(taken.fields, (2051, 100, 1900), strict=True):
        assert field.dtype == dtype
        assert relative(field, stored[:, sample]) < 1e-5


def test_work_is_done_only_in_the_steps_that_count():
    taken = Snapshots([20.0], sim_dt=DT, fmax=40)
    assert 10_000 < taken.steps < 10_400
    for step in range(9000):
        taken.add(step, None)  # not even looked at


def test_missing_repeated_or_misshapen_steps_are_refused():
    taken = Snapshots(1.0, sim_dt=DT, fmax=60)
    for step in range(500):
        taken.add(step, HISTORY[:, step])
    with pytest.raises(TdtError, match="step 500 has not been added"):
        _ = taken.fields
    with pytest.raises(TdtError, match="already"):
        taken.add(499, HISTORY[:, 499])
    with pytest.raises(TdtError, match="shape"):
        taken.add(500, HISTORY[:1, 500])
    with pytest.raises(TdtError, match="fmax below 125 Hz"):
        Snapshots([1.0], sim_dt=DT, fmax=150)
    with pytest.raises(TdtError, match="0 or more"):
        Snapshots([-1.0], sim_dt=DT, fmax=60)


def test_one_call_use_plans_once(monkeypatch):
    made, original = [], operators.sums_of
    monkeypatch.setattr(operators, "sums_of", lambda s: made.append(s) or original(s))
    for _ in range(3):
        tdtcli.inverse(HISTORY, dt=DT, lag=0.123, wavelet=ricker(np.arange(99) * DT, 15, 0.1))
    assert len(made) == 1


def test_no_framework_is_imported():
    script = "import sys, tdtcli; tdtcli.inverse([0.0] * 9); tdtcli.Snapshots; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"torch", "jax", "xarray", "obspy", "scipy"}
