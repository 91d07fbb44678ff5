"""What the samples of an array say about the axis along which time runs.

Along time, simulated waves are smooth and start at rest. The array is only sampled, so that a large
file or a quick call does not pay for the question.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from tdtcli.traces import Array

Read = Callable[[tuple[slice, ...]], Array]  # gives a strided part of the array

SHORTEST = 8  # samples in anything that could be a record
_LOUDEST = 8  # traces, by which the level of a sample is judged
# Of a trace's peak. A wavelet with a short lead-in, decimated, stays below these in its first and
# second samples; a dead first trace beside a live one does not.
_QUIET, _QUIET_SECOND = 0.02, 0.2
# The energy of the differences over that of the values. White noise has 2, and a Ricker wavelet
# with 5 samples a period has 1.5. Between these two, an axis may be time, but may as well be a line
# of widely spaced or noisy receivers.
_SMOOTH, _ROUGH = 1.0, 1.85


class Start(Enum):
    """How the traces may begin."""

    AT_REST = auto()  # a record that starts with the simulation
    EITHER_END = auto()  # a source, which may be a record in reverse
    UNKNOWN = auto()  # a late record


class SampleStatistics:
    """Evenly spread values of an array, from its first corner on, and their neighbours."""

    def __init__(self, shape: tuple[int, ...], read: Read, most: int) -> None:
        self._shape, self._read = shape, read
        index, room = {}, float(most)
        for done, axis in enumerate(np.argsort(shape).tolist()):
            size = shape[axis] - (shape[axis] >= SHORTEST)  # leaves each value a neighbour
            index[axis] = slice(0, size, math.ceil(size / room ** (1 / (len(shape) - done))))
            room /= len(range(size)[index[axis]])
        self._index = [index[axis] for axis in range(len(shape))]
        values = _finite(read(tuple(self._index)))
        self._peak = float(np.abs(values).max())
        self._values = values / (self._peak or 1.0)
        self._sizes = np.abs(self._values)
        # The rules ask the same questions many times, so each answer is kept.
        self._moved: dict[tuple[int, int], Array] = {}
        self._roughnesses: dict[int, float] = {}
        self._peaks: dict[int, Array] = {}

    def replacement(self, axis: int, start: Start) -> int | None:
        """If time cannot run along this axis, the axis along which it does. Otherwise None."""
        others = [n for n in range(len(self._shape)) if self._rules_out(axis, n, start)]
        if self._shape[axis] >= SHORTEST:
            others = [n for n in others if self._roughness(n) < _SMOOTH]
        return max(others, key=lambda n: (self._is_quiet(n), self._shape[n]), default=None)

    def alternative(self, axis: int, start: Start) -> int | None:
        """Another axis along which time could run as well."""
        starts_well = self._peak > 0 and self._may_start(axis, start)

        def is_alternative(other: int) -> bool:
            if other == axis or self._shape[other] < SHORTEST:
                return False
            if self._rules_out(other, axis, start) or self._is_much_longer(axis, other, 50):
                return False
            if self._is_much_longer(other, axis, 100):
                return True
            allowed = start if starts_well else Start.UNKNOWN
            return self._may_be_waves(other) and self._starts_like_time(other, allowed)

        others = filter(is_alternative, range(len(self._shape)))
        return max(others, key=self._shape.__getitem__, default=None)

    def first_peak(self, axis: int) -> int:
        """Roughly the earliest sample at which a loud trace has its peak."""
        places = self._sizes.argmax(axis=axis)[self._sizes.max(axis=axis) >= 0.1]
        if not places.size:
            return 0
        return int(places.min() + 1) * int(self._index[axis].step)

    def _rules_out(self, axis: int, by: int, start: Start) -> bool:
        """Whether time runs along `by`, which must start at rest, and so not along `axis`."""
        if by == axis or not self._is_at_rest(by):
            return False
        if self._shape[axis] < SHORTEST:
            return True
        if not self._starts_like_time(axis, start):
            scales_a_waveform = self._may_be_waves(axis) and self._only_scales(by, axis)
            return start is Start.AT_REST or not scales_a_waveform
        is_longer = self._shape[by] > self._shape[axis]
        return is_longer and (self._spreads(by, axis) or self._only_scales(axis, by))

    def _starts_like_time(self, axis: int, start: Start) -> bool:
        """Whether the values along this axis begin as `start` allows, and not with a jump."""
        if start is Start.UNKNOWN:
            return True
        is_sudden = self._is_quiet(axis) and not self._rises_gently(axis)
        return self._may_start(axis, start) and not is_sudden

    def _may_start(self, axis: int, start: Start) -> bool:
        is_reversed = start is Start.EITHER_END and self._is_quiet(axis, -1)
        return start is Start.UNKNOWN or is_reversed or self._is_quiet(axis)

    def _may_be_waves(self, axis: int) -> bool:
        return self._shape[axis] >= SHORTEST and self._peak > 0 and self._roughness(axis) < _ROUGH

    def _only_scales(self, axis: int, other: int) -> bool:
        """Whether waves oscillate along `other`, and only change in size along `axis`."""
        return self._changes_sign(other) and not self._changes_sign(axis)

    def _is_much_longer(self, axis: int, other: int, most: int) -> bool:
        """Whether `other` has fewer than `most` samples, and `axis` over four times as many."""
        return self._shape[other] < most and self._shape[axis] > 4 * self._shape[other]

    def _spreads(self, axis: int, across: int) -> bool:
        """Whether waves start inside a line of receivers, and have not reached its far end."""
        is_smoother = self._roughness(axis) < self._roughness(across)
        if not is_smoother or self._is_quiet(axis, -1) or not self._is_quiet(across, -1):
            return False
        lines = np.moveaxis(self._sizes, (axis, across), (0, 1))
        lines = lines.reshape(*lines.shape[:2], -1).max(axis=2)
        # If time ran across, the first live receiver would have its peak near one end of it.
        onset = lines[np.argmax(lines.max(axis=1) > _QUIET)].argmax() / lines.shape[1]
        return bool(0.03 < onset < 0.75)

    def _is_quiet(self, axis: int, place: int = 0) -> bool:
        if place == 0:
            sizes = self._sizes.take(0, axis)
        else:
            sizes = np.abs(self._at(axis, place))
        return self._level(sizes, axis) <= _QUIET

    def _is_at_rest(self, axis: int) -> bool:
        """Whether the traces start quiet, and rise as waves do."""
        return self._may_be_waves(axis) and self._is_quiet(axis) and self._rises_gently(axis)

    def _rises_gently(self, axis: int) -> bool:
        return self._level(np.abs(self._at(axis, 1).take(0, axis)), axis) <= _QUIET_SECOND

    def _changes_sign(self, axis: int) -> bool:
        values = self._values.real
        return bool(np.minimum(values.max(axis=axis), -values.min(axis=axis)).max() > _QUIET)

    def _roughness(self, axis: int) -> float:
        """The energy of the differences along an axis, over that of the values."""
        if axis not in self._roughnesses:
            following = self._at(axis, 1)
            energy = (_energy(self._values) + _energy(following)) / 2
            if energy:
                self._roughnesses[axis] = _energy(following - self._values) / energy
            else:
                self._roughnesses[axis] = 0.0
        return self._roughnesses[axis]

    def _level(self, sizes: Array, axis: int) -> float:
        """How loud one sample of each trace is beside that trace's peak."""
        if axis not in self._peaks:
            self._peaks[axis] = self._sizes.max(axis=axis).ravel()
        sizes, peaks = sizes.ravel(), self._peaks[axis]
        loudest = np.argsort(sizes)[-_LOUDEST:]
        return float(np.linalg.norm(sizes[loudest]) / (np.linalg.norm(peaks[loudest]) + 1e-30))

    def _at(self, axis: int, place: int) -> Array:
        """Read each value's neighbour along the axis (place 1), or the last values (place -1)."""
        if (axis, place) not in self._moved:
            index = list(self._index)
            index[axis] = slice(place % self._shape[axis], None, index[axis].step)
            with np.errstate(over="ignore"):
                scaled = _finite(self._read(tuple(index))) / (self._peak or 1.0)
            self._moved[axis, place] = np.where(np.abs(scaled) < 1e30, scaled, 0)
        return self._moved[axis, place]


