"""Reading text: one column of samples, or a time column and a column for each trace."""

import re
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence.clues import Clues, Rank, Vector
from tdtcli.evidence.ramps import fit_times, in_seconds
from tdtcli.evidence.resolver import resolve
from tdtcli.formats.base import Gather, Match, Reader
from tdtcli.formats.solver_marks import SW4_HEADING
from tdtcli.formats.source import Source
from tdtcli.formats.text import columns, decoding, table
from tdtcli.formats.text.cells import to_number
from tdtcli.options.hints import Hints
from tdtcli.traces import Array, Axis

MAX_BYTES = 2**29  # every line holds a sample of every trace, so text cannot be streamed


class Direction(Enum):
    """The direction in which time runs through a table."""

    DOWN = auto()
    ALONG = auto()  # each line is a trace
    WRAPPED = auto()  # along one line and on into the next


class TextReader(Reader):
    format = "text"
    announcement: int | None = None  # the heading's line that gives the number of samples

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        is_text = decoding.encoding_of(source.peek(0, 4096)) is not None
        return Match.SURE if is_text and re.search(rb"\d", source.peek(0, 2**16)) else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        encoding = decoding.encoding_of(source.peek(0, 4096))
        if encoding is None:
            raise TdtError(f"{self.name} is not text. If it is another format, pass --format.")
        self.encoding = encoding
        self.table = table.parse(encoding.as_utf8(self._chunks()), self.name, notes)
        first = self._first_trace()
        self.stacked = len(self.table.values) // len(first.values)  # traces in each column
        self.columns = columns.find_leading(first)
        self._resolve()
        self.trace_columns = self._others()
        if self.direction is Direction.DOWN:
            self.trace_columns = columns.traces_among(first, self.columns, hints.columns, notes)
        elif self.direction is Direction.ALONG:
            self.trace_columns = columns.samples_among(first, self.columns, hints.columns, notes)
        self._traces = self.as_traces(self._in_columns(self.trace_columns))
        self.traces, samples = self._traces.shape
        self.check_samples(samples)
        self.shape = (samples,) if self.traces == 1 else None
        self.resolved.time = self._times(samples)
        if any(line.startswith(SW4_HEADING) for line in self.table.heading):
            self.solver = "SW4"

    def gathers(self) -> Iterator[Gather]:
        yield Gather(self.resolved.time, 0, self._traces)

    def as_traces(self, cells: Array) -> Array:
        """A view of the cells of the traces' columns, with a row for each trace."""
        if self.direction is Direction.WRAPPED:
            return cells.reshape(1, -1)
        if self.stacked > 1:
            blocks = cells.reshape(self.stacked, -1, cells.shape[1])
            return blocks.transpose(0, 2, 1).reshape(-1, blocks.shape[1])
        return cells.T if self.direction is Direction.DOWN else cells

    def as_cells(self, traces: Array) -> Array:
        """The reverse of `as_traces`."""
        if self.direction is not Direction.DOWN:
            return traces.reshape(len(self.table.values), -1)
        blocks = traces.reshape(self.stacked, -1, traces.shape[1])
        return blocks.transpose(0, 2, 1).reshape(len(self.table.values), -1)

    def _first_trace(self) -> table.Table:
        """The first trace's rows, where --samples says that one trace follows another."""
        whole, rows = self.table, self.hints.samples or len(self.table.values)
        if len(whole.values) % rows:
            raise TdtError(
                f"{self.name} has {len(whole.values):,} rows, which is no whole number of traces "
                f"of {rows:,} samples. Check --samples, or the file that --solver names."
            )
        return replace(whole, values=whole.values[:rows], lines=whole.lines[:rows])

    def _others(self) -> list[int]:
        return columns.other_columns(self.table, self.columns)

    def _in_columns(self, numbers: list[int]) -> Array:
        """The cells in these columns, without a copy if the columns are neighbours."""
        are_together = numbers[-1] - numbers[0] < len(numbers)
        return self.table.values[:, slice(numbers[0], numbers[-1] + 1) if are_together else numbers]

    def _chunks(self) -> Iterator[bytes]:
        while max(self.source.position, self.source.size or 0) <= MAX_BYTES:
            if not (chunk := self.source.take(1 << 20)).size:
                return
            yield chunk.tobytes()
        raise TdtError(
            f"{self.name} is text of more than {MAX_BYTES >> 20} MB, the limit. Use SU, SEG-Y or "
            "HDF5 for that much data."
        )

    def _resolve(self) -> None:
        given, kinds = self.hints.time_axis, self.columns
        if given is not None and (not -2 <= given < 2 or (given % 2 and self.hints.samples)):
            raise UsageError(
                "For text, --time-axis is 0 (down the lines) or 1 (along them), and --samples "
                "needs the first."
            )
        cells = self._in_columns(self._others() or [0])[: self.hints.samples]
        is_down = bool(self.hints.columns or self.hints.samples or cells.shape[1] < 3)
        is_down = is_down or kinds.names.time is not None
        is_wrapped = False
        if given is None and not is_down:
            if len(cells) == 1:
                raise TdtError(
                    f"{self.name} has one row of {cells.size:,} numbers, but time runs down the "
                    "lines. Put one sample on each line, or pass --time-axis 1."
                )
            if is_wrapped := not (kinds.leading or self.hints.is_observed) and _is_wrapped(cells):
                self.notes.add(
                    "axis taken",
                    f"Each line of {self.name} goes on from the one before, so it is taken to be "
                    f"one trace of {cells.size:,} samples. If each column is a trace, pass "
                    "--time-axis 0.",
                )
        clues = Clues(self.name, cells.shape, cells.__getitem__, usual_axis=0, may_hold_times=False)
        clues.advice_on_turning = " Where each line starts with x and y, add --columns 3-."
        clues.dimensions = [(0, "time")] if is_down or is_wrapped else []
        if (column := kinds.time) is not None:
            rank = Rank.COORDINATE if column == kinds.names.time else None
            label, ramp = f"column {column + 1}", kinds.leading[column]
            clues.vectors = [Vector(label, rank, ramp, kinds.unit, (0,), is_a_first_column=True)]
        hints = replace(self.hints, time_axis=0) if self.table.values.shape[1] == 1 else self.hints
        self.resolved = resolve(clues, hints, self.notes)
        self.direction = Direction.ALONG if self.resolved.axis else Direction.DOWN
        self.direction = Direction.WRAPPED if is_wrapped else self.direction
        self.resolved.reasons = ["time along each line"] if self.resolved.axis else []

    def _times(self, samples: int) -> Axis:
        kinds, labels = self.columns, self.table.labels
        if self.direction is not Direction.DOWN:
            times = (
                fit_times(labels[-samples:])
                if labels is not None and labels.size >= samples
                else None
            )
            return Axis(samples) if times is None or times.is_numbering else in_seconds(times, None)
        if kinds.time is not None:
            return self.resolved.time
        if kinds.leading:
            column, numbers = next(iter(kinds.leading.items()))
            if ((numbers.t0 or 0) > 1 or numbers.dt != 1) and not self.hints.given_dt:
                self.notes.add(
                    "rows",
                    f"Column {column + 1} of {self.name} is taken to number its rows, from "
                    f"{numbers.t0:g} in steps of {numbers.dt:g}. If the record was cut or "
                    "decimated, pass --dt with --t0 or --every.",
                )
        return self._announced_axis(samples) or Axis(samples)

    def _announced_axis(self, samples: int) -> Axis | None:
        """The time axis in the first line of an SW4 source file, `t0 dt N`."""
        if self.table.values.shape[1] != 1:
            return None
        for number, line in enumerate(self.table.heading):
            cells = [to_number(cell) for cell in line.split()]
            if len(cells) in (1, 3) and None not in cells and cells[-1] == samples:
                self.announcement = number
                start, dt = (cell or 0.0 for cell in (0, 0, *cells)[-3:-1])
                if 0 < dt < 1e30 and abs(start) < 1e30:
                    self.solver, self.source_delay = "SW4", start
                    return Axis(samples, dt)  # its t0 shifts the source, after any transform
        return None


def _is_wrapped(cells: Array) -> bool:
    """Whether the step from a line's end to the next one's start is like those along a line."""
    if cells.shape[1] > 64 or len(cells) < 8:
        return False
    with np.errstate(all="ignore"):
        cells = cells / np.abs(cells).max()
        bends = np.diff(cells.ravel(), 2, prepend=0, append=0)[1:-1] ** 2
        place = np.arange(1, cells.size - 1) % cells.shape[1]
        at_ends = (place == 0) | (place == cells.shape[1] - 1)
        down = np.mean(np.diff(cells, 2, axis=0) ** 2)
        return bool(bends[at_ends].mean() < 4 * bends[~at_ends].mean() < down)
