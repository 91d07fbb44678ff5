"""Reading traces from HDF5, a slab at a time."""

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
from tdtcli.formats.base import Gather, History, Match, Reader
from tdtcli.formats.hdf5 import access, layouts
from tdtcli.formats.hdf5.contents import Contents, Datasets, has_no_values, scales_of
from tdtcli.formats.hdf5.packing import Packing
from tdtcli.formats.source import Source
from tdtcli.formats.stored import gathers_in
from tdtcli.options.hints import Hints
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
            self.file = access.open_to_read(self.path, self.name, notes)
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
        try:
            yield
        except TdtError:
            raise
        except access.ERRORS as error:
            raise TdtError(
                f"{self.name} is damaged or truncated, or not HDF5 that h5py can read ({error}). "
                "Copy it again, or wait until its writer has closed it."
            ) from None

    def _find_traces(self) -> None:
        self.datasets = access.numeric_datasets(self.file, self.path, self.name, self.notes)
        self.contents = Contents(self.file, self.datasets, self.name)
        self.layout = layouts.known_layout(self.contents, self.hints.is_observed)
        self.solver = self.layout.solver
        names = self._select()
        self.other_files = access.other_files(self.file, self.path, self.datasets, names, self.name)
        self.selected = {name: self._resolve(name) for name in names}
        self.left_out = tuple(layouts.left_out(self.contents, self.layout, self.selected))
        self.chosen = tuple(self.selected) if self.hints.datasets or self.left_out else ()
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
        return self.layout.skip if name in self.layout.traces else 0

    def _extent(self, name: str) -> tuple[tuple[int, ...], int]:
        """The shape of the part of a dataset that is traces, and how many there are."""
        first, *others = self.datasets[name].shape
        shape = (first - self.skip(name), *others)
        return shape, math.prod(slabs.without(shape, self.selected[name].axis))

    def _resolve(self, name: str) -> Resolved:
        access.check_filters(self.datasets[name], self.name)
        clues, declared = self.contents.clues(name), self.layout.traces.get(name)
        if declared is not None:
            clues.dimensions = [(self.layout.axes.get(name, 0), "time")]
            clues.may_hold_times, clues.other_times = False, ()
        resolved = resolve(clues, self.hints, self.notes)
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
        arrays = {name: dataset for name, dataset in self.datasets.items() if dataset.shape}
        if self.hints.datasets:
            return [n for pattern in self.hints.datasets for n in self._named(pattern, arrays)]
        if self.layout.traces:
            return list(self.layout.traces)
        names = layouts.candidates(self.contents, self.hints.time_axis)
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
                own = {"decode": Packing.of(dataset).decode, "history": history, "label": name}
                cuts = [
                    (first, (slice(rows.start + skip, rows.stop + skip), *others))
                    for first, (rows, *others) in slabs.cut(
                        shape, resolved.axis, dataset.dtype.itemsize, dataset.chunks, about
                    )
                ]
                if cuts:
                    for gather in gathers_in(dataset, resolved, cuts, name):
                        yield replace(gather, first=before + gather.first, **own)  # type: ignore[arg-type]
            before += count


def _listing(names: list[str], datasets: Datasets) -> str:
    return listed([f"{name} {datasets[name].shape}" for name in names], 12) or "none"
