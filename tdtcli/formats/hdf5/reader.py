"""Reading traces from HDF5, a slab at a time."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from tdtcli.errors import TdtError, UsageError
from tdtcli.formats import provenance, slabs
from tdtcli.formats.base import Gather, History, Match, Reader
from tdtcli.formats.hdf5 import access, layouts, staging
from tdtcli.formats.hdf5.packing import Packing
from tdtcli.formats.hdf5.times import Datasets, Survey, Traces
from tdtcli.formats.source import Source
from tdtcli.notes import Notes
from tdtcli.options.hints import Hints
from tdtcli.units import listed, seconds

ATTRIBUTE = "tdt_provenance"  # on the root group: a JSON list of records
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Hdf5Reader(Reader):
    format = "hdf5"
    _copy: staging.Staged | None = None

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        offsets = (0, *(512 << n for n in range(8)))  # it may follow a user block
        found = any(source.peek(offset, 8) == _SIGNATURE for offset in offsets)
        return Match.SURE if found else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        self.path = source.on_disk()
        self.staged: set[str] = set()  # the datasets whose chunks cut across their traces
        with self._reading():
            self.file = access.open_to_read(self.path, self.name, notes)
        try:
            with self._reading():
                self._survey()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._drop_copy()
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
        survey = Survey(self.file, access.numeric_datasets(self.file), self.name)
        self.layout = layouts.known_layout(survey)
        self.solver = self.layout.solver
        known = {traces.name: traces for traces in self.layout.traces}
        self.selected = {name: self._describe(survey, name, known) for name in self._select(survey)}
        self.states_lags = any(traces.time.lag is not None for traces in self.selected.values())
        self.left_out = tuple(layouts.left_out(survey, self.layout, self.selected))
        self.chosen = tuple(self.selected) if self.hints.datasets or self.left_out else ()
        self.history = self._history()
        self.traces = sum(_extent(survey.datasets[n], t)[1] for n, t in self.selected.items())
        self.unsuitable_traces = len(set(self.layout.others) - self.selected.keys())
        traces = next(iter(self.selected.values()))
        dataset = survey.datasets[traces.name]
        self.byte_order = {"<": "little", ">": "big"}.get(dataset.dtype.str[0])
        if len(self.selected) == 1 and not traces.skip:
            self.shape, self.time_axis = dataset.shape, traces.time_axis
        if self.left_out and not self.hints.datasets:
            reason = f", since {self.layout.reason}" * bool(self.layout.others)
            self.notes.add(
                "left out",
                f"Of {self.name}, these run along time too but are not transformed{reason}: "
                f"{listed(self.left_out)}. To choose the traces yourself, pass --dataset.",
            )

    def _describe(self, survey: Survey, name: str, known: dict[str, Traces]) -> Traces:
        dataset, label = survey.datasets[name], f"{name} in {self.name}"
        access.check_sources(dataset, self.path, self.name)
        access.check_filters(dataset, self.name)
        traces, given = known.get(name), self.hints.time_axis
        if given is None:
            given = traces.time_axis if traces else survey.named_axis(name)
        if given is None and (survey.describe(name, dataset.ndim - 1).time.t0 or 0) > 0:
            self.hints = replace(self.hints, starts_late=True)
        packing = Packing.of(dataset)
        found = slabs.orient(
            dataset.shape, lambda index: packing.decode(dataset[index]), given, label, self
        )
        if traces is None or traces.time_axis != found.axis:
            traces = survey.describe(name, found.axis)
        if found.times:
            traces.time_line, traces.time = (
                found.time_line,
                traces.time if traces.time.dt else found.times,
            )
        self.check_samples(traces.time.samples)
        if traces.doubt and not traces.time.dt:
            self.doubt_unit(traces.doubt[0], f"{traces.doubt[1]} in {self.name}")
        if (step := traces.solver_step) and step.interval and traces.time.dt:
            self.notes.add(
                "solver step",
                f"The times of {label} are {seconds(traces.time.dt)} apart, which is used, but its "
                f"{step.key or step.holder} says {seconds(step.interval)}. If that is the solver's "
                "step, pass it as --sim-dt.",
            )
        return traces

    def _select(self, survey: Survey) -> list[str]:
        arrays = {name: dataset for name, dataset in survey.datasets.items() if dataset.shape}
        if self.hints.datasets:
            return [n for pattern in self.hints.datasets for n in self._named(pattern, arrays)]
        if self.layout.traces:
            return [traces.name for traces in self.layout.traces]
        names = layouts.candidates(survey, self.hints.time_axis)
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
        for name, found in self.selected.items():
            with self._reading():
                dataset, axis = self.file[name], found.time_axis
                decode = Packing.of(dataset).decode
            shape, count = _extent(dataset, found)
            about = None
            if traces is not None:
                about = -(-(before + count) * traces // total) + (-before * traces // total)
            history = tuple(
                {key: value for key, value in record.items() if key != "datasets"}
                for record in self.history
                if _covers(record.get("datasets"), name)
            )
            cuts = [
                (first, (slice(rows.start + found.skip, rows.stop + found.skip), *others))
                for first, (rows, *others) in slabs.cut(
                    shape, axis, dataset.dtype.itemsize, dataset.chunks, about
                )
            ]
            if staging.is_needed(dataset, (index for _, index in cuts)):
                dataset = self._stage(name)
            for first, index in cuts:
                with self._reading():
                    rows = slabs.to_rows(dataset[index], axis)
                roles = slabs.roles(first, len(rows), found.time_line)
                yield Gather(
                    found.time, before + first, rows, decode, history, None, index, name, roles
                )
            before += count

    def _stage(self, name: str) -> staging.Staged:
        self._drop_copy()
        self.staged.add(name)
        with self._reading():
            self._copy = staging.Staged(self.file[name], self.selected[name].skip)
            self._copy.load()
        return self._copy

    def _drop_copy(self) -> None:
        if self._copy:
            self._copy.close()


def _extent(dataset: Any, traces: Traces) -> tuple[tuple[int, ...], int]:
    """The shape of the part of a dataset that is traces, and how many there are."""
    shape = (dataset.shape[0] - traces.skip, *dataset.shape[1:])
    return shape, math.prod(slabs.without(shape, traces.time_axis))


def _covers(names: Any, name: str) -> bool:
    return not isinstance(names, list) or name in names


def _listing(names: list[str], datasets: Datasets) -> str:
    return listed([f"{name} {datasets[name].shape}" for name in names], 12) or "none"
