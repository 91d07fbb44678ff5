"""Reading text: the direction in which time runs through its table, and its times."""

import re
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence.metadata import AxisMetadata, Rank, Vector, fit_times, in_seconds
from tdtcli.evidence.resolver import resolve
from tdtcli.formats.base import Gather, Match, Reader, Source
from tdtcli.formats.solver_marks import SW4_HEADING
from tdtcli.formats.text import table
from tdtcli.formats.text.cells import encoding_of, to_number
from tdtcli.formats.text.columns import find_leading, other_columns, samples_among, traces_among
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option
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
        is_text = encoding_of(source.peek(0, 4096)) is not None
        if is_text and re.search(rb"\d", source.peek(0, 2**16)):
            return Match.SURE
        return Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        encoding = encoding_of(source.peek(0, 4096))
        if encoding is None:
            raise TdtError(f"{self.name} is not text. If it is another format, pass --format.")
        self.encoding = encoding
        self.table = table.parse_table(encoding.as_utf8(self._chunks()), self.name, notes)
        first = self._first_trace()
        self.stacked = len(self.table.values) // len(first.values)  # traces in each column
        self.columns = find_leading(first)
        self._resolve()
        self.trace_columns = self._others()
        if self.direction is Direction.DOWN:
            self.trace_columns = traces_among(first, self.columns, hints.columns, notes)
        elif self.direction is Direction.ALONG:
            self.trace_columns = samples_among(first, self.columns, hints.columns, notes)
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
        if self.direction is Direction.DOWN:
            return cells.T
        return cells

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
                f"of {rows:,} samples. Check {option('samples')}, or the file that "
                f"{option('solver')} names."
            )
        return replace(whole, values=whole.values[:rows], lines=whole.lines[:rows])

    def _others(self) -> list[int]:
        return other_columns(self.table, self.columns)

    def _in_columns(self, numbers: list[int]) -> Array:
        """The cells in these columns, without a copy if the columns are neighbours."""
        are_together = numbers[-1] - numbers[0] < len(numbers)
        if are_together:
            return self.table.values[:, numbers[0] : numbers[-1] + 1]
        return self.table.values[:, numbers]

    def _chunks(self) -> Iterator[bytes]:
        """The file's bytes in pieces, up to the limit for text."""
        while max(self.source.position, self.source.size or 0) <= MAX_BYTES:
            if not (chunk := self.source.take(1 << 20)).size:
                return
            yield chunk.tobytes()
        raise TdtError(
            f"{self.name} is text of more than {MAX_BYTES >> 20} MB, the limit. Use SU, SEG-Y or "
            "HDF5 for that much data."
        )

    def _resolve(self) -> None:
        """Find the direction in which time runs, and the times of any column that holds them."""
        hints = self.hints
        self._check_time_axis_option()
        cells = self._in_columns(self._others() or [0])[: hints.samples]
        is_named = self.columns.names.time is not None
        is_down = any((hints.columns, hints.samples, is_named, cells.shape[1] < 3))
        is_wrapped = hints.time_axis is None and not is_down and self._is_one_wrapped_trace(cells)

        metadata = AxisMetadata(
            self.name, cells.shape, cells.__getitem__, usual_axis=0, may_hold_times=False
        )
        metadata.advice_on_turning = " Where each line starts with x and y, add --columns 3-."
        metadata.vectors = self._columns_of_times()
        if is_down or is_wrapped:
            metadata.dimensions = [(0, "time")]
        if self.table.values.shape[1] == 1:
            hints = replace(hints, time_axis=0)
        self.resolved = resolve(metadata, hints, self.notes)

        self.direction, self.resolved.reasons = Direction.DOWN, []
        if is_wrapped:
            self.direction = Direction.WRAPPED
        elif self.resolved.axis:
            self.direction, self.resolved.reasons = Direction.ALONG, ["time along each line"]

    def _check_time_axis_option(self) -> None:
        given = self.hints.time_axis
        is_down = given in (None, 0, -2)
        is_along = given in (1, -1) and not self.hints.samples
        if not (is_down or is_along):
            raise UsageError(
                f"For text, {option('time_axis')} is 0 (down the lines) or 1 (along them), and "
                f"{option('samples')} needs the first."
            )

    def _is_one_wrapped_trace(self, cells: Array) -> bool:
        """Whether each line goes on from the one before, which is then warned of."""
        if len(cells) == 1:
            raise TdtError(
                f"{self.name} has one row of {cells.size:,} numbers, but time runs down the "
                f"lines. Put one sample on each line, or pass {option('time_axis', 1)}."
            )
        if self.columns.leading or self.hints.is_observed or not _is_wrapped(cells):
            return False
        self.notes.add(
            "axis taken",
            f"Each line of {self.name} goes on from the one before, so it is taken to be one "
            f"trace of {cells.size:,} samples. If each column is a trace, pass "
            f"{option('time_axis', 0)}.",
        )
        return True

    def _columns_of_times(self) -> list[Vector]:
        kinds = self.columns
        if kinds.time is None:
            return []
        is_named = kinds.time == kinds.names.time
        rank = Rank.COORDINATE if is_named else None
        label, ramp = f"column {kinds.time + 1}", kinds.leading[kinds.time]
        return [Vector(label, rank, ramp, kinds.unit, (0,), is_a_first_column=True)]

    def _times(self, samples: int) -> Axis:
        """The time axis: from a column, from the heading, or else unknown."""
        if self.direction is not Direction.DOWN:
            return self._times_in_heading(samples)
        if self.columns.time is not None:
            return self.resolved.time
        if self.columns.leading and not self.hints.given_dt:
            self._check_row_numbers()
        return self._announced_axis(samples) or Axis(samples)

    def _times_in_heading(self, samples: int) -> Axis:
        """The time axis that a heading of numbers gives to traces along the lines."""
        labels = self.table.labels
        if labels is None or labels.size < samples:
            return Axis(samples)
        times = fit_times(labels[-samples:])
        if times is None or times.is_numbering:
            return Axis(samples)
        return in_seconds(times, None)

    def _check_row_numbers(self) -> None:
        """Warn of row numbers that start late or skip some, which may be the solver's steps."""
        column, numbers = next(iter(self.columns.leading.items()))
        if numbers.start > 1 or numbers.dt != 1:
            self.notes.add(
                "rows",
                f"Column {column + 1} of {self.name} is taken to number its rows, from "
                f"{numbers.t0:g} in steps of {numbers.dt:g}. If the record was cut or decimated, "
                f"pass {option('dt')} with {option('t0')} or {option('every')}.",
            )

    def _announced_axis(self, samples: int) -> Axis | None:
        """The time axis in the first line of an SW4 source file, `t0 dt N`."""
        if self.table.values.shape[1] != 1:
            return None
        for number, line in enumerate(self.table.heading):
            match [to_number(cell) for cell in line.split()]:
                case [count] if count == samples:
                    self.announcement = number
                case [float(start), float(dt), count] if count == samples:
                    self.announcement = number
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
