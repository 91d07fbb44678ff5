"""Which datasets of an HDF5 file are traces: in a known program's layout, or in a plain file."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from tdtcli.evidence import Resolved
from tdtcli.evidence.metadata import NamedNumber, scalar, text
from tdtcli.formats.hdf5.contents import Contents, has_no_values
from tdtcli.formats.solver_marks import GPRMAX_INTERVAL, GPRMAX_OFFSET, SW4_COMPONENTS
from tdtcli.traces import CODES, Calendar

_OBSERVED = re.compile(r"obs|raw|record|real|field|^data$", re.IGNORECASE)  # in an ASDF tag


@dataclass
class TraceDatasets:
    """How a known program writes its traces. Time comes first, unless `axes` says otherwise."""

    traces: dict[str, dict[str, float]] = field(default_factory=dict)  # with fields of their `Axis`
    solver: str | None = None
    others: list[str] = field(default_factory=list)  # traces to which the method does not apply
    reason: str = ""  # why not
    axes: dict[str, int] = field(default_factory=dict)
    numbers: list[NamedNumber] = field(default_factory=list)  # resampling changes these too
    calendars: dict[str, Calendar] = field(default_factory=dict)  # of the traces that have dates
    skip: int = 0  # leading entries along the first axis that are not traces


def _matching(contents: Contents, pattern: str) -> list[str]:
    return list(filter(re.compile(pattern).fullmatch, contents.datasets))


def _gprmax(contents: Contents) -> TraceDatasets:
    """gprMax's receivers and transmission lines, each with its lag."""
    records, traces = r"/rxs/rx\d+/[EHI][xyz]|/tls/tl\d+/[VI](inc|total)", dict[str, Any]()
    for name in _matching(contents, records):
        offset, interval = (
            scalar(contents.datasets[name].attrs.get(k)) for k in (GPRMAX_OFFSET, GPRMAX_INTERVAL)
        )
        traces[name] = {}
        if offset is not None and interval:
            traces[name]["lag"] = round(offset / interval, 9) + 0.0
        elif "gprMax" in contents.file.attrs:  # before version 4 it does not state that H lags
            is_magnetic = posixpath.basename(name)[0] in "HI"
            traces[name]["lag"] = -0.5 if is_magnetic else 0.0
    reason = "a subgrid has a shorter step than the grid that its waves come through"
    return TraceDatasets(
        traces, "gprMax", _matching(contents, f"/subgrids/[^/]+({records})"), reason
    )


def _sw4(contents: Contents) -> TraceDatasets:
    """The components of SW4's stations."""
    # DELTA is already the kept samples' interval.
    if not any(number.label == "DELTA" and number.value > 0 for number in contents.numbers("/")):
        return TraceDatasets()
    place: tuple[str, str | None] = ("/", "DOWNSAMPLE")
    every, times, numbers = scalar(contents.file.attrs.get("DOWNSAMPLE")), {"t0": 0.0}, []
    if (dataset := contents.datasets.get("/DOWNSAMPLE")) is not None and dataset.size == 1:
        place, every = ("/DOWNSAMPLE", None), scalar(dataset[()])
    if every and every > 0:
        times["every"], numbers = every, [NamedNumber("DOWNSAMPLE", "every", every, place=place)]
    components = _matching(contents, rf"/[^/]+/({SW4_COMPONENTS})")
    return TraceDatasets(dict.fromkeys(components, times), "SW4", numbers=numbers)


def _asdf(contents: Contents, wants_observed: bool) -> TraceDatasets:
    """ASDF's waveforms: the observed ones or the others, if the tags tell them apart."""
    waveforms = _matching(contents, r"/Waveforms/[^/]+/(?!StationXML$)[^/]+")
    waveforms = [
        name for name in waveforms if any(n.interval for n in contents.metadata(name).numbers)
    ]
    observed = {name for name in waveforms if _OBSERVED.search(name.rpartition("__")[2])}
    wanted = [name for name in waveforms if (name in observed) == wants_observed] or waveforms
    reason = "their tags say that they were observed"
    if wants_observed:
        reason = "their tags do not say that they were observed"
    others = sorted({*waveforms} - {*wanted})
    calendars = {name: _asdf_calendar(name, contents.datasets[name]) for name in waveforms}
    traces = {name: {"t0": 0.0} for name in wanted}
    return TraceDatasets(traces, None, others, reason, calendars=calendars)


def _asdf_calendar(name: str, dataset: Any) -> Calendar:
    """A waveform's name starts with its codes, and its start time is in nanoseconds."""
    codes = tuple(posixpath.basename(name).partition("__")[0].split("."))
    start = np.ravel(dataset.attrs.get("starttime", []))
    is_dated = start.size == 1 and start.dtype.kind in "iu"
    date = int(start[0]) if is_dated else None
    if len(codes) != len(CODES):
        return Calendar(date)
    return Calendar(date, codes=codes)


