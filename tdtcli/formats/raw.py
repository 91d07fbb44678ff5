"""Raw binary: float32 samples and nothing else, so the user must say how many make a trace."""

from dataclasses import replace
from typing import Any

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.formats.base import Match, Result, real_samples, single_precision
from tdtcli.formats.source import Source
from tdtcli.formats.stored import ArrayReader, ArrayWriter, Stored
from tdtcli.options.hints import Hints

_LOOKED_AT = 1 << 20  # bytes
_SMOOTH = 8  # binary orders of magnitude between neighbours; misread bytes give some 80


def _roughness(content: bytes, dtype: str) -> float:
    values = np.frombuffer(content[: len(content) // 8 * 8], dtype)
    with np.errstate(all="ignore"):
        exponents = np.frexp(values[values != 0])[1]
    return float(np.abs(np.diff(exponents)).mean()) if exponents.size > 16 else 0.0


def _has_odd_nans(content: bytes, dtype: str) -> bool:
    """Whether there are many different NaNs, as in negative integers. A solver makes one kind."""
    values = np.frombuffer(content[: len(content) // 8 * 8], dtype)
    return np.unique(values[np.isnan(values)].view(dtype.replace("f", "u"))).size > 4


class RawReader(ArrayReader):
    format = "raw"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        return Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        if hints.samples is None:
            raise UsageError(f"{self.name} is raw, so it has no header. Pass --samples.")
        dtype = (">" if hints.endian == "big" else "<") + ("f8" if hints.is_double else "f4")
        self._check_type(source.peek(0, _LOOKED_AT), dtype)
        path, length = source.on_disk(), hints.samples * int(dtype[2])
        traces, rest = divmod(path.stat().st_size, length)
        if rest:
            raise TdtError(
                f"{self.name} ends {rest:,} bytes into trace {traces + 1:,} (each is {length:,} "
                "bytes). Check --samples."
            )
        is_first = hints.time_axis in (0, -2)
        shape = (hints.samples, traces) if is_first else (traces, hints.samples)
        self._begin(path, Stored(shape, np.dtype(dtype)), dimensions=[(1, "time")])

    def _check_type(self, content: bytes, dtype: str) -> None:
        """Refuse samples that are plainly of another type or byte order."""
        other = "big" if dtype[0] == "<" else "little"
        remedies = {
            np.dtype(dtype).newbyteorder().str: f"are {other}-endian. Pass --endian {other}",
            dtype[0] + "f8": "are float64. Save them as .npy, or give SPECFEM's as --solver",
        }
        if _has_odd_nans(content, dtype) or _roughness(content, dtype) >= _SMOOTH:
            for rival, remedy in remedies.items():
                if _roughness(content, rival) < _SMOOTH and not _has_odd_nans(content, rival):
                    raise TdtError(f"The samples of {self.name} {remedy}.")
        if _has_odd_nans(content, dtype):
            raise TdtError(
                f"The samples of {self.name} are not float32, which is what raw means. If they are "
                "integers, read them with numpy.fromfile, and save them as .npy."
            )


class RawWriter(ArrayWriter):
    label = "A raw file"

    def encode(self, result: Result) -> Any:
        convert = real_samples if self.reader.hints.is_double else single_precision
        return convert(result, "a raw file")

    def _storage(self, usual: Stored) -> Stored:
        hints = self.reader.hints
        order = ">" if hints.endian == "big" else "<"
        return replace(usual, dtype=np.dtype(order + ("f8" if hints.is_double else "f4")))

    def _write_header(self, array: Stored, result: Result) -> None:
        pass
