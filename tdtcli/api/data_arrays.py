"""xarray's DataArray, which knows its own time dimension, interval and start."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tdtcli import time_names
from tdtcli.api import guards
from tdtcli.api.kinds import checked_axis
from tdtcli.arrays import Array
from tdtcli.axis import Axis
from tdtcli.errors import TdtError, UsageError
from tdtcli.formats.timeline import fit_times, in_seconds


def time_axis(data: Any, axis: Any) -> int | None:
    """The one that is asked for, by name or number, or else the one that is named as time."""
    if isinstance(axis, str):
        if axis not in data.dims:
            raise UsageError(f"The data has no dimension {axis!r}, only {data.dims}.")
        return int(data.dims.index(axis))
    if axis is not None:
        return checked_axis(data.shape, axis)
    for flags in (
        [time_names.is_time(str(dim)) for dim in data.dims],
        [any(map(_holds_times, _along(data, dim))) for dim in data.dims],
        [time_names.counts_samples(str(dim)) for dim in data.dims],
    ):
        if sum(flags) == 1:
            return flags.index(True)
    return None


@dataclass(frozen=True)
class Stated:
    time: Axis
    doubt: str = ""  # about the unit


def stated_times(data: Any, axis: int) -> Stated:
    samples = data.shape[axis]
    times = next(filter(_holds_times, _along(data, data.dims[axis])), None)
    if times is None or samples < 2:
        dt = data.attrs.get("dt")
        return Stated(Axis(samples, float(dt) if isinstance(dt, float | np.floating) else None))
    if (ramp := fit_times(_numbers(times))) is None:
        raise TdtError(
            f"The coordinate {times.name!r} does not rise evenly. Interpolate onto even times."
        )
    unit = None if times.dtype.kind in "mM" else _unit(times)
    if unit is None and times.dtype.kind in "iu" and ramp.is_numbering:
        return Stated(Axis(samples))  # it only counts them
    is_unknown = unit and not unit.seconds
    doubt = (
        time_names.doubt_about(unit, f"{times.name!r} in {guards.NAME}")
        if unit and is_unknown
        else ""
    )
    return Stated(in_seconds(ramp, unit), doubt)


def rebuilt(data: Any, axis: int, values: Array, stretch: float) -> Any:
    """New values on an interval `stretch` times the old, with the labels that still hold."""
    dim, samples = data.dims[axis], values.shape[axis]
    coords, attrs = dict(data.coords), dict(data.attrs)
    if stretch != 1 or samples != data.shape[axis]:
        coords = {name: c for name, c in coords.items() if dim not in c.dims}
        for old in _along(data, dim):
            if old.dtype.kind in "iufmM" and (ramp := fit_times(_numbers(old))):
                coords[old.name] = (dim, _resampled(old, ramp, samples, stretch), old.attrs)
        if isinstance(attrs.get("dt"), float | np.floating):
            attrs["dt"] *= stretch
    return type(data)(values, coords, data.dims, data.name, attrs)


def _resampled(old: Any, ramp: Axis, samples: int, stretch: float) -> Array:
    counts = old.dtype.kind in "iu" and ramp.is_numbering and not _unit(old)
    offsets = np.arange(samples) * (1 if counts else (ramp.dt or 0) * stretch)
    if old.dtype.kind in "mM":
        offsets = np.rint(offsets * 1e9).astype("timedelta64[ns]")
    new: Array = old.values[0] + offsets
    return new


def _along(data: Any, dim: Any) -> list[Any]:
    return [coordinate for coordinate in data.coords.values() if coordinate.dims == (dim,)]


def _holds_times(coordinate: Any) -> bool:
    unit = _unit(coordinate)
    is_named = time_names.is_time(str(coordinate.name)) or bool(unit and unit.seconds)
    return bool(coordinate.dtype.kind in "mM" or (is_named and coordinate.dtype.kind in "iuf"))


def _unit(coordinate: Any) -> time_names.Unit | None:
    stated = coordinate.attrs.get("units", coordinate.attrs.get("unit"))
    return time_names.unit_of(str(stated)) if stated else time_names.unit_in(str(coordinate.name))


def _numbers(coordinate: Any) -> Array:
    """Seconds for dates, which count from the first, and for time deltas."""
    values: Array = coordinate.values
    if values.dtype.kind == "M":
        values = values - values[0]
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values