def _specfem3d(contents: Contents) -> TraceDatasets:
    """SPECFEM3D's seismograms."""
    datasets, name = contents.datasets, "/time_pressure"
    if name in datasets and datasets[name].ndim == 3 and len(datasets[name]) == 2:
        # Its first half holds the times, and its second the pressures.
        return TraceDatasets({name: {}}, "SPECFEM3D", axes={name: 1}, skip=1)
    if "/time" not in datasets:
        return TraceDatasets()
    axes = {}
    for name in _matching(contents, "/(displ|veloc|accel|press)"):
        shape, samples = datasets[name].shape, datasets["/time"].size
        if shape.count(samples) == 1:
            axes[name] = shape.index(samples)
        else:
            axes[name] = min(1, len(shape) - 1)
    return TraceDatasets({name: {} for name in axes}, "SPECFEM3D", axes=axes)


def known_layout(contents: Contents, wants_observed: bool) -> TraceDatasets:
    """The traces of a known program's file. They are empty for any other file."""
    asdf = partial(_asdf, wants_observed=wants_observed)
    layouts = (recognise(contents) for recognise in (_gprmax, _sw4, asdf, _specfem3d))
    return next((layout for layout in layouts if layout.traces), TraceDatasets())


def candidates(contents: Contents, time_axis: int | None) -> list[str]:
    """The arrays of a plain file that may be traces: all but the coordinates of other arrays."""
    coordinates = set(_named_as_coordinates(contents))
    arrays = {
        name: dataset
        for name, dataset in contents.datasets.items()
        if name not in coordinates and _may_be_traces(name, dataset)
    }
    if len(arrays) < 2:
        return list(arrays)
    arrays = {name: each for name, each in arrays.items() if not contents.vector(name)} or arrays
    main = max(arrays.values(), key=lambda dataset: dataset.size)
    return [name for name, dataset in arrays.items() if not _describes(dataset, main, time_axis)]


def _named_as_coordinates(contents: Contents) -> Iterator[str]:
    for name, dataset in contents.datasets.items():
        for word in text(dataset.attrs.get("coordinates")).split():
            yield posixpath.join(posixpath.dirname(name), word)


def _may_be_traces(name: str, dataset: Any) -> bool:
    """Whether a dataset is an array of samples, and not a scalar, a scale or MATLAB's text."""
    if not dataset.shape or dataset.is_scale:
        return False
    is_text = text(dataset.attrs.get("MATLAB_class")) in ("char", "logical")
    return not (is_text or name.startswith("/#refs#") or has_no_values(dataset))


def _describes(dataset: Any, main: Any, time_axis: int | None) -> bool:
    """Whether a smaller array holds a few values, positions, or a value for each main trace."""
    if dataset.size == main.size:
        return False
    across = list(main.shape)
    if time_axis is not None and -main.ndim <= time_axis < main.ndim:
        del across[time_axis]
    shape = _without_ones(dataset.shape)
    is_list_of_positions = len(shape) == 2 and min(shape) <= 3 and max(shape) in across
    is_per_trace = len(shape) < len(_without_ones(main.shape)) and set(shape) <= set(across)
    return bool(dataset.size <= 3 or is_list_of_positions or is_per_trace)


def _without_ones(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size > 1]


def left_out(contents: Contents, layout: TraceDatasets, selected: dict[str, Resolved]) -> list[str]:
    """The other arrays that run along time, and so look like traces too."""
    lengths = {resolved.time.samples for resolved in selected.values()}
    along_time = [
        name
        for name, dataset in contents.datasets.items()
        if name not in selected and dataset.size > 3 and lengths & set(dataset.shape)
    ]
    if layout.traces:
        return [name for name in _records_in_layout(layout, along_time) if name not in selected]
    return _records_in_plain_file(contents, selected, along_time)


def _records_in_layout(layout: TraceDatasets, along_time: list[str]) -> list[str]:
    names = [*layout.traces, *layout.others]
    if layout.solver == "gprMax":
        names += [name for name in along_time if re.match("/(rxs|tls|ports)/", name)]
    return list(dict.fromkeys(names))


def _records_in_plain_file(
    contents: Contents, selected: dict[str, Resolved], along_time: list[str]
) -> list[str]:
    first, resolved = next(iter(selected.items()))
    main, least_size = contents.datasets[first], 0
    # Where there are as many traces as samples, only an array as large is taken to run along time.
    if main.shape.count(resolved.time.samples) != 1:
        least_size = main.size
    large = [n for n in along_time if contents.datasets[n].size >= least_size]
    return [
        name for name in large if not (contents.datasets[name].is_scale or contents.vector(name))
    ]
