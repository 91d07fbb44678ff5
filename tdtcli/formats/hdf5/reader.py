"""Finding which datasets of an HDF5 file are traces, and reading them a slab at a time."""

import json
import math
import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence import Resolved
from tdtcli.evidence.metadata import NamedNumber, scalar, text
from tdtcli.evidence.resolver import resolve
from tdtcli.formats import provenance, slabs
from tdtcli.formats.arrays import gathers_in
from tdtcli.formats.base import Gather, History, Match, Reader, Source
from tdtcli.formats.hdf5.contents import (
    H5PY_ERRORS,
    Contents,
    Datasets,
    Packing,
    check_filters,
    has_no_values,
    numeric_datasets,
    open_to_read,
    other_files,
    scales_of,
)
from tdtcli.formats.solver_marks import GPRMAX_INTERVAL, GPRMAX_OFFSET, SW4_COMPONENTS
from tdtcli.options.settings import Hints
from tdtcli.traces import Calendar
from tdtcli.units import listed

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
            if posixpath.basename(name)[0] in "HI":
                traces[name]["lag"] = -0.5
            else:
                traces[name]["lag"] = 0.0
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
    reason = f"their tags {'do not ' * wants_observed}say that they were observed"
    others = sorted({*waveforms} - {*wanted})
    calendars = {name: _asdf_calendar(name, contents.datasets[name]) for name in waveforms}
    traces = {name: {"t0": 0.0} for name in wanted}
    return TraceDatasets(traces, None, others, reason, calendars=calendars)


def _asdf_calendar(name: str, dataset: Any) -> Calendar:
    """A waveform's name starts with its codes, and its start time is in nanoseconds."""
    codes = tuple(posixpath.basename(name).partition("__")[0].split("."))
    start = np.ravel(dataset.attrs.get("starttime", []))
    is_dated = start.size == 1 and start.dtype.kind in "iu"
    return Calendar(int(start[0]) if is_dated else None, codes=codes if len(codes) == 4 else ())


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
    if main.shape.count(resolved.time.samples) == 1:
        least = 0
    else:
        least = main.size
    return [
        name
        for name in along
        if contents.datasets[name].size >= least
        and not (contents.datasets[name].is_scale or contents.vector(name))
    ]


