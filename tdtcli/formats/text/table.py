"""Finding the table of numbers in text. The text is kept, so that it can be written back."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import dropwhile, islice

import numpy as np

from tdtcli.errors import Notes, TdtError
from tdtcli.formats.text import heading
from tdtcli.formats.text.cells import FILLER, Grammar, body_of, refuse_clock_times, to_number
from tdtcli.formats.text.decoding import blocks, split_lines, text_of, utf8
from tdtcli.traces import Array

MAX_NUMBERS = 2**25
_THOUSANDS = r"(?<![\d.,])\d{1,3}(?:\.\d{3},|,\d{3}\.)\d+(?!\S)"  # as in 1.000,5 or 1,000.5
_SAMPLED = 40  # rows at the start, which show how the rest are written
_SAMPLE_BYTES = 2048


@dataclass
class Table:
    content: bytearray
    grammar: Grammar
    heading: list[str]
    labels: Array | None  # the numbers in the heading's last line, if it is one of numbers
    first_rows: list[list[str]]  # as separator, number, separator, and so on
    values: Array  # (row, column)
    lines: Array  # that each row is on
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


def parse(content: bytearray, name: str, notes: Notes) -> Table:
    words, width = _labels_in_last_lines(content, name)
    before, rows = _first_lines(content, name, notes, words, width)
    has_commas = _has_decimal_commas(_sample_with_commas(content, rows, name), name)
    grammar = Grammar(name, has_commas, labels=words)
    cells = [grammar.pieces(body)[1::2] for _, _, body in rows]
    labels = None
    if _is_length(content, cells, name) or _is_label_of_a_series(cells, name, notes):
        rows = rows[1:]
    elif heading.labels_columns(cells):
        labels = np.array([n for cell in cells[0] if (n := to_number(cell)) is not None])
        rows = rows[1:]
        if not cells[0][-1].isdigit():
            notes.add(
                "labels",
                f"Line {len(before) + 1:,} of {name} is taken to be a heading of positions or "
                "times, and not samples. If it is one of samples, put a row of zeros above it.",
            )
    above = [line for _, line, _ in islice(_numbered_lines(content, name), rows[0][0])]
    first_rows = [grammar.pieces(body) for _, _, body in rows]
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
    return heading.label_columns(rows), len(rows[0]) if rows else 0


def _cells(line: str, name: str) -> list[str]:
    return Grammar(name, ";" in line).pieces(line)[1::2]


def _first_lines(
    content: bytearray, name: str, notes: Notes, words: tuple[int, ...], width: int
) -> tuple[list[Line], list[Line]]:
    """The lines before the table, and the table's first few."""
    lines, before = _numbered_lines(content, name), []
    for line in lines:
        cells = _cells(line[2], name) if words else []
        if len(cells) == width and words and heading.label_columns([cells] * 4) == words:
            break
        if line[2] and not words and heading.starts_the_table(line[2]):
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
    if (
        len(cells) < 4
        or len(cells[1]) != 1
        or not cells[0][-1].isdigit()
        or int(cells[0][-1][:20]) < 3
    ):
        return False
    bodies = (body for _, _, body in _numbered_lines(content, name) if body)
    total = sum(1 for _ in dropwhile(lambda body: not heading.starts_the_table(body), bodies))
    return heading.announces_length(cells, total)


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
