"""The times of a run's samples by its description, checked against those that the traces state."""

from typing import Any

from tdtcli.errors import TdtError, UsageError
from tdtcli.options.settings import Settings
from tdtcli.options.spelling import option
from tdtcli.solvers.description import RunDescription, Seismograms
from tdtcli.traces import is_same_interval
from tdtcli.units import rounded, seconds

_SAMPLE_SLACK = 3  # solvers differ in how they count the two ends
_OTHER_RUN = "Give the file of the run that wrote them."


def output_times(run: RunDescription, traces: Seismograms, asked: Settings) -> dict[str, Any]:
    """The true times of a solver's output, once the traces are seen to agree with them."""
    run.require("t0")
    times: dict[str, Any] = {"every": run.every, "t0": run.t0}
    is_overruled = bool(asked.stated & {"every", "sim_dt"})
    if not run.every:
        times["sim_dt"] = run.sim_dt
    elif run.sim_dt and "dt" not in asked.stated:
        times["dt"] = _true_interval(run, traces, is_overruled)
    _check_length(run, traces, asked, is_overruled)
    return times


def _is_misstated(run: RunDescription, traces: Seismograms) -> bool:
    return is_same_interval(traces.axis.dt, run.stated_dt, traces.axis.rounding / 2)


def _is_whole_record(samples: int, run: RunDescription) -> bool:
    expected = run.samples
    return expected is not None and abs(samples - expected) <= _SAMPLE_SLACK


def _true_interval(run: RunDescription, traces: Seismograms, is_overruled: bool) -> float | None:
    """The run's interval, where the traces lack it, round it or are known to misstate it."""
    step, every, axis = run.sim_dt, run.every, traces.axis
    assert step and every
    interval, is_whole = step * every, _is_whole_record(axis.samples, run)
    if is_same_interval(axis.dt, interval):
        return None
    if _is_misstated(run, traces) and (is_whole or not is_overruled):
        return interval
    if axis.dt is None or is_same_interval(axis.dt, interval, axis.rounding, 1e-5):
        return None if is_overruled else interval
    contradiction = (
        f"{run.label} contradicts the traces of {traces.name}: it keeps a sample every "
        f"{seconds(interval)} ({every:g} × {seconds(step)}), and they have one every "
        f"{seconds(axis.dt)}."
    )
    wrong_header = f"If the interval in their file is wrong, pass {option('dt', interval)}."
    if not is_overruled:
        resampled = f"If you have resampled them, pass {option('sim_dt', step)}."
        remedy = wrong_header if is_whole else resampled
        raise TdtError(f"{contradiction} {_OTHER_RUN} {remedy}")
    if is_whole:
        traces.notes.add(
            "contradiction",
            f"{contradiction} They have the run's number of samples, so they do not look "
            f"resampled. {wrong_header}",
        )
    return None


def _check_length(
    run: RunDescription, traces: Seismograms, asked: Settings, is_overruled: bool
) -> None:
    """Refuse traces that are not as long as the run's, or warn if the user has given the step."""
    axis, expected = traces.axis, run.samples
    if not expected or _is_whole_record(axis.samples, run):
        return
    is_window = axis.samples < expected and (axis.t0 or asked.t0 or 0) > 0
    if is_window:
        return
    may_be_joined = traces.format in ("text", "raw") and axis.samples % expected == 0
    contradiction = (
        f"{run.label} contradicts the traces of {traces.name}: it records {expected:,} "
        f"samples, and they have {axis.samples:,}."
    )
    remedy = _remedy_for_length(axis.samples, expected, may_be_joined)
    if not is_overruled:
        raise TdtError(f"{contradiction} {_OTHER_RUN} {remedy}")
    if may_be_joined and axis.dt is None:
        traces.notes.add("contradiction", f"{contradiction} {remedy}")


def _remedy_for_length(samples: int, expected: int, may_be_joined: bool) -> str:
    """What to do if the traces do come from this run."""
    if may_be_joined:
        return f"If the file has its traces one after another, pass {option('samples', expected)}."
    if samples > expected:
        return f"If you have padded their end, pass {option('sim_dt')}."
    return (
        f"If their end is missing, pass {option('sim_dt')}; if their start is, pass {option('t0')}."
    )


def solver_times(run: RunDescription, traces: Seismograms, asked: Settings) -> dict[str, Any]:
    """The step of the solver, and the interval and length in which it reads observed data."""
    if "out_t0" not in asked.stated:
        run.require("t0")
    step = asked.sim_dt or run.sim_dt
    if step is None:
        raise UsageError(f"{run.label} does not give the solver's step. Pass {option('sim_dt')}.")
    interval = asked.out_dt or step * (asked.every or run.every or 1)
    times: dict[str, Any] = {"sim_dt": step, "out_dt": rounded(interval)}
    if "dt" not in asked.stated:
        times["dt"] = _observed_interval(run, traces, interval)
    if "out_samples" not in asked.stated:
        times["out_samples"] = _samples_at(interval, run, step)
    return times


def _samples_at(interval: float, run: RunDescription, step: float) -> int:
    """How many samples at this interval last as long as the run's own record."""
    samples = run.samples
    if not samples and not run.every:  # it keeps every step
        samples = run.wavelet_samples(step)
    if not samples:
        raise UsageError(
            f"{run.label} does not show how many samples the run records. Pass "
            f"{option('out_samples')}."
        )
    own_interval = (run.sim_dt or step) * (run.every or 1)
    return max(round(samples * own_interval / interval), 1)


def _observed_interval(run: RunDescription, traces: Seismograms, interval: float) -> float | None:
    """The data's interval, where that is not the one that its file states."""
    stated = traces.axis.dt
    if stated is None:
        raise UsageError(
            f"{traces.name} does not give its sample interval, which need not be the solver's "
            f"({seconds(interval)}). Pass {option('dt')}."
        )
    if is_same_interval(stated, interval):
        return None
    if stated < interval / 100 and _is_misstated(run, traces):  # in its unit
        return interval
    if is_same_interval(stated, interval, 0.999 * traces.axis.rounding):
        traces.notes.add(
            "rounded interval",
            f"{traces.name} is taken to have exactly the interval that it states, "
            f"{seconds(stated)}. If its header only rounds the solver's, pass "
            f"{option('dt', interval)}.",
        )
    return None
