"""SEG-Y's sample formats, between rows of bytes and rows of floats."""

import numpy as np

from tdtcli import native
from tdtcli.formats.base import as_floats
from tdtcli.traces import Array

IBM, FLOAT32, FLOAT64 = 1, 5, 6
_TYPES = {
    1: "f4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: "i3", 8: "i1",
    9: "i8", 10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1",
}  # fmt: skip
SIZES = {code: int(name[1]) for code, name in _TYPES.items()}
_WORDS_AT_A_TIME = 2**18  # few enough to stay in cache, enough to seldom wait for another thread


def is_integer(code: int) -> bool:
    return _TYPES[code][0] != "f"


def output_code(code: int) -> int:
    """The output's sample format. Floats keep theirs, and integers become IEEE floats."""
    if code == IBM:
        return IBM
    if SIZES[code] == 8:
        return FLOAT64
    return FLOAT32


def decode(stored: Array, code: int, order: str) -> Array:
    """Rows of bytes in this sample format and byte order, as rows of floats."""
    if code == IBM:
        words = stored.view(order + "u4")
        samples = np.empty(words.shape, np.float32)
        if lanes := native.lanes():
            from tdtcli.native._loops import from_ibm

            from_ibm(lanes, (words, samples), not words.dtype.isnative)
            return samples
        for rows in _parts(words):
            _from_ibm(words[rows].astype(np.uint32), samples[rows])
        return samples
    if SIZES[code] == 3:
        words = np.zeros((len(stored), stored.shape[1] // 3, 4), np.uint8)
        high_bytes = slice(0, 3) if order == ">" else slice(1, 4)
        words[..., high_bytes] = stored.reshape(len(stored), -1, 3)
        return as_floats(words.view(f"{order}{_TYPES[code][0]}4")[..., 0] >> 8)
    return as_floats(stored.view(order + _TYPES[code]))


def encode(samples: Array, code: int, order: str, out: Array) -> None:
    """Store rows of floats into the rows of bytes `out`."""
    if code != IBM:
        out.view(order + _TYPES[code])[...] = samples
        return
    words, samples = out.view(order + "u4"), np.ascontiguousarray(samples, np.float32)
    if lanes := native.lanes():
        from tdtcli.native._loops import to_ibm

        to_ibm(lanes, (samples, words), not words.dtype.isnative)
        return
    for rows in _parts(words):
        words[rows] = _to_ibm(samples[rows])


def _parts(words: Array) -> list[slice]:
    step = max(1, _WORDS_AT_A_TIME // words.shape[1])
    return [slice(start, start + step) for start in range(0, len(words), step)]


# An IBM word is a sign, 7 bits of e and 24 of m, and means m · 2^(4e − 280). That power can be
# beyond float32 when the value is not, so it is applied in two halves, built from their bits.


def _from_ibm(words: Array, out: Array) -> None:
    """Decode IBM floats exactly, normalised or not. Too large a value becomes infinite."""
    half = words & 0x7F000000
    np.maximum(half, 7 << 24, out=half)
    half -= 13 << 23
    out[...] = (words & 0x00FFFFFF).view(np.int32)
    with np.errstate(over="ignore", under="ignore"):
        out *= half.view(np.float32)
        words &= 0x80000000
        half |= words
        out *= half.view(np.float32)


def _to_ibm(samples: Array) -> Array:
    """Encode IBM floats, rounded to nearest and normalised, as some readers require."""
    bits = samples.view(np.uint32)
    size = np.abs(samples)
    exponent = size.view(np.uint32) >> 1
    exponent += 133 << 22
    exponent &= 0x7F000000
    if size.min() < np.finfo(np.float32).tiny:
        tiny = size < np.finfo(np.float32).tiny
    else:
        tiny = None
    half = ((267 << 23) - exponent).view(np.float32)
    size *= half
    size *= half
    words: Array = np.rint(size, out=size).astype(np.int32).view(np.uint32)
    words |= exponent
    words |= bits & 0x80000000
    if tiny is not None:
        words[tiny] = 0
        subnormal = tiny & (samples != 0)
        if subnormal.any():
            words[subnormal] = _to_ibm(samples[subnormal] * np.float32(2**32)) - (8 << 24)
    return words
