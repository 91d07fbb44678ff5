"""Telling a table's heading from its rows, and reading the columns' names in it."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tdtcli.evidence import names as time_names
from tdtcli.formats.text.cells import (
    FILLER,
    to_number,
)
from tdtcli.traces import Array

_NUMERALS = re.compile(r"[-+−\d.,;|\"'\seEdD]+")
_FRACTION = re.compile(r"[^\svV]?[-+]?\d*[.,]\d\S*")
_MISSING = re.compile(r"n/?a|null|none|missing|[-–—?*]{1,2}|\*+", re.IGNORECASE)
_LINES = 50  # at the heading's end, among which the names are sought


def starts_the_table(body: str) -> bool:
    """Whether a line is a row. A damaged row taken for a title would shift every sample."""
    body = unicodedata.normalize("NFKC", body).replace('"', "").strip(FILLER)
    if _NUMERALS.fullmatch(body) and any(map(str.isdigit, body)):
        return True
    if len(body) > 1000:  # enough to judge by, and the patterns below slow down on more
        body = body[:900] + body[-100:]
    cells = re.split(r"\s*[;,|\t]\s*", body)
    words = re.split(r"[\s;,|]+", body)
    if len(cells) > 1 and time_names.is_time(cells[-1]):
        return False
    if all(map(_is_number_or_missing, words)):
        return any(map(str.isalnum, body))  # a row of dashes is no row of samples
    return _is_damaged_row(cells, words)


def _is_number_or_missing(word: str) -> bool:
    return to_number(word) is not None or bool(_MISSING.fullmatch(word))


def _is_damaged_row(cells: list[str], words: list[str]) -> bool:
    """Whether a line that is not all numbers has a fraction where a row would have one."""
    starts_with_a_name = re.match(r"t\b|time|.*[=:]", cells[0], re.IGNORECASE)
    if len(cells) > 1 and not starts_with_a_name:
        return bool(_FRACTION.fullmatch(cells[-1]) or _FRACTION.fullmatch(cells[0]))
    is_a_sentence = len(words) >= 3 and to_number(words[1]) is None
    return bool(_FRACTION.fullmatch(words[0])) and not is_a_sentence


def label_columns(rows: list[list[str]]) -> tuple[int, ...]:
    """The columns that have a name, such as a station's, in all of these rows of a table."""
    if len(rows) < 4 or len({len(row) for row in rows}) > 1:
        return ()
    columns = list(zip(*rows, strict=True))
    labels = tuple(n for n, cells in enumerate(columns) if all(map(_is_label, cells)))
    rest = [cell for n, cells in enumerate(columns) if n not in labels for cell in cells]
    if rest and None not in map(to_number, rest):
        return labels
    return ()


def _is_label(cell: str) -> bool:
    is_word = re.fullmatch(r"[\w.-]*[^\W\d][\w.-]*", cell) and not _MISSING.fullmatch(cell)
    return bool(is_word) and to_number(cell) is None and not re.match(r"[-.]?\d*\.\d", cell)


def announces_length(rows: list[list[str]], total: int) -> bool:
    """Whether the first row is `N` or SW4's `t0 dt N`, above one column of N values."""
    if len(rows) < 4 or len(rows[0]) not in (1, 3) or len(rows[1]) != 1:
        return False
    is_ramp = rows[1][0].isdigit() and len(rows[0]) == 1
    return rows[0][-1] == str(total - 1) and not is_ramp


def labels_columns(rows: list[list[str]]) -> bool:
    """Whether the first row numbers the columns, or gives their positions, as pandas writes it."""
    if len(rows) < 3 or len(rows[1]) != len(rows[2]) or len(rows[1]) - len(rows[0]) not in (0, 1):
        return False
    heading, first, second = ([to_number(cell) for cell in row] for row in rows[:3])
    if None in (*first, *second):
        return False
    # The corner cell stands above a column of times or row numbers. It is missing, or is a word.
    if len(heading) < len(first):
        return _labels_columns_after_index(rows[0], first, has_corner_cell=False)
    if heading[0] is None:
        return _labels_columns_after_index(rows[0][1:], first, has_corner_cell=True)
    if len(heading) < 2 or not _is_monotonic(heading):
        return False
    is_count = _counts_from_zero(rows[0])
    return _differs_from_samples(np.array(heading), np.array(first), np.array(second), is_count)


def _labels_columns_after_index(
    cells: list[str], first_row: list[Any], has_corner_cell: bool
) -> bool:
    labels: list[Any] = list(map(to_number, cells))
    if not labels or not _is_monotonic(labels):
        return False
    if _counts_from_zero(cells) or len(labels) > 2:
        return True
    with np.errstate(all="ignore"):
        is_far_larger = labels[0] > 10 * np.abs(first_row).max()
    return bool(is_far_larger) and not has_corner_cell


