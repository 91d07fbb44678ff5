"""From bytes to lines and back, in whatever encoding the file has."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from tdtcli.errors import TdtError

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
    name: str = "utf-8"
    mark: bytes = b""

    @property
    def _errors(self) -> str:
        # A comment in some legacy code page passes through as the bytes it was.
        return "surrogateescape" if self.name == "utf-8" else "replace"

    def decode(self, content: bytes) -> str:
        return content[len(self.mark) :].decode(self.name, self._errors)

    def as_utf8(self, chunks: Iterable[bytes]) -> bytearray:
        """Convert the text to UTF-8 for the parser, and drop its byte order mark."""
        content = bytearray()
        if self.name != "utf-8":
            chunks = map(utf8, codecs.iterdecode(chunks, self.name, self._errors))
        for chunk in chunks:
            content += chunk
        del content[: len(codecs.BOM_UTF8) if self.mark else 0]
        return content

    def from_utf8(self, content: bytes) -> bytes:
        return content if self.name == "utf-8" else text_of(content).encode(self.name, self._errors)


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
        if not _BINARY.search(text) and (
            is_plain or marked or re.search(r"\n[-+\d ]\d?[.,]\d", text)
        ):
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
        stop += content[stop - 1 : stop + 1] == b"\r\n"
        yield bytes(memoryview(content)[start:stop])
        start = stop
