"""Which datasets of an HDF5 file are traces."""

import posixpath
import re
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from tdtcli.evidence import Resolved
from tdtcli.evidence.clues import NamedNumber, scalar, text
from tdtcli.formats.hdf5.contents import Contents, has_no_values
from tdtcli.formats.solver_marks import GPRMAX_INTERVAL, GPRMAX_OFFSET, SW4_COMPONENTS

_OBSERVED = re.compile(r"obs|raw|record|real|field|^data$", re.IGNORECASE)  # in an ASDF tag


@dataclass
class TraceDatasets:
    """How a known program writes its traces. Time comes first, unless `axes` says otherwise."""

    traces: dict[str, dict[str, float]] = field(default_factory=dict)  # with fields of their `Axis`
    solver: str | None = None
    others: list[str] = field(default_factory=list)  # traces to which the method does not apply
    reason: str = ""  # why not
    axes: dict[str, int] = field(default_factory=dict)
    numbers: list[NamedNumber] = field(default_factory=list)  # that resampling must change too
    skip: int = 0  # leading entries along the first axis that are not traces


def _matching(contents: Contents, pattern: str) -> list[str]:
    return list(filter(re.compile(pattern).fullmatch, contents.datasets))


def _gprmax(contents: Contents) -> TraceDatasets:
    records, traces = r"/rxs/rx\d+/[EHI][xyz]|/tls/tl\d+/[VI](inc|total)", dict[str, Any]()
    for name in _matching(contents, records):
        offset, interval = (
            scalar(contents.datasets[name].attrs.get(k)) for k in (GPRMAX_OFFSET, GPRMAX_INTERVAL)
        )
        traces[name] = {}
        if offset is not None and interval:
            traces[name]["lag"] = round(offset / interval, 9) + 0.0
        elif "gprMax" in contents.file.attrs:  # before version 4 it does not state that H lags
            traces[name]["lag"] = -0.5 if posixpath.basename(name)[0] in "HI" else 0.0
    reason = "a subgrid has a shorter step than the grid that its waves come through"
    return TraceDatasets(
        traces, "gprMax", _matching(contents, f"/subgrids/[^/]+({records})"), reason
    )


def _sw4(contents: Contents) -> TraceDatasets:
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
    waveforms = _matching(contents, r"/Waveforms/[^/]+/(?!StationXML$)[^/]+")
    waveforms = [
        name for name in waveforms if any(n.interval for n in contents.clues(name).numbers)
    ]
    observed = {name for name in waveforms if _OBSERVED.search(name.rpartition("__")[2])}
    wanted = [name for name in waveforms if (name in observed) == wants_observed] or waveforms
    reason = f"their tags {'do not ' * wants_observed}say that they were observed"
    others = sorted({*waveforms} - {*wanted})
    return TraceDatasets({name: {"t0": 0.0} for name in wanted}, None, others, reason)


def _specfem3d(contents: Contents) -> TraceDatasets:
    datasets, name = contents.datasets, "/time_pressure"
    if name in datasets and datasets[name].ndim == 3 and len(datasets[name]) == 2:
        # Its first half holds the times, and its second the pressures.
        return TraceDatasets({name: {}}, "SPECFEM3D", axes={name: 1}, skip=1)
    if "/time" not in datasets:
        return TraceDatasets()
    axes = {}
    for name in _matching(contents, "/(displ|veloc|accel|press)"):
        shape, samples = datasets[name].shape, datasets["/time"].size
        axes[name] = shape.index(samples) if shape.count(samples) == 1 else min(1, len(shape) - 1)
    return TraceDatasets({name: {} for name in axes}, "SPECFEM3D", axes=axes)


def known_layout(contents: Contents, wants_observed: bool) -> TraceDatasets:
    asdf = partial(_asdf, wants_observed=wants_observed)
    layouts = (recognise(contents) for recognise in (_gprmax, _sw4, asdf, _specfem3d))
    return next((layout for layout in layouts if layout.traces), TraceDatasets())


def candidates(contents: Contents, time_axis: int | None) -> list[str]:
    """The arrays of a plain file that may be traces: all but the coordinates of other arrays."""
    coordinates = {
        posixpath.join(posixpath.dirname(name), word)
        for name, dataset in contents.datasets.items()
        for word in text(dataset.attrs.get("coordinates")).split()
    }
    arrays = {
        name: dataset
        for name, dataset in contents.datasets.items()
        if dataset.shape
        and not (name in coordinates or dataset.is_scale or _is_not_numbers(name, dataset))
    }
    if len(arrays) < 2:
        return list(arrays)
    arrays = {name: each for name, each in arrays.items() if not contents.vector(name)} or arrays
    main = max(arrays, key=lambda name: arrays[name].size)
    sizes = list(arrays[main].shape)
    if time_axis is not None and -len(sizes) <= time_axis < len(sizes):
        del sizes[time_axis]

    def describes_main(name: str, dataset: Any) -> bool:
        if dataset.size == arrays[main].size:
            return False
        shape = [size for size in dataset.shape if size > 1]
        is_list = len(shape) == 2 and min(shape) <= 3 and max(shape) in sizes  # of positions
        per_trace = len(shape) < sum(size > 1 for size in arrays[main].shape) and set(shape) <= set(
            sizes
        )
        return bool(dataset.size <= 3 or is_list or per_trace)

    return [name for name, dataset in arrays.items() if not describes_main(name, dataset)]


def _is_not_numbers(name: str, dataset: Any) -> bool:
    is_text = text(dataset.attrs.get("MATLAB_class")) in ("char", "logical")
    return is_text or name.startswith("/#refs#") or has_no_values(dataset)


def left_out(contents: Contents, layout: TraceDatasets, selected: dict[str, Resolved]) -> list[str]:
    """The other arrays that run along time, and so look like traces too."""
    lengths = {resolved.time.samples for resolved in selected.values()}
    along = [
        name
        for name, dataset in contents.datasets.items()
        if name not in selected and dataset.size > 3 and lengths & set(dataset.shape)
    ]
    if layout.traces:
        is_gprmax = layout.solver == "gprMax"
        rest = [name for name in along if is_gprmax and re.match("/(rxs|tls|ports)/", name)]
        return [
            n for n in dict.fromkeys([*layout.traces, *layout.others, *rest]) if n not in selected
        ]
    main, resolved = next(
        (contents.datasets[name], resolved) for name, resolved in selected.items()
    )
    # Where there are as many traces as samples, only an array as large is taken to run along time.
    least = 0 if main.shape.count(resolved.time.samples) == 1 else main.size
    return [
        name
        for name in along
        if contents.datasets[name].size >= least
        and not (contents.datasets[name].is_scale or contents.vector(name))
    ]
