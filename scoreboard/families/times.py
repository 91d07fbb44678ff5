"""The interval and the start that a file states, among values that only seem to state them."""

import json
import math
from collections.abc import Callable, Iterator

import h5py
import numpy as np
from obspy.io.sac import SACTrace

from scoreboard.families.waves import largest_error, ricker, write_su
from scoreboard.trials import Trial, command

FILES = 60  # of each family
UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
# Values that a solver may save beside its traces, and that say nothing of the record's start.
OTHER_NAMES = (
    "time_order", "n_time", "time_stride", "simulation_time", "start_depth", "time_scheme",
    "cpu_time", "start_x", "time_skip", "restart_interval", "source_delay", "rise_time", "t_max",
    "snapshot_time", "space_order", "start_frequency", "timeOrder", "travel_time", "start_model",
    "setup_time", "begin_shot", "time_blocks", "t_ramp", "startReceiver",
)  # fmt: skip
START_NAMES = (
    "initial_time", "acqDelay", "record_start", "tmin", "time_offset", "first_sample_time",
    "recording_delay", "time_start", "t_begin", "tbeg",
)  # fmt: skip


def _traces(samples: int) -> np.ndarray:
    return ricker(np.arange(samples) - np.linspace(0.3, 0.5, 5)[:, None] * samples, 25)


def trials(rng: np.random.Generator) -> Iterator[Trial]:
    for number in range(FILES):
        dt, t0 = rng.choice([2.5e-4, 1e-3, 4e-3]), rng.choice([0, 0.02, 0.35])
        traces = _traces(int(rng.integers(150, 400)))
        write = WRITERS[number % len(WRITERS)]
        case = f"{write.__name__}, dt {dt:g}, t0 {t0:g}, number {number}"
        yield _trial("stated in the file", case, write(rng, traces, dt, t0), dt, t0)

        names = rng.choice(OTHER_NAMES, 3, replace=False).tolist()
        values = {name: rng.choice([2, 4, 0.8, 150.0]) for name in names}
        name = _with_values(rng, traces, dt, values)
        yield _trial("other values beside it", f"{', '.join(names)}, number {number}", name, dt, 0)

        label = str(rng.choice(START_NAMES))
        name = _with_values(rng, traces, dt, {label: 0.0125})
        yield _trial("a start under another name", f"{label}, number {number}", name, dt, 0.0125)
        yield _moved_start(rng, number)


def _trial(family: str, case: str, name: str, dt: float, t0: float) -> Trial:
    run = command(f"info {name} --json")
    report = json.loads(run.result or "{}")
    is_right = math.isclose(report.get("dt") or 0, dt, rel_tol=1e-5)
    is_right &= math.isclose(report.get("t0") or 0, t0, abs_tol=1e-3 * dt)
    has_warned = any("--t0" in text or "--dt" in text for text in report.get("warnings", []))
    return Trial(f"times: {family}", case, run, is_right, has_warned, not is_right)


def _with_values(
    rng: np.random.Generator, traces: np.ndarray, dt: float, values: dict[str, float]
) -> str:
    """An HDF5 file with an interval, and with these values as attributes or as datasets."""
    with h5py.File("values.h5", "w") as file:
        file["run/p"] = traces
        file["run/p"].attrs["dt"] = dt
        holders = [file.attrs, file["run"].attrs, file["run/p"].attrs, file["run"]]
        for name, value in values.items():
            holders[rng.integers(len(holders))][name] = value
    return "values.h5"


def _moved_start(rng: np.random.Generator, number: int) -> Trial:
    """`inverse` must undo `disperse --out-t0`, whatever format carries the data between them."""
    suffix = ("mseed", "sac", "su", "segy", "h5", "txt", "npy", "rsf")[number % 8]
    first = int(rng.integers(60, 200))
    trace = ricker(np.arange(600) - rng.uniform(300, 450), 14)[None]
    write_su("field.su", trace, 2e-3)
    timing = f"--sim-dt 2ms --lag 0.5 --out-t0 {2 * first}ms"
    run = command(f"disperse field.su {timing} -o prepared.{suffix} --force")
    if run.status == 0:
        run = command(f"inverse prepared.{suffix} --dt 2ms -o back.npy --force")
    error = 1.0
    if run.status == 0:
        error = largest_error(np.load("back.npy").reshape(1, -1), trace[:, first:])
    case, is_right = f"{suffix}, from sample {first}, number {number}", error < 1e-3
    family = "times: a start that disperse moved"
    return Trial(family, case, run, is_right, run.has_warned(), not is_right, error)


def hdf5_attributes(rng: np.random.Generator, traces: np.ndarray, dt: float, t0: float) -> str:
    intervals = [
        ("dt", dt),
        ("sample_interval", dt),
        ("sampling_rate", 1 / dt),
        ("dt_ms", 1e3 * dt),
    ]
    starts = [("start_time", t0), ("tstart", t0), ("t0_ms", 1e3 * t0)]
    with h5py.File("attributes.h5", "w") as file:
        file["p"] = traces
        file["p"].attrs.update([intervals[rng.integers(4)], starts[rng.integers(3)]])
    return "attributes.h5"


def hdf5_coordinate(rng: np.random.Generator, traces: np.ndarray, dt: float, t0: float) -> str:
    unit = str(rng.choice(list(UNITS)))
    with h5py.File("coordinate.h5", "w") as file:
        file["p"] = traces.T
        file["time"] = (t0 + dt * np.arange(traces.shape[1])) / UNITS[unit]
        file["time"].attrs["units"] = unit
        file["time"].make_scale()
        file["p"].dims[0].attach_scale(file["time"])
    return "coordinate.h5"


def time_column(rng: np.random.Generator, traces: np.ndarray, dt: float, t0: float) -> str:
    unit = str(rng.choice(list(UNITS)))
    times = (t0 + dt * np.arange(traces.shape[1])) / UNITS[unit]
    heading = rng.choice(["time_{}", "Time ({})", "t [{}]"]).format(unit) + ",a,b,c,d,e"
    np.savetxt("table.csv", np.c_[times, traces.T], "%.7g", ",", header=heading, comments="")
    return "table.csv"


def su_header(rng: np.random.Generator, traces: np.ndarray, dt: float, t0: float) -> str:
    write_su("shot.su", traces, dt, t0)
    return "shot.su"


def sac_header(rng: np.random.Generator, traces: np.ndarray, dt: float, t0: float) -> str:
    SACTrace(delta=dt, b=t0, data=traces[0].astype("f4")).write("trace.sac")
    return "trace.sac"


WRITERS: list[Callable[..., str]] = [
    hdf5_attributes, hdf5_coordinate, time_column, su_header, sac_header,
]  # fmt: skip
