"""What an HDF5 file says of one dataset's time axis, and every place in which it says so."""

import posixpath
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from tdtcli import time_names
from tdtcli.axis import Axis
from tdtcli.errors import TdtError
from tdtcli.formats.base import MAX_SAMPLES, decimal
from tdtcli.formats.timeline import fit_times, in_seconds

Datasets = dict[str, Any]  # by absolute name; only those that hold numbers
Meaning = Literal["interval", "rate", "start", "count", "every"]
_MEANINGS: dict[Meaning, str] = {
    "interval": "dt delta deltat timestep sampleinterval samplinginterval samplingperiod",
    "rate": "samplingrate samplerate fs samplingfrequency samplefrequency",
    "start": "t0 tstart starttime begintime",
    "count": "nt ns npts nsamples numsamples numberofsamples samplecount iterations tindex",
}
_BY_NAME = {name: meaning for meaning, names in _MEANINGS.items() for name in names.split()}
_RATES = {"hz": 1.0, "hertz": 1.0, "khz": 1e-3, "mhz": 1e-6, "ghz": 1e-9}  # seconds a cycle


class Statement(NamedTuple):
    """One number about the time axis, as an attribute or as a dataset of its own."""

    meaning: Meaning
    holder: str
    key: str | None
    value: float
    unit: float | None = 1.0  # in seconds; None if unknown

    @property
    def interval(self) -> float | None:
        if self.meaning not in ("interval", "rate") or not self.unit or not self.value > 0:
            return None
        return self.unit * self.value if self.meaning == "interval" else self.unit / self.value


@dataclass
class Traces:
    """One dataset of traces, with the places that must change if it is resampled."""

    name: str
    time_axis: int
    time: Axis
    skip: int = 0  # leading entries along the first axis that are not traces
    time_line: int | None = None  # a trace that holds the times
    statements: list[Statement] = field(default_factory=list)
    vectors: dict[str, float | None] = field(default_factory=dict)  # each with its unit in seconds
    doubt: tuple[time_names.Unit, str] | None = None  # a unit that is not known, and where it is
    solver_step: Statement | None = None  # an interval that the times contradict


def number(value: Any) -> float | None:
    """A finite scalar, however it is wrapped."""
    if value is None or np.size(value) != 1:
        return None
    try:
        item = np.ravel(value)[0]
        result = decimal(item.decode() if isinstance(item, bytes) else item)
    except (ValueError, TypeError):
        return None
    return result if np.isfinite(result) else None


def text(value: Any) -> str:
    item = np.ravel(value)[0] if value is not None and np.size(value) == 1 else ""
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def _lineage(name: str) -> Iterator[str]:
    yield name
    while name != "/":
        yield (name := posixpath.dirname(name))


def _unit_of(item: Any) -> time_names.Unit | None:
    stated = next(
        filter(None, (text(item.attrs.get(key)) for key in ("units", "unit", "Units"))), ""
    )
    return time_names.unit_of(stated) if stated else None


def is_vector(dataset: Any) -> bool:
    return bool(1 < dataset.size == max(dataset.shape) <= MAX_SAMPLES and dataset.dtype.kind != "c")


def has_no_values(dataset: Any) -> bool:
    return text(dataset.attrs.get("NAME")).startswith("This is a netCDF dimension but not")


def scales_of(dataset: Any) -> list[tuple[int, str]]:
    if "DIMENSION_LIST" not in dataset.attrs:
        return []
    return [(n, scale.name) for n, axis in enumerate(dataset.dims) for scale in axis.values()]


