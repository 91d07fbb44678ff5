"""ObsPy's Trace and Stream through a transform."""

import copy
import re
from typing import Any

import numpy as np
import obspy
from obspy.io.sac.util import SacHeaderTimeError, get_sac_reftime

from tdtcli.api import guards
from tdtcli.api.plan import Stated, Transform, plain_options, without_none
from tdtcli.checks import advice
from tdtcli.checks.measurements import Findings, findings_at_ends, findings_in, spread
from tdtcli.errors import Notes
from tdtcli.evidence.stated_times import check_origin
from tdtcli.formats import provenance
from tdtcli.formats.sac import sac_times
from tdtcli.formats.seg2 import delay_of
from tdtcli.formats.seismic.headers import MICROSECOND, start_time
from tdtcli.options.settings import Hints
from tdtcli.traces import Axis, Calendar, peaks_of
from tdtcli.transforms.sampling import Timing
from tdtcli.units import decimal


def transform_obspy(direction: str, data: Any, options: dict[str, Any], notes: Notes) -> Any:
    """Transform a Trace or a Stream."""
    options = without_none(options)
    if isinstance(data, obspy.Trace):
        return _transform_traces(direction, [data], options, notes)[0]
    return _stream_like(data, _transform_traces(direction, list(data), options, notes))


def _transform_traces(
    direction: str, traces: list[Any], options: dict[str, Any], notes: Notes
) -> list[Any]:
    """Transformed copies of the traces, with one plan for each kind of trace."""
    kinds = [_kind_of(trace.stats, direction, has_solver="solver" in options) for trace in traces]
    plans = {
        kind: _plan_for(direction, kind, trace.stats, options, notes)
        for kind, trace in dict(zip(kinds, traces, strict=True)).items()
    }
    results, timings = [], []
    for trace, kind in zip(traces, kinds, strict=True):
        plan, calendar = plans[kind]
        result = _transformed(trace, plan, notes)
        if plan._timing.has_new_start(kind.axis):
            _move_start(result.stats, plan._timing, kind, calendar)
        results.append(result)
        timings.append(plan._timing)
    if traces:
        _check_traces(traces, timings, options.get("t0"), notes)
    return results


def _plan_for(
    direction: str, kind: Stated, stats: Any, options: dict[str, Any], notes: Notes
) -> tuple[Transform, Calendar | None]:
    """The plan for one kind of trace, and that kind's calendar on the clock of the result."""
    if direction == "inverse":
        options = _times_after_disperse(stats) | options
    plain, calendar = plain_options(direction, options, kind, notes)
    return Transform(direction, kind.axis.samples, plain, notes, False), calendar


def _transformed(trace: Any, plan: Transform, notes: Notes) -> Any:
    """A transformed copy of a trace, with its header and processing history updated."""
    processing = " ".join(trace.stats.get("processing", []))
    earlier = re.findall(r"tdtcli: Transform\.(\w+)\(", processing)
    if repeated := provenance.repeated(earlier, plan._timing.settings.direction):
        notes.add(
            "repeat",
            f"Trace {trace.id} has already had the {repeated} transform, and a second one "
            "adds the error again. Pass the trace as it was before that.",
        )
    result = trace.copy()
    result.data = plan(trace.data)
    if plan.out_dt != trace.stats.delta:
        result.stats.delta = plan.out_dt
    result.stats.get("mseed", {}).pop("encoding", None)  # it may be one for integers
    result.stats.setdefault("processing", []).append(f"tdtcli: {plan!r}")
    return result


def _check_traces(
    traces: list[Any], timings: list[Timing], given_t0: float | None, notes: Notes
) -> None:
    """Give the warnings about these traces' spectra, ends and start times."""
    findings = Findings()
    for n in spread(np.arange(len(traces))):
        findings.update(findings_in(np.asarray(traces[n].data)[None], timings[n]))
    for n, (trace, timing) in enumerate(zip(traces, timings, strict=True)):
        row = np.asarray(trace.data)[None]
        findings.update(findings_at_ends(row, peaks_of(row), timing, np.array([n])))
    advice.check_findings(findings, timings[0], guards.NAME, notes)
    for trace in traces:
        header = trace.stats.get("sac", {})
        is_observed = timings[0].settings.is_disperse or _times_after_disperse(trace.stats)
        if "o" in header and not is_observed:
            start, hints = _start_time(trace.stats), Hints(given_t0=given_t0)
            check_origin(start, decimal(header["o"]), f"trace {trace.id}", hints, notes)


