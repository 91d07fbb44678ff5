"""Finding the table of numbers in text. The text is kept, to be written back."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import dropwhile, islice
from typing import NamedTuple

import numpy as np

from tdtcli.errors import Notes, TdtError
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
from tdtcli.formats.text.heading import (
    announces_length,
    label_columns,
    labels_columns,
    starts_the_table,
)
from tdtcli.traces import Array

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
    above = [line for _, line, _ in islice(_numbered_lines(content, name), rows[0].number)]
    first_rows = split_rows[len(split_rows) - len(rows) :]
    first_rows[0][-1] += rows[0].text.removeprefix(rows[0].body)
    grammar = replace(grammar, columns=len(first_rows[0]) // 2, first_line=len(above))
    values, lines, counts = _rows(content, len(utf8("".join(above))), grammar)
    if grammar.columns == 1:
        _check_gaps(content, lines, name, notes)
    return Table(content, grammar, above, labels, first_rows, values, lines, counts)


class Line(NamedTuple):
    number: int  # from 0
    text: str
    body: str  # the text up to any comment


def _numbered_lines(content: bytearray, name: str) -> Iterator[Line]:
    pieces = blocks(content, 0, name, _SAMPLE_BYTES)
    for number, line in enumerate(line for b in pieces for line in split_lines(text_of(b))):
        yield Line(number, line, body_of(line, number, name))


def _labels_in_last_lines(content: bytearray, name: str) -> tuple[tuple[int, ...], int]:
    """The columns of words, and the number of all columns."""
    start = len(content)
    for _ in range(9):
        start = max(content.rfind(b"\n", max(start - 2**20, 0), start), 0)
    lines = split_lines(text_of(content[start:][-(2**22) :]))[1:]
    rows = [_cells(line, name) for line in lines if line.strip(FILLER) and "#" not in line]
    if not rows:
        return (), 0
    return label_columns(rows), len(rows[0])


def _cells(line: str, name: str) -> list[str]:
    return Grammar(name, ";" in line).pieces(line)[1::2]


def _first_lines(
    content: bytearray, name: str, notes: Notes, words: tuple[int, ...], width: int
) -> tuple[list[Line], list[Line]]:
    """The lines before the table, and the table's first few."""
    lines, before = _numbered_lines(content, name), []
    for line in lines:
        if _is_first_row(line.body, name, words, width):
            break
        before.append(line)
    else:
        if before:
            refuse_clock_times(before[-1].body, name)
        raise TdtError(
            f"{name} is text with no rows of numbers. Give one sample a line, or a time and "
            "values; if the file is in another format, pass --format."
        )
    _check_title(before, name, notes)
    most = max(4, min(_SAMPLED, 100_000 // len(line.text)))
    return before, [line, *islice((other for other in lines if other.body), most)]


def _is_first_row(body: str, name: str, words: tuple[int, ...], width: int) -> bool:
    """Whether a line starts a table of this width, whose columns of labels are `words`."""
    if not words:
        return bool(body) and starts_the_table(body)
    cells = _cells(body, name)
    return len(cells) == width and label_columns([cells] * 4) == words


def _check_title(before: list[Line], name: str, notes: Notes) -> None:
    """Warn if the last line above the table ends as a sample does."""
    title = next((line for line in reversed(before) if line.body), None)
    if title is None or re.match(r"(?i)t\b|time", title.body):
        return
    if re.fullmatch(r"[^=:]*\d[.,]\d{3}[-+\deEdD]*\s*", title.body):
        notes.add(
            "title",
            f"Line {title.number + 1:,} of {name}, {title.text.strip()[:60]!r}, is taken to be a "
            "title. If it is the first sample, correct it.",
        )


def _sample_with_commas(content: bytearray, rows: list[Line], name: str) -> list[str]:
    """Rows from which to tell what a comma means. Quiet first rows may not show it."""
    if b"," not in content:
        return []
    lines = islice(_numbered_lines(content, name), rows[0].number, None)
    return list(
        islice((body for _, _, body in lines if body), 2_000_000 // len(rows[0].text) // 10 + 4)
    )


# What shows whether a comma is a decimal mark, the surest sign first.
_SIGNS_OF_A_COMMA = (
    (r'[;|]|\d,\d+"', True),  # there is another separator, or it is inside quotes
    (r",[^\d]|,$|,\S*,|[eEdD][-+]?\d+,", False),  # no number could have it there
    (r"\d[ \t]+[-+\d]|,0\d|,\d+[eEdD]|-0,", True),  # blanks separate, or no whole number is so
)


def _refuse_both_marks(text: str, name: str) -> None:
    """Refuse numbers with points, if their commas are not separators either."""
    has_groups = re.search(r"\d[ \t]+[-+\d]", text) and re.search(_THOUSANDS, text)
    if has_groups or re.search(r'[;|]|"[^",\n]*\d,\d[^",\n]*"', text):
        raise TdtError(
            f"{name} has both points and commas in its numbers. Save it with one decimal "
            "mark and no thousands separators."
        )


def _has_decimal_commas(bodies: list[str], name: str) -> bool:
    """Whether the commas in these rows are decimal marks, and not separators."""
    text = re.sub(r"\b[^\W\d][\w.-]*", "", "\n".join(bodies))  # without labels
    if "," not in text:
        return False
    if "." in text:
        _refuse_both_marks(text, name)
        return False
    for pattern, is_decimal_mark in _SIGNS_OF_A_COMMA:
        if re.search(pattern, text):
            return is_decimal_mark
    # Pairs of whole numbers: a time and a value if the first keeps rising, as times do.
    firsts = [to_number(body.split(",")[0].strip(FILLER)) or 0.0 for body in bodies]
    return not (all("," in body for body in bodies) and bool(np.all(np.diff(firsts) > 0)))


def _is_length(content: bytearray, cells: list[list[str]], name: str) -> bool:
    """Whether the first row only gives the number of rows that follow."""
    is_one_column = len(cells) >= 4 and len(cells[1]) == 1
    if not is_one_column or not cells[0][-1].isdigit() or int(cells[0][-1][:20]) < 3:
        return False
    bodies = (body for _, _, body in _numbered_lines(content, name) if body)
    total = sum(1 for _ in dropwhile(lambda body: not starts_the_table(body), bodies))
    return announces_length(cells, total)


def _is_label_of_a_series(cells: list[list[str]], name: str, notes: Notes) -> bool:
    """Whether the first cell is the 0 with which pandas heads a column that has no name."""
    is_one_column = len(cells) > 1 and set(map(len, cells)) == {1}
    if not is_one_column or cells[0] != ["0"]:
        return False
    rest = [row[0].replace(",", ".") for row in cells[1:]]
    subject = f"{name} starts with a bare 0, which is taken to be"
    if _never_writes_a_bare_zero(rest):
        notes.add("labels", f"{subject} pandas' heading. If it is a sample, write it as 0.0.")
        return True
    if all(map(_is_as_python_writes, rest)) and max(map(len, rest)) > 12:
        notes.add(
            "labels", f"{subject} a sample. If it is pandas' heading, save with header=False."
        )
    return False


def _is_as_python_writes(cell: str) -> bool:
    return repr(to_number(cell)) == cell


def _never_writes_a_bare_zero(cells: list[str]) -> bool:
    """Whether these cells have a fixed format, such as tdt's own, or Python's with its .0."""
    if all(re.fullmatch(r"-?\d\.\d{16}e[-+]\d+", cell) for cell in cells):
        return True
    return all(map(_is_as_python_writes, cells)) and any(cell.endswith(".0") for cell in cells)


def _rows(content: bytearray, start: int, grammar: Grammar) -> tuple[Array, Array, list[int]]:
    """Parse the table from byte `start` on: its values, each row's line, and each block's rows."""
    values, lines, line, total = [], [], grammar.first_line, 0
    for block in blocks(content, start, grammar.name):
        numbers, places = grammar.parse(block, line)
        values.append(numbers)
        lines.append(places.astype(np.int32))
        line += block.count(b"\n")
        if b"\r" in block:
            line += block.count(b"\r") - block.count(b"\r\n")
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
