"""Telling along which axis of an unlabelled array time runs.

A simulation starts at rest, so time is the axis along which every trace starts quiet. The array is
only sampled, so that a large file or a quick call does not pay for the question.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tdtcli.arrays import Array

Read = Callable[[tuple[slice, ...]], Array]  # gives a strided part of the array

_SAMPLED = 2**14  # values
_SHORTEST = 8  # samples in anything that could be a record
_LOUDEST = 8  # the traces that start loudest speak for all
# Of a trace's peak. A wavelet with a short lead-in, decimated, stays below these in its first and
# second samples; a dead first trace beside a live one does not.
_QUIET_FIRST, _QUIET_SECOND = 0.02, 0.2
_ROUGH = 1.0  # energy of the differences over that of the values; white noise has 2


class Guess(NamedTuple):
    axis: int
    rival: int | None = None  # an axis that may be time instead


def guess_time_axis(shape: tuple[int, ...], read: Read, starts_late: bool = False) -> Guess:
    """The last axis, unless the data shows otherwise. A late record need not start at rest."""
    last = len(shape) - 1
    possible = [axis for axis, size in enumerate(shape) if size >= _SHORTEST]
    if possible in ([], [last]) or not math.prod(shape):
        return Guess(last)
    if math.prod(shape) == max(shape):
        return Guess(possible[0])  # a column

    lattice = _Lattice(shape, read)
    resting = [] if starts_late else [axis for axis in possible if lattice.starts_quiet(axis)]
    if resting == [last]:
        return Guess(last)
    rivals = [axis for axis in resting if axis != last and lattice.is_at_rest(axis)]
    if not rivals:
        return Guess(last, None if last in resting else _by_looks(shape, possible, lattice))
    best = max(rivals, key=lambda axis: sum(lattice.votes(axis, other) for other in rivals))
    if last not in resting or not lattice.is_at_rest(last):
        return Guess(best)
    # Receivers that the waves never reach are quiet too.
    if (votes := lattice.votes(best, last)) == 3:
        return Guess(best)
    is_smoother = lattice.roughness(best) < lattice.roughness(last)
    return Guess(last, best if votes + is_smoother > 0 else None)


def taken(name: str, shape: tuple[int, ...], axis: int) -> str:
    return (
        f"Time is taken to run along axis {axis} of {name}, whose shape is {shape}, since that is "
        f"where every trace starts at rest. Pass --time-axis {axis} to confirm it, or another."
    )


class Ramp(NamedTuple):
    """A first or last line of a table that rises evenly, as times do and samples do not."""

    axis: int  # along which it runs
    line: int  # its place on the other axis

    def part(self) -> tuple[slice, ...]:
        index = (slice(None), slice(self.line, self.line + 1))
        return index if self.axis == 0 else index[::-1]


def find_ramp(shape: tuple[int, ...], read: Read) -> Ramp | None:
    if len(shape) != 2 or min(shape) < 2:
        return None
    for ramp in (Ramp(a, line) for a in (1, 0) for line in (0, shape[1 - a] - 1)):
        index = list(ramp.part())
        index[ramp.axis] = slice(None, None, 1 + shape[ramp.axis] // 64)
        values = _finite(read(tuple(index))).real.ravel()
        with np.errstate(all="ignore"):
            steps = np.diff(values)
            if shape[ramp.axis] >= _SHORTEST and 0 < steps.max() < 1.01 * steps.min():
                return ramp
    return None


def without_line(shape: tuple[int, ...], read: Read, ramp: Ramp) -> tuple[tuple[int, ...], Read]:
    across = 1 - ramp.axis

    def read_rest(index: tuple[slice, ...]) -> Array:
        part = range(shape[across])[slice(1, None) if ramp.line == 0 else slice(-1)][index[across]]
        moved = slice(part.start, part.stop, part.step)
        return read((moved, index[1]) if across == 0 else (index[0], moved))

    return tuple(size - (axis == across) for axis, size in enumerate(shape)), read_rest


def doubt(name: str, shape: tuple[int, ...], rival: int) -> str:
    return (
        f"{name} has shape {shape} and is taken to have time last, {shape[-1]:,} samples a trace, "
        f"but axis {rival} looks more like time. Pass --time-axis {rival} if it is, or "
        "--time-axis -1."
    )


def _by_looks(shape: tuple[int, ...], possible: list[int], lattice: "_Lattice") -> int | None:
    """Where nothing starts at rest: an axis that is far longer or far smoother than the last."""
    if shape[-1] < 100 and max(shape) > 4 * shape[-1]:
        return shape.index(max(shape))
    smoothest = min(possible, key=lattice.roughness)
    is_smoother = lattice.roughness(smoothest) < _ROUGH / 2 and lattice.roughness(-1) > _ROUGH
    return smoothest if shape[-1] >= _SHORTEST and is_smoother else None


class _Lattice:
    """Evenly spread values of the array, from its first corner on, and their neighbours."""

    def __init__(self, shape: tuple[int, ...], read: Read) -> None:
        self._shape, self._read = shape, read
        index, room = {}, float(_SAMPLED)
        for done, axis in enumerate(np.argsort(shape).tolist()):
            size = shape[axis] - (shape[axis] >= _SHORTEST)  # leaves each value a neighbour
            index[axis] = slice(0, size, math.ceil(size / room ** (1 / (len(shape) - done))))
            room /= len(range(size)[index[axis]])
        self._index = [index[axis] for axis in range(len(shape))]
        values = _finite(read(tuple(self._index)))
        self._peak = float(np.abs(values).max()) or 1.0
        self._values = values / self._peak
        self._sizes = np.abs(self._values)
        self._neighbours: dict[int, Array] = {}

    def starts_quiet(self, axis: int) -> bool:
        return self._level(self._sizes.take(0, axis), axis) <= _QUIET_FIRST

    def is_at_rest(self, axis: int) -> bool:
        """Given a quiet start: whether the traces rise from it as waves do."""
        second = np.abs(self._next(axis).take(0, axis))
        return self._level(second, axis) <= _QUIET_SECOND and self.roughness(axis) < _ROUGH

    def roughness(self, axis: int) -> float:
        if self._shape[axis] < _SHORTEST:
            return math.inf
        following = self._next(axis % len(self._shape))
        energy = (_energy(self._values) + _energy(following)) / 2
        return _energy(following - self._values) / energy if energy else 0.0

    def votes(self, axis: int, other: int) -> int:
        """From −3 to 3: time is usually longer, smoother, and still loud when the run stops."""
        marks = [
            (self._shape[each], -self.roughness(each), self._ends_loud(each))
            for each in (axis, other)
        ]
        return sum((own > theirs) - (own < theirs) for own, theirs in zip(*marks, strict=True))

    def _ends_loud(self, axis: int) -> bool:
        return self._level(self._sizes.take(-1, axis), axis) > _QUIET_FIRST

    def _level(self, sizes: Array, axis: int) -> float:
        """How loud one sample of each trace is beside that trace's peak."""
        sizes, peaks = sizes.ravel(), self._sizes.max(axis=axis).ravel()
        loudest = np.argsort(sizes)[-_LOUDEST:]
        return float(np.linalg.norm(sizes[loudest]) / (np.linalg.norm(peaks[loudest]) + 1e-30))

    def _next(self, axis: int) -> Array:
        if axis not in self._neighbours:
            index = list(self._index)
            index[axis] = slice(1, None, index[axis].step)
            with np.errstate(over="ignore"):
                scaled = _finite(self._read(tuple(index))) / self._peak
            self._neighbours[axis] = np.where(np.abs(scaled) < 1e30, scaled, 0)
        return self._neighbours[axis]


def _energy(values: Array) -> float:
    return float(np.sum(np.abs(values) ** 2))  # not BLAS, whose threads would go on spinning


def _finite(values: Array) -> Array:
    """In double precision. The transform itself reports what is not finite."""
    with np.errstate(all="ignore"):
        values = values.astype(np.complex128 if values.dtype.kind == "c" else np.float64)
        values[~(np.abs(values) < np.inf)] = 0
    return values