def _counts_from_zero(cells: list[str]) -> bool:
    return cells == list(map(str, range(len(cells))))


def _is_monotonic(labels: list[Any]) -> bool:
    if None in labels:
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(labels)
        return bool(np.all(steps > 0) or (steps.size > 1 and np.all(steps < 0)))


def _differs_from_samples(labels: Array, first: Array, second: Array, is_count: bool) -> bool:
    """Whether a row of rising or falling numbers is unlike the two rows that follow it."""
    with np.errstate(all="ignore"):
        time_step = second[0] - first[0]
        if time_step and np.isclose(first[0] - labels[0], time_step, 0.1, 0):
            return False  # its first number carries the column of times on
        steps = np.diff(labels)
        is_even = steps.size > 2 and np.allclose(steps, steps[0], 0.01, 0)
        is_smooth_field = np.all(np.diff(first) * steps[0] > 0)
        is_apart = np.abs(labels - first).max() > 100 * np.abs(first - second).max()
    return bool(is_count or (is_even and not is_smooth_field) or (is_apart and steps.size > 1))


@dataclass(frozen=True)
class Names:
    """What a heading calls the columns."""

    columns: list[str]
    unit: time_names.Unit | None = None  # of the column that is named as time
    is_delimited: bool = False  # by more than blanks, so they cannot be the words of a title
    time: int | None = None  # the column that is named as time


def names_in(heading: list[str], count: int, rises: Callable[[int], bool]) -> Names:
    """Read the columns' names from the last heading that names a time, or else from the last."""
    lines = [line for line in heading[-_LINES:] if line.strip(FILLER)]
    headings = _headings_in(lines, count)
    for n, names in reversed(list(enumerate(headings))):
        if (column := _time_column(names.columns, rises)) is not None:
            unit = time_names.unit_in(names.columns[column])
            if unit is None and n + 1 < len(headings):
                unit = _unit_in_cell(headings[n + 1].columns[column])
            return Names(names.columns, unit or _unit_in_words(lines), names.is_delimited, column)
    if not headings:
        return Names([""] * count, _unit_in_words(lines), False)
    return Names(headings[-1].columns, _unit_in_words(lines), headings[-1].is_delimited)


def _headings_in(lines: list[str], count: int) -> list[Names]:
    """The lines that have a name for each column, or the list "Column 1: …" that stands for one."""
    numbered = re.findall(r"Column (\d+): *(.*\S)", "".join(lines))
    if [int(number) for number, _ in numbered] == list(range(1, count + 1)):
        return [Names([name for _, name in numbered], is_delimited=True)]
    return [names for line in lines if (names := _split(line, count))]


def _time_column(names: list[str], rises: Callable[[int], bool]) -> int | None:
    """The column of times. `T` may be a transverse component, so it must rise to be that."""
    named = [k for k, name in enumerate(names) if time_names.is_time(name)]
    plain = [k for k in named if time_names.is_plainly_time(names[k])]
    in_full = [k for k in named if time_names.words_of(names[k]) in (["time"], ["times"])]
    return next(iter([*filter(rises, [*plain, *named]), *in_full]), None)


def _unit_in_cell(cell: str) -> time_names.Unit | None:
    has_letters = re.search(r"[^\W\d]", cell)
    if not has_letters:
        return None
    return time_names.unit_of(cell)


def _split(line: str, count: int) -> Names | None:
    """A line of the heading as one name for each column, if it can be split so."""
    line = re.sub(r"^[\s\ufeff]*(?:[#!%]+|//)|^\s*(?i:variables)\s*=", "", line).strip("\r\n")
    for pattern in (r"[,;|\t]", r"\s{2,}", r"\s+(?![(\[]|in\s|(?<=\sin\s))"):
        is_delimited = pattern.startswith("[")
        cells = re.split(pattern, line if is_delimited else line.strip())
        if len(cells) == count > 1 and "=" not in line:
            return Names([cell.strip(" \"'") for cell in cells], is_delimited=is_delimited)
    return None


def _unit_in_words(lines: list[str]) -> time_names.Unit | None:
    """Find the unit of time in a remark such as `time in ms, amplitude in Pa`."""
    named = r"\b(?:t|time|zeit|temps)(?: units?)?\s*(?:[(\[/_:]|in )\s*([^\W\d_]+)\b"
    units = map(time_names.unit_of, re.findall(named, "".join(lines), re.IGNORECASE))
    return next((unit for unit in units if unit.seconds), None)
