"""Weighing the metadata on an array's time axis, interval and start.

An option decides; then what the file declares; then what a name suggests, if nothing alternatives
it and the samples agree. The samples alone replace the usual axis only where that cannot be time.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence import Resolved, names
from tdtcli.evidence.metadata import (
    IS_A_DATE,
    AxisMetadata,
    NamedNumber,
    Rank,
    Vector,
    fit_times,
    in_seconds,
)
from tdtcli.evidence.sample_statistics import SHORTEST, SampleStatistics, Start, even_line
from tdtcli.options.settings import Hints
from tdtcli.traces import Axis, is_same_interval
from tdtcli.units import listed, seconds

_Claim = tuple[tuple[int, ...], str]  # the axes that a name may point to, and that name


class _Offer(NamedTuple):
    """The interval that one item of metadata gives. The lowest `order` is taken."""

    order: tuple[int, int]
    label: str
    time: Axis
    is_loose: bool
    is_declared: bool = False

    @classmethod
    def of_times(cls, vector: Vector) -> "_Offer":
        assert vector.ramp
        rank, time = vector.rank or Rank.COORDINATE, in_seconds(vector.ramp, vector.unit)
        is_loose = rank is Rank.LOOSE_NAME
        return cls((2 * is_loose, rank), vector.label, time, is_loose, rank is Rank.COORDINATE)

    @classmethod
    def of_number(cls, number: NamedNumber, samples: int) -> "_Offer":
        time = Axis(samples, number.interval, None, 2e-7 * (number.interval or 0))
        return cls((1, 2 * number.distance + number.is_loose), number.label, time, number.is_loose)


def resolve(metadata: AxisMetadata, hints: Hints, notes: Notes) -> Resolved:
    return _Resolver(metadata, hints, notes).resolve()


def check_origin(start: float, origin: float, name: str, hints: Hints, notes: Notes) -> None:
    """Warn if SAC's origin time, which may be the simulation's start, gives another start."""
    if hints.given_t0 is None and abs(max(start - origin, 0) - max(start, 0)) > 1e-9:
        notes.add(
            "start",
            f"{name} is taken to start at b, {seconds(start)}, but its origin time o is "
            f"{seconds(origin)}. If the simulation started then, pass --t0 {start - origin:.9g}.",
        )


class _Resolver:
    """The weighing of one array's metadata."""

    def __init__(self, metadata: AxisMetadata, hints: Hints, notes: Notes) -> None:
        self.metadata, self.hints, self.notes = metadata, hints, notes
        self.name, self.shape = metadata.name, metadata.shape
        self.usual = metadata.usual_axis % len(self.shape)
        if metadata.may_hold_times:
            self.line = even_line(self.shape, metadata.read)
        else:
            self.line = None
        self.line_times = self.line and fit_times(self.line.values(self.shape, metadata.read))
        self._statistics: SampleStatistics | None = None
        self.meanings = {number.meaning for number in metadata.numbers}
        starts = [
            n.start for n in metadata.numbers if n.meaning == "start" and not self._is_delay(n)
        ]
        if hints.is_source:
            self.start = Start.EITHER_END
        else:
            self.start = Start.AT_REST
        if max(starts if hints.given_t0 is None else [hints.given_t0], default=0) > 0:
            self.start = Start.UNKNOWN

    @property
    def statistics(self) -> SampleStatistics:
        """What the samples show. They are read only if a rule asks."""
        if self._statistics is None:
            whole = self.shape, self.metadata.read
            if self.line and self.line_times:
                rest = self.line.left_out(*whole)
            else:
                rest = whole
            if self.hints.is_observed:  # field data is noisy and not at rest, so only shapes count
                rest = rest[0], np.broadcast_to(0.0, rest[0]).__getitem__
            self._statistics = SampleStatistics(*rest, self.metadata.most_values)
        return self._statistics

    def resolve(self) -> Resolved:
        """Find the axis, and then its times."""
        axis, reason = self._stated_axis()
        resolved = Resolved(self._guessed_axis() if axis is None else axis, Axis(0))
        resolved.is_guessed = axis is None and resolved.axis != self.usual
        if axis is None and self.hints.is_observed and sum(size > 1 for size in self.shape) > 1:
            reason = ", which nothing declares (if that is wrong, pass --time-axis)"
        if len(self.shape) > 1:
            resolved.reasons.append(f"time along axis {resolved.axis} of {self.shape}{reason}")
        self._find_times(resolved)
        self._keep_line(resolved)
        return resolved

    def _stated_axis(self) -> tuple[int | None, str]:
        """The axis that the user or the file names, if any, and words for the summary."""
        if (given := self.hints.time_axis) is not None:
            if not -len(self.shape) <= given < len(self.shape):
                raise UsageError(
                    f"{self.name} has shape {self.shape}, so --time-axis {given} does not exist."
                )
            return given % len(self.shape), ""
        for rank in Rank:
            claims = self._claims(rank)
            if rank >= Rank.PLAIN_NAME or len(claims) > 1:
                claims = {n: why for n, why in claims.items() if self._data_agree(n, why, rank)}
            if len(claims) == 1:
                axis, label = claims.popitem()
                return axis, f" as {label} says" if rank >= Rank.PLAIN_NAME else ""
            if claims:
                alternatives = listed([f"{label} to axis {axis}" for axis, label in claims.items()])
                self.notes.add(
                    "alternative axes",
                    f"The names in {self.name} disagree on its time axis, so none is used: they "
                    f"point {alternatives}. Pass --time-axis.",
                )
                break
        return None, ""

    def _claims(self, rank: Rank) -> dict[int, str]:
        """The axes that the metadata of this rank point to, and their names."""
        claims = [(v.axes, v.label) for v in self.metadata.vectors if v.rank == rank]
        if rank is Rank.DIMENSION:
            claims += self._dimensions_named(names.is_time)
        elif rank is Rank.COORDINATE and not claims:
            claims = self._dimensions_named(names.counts_samples)
        elif rank is Rank.LOOSE_NAME:
            claims += self._axes_with_stated_count()
        labels = defaultdict(list)
        for axes, label in sorted(claims):
            if len(axes) == 1:
                labels[axes[0]].append(label)
        return {axis: " and ".join(own) for axis, own in labels.items()}

    def _dimensions_named(self, has_name: Callable[[str], object]) -> list[_Claim]:
        return [((axis,), label) for axis, label in self.metadata.dimensions if has_name(label)]

    def _axes_with_stated_count(self) -> list[_Claim]:
        claims = []
        for number in self.metadata.numbers:
            if number.meaning == "count" and number.value > 1:
                axes = tuple(n for n, size in enumerate(self.shape) if size == number.value)
                claims.append((axes, number.label))
        return claims

    def _data_agree(self, axis: int, label: str, rank: Rank) -> bool:
        """Whether the samples allow the axis that a name points to. Warn if they leave a doubt."""
        if len(self.shape) == 1 or (other := self.statistics.replacement(axis, self.start)) is None:
            return True
        if rank is Rank.LOOSE_NAME:
            return False
        # A plain name is overruled only by more than a loud start.
        agree = axis == self.usual or self.statistics.replacement(axis, Start.UNKNOWN) is None
        if not (
            agree and any(_starts_late(v.ramp) for v in self.metadata.vectors if axis in v.axes)
        ):
            self.notes.add(
                "time axis",
                f"{label} points to axis {axis} of {self.name}, but axis {other} looks more like "
                f"time. Pass --time-axis {axis} or --time-axis {other}.",
            )
        return agree

    def _guessed_axis(self) -> int:
        """The axis where nothing names one: the usual one, unless that cannot be time."""
        shape, usual = self.shape, self.usual
        if not math.prod(shape) or all(n == usual or m < SHORTEST for n, m in enumerate(shape)):
            return usual
        if math.prod(shape) == max(shape) and self.metadata.may_turn:  # a lone column
            self._name_the_turn(axis := shape.index(max(shape)), not self.metadata.is_file)
            return axis
        if (along_times := self._axis_of_unnamed_times()) is not None:
            self._name_the_turn(along_times, along_times != usual)
            return along_times
        other = self.statistics.replacement(usual, self.start)
        if other is not None and self.metadata.may_turn and not self.hints.is_observed:
            self._name_the_turn(other, True)
            return other
        if other is None:
            alternative = self.statistics.alternative(usual, self.start)
        else:
            alternative = other
        if alternative is not None:
            self._name_the_doubt(alternative)
        return usual

    def _axis_of_unnamed_times(self) -> int | None:
        """The axis of a line that rises evenly, unless it is so short that it holds positions."""
        shape = self.shape
        lines = [(v.axes[0], v.ramp) for v in self.metadata.vectors if v.is_a_first_column]
        lines += [(self.line.axis, self.line_times)] if self.line and self.line_times else []
        for axis, times in lines:
            is_long = not (shape[axis] < 100 and max(shape) > 4 * shape[axis])
            may_start_loud = is_long and (_starts_late(times) or shape[axis] == max(shape))
            start = Start.UNKNOWN if may_start_loud else self.start
            is_possible = self.statistics.replacement(axis, start) is None and self.metadata.is_file
            if is_possible and (is_long or axis != self.usual):
                return axis
        return None

    def _name_the_doubt(self, alternative: int) -> None:
        """Warn that time could run along another axis, or refuse if the usual one is absurd."""
        shape, usual = self.shape, self.usual
        doubt = (
            f"{self.name} has shape {shape}, and time is taken to run along axis {usual}, "
            f"{shape[usual]:,} samples a trace, but could run along axis {alternative}. Pass "
            f"--time-axis {alternative} if it does, or --time-axis {usual} to confirm."
            f"{self.metadata.advice_on_turning}"
        )
        if self.metadata.is_file and usual and shape[usual] <= 4 and max(shape) >= 100:
            raise UsageError(doubt)
        self.notes.add("time axis", doubt)

    def _name_the_turn(self, axis: int, is_worth_a_warning: bool) -> None:
        """Warn that the samples have overruled the usual axis."""
        if is_worth_a_warning:
            self.notes.add(
                "axis taken",
                f"Time is taken to run along axis {axis} of {self.name}, whose shape is "
                f"{self.shape}, since its samples do not look like time along axis {self.usual}. "
                f"Pass --time-axis {axis} to confirm it, or another.",
            )

    def _keep_line(self, resolved: Resolved) -> None:
        """Keep a first or last line that rises evenly as the times, if that is possible."""
        if not (self.line and self.line_times):
            return
        line = f"{self.line} of {self.name} rises evenly"
        if not self.metadata.is_file:
            self.notes.add(
                "time axis",
                f"{line}, like times or positions, but is transformed with the rest. Pass the "
                "samples alone.",
            )
            return
        if self.line.axis != resolved.axis:
            raise TdtError(
                f"{line}, like positions, but would be a sample of every trace. Save the samples "
                f"alone; or, if those are times, pass --time-axis {self.line.axis}."
            )
        self.notes.add("ramp", f"{line}, so it is kept as the times, in seconds, and is no trace.")
        resolved.time_line = self.line.place
        if not resolved.time.dt:
            resolved.time = in_seconds(self.line_times, None)

    def _find_times(self, resolved: Resolved) -> None:
        """Fill in the interval and the start, and what would have to change with them."""
        along = self._vectors_along(resolved.axis)
        resolved.vectors = {
            vector.label: vector.seconds
            for vector in along
            if vector.ramp and (vector.rank or vector.axes == (resolved.axis,))
        }
        numbers = self._numbers_beside(along)
        resolved.time = self._interval(
            resolved, [v for v in along if v.ramp and v.seconds], numbers
        )
        if resolved.time.t0 is None:
            resolved.time = replace(resolved.time, t0=self._start(resolved, numbers))
        resolved.numbers = [number for number in numbers if _describes(number, resolved.time)]
        self._name_passed_over_starts(resolved, along, numbers)
        if not (resolved.time.dt or self.hints.given_dt):
            self._name_unknown_unit(along, numbers)

    def _vectors_along(self, axis: int) -> list[Vector]:
        """The vectors that may run along this axis. Times that are uneven are an error."""
        along = [vector for vector in self.metadata.vectors if axis in vector.axes]
        along += self.metadata.coordinates(axis)
        for vector in along:
            if vector.ramp is None and vector.rank and vector.axes == (axis,):
                raise TdtError(
                    f"The times in {vector.label} of {self.name} do not rise evenly. Interpolate "
                    "the traces onto even times, or save the times with more digits."
                )
        return [vector.with_unit_from(self.hints.given_dt) for vector in along]

    def _numbers_beside(self, along: list[Vector]) -> list[NamedNumber]:
        """The named numbers, with the meanings that these vectors and the other names leave."""
        steps = {v.ramp.dt for v in along if v.ramp and v.ramp.dt != 1}
        numbers = []
        for number in self.metadata.numbers:
            if number.meaning == "rate" and number.value in steps:  # an interval, misnamed
                numbers.append(number._replace(meaning="interval", unit=None))
            elif not (number.label.lower() == "delta" and "anisotropy" in self.meanings):
                numbers.append(number)
        return numbers

    def _name_unknown_unit(self, along: list[Vector], numbers: list[NamedNumber]) -> None:
        """Warn if an interval was passed over because its unit is unknown."""
        unknown = [
            (v.unit.text, v.label) for v in along if v.unit and v.holds_times and not v.seconds
        ]
        unknown += [("see its name or its units", n.label) for n in numbers if n.unit is None]
        if unknown:
            self.notes.add(
                "unit",
                f"The unit of {unknown[0][1]} in {self.name} ({unknown[0][0]}) is not a unit of "
                "time that tdt is sure of, so the interval counts as unknown. Pass --dt, and --t0 "
                "if the record starts late.",
            )

    def _name_passed_over_starts(
        self, resolved: Resolved, along: list[Vector], numbers: list[NamedNumber]
    ) -> None:
        """Warn of whatever could give a later start, where nothing that tdt knows gives one."""
        if resolved.time.t0 is not None or self.hints.given_t0 is not None:
            return
        starts = [
            f"{v.label} rises evenly from {v.ramp.t0:g}"
            for v in along
            if v.ramp and v.axes == (resolved.axis,) and self._may_be_late_times(v.ramp)
        ]
        values = [(n.label, n.value) for n in numbers if n.meaning == "start" and n.value > 0]
        dt = resolved.time.dt or self.hints.given_dt or math.inf
        for label, value in [*values, *self.metadata.other_times]:
            # The interval and the record's length are other times.
            if not (_agree(value, dt) or abs(value / dt - resolved.time.samples) <= 2):
                starts.append(f"{label} is {value:g}")
        if starts:
            self.notes.add(
                "start",
                f"{self.name} is taken to start with the simulation, although {listed(starts, 3)}. "
                "If the record starts later, pass that time as --t0; if not, --t0 0.",
            )

    def _may_be_late_times(self, ramp: Axis) -> bool:
        is_calendar_time = self.hints.is_observed and ramp.start > IS_A_DATE
        return _starts_late(ramp) and not (ramp.is_numbering or is_calendar_time)

    def _interval(
        self, resolved: Resolved, times: list[Vector], numbers: list[NamedNumber]
    ) -> Axis:
        """Choose the interval. A vector of times outranks a number, and a near number a far one.

        Between equal ranks the longer interval is taken, since the shorter may be the solver's
        step.
        """
        samples = self.shape[resolved.axis]
        offers = [_Offer.of_times(vector) for vector in times]
        offers += [_Offer.of_number(n, samples) for n in numbers if n.interval]
        if not offers:
            return Axis(samples)
        best, *others = sorted(offers, key=lambda o: (o.order, -(o.time.dt or 0), o.label))
        if not self.hints.given_dt:
            self._name_other_intervals(best, others)
            if not best.is_declared:
                resolved.reasons.append(f"the interval from {best.label}")
        for vector in times:
            if vector.label == best.label:
                self._check_date(vector)
        # A number has more digits than times that were printed, or kept in single precision.
        exact = (o.time for o in (best, *others) if o.time.t0 is None)
        time = next((time for time in exact if _agree(time.dt, best.time.dt)), best.time)
        return replace(time, t0=best.time.t0)

    def _name_other_intervals(self, best: _Offer, others: list[_Offer]) -> None:
        for other in others:
            if not (other.is_loose or _agree(other.time.dt, best.time.dt)):
                self.notes.add(
                    "solver step",
                    f"In {self.name}, {best.label} gives an interval of "
                    f"{seconds(best.time.dt or 0)}, which is used, but {other.label} says "
                    f"{seconds(other.time.dt or 0)}. If that is the solver's step, pass it as "
                    "--sim-dt; if it is the interval, as --dt.",
                )

    def _check_date(self, vector: Vector) -> None:
        """Warn if times that count from a date may count from the simulation's start instead."""
        if not (vector.ramp and vector.unit and vector.unit.is_calendar):
            return
        offset = vector.ramp.start * (vector.seconds or 0)
        if 0 < offset < IS_A_DATE and self.hints.given_t0 is None:
            self.notes.add(
                "start",
                f"The times of {self.name} count from a date ({vector.unit.text}), so the record "
                f"is taken to start with the simulation. If that date is the start of the "
                f"simulation, pass --t0 {offset:.9g}.",
            )

    def _start(self, resolved: Resolved, numbers: list[NamedNumber]) -> float | None:
        """The start time that the nearest named number gives. Warn if it is in doubt."""
        starts = [n for n in numbers if n.meaning == "start" and n.unit]
        if not starts:
            return None
        number = min(starts, key=lambda n: (n.distance, n.is_loose, n.start))
        start, resolved.start = number.start, number
        doubts = [
            f"{n.label} says {seconds(n.start)}"
            for n in starts
            if max(n.start, 0) != max(start, 0) and n.is_loose <= number.is_loose
        ]
        delay = start / (resolved.time.dt or self.hints.given_dt or math.inf)  # in samples
        is_weak = number.is_loose and number.distance > 0
        if is_weak and 0 < delay <= self.statistics.first_peak(resolved.axis):
            doubts.append(f"{number.label}, {seconds(start)}, may be only the wavelet's delay")
            if self._is_delay(number):
                start = 0.0
        if self.hints.given_t0 is not None:
            return start
        if doubts:
            self.notes.add(
                "start",
                f"{self.name} is taken to start {seconds(start)} after the simulation, but "
                f"{listed(doubts)}. Pass --t0 to settle it.",
            )
        if start > 0:
            resolved.reasons.append(f"the start from {number.label}")
        return start

    def _is_delay(self, number: NamedNumber) -> bool:
        """Whether a `t0` is a wavelet's delay, as it likely is beside that wavelet's frequency."""
        return number.is_loose and "frequency" in self.meanings


def _describes(number: NamedNumber, time: Axis) -> bool:
    """Whether a number gives this axis's length, interval or rate."""
    if number.meaning == "count":
        return number.value == time.samples
    is_of_interval = number.meaning in ("interval", "rate")
    return is_of_interval and (not number.interval or _agree(number.interval, time.dt))


def _starts_late(times: Axis | None) -> bool:
    return bool(times and (times.t0 or 0) > 0)


def _agree(interval: float | None, other: float | None) -> bool:
    return is_same_interval(interval, other, share=1e-3)
