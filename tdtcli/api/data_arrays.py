"""xarray's DataArray, which knows its own time dimension, interval and start."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tdtcli.api import guards
from tdtcli.api.array_types import checked_axis, is_a, not_finite_at
from tdtcli.api.spelling import naming_keywords
from tdtcli.errors import Notes, NotFiniteError, UsageError
from tdtcli.evidence import Resolved, names
from tdtcli.evidence.metadata import (
    Vector,
    fit_times,
    is_marked_as_time,
    numbers_among,
    possible_starts,
    unit_among,
)
from tdtcli.evidence.resolver import resolve
from tdtcli.options.declaration import Switch
from tdtcli.options.settings import Hints
from tdtcli.system import usable_memory
from tdtcli.traces import Array, Axis, first_not_finite
from tdtcli.transforms.operators import result_type

_SHARE_OF_MEMORY = 0.25  # if data and result take more than this, the result stays lazy


def resolved(
    data: Any, axis: Any, hints: Hints, notes: Notes, reads_samples: bool = True
) -> Resolved:
    """Find the time dimension, interval and start. `axis` is the user's, by name or number."""
    given = _axis_number(data, axis)
    if not data.size:
        return Resolved(given, Axis(data.shape[given]))

    metadata = guards.metadata_of(data.shape, None, reads_samples)
    if reads_samples:
        metadata.read = lambda index: data.variable[index].values
    metadata.may_hold_times = axis is None and not data.coords
    metadata.dimensions = [(n, str(dim)) for n, dim in enumerate(data.dims)]
    metadata.vectors = list(_coordinate_vectors(data))
    metadata.numbers, metadata.other_times = numbers_among(data.attrs), possible_starts(data.attrs)
    if axis is not None:
        hints = replace(hints, time_axis=given)
    with naming_keywords():
        return resolve(metadata, hints, notes)


def _axis_number(data: Any, axis: Any) -> int:
    """The number of the dimension that the user names or numbers, or else of the last."""
    if axis is None:
        axis = -1
    elif isinstance(axis, str):
        if axis not in data.dims:
            raise UsageError(f"The data has no dimension {axis!r}. Choose from {data.dims}.")
        axis = data.dims.index(axis)
    return checked_axis(data.shape, axis)


def _coordinate_vectors(data: Any) -> Iterator[Vector]:
    for n, dim in enumerate(data.dims):
        for coordinate in _along(data, dim):
            if coordinate.size > 1:
                yield _vector(coordinate).attached(n)


def stays_lazy(data: Any, lazy: bool | None, growth: float) -> bool:
    """Whether to leave the work to Dask. The result has `growth` times the data's samples."""
    if lazy is not None:
        lazy = Switch().check(lazy, "lazy")
    if data.chunks is None or not is_a(data.data, "dask.array", "Array"):
        return False
    if lazy is not None:
        return lazy
    needed = data.nbytes + growth * data.size * result_type(data.dtype).itemsize
    return bool(needed > _SHARE_OF_MEMORY * usable_memory())


def _on_chunk(chunk: Array, apply: Callable[[Array], Array], block_info: Any = None) -> Array:
    """Transform one of Dask's chunks. An error names a place in the whole array."""
    try:
        return apply(chunk)
    except NotFiniteError:
        places = zip(block_info[0]["array-location"], first_not_finite(chunk) or (), strict=False)
        raise not_finite_at(tuple(int(start) + n for (start, _), n in places)) from None


