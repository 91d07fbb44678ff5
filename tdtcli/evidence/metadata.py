"""What a format can report about an array's time axis, without judging any of it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from tdtcli.evidence import names
from tdtcli.evidence.names import Meaning, Unit
from tdtcli.evidence.sample_statistics import Read
from tdtcli.traces import Array, Axis
from tdtcli.units import decimal, rounded

IS_A_DATE = 1e8  # seconds; no simulation starts three years late, so such a time is a date


def fit_times(times: Array, last_digit: float = 0.0) -> Axis | None:
    """The even axis that these times lie on, if they do.

    >>> fit_times(np.array([-0.1, 0.01000002, 0.11999999, 0.23000001]))  # doctest: +ELLIPSIS
    Axis(samples=4, dt=0.11, t0=-0.1, ...)
    """
    if times.size < 2 or not np.all(np.abs(times) < 1e30):
        return None
    t0, intervals = decimal(times[0]), times.size - 1
    dt = (float(times[-1]) - t0) / intervals
    if not dt > 0:
        return None
    jitter = float(np.abs(times - (t0 + dt * np.arange(times.size))).max())
    single = 2.4e-7 * float(np.abs(times.astype(float)).max())  # many solvers keep time in float32
    if jitter > min(max(0.02 * dt, last_digit, single), 0.35 * dt):
        return None
    rounding = max(jitter / intervals, 1e-15 * dt)
    shorter = (float(f"{dt:.{digits}e}") for digits in range(17))
    return Axis(times.size, next(x for x in shorter if abs(x - dt) <= rounding), t0, 3 * rounding)


def in_seconds(axis: Axis, unit: Unit | None) -> Axis:
    """Convert an axis from the file's unit to seconds. With no unit, it is in seconds already."""
    scale = unit.seconds if unit else 1.0
    if scale is None:
        return Axis(axis.samples)
    dt, t0 = rounded((axis.dt or 0) * scale), rounded(axis.start * scale)
    if (unit and unit.is_calendar) or t0 > IS_A_DATE:
        t0 = 0.0
    return replace(axis, dt=dt or None, t0=t0, rounding=axis.rounding * scale)


class Rank(IntEnum):
    """How much an item of metadata counts. The first is the strongest, after an option."""

    DIMENSION = 1  # one that is named as time, or the axis of a known layout
    COORDINATE = 2  # times that the file attaches to the samples
    PLAIN_NAME = 3  # such as `time` or `dt`
    LOOSE_NAME = 4  # such as `time_delays`, `ns` or `delta`, which have other meanings too


class NamedNumber(NamedTuple):
    """An attribute or a scalar whose name suggests that it describes the time axis."""

    label: str
    meaning: Meaning
    value: float
    unit: float | None = 1.0  # in seconds; None if unknown
    is_loose: bool = False
    place: Any = None  # where the format keeps it
    distance: int = 0  # how many groups above the samples that is

    @classmethod
    def named(
        cls, name: str, content: Any, unit: Unit | None, place: Any = None
    ) -> "NamedNumber | None":
        """The number in a named value, or None if its name or its content rules that out."""
        recognised = names.meaning_of(name)
        if recognised is None or (value := scalar(content)) is None:
            return None
        meaning, is_loose, suffix = recognised
        if meaning == "rate":
            return cls(name, meaning, value, _unit_of_rate(suffix, unit), is_loose, place)
        if suffix:
            unit = names.unit_of(suffix)
        seconds: float | None = 1.0
        if unit and meaning in ("interval", "start"):
            seconds = unit.seconds
        return cls(name, meaning, value, seconds, is_loose, place)

    @property
    def interval(self) -> float | None:
        """The interval in seconds that it gives, as an interval or as a rate."""
        if self.meaning not in ("interval", "rate") or not self.unit or not self.value > 0:
            return None
        if self.meaning == "interval":
            return self.unit * self.value
        return self.unit / self.value

    @property
    def start(self) -> float:
        """The start time in seconds that it gives. A date is not a time in the simulation."""
        start = self.value * (self.unit or 0)
        if start < IS_A_DATE:
            return rounded(start)
        return 0.0

    def resampled(self, axis: Axis, stretch: float) -> float:
        """Its value for samples on this axis, whose interval is `stretch` times the old."""
        if self.meaning == "count":
            return axis.samples
        if self.interval and self.unit and axis.dt:
            interval = axis.dt / self.unit
            if self.meaning == "interval":
                return interval
            return rounded(1 / interval)
        if self.meaning == "rate":
            return self.value * stretch**-1
        return self.value * stretch


def _unit_of_rate(suffix: str, unit: Unit | None) -> float | None:
    """The seconds in a cycle, by the name's suffix or by a stated unit that is not one of time."""
    if suffix:
        return names.RATES.get(suffix)
    if unit and not unit.seconds:
        return names.RATES.get(unit.text.lower())
    return names.RATES["hz"]


