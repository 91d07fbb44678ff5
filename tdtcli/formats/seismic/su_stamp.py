"""Provenance in the fourteen unassigned 16-bit words that end an SU header.

    magic | length (4 bits), checksum (12) | for each record: tool version, flags, values

Every value is a float32 in two words, high word first, so the stamp survives a byte swap.
"""

import struct
import zlib
from functools import lru_cache

import numpy as np

from tdtcli.formats import provenance
from tdtcli.formats.base import Array, History, Record, decimal

MAGIC = 0x7D71  # the last digit is the format version
WORDS = 14
# The order of these three tables is part of the format.
_SWITCHES = (("direction", "inverse"), ("averaged", True), ("method", "direct"), ("partial", True))
_SCHEMES = (
    "leapfrog", "central", "crank-nicolson", "lax-wendroff4", "lax-wendroff4-source",
    "euler", "backward-euler", "other",
)  # fmt: skip
_VALUES = ("dt", "t0", "sim_dt", "every", "lag", "taper", "fmax", "out_dt", "out_samples")


def words_of(headers: Array, order: str) -> Array:
    return headers[..., 212:240].view(order + "u2")


def stamp(history: History, room: int) -> tuple[list[int], bool]:
    """The fullest stamp of at most `room` words, and whether it holds the history whole."""
    whole = [_pack(record) for record in history]
    brief = [_pack({**record, "partial": True}, values=False) for record in history]
    # What matters most is which transforms the data has had.
    latest = {record["direction"]: words for record, words in zip(history, brief, strict=True)}
    for records in (whole, [*brief[:-1], whole[-1]], brief, latest.values()):
        body = [word for words in records for word in words]
        if len(body) + 2 <= room:
            words = [MAGIC, len(body) << 12 | _checksum(body), *body]
            return words, read(tuple(words))[0] == history
    return [], False


@lru_cache(maxsize=64)
def read(words: tuple[int, ...]) -> tuple[History, slice]:
    """The history in these words and the place of its stamp; both are empty without one."""
    for start in range(len(words) - 3):
        if words[start] == MAGIC:
            stop = start + 2 + (words[start + 1] >> 12)
            body = list(words[start + 2 : stop])
            if body and words[start + 1] & 0xFFF == _checksum(body):
                try:
                    return provenance.from_json(_unpack(body)), slice(start, stop)
                except (IndexError, ValueError, OverflowError):
                    continue
    return (), slice(0, 0)


def erase(headers: Array, order: str) -> None:
    """Clear the stamp that these headers share, if they have one."""
    words = words_of(headers, order)
    words[:, read(tuple(words[0].tolist()))[1]] = 0


def _checksum(body: list[int]) -> int:
    return zlib.crc32(struct.pack(f">{len(body)}H", *body)) & 0xFFF


def _pack(record: Record, values: bool = True) -> list[int]:
    try:
        major, minor, patch = (int(part) for part in str(record["tool_version"]).split("."))
    except (KeyError, ValueError):
        major = minor = patch = 0
    version = major % 16 << 12 | minor % 64 << 6 | patch % 64
    scheme = record.get("scheme")
    flags = sum(1 << bit for bit, (name, on) in enumerate(_SWITCHES) if record.get(name) == on)
    flags |= _SCHEMES.index(scheme if scheme in _SCHEMES else "other") << 4
    words = [version, flags]
    for bit, name in enumerate(_VALUES if values else (), 7):
        value = record.get(name)
        is_set = value != provenance.DEFAULTS.get(name) and isinstance(value, int | float)
        if is_set and abs(record[name]) < 1e38:
            words[1] |= 1 << bit
            words += struct.unpack(">2H", struct.pack(">f", value))
    if _unpack(words) != [record]:
        words[1] |= 1 << 3  # partial
    return words


def _unpack(body: list[int]) -> list[Record]:
    records, words = [], body[::-1]
    while words:
        version, flags = words.pop(), words.pop()
        tool = f"{version >> 12}.{version >> 6 & 63}.{version & 63}"
        record = provenance.new_record(1, tool, "forward", {"scheme": _SCHEMES[flags >> 4 & 7]})
        record.update(switch for bit, switch in enumerate(_SWITCHES) if flags >> bit & 1)
        for bit, name in enumerate(_VALUES, 7):
            if flags >> bit & 1:
                value = np.uint32(words.pop() << 16 | words.pop()).view(np.float32)
                record[name] = int(value) if name == "out_samples" else decimal(value)
        records.append(record)
    return records
