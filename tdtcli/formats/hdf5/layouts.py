"""Which datasets of an HDF5 file are traces."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from tdtcli.axis import Axis
from tdtcli.formats.base import SW4_COMPONENTS
from tdtcli.formats.hdf5.times import Statement, Survey, Traces, has_no_values, number, text

OFFSET, INTERVAL = "TimeSampleOffset", "SampleInterval"  # on each of gprMax 4's datasets
_OBSERVED = re.compile(r"obs|raw|record|real|field|^data$", re.IGNORECASE)  # in an ASDF tag


@dataclass
class Layout:
    traces: list[Traces] = field(default_factory=list)
    solver: str | None = None
    others: list[str] = field(default_factory=list)  # traces to which the method does not apply
    reason: str = ""  # why not


def _matching(survey: Survey, pattern: str) -> list[Traces]:
    """Time comes first in all these layouts; a merged B-scan is (time, trace)."""
    return [survey.describe(name, 0) for name in survey.datasets if re.fullmatch(pattern, name)]


def _gprmax(survey: Survey) -> Layout:
    records = r"/rxs/rx\d+/[EHI][xyz]|/tls/tl\d+/[VI](inc|total)"
    found = _matching(survey, records)
    for traces in found:
        attributes = survey.datasets[traces.name].attrs
        offset, interval = (number(attributes.get(key)) for key in (OFFSET, INTERVAL))
        if offset is not None and interval:
            traces.time = replace(traces.time, lag=round(offset / interval, 9) + 0.0)
    others = [name for name in survey.datasets if re.fullmatch(f"/subgrids/[^/]+({records})", name)]
    reason = "a subgrid has a shorter step than the grid that its waves come through"
    return Layout(found, "gprMax", others, reason)


def _sw4(survey: Survey) -> Layout:
    # DELTA is already the kept samples' interval.
    if not any("DELTA" in (s.key, s.holder[1:]) and s.value > 0 for s in survey.statements("/")):
        return Layout()
    found = _matching(survey, rf"/[^/]+/({SW4_COMPONENTS})")
    place: tuple[str, str | None] = ("/", "DOWNSAMPLE")
    every = number(survey.file.attrs.get("DOWNSAMPLE"))
    if (dataset := survey.datasets.get("/DOWNSAMPLE")) is not None and dataset.size == 1:
        place, every = ("/DOWNSAMPLE", None), number(dataset[()])
    for traces in found:
        traces.time = replace(traces.time, t0=0.0)
        if every and every > 0:
            traces.time = replace(traces.time, every=every)
            traces.statements.append(Statement("every", *place, every))
    return Layout(found, "SW4")


def _asdf(survey: Survey) -> Layout:
    found = [t for t in _matching(survey, r"/Waveforms/[^/]+/(?!StationXML$)[^/]+") if t.time.dt]
    for traces in found:
        traces.time = replace(traces.time, t0=0.0)
    simulated = [t for t in found if not _OBSERVED.search(t.name.rpartition("__")[2])] or found
    others = sorted({t.name for t in found} - {t.name for t in simulated})
    return Layout(simulated, None, others, "their tags say that they were observed")


def _specfem3d(survey: Survey) -> Layout:
    datasets = survey.datasets
    merged = datasets.get("/time_pressure")
    if merged is not None and merged.ndim == 3 and len(merged) == 2:  # times, then pressures
        return Layout([Traces("/time_pressure", 1, Axis(merged.shape[1]), skip=1)], "SPECFEM3D")
    found = []
    for name in ("/displ", "/veloc", "/accel", "/press") if "/time" in datasets else ():
        if name in datasets:
            axis = survey.named_axis(name)
            found.append(
                survey.describe(name, min(1, datasets[name].ndim - 1) if axis is None else axis)
            )
    return Layout(found, "SPECFEM3D")


_KNOWN: tuple[Callable[[Survey], Layout], ...] = (_gprmax, _sw4, _asdf, _specfem3d)


def known_layout(survey: Survey) -> Layout:
    layouts = (recognise(survey) for recognise in _KNOWN)
    return next((layout for layout in layouts if layout.traces), Layout())


def candidates(survey: Survey, time_axis: int | None) -> list[str]:
    """In a plain file: the arrays that are not plainly another array's coordinates."""
    coordinates = {
        posixpath.join(posixpath.dirname(name), word)
        for name, dataset in survey.datasets.items()
        for word in text(dataset.attrs.get("coordinates")).split()
    }
    arrays = {
        name: dataset
        for name, dataset in survey.datasets.items()
        if dataset.shape
        and not (name in coordinates or dataset.is_scale or _is_not_numbers(name, dataset))
    }
    if len(arrays) < 2:
        return list(arrays)
    arrays = {
        name: dataset for name, dataset in arrays.items() if not survey.is_time(name)
    } or arrays
    main = max(arrays, key=lambda name: arrays[name].size)
    sizes = list(arrays[main].shape)
    axis = survey.named_axis(main) if time_axis is None else time_axis
    if axis is not None and -len(sizes) <= axis < len(sizes):
        del sizes[axis]

    def describes_main(name: str, dataset: Any) -> bool:
        if dataset.size == arrays[main].size:
            return name != main and bool(survey.ramp(name))
        shape = [size for size in dataset.shape if size > 1]
        is_list = len(shape) == 2 and min(shape) <= 3 and max(shape) in sizes  # of positions
        per_trace = len(shape) < sum(size > 1 for size in arrays[main].shape) and set(shape) <= set(
            sizes
        )
        return bool(dataset.size <= 3 or is_list or per_trace or survey.ramp(name))

    return [name for name, dataset in arrays.items() if not describes_main(name, dataset)]


def _is_not_numbers(name: str, dataset: Any) -> bool:
    is_text = text(dataset.attrs.get("MATLAB_class")) in ("char", "logical")
    return is_text or name.startswith("/#refs#") or has_no_values(dataset)


def left_out(survey: Survey, layout: Layout, selected: dict[str, Traces]) -> list[str]:
    """The other arrays that run along time, and so look like traces too."""
    lengths = {traces.time.samples for traces in selected.values()}
    vectors = {vector for traces in selected.values() for vector in traces.vectors}
    if layout.traces:
        known = [*(traces.name for traces in layout.traces), *layout.others]
        is_rest = re.compile(
            r"/rxs/.*|/tls/.*|/ports/.*" if layout.solver == "gprMax" else "$^"
        ).fullmatch
        known += [
            n
            for n, d in survey.datasets.items()
            if is_rest(n) and lengths & set(d.shape) and d.size > 3
        ]
        return [name for name in dict.fromkeys(known) if name not in selected]
    return [
        name
        for name, dataset in survey.datasets.items()
        if name not in selected
        and name not in vectors
        and dataset.size > 3
        and lengths & set(dataset.shape)
        and not (dataset.is_scale or survey.ramp(name))
        and _runs_along_time(survey, name, selected)
    ]


def _runs_along_time(survey: Survey, name: str, selected: dict[str, Traces]) -> bool:
    """Where there are as many traces as samples, only an array as large is taken to."""
    first = next(iter(selected.values()))
    main = survey.datasets[first.name]
    return bool(
        main.shape.count(first.time.samples) == 1 or survey.datasets[name].size >= main.size
    )