ATTRIBUTE = "tdt_provenance"  # on the root group: a JSON list of records
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Hdf5Reader(Reader):
    format = "hdf5"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        offsets = (0, *(512 << n for n in range(8)))  # it may follow a user block
        is_signed = any(source.peek(offset, 8) == _SIGNATURE for offset in offsets)
        return Match.SURE if is_signed else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        self.path = source.on_disk()
        with self._reading():
            self.file = open_to_read(self.path, self.name, notes)
        try:
            with self._reading():
                self._find_traces()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.file.close()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn h5py's many errors into one that names the file."""
        try:
            yield
        except TdtError:
            raise
        except H5PY_ERRORS as error:
            raise TdtError(
                f"{self.name} is damaged or truncated, or not HDF5 that h5py can read ({error}). "
                "Copy it again, or wait until its writer has closed it."
            ) from None

    def _find_traces(self) -> None:
        """Choose the datasets that are traces, and find each one's time axis."""
        self.datasets = numeric_datasets(self.file, self.path, self.name, self.notes)
        self.contents = Contents(self.file, self.datasets, self.name)
        self.layout = known_layout(self.contents, self.hints.is_observed)
        self.solver = self.layout.solver
        names = self._select()
        self.other_files = other_files(self.file, self.path, self.datasets, names, self.name)
        self.selected = {name: self._resolve(name) for name in names}
        self.left_out = tuple(left_out(self.contents, self.layout, self.selected))
        if self.hints.datasets or self.left_out:
            self.chosen = tuple(self.selected)
        else:
            self.chosen = ()
        self.history = self._history()
        self.traces = sum(self._extent(name)[1] for name in self.selected)
        self.unsuitable_traces = len(set(self.layout.others) - self.selected.keys())
        dataset, self.resolved = self.datasets[names[0]], self.selected[names[0]]
        self.byte_order = {"<": "little", ">": "big"}.get(dataset.dtype.str[0])
        if len(self.selected) == 1 and not self.skip(names[0]):
            self.shape = dataset.shape
        if self.left_out and not self.hints.datasets:
            if self.layout.others:
                reason = f", since {self.layout.reason}"
            else:
                reason = ""
            self.notes.add(
                "left out",
                f"Of {self.name}, these run along time too but are not transformed{reason}: "
                f"{listed(self.left_out)}. To choose the traces yourself, pass --dataset.",
            )

    def skip(self, name: str) -> int:
        if name in self.layout.traces:
            return self.layout.skip
        return 0

    def _extent(self, name: str) -> tuple[tuple[int, ...], int]:
        """The shape of the part of a dataset that is traces, and how many there are."""
        first, *others = self.datasets[name].shape
        shape = (first - self.skip(name), *others)
        return shape, math.prod(slabs.without(shape, self.selected[name].axis))

    def _resolve(self, name: str) -> Resolved:
        """Find a dataset's time axis, from its metadata and from its layout if that is known."""
        check_filters(self.datasets[name], self.name)
        if (longest := max(self.datasets[name].shape)) > 2**32:  # even sampling it takes minutes
            self.check_samples(longest)
        metadata, declared = self.contents.metadata(name), self.layout.traces.get(name)
        if declared is not None:
            metadata.dimensions = [(self.layout.axes.get(name, 0), "time")]
            metadata.may_hold_times, metadata.other_times = False, ()
        resolved = resolve(metadata, self.hints, self.notes)
        self.check_samples(resolved.time.samples)
        if declared is not None:
            resolved.time = replace(resolved.time, **declared)  # type: ignore[arg-type]
            resolved.numbers += self.layout.numbers
        # NetCDF's dimensions that have no coordinate must be resized too.
        scales = [scale for n, scale in scales_of(self.datasets[name]) if n == resolved.axis]
        scales += [scale for v in resolved.vectors for _, scale in scales_of(self.datasets[v])]
        for scale in filter(self.datasets.__contains__, scales):
            if has_no_values(self.datasets[scale]) and self.datasets[scale].size != 1:
                resolved.vectors[scale] = None
        return resolved

    def _select(self) -> list[str]:
        """The names of the traces' datasets: the user's, a known layout's, or the only one there
        is.
        """
        arrays = {name: dataset for name, dataset in self.datasets.items() if dataset.shape}
        if self.hints.datasets:
            return [n for pattern in self.hints.datasets for n in self._named(pattern, arrays)]
        if self.layout.traces:
            return list(self.layout.traces)
        names = candidates(self.contents, self.hints.time_axis)
        if not names:
            raise TdtError(
                f"{self.name} holds no array that could be traces. If they are behind an "
                "external link, run tdt on the file that it points to."
            )
        if len(names) > 1:
            raise UsageError(
                f"{self.name} has several arrays that could be traces: "
                f"{_listing(names, arrays)}. Choose with --dataset."
            )
        return names

    def _named(self, pattern: str, datasets: Datasets) -> list[str]:
        """The datasets that one --dataset matches."""
        pattern = "/" + pattern.lstrip("/")
        if names := [name for name in datasets if name == pattern or fnmatchcase(name, pattern)]:
            return names
        linked = self.file.get(pattern)
        if linked is not None and not os.path.samefile(linked.file.filename, self.path):
            raise TdtError(
                f"{pattern} in {self.name} is an external link to {linked.file.filename}, which "
                "tdt will not write to. Run it on that file."
            )
        if names := [name for name, dataset in datasets.items() if dataset == linked]:
            return names
        raise UsageError(
            f"No array of numbers in {self.name} matches --dataset {pattern}. It has: "
            f"{_listing(list(datasets), datasets)}."
        )

    def _history(self) -> History:
        try:
            return provenance.from_json(json.loads(self.file.attrs.get(ATTRIBUTE, "[]")))
        except (ValueError, TypeError, RecursionError):
            self.notes.add(
                "provenance",
                f"The attribute {ATTRIBUTE} of {self.name} cannot be read. Make sure that the "
                "data has not been transformed already.",
            )
            return ()

    def gathers(self) -> Iterator[Gather]:
        return self.spread(None)

    def spread(self, traces: int | None) -> Iterator[Gather]:
        before, total = 0, self.traces or 1
        records = [(record, record.get("datasets")) for record in self.history]
        covered = [
            (r, set(map(str, names)) if isinstance(names, list) else None) for r, names in records
        ]
        for name, resolved in self.selected.items():
            dataset, skip, (shape, count) = self.datasets[name], self.skip(name), self._extent(name)
            about = None
            if traces is not None:
                about = -(-(before + count) * traces // total) + (-before * traces // total)
            history = tuple(
                {key: value for key, value in record.items() if key != "datasets"}
                for record, names in covered
                if names is None or name in names
            )
            with self._reading():
                own: dict[str, Any] = {
                    "decode": Packing.of(dataset).decode,
                    "history": history,
                    "label": name,
                }
                own["calendar"] = self.layout.calendars.get(name)
                cuts = [
                    (first, (slice(rows.start + skip, rows.stop + skip), *others))
                    for first, (rows, *others) in slabs.cut(
                        shape, resolved.axis, dataset.dtype.itemsize, dataset.chunks, about
                    )
                ]
                if cuts:
                    for gather in gathers_in(dataset, resolved, cuts, name):
                        yield replace(gather, first=before + gather.first, **own)
            before += count


def _listing(names: list[str], datasets: Datasets) -> str:
    return listed([f"{name} {datasets[name].shape}" for name in names], 12) or "none"