class Vector(NamedTuple):
    """Values that may be the times along one of `axes`."""

    label: str
    rank: Rank | None  # None if nothing suggests that they are times
    ramp: Axis | None  # in its own unit; None if it does not rise evenly
    unit: Unit | None = None
    axes: tuple[int, ...] = ()
    only_counts: bool = False  # whole numbers 0, 1, 2, … or 1, 2, 3, … with no unit
    is_a_first_column: bool = False  # of a table, which holds times unless it has a trace a line

    @property
    def holds_times(self) -> bool:
        return bool(self.rank or self.is_a_first_column) and not self.only_counts

    @property
    def seconds(self) -> float | None:
        """The size of its unit in seconds, if it is known to hold times."""
        if not self.holds_times:
            return None
        return self.unit.seconds if self.unit else 1.0

    @classmethod
    def of(cls, label: str, values: Array, unit: Unit | None, is_time: bool = False) -> "Vector":
        """Describe a vector. `is_time` means that its format marks it as times."""
        name, ramp = label.rpartition("/")[2], fit_times(values)
        with np.errstate(all="ignore"):
            rises = bool(np.mean(values[1:] > values[:-1]) > 0.9)
        rank = None
        if is_time or (names.is_plainly_time(name) and rises):
            rank = Rank.PLAIN_NAME
        elif ramp and (names.is_time(name) or (unit and unit.seconds)):
            rank = Rank.LOOSE_NAME
        unit = unit or names.unit_in(name)
        counts = bool(ramp and ramp.is_numbering and not unit and values.dtype.kind in "iu")
        return cls(label, rank, ramp, unit, only_counts=counts)

    def with_unit_from(self, dt: float | None) -> "Vector":
        """These times in the unit that the true interval shows, if they have no known one."""
        if not (dt and self.ramp and self.ramp.dt and self.holds_times):
            return self
        for name in ("ms", "us", "ns", "ps"):
            unit = names.unit_of(name)
            fits = math.isclose(self.ramp.dt * (unit.seconds or 1), dt, rel_tol=1e-3)
            if fits and not (self.unit and self.unit.seconds):
                return self._replace(unit=unit)
        return self

    def attached(self, *axes: int) -> "Vector":
        return self._replace(axes=axes, rank=self.rank and Rank.COORDINATE)


@dataclass
class AxisMetadata:
    """All that a format reports about one array's time axis."""

    name: str  # of the array, for messages
    shape: tuple[int, ...]
    read: Read
    dimensions: Sequence[tuple[int, str]] = ()  # axes with their names
    vectors: Sequence[Vector] = ()
    numbers: Sequence[NamedNumber] = ()
    other_times: Sequence[tuple[str, float]] = ()  # named numbers, of which one may be the start
    # For a format that gives every axis a step, which is an interval only if that axis is time.
    coordinates: Callable[[int], Iterable[Vector]] = lambda axis: ()
    usual_axis: int = -1
    may_turn: bool = True  # the samples alone may show that time runs along another axis
    may_hold_times: bool = True  # in its first or last line
    is_file: bool = True  # a file can keep a line of times, and its absurd shape is refused
    advice_on_turning: str = ""  # what else another time axis may need
    most_values: int = 2**14  # the most samples that are read at a time to judge the axes


def scalar(value: Any) -> float | None:
    """The finite number in a scalar, a string or an array of one value; otherwise None."""
    if value is None or np.size(value) != 1:
        return None
    try:
        item = np.ravel(value)[0]
        result = decimal(item.decode() if isinstance(item, bytes) else item)
    except (ValueError, TypeError):
        return None
    return result if np.isfinite(result) else None


def text(value: Any) -> str:
    if value is None or np.size(value) != 1:
        return ""
    item = np.ravel(value)[0]
    if isinstance(item, bytes):
        return item.decode(errors="replace")
    return str(item)


def unit_among(attributes: Any, keys: Sequence[str] = ("units", "unit", "Units")) -> Unit | None:
    stated = next(filter(None, (text(attributes[key]) for key in keys if key in attributes)), "")
    return names.unit_of(stated) if stated else None


def numbers_among(attributes: Any, holder: str = "") -> list[NamedNumber]:
    """The attributes whose names suggest time. Each one's place is its holder and its key."""
    unit = unit_among(attributes, ("time_units", "time_unit"))
    keys = [key for key in attributes if names.meaning_of(str(key))]
    return [
        n for key in keys if (n := NamedNumber.named(key, attributes[key], unit, (holder, key)))
    ]


def possible_starts(values: Mapping[Any, Any]) -> list[tuple[str, float]]:
    """The positive numbers whose names could mean the record's start, but need not."""
    keys = [key for key in values if names.may_be_start(str(key))]
    numbers = ((str(key), scalar(values[key])) for key in keys if not names.meaning_of(str(key)))
    return [(key, value) for key, value in numbers if value and 0 < value < IS_A_DATE]


def is_marked_as_time(attributes: Any) -> bool:
    """Whether a coordinate's attributes mark it as time, by the CF conventions."""
    return "time" in text(attributes.get("standard_name")) or text(attributes.get("axis")) == "T"
