"""Cutting a stored array of any shape into slabs of whole traces, and putting them back."""

import math
from collections.abc import Iterator

import numpy as np

from tdtcli.formats.base import CHUNK_BYTES, Role
from tdtcli.traces import Array

Index = tuple[slice, ...]
_WIDE_BYTES = 8 << 20  # where a slab is scattered over the file, fewer and larger ones are quicker


def roles(first: int, count: int, time_line: int | None) -> Array | None:
    """The role of each trace of one slab, where one line of the array holds the times."""
    if time_line is None or not first <= time_line < first + count:
        return None
    return np.where(np.arange(first, first + count) == time_line, Role.TIMES, Role.WAVEFIELD)


def cut(
    shape: tuple[int, ...],
    axis: int,
    itemsize: int,
    chunks: tuple[int, ...] | None = None,
    about: int | None = None,
) -> Iterator[tuple[int, Index]]:
    """Slabs in the order of their traces, each with the number of traces before it.

    With `about`, only that many traces or so, from all over the array.
    """
    if math.prod(shape) * itemsize < CHUNK_BYTES:  # so little is as quick to read whole
        about = None
    budget = CHUNK_BYTES if axis == len(shape) - 1 else _WIDE_BYTES
    room = max(1, budget // (shape[axis] * max(itemsize, 4)))
    if about is not None:
        room = min(room, max(1, about // 16))
    steps = list(shape)
    for dimension in reversed(range(len(shape))):
        if dimension != axis:
            step = min(shape[dimension], room)
            if chunks and about is None and step < shape[dimension]:
                # Whole chunks where memory allows, or each would be unpacked several times.
                whole = max(1, step // chunks[dimension]) * chunks[dimension]
                step = whole if whole * budget <= 2 * _WIDE_BYTES * step else step
            steps[dimension] = step
            room = max(1, room // shape[dimension])
    counts = [-(-size // step) for size, step in zip(shape, steps, strict=True)]
    total, per_slab = math.prod(counts), math.prod(steps) // shape[axis]
    wanted = total if about is None else min(total, -(-about // per_slab))
    others = without(shape, axis)
    for number in (i * total // wanted for i in range(wanted)):
        starts = [int(i) * s for i, s in zip(np.unravel_index(number, counts), steps, strict=True)]
        first = int(np.ravel_multi_index(without(tuple(starts), axis), others)) if others else 0
        parts = zip(starts, steps, shape, strict=True)
        yield first, tuple(slice(start, min(start + step, size)) for start, step, size in parts)


def without(shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return shape[:axis] + shape[axis + 1 :]


def resized(shape: tuple[int, ...], axis: int, samples: int) -> tuple[int, ...]:
    return (*shape[:axis], samples, *shape[axis + 1 :])


def to_rows(slab: Array, axis: int) -> Array:
    return np.moveaxis(slab, axis, -1).reshape(-1, slab.shape[axis])


def from_rows(rows: Array, index: Index, axis: int) -> tuple[Index, Array]:
    """The inverse of `to_rows`, and where it goes, for rows of any new length."""
    others = without(tuple(part.stop - part.start for part in index), axis)
    slab = np.ascontiguousarray(np.moveaxis(rows.reshape(*others, -1), -1, axis))
    return (*index[:axis], slice(None), *index[axis + 1 :]), slab
