"""Reading traces from HDF5, a slab at a time."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from tdtcli.axis import Axis
from tdtcli.errors import TdtError, UsageError
from tdtcli.formats import provenance, slabs
from tdtcli.formats.base import Gather, History, Match, Reader, as_floats
from tdtcli.formats.hdf5 import access, layouts
from tdtcli.formats.source import Source
from tdtcli.notes import Notes
from tdtcli.options.hints import Hints

ATTRIBUTE = "tdt_provenance"  # on the root group: a JSON list of records
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Hdf5Reader(Reader):
    format = "hdf5"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        offsets = (0, *(512 << n for n in range(8)))  # it may follow a user block
        found = any(source.peek(offset, 8) == _SIGNATURE for offset in offsets)
        return Match.SURE if found else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        self.path = source.on_disk()
        with self._reading():
            self.file = access.open_to_read(self.path, self.name, notes)
        try:
            with self._reading():
                self._survey()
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

    def _survey(self) -> None:
        datasets = access.numeric_datasets(self.file)
        self.layout = layouts.known_layout(self.file, datasets)
        self.solver = self.layout.solver
        self.selected = {traces.name: traces for traces in self._select(datasets)}
        self.states_lags = any(traces.lag is not None for traces in self.selected.values())
        self.chosen = tuple(self.selected) if self.hints.datasets else ()
        self.history = self._history()
        self.time_axes: dict[str, int] = {}
        self.traces = 0
        for name, traces in self.selected.items():
            dataset = datasets[name]
            access.check_sources(dataset, self.path, self.name)
            given = traces.time_axis if self.hints.time_axis is None else self.hints.time_axis
            if given is None and (traces.t0 or 0) > 0:
                self.hints = replace(self.hints, starts_late=True)
            label = f"{name} in {self.name}"
            axis = slabs.time_axis(dataset.shape, dataset.__getitem__, given, label, self)
            self.check_samples(dataset.shape[axis])
            self.time_axes[name] = axis
            self.traces += _extent(dataset, traces, axis)[1]
        self.byte_order = {"<": "little", ">": "big"}.get(dataset.dtype.str[0])
        if len(self.selected) == 1 and not traces.skip:
            self.shape, self.time_axis = dataset.shape, axis

    def _select(self, datasets: layouts.Datasets) -> list[layouts.Traces]:
        known = {traces.name: traces for traces in self.layout.traces}
        if self.hints.datasets:
            names = [n for pattern in self.hints.datasets for n in self._named(pattern, datasets)]
        else:
            names = list(known) or layouts.candidates(datasets, self.hints.time_axis)
            if not names:
                raise TdtError(
                    f"{self.name} holds no array that could be traces. If they are behind an "
                    "external link, run tdt on the file that it points to."
                )
            if len(names) > 1 and not known:
                raise UsageError(
                    f"{self.name} has several arrays that could be traces: "
                    f"{_listing(names, datasets)}. Choose with --dataset."
                )
        unique = dict.fromkeys(names)
        return [known.get(name) or layouts.described(self.file, datasets, name) for name in unique]

    def _named(self, pattern: str, datasets: layouts.Datasets) -> list[str]:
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
        for name, found in self.selected.items():
            with self._reading():
                dataset, axis = self.file[name], self.time_axes[name]
            shape, count = _extent(dataset, found, axis)
            about = None
            if traces is not None:
                about = -(-(before + count) * traces // total) + (-before * traces // total)
            time = Axis(shape[axis], found.dt, found.t0, found.rounding, found.every, found.lag)
            history = tuple(
                {key: value for key, value in record.items() if key != "datasets"}
                for record in self.history
                if _covers(record.get("datasets"), name)
            )
            for first, index in slabs.cut(
                shape, axis, dataset.dtype.itemsize, dataset.chunks, about
            ):
                index = (slice(index[0].start + found.skip, index[0].stop + found.skip), *index[1:])
                with self._reading():
                    rows = slabs.to_rows(dataset[index], axis)
                yield Gather(
                    time, before + first, rows, as_floats, history, index=index, label=name
                )
            before += count


def _extent(dataset: Any, traces: layouts.Traces, axis: int) -> tuple[tuple[int, ...], int]:
    """The shape of the part of a dataset that is traces, and how many there are."""
    shape = (dataset.shape[0] - traces.skip, *dataset.shape[1:])
    return shape, math.prod(slabs.without(shape, axis))


def _covers(names: Any, name: str) -> bool:
    return not isinstance(names, list) or name in names


def _listing(names: list[str], datasets: layouts.Datasets) -> str:
    listed = ", ".join(f"{name} {datasets[name].shape}" for name in names[:12]) or "none"
    return listed + (f" and {len(names) - 12:,} more" if len(names) > 12 else "")
