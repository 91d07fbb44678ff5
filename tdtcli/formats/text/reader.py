"""Reading text, and telling its traces from its columns of times, row numbers and constants."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence import names as time_names
from tdtcli.evidence.metadata import AxisMetadata, Rank, Vector, fit_times, in_seconds
from tdtcli.evidence.resolver import resolve
from tdtcli.formats.base import Gather, Match, Reader, Source
from tdtcli.formats.solver_marks import SW4_HEADING
from tdtcli.formats.text import table
from tdtcli.formats.text.cells import encoding_of, to_number
from tdtcli.formats.text.table import Names, Table, names_in
from tdtcli.options.settings import Hints
from tdtcli.traces import Array, Axis
from tdtcli.units import listed

_SHORTEST = 8  # rows; fewer can rise evenly or stay the same by chance


@dataclass
class Columns:
    """The names of a table's columns, and which of them hold times or row numbers."""

    names: Names
    leading: dict[int, Axis] = field(default_factory=dict)  # those that rise evenly
    time: int | None = None  # the one of those that holds times, and not row numbers

    @property
    def unit(self) -> time_names.Unit | None:
        if self.time is None:
            name = ""
        else:
            name = self.names.columns[self.time]
        return self.names.unit or time_names.unit_in(name)

    def label(self, column: int) -> str:
        name = self.names.columns[column]
        if name:
            return f"{column + 1} ({name})"
        return f"{column + 1}"


def find_leading(table: Table) -> Columns:
    """Find the column of times, which is named or else in front, and any row numbers."""
    count = table.values.shape[1]
    kinds = Columns(
        names_in(
            table.heading, count, lambda n: len(table.values) < 2 or _rises(table.values[:, n])
        )
    )
    for column in other_columns(table, kinds)[:-1][:2]:
        if (axis := _ramp(table, column)) is None:
            break
        kinds.leading[column] = axis
        is_whole = all(cell.lstrip("-").isdigit() for cell in table.first_cells(column))
        if not (is_whole and _numbers_rows(table, kinds, column)):
            kinds.time = column
            break
    named = kinds.names.time
    if named is not None and named != kinds.time and (axis := _ramp(table, named)):
        kinds.leading[named], kinds.time = axis, named
    return kinds


def other_columns(table: Table, kinds: Columns) -> list[int]:
    """The columns that hold neither times, nor row numbers, nor labels."""
    kept = {*kinds.leading, *table.grammar.labels}
    return [n for n in range(table.values.shape[1]) if n not in kept]


def _rises(values: Array) -> bool:
    return bool(np.mean(values[1:] >= values[:-1]) > 0.9 and values[-1] > values[0])


def _numbers_rows(table: Table, kinds: Columns, column: int) -> bool:
    """Whether a column of whole numbers that rise evenly counts the rows, and is not time."""
    name, axis = kinds.names.columns[column], kinds.leading[column]
    if time_names.is_time(name):
        return axis.is_numbering and kinds.names.unit is None
    if table.values.shape[1] > column + 2 and _ramp(table, column + 1):
        return True
    is_index = kinds.names.is_delimited or table.labels is not None
    if (is_index and not name) or time_names.counts_samples(name) or name.lower() == "index":
        return True
    return axis.is_numbering and kinds.names.unit is None


def _ramp(table: Table, column: int) -> Axis | None:
    return fit_times(table.values[:, column], _last_digit(table.last_cells(column)))


def _last_digit(cells: list[str]) -> float:
    """The place of the last printed digit, in the finest of the last few cells."""
    places = []
    for cell in cells[-8:]:
        if match := re.fullmatch(r"[^.,]*[.,](\d*)(?:[eEdD]([-+]?\d{1,2}))?", cell):
            places.append(10.0 ** (int(match[2] or 0) - min(len(match[1]), 30)))
    return min(places, default=0.0)


def traces_among(table: Table, kinds: Columns, chosen: str | None, notes: Notes) -> list[int]:
    """The columns that are traces, where time runs down the lines. `chosen` is --columns."""
    values, name = table.values, table.grammar.name
    others = other_columns(table, kinds)
    varying = [n for n in table.grammar.labels if np.ptp(values[:, n])]
    if varying and kinds.time is None:
        raise TdtError(
            f"The labels in column {varying[0] + 1} of {name} change from line to line. If one "
            "trace follows another down the table, give each its own column; if each line is a "
            "trace, pass --time-axis 1."
        )
    if kinds.names.is_delimited and kinds.time is None and kinds.names.time in others:
        _refuse_uneven(table, kinds.names.time, is_named=True)
    if chosen is not None:
        return [n for n in _chosen(chosen, kinds, name) if n not in table.grammar.labels] or others
    if kinds.time is None and len(others) > 1:
        _refuse_uneven(table, others[0], is_named=False)
    if len(values) < _SHORTEST:
        return others
    traces = _without_constants(table, kinds, others, notes)
    _refuse_misplaced_times(table, kinds, traces, notes)
    return traces


