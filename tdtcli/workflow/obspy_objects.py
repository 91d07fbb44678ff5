"""ObsPy's Trace and Stream through a transform."""

from typing import Any

import obspy

from tdtcli.formats.seismic.headers import start_time
from tdtcli.transforms.transform import Transform, as_traces


def transform_obspy(direction: str, data: Any, options: dict[str, Any]) -> Any:
    given = {name: value for name, value in options.items() if value is not None}
    plans: dict[tuple[int, float, float], Transform] = {}

    def transformed(trace: Any) -> Any:
        key = samples, dt, t0 = trace.stats.npts, trace.stats.delta, _start_time(trace.stats)
        if key not in plans:
            plans[key] = Transform(direction, samples, {"dt": dt, "t0": t0, **given})
        result = trace.copy()
        result.data = plans[key](as_traces(trace.data, -1))
        if interval := given.get("out_dt", given.get("dt")):
            result.stats.delta = interval
        result.stats.get("mseed", {}).pop("encoding", None)  # it may be one for integers
        result.stats.setdefault("processing", []).append(f"tdtcli: {plans[key]!r}")
        return result

    if isinstance(data, obspy.Trace):
        return transformed(data)
    return obspy.Stream([transformed(trace) for trace in data])


def _start_time(stats: Any) -> float:
    """The delay in the header that the trace was read with; a calendar time counts as 0."""
    if "sac" in stats:
        return float(str(stats.sac.get("b", 0.0)))
    header = stats.get("su", stats.get("segy", {})).get("trace_header")
    if header is None:
        return 0.0
    scalar = getattr(header, "scalar_to_be_applied_to_times", 0) if "segy" in stats else 0
    return start_time(int(getattr(header, "delay_recording_time", 0)), int(scalar))
