"""The interval and the start that the metadata give to an array's time axis."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from tdtcli.errors import Notes, TdtError
from tdtcli.evidence import Resolved
from tdtcli.evidence.metadata import IS_A_DATE, AxisMetadata, NamedNumber, Rank, Vector, in_seconds
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option
from tdtcli.traces import Axis, is_same_interval
from tdtcli.units import listed, seconds


def check_origin(start: float, origin: float, name: str, hints: Hints, notes: Notes) -> None:
    """Warn if SAC's origin time, which may be the simulation's start, gives another start."""
    if hints.given_t0 is None and abs(max(start - origin, 0) - max(start, 0)) > 1e-9:
        notes.add(
            "start",
            f"{name} is taken to start at b, {seconds(start)}, but its origin time o is "
            f"{seconds(origin)}. If the simulation started then, pass "
            f"{option('t0', start - origin)}.",
        )


def find_times(
    resolved: Resolved,
    metadata: AxisMetadata,
    hints: Hints,
    notes: Notes,
    first_peak: Callable[[int], int],
) -> None:
    """Fill in the interval and the start, and what would have to change with them.

    `first_peak` gives the earliest sample along an axis at which a loud trace has its peak.
    """
    _TimeFinder(resolved, metadata, hints, notes, first_peak).find()


class _StatedInterval(NamedTuple):
    """The interval that one item of metadata gives. The lowest `order` is taken."""

    order: tuple[int, int]
    label: str
    time: Axis
    is_loose: bool
    is_declared: bool = False

    @classmethod
    def of_times(cls, vector: Vector) -> "_StatedInterval":
        assert vector.ramp
        rank, time = vector.rank or Rank.COORDINATE, in_seconds(vector.ramp, vector.unit)
        is_loose = rank is Rank.LOOSE_NAME
        return cls((2 * is_loose, rank), vector.label, time, is_loose, rank is Rank.COORDINATE)

    @classmethod
    def of_number(cls, number: NamedNumber, samples: int) -> "_StatedInterval":
        time = Axis(samples, number.interval, None, 2e-7 * (number.interval or 0))
        return cls((1, 2 * number.distance + number.is_loose), number.label, time, number.is_loose)


@dataclass
class _TimeFinder:
    """The weighing of the metadata along the time axis of one array."""

    resolved: Resolved
    metadata: AxisMetadata
    hints: Hints
    notes: Notes
    first_peak: Callable[[int], int]

    def find(self) -> None:
        resolved, along = self.resolved, self._vectors_along()
        numbers = self._numbers_beside(along)
        for vector in along:
            if vector.ramp and (vector.rank or vector.axes == (resolved.axis,)):
                resolved.vectors[vector.label] = vector.seconds
        self._find_interval(along, numbers)
        if resolved.time.t0 is None:
            self._find_start(numbers)
        resolved.numbers = [number for number in numbers if _describes(number, resolved.time)]
        if resolved.time.t0 is None and self.hints.given_t0 is None:
            self._warn_of_possible_starts(along, numbers)
        if self._interval == math.inf:
            self._warn_of_unknown_unit(along, numbers)

    @property
    def _interval(self) -> float:
        """The file's interval, or else the user's. It is infinite if both are unknown."""
        return self.resolved.time.dt or self.hints.given_dt or math.inf

    def _vectors_along(self) -> list[Vector]:
        """The vectors that may run along the time axis. Times that are uneven are an error."""
        axis = self.resolved.axis
        along = [vector for vector in self.metadata.vectors if axis in vector.axes]
        along += self.metadata.coordinates(axis)
        for vector in along:
            if vector.ramp is None and vector.rank and vector.axes == (axis,):
                raise TdtError(
                    f"The times in {vector.label} of {self.metadata.name} do not rise evenly. "
                    "Interpolate the traces onto even times, or save the times with more digits."
                )
        return [vector.with_unit_from(self.hints.given_dt) for vector in along]

    def _numbers_beside(self, along: list[Vector]) -> list[NamedNumber]:
        """The named numbers, with the meanings that these vectors and the other names leave."""
        steps = {v.ramp.dt for v in along if v.ramp and v.ramp.dt != 1}
        is_anisotropic = _has_meaning(self.metadata, "anisotropy")  # so delta is Thomsen's
        numbers = []
        for number in self.metadata.numbers:
            if number.meaning == "rate" and number.value in steps:  # an interval, misnamed
                numbers.append(number._replace(meaning="interval", unit=None))
            elif not (is_anisotropic and number.label.lower() == "delta"):
                numbers.append(number)
        return numbers

    def _find_interval(self, along: list[Vector], numbers: list[NamedNumber]) -> None:
        """Choose the interval. A vector of times outranks a number, and a near number a far one.

        Between equal ranks the longer interval is taken, since the shorter may be the solver's
        step.
        """
        times = {vector.label: vector for vector in along if vector.ramp and vector.seconds}
        samples = self.resolved.time.samples
        stated = list(map(_StatedInterval.of_times, times.values()))
        stated += [_StatedInterval.of_number(n, samples) for n in numbers if n.interval]
        if not stated:
            return
        stated.sort(key=lambda each: (each.order, -(each.time.dt or 0), each.label))
        best = stated[0]
        if not self.hints.given_dt:
            self._report_interval(best, stated[1:])
        if best.label in times:
            self._check_date(times[best.label])
        self.resolved.time = replace(_most_exact(stated), t0=best.time.t0)

    def _report_interval(self, best: _StatedInterval, others: list[_StatedInterval]) -> None:
        """Name an undeclared interval in the summary, and warn of any that differs from it."""
        if not best.is_declared:
            self.resolved.reasons.append(f"the interval from {best.label}")
        for other in others:
            if not (other.is_loose or _agree(other.time.dt, best.time.dt)):
                self.notes.add(
                    "solver step",
                    f"In {self.metadata.name}, {best.label} gives an interval of "
                    f"{seconds(best.time.dt or 0)}, which is used, but {other.label} says "
                    f"{seconds(other.time.dt or 0)}. If that is the solver's step, pass it as "
                    f"{option('sim_dt')}; if it is the interval, as {option('dt')}.",
                )

    def _check_date(self, vector: Vector) -> None:
        """Warn if times that count from a date may count from the simulation's start instead."""
        if not (vector.ramp and vector.unit and vector.unit.is_calendar):
            return
        offset = vector.ramp.start * (vector.seconds or 0)
        if 0 < offset < IS_A_DATE and self.hints.given_t0 is None:
            self.notes.add(
                "start",
                f"The times of {self.metadata.name} count from a date ({vector.unit.text}), so "
                "the record is taken to start with the simulation. If that date is the start of "
                f"the simulation, pass {option('t0', offset)}.",
            )

    def _find_start(self, numbers: list[NamedNumber]) -> None:
        """Take the start time that the nearest named number gives. Warn if it is in doubt."""
        starts = [n for n in numbers if n.meaning == "start" and n.unit]
        if not starts:
            return
        number = min(starts, key=lambda n: (n.distance, n.is_loose, n.start))
        start = number.start
        doubts = [f"{n.label} says {seconds(n.start)}" for n in starts if _contradicts(n, number)]
        if self._may_be_wavelet_delay(number):
            doubts.append(f"{number.label}, {seconds(start)}, may be only the wavelet's delay")
            if is_wavelet_delay(number, self.metadata):
                start = 0.0
        self.resolved.start, self.resolved.time = number, replace(self.resolved.time, t0=start)
        if self.hints.given_t0 is None:
            self._report_start(start, number.label, doubts)

    def _may_be_wavelet_delay(self, number: NamedNumber) -> bool:
        """Whether a `t0` on a group above the samples comes no later than the first peak."""
        is_weak = number.is_loose and number.distance > 0
        return is_weak and 0 < number.start / self._interval <= self.first_peak(self.resolved.axis)

    def _report_start(self, start: float, label: str, doubts: list[str]) -> None:
        if start > 0:
            self.resolved.reasons.append(f"the start from {label}")
        if doubts:
            self.notes.add(
                "start",
                f"{self.metadata.name} is taken to start {seconds(start)} after the simulation, "
                f"but {listed(doubts)}. Pass the true start as {option('t0')}.",
            )

    def _warn_of_possible_starts(self, along: list[Vector], numbers: list[NamedNumber]) -> None:
        """Warn of whatever could give a later start, where nothing that tdt knows gives one."""
        starts = []
        for vector in along:
            is_only_along_time = vector.axes == (self.resolved.axis,)
            if is_only_along_time and vector.ramp and self._may_be_late_times(vector.ramp):
                starts.append(f"{vector.label} rises evenly from {vector.ramp.t0:g}")
        values = [(n.label, n.value) for n in numbers if n.meaning == "start" and n.value > 0]
        for label, value in [*values, *self.metadata.other_times]:
            if not self._is_interval_or_duration(value):
                starts.append(f"{label} is {value:g}")
        if starts:
            self.notes.add(
                "start",
                f"{self.metadata.name} is taken to start with the simulation, although "
                f"{listed(starts, 3)}. If the record starts later, pass that time as "
                f"{option('t0')}; if not, {option('t0', 0)}.",
            )

    def _may_be_late_times(self, ramp: Axis) -> bool:
        is_calendar_time = self.hints.is_observed and ramp.start > IS_A_DATE
        return starts_late(ramp) and not (ramp.is_numbering or is_calendar_time)

    def _is_interval_or_duration(self, time: float) -> bool:
        is_duration = abs(time / self._interval - self.resolved.time.samples) <= 2
        return is_duration or _agree(time, self._interval)

    def _warn_of_unknown_unit(self, along: list[Vector], numbers: list[NamedNumber]) -> None:
        """Warn if an interval was passed over because its unit is unknown."""
        unknown = [
            f"{v.label} in {self.metadata.name} ({v.unit.text})"
            for v in along
            if v.unit and v.holds_times and not v.seconds
        ]
        unknown += [f"{n.label} in {self.metadata.name}" for n in numbers if n.unit is None]
        if unknown:
            self.notes.add(
                "unit",
                f"The unit of {unknown[0]} is not a unit of time that tdt is sure of, so the "
                f"interval counts as unknown. Pass {option('dt')}, and {option('t0')} if the "
                "record starts late.",
            )