def _without_constants(table: Table, kinds: Columns, columns: list[int], notes: Notes) -> list[int]:
    """Leave out the columns that never change, unless that is true of all."""
    first = table.values[0]
    is_constant = np.all(table.values == first, axis=0) & (first != 0)
    constants = [kinds.label(n) for n in columns if is_constant[n]]
    if len(constants) in (0, len(columns)):
        return columns
    notes.add(
        "constant",
        f"Of {table.grammar.name}, column {listed(constants)} never changes, like a coordinate, "
        "so it is kept as it is. To choose the traces, pass --columns.",
    )
    return [n for n in columns if not is_constant[n]]


def samples_among(table: Table, kinds: Columns, chosen: str | None, notes: Notes) -> list[int]:
    """The columns that hold samples, where each line is a trace."""
    name = table.grammar.name
    if chosen is not None:
        return _chosen(chosen, kinds, name)
    others = other_columns(table, kinds)
    first, rest = table.values[:, others[0]], table.values[:, others[1:]]
    if kinds.leading and np.abs(first).min() > np.abs(rest[:, :1]).max(initial=0) and rest.size:
        notes.add(
            "constant",
            f"Column {kinds.label(others[0])} of {name} is taken for each trace's first sample. If "
            f"it is a coordinate, like the one before it, pass --columns {others[0] + 2}-.",
        )
    elif kinds.time is not None and _may_be_first_sample(table.values[:, kinds.time], first):
        notes.add(
            "constant",
            f"Column {kinds.label(kinds.time)} of {name} rises evenly, so it is kept as a "
            "coordinate. If it holds each trace's first sample, pass --columns 1-.",
        )
    return others


def _may_be_first_sample(column: Array, following: Array) -> bool:
    """Whether a column is so short that it may rise by chance, and no larger than the next."""
    return len(column) < _SHORTEST and np.abs(column).max() <= np.abs(following).max()


def _chosen(text: str, kinds: Columns, name: str) -> list[int]:
    """The columns that --columns names. They no longer count as times or row numbers."""
    names = kinds.names.columns
    columns: set[int] = set()
    for word in (word.strip() for word in text.split(",")):
        numbers = _columns_meant_by(word, names)
        if not numbers or numbers.start < 0 or numbers.stop > len(names):
            raise UsageError(
                f"{name} has no column {word!r}. Its columns are "
                f"{listed([kinds.label(n) for n in range(len(names))], 12)}."
            )
        columns.update(numbers)
    if kinds.time is not None and kinds.time in columns and kinds.time == kinds.names.time:
        raise UsageError(f"Column {kinds.label(kinds.time)} of {name} is its time. Leave it out.")
    for column in columns & kinds.leading.keys():
        del kinds.leading[column]
    if kinds.time in columns:
        kinds.time = None
    return sorted(columns)


def _columns_meant_by(word: str, names: list[str]) -> range:
    """The columns of a name, of a number from 1, or of a span such as 4-9 or 4-."""
    if span := re.fullmatch(r"(\d{1,9})(?:(-)(\d{0,9}))?", word):
        first, dash, last = span.groups()
        if not dash:
            last = first
        return range(int(first) - 1, int(last or len(names)))
    if word and word in names:
        return range(names.index(word), names.index(word) + 1)
    return range(0)


