"""Finding the table of numbers in text, and its heading. The text is kept, to be written back."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import dropwhile, islice
from typing import Any

import numpy as np

from tdtcli.errors import Notes, TdtError
from tdtcli.evidence import names as time_names
from tdtcli.formats.text.cells import (
    FILLER,
    Grammar,
    blocks,
    body_of,
    refuse_clock_times,
    split_lines,
    text_of,
    to_number,
    utf8,
)
from tdtcli.traces import Array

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
        return any(
            character.isalnum() for character in body
        )  # a row of dashes is no row of samples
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
    # The corner cell stands above a column of times or row numbers. It is a word, or is missing.
    lacks_corner_cell = len(heading) < len(first)
    has_named_corner = not lacks_corner_cell and heading[0] is None
    has_index = lacks_corner_cell or has_named_corner
    labels = heading[1:] if has_named_corner else heading
    least = 1 if has_index else 2
    if None in (*labels, *first, *second) or len(labels) < least or not _is_monotonic(labels):
        return False
    if rows[0][-len(labels) :] == [str(n) for n in range(len(labels))] and has_index:
        return True
    if not has_index:
        is_count = rows[0] == [str(n) for n in range(len(labels))]
        return _differs_from_samples(np.array(labels), np.array(first), np.array(second), is_count)
    with np.errstate(all="ignore"):
        is_far_larger = labels[0] > 10 * np.abs(np.array(first)).max()
    return len(labels) > 2 or bool(lacks_corner_cell and is_far_larger)


def _is_monotonic(labels: list[Any]) -> bool:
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


MAX_NUMBERS = 2**25
_THOUSANDS = r"(?<![\d.,])\d{1,3}(?:\.\d{3},|,\d{3}\.)\d+(?!\S)"  # as in 1.000,5 or 1,000.5
_SAMPLED = 40  # rows at the start, which show how the rest are written
_SAMPLE_BYTES = 2048


@dataclass
class Table:
    """The numbers in a text file, with all that is needed to write new ones in their place."""

    content: bytearray
    grammar: Grammar
    heading: list[str]
    labels: Array | None  # the numbers in the heading's last line, if it is one of numbers
    first_rows: list[list[str]]  # as separator, number, separator, and so on
    values: Array  # (row, column)
    lines: Array  # the line that each row is on
    block_rows: list[int]

    def blocks(self) -> Iterator[tuple[bytes, slice]]:
        """The text after the heading in pieces, each with its rows."""
        start, done = len(utf8("".join(self.heading))), 0
        pieces = blocks(self.content, start, self.grammar.name)
        for block, count in zip(pieces, self.block_rows, strict=True):
            yield block, slice(done, done + count)
            done += count

    def first_cells(self, column: int) -> list[str]:
        return [pieces[2 * column + 1] for pieces in self.first_rows]

    def last_cells(self, column: int) -> list[str]:
        lines = split_lines(text_of(self.content[-_SAMPLE_BYTES - 30 * self.grammar.columns :]))
        rows = (self.grammar.pieces(line)[1::2] for line in lines[1:][-8:])
        return [row[column] for row in rows if len(row) == self.grammar.columns]


def parse_table(content: bytearray, name: str, notes: Notes) -> Table:
    """Find the heading and the table in some text, and read the numbers."""
    words, width = _labels_in_last_lines(content, name)
    before, rows = _first_lines(content, name, notes, words, width)
    has_commas = _has_decimal_commas(_sample_with_commas(content, rows, name), name)
    grammar = Grammar(name, has_commas, labels=words)
    split_rows = [grammar.pieces(body) for _, _, body in rows]
    cells = [pieces[1::2] for pieces in split_rows]
    labels = None
    if _is_length(content, cells, name) or _is_label_of_a_series(cells, name, notes):
        rows = rows[1:]
    elif labels_columns(cells):
        labels = np.array([n for cell in cells[0] if (n := to_number(cell)) is not None])
        rows = rows[1:]
        if not cells[0][-1].isdigit():
            notes.add(
                "labels",
                f"Line {len(before) + 1:,} of {name} is taken to be a heading of positions or "
                "times, and not samples. If it is one of samples, put a row of zeros above it.",
            )
    above = [line for _, line, _ in islice(_numbered_lines(content, name), rows[0][0])]
    first_rows = split_rows[len(split_rows) - len(rows) :]
    first_rows[0][-1] += rows[0][1][len(rows[0][2]) :]
    grammar = replace(grammar, columns=len(first_rows[0]) // 2, first_line=len(above))
    values, lines, counts = _rows(content, len(utf8("".join(above))), grammar)
    if grammar.columns == 1:
        _check_gaps(content, lines, name, notes)
    return Table(content, grammar, above, labels, first_rows, values, lines, counts)


Line = tuple[int, str, str]  # its number from 0, its text, and that text up to any comment


def _numbered_lines(content: bytearray, name: str) -> Iterator[Line]:
    pieces = blocks(content, 0, name, _SAMPLE_BYTES)
    for number, line in enumerate(line for b in pieces for line in split_lines(text_of(b))):
        yield number, line, body_of(line, number, name)


def _labels_in_last_lines(content: bytearray, name: str) -> tuple[tuple[int, ...], int]:
    """The columns of words, and the number of all columns."""
    start = len(content)
    for _ in range(9):
        start = max(content.rfind(b"\n", max(start - 2**20, 0), start), 0)
    lines = split_lines(text_of(content[start:][-(2**22) :]))[1:]
    rows = [_cells(line, name) for line in lines if line.strip(FILLER) and "#" not in line]
    return label_columns(rows), len(rows[0]) if rows else 0


def _cells(line: str, name: str) -> list[str]:
    return Grammar(name, ";" in line).pieces(line)[1::2]


def _first_lines(
    content: bytearray, name: str, notes: Notes, words: tuple[int, ...], width: int
) -> tuple[list[Line], list[Line]]:
    """The lines before the table, and the table's first few."""
    lines, before = _numbered_lines(content, name), []
    for line in lines:
        cells = _cells(line[2], name) if words else []
        if len(cells) == width and words and label_columns([cells] * 4) == words:
            break
        if line[2] and not words and starts_the_table(line[2]):
            break
        before.append(line)
    else:
        refuse_clock_times(before[-1][2] if before else "", name)
        raise TdtError(
            f"{name} is text with no rows of numbers. Give one sample a line, or a time and "
            "values; if the file is in another format, pass --format."
        )
    number, text, title = next((other for other in reversed(before) if other[2]), (0, "", ""))
    if re.fullmatch(r"[^=:]*\d[.,]\d{3}[-+\deEdD]*\s*", title) and not re.match(
        r"(?i)t\b|time", title
    ):
        notes.add(
            "title",
            f"Line {number + 1:,} of {name}, {text.strip()[:60]!r}, is taken to be a title. "
            "If it is the first sample, correct it.",
        )
    most = max(4, min(_SAMPLED, 100_000 // len(line[1])))
    return before, [line, *islice((other for other in lines if other[2]), most)]


def _sample_with_commas(content: bytearray, rows: list[Line], name: str) -> list[str]:
    """Rows from which to tell what a comma means. Quiet first rows may not show it."""
    if b"," not in content:
        return []
    lines = islice(_numbered_lines(content, name), rows[0][0], None)
    return list(
        islice((body for _, _, body in lines if body), 2_000_000 // len(rows[0][1]) // 10 + 4)
    )


def _has_decimal_commas(bodies: list[str], name: str) -> bool:
    """Whether the commas in these rows are decimal marks, and not separators."""
    text = re.sub(r"\b[^\W\d][\w.-]*", "", "\n".join(bodies))  # without labels
    if "," not in text:
        return False
    if "." in text:
        has_groups = re.search(r"\d[ \t]+[-+\d]", text) and re.search(_THOUSANDS, text)
        if has_groups or re.search(r'[;|]|"[^",\n]*\d,\d[^",\n]*"', text):
            raise TdtError(
                f"{name} has both points and commas in its numbers. Save it with one decimal "
                "mark and no thousands separators."
            )
        return False
    if re.search(r'[;|]|\d,\d+"', text):
        return True
    if re.search(r",[^\d]|,$|,\S*,|[eEdD][-+]?\d+,", text):
        return False
    if re.search(r"\d[ \t]+[-+\d]|,0\d|,\d+[eEdD]|-0,", text):
        return True
    # Pairs of whole numbers: a time and a value if the first keeps rising, as times do.
    firsts = [to_number(body.split(",")[0].strip(FILLER)) or 0.0 for body in bodies]
    return not (all("," in body for body in bodies) and bool(np.all(np.diff(firsts) > 0)))


def _is_length(content: bytearray, cells: list[list[str]], name: str) -> bool:
    """Whether the first row only gives the number of rows that follow."""
    if (
        len(cells) < 4
        or len(cells[1]) != 1
        or not cells[0][-1].isdigit()
        or int(cells[0][-1][:20]) < 3
    ):
        return False
    bodies = (body for _, _, body in _numbered_lines(content, name) if body)
    total = sum(1 for _ in dropwhile(lambda body: not starts_the_table(body), bodies))
    return announces_length(cells, total)


def _is_label_of_a_series(cells: list[list[str]], name: str, notes: Notes) -> bool:
    """Whether the first cell is the 0 with which pandas heads a column that has no name."""
    rest = [cell.replace(",", ".") for row in cells[1:] for cell in row]
    if cells[0] != ["0"] or not rest or len(rest) != len(cells) - 1:
        return False
    # Neither a fixed format, such as tdt's own, nor Python would write a sample as a bare 0.
    is_fixed = all(re.fullmatch(r"-?\d\.\d{16}e[-+]\d+", cell) for cell in rest)
    if not is_fixed and any(repr(to_number(cell)) != cell for cell in rest):
        return False
    is_sure = is_fixed or any(cell.endswith(".0") for cell in rest)
    if is_sure or max(map(len, rest)) > 12:
        notes.add(
            "labels",
            f"{name} starts with a bare 0, which is taken to be "
            + (
                "pandas' heading. If it is a sample, write it as 0.0."
                if is_sure
                else "a sample. If it is pandas' heading, save with header=False."
            ),
        )
    return is_sure


def _rows(content: bytearray, start: int, grammar: Grammar) -> tuple[Array, Array, list[int]]:
    """Parse the table from byte `start` on: its values, each row's line, and each block's rows."""
    values, lines, line, total = [], [], grammar.first_line, 0
    for block in blocks(content, start, grammar.name):
        numbers, places = grammar.parse(block, line)
        values.append(numbers)
        lines.append(places.astype(np.int32))
        line += block.count(b"\n") + (b"\r" in block and block.count(b"\r") - block.count(b"\r\n"))
        if (total := total + numbers.size) > MAX_NUMBERS:
            raise TdtError(
                f"{grammar.name} has more than {MAX_NUMBERS:,} numbers, the limit for text. Use "
                "SU, SEG-Y or HDF5 for that much data."
            )
    return np.concatenate(values), np.concatenate(lines), [len(part) for part in values]


def _check_gaps(content: bytearray, lines: Array, name: str, notes: Notes) -> None:
    """Warn of blank lines. With no time column one may be an empty cell, which shifts samples."""
    span = int(lines[-1] - lines[0])
    if not lines.size <= span < 1.5 * lines.size:
        return
    for number, line, _ in islice(_numbered_lines(content, name), lines[0], lines[-1]):
        if not line.strip():
            notes.add(
                "blank",
                f"Line {number + 1:,} of {name} is blank, and is passed over. If a sample is "
                "missing there, fill it in.",
            )
            return
