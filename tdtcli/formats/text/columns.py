"""Telling a table's traces from its columns of times, row numbers and constants."""

import re
from dataclasses import dataclass, field

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence import names as time_names
from tdtcli.evidence.metadata import fit_times
from tdtcli.formats.text.heading import Names, names_in
from tdtcli.formats.text.table import Table
from tdtcli.options.spelling import option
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
        if self.names.unit or self.time is None:
            return self.names.unit
        return time_names.unit_in(self.names.columns[self.time])

    def label(self, column: int) -> str:
        name = self.names.columns[column]
        if name:
            return f"{column + 1} ({name})"
        return f"{column + 1}"


def find_leading(table: Table) -> Columns:
    """Find the column of times, which is named or else in front, and any row numbers."""
    count = table.values.shape[1]
    layout = Columns(
        names_in(
            table.heading, count, lambda n: len(table.values) < 2 or _rises(table.values[:, n])
        )
    )
    for column in other_columns(table, layout)[:-1][:2]:
        if (axis := _ramp(table, column)) is None:
            break
        layout.leading[column] = axis
        is_whole = all(cell.lstrip("-").isdigit() for cell in table.first_cells(column))
        if not (is_whole and _numbers_rows(table, layout, column)):
            layout.time = column
            break
    named = layout.names.time
    if named is not None and named != layout.time and (axis := _ramp(table, named)):
        layout.leading[named], layout.time = axis, named
    return layout


def other_columns(table: Table, layout: Columns) -> list[int]:
    """The columns that hold neither times, nor row numbers, nor labels."""
    kept = {*layout.leading, *table.grammar.labels}
    return [n for n in range(table.values.shape[1]) if n not in kept]


def _rises(values: Array) -> bool:
    return bool(np.mean(values[1:] >= values[:-1]) > 0.9 and values[-1] > values[0])


def _numbers_rows(table: Table, layout: Columns, column: int) -> bool:
    """Whether a column of whole numbers that rise evenly counts the rows, and is not time."""
    name, axis = layout.names.columns[column], layout.leading[column]
    if axis.is_numbering and layout.names.unit is None:
        return True
    if time_names.is_time(name):
        return False
    precedes_times = table.values.shape[1] > column + 2 and _ramp(table, column + 1) is not None
    has_heading = layout.names.is_delimited or table.labels is not None
    return precedes_times or _is_name_of_an_index(name, has_heading)


def _is_name_of_an_index(name: str, has_heading: bool) -> bool:
    if not name:  # pandas leaves that cell of its heading empty
        return has_heading
    return time_names.counts_samples(name) or name.lower() == "index"


def _ramp(table: Table, column: int) -> Axis | None:
    return fit_times(table.values[:, column], _last_digit(table.last_cells(column)))


def _last_digit(cells: list[str]) -> float:
    """The place of the last printed digit, in the finest of the last few cells."""
    places = []
    for cell in cells[-8:]:
        if match := re.fullmatch(r"[^.,]*[.,](\d*)(?:[eEdD]([-+]?\d{1,2}))?", cell):
            places.append(10.0 ** (int(match[2] or 0) - min(len(match[1]), 30)))
    return min(places, default=0.0)


def traces_among(table: Table, layout: Columns, chosen: str | None, notes: Notes) -> list[int]:
    """The columns that are traces, where time runs down the lines. `chosen` is --columns."""
    others = other_columns(table, layout)
    if layout.time is None:
        _refuse_changing_labels(table)
        if layout.names.is_delimited and layout.names.time in others:
            _refuse_uneven(table, layout.names.time, is_named=True)
    if chosen is not None:
        columns = _chosen(chosen, layout, table.grammar.name)
        return [n for n in columns if n not in table.grammar.labels] or others
    return _traces_by_their_values(table, layout, others, notes)


def _traces_by_their_values(
    table: Table, layout: Columns, others: list[int], notes: Notes
) -> list[int]:
    if layout.time is None and len(others) > 1:
        _refuse_uneven(table, others[0], is_named=False)
    if len(table.values) < _SHORTEST:
        return others
    traces = _without_constants(table, layout, others, notes)
    _refuse_misplaced_times(table, layout, traces, notes)
    return traces


def _refuse_changing_labels(table: Table) -> None:
    for column in table.grammar.labels:
        if np.ptp(table.values[:, column]):
            raise TdtError(
                f"The labels in column {column + 1} of {table.grammar.name} change from line to "
                f"line. If each line is a trace, pass {option('time_axis', 1)}. Otherwise give "
                "each trace its own column."
            )


