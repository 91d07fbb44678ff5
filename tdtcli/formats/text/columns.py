"""Which columns of a table are traces, and which are times, row numbers or constants."""

import re
from dataclasses import dataclass, field

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence import names as time_names
from tdtcli.evidence.ramps import fit_times
from tdtcli.formats.text.heading import Names, names_in
from tdtcli.formats.text.table import Table
from tdtcli.traces import Array, Axis
from tdtcli.units import listed

_SHORTEST = 8  # rows; fewer can rise evenly or stay the same by chance


@dataclass
class Columns:
    names: Names
    leading: dict[int, Axis] = field(default_factory=dict)  # those that rise evenly
    time: int | None = None  # the one of those that holds times, and not row numbers

    @property
    def unit(self) -> time_names.Unit | None:
        name = "" if self.time is None else self.names.columns[self.time]
        return self.names.unit or time_names.unit_in(name)

    def label(self, column: int) -> str:
        name = self.names.columns[column]
        return f"{column + 1} ({name})" if name else f"{column + 1}"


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
    is_constant = np.all(values == values[0], axis=0) & (values[0] != 0)
    constants = [n for n in others if is_constant[n]]
    if 0 < len(constants) < len(others):
        notes.add(
            "constant",
            f"Of {name}, column {listed([kinds.label(n) for n in constants])} never changes, "
            "like a coordinate, so it is kept as it is. To choose the traces, pass --columns.",
        )
        others = [n for n in others if not is_constant[n]]
    _refuse_misplaced_times(table, kinds, others, notes)
    return others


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
    return others


def _chosen(text: str, kinds: Columns, name: str) -> list[int]:
    names = kinds.names.columns
    columns: set[int] = set()
    for word in (word.strip() for word in text.split(",")):
        span = re.fullmatch(r"(\d{1,9})(?:(-)(\d{0,9}))?", word)
        if span:
            numbers = range(int(span[1]) - 1, int(span[3] or (len(names) if span[2] else span[1])))
        else:
            numbers = (
                range(names.index(word), names.index(word) + 1)
                if word and word in names
                else range(0)
            )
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
        kinds.time = None if kinds.time == column else kinds.time
    return sorted(columns)


def _refuse_misplaced_times(table: Table, kinds: Columns, others: list[int], notes: Notes) -> None:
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
        usual = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0.0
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
