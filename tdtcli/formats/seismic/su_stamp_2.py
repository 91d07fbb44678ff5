"""The records of a version 2 stamp, as bytes.

    for each record: tool version (2) | flags and count (1) | for each setting: tag (1), value

A tag holds the option's code and the size of its value, so a reader can pass over a code that it
does not know, and a new option or scheme needs no new version.
"""

import struct
from typing import Any

import numpy as np

from tdtcli.formats import provenance
from tdtcli.formats.base import Record
from tdtcli.formats.seismic.su_stamp_1 import tool_version
from tdtcli.options.declaration import declared
from tdtcli.options.hints import Hints
from tdtcli.options.settings import Settings
from tdtcli.options.values import DURATION, FREQUENCY, Choice, Number, Switch, ValueType, Whole
from tdtcli.options.wavelet import SHAPE_NAMES
from tdtcli.units import decimal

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
    21: ("ending", Choice(("predicted", "zeros", "fixed"))),
}
_DISPERSE = 22  # a code among the options', since the flags have no bit for a third direction
_OTHER = 255  # a choice that has no position


def pack(record: Record, values: bool = True) -> bytes:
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
    if unpack(bytes(content)) != [record]:
        content[2] |= _PARTIAL
    return bytes(content)


def _pack_value(code: int, kind: ValueType, value: Any) -> bytes:
    if isinstance(kind, Switch):
        return bytes([code])
    if isinstance(kind, Choice):
        value = kind.names.index(value) if value in kind.names else _OTHER
    if not isinstance(value, int | float) or not abs(value) < 1e38:
        return b""
    if value == int(value) and 0 <= value < 256:
        return struct.pack(">BB", 1 << 6 | code, int(value))
    if abs(value) < 327 and round(100 * value) / 100 == value:
        return struct.pack(">Bh", 2 << 6 | code, round(100 * value))
    return struct.pack(">Bf", 3 << 6 | code, value)


def unpack(body: bytes) -> list[Record]:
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
            provenance.new_record(written_as, tool_version(version), direction, settings)
        )
    return records


def _unpack_value(kind: ValueType, layout: str, value: Any) -> Any:
    if isinstance(kind, Switch):
        return True
    number = value / 100 if layout == "h" else decimal(np.float32(value))
    if isinstance(kind, Choice):
        return kind.names[int(number)] if 0 <= number < len(kind.names) else "other"
    return number if isinstance(kind, Number) else int(number)
