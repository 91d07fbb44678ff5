"""The times of a run's samples by its parameters, checked against those that the traces state."""

from typing import Any

from tdtcli.errors import TdtError, UsageError
from tdtcli.options.settings import Settings
from tdtcli.solvers.base import Seismograms, Solver, supplied_by
from tdtcli.traces import is_same_interval
from tdtcli.units import seconds

_SAMPLE_SLACK = 3  # solvers differ in how they count the two ends


def output_times(traces: Seismograms, asked: Settings, solver: Solver) -> dict[str, Any]:
    """The true times of a solver's output, once the traces are seen to agree with them."""
    times: dict[str, Any] = {"every": solver.every}
    if "t0" not in asked.stated:
        times["t0"] = solver.record_start()
    is_overruled = bool(asked.stated & {"every", "sim_dt"})
    if solver.step and solver.every and "dt" not in asked.stated:
        times["dt"] = _true_interval(traces, solver, is_overruled)
    _check_length(traces, asked, solver, is_overruled)
    return times


def _is_whole_record(samples: int, solver: Solver) -> bool:
    expected = solver.recorded_samples()
    return expected is not None and abs(samples - expected) <= _SAMPLE_SLACK


def _true_interval(traces: Seismograms, solver: Solver, is_overruled: bool) -> float | None:
    """The run's interval, where the traces lack it, round it or are known to misstate it."""
    (step, every), axis = solver.timing(), traces.axis
    interval, is_whole = step * every, _is_whole_record(axis.samples, solver)
    if is_same_interval(axis.dt, interval):
        return None
    if solver.misstates_interval(traces, interval) and (is_whole or not is_overruled):
        return interval
    if axis.dt is None or is_same_interval(axis.dt, interval, axis.rounding, 1e-5):
        return None if is_overruled else interval
    contradiction = (
        f"{solver.label} contradicts the traces of {traces.name}: it keeps a sample every "
        f"{seconds(interval)} ({every} × {seconds(step)}), and they have one every "
        f"{seconds(axis.dt)}."
    )
    wrong_header = f"If the interval in their file is wrong, pass --dt {interval:.9g}."
    if is_overruled:
        if is_whole:
            traces.notes.add(
                "contradiction",
                f"{contradiction} They have the run's number of samples, so they do not look "
                f"resampled. {wrong_header}",
            )
        return None
    resampled = "" if is_whole else f" If you have resampled them, pass --sim-dt {step:.9g}."
    raise TdtError(
        f"{contradiction} If they come from another run, give that run's file. "
        f"{wrong_header}{resampled}"
    )


def _check_length(traces: Seismograms, asked: Settings, solver: Solver, is_overruled: bool) -> None:
    """Refuse traces that are not as long as the run's, or warn if the user has given the step."""
    axis, expected = traces.axis, solver.recorded_samples()
    if not expected or _is_whole_record(axis.samples, solver):
        return
    if axis.samples < expected and (axis.t0 or asked.t0 or 0) > 0:  # a window of the record
        return
    contradiction = (
        f"{solver.label} contradicts the traces of {traces.name}: it records {expected:,} "
        f"samples, and they have {axis.samples:,}."
    )
    may_be_joined = traces.format in ("text", "raw") and axis.samples % expected == 0
    joined = f"If the file has its traces one after another, pass --samples {expected}."
    if is_overruled:
        if may_be_joined and axis.dt is None:
            traces.notes.add("contradiction", f"{contradiction} {joined}")
        return
    changed = "If you have cut or padded their end, pass --sim-dt."
    if axis.samples < expected:
        changed = (
            "If the run stopped early or you have cut their end, pass --sim-dt. If you have cut "
            "their start, pass --t0."
        )
    raise TdtError(
        f"{contradiction} If they come from another run, give that run's file. "
        f"{joined if may_be_joined else changed}"
    )


def solver_times(traces: Seismograms, asked: Settings, solver: Solver) -> dict[str, Any]:
    """The step of the solver, and the times at which it compares its traces with observed data."""
    step = asked.sim_dt or solver.wavelet_step()
    if step is None:
        raise UsageError(f"{solver.label} does not give the solver's step. Pass --sim-dt.")
    usual = (solver.step or step) * (solver.every or 1)
    interval = asked.out_dt or step * (asked.every or solver.every or 1)
    times: dict[str, Any] = {"sim_dt": step, "out_dt": float(f"{interval:.15g}")}
    if "dt" not in asked.stated:
        times["dt"] = _observed_interval(traces, solver, interval)
    if "out_samples" not in asked.stated:
        samples = solver.recorded_samples() or (not solver.every and solver.wavelet_samples(step))
        if not samples:
            raise UsageError(
                f"{solver.label} does not show how many samples the run records. Pass "
                "--out-samples."
            )
        times["out_samples"] = max(round(samples * usual / interval), 1)
    if "out_t0" not in asked.stated:
        times["out_t0"] = _first_time(traces, asked, solver)
    return times


def _observed_interval(traces: Seismograms, solver: Solver, interval: float) -> float | None:
    """The data's interval, where that is not the one that its file states."""
    stated = traces.axis.dt
    if stated is None:
        raise UsageError(
            f"{traces.name} does not give its sample interval, which need not be the solver's "
            f"({seconds(interval)}). Pass --dt."
        )
    if is_same_interval(stated, interval):
        return None
    if stated < interval / 100 and solver.misstates_interval(traces, interval):  # in its unit
        return interval
    if is_same_interval(stated, interval, 0.999 * traces.axis.rounding):
        traces.notes.add(
            "rounded interval",
            f"{traces.name} is taken to have exactly the interval that it states, "
            f"{seconds(stated)}. If its header only rounds the solver's, pass --dt {interval:.9g}.",
        )
    return None


def _first_time(traces: Seismograms, asked: Settings, solver: Solver) -> float:
    """The time of the solver's first sample, on the clock of the observed data.

    Some solvers count time from the source's centre in text and SAC, and so start before zero.
    """
    start = asked.t0 if "t0" in asked.stated else traces.axis.t0
    origin = 0.0
    if start is not None and (start < 0 or traces.format in ("text", "sac")):
        with supplied_by("--out-t0"):
            origin = solver.simulation_start(traces)
    if origin > 0:
        raise UsageError(
            f"The simulation of {solver.label} starts at {seconds(origin)}. Pass --out-t0 0, and "
            "--t0 with the time by which the data starts after that."
        )
    return float(f"{origin:.15g}") + (solver.record_start() or 0.0)