def _kind_of(stats: Any, direction: str, has_solver: bool) -> Stated:
    """All that a trace states, as far as it decides the plan."""
    format = next((name for name in ("sac", "su", "segy", "seg2") if name in stats), "")
    rounding = MICROSECOND if format else 0.0  # ObsPy rounds SAC's interval too
    start, calendar = _start_time(stats), None
    if direction == "disperse" and format == "sac":
        start, calendar = _start_and_calendar_of_sac(stats)
    elif direction == "disperse" and not format:
        calendar = Calendar(stats.starttime.ns)
    axis = Axis(stats.npts, stats.delta, start, rounding)
    return Stated(axis, stats.channel if has_solver else "", format, calendar)


def _start_and_calendar_of_sac(stats: Any) -> tuple[float, Calendar]:
    """The true b, which ObsPy does not update when it trims a trace, and the header's calendar."""
    start = _start_time(stats)
    origin = None
    if "o" in stats.sac:
        origin = decimal(stats.sac["o"])
    try:
        date = get_sac_reftime(stats.sac).ns
    except SacHeaderTimeError:
        return start, Calendar(None, origin, states_start=True)
    by_dates = (stats.starttime.ns - date) / 1e9
    if abs(by_dates - start) > stats.delta / 2:
        start = by_dates
    return start, Calendar(date, origin, states_start=True)


def _move_start(stats: Any, timing: Timing, kind: Stated, calendar: Calendar | None) -> None:
    """Give the trace, and the header that it was read with, the output's start time."""
    stats.starttime += timing.shift
    start = timing.axis.start
    if "sac" in stats and kind.calendar and calendar:
        stats.sac.b, origin = sac_times(
            kind.axis.start, kind.calendar, start, timing.shift, calendar
        )
        if origin is not None:
            stats.sac.o = origin
    elif "seg2" in stats:
        stats.seg2["DELAY"] = f"{start:.9g}"
        stats.starttime -= timing.shift  # ObsPy dates a SEG-2 trace by its trigger
    elif (header := _trace_header(stats)) is not None:
        one = start_time(1, _time_scalar(stats))
        header.delay_recording_time = round(start / one)


def _stream_like(original: Any, traces: list[Any]) -> Any:
    """A new stream that keeps the original's SEG-Y file headers, updated for the new traces."""
    stream = obspy.Stream(traces)
    if not hasattr(original, "stats"):
        return stream
    stream.stats = stats = copy.deepcopy(original.stats)
    if traces and "binary_file_header" in stats:
        header, new, old = stats.binary_file_header, traces[0], original[0]
        if (new.stats.npts, new.stats.delta) != (old.stats.npts, old.stats.delta):
            header.number_of_samples_per_data_trace = new.stats.npts
            header.sample_interval_in_microseconds = round(1e6 * new.stats.delta)
        if old.data.dtype.kind == "i":  # as in a file, integers become 32-bit IEEE floats
            stats.data_encoding = header.data_sample_format_code = 5
            for trace in traces:
                trace.data = trace.data.astype(np.float32)
    return stream


def _start_time(stats: Any) -> float:
    """The delay in the header that the trace was read with; a calendar time counts as 0."""
    if "sac" in stats:
        return decimal(stats.sac.get("b", 0.0))
    if "seg2" in stats:
        return delay_of(stats)
    delay = getattr(_trace_header(stats), "delay_recording_time", 0)
    return start_time(int(delay), _time_scalar(stats))


def _times_after_disperse(stats: Any) -> dict[str, float]:
    """The times that `disperse` gave a trace, by its processing history, if it came last."""
    own = [entry for entry in stats.get("processing", []) if entry.startswith("tdtcli: ")]
    values = dict(re.findall(r"[( ](out_t0|sim_start)=([-+.\de]+)", "".join(own[-1:])))
    return {name.removeprefix("out_"): float(value) for name, value in values.items()}


def _trace_header(stats: Any) -> Any:
    return stats.get("su", stats.get("segy", {})).get("trace_header")


def _time_scalar(stats: Any) -> int:
    if "segy" not in stats:  # SU has other words there
        return 0
    return int(getattr(_trace_header(stats), "scalar_to_be_applied_to_times", 0))
