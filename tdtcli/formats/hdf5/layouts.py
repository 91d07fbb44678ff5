"""Which datasets of an HDF5 file are traces, and where their time axis is recorded."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tdtcli.axis import Axis
from tdtcli.formats.base import MAX_SAMPLES, SW4_COMPONENTS, decimal
from tdtcli.formats.slabs import without
from tdtcli.formats.timeline import fit_times

Datasets = dict[str, Any]  # by absolute name; only those that hold numbers
_INTERVALS = ("dt", "delta", "sampling_rate")
OFFSET, INTERVAL = "TimeSampleOffset", "SampleInterval"  # on each of gprMax 4's datasets
_TIME_NAMES = ("time", "times", "t")


@dataclass
class Traces:
    """One dataset of traces, with the places that must change if it is resampled."""

    name: str
    time_axis: int | None = None
    dt: float | None = None
    t0: float | None = None
    rounding: float = 0.0
    every: int | None = None
    lag: float | None = None
    skip: int = 0  # leading entries along the first axis that are not traces
    interval_at: tuple[str, str | None] | None = None  # an object, and its attribute if any
    count_at: tuple[str, str | None] | None = None
    times_at: str | None = None


@dataclass
class Layout:
    traces: list[Traces] = field(default_factory=list)
    solver: str | None = None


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


def described(file: Any, datasets: Datasets, name: str) -> Traces:
    """A dataset with the time axis that its attributes, its parents' or a time vector give."""
    traces, holder = Traces(name), name
    while True:
        attributes = file[holder].attrs
        for key in _INTERVALS:
            if traces.dt is None and (value := number(attributes.get(key))) and value > 0:
                traces.dt = 1 / value if key == "sampling_rate" else value
                traces.rounding, traces.interval_at = 2e-7 * traces.dt, (holder, key)
        if traces.t0 is None:
            traces.t0 = number(attributes.get("t0"))
        if holder == "/":
            break
        holder = posixpath.dirname(holder)

    dataset = datasets[name]
    labels = [str(label).lower() for label in np.ravel(dataset.attrs.get("DIMENSION_LABELS", []))]
    traces.time_axis = next((n for n, label in enumerate(labels) if label in _TIME_NAMES), None)
    for sibling in (posixpath.join(posixpath.dirname(name), key) for key in _TIME_NAMES):
        times = datasets.get(sibling)
        if sibling != name and times is not None and (axis := _timeline(times, dataset.shape)):
            traces.times_at = sibling
            if traces.dt is None:
                traces.dt, traces.rounding = axis.dt, axis.rounding
            if traces.t0 is None:
                traces.t0 = axis.t0
            if traces.time_axis is None and dataset.shape.count(axis.samples) == 1:
                traces.time_axis = dataset.shape.index(axis.samples)
    return traces


def _timeline(times: Any, shape: tuple[int, ...]) -> Axis | None:
    if times.ndim != 1 or times.size not in shape or times.size > MAX_SAMPLES:
        return None
    return fit_times(times[()]) if times.dtype.kind != "c" else None


def _matching(file: Any, datasets: Datasets, pattern: str, time_axis: int) -> list[Traces]:
    found = [described(file, datasets, name) for name in datasets if re.fullmatch(pattern, name)]
    for traces in found:
        traces.time_axis = time_axis
    return found


def _gprmax(file: Any, datasets: Datasets) -> Layout:
    found = _matching(
        file, datasets, r"/rxs/rx\d+/[EH][xyz]", 0
    )  # a merged B-scan is (time, trace)
    for traces in found:
        traces.count_at = ("/", "Iterations") if "Iterations" in file.attrs else None
        attributes = datasets[traces.name].attrs
        offset, interval = (number(attributes.get(key)) for key in (OFFSET, INTERVAL))
        if offset is not None and interval:
            traces.lag = round(offset / interval, 9) + 0.0
    return Layout(found, "gprMax")


def _sw4(file: Any, datasets: Datasets) -> Layout:
    def where(group: str, key: str) -> tuple[str, str | None] | None:
        if posixpath.join(group, key) in datasets:
            return posixpath.join(group, key), None
        return (group, key) if key in file[group].attrs else None

    def value(key: str) -> float | None:
        place = where("/", key)
        if place is None or place[1]:
            return number(file.attrs.get(key))
        return number(file[place[0]][()]) if file[place[0]].size == 1 else None

    dt, every = value("DELTA"), value("DOWNSAMPLE")  # DELTA is already the kept samples' interval
    if not dt or dt < 0:
        return Layout()
    found = _matching(file, datasets, rf"/[^/]+/({SW4_COMPONENTS})", 0)
    for traces in found:
        traces.dt, traces.rounding, traces.t0 = dt, 2e-7 * dt, 0.0
        traces.every = int(every) if every and every >= 1 else None
        traces.interval_at = where("/", "DELTA")
        traces.count_at = where(posixpath.dirname(traces.name), "NPTS")
    return Layout(found, "SW4")


def _asdf(file: Any, datasets: Datasets) -> Layout:
    found = _matching(file, datasets, r"/Waveforms/[^/]+/(?!StationXML$)[^/]+", 0)
    for traces in found:
        traces.t0 = 0.0
    return Layout([traces for traces in found if traces.dt])


def _specfem3d(file: Any, datasets: Datasets) -> Layout:
    if (
        (merged := datasets.get("/time_pressure")) is not None
        and merged.ndim == 3
        and len(merged) == 2
    ):
        return Layout([Traces("/time_pressure", 1, skip=1)], "SPECFEM3D")  # times, then pressures
    if "/time" not in datasets:
        return Layout()
    found = [
        described(file, datasets, n)
        for n in ("/displ", "/veloc", "/accel", "/press")
        if n in datasets
    ]
    for traces in found:
        if traces.time_axis is None:
            traces.time_axis = min(1, datasets[traces.name].ndim - 1)
    return Layout(found, "SPECFEM3D")


_KNOWN: tuple[Callable[[Any, Datasets], Layout], ...] = (_gprmax, _sw4, _asdf, _specfem3d)


def known_layout(file: Any, datasets: Datasets) -> Layout:
    layouts = (recognise(file, datasets) for recognise in _KNOWN)
    return next((layout for layout in layouts if layout.traces), Layout())


def candidates(datasets: Datasets, time_axis: int | None) -> list[str]:
    """In a plain file: the arrays that are not plainly another array's coordinates."""
    largest = max(datasets.values(), key=lambda dataset: dataset.size, default=None)

    def describes_largest(name: str, dataset: Any) -> bool:
        if largest is None or dataset.size == largest.size:
            return posixpath.basename(name) in _TIME_NAMES and len(datasets) > 1
        across = without(largest.shape, (-1 if time_axis is None else time_axis) % largest.ndim)
        is_vector = dataset.ndim == 1 or (dataset.ndim == 2 and min(dataset.shape) <= 3)
        per_trace = is_vector and any(size in across for size in dataset.shape)
        is_ramp = dataset.ndim == 1 and _timeline(dataset, largest.shape) is not None
        return dataset.size <= 3 or per_trace or is_ramp or bool(dataset.is_scale)

    return [name for name, dataset in datasets.items() if not describes_largest(name, dataset)]