class Line(NamedTuple):
    """A first or last line of a table that rises evenly, as times do and samples do not."""

    axis: int  # along which it runs
    across: int
    place: int

    def __str__(self) -> str:
        return f"{'Row' if self.axis > self.across else 'Column'} {self.place}"

    def values(self, shape: tuple[int, ...], read: Read, step: int = 1) -> Array:
        index = [slice(None, None, step)] * len(shape)
        index[self.across] = slice(self.place, self.place + 1)
        return read(tuple(index)).real.ravel()

    def left_out(self, shape: tuple[int, ...], read: Read) -> tuple[tuple[int, ...], Read]:
        """The shape of the table without this line, and a function that reads that table."""
        rest = range(shape[self.across])[slice(1, None) if self.place == 0 else slice(-1)]

        def read_rest(index: tuple[slice, ...]) -> Array:
            part = rest[index[self.across]]
            moved = slice(part.start, part.stop, part.step)
            return read((*index[: self.across], moved, *index[self.across + 1 :]))

        return tuple(size - (n == self.across) for n, size in enumerate(shape)), read_rest


def even_line(shape: tuple[int, ...], read: Read) -> Line | None:
    """Find a first or last line of times. A line whose neighbour also rises evenly is data."""

    def steps(line: Line) -> Array:
        with np.errstate(all="ignore"):
            steps = np.diff(_finite(line.values(shape, read, 1 + shape[line.axis] // 64)))
            is_even = 0 < steps.max() < 1.01 * steps.min() or 0 > steps.min() > 1.01 * steps.max()
        return steps if is_even else steps[:0]

    axes = [axis for axis, size in enumerate(shape) if size > 1]
    if len(axes) != 2:
        return None
    for axis, across in (axes[::-1], axes):
        for place, inner in ((0, 1), (shape[across] - 1, shape[across] - 2)):
            line = Line(axis, across, place)
            is_rising = shape[axis] >= SHORTEST and steps(line).sum() > 0
            if is_rising and (shape[across] == 2 or not steps(line._replace(place=inner)).size):
                return line
    return None


def _energy(values: Array) -> float:
    return float(np.sum(np.abs(values) ** 2))  # not BLAS, whose threads would go on spinning


def _finite(values: Array) -> Array:
    """The values in double precision, with zeros for any NaN, which the transform reports."""
    with np.errstate(all="ignore"):
        values = values.astype(np.complex128 if values.dtype.kind == "c" else np.float64)
        values[~(np.abs(values) < np.inf)] = 0
    return values
