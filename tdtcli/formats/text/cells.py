"""From bytes in any encoding to lines and their numbers, and back to lines with room for new ones.

A block of nothing but numbers and separators is handled as an array of bytes. Any other is taken
line by line, which also finds what to say of a bad one.
"""

import codecs
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tdtcli.errors import TdtError
from tdtcli.formats.solver_marks import SPECFEM_TRACE_NAME
from tdtcli.traces import Array

MAX_LINE = 2**20  # characters
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LINE_END = re.compile(rb"[\r\n]")
_BINARY = re.compile(r"[\x00-\x06\x0e-\x19\x1c-\x1f]")


@dataclass(frozen=True)
class Encoding:
    """A text encoding, with the byte order mark that the file has."""

    name: str = "utf-8"
    mark: bytes = b""

    @property
    def _errors(self) -> str:
        # A comment in some legacy code page passes through as the bytes it was.
        if self.name == "utf-8":
            return "surrogateescape"
        return "replace"

    def decode(self, content: bytes) -> str:
        return content[len(self.mark) :].decode(self.name, self._errors)

    def as_utf8(self, chunks: Iterable[bytes]) -> bytearray:
        """Convert the text to UTF-8 for the parser, and drop its byte order mark."""
        content = bytearray()
        if self.name != "utf-8":
            chunks = map(utf8, codecs.iterdecode(chunks, self.name, self._errors))
        for chunk in chunks:
            content += chunk
        if self.mark:
            del content[: len(codecs.BOM_UTF8)]
        return content

    def from_utf8(self, content: bytes) -> bytes:
        if self.name == "utf-8":
            return content
        return text_of(content).encode(self.name, self._errors)


def utf8(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def text_of(content: bytes | bytearray) -> str:
    return content.decode("utf-8", "surrogateescape")


def encoding_of(start: bytes) -> Encoding | None:
    """The encoding of a file that starts so, or None if it is not text."""
    marked = [Encoding(name, mark) for mark, name in _MARKS.items() if start.startswith(mark)]
    possible = marked[:1] or [Encoding(), Encoding("utf-16-le"), Encoding("utf-16-be")]
    for encoding in possible:
        text = encoding.decode(start)
        is_plain = len(text.encode("ascii", "ignore")) > len(text) / 2
        looks_like_text = is_plain or marked or re.search(r"\n[-+\d ]\d?[.,]\d", text)
        if looks_like_text and not _BINARY.search(text):
            return encoding
    return None


def split_lines(text: str) -> list[str]:
    """Lines with their endings."""
    return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)


def blocks(content: bytearray, start: int, name: str, size: int = 1 << 18) -> Iterator[bytes]:
    """Whole lines, about `size` bytes at a time."""
    while start < len(content):
        line_end = _LINE_END.search(content, start + size, start + size + MAX_LINE)
        if not line_end and len(content) > start + size + MAX_LINE:
            raise TdtError(
                f"{name} has a line of more than {MAX_LINE:,} characters, the limit. Put one "
                "sample on each line."
            )
        stop = line_end.end() if line_end else len(content)
        if content[stop - 1 : stop + 1] == b"\r\n":
            stop += 1
        yield bytes(memoryview(content)[start:stop])
        start = stop


_COMMENT = re.compile(rf"[#!%]|//|^(?={SPECFEM_TRACE_NAME})")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
FILLER = " \t\r\n\f\v,;|\"'\x1a\ufeff\xa0\u200b"
_PART = r"[^\s,;|\"'\x1a\ufeff\u200b]+"  # of a cell
_PLAIN = str.maketrans({"D": "e", "d": "e", "−": "-", ",": ".", "_": "?"})
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran drops the E beyond 99
_NUMERALS, _SEPARATORS = b"0123456789+-.eEdD", b" \t\r\n;"
_TO_PLAIN = {
    False: bytes.maketrans(b"dD,;", b"ee  "),
    True: bytes.maketrans(b"dD,;", b"ee. "),  # with decimal commas
}


def to_number(cell: str) -> float | None:
    """A cell's number, also as Fortran or a spreadsheet writes it, or None if it has none."""
    plain = cell.translate(_PLAIN)
    try:
        return float(plain)
    except ValueError:
        if (narrow := unicodedata.normalize("NFKC", cell)) != cell:
            return to_number(narrow)
        bare = _BARE_EXPONENT.fullmatch(plain)
        return float(f"{bare[1]}e{bare[2]}") if bare else None


def body_of(line: str, number: int, name: str) -> str:
    """The line up to its comment; empty if that holds nothing."""
    if comment := _COMMENT.search(line):
        before, rest = line[: comment.start()], line[comment.start() :]
        if _SPREADSHEET_ERROR.match(rest):
            raise bad_line(name, number, line, "holds a spreadsheet's error value")
        is_percentage = rest.startswith("%") and before[-1:].isdigit()
        if not is_percentage:
            line = before
    return line if line.strip(FILLER) else ""


