"""Provenance in the fourteen unassigned 16-bit words that end an SU header.

    magic | length in words (4 bits), checksum (12) | the records

The magic's last digit is the format version, which says how the records are packed.
"""

import struct
import zlib
from functools import lru_cache

from tdtcli.formats import provenance
from tdtcli.formats.base import History
from tdtcli.formats.seismic import su_stamp_1, su_stamp_2
from tdtcli.traces import Array

_VERSION_1, _VERSION_2 = 0x7D71, 0x7D72


def words_of(headers: Array, order: str) -> Array:
    return headers[..., 212:240].view(order + "u2")


def is_stamped(words: Array) -> Array:
    """For each header's words, whether they may hold a stamp."""
    has_magic: Array = (((words & 0xFFF0) == 0x7D70) | ((words & 0xF0FF) == 0x707D)).any(axis=-1)
    return has_magic


def stamp(history: History, room: int) -> tuple[list[int], bool]:
    """The fullest stamp that fits `room` words, and whether it holds the whole history."""
    whole = [su_stamp_2.pack(record) for record in history]
    brief = [su_stamp_2.pack(record, values=False) for record in history]
    # What matters most is which transforms the data has had, and which of them came last.
    places = {record["direction"]: place for place, record in enumerate(history)}
    latest = [history[place] for place in sorted(places.values())]
    bare = [su_stamp_2.pack({**provenance.head_of(record), "partial": True}) for record in latest]
    for records in (whole, [*brief[:-1], whole[-1]], brief, bare):
        content = b"".join(records)
        content += bytes(len(content) % 2)
        body = struct.unpack(f">{len(content) // 2}H", content)
        if len(body) + 2 <= room:
            words = [_VERSION_2, len(body) << 12 | _checksum(content), *body]
            return words, read(tuple(words))[0] == history
    return [], False


@lru_cache(maxsize=64)
def read(words: tuple[int, ...]) -> tuple[History, slice]:
    """The history in these words and the place of its stamp; both are empty without one.

    Seismic Unix's programs swap these words in some conversions and not in others.
    """
    unswapped = _read(words)
    return (
        unswapped
        if unswapped[0]
        else _read(tuple(word >> 8 | (word & 0xFF) << 8 for word in words))
    )


def _read(words: tuple[int, ...]) -> tuple[History, slice]:
    for start in range(len(words) - 3):
        if (magic := words[start]) not in (_VERSION_1, _VERSION_2):
            continue
        stop = start + 2 + (words[start + 1] >> 12)
        body = list(words[start + 2 : stop])
        content = struct.pack(f">{len(body)}H", *body)
        if body and words[start + 1] & 0xFFF == _checksum(content):
            try:
                is_old = magic == _VERSION_1
                records = su_stamp_1.unpack(body) if is_old else su_stamp_2.unpack(content)
                return provenance.from_json(records), slice(start, stop)
            except (IndexError, ValueError, OverflowError, struct.error):
                continue
    return (), slice(0, 0)


def erase(headers: Array, order: str) -> None:
    """Clear the stamp that these headers share, if they have one."""
    words = words_of(headers, order)
    words[:, read(tuple(words[0].tolist()))[1]] = 0


def _checksum(content: bytes) -> int:
    return zlib.crc32(content) & 0xFFF
