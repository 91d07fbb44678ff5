"""SEG-Y's text header: its encoding, its cards, and the provenance that is kept on them."""

import re
import string
import textwrap

from tdtcli.formats import provenance
from tdtcli.formats.base import History

_CARD, _CARDS = 80, 40
_ROOM = 74  # after the card's number, and before a line ending
_EBCDIC = "cp037"
_BLANK = re.compile(r"(?:[Cc] ?\d{0,2})?[\x00- \x7f-\xa0]*")
_TEXT = re.compile(r"[ -~\s]+")
_LETTERS = {
    encoding: f"{string.ascii_letters}{string.digits} ".encode(encoding)
    for encoding in (_EBCDIC, "latin-1")
}


def text_encoding_of(text: bytes) -> str:
    """EBCDIC or Latin-1, whichever leaves fewer bytes that are no letter, digit or blank."""
    return min(_LETTERS, key=lambda encoding: len(text.translate(None, _LETTERS[encoding])))


def is_text(data: bytes) -> bool:
    """Whether these bytes, apart from NULs, are text in ASCII or EBCDIC."""
    written = data.replace(b"\0", b"")
    runs = _TEXT.findall(written.decode(text_encoding_of(written)))
    return sum(map(len, runs)) >= 0.9 * len(written)


def starts_a_record(data: bytes) -> bool:
    """Whether these bytes start extended text, or a stanza, which may hold any data."""
    return is_text(data) or data.startswith(("((".encode(_EBCDIC), b"(("))


def ends_text(record: bytes) -> bool:
    end = re.compile(r"\s*\(\(\s*SEG\s*:\s*END\s*TEXT\s*\)\)", re.IGNORECASE)
    return any(end.match(record.decode(encoding)) for encoding in (_EBCDIC, "latin-1"))


def blank_text_header() -> bytes:
    cards = {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
    lines = (f"C{n:2d} {cards.get(n, '')}".ljust(_CARD) for n in range(1, _CARDS + 1))
    return "".join(lines).encode(_EBCDIC)


def as_revision_2(text: bytes) -> bytes:
    """The text header with its revision card, if it has one, changed to revision 2."""
    encoding = text_encoding_of(text)
    revised = re.sub(
        r"SEG[ -]Y[ _]REV ?[01] *",
        lambda old: "SEG-Y_REV2.0".ljust(len(old[0])),
        text.decode(encoding),
    )
    if len(revised) == len(text):
        return revised.encode(encoding)
    return text


def read_history(text: bytes) -> History:
    """The provenance in the cards of a text header."""
    entries: list[str] = []
    for card in _cards(text):
        body = card[4 : 4 + _ROOM].strip(" \0\r\n")
        if body.startswith("TDT/"):
            entries.append(body)
        elif body.startswith("TDT+") and entries:
            entries[-1] += body.removeprefix("TDT+")
    return provenance.from_lines(entries)


def _card_lines(record: str) -> list[str]:
    return textwrap.wrap(
        record, _ROOM, subsequent_indent="TDT+ ", break_long_words=False, break_on_hyphens=False
    )


def _first_run(free: list[int], length: int) -> int:
    """Where so many free cards follow each other, so that a record reads as one piece; or 0."""
    for first in range(len(free) - length + 1):
        if free[first + length - 1] - free[first] < length:
            return first
    return 0


def _free_cards(cards: list[str]) -> list[int]:
    """The numbers of the blank cards that follow the last record."""
    after = max((n + 1 for n, card in enumerate(cards) if card[4:8] in ("TDT/", "TDT+")), default=0)
    return [n for n in range(after, _CARDS) if _BLANK.fullmatch(cards[n])]


def _fits_a_card(line: str) -> bool:
    return len(line) <= _ROOM and line.isascii()


def with_history(text: bytes, history: History) -> bytes:
    """The header with the records that it lacks on blank cards; unchanged if there is no room."""
    present = read_history(text)
    missing = history[-1:]
    if history[: len(present)] == present:
        missing = history[len(present) :]
    lines = [line for record in missing for line in _card_lines(provenance.to_line(record))]
    cards = _cards(text)
    free = _free_cards(cards)
    if len(free) < len(lines) or not all(map(_fits_a_card, lines)):
        return text
    start = _first_run(free, len(lines))
    for n, line in zip(free[start:], lines, strict=False):
        label = re.sub(r"[^ -~]", "", cards[n][:4]).strip() or f"C{n + 1:2d}"
        cards[n] = label.ljust(4) + line.ljust(_ROOM) + cards[n][4 + _ROOM :]
    return "".join(cards).encode(text_encoding_of(text))


def _cards(text: bytes) -> list[str]:
    decoded = text.decode(text_encoding_of(text))
    return [decoded[n * _CARD : (n + 1) * _CARD] for n in range(_CARDS)]