def transformed(
    data: Any,
    resolved_time: Resolved,
    apply: Callable[[Array], Array],
    samples: int,
    stretch: float,
    start: float | None,
    is_lazy: bool,
) -> Any:
    """Apply a transform, now or lazily, and update the coordinates and attributes of time.

    The result has so many `samples`, at `stretch` times the input's interval. It has the input's
    start, unless `start` gives another in seconds.
    """
    axis = resolved_time.axis
    if is_lazy:
        values = _applied_lazily(apply, data, axis, samples)
    else:
        values = apply(data.values)

    coords, attrs, shift = dict(data.coords), dict(data.attrs), 0.0
    if start is not None:
        shift = start - resolved_time.time.start
        attrs |= _start_attribute(resolved_time, start)
    has_new_times = stretch != 1 or shift or samples != data.shape[axis]
    if has_new_times:
        coords = _resampled_coordinates(data, data.dims[axis], samples, stretch, shift)
        for number in resolved_time.numbers:
            attrs[number.label] = number.resampled(Axis(samples), stretch)
    return type(data)(values, coords, data.dims, data.name, attrs)


def _applied_lazily(apply: Callable[[Array], Array], data: Any, axis: int, samples: int) -> Any:
    """The transform as a Dask array, each of whose chunks has whole traces."""
    whole = data.data.rechunk({axis: -1})
    chunks = list(whole.chunks)
    chunks[axis] = (samples,)
    empty = np.empty((0,) * data.ndim, result_type(data.dtype))
    return whole.map_blocks(_on_chunk, apply, token="tdt", chunks=chunks, meta=empty)


def _resampled_coordinates(
    data: Any, dim: Any, samples: int, stretch: float, shift: float
) -> dict[Any, Any]:
    """The coordinates for new samples along `dim`. Of those along it, only even ones are kept."""
    coords = {name: each for name, each in data.coords.items() if dim not in each.dims}
    for old in _along(data, dim):
        if ramp := fit_times(_numbers(old)):
            coords[old.name] = (dim, _resampled(old, ramp, samples, stretch, shift), old.attrs)
    return coords


def _start_attribute(resolved_time: Resolved, start: float) -> dict[str, float]:
    """The attribute that gives the new start: the old one, or a new one if no coordinate does."""
    if (number := resolved_time.start) and number.unit:
        return {number.label: start / number.unit}
    if start and not any(resolved_time.vectors.values()):
        return {"start_time": start}
    return {}


def _resampled(old: Any, ramp: Axis, samples: int, stretch: float, shift: float) -> Array:
    """A coordinate's values for the output's samples, in its own unit and type."""
    only_counts = old.dtype.kind in "iu" and ramp.is_numbering and not _vector(old).unit
    offsets: Array = np.arange(samples)
    if not only_counts:
        offsets = offsets * (ramp.spacing * stretch)
    if shift and (unit := _vector(old).seconds):
        offsets = offsets + shift / unit
    if old.dtype.kind in "mM":
        offsets = np.rint(offsets * 1e9).astype("timedelta64[ns]")
    new: Array = old.values[0] + offsets
    return new


def _along(data: Any, dim: Any) -> list[Any]:
    return [c for c in data.coords.values() if c.dims == (dim,) and c.dtype.kind in "iufmM"]


def _vector(coordinate: Any) -> Vector:
    """A coordinate as evidence of the time axis."""
    name, kind, unit = str(coordinate.name), coordinate.dtype.kind, unit_among(coordinate.attrs)
    if kind in "mM":
        unit = names.Unit(coordinate.encoding.get("units", "dates"), 1.0, kind == "M")
    is_dimension = name in coordinate.dims and names.is_plainly_time(name)
    is_time = kind in "mM" or is_dimension or is_marked_as_time(coordinate.attrs)
    return Vector.of(name, _numbers(coordinate), unit, is_time)


def _numbers(coordinate: Any) -> Array:
    """A coordinate as numbers. Time deltas become seconds, and dates seconds from their origin."""
    values: Array = coordinate.values
    if values.dtype.kind == "M":
        origin = values[0]
        with suppress(ValueError, KeyError):
            date = coordinate.encoding["units"].split(" since ")[-1]
            if values[0] - np.datetime64(date) < np.timedelta64(1, "D"):
                origin = np.datetime64(date)
        values = values - origin
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    return values
