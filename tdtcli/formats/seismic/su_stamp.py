"""Provenance in the fourteen unassigned 16-bit words that end an SU header.

    magic | length in words (4 bits), checksum (12) | the records

The magic's last digit is the format version, which says how each record is packed:

    1: tool version | flags | a float32 in two words for each value that is flagged
    2: tool version (2 bytes) | flags and count (1) | for each setting: tag (1), value

The checksum is the low bits of the records' CRC-32. Their bytes fill each word from its high end,
and a zero fills the last. The tool's version has 4, 6 and 6 bits. Version 2's flags are, from the
top: inverse, partial, and made by version 1. Its tag has the value's size (2 bits) and the code.

Version 1 is only read. Its tables are full, and never change. In version 2 a tag holds the option's
code and the size of its value, so a reader can pass over a code that it does not know, and a new
option or scheme needs no new version.
"""

import struct
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from tdtcli.formats import provenance
from tdtcli.formats.base import History, Record
from tdtcli.options.declaration import (
    DURATION,
    FREQUENCY,
    Choice,
    Number,
    Switch,
    ValueType,
    Whole,
    declared,
)
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.wavelet import SHAPE_NAMES
from tdtcli.traces import Array
from tdtcli.units import decimal

_VERSION_1_SWITCHES = (
    ("direction", "inverse"),
    ("averaged", True),
    ("method", "direct"),
    ("partial", True),
)
_VERSION_1_SCHEMES = (
    "leapfrog", "central", "crank-nicolson", "lax-wendroff4", "lax-wendroff4-source",
    "euler", "backward-euler", "other",
)  # fmt: skip
_VERSION_1_VALUES = ("dt", "t0", "sim_dt", "every", "lag", "taper", "fmax", "out_dt", "out_samples")


def _tool_version(word: int) -> str:
    return f"{word >> 12}.{word >> 6 & 63}.{word & 63}"


def _unpack_version_1(body: list[int]) -> list[Record]:
    records, words = [], body[::-1]
    while words:
        version, flags = words.pop(), words.pop()
        tool = _tool_version(version)
        record = provenance.new_record(
            1, tool, "forward", {"scheme": _VERSION_1_SCHEMES[flags >> 4 & 7]}
        )
        record.update(switch for bit, switch in enumerate(_VERSION_1_SWITCHES) if flags >> bit & 1)
        for bit, name in enumerate(_VERSION_1_VALUES, 7):
            if flags >> bit & 1:
                value = np.uint32(words.pop() << 16 | words.pop()).view(np.float32)
                if name == "out_samples":
                    record[name] = int(value)
                else:
                    record[name] = decimal(value)
        records.append(record)
    return records


_INVERSE, _PARTIAL, _FROM_VERSION_1, _COUNT = 0x80, 0x40, 0x20, 0x1F
_VALUES = ("", "B", "h", "f")  # by a tag's top two bits: nothing, a byte, hundredths, a float32
# Each value's code, name and kind. A code is below 64, and is never used again for another value.
CODES: dict[int, tuple[str, ValueType]] = {
    **{
        option.stamp_code: (name, option.kind)
        for name, option in (declared(Settings) | declared(Hints)).items()
        if option.stamp_code is not None
    },
    17: ("wavelet", Choice(("samples", *SHAPE_NAMES))),
    18: ("wavelet_frequency", FREQUENCY),
    19: ("wavelet_delay", DURATION),
    20: ("wavelet_checksum", Whole(least=0)),
    25: ("sim_start", DURATION),
    21: ("ending", Choice(("predicted", "zeros", "fixed"))),
}
_DISPERSE = 22  # a code among the options', since the flags have no bit for a third direction
_OTHER = 255  # a choice that has no position


def _pack(record: Record, values: bool = True) -> bytes:
    """Encode a record. Without `values`, keep only the choices and switches, which are short."""
    try:
        major, minor, patch = (int(part) for part in str(record["tool_version"]).split("."))
    except (KeyError, ValueError):
        major = minor = patch = 0
    settings = [
        packed
        for code, (name, kind) in CODES.items()
        if record.get(name) not in (None, provenance.DEFAULTS.get(name))
        and (values or isinstance(kind, Choice | Switch))
        and (packed := _pack_value(code, kind, record[name]))
    ]
    settings += [bytes([_DISPERSE])] * (record["direction"] == "disperse")
    flags = _INVERSE * (record["direction"] == "inverse") | len(settings)
    flags |= _FROM_VERSION_1 * (record.get("format_version") == 1)
    version = major % 16 << 12 | minor % 64 << 6 | patch % 64
    content = bytearray(struct.pack(">HB", version, flags) + b"".join(settings))
    if _unpack(bytes(content)) != [record]:
        content[2] |= _PARTIAL
    return bytes(content)


