"""Finding the table of numbers in lines of text, with enough of its layout to write it back."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from tdtcli.arrays import Array
from tdtcli.errors import TdtError
from tdtcli.notes import Notes

_COMMENT = re.compile(r"[#!%]|//")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_FILLER = " \t\r\n\f\v,;|\"'\x1a\ufeff\xa0\u200b"
_PART = r"[^\s,;|\"'\x1a\ufeff\u200b]+"  # of a cell
_NUMERALS = re.compile(r"[-+−\d.,;|\"'\seEdD]+")
_FRACTION = re.compile(r"[^\svV]?[-+]?\d*[.,]\d\S*")
_MISSING = re.compile(r"n/?a|null|none|missing|[-–—?*]{1,2}|\*+", re.IGNORECASE)
_PLAIN = str.maketrans({"D": "e", "d": "e", "−": "-", ",": ".", "_": "?"})
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran drops the E beyond 99


@dataclass
class Table:
    lines: list[str]
    rows: list[int]  # the lines that hold numbers
    pieces: list[list[str]]  # of each row: separator, number, separator, ..., rest of the line
    values: Array  # (row, column)
    decimal_comma: bool

    @property
    def heading(self) -> list[str]:
        return self.lines[: self.rows[0]]

    def column(self, number: int) -> list[str]:
        return [pieces[2 * number + 1] for pieces in self.pieces]


def parse(lines: list[str], name: str, notes: Notes) -> Table:
    bodies = {}
    for number, line in enumerate(lines):
        comment = _COMMENT.search(line)
        if comment and _SPREADSHEET_ERROR.match(line, comment.start()):
            raise _bad_line(name, number, line, "holds a spreadsheet's error value")
        body = line[: comment.start()] if comment else line
        if comment and line[comment.start()] == "%" and body[-1:].isdigit():
            body = line  # a percentage, not a comment
        if body.strip(_FILLER):
            bodies[number] = body
    first = next((n for n, body in bodies.items() if _starts_the_table(body)), None)
    if first is None:
        raise TdtError(
            f"{name} is text with no rows of numbers. Give one sample a line, or a time and "
            "values; if the file is in another format, pass --format."
        )
    title = max((number for number in bodies if number < first), default=None)
    if title is not None and re.fullmatch(r"[^=:]*\d[.,]\d{3}[-+\deEdD]*\s*", bodies[title]):
        notes.add(
            "title",
            f"Line {title + 1:,} of {name}, {lines[title].strip()[:60]!r}, is taken to be a title. "
            "If it is the first sample, correct it.",
        )
    bodies = {number: body for number, body in bodies.items() if number >= first}

    decimal_comma = _has_decimal_commas(list(bodies.values()), name)
    cell = re.compile(f"({_PART}(?:,{_PART})*)" if decimal_comma else f"({_PART})")
    pieces = [cell.split(body) for body in bodies.values()]
    rows = list(bodies)
    if _announces_length(pieces):
        rows, pieces = rows[1:], pieces[1:]
    for number, row in zip(rows, pieces, strict=True):
        row[-1] += lines[number][len(bodies[number]) :]
    values = _values(pieces, rows, lines, name)
    if values.shape[1] == 1:
        _check_gaps(lines, rows, name, notes)
    return Table(lines, rows, pieces, values, decimal_comma)


def _starts_the_table(body: str) -> bool:
    """A damaged first row must not pass for a title: every sample would move by one."""
    body = unicodedata.normalize("NFKC", body).replace('"', "").strip(_FILLER)
    if _NUMERALS.fullmatch(body) and any(character.isdigit() for character in body):
        return True
    body = body[:1000]  # enough to judge by, and the patterns below slow down on more
    cells = re.split(r"\s*[;,|\t]\s*", body)
    words = re.split(r"[\s;,|]+", body)
    if all(to_number(word) is not None or _MISSING.fullmatch(word) for word in words):
        return any(character.isalnum() for character in body)  # or it is a rule under a title
    if len(cells) > 1 and not re.match(r"t\b|time|.*[=:]", cells[0], re.IGNORECASE):
        return bool(_FRACTION.fullmatch(cells[-1]) or _FRACTION.fullmatch(cells[0]))
    return bool(_FRACTION.fullmatch(words[0])) and (
        len(words) < 3 or to_number(words[1]) is not None
    )


def _has_decimal_commas(bodies: list[str], name: str) -> bool:
    text = "\n".join(bodies)
    if "," not in text:
        return False
    if "." in text:
        if re.search(r'[;|]|"[^",\n]*\d,\d[^",\n]*"', text):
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
    firsts = [to_number(body.split(",")[0].strip(_FILLER)) or 0.0 for body in bodies]
    return not (all("," in body for body in bodies) and bool(np.all(np.diff(firsts) > 0)))


def _announces_length(pieces: list[list[str]]) -> bool:
    """Whether the first row is `N` or SW4's `t0 dt N`, above one column of N values."""
    if len(pieces) < 4 or len(pieces[0]) not in (3, 7) or len(pieces[1]) != 3:
        return False
    is_ramp = pieces[1][1].isdigit() and len(pieces[0]) == 3
    return pieces[0][-2] == str(len(pieces) - 1) and not is_ramp


def to_number(cell: str) -> float | None:
    plain = cell.translate(_PLAIN)
    try:
        return float(plain)
    except ValueError:
        if (narrow := unicodedata.normalize("NFKC", cell)) != cell:
            return to_number(narrow)
        bare = _BARE_EXPONENT.fullmatch(plain)
        return float(f"{bare[1]}e{bare[2]}") if bare else None


def _values(pieces: list[list[str]], rows: list[int], lines: list[str], name: str) -> Array:
    values = []
    for number, row in zip(rows, pieces, strict=True):
        numbers = [to_number(cell) for cell in row[1::2]]
        if None in numbers:
            cell = row[2 * numbers.index(None) + 1]
            raise _bad_line(
                name, number, lines[number], f"has {cell[:30]!r}, which is not a number"
            )
        if len(row) != len(pieces[0]):
            problem = (
                f"has {len(numbers)} columns where line {rows[0] + 1} has {len(pieces[0]) // 2}"
            )
            raise _bad_line(name, number, lines[number], problem)
        values.append(numbers)
    return np.array(values, np.float64)


def _check_gaps(lines: list[str], rows: list[int], name: str, notes: Notes) -> None:
    """With no time column, an empty cell looks like a blank line, and moves every later sample."""
    for number in sorted(set(range(rows[-1])) - set(rows)):
        if lines[number].strip() == '""':
            raise _bad_line(name, number, lines[number], "is an empty cell")
        if number > rows[0] and not lines[number].strip() and rows[-1] - rows[0] < 1.5 * len(rows):
            notes.add(
                "blank",
                f"Line {number + 1:,} of {name} is blank, and is passed over. If a sample is "
                "missing there, fill it in.",
            )


def _bad_line(name: str, number: int, line: str, problem: str) -> TdtError:
    return TdtError(
        f"Line {number + 1:,} of {name} {problem}: {line.strip()[:60]!r}. Correct it, or start it "
        "with # if it is a comment."
    )
