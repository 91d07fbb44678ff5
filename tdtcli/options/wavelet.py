"""The plain wavelet that a run had: a named shape, or samples."""

import struct
import zlib
from dataclasses import dataclass, field
from typing import Any

from tdtcli import units
from tdtcli.errors import UsageError

SHAPE_NAMES = (
    "ricker", "gaussian", "gaussian-d1", "gaussian-d3", "gaussian-d4", "step", "sin3",
    "fuchs-mueller",
)  # fmt: skip


@dataclass(frozen=True)
class Shape:
    """A wavelet that is given by a formula."""

    name: str
    frequency: float  # Hz
    delay: float  # s

    def __str__(self) -> str:
        return f"{self.name}:{self.frequency:.8g}Hz:{self.delay:.8g}s"

    def recorded(self) -> dict[str, Any]:
        """What provenance keeps of it."""
        frequency, delay = (units.rounded(value, 6) for value in (self.frequency, self.delay))
        return {"wavelet": self.name, "wavelet_frequency": frequency, "wavelet_delay": delay}


@dataclass(frozen=True)
class Samples:
    """A wavelet that is given by its samples."""

    content: bytes = field(repr=False)  # little-endian float64; bytes, so that it can be a key
    dt: float | None = None  # None is one sample a step
    t0: float = 0.0
    rounding: float = 0.0  # how far the true interval may lie from dt
    name: str = field(default="the wavelet", compare=False)

    def __str__(self) -> str:
        return self.name

    def __len__(self) -> int:
        return len(self.content) // 8

    def recorded(self) -> dict[str, Any]:
        """What provenance keeps of it: enough to tell it from another, in a few bytes."""
        checksum = zlib.crc32(self.content + struct.pack("<2d", self.dt or 0, self.t0))
        return {"wavelet": "samples", "wavelet_checksum": checksum % 2**23}


Wavelet = Shape | Samples


def parse_shape(text: str) -> Shape | None:
    """Read a named wavelet. Text that starts with no shape's name may be a file, and gives None.

    >>> print(parse_shape("ricker:15Hz:100ms"))
    ricker:15Hz:0.1s
    """
    name, *values = text.split(":")
    if name.lower() not in SHAPE_NAMES:
        return None
    try:
        frequency, delay = values
        shape = Shape(
            name.lower(),
            units.parse_quantity(frequency, units.FREQUENCY_UNITS),
            units.parse_quantity(delay, units.TIME_UNITS),
        )
    except ValueError:
        shape = None
    if shape is None or not (1e-30 < shape.frequency < 1e30 and 0 <= shape.delay < 1e30):
        raise UsageError(
            f"Cannot read the wavelet {text}. Give the shape, its frequency and its delay after "
            f"the simulation starts, as in {name}:15Hz:0.1s."
        )
    return shape