def _without_constants(
    table: Table, layout: Columns, columns: list[int], notes: Notes
) -> list[int]:
    """Leave out the columns that never change, unless that is true of all."""
    first = table.values[0]
    is_constant = np.all(table.values == first, axis=0) & (first != 0)
    constants = [layout.label(n) for n in columns if is_constant[n]]
    if len(constants) in (0, len(columns)):
        return columns
    notes.add(
        "constant",
        f"Of {table.grammar.name}, column {listed(constants)} never changes, like a coordinate, "
        "so it is kept as it is. To choose the traces, pass --columns.",
    )
    return [n for n in columns if not is_constant[n]]


def samples_among(table: Table, layout: Columns, chosen: str | None, notes: Notes) -> list[int]:
    """The columns that hold samples, where each line is a trace."""
    name = table.grammar.name
    if chosen is not None:
        return _chosen(chosen, layout, name)
    others = other_columns(table, layout)
    first, rest = table.values[:, others[0]], table.values[:, others[1:]]
    if layout.leading and np.abs(first).min() > np.abs(rest[:, :1]).max(initial=0) and rest.size:
        notes.add(
            "constant",
            f"Column {layout.label(others[0])} of {name} is taken for each trace's first sample. "
            f"If it is a coordinate, like the one before it, pass --columns {others[0] + 2}-.",
        )
    elif layout.time is not None and _may_be_first_sample(table.values[:, layout.time], first):
        notes.add(
            "constant",
            f"Column {layout.label(layout.time)} of {name} rises evenly, so it is kept as a "
            "coordinate. If it holds each trace's first sample, pass --columns 1-.",
        )
    return others


def _may_be_first_sample(column: Array, following: Array) -> bool:
    """Whether a column is so short that it may rise by chance, and no larger than the next."""
    return len(column) < _SHORTEST and np.abs(column).max() <= np.abs(following).max()


def _chosen(text: str, layout: Columns, name: str) -> list[int]:
    """The columns that --columns names. They no longer count as times or row numbers."""
    names = layout.names.columns
    columns: set[int] = set()
    for word in (word.strip() for word in text.split(",")):
        numbers = _columns_meant_by(word, names)
        if not numbers or numbers.start < 0 or numbers.stop > len(names):
            raise UsageError(
                f"{name} has no column {word!r}. Its columns are "
                f"{listed([layout.label(n) for n in range(len(names))], 12)}."
            )
        columns.update(numbers)
    if layout.time is not None and layout.time in columns and layout.time == layout.names.time:
        raise UsageError(f"Column {layout.label(layout.time)} of {name} is its time. Leave it out.")
    for column in columns & layout.leading.keys():
        del layout.leading[column]
    if layout.time in columns:
        layout.time = None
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


def _refuse_misplaced_times(table: Table, layout: Columns, others: list[int], notes: Notes) -> None:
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
            f"{problem} If it is the time, head it `time`. Otherwise choose the traces with "
            "--columns."
        )
    if layout.time is None:
        notes.add("ramp", f"{problem} Check that the column of values is not missing.")


def _refuse_uneven(table: Table, column: int, is_named: bool) -> None:
    """Refuse a column that is nearly an even time axis, since it is a damaged one."""
    times, name = table.values[:, column], table.grammar.name
    if times.size < 3 or np.isfinite(times).sum() < 3:
        return
    with np.errstate(all="ignore"):
        steps = np.diff(times)
        finite = steps[np.isfinite(steps)]
        usual = np.median(finite) if finite.size else 0.0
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
            f"{times[row]:g} after {times[row - 1]:g}, where the usual step is {usual:g}. "
            f"{_remedy_for_uneven(times)}"
        )


def _remedy_for_uneven(times: Array) -> str:
    restarts = np.flatnonzero(times[2:] == times[0])
    if restarts.size:
        return (
            "If one trace follows another down the table, pass "
            f"{option('samples', int(restarts[0]) + 2)}."
        )
    return "Look for a missing or repeated row, or save the times with more digits."


def _is_staircase(steps: Array) -> bool:
    """Whether a column never falls, and is level for stretches of about one length."""
    rises = np.flatnonzero(steps)
    if not (np.all(steps >= 0) and 0 < rises.size < steps.size and steps.size >= _SHORTEST):
        return False
    levels = np.diff(rises, prepend=-1, append=steps.size)
    inner = levels[1:-1] if rises.size > 1 else levels
    return bool(levels.max() <= inner.min() + 2 + inner.min() // 8)
