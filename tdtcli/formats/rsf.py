"""Madagascar's RSF: a history of key=value words, of which the last wins, and an array.

The output is one file with the samples after the header, as on a pipe, so it appears whole.
"""

import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tdtcli import time_names
from tdtcli.axis import Axis
from tdtcli.errors import TdtError
from tdtcli.formats import provenance
from tdtcli.formats.base import Match, Result, single_precision
from tdtcli.formats.source import Source
from tdtcli.formats.stored import ArrayReader, ArrayWriter, Stored
from tdtcli.formats.timeline import in_seconds
from tdtcli.notes import Notes
from tdtcli.options.hints import Hints

_END_OF_HEADER = b"\x0c\x0c\x04"
_MAX_HEADER = 4 << 20
_WORD = re.compile(r'(?<!\S)(\w+)=(?:"([^"\n]*)"|(\S*))')
_TYPES = {"float": "f4", "complex": "c8", "double": "f8", "int": "i4", "short": "i2", "long": "i8"}
_KEY = "tdt_provenance"  # once for each record
_AXES = range(1, 10)


def _header(source: Source) -> bytes:
    start = source.peek(0, 4096)
    if b"=" not in start.partition(b"\0")[0]:
        return b""
    return source.peek(0, _MAX_HEADER).partition(_END_OF_HEADER)[0]


def _words(header: bytes) -> list[tuple[str, str]]:
    return [(key, quoted or bare) for key, quoted, bare in _WORD.findall(header.decode("latin-1"))]


class RsfReader(ArrayReader):
    format = "rsf"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        header = _header(source)
        is_rsf = (
            b"\0" not in header and b"n1=" in header and {"n1", "in"} <= dict(_words(header)).keys()
        )
        return Match.SURE if is_rsf else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        self.header = _header(source)
        words = _words(self.header)
        self._values = dict(words)
        self.history = provenance.from_lines(value for key, value in words if key == _KEY)
        sizes = [self._number(f"n{n}", 1) for n in _AXES]
        if "n1" not in self._values or not all(size >= 1 and size.is_integer() for size in sizes):
            raise TdtError(f"{self.name} is not RSF, or its n1 to n9 are damaged. Check with sfin.")
        while len(sizes) > 1 and sizes[-1] == 1:
            sizes.pop()
        path, offset = self._binary()
        array = Stored(tuple(int(size) for size in sizes[::-1]), self._type(), offset=offset)
        if (size := path.stat().st_size) != array.end:
            raise TdtError(
                f"The header of {self.name} describes {array.end - offset:,} bytes of samples, but "
                f"there are {size - offset:,}. Correct its n and d values with sfput: some "
                "versions of sfawefd2d's jdata= change the header alone."
            )
        given = self._named_axis(len(sizes)) if hints.time_axis is None else hints.time_axis
        self._begin(path, array, given)
        self.number = len(sizes) - self.time_axis  # as RSF counts
        self.orientation = f"time along n{self.number}"
        self._read_times()

    def _number(self, key: str, default: float) -> float:
        try:
            if abs(value := float(self._values.get(key, default))) < 1e30:
                return value
        except ValueError:
            pass
        raise TdtError(f"{key} in {self.name} is {self._values[key]!r}. Correct it with sfput.")

    def _binary(self) -> tuple[Path, int]:
        name = self._values.get("in", "")
        if name == "stdin":
            return self.source.on_disk(), len(self.header) + len(_END_OF_HEADER)
        folder = self.source.path.parent if self.source.path else Path()
        for path in (folder / name, Path(name), folder / Path(name).name):
            if path.is_file():
                self.companion = path
                return path, 0
        raise TdtError(
            f"{self.name} is an RSF header whose binary, {name}, is missing. Put it back, or "
            "correct in=."
        )

    def _type(self) -> np.dtype[Any]:
        stated = self._values.get("data_format", "native_float")
        form, _, kind = stated.partition("_")
        if form not in ("native", "xdr") or kind not in _TYPES:
            raise TdtError(
                f"{self.name} is RSF with data_format={stated}, which tdt does not read. Convert "
                "it with sfdd form=native type=float."
            )
        return np.dtype((">" if form == "xdr" else "=") + _TYPES[kind])

    def _named_axis(self, count: int) -> int | None:
        named = [
            count - n
            for n in range(1, count + 1)
            if self._number(f"n{n}", 1) > 1
            and time_names.is_time(self._values.get(f"label{n}", ""))
        ]
        # Programs pass labels on without a thought, so two that say time say nothing.
        return named[0] if len(named) == 1 else None

    def _read_times(self) -> None:
        n, samples = self.number, self.time.samples
        label, text = (self._values.get(f"{key}{n}", "") for key in ("label", "unit"))
        self.unit = time_names.unit_of(text) if text else None
        dt = self._number(f"d{n}", 0)
        if self.unit and not self.unit.seconds:
            self.doubt_unit(self.unit, f"axis {n} of {self.name}")
        elif dt > 0 and (dt != 1 or label or text):
            self.time = in_seconds(
                Axis(samples, dt, self._number(f"o{n}", 0), 5e-6 * dt), self.unit
            )


class RsfWriter(ArrayWriter):
    label = "RSF"

    def encode(self, result: Result) -> Any:
        is_complex = result.samples.dtype.kind == "c"
        return result.samples if is_complex else single_precision(result, "RSF")

    def _storage(self, usual: Stored) -> Stored:
        is_xdr = isinstance(self.reader, RsfReader) and self.reader.byte_order != sys.byteorder
        kind = "c8" if usual.dtype.kind == "c" else "f4"
        return replace(usual, dtype=np.dtype((">" if is_xdr else "=") + kind))

    def _write_header(self, array: Stored, result: Result) -> None:
        reader, axis = self.reader, result.axis
        own = reader if isinstance(reader, RsfReader) else None
        n = len(array.shape) - (reader.time_axis if reader.shape else 1)
        # Wide enough for any count, since it is written again at the end.
        words = [
            f"n{k}={size:<12}" for k, size in enumerate(array.shape[::-1], 1) if not own or k == n
        ]
        if axis.dt and (not own or result.new_interval):
            scale = (own and own.unit and own.unit.seconds) or 1.0
            words.append(f"d{n}={axis.dt / scale:.12g}")
            words += [f'unit{n}="s"'] * (scale == 1)
        if not own:
            words += [f"o{n}={axis.t0 or 0:.12g}", f'label{n}="Time"']
        form = "native" if array.dtype.isnative else "xdr"
        kind = "complex" if array.dtype.kind == "c" else "float"
        words += [f'data_format="{form}_{kind}"', f"esize={array.dtype.itemsize}"]
        lines = [provenance.to_line(record) for record in result.history]
        new = lines[len(own.history) :] if own and not own.has_sidecar else lines
        words += [*(f'{_KEY}="{line}"' for line in new), 'in="stdin"']
        self.holds_history = provenance.from_lines(lines) == result.history
        block = "tdt\n\n" + "".join(f"\t{word}\n" for word in words) + "\n"
        before = own.header.rstrip(b"\n") + b"\n\n" if own else b""
        self.file.write(before + block.encode("latin-1", "replace") + _END_OF_HEADER)