def starts_late(times: Axis | None) -> bool:
    return times is not None and times.start > 0


def is_wavelet_delay(number: NamedNumber, metadata: AxisMetadata) -> bool:
    """Whether a `t0` is a wavelet's delay, as it likely is beside that wavelet's frequency."""
    return number.is_loose and _has_meaning(metadata, "frequency")


def _has_meaning(metadata: AxisMetadata, meaning: str) -> bool:
    return any(number.meaning == meaning for number in metadata.numbers)


def _contradicts(other: NamedNumber, taken: NamedNumber) -> bool:
    """Whether another start, whose name is at least as plain, would give another result."""
    return max(other.start, 0) != max(taken.start, 0) and other.is_loose <= taken.is_loose


def _most_exact(stated: list[_StatedInterval]) -> Axis:
    """The first interval, from a number if one agrees: times are printed with fewer digits."""
    for each in stated:
        is_number = each.time.t0 is None
        if is_number and _agree(each.time.dt, stated[0].time.dt):
            return each.time
    return stated[0].time


def _describes(number: NamedNumber, time: Axis) -> bool:
    """Whether a number gives this axis's length, interval or rate."""
    if number.meaning == "count":
        return number.value == time.samples
    is_of_interval = number.meaning in ("interval", "rate")
    return is_of_interval and (not number.interval or _agree(number.interval, time.dt))


def _agree(interval: float | None, other: float | None) -> bool:
    return is_same_interval(interval, other, share=1e-3)