def refuse_clock_times(line: str, name: str) -> None:
    if re.search(r"\d:\d\d:\d\d", line):
        raise TdtError(
            f"{name} has dates or clock times, as in {line.strip()[:40]!r}. Save the "
            "times as numbers of seconds; in pandas, with total_seconds()."
        )


def bad_line(name: str, number: int, line: str, problem: str) -> TdtError:
    return TdtError(
        f"Line {number + 1:,} of {name} {problem}: {line.strip()[:60]!r}. Correct it, or start it "
        "with # if it is a comment."
    )


@dataclass(frozen=True)
class Grammar:
    """How the rows of one table are written."""

    name: str  # of the file
    decimal_comma: bool
    columns: int = 0
    first_line: int = 0  # of the table, from 0
    labels: tuple[int, ...] = ()  # columns of words, each of which is read as a checksum

    def pieces(self, body: str) -> list[str]:
        """Split a line into separator, number, separator and so on, ending with the rest of it."""
        if self.decimal_comma:
            return re.split(f"({_PART}(?:,{_PART})*)", body)
        return re.split(f"({_PART})", body)

    def parse(self, block: bytes, line: int) -> tuple[Array, Array]:
        """The values, and the line that each row is on, for a block that starts at this line."""
        if spans := self._spans(block):
            try:
                words = block.translate(_TO_PLAIN[self.decimal_comma]).split()
                values = np.fromiter(map(float, words), np.float64, len(words))
                return values.reshape(-1, self.columns), line + spans[2]
            except ValueError:
                pass
        rows, lines = [], []
        for number, text in enumerate(split_lines(text_of(block)), line):
            if body := body_of(text, number, self.name):
                rows.append(self._numbers(self.pieces(body)[1::2], number, text))
                lines.append(number)
            elif self.columns == 1 and text.strip() == '""':
                raise bad_line(self.name, number, text, "is an empty cell")
        return np.array(rows, np.float64).reshape(-1, self.columns), np.array(lines, int)

    def _numbers(self, cells: list[str], number: int, line: str) -> list[float | None]:
        """A row's numbers. A word in it, or a wrong number of cells, is an error."""
        numbers = [
            zlib.crc32(utf8(cell)) if n in self.labels else to_number(cell)
            for n, cell in enumerate(cells)
        ]
        if None in numbers:
            problem = f"has {cells[numbers.index(None)][:30]!r}, which is not a number"
            refuse_clock_times(line, self.name)
            raise bad_line(self.name, number, line, problem)
        if len(numbers) != self.columns:
            problem = (
                f"has {len(numbers)} columns where line {self.first_line + 1} has {self.columns}"
            )
            raise bad_line(self.name, number, line, problem)
        return numbers

    def template(self, block: bytes, chosen: Array) -> bytes:
        """The block with %s for each cell that is chosen: a row of flags for each of its rows."""
        if spans := self._spans(block):
            starts, stops = spans[0][chosen.ravel()], spans[1][chosen.ravel()]
            content = np.frombuffer(block, np.uint8).copy()
            edges = np.zeros(content.size + 1, np.int8)
            edges[starts + 1] += 1
            edges[stops] -= 1
            content[starts] = 0
            kept = np.cumsum(edges[:-1], dtype=np.int8) == 0
            return bytes(content[kept]).replace(b"\0", b"%s")
        lines, flags = [], iter(chosen)
        for line in split_lines(text_of(block)):
            if body := body_of(line, 0, self.name):
                pieces = [piece.replace("%", "%%") for piece in self.pieces(body)]
                for column in np.flatnonzero(next(flags)):
                    pieces[2 * column + 1] = "%s"
                lines.append("".join(pieces))
            lines.append(line[len(body) :].replace("%", "%%"))
        return utf8("".join(lines))

    @lru_cache(maxsize=1)  # noqa: B019 - a small file is one block, which is read and then written
    def _spans(self, block: bytes) -> tuple[Array, Array, Array] | None:
        """Where each cell starts and stops, and each row's line. None unless the block is plain."""
        if self.labels or block.translate(None, _NUMERALS + _SEPARATORS + b","):
            return None
        if b"\r" in block and block.count(b"\r") != block.count(b"\r\n"):
            return None
        content = np.frombuffer(block.translate(_TO_PLAIN[self.decimal_comma]), np.uint8)
        is_cell = np.zeros(content.size + 2, bool)
        np.greater(content, ord(" "), out=is_cell[1:-1])
        edges = np.flatnonzero(is_cell[1:] != is_cell[:-1])
        if not edges.size or edges.size % (2 * self.columns):
            return None
        rows = edges[::2].reshape(-1, self.columns)
        line_ends = np.flatnonzero(content == ord("\n"))
        first, last = (
            np.searchsorted(line_ends, rows[:, 0]),
            np.searchsorted(line_ends, rows[:, -1]),
        )
        is_regular = np.array_equal(first, last) and np.all(np.diff(first) > 0)
        if not is_regular:
            return None
        return (edges[::2], edges[1::2], first)