def _pack_value(code: int, kind: ValueType, value: Any) -> bytes:
    """A setting's tag and its value in the fewest bytes; empty if it cannot be held."""
    if isinstance(kind, Switch):
        return bytes([code])
    if isinstance(kind, Choice):
        if value in kind.names:
            value = kind.names.index(value)
        else:
            value = _OTHER
    if not isinstance(value, int | float) or not abs(value) < 1e38:
        return b""
    if value == int(value) and 0 <= value < 256:
        return struct.pack(">BB", 1 << 6 | code, int(value))
    if abs(value) < 327 and round(100 * value) / 100 == value:
        return struct.pack(">Bh", 2 << 6 | code, round(100 * value))
    return struct.pack(">Bf", 3 << 6 | code, value)


def _unpack(body: bytes) -> list[Record]:
    """The records of a version 2 stamp."""
    records, position = [], 0
    while position + 1 < len(body):  # one byte may only fill the last word
        version, flags = struct.unpack_from(">HB", body, position)
        position += 3
        settings: dict[str, Any] = {"partial": bool(flags & _PARTIAL) or None}
        direction = "inverse" if flags & _INVERSE else "forward"
        for _ in range(flags & _COUNT):
            code, layout = body[position] & 63, _VALUES[body[position] >> 6]
            (value,) = struct.unpack_from(">" + layout, body, position + 1) or (True,)
            position += 1 + struct.calcsize(">" + layout)
            if code in CODES:
                name, kind = CODES[code]
                settings[name] = _unpack_value(kind, layout, value)
            elif code == _DISPERSE:
                direction = "disperse"
            else:
                settings["partial"] = True
        written_as = 1 if flags & _FROM_VERSION_1 else 2
        records.append(
            provenance.new_record(written_as, _tool_version(version), direction, settings)
        )
    return records


def _unpack_value(kind: ValueType, layout: str, value: Any) -> Any:
    if isinstance(kind, Switch):
        return True
    if layout == "h":
        number = value / 100
    else:
        number = decimal(np.float32(value))
    if isinstance(kind, Choice):
        if 0 <= number < len(kind.names):
            return kind.names[int(number)]
        return "other"
    if isinstance(kind, Number):
        return number
    return int(number)


_VERSION_1, _VERSION_2 = 0x7D71, 0x7D72


def words_of(headers: Array, order: str) -> Array:
    return headers[..., 212:240].view(order + "u2")


def is_stamped(words: Array) -> Array:
    """For each header's words, whether they may hold a stamp."""
    has_magic: Array = (((words & 0xFFF0) == 0x7D70) | ((words & 0xF0FF) == 0x707D)).any(axis=-1)
    return has_magic


def stamp(history: History, room: int) -> tuple[list[int], bool]:
    """The fullest stamp that fits `room` words, and whether it holds the whole history."""
    whole = [_pack(record) for record in history]
    brief = [_pack(record, values=False) for record in history]
    # What matters most is which transforms the data has had, and which of them came last.
    places = {record["direction"]: place for place, record in enumerate(history)}
    latest = [history[place] for place in sorted(places.values())]
    bare = [_pack({**provenance.head_of(record), "partial": True}) for record in latest]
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
    if unswapped[0]:
        return unswapped
    return _read(tuple(word >> 8 | (word & 0xFF) << 8 for word in words))


def _read(words: tuple[int, ...]) -> tuple[History, slice]:
    """Find a stamp with a right checksum among words that are in their true byte order."""
    for start in range(len(words) - 3):
        if (magic := words[start]) not in (_VERSION_1, _VERSION_2):
            continue
        stop = start + 2 + (words[start + 1] >> 12)
        body = list(words[start + 2 : stop])
        content = struct.pack(f">{len(body)}H", *body)
        if body and words[start + 1] & 0xFFF == _checksum(content):
            try:
                is_old = magic == _VERSION_1
                if is_old:
                    records = _unpack_version_1(body)
                else:
                    records = _unpack(content)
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