def _refuse_misplaced_times(table: Table, kinds: Columns, others: list[int], notes: Notes) -> None:
    """Refuse a column among the traces that rises evenly, or warn if it is the only one."""
    values, name = table.values, table.grammar.name
    with np.errstate(all="ignore"):  # a quick look at a few rows spares most columns the rest
        rises = np.all(np.diff(values[:: len(values) // 4], axis=0) > 0, axis=0)
    column = next((n for n in others if rises[n] and fit_times(values[:, n])), None)
    if column is None:
        return
    problem = f"Column {column + 1} of {name} rises evenly, like times and not samples."
    if len(others) > 1:
        raise TdtError(
            f"{problem} If it is the time, move it to the first column or head it `time`; or "
            "choose the traces with --columns."
        )
    if kinds.time is None:
        notes.add("ramp", f"{problem} Check that the column of values is not missing.")


def _refuse_uneven(table: Table, column: int, is_named: bool) -> None:
    """Refuse a column that is nearly an even time axis, since it is a damaged one."""
    times, name = table.values[:, column], table.grammar.name
    if times.size < 3 or np.isfinite(times).sum() < 3:
        return
    with np.errstate(all="ignore"):
        steps = np.diff(times)
        if np.isfinite(steps).any():
            usual = np.median(steps[np.isfinite(steps)])
        else:
            usual = 0.0
        miss = np.nan_to_num(np.abs(steps / usual - 1), nan=np.inf)
    if _is_staircase(steps) or (is_named and not steps.any()):
        row = int(np.argmin(np.abs(steps))) + 1
        raise TdtError(
            f"Column {column + 1} of {name} looks like times or labels, but repeats: line "
            f"{table.lines[row] + 1:,} has {times[row]:g} again. If the rows are consecutive "
            "samples, save the times with more digits. If the table is long, with a row for each "
            "receiver or run, give each its own column."
        )
    if is_named or np.all(steps > 0) or np.mean(miss < 0.1) > 0.75:
        row = int(miss.argmax()) + 1
        raise TdtError(
            f"The times in {name} do not rise evenly: line {table.lines[row] + 1:,} has "
            f"{times[row]:g} after {times[row - 1]:g}, where the usual step is {usual:g}. Look for "
            "a missing or repeated row, or save the times with more digits. If one trace follows "
            "another down the table, pass --samples, or give each its own column."
        )


def _is_staircase(steps: Array) -> bool:
    """Whether a column never falls, and is level for stretches of about one length."""
    rises = np.flatnonzero(steps)
    if not (np.all(steps >= 0) and 0 < rises.size < steps.size and steps.size >= _SHORTEST):
        return False
    levels = np.diff(rises, prepend=-1, append=steps.size)
    inner = levels[1:-1] if rises.size > 1 else levels
    return bool(levels.max() <= inner.min() + 2 + inner.min() // 8)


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
                f"of {rows:,} samples. Check --samples, or the file that --solver names."
            )
        return replace(whole, values=whole.values[:rows], lines=whole.lines[:rows])

    def _others(self) -> list[int]:
        return other_columns(self.table, self.columns)

    def _in_columns(self, numbers: list[int]) -> Array:
        """The cells in these columns, without a copy if the columns are neighbours."""
        are_together = numbers[-1] - numbers[0] < len(numbers)
        return self.table.values[:, slice(numbers[0], numbers[-1] + 1) if are_together else numbers]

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
        is_down = bool(hints.columns or hints.samples or cells.shape[1] < 3 or is_named)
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
                "For text, --time-axis is 0 (down the lines) or 1 (along them), and --samples "
                "needs the first."
            )

    def _is_one_wrapped_trace(self, cells: Array) -> bool:
        """Whether each line goes on from the one before, which is then warned of."""
        if len(cells) == 1:
            raise TdtError(
                f"{self.name} has one row of {cells.size:,} numbers, but time runs down the "
                "lines. Put one sample on each line, or pass --time-axis 1."
            )
        if self.columns.leading or self.hints.is_observed or not _is_wrapped(cells):
            return False
        self.notes.add(
            "axis taken",
            f"Each line of {self.name} goes on from the one before, so it is taken to be "
            f"one trace of {cells.size:,} samples. If each column is a trace, pass "
            "--time-axis 0.",
        )
        return True

    def _columns_of_times(self) -> list[Vector]:
        kinds = self.columns
        if kinds.time is None:
            return []
        if kinds.time == kinds.names.time:
            rank = Rank.COORDINATE
        else:
            rank = None
        label, ramp = f"column {kinds.time + 1}", kinds.leading[kinds.time]
        return [Vector(label, rank, ramp, kinds.unit, (0,), is_a_first_column=True)]

    def _times(self, samples: int) -> Axis:
        """The time axis: from a column, from the heading, or else unknown."""
        kinds, labels = self.columns, self.table.labels
        if self.direction is not Direction.DOWN:
            if labels is not None and labels.size >= samples:
                times = fit_times(labels[-samples:])
            else:
                times = None
            if times is None or times.is_numbering:
                return Axis(samples)
            return in_seconds(times, None)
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
