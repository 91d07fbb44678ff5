"""Reading the traces of an HDF5 file, a slab at a time."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence import Resolved
from tdtcli.evidence.resolver import resolve
from tdtcli.formats import provenance, slabs
from tdtcli.formats.arrays import gathers_in
from tdtcli.formats.base import Gather, History, Match, Reader, Source
from tdtcli.formats.hdf5.contents import Contents, Datasets, has_no_values, scales_of
from tdtcli.formats.hdf5.layouts import candidates, known_layout, left_out
from tdtcli.formats.hdf5.opening import (
    H5PY_ERRORS,
    check_filters,
    numeric_datasets,
    open_to_read,
    other_files,
)
from tdtcli.formats.hdf5.packing import Packing
from tdtcli.options.settings import Hints
from tdtcli.units import listed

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
        self.history = self._history()
        self.traces = sum(self._extent(name)[1] for name in self.selected)
        self.unsuitable_traces = len(set(self.layout.others) - self.selected.keys())
        dataset, self.resolved = self.datasets[names[0]], self.selected[names[0]]
        self.byte_order = {"<": "little", ">": "big"}.get(dataset.dtype.str[0])
        if len(self.selected) == 1 and not self.skip(names[0]):
            self.shape = dataset.shape
        if self.left_out and not self.hints.datasets:
            reason = f", since {self.layout.reason}" if self.layout.others else ""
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
        self._add_bare_dimensions(name, resolved)
        return resolved

    def _add_bare_dimensions(self, name: str, resolved: Resolved) -> None:
        """Add NetCDF's dimensions of time that have no coordinate, which resampling resizes too."""
        scales = [scale for n, scale in scales_of(self.datasets[name]) if n == resolved.axis]
        scales += [scale for v in resolved.vectors for _, scale in scales_of(self.datasets[v])]
        for scale in filter(self.datasets.__contains__, scales):
            if has_no_values(self.datasets[scale]) and self.datasets[scale].size != 1:
                resolved.vectors[scale] = None

    def _select(self) -> list[str]:
        """The names of the traces' datasets: the user's, a known layout's, or the only one."""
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
        before, total, histories = 0, self.traces or 1, self._histories()
        for name in self.selected:
            count, wanted = self._extent(name)[1], None
            if traces is not None:  # this dataset's share of them, so that the shares add up
                wanted = math.ceil((before + count) * traces / total) - math.ceil(
                    before * traces / total
                )
            with self._reading():
                for gather in self._gathers_of(name, wanted):
                    yield replace(gather, first=before + gather.first, history=histories[name])
            before += count

    def _histories(self) -> dict[str, History]:
        """Each dataset's own history. A record that names datasets is about those alone."""
        histories: dict[str, History] = dict.fromkeys(self.selected, ())
        for record in self.history:
            names, own = record.get("datasets"), dict(record)
            own.pop("datasets", None)
            if not isinstance(names, list):
                names = list(histories)
            for name in histories.keys() & set(map(str, names)):
                histories[name] += (own,)
        return histories

    def _gathers_of(self, name: str, wanted: int | None) -> Iterator[Gather]:
        """About so many traces of one dataset, or all of them for None."""
        dataset, resolved, skip = self.datasets[name], self.selected[name], self.skip(name)
        shape, cuts = self._extent(name)[0], []
        for first, index in slabs.cut(
            shape, resolved.axis, dataset.dtype.itemsize, dataset.chunks, wanted
        ):
            rows = slice(index[0].start + skip, index[0].stop + skip)
            cuts.append((first, (rows, *index[1:])))
        if not cuts:
            return
        decode, calendar = Packing.of(dataset).decode, self.layout.calendars.get(name)
        for gather in gathers_in(dataset, resolved, cuts, name):
            yield replace(gather, decode=decode, label=name, calendar=calendar)


def _listing(names: list[str], datasets: Datasets) -> str:
    return listed([f"{name} {datasets[name].shape}" for name in names], 12) or "none"
