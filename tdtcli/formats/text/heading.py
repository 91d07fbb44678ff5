"""Where a table's heading ends, and what it calls the columns."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tdtcli.evidence import names as time_names
from tdtcli.formats.text.cells import FILLER, to_number

_NUMERALS = re.compile(r"[-+−\d.,;|\"'\seEdD]+")
_FRACTION = re.compile(r"[^\svV]?[-+]?\d*[.,]\d\S*")
_MISSING = re.compile(r"n/?a|null|none|missing|[-–—?*]{1,2}|\*+", re.IGNORECASE)
_LINES = 50  # at the heading's end, among which the names are sought


def starts_the_table(body: str) -> bool:
    """Whether a line is a row. A damaged row taken for a title would shift every sample."""
    body = unicodedata.normalize("NFKC", body).replace('"', "").strip(FILLER)
    if _NUMERALS.fullmatch(body) and any(character.isdigit() for character in body):
        return True
    if len(body) > 1000:  # enough to judge by, and the patterns below slow down on more
        body = body[:900] + body[-100:]
    cells = re.split(r"\s*[;,|\t]\s*", body)
    words = re.split(r"[\s;,|]+", body)
    if len(cells) > 1 and time_names.is_time(cells[-1]):
        return False
    if all(to_number(word) is not None or _MISSING.fullmatch(word) for word in words):
        return any(character.isalnum() for character in body)  # or it is a rule under a title
    if len(cells) > 1 and not re.match(r"t\b|time|.*[=:]", cells[0], re.IGNORECASE):
        return bool(_FRACTION.fullmatch(cells[-1]) or _FRACTION.fullmatch(cells[0]))
    return bool(_FRACTION.fullmatch(words[0])) and (
        len(words) < 3 or to_number(words[1]) is not None
    )


def label_columns(rows: list[list[str]]) -> tuple[int, ...]:
    """The columns that have a name, such as a station's, in all of these rows of a table."""
    if len(rows) < 4 or len({len(row) for row in rows}) > 1:
        return ()
    columns = list(zip(*rows, strict=True))
    labels = tuple(n for n, cells in enumerate(columns) if all(map(_is_label, cells)))
    rest = [cell for n, cells in enumerate(columns) if n not in labels for cell in cells]
    return labels if rest and None not in map(to_number, rest) else ()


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
    has_corner = len(rows[0]) < len(rows[1]) or to_number(rows[0][0]) is None
    numbers = [[to_number(cell) for cell in row] for row in rows[:3]]
    labels = numbers[0][len(rows[0]) - len(rows[1]) + has_corner :]
    if None in (*labels, *numbers[1], *numbers[2]) or len(labels) < 2 - has_corner:
        return False
    first, second, third = np.array(labels), np.array(numbers[1]), np.array(numbers[2])
    with np.errstate(all="ignore"):
        steps = np.diff(first)
        if not (np.all(steps > 0) or (steps.size > 1 and np.all(steps < 0))):
            return False
        is_count = rows[0][-len(labels) :] == [str(n) for n in range(len(labels))]
        is_even = steps.size > 2 and np.allclose(steps, steps[0], 0.01, 0)
        is_even = is_even and not np.all(np.diff(second) * steps[0] > 0)  # as a smooth field can be
        if has_corner:
            is_named = len(rows[0]) == len(rows[1])
            return bool(
                is_count
                or steps.size > 1
                or (not is_named and first[0] > 10 * np.abs(second).max())
            )
        if third[0] != second[0] and np.isclose(second[0] - first[0], third[0] - second[0], 0.1, 0):
            return False  # its first number carries the column of times on
        is_apart = np.abs(first - second).max() > 100 * np.abs(second - third).max()
        return bool(is_count or is_even or (is_apart and steps.size > 1))


@dataclass(frozen=True)
class Names:
    columns: list[str]
    unit: time_names.Unit | None = None  # of the column that is named as time
    is_delimited: bool = False  # by more than blanks, so they cannot be the words of a title
    time: int | None = None  # the column that is named as time


def names_in(heading: list[str], count: int, rises: Callable[[int], bool]) -> Names:
    """Read the columns' names. `T` may be a transverse component, so must rise to be time."""
    lines = [line for line in heading[-_LINES:] if line.strip(FILLER)]
    listed = re.findall(r"Column (\d+): *(.*\S)", "".join(lines))
    headings = [names for line in lines if (names := _split(line, count))]
    if [int(number) for number, _ in listed] == list(range(1, count + 1)):
        headings = [Names([name for _, name in listed], is_delimited=True)]
    for n, names in reversed(list(enumerate(headings))):
        named = [k for k, name in enumerate(names.columns) if time_names.is_time(name)]
        in_full = [
            k for k in named if time_names.words_of(names.columns[k]) in (["time"], ["times"])
        ]
        plain = [k for k in named if time_names.is_plainly_time(names.columns[k])]
        if times := [*filter(rises, [*plain, *named]), *in_full]:
            column = times[0]
            unit = time_names.unit_in(names.columns[column])
            below = [other.columns[column] for other in headings[n + 1 :]][:1]
            if unit is None and below and re.search(r"[^\W\d]", below[0]):
                unit = time_names.unit_of(below[0])
            return Names(names.columns, unit or _unit_in_words(lines), names.is_delimited, column)
    columns = headings[-1].columns if headings else [""] * count
    return Names(columns, _unit_in_words(lines), bool(headings) and headings[-1].is_delimited)


def _split(line: str, count: int) -> Names | None:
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