class Survey:
    """Reads each group's statements once, however many datasets it holds."""

    def __init__(self, file: Any, datasets: Datasets, name: str) -> None:
        self.file, self.datasets, self._name = file, datasets, name
        self._statements: dict[str, list[Statement]] = {}
        self._ramps: dict[str, Axis | None] = {}
        self._members: dict[str, list[str]] = {}
        for member in datasets:
            self._members.setdefault(posixpath.dirname(member), []).append(member)

    def ramp(self, name: str) -> Axis | None:
        if name not in self._ramps:
            dataset = self.datasets[name]
            is_short = is_vector(dataset) and not has_no_values(dataset)
            self._ramps[name] = fit_times(dataset[()].ravel()) if is_short else None
        return self._ramps[name]

    def is_time(self, name: str) -> bool:
        dataset, unit = self.datasets[name], _unit_of(self.datasets[name])
        by_convention = (
            "time" in text(dataset.attrs.get("standard_name"))
            or text(dataset.attrs.get("axis")) == "T"
        )
        by_unit = bool(unit and unit.seconds and (dataset.is_scale or self.ramp(name)))
        return is_vector(dataset) and (
            time_names.is_time(posixpath.basename(name)) or by_convention or by_unit
        )

    def statements(self, holder: str) -> list[Statement]:
        if holder not in self._statements:
            attributes = self.file[holder].attrs
            usual = next(
                filter(None, (text(attributes.get(k)) for k in ("time_units", "time_unit"))), ""
            )
            unit = time_names.unit_of(usual) if usual else None
            found = [
                _statement(key, holder, key, attributes[key], unit)
                for key in attributes
                if _meaning(key)
            ]
            for name in self._members.get(holder, ()):
                dataset, label = self.datasets[name], posixpath.basename(name)
                if dataset.size == 1 and _meaning(label):
                    found.append(
                        _statement(label, name, None, dataset[()], _unit_of(dataset) or unit)
                    )
            self._statements[holder] = [statement for statement in found if statement]
        return self._statements[holder]

    def _nearby_vectors(self, name: str) -> list[str]:
        dataset = self.datasets[name]
        near = [n for holder in _lineage(name) for n in self._members.get(holder, ())]
        names = dict.fromkeys([*(scale for _, scale in scales_of(dataset)), *near[:1000]])
        return [
            other
            for other in names
            if other != name
            and other in self.datasets
            and self.datasets[other].size in dataset.shape
            and is_vector(self.datasets[other])
        ]

    def _axes_of(self, vector: str, name: str) -> list[int]:
        """Those of a dataset along which a vector may run."""
        dataset, own = (
            self.datasets[name],
            {vector, *(s for _, s in scales_of(self.datasets[vector]))},
        )
        if scales := scales_of(dataset):
            attached = [axis for axis, scale in scales if scale in own]
            if attached or len(own) > 1 or self.datasets[vector].is_scale:
                return attached
        return [n for n, size in enumerate(dataset.shape) if size == self.datasets[vector].size]

    def named_axis(self, name: str) -> int | None:
        """The time axis by the names of dimensions, by a vector of times, or by a stated count."""
        dataset = self.datasets[name]
        keys = ("DIMENSION_LABELS", "_ARRAY_DIMENSIONS", "dimensions", "dims")
        labels: Any = next(
            (np.ravel(dataset.attrs[key]) for key in keys if key in dataset.attrs), []
        )
        named = [(n, text(label)) for n, label in enumerate(labels) if len(labels) == dataset.ndim]
        named += [(n, posixpath.basename(scale)) for n, scale in scales_of(dataset)]
        counts = {
            s.value for h in _lineage(name) for s in self.statements(h) if s.meaning == "count"
        }
        for axes in (
            {n for n, label in named if time_names.is_time(label)},
            {
                n
                for v in self._nearby_vectors(name)
                if self.is_time(v)
                for n in self._axes_of(v, name)
            },
            {n for n, label in named if time_names.counts_samples(label)},
            {n for n, size in enumerate(dataset.shape) if size in counts and size > 1},
        ):
            if len(axes) == 1:
                return axes.pop()
        return None

    def describe(self, name: str, axis: int) -> Traces:
        samples = self.datasets[name].shape[axis]
        traces = Traces(name, axis, Axis(samples))
        stated = [statement for holder in _lineage(name) for statement in self.statements(holder)]
        along = [v for v in self._nearby_vectors(name) if axis in self._axes_of(v, name)]
        times = None
        for vector in along:
            if self.is_time(vector) and not has_no_values(self.datasets[vector]):
                own = self._times(vector, traces)
                times = times or own
            elif self._axes_of(vector, name) == [axis] and (
                self.ramp(vector) or has_no_values(self.datasets[vector])
            ):
                traces.vectors[vector] = None
        # Some writers give an interval under the name of a rate.
        steps = [
            ramp.dt for vector in traces.vectors if (ramp := self.ramp(vector)) and ramp.dt != 1
        ]
        stated = [
            s._replace(meaning="interval", unit=None)
            if s.meaning == "rate" and s.value in steps
            else s
            for s in stated
        ]
        first = next((s for s in stated if s.interval), None)
        dt = times.dt if times and times.dt else first and first.interval
        start = next((s.value * s.unit for s in stated if s.meaning == "start" and s.unit), None)
        if first and first.interval and dt and abs(first.interval / dt - 1) > 1e-3:
            traces.solver_step = first
        elif first and first.interval:
            times = replace(
                times or Axis(samples, t0=start), dt=first.interval, rounding=2e-7 * first.interval
            )
        traces.time = times or Axis(samples, t0=start)
        if start is not None and traces.time.t0 is start:
            traces.time = replace(traces.time, t0=in_seconds(Axis(0, t0=start), None).t0)
        traces.statements = [
            s
            for s in stated
            if (s.meaning == "count" and s.value == samples)
            or (
                s.meaning in ("interval", "rate")
                and (not s.interval or abs(s.interval / (dt or 1) - 1) <= 1e-3)
            )
        ]
        if unknown := next((s for s in stated if s.unit is None and not traces.doubt), None):
            traces.doubt = (
                time_names.Unit("see its name or its units", None),
                f"{unknown.key or unknown.holder}",
            )
        return traces

    def _times(self, vector: str, traces: Traces) -> Axis | None:
        dataset, ramp = self.datasets[vector], self.ramp(vector)
        if ramp is None:
            raise TdtError(
                f"The times in {vector} of {self._name} do not rise evenly. Interpolate the traces "
                "onto even times, or save the times with more digits."
            )
        unit = _unit_of(dataset) or time_names.unit_in(posixpath.basename(vector))
        counts = unit is None and ramp.is_numbering and dataset.dtype.kind in "iu"
        traces.vectors[vector] = None if counts else unit.seconds if unit else 1.0
        if unit and not unit.seconds:
            traces.doubt = unit, vector
        return in_seconds(ramp, unit) if traces.vectors[vector] else None


def _meaning(name: str) -> tuple[Meaning, str] | None:
    """What a number of this name is, and the unit that its name ends in."""
    words = [word for word in time_names.words_of(name) if word != "in"]
    if meaning := _BY_NAME.get("".join(words)):
        return meaning, ""
    meaning = _BY_NAME.get("".join(words[:-1]))
    is_unit = words and (words[-1] in _RATES or time_names.unit_of(words[-1]).seconds)
    return (meaning, words[-1]) if meaning and meaning != "count" and is_unit else None


def _statement(
    name: str, holder: str, key: str | None, content: Any, unit: time_names.Unit | None
) -> Statement | None:
    found, value = _meaning(name), number(content)
    if not found or value is None:
        return None
    meaning, suffix = found
    if meaning == "rate":
        stated = suffix or (unit.text.lower() if unit and not key else "hz")
        return Statement(meaning, holder, key, value, _RATES.get(stated))
    unit = time_names.unit_of(suffix) if suffix else unit
    return Statement(
        meaning, holder, key, value, unit.seconds if unit and meaning != "count" else 1.0
    )
