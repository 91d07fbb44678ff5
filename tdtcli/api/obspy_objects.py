"""ObsPy's Trace and Stream through a transform."""

import copy
from typing import Any

import numpy as np
import obspy

from tdtcli.api import guards
from tdtcli.api.plan import Transform
from tdtcli.checks import advice
from tdtcli.checks.end_error import rough_ends
from tdtcli.checks.measurements import Findings, findings_in, spread
from tdtcli.errors import Notes
from tdtcli.evidence.ramps import decimal
from tdtcli.evidence.resolver import check_origin
from tdtcli.formats.seismic.headers import start_time
from tdtcli.options.hints import Hints


def transform_obspy(direction: str, data: Any, options: dict[str, Any], notes: Notes) -> Any:
    given = {name: value for name, value in options.items() if value is not None}
    traces = [data] if isinstance(data, obspy.Trace) else list(data)
    keys = [(trace.stats.npts, trace.stats.delta, _start_time(trace.stats)) for trace in traces]
    plans = {
        (samples, dt, t0): Transform(
            direction, samples, {"dt": dt, "t0": t0, **given}, notes, False
        )
        for samples, dt, t0 in dict.fromkeys(keys)
    }

    def transformed(trace: Any, key: tuple[int, float, float]) -> Any:
        if f"tdtcli: Transform.{direction}(" in " ".join(trace.stats.get("processing", [])):
            notes.add(
                "repeat",
                f"Trace {trace.id} has already had the {direction} transform, and a second one "
                "adds the error again with its sign reversed. Pass the solver's own output.",
            )
        result = trace.copy()
        result.data = plans[key](trace.data)
        if "out_dt" in given or "dt" in given:
            result.stats.delta = plans[key].out_dt
        result.stats.get("mseed", {}).pop("encoding", None)  # it may be one for integers
        result.stats.setdefault("processing", []).append(f"tdtcli: {plans[key]!r}")
        return result

    results = list(map(transformed, traces, keys))
    found = Findings()
    for n in spread(np.arange(len(traces))):
        found.update(findings_in(np.asarray(traces[n].data)[None], plans[keys[n]]._timing))
    for n, (trace, key) in enumerate(zip(traces, keys, strict=True)):
        ends = rough_ends(np.asarray(trace.data)[None], plans[key]._timing, np.array([n]))
        found.update(Findings(ends=ends))
    if traces:
        advice.check_findings(found, plans[keys[0]]._timing, guards.NAME, notes)
    for trace in traces:
        if "o" in (header := trace.stats.get("sac", {})):
            start, hints = _start_time(trace.stats), Hints(given_t0=given.get("t0"))
            check_origin(start, decimal(header["o"]), f"trace {trace.id}", hints, notes)
    return results[0] if isinstance(data, obspy.Trace) else _stream_like(data, results)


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
    header = stats.get("su", stats.get("segy", {})).get("trace_header")
    if header is None:
        return 0.0
    scalar = getattr(header, "scalar_to_be_applied_to_times", 0) if "segy" in stats else 0
    return start_time(int(getattr(header, "delay_recording_time", 0)), int(scalar))
