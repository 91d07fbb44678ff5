"""From bytes to lines and back, in whatever encoding the file has."""

import codecs
import re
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

    def encode(self, text: str) -> bytes:
        return self.mark + text.encode(self.name, self._errors)


def encoding_of(start: bytes) -> Encoding | None:
    """The encoding of a file that starts so, or None if it is not text."""
    marked = [Encoding(name, mark) for mark, name in _MARKS.items() if start.startswith(mark)]
    for encoding in marked[:1] or (Encoding(), Encoding("utf-16-le"), Encoding("utf-16-be")):
        text = encoding.decode(start)
        is_plain = len(text.encode("ascii", "ignore")) > len(text) / 2
        if not _BINARY.search(text) and (
            is_plain or marked or re.search(r"\n[-+\d ]\d?[.,]\d", text)
        ):
            return encoding
    return None


def split_lines(text: str, name: str) -> list[str]:
    """Lines with their endings."""
    lines = re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)
    if max(map(len, lines), default=0) > MAX_LINE:
        raise TdtError(
            f"{name} has a line of more than {MAX_LINE:,} characters, the limit. Put one sample "
            "on each line."
        )
    return lines
