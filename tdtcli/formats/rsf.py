"""Madagascar's RSF: a history of key=value words, of which the last wins, and an array.

A file gets a binary of its own beside it, since some programs seek in that. Madagascar needs its
full path, so the header also holds a checksum, by which a moved or copied folder's own is known. A
pipe has its samples after the header.
"""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from tdtcli.errors import Notes, TdtError
from tdtcli.evidence import names
from tdtcli.evidence.metadata import Rank, Vector
from tdtcli.formats import provenance
from tdtcli.formats.arrays import ArrayReader, ArrayWriter, Stored
from tdtcli.formats.base import Match, Reader, Result, Source, single_precision
from tdtcli.options.settings import Hints
from tdtcli.system import identity
from tdtcli.traces import Axis

_END_OF_HEADER = b"\x0c\x0c\x04"
_MAX_HEADER = 4 << 20
_WORD = re.compile(r'(?<!\S)(\w+)=(?:"([^"\n]*)"|(\S*))', re.ASCII)
_TYPES = {"float": "f4", "complex": "c8", "double": "f8", "int": "i4", "short": "i2", "long": "i8"}
_BYTE_ORDERS = {"native": "=", "xdr": ">"}
_KEY = "tdt_provenance"  # once for each record
_CHECKSUM = "tdt_binary"  # follows the in= that it is about
_AXES = range(1, 10)


def _header(source: Source) -> bytes:
    """The text at the start of a file, up to any samples that follow it."""
    start = source.peek(0, 4096)
    if b"=" not in start.partition(b"\0")[0]:
        return b""
    return source.peek(0, _MAX_HEADER).partition(_END_OF_HEADER)[0]


def _words(header: bytes) -> list[tuple[str, str]]:
    return [(key, quoted or bare) for key, quoted, bare in _WORD.findall(os.fsdecode(header))]


def _checksum(binary: Path) -> str:
    return f"{provenance.fingerprint(binary)['crc32']:08x}"


def _find_binary(words: list[tuple[str, str]], header: Path | None, notes: Notes) -> Path | None:
    """The binary that a header names, or its copy beside that header. None if both are missing."""
    name, checksum = "", None
    for key, value in words:
        if key == "in":  # a checksum belongs only to the name before it
            name, checksum = value, None
        elif key == _CHECKSUM:
            checksum = value
    folder = header.parent if header else Path()
    named = _first_file(folder / name, Path(name))
    beside = _first_file(folder / Path(name).name)
    if named and beside and named.samefile(beside):
        beside = None
    for path in filter(None, (beside, named)):
        if checksum and _checksum(path) == checksum:
            return path
    return _likelier_binary(named, beside, header, name, checksum is not None, notes)


def _first_file(*paths: Path) -> Path | None:
    return next(filter(Path.is_file, paths), None)


def _likelier_binary(
    named: Path | None,
    beside: Path | None,
    header: Path | None,
    name: str,
    has_checksum: bool,
    notes: Notes,
) -> Path | None:
    """Choose a binary where no checksum confirms one, and warn of any doubt."""
    subject = f"{header or 'The header'} names the binary {name}"
    if named and beside and _checksum(named) != _checksum(beside):
        is_a_copy = header is not None and (named.parent / header.name).is_file()
        taken = beside if is_a_copy else named
        problem = f"{subject}, and has another of that name beside it. {taken} is read"
    elif named and has_checksum:
        taken, problem = named, f"{subject}, which has changed since"
    elif beside and not named:
        taken, problem = beside, f"{subject}, which is missing, so {beside} is read instead"
    else:
        return named
    notes.add("binary", f"{problem}. Check that the binary belongs to this header.")
    return taken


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
        shape = self._shape()
        path, offset = self._binary(words)
        array = Stored(shape, self._type(), offset=offset)
        if (size := path.stat().st_size) != array.end:
            raise TdtError(
                f"The header of {self.name} describes {array.end - offset:,} bytes of samples, but "
                f"there are {size - offset:,}. Correct its n and d values with sfput: some "
                "versions of sfawefd2d's jdata= change the header alone."
            )
        self._begin(path, array, dimensions=self._labels(shape), coordinates=self._coordinates)
        self.resolved.reasons = [f"time along n{len(shape) - self.resolved.axis}"]

    def _shape(self) -> tuple[int, ...]:
        """The shape in NumPy's order, in which RSF's axis 1 comes last."""
        sizes = [self._number(f"n{n}", 1) for n in _AXES]
        if "n1" not in self._values or not all(size >= 1 and size.is_integer() for size in sizes):
            raise TdtError(f"{self.name} is not RSF, or its n1 to n9 are damaged. Check with sfin.")
        while len(sizes) > 1 and sizes[-1] == 1:
            sizes.pop()
        return tuple(map(int, reversed(sizes)))

    def _labels(self, shape: tuple[int, ...]) -> list[tuple[int, str]]:
        """The axes' labels, if exactly one is time. Programs copy labels from their input."""
        axes = [axis for axis, size in enumerate(shape) if size > 1]
        labels = [(axis, self._values.get(f"label{len(shape) - axis}", "")) for axis in axes]
        if sum(names.is_time(label) for _, label in labels) != 1:
            return []
        return labels

    def unit(self, n: int) -> names.Unit | None:
        if text := self._values.get(f"unit{n}"):
            return names.unit_of(text)
        return None

    def _coordinates(self, axis: int) -> Iterator[Vector]:
        """The step and origin of an axis, unless they are only RSF's defaults."""
        n = len(self.shape) - axis
        dt, is_labelled = self._number(f"d{n}", 0), self._values.get(f"label{n}") or self.unit(n)
        if dt > 0 and (dt != 1 or is_labelled):
            ramp = Axis(self.shape[axis], dt, self._number(f"o{n}", 0), 5e-6 * dt)
            yield Vector(f"axis {n}", Rank.COORDINATE, ramp, self.unit(n), (axis,))

    def _number(self, key: str, default: float) -> float:
        try:
            if abs(value := float(self._values.get(key, default))) < 1e30:
                return value
        except ValueError:
            pass
        raise TdtError(f"{key} in {self.name} is {self._values[key]!r}. Correct it with sfput.")

    def _binary(self, words: list[tuple[str, str]]) -> tuple[Path, int]:
        """The file that holds the samples, and their offset in it."""
        name = self._values.get("in", "")
        if name == "stdin":
            return self.source.on_disk(), len(self.header) + len(_END_OF_HEADER)
        if (path := _find_binary(words, self.source.path, self.notes)) is None:
            raise TdtError(
                f"{self.name} is an RSF header whose binary, {name}, is missing. Put it back, or "
                "correct in=."
            )
        self.other_files = (path,)
        return path, 0

    def _type(self) -> np.dtype[Any]:
        stated = self._values.get("data_format", "native_float")
        form, _, kind = stated.partition("_")
        if form not in _BYTE_ORDERS or kind not in _TYPES:
            raise TdtError(
                f"{self.name} is RSF with data_format={stated}, which tdt does not read. Convert "
                "it with sfdd form=native type=float."
            )
        return np.dtype(_BYTE_ORDERS[form] + _TYPES[kind])


class RsfWriter(ArrayWriter):
    label = "RSF"

    def binary_for(self, output: Path, inputs: list[os.stat_result]) -> Path:
        """The binary of the header that is being replaced, if it lies beside that; else a new one.

        Any other binary may belong to a header that has been renamed.
        """
        with suppress(TdtError, OSError), closing(Source(output)) as replaced:
            own = _find_binary(_words(_header(replaced)), output, Notes())
            is_beside = own and own.parent.samefile(output.parent) and own.name.endswith("@")
            if own and is_beside and identity(own.stat()) not in map(identity, inputs):
                return output.with_name(own.name)
        numbered = (f"{output.stem}.{n}{output.suffix}" for n in count(2))
        paths = (output.with_name(f"{name}@") for name in chain([output.name], numbered))
        free = next(path for path in paths if not os.path.lexists(path))
        if free.name != f"{output.name}@":
            self.notes.add(
                "binary name",
                f"{output.name}@ exists already, and is kept, since a renamed header may name it. "
                f"The new samples are in {free.name}, which {output.name} names. If the old file "
                "is not needed, delete it.",
            )
        return free

    def _keeps_doubles(self) -> bool:
        return isinstance(self.reader, RsfReader) and self.reader.array.dtype.str[1:] == "f8"

    def encode(self, result: Result) -> Any:
        is_kept = result.samples.dtype.kind == "c" or self._keeps_doubles()
        if is_kept:
            return result.samples
        return single_precision(result, "RSF")

    def _storage(self, usual: Stored) -> Stored:
        is_xdr = isinstance(self.reader, RsfReader) and self.reader.byte_order != sys.byteorder
        if usual.dtype.kind == "c":
            kind = "c8"
        elif self._keeps_doubles():
            kind = "f8"
        else:
            kind = "f4"
        order = ">" if is_xdr else "="
        return replace(usual, dtype=np.dtype(order + kind))

    def _write_header(self, array: Stored, result: Result) -> None:
        """Write the input's header if it was RSF, and then a block with what has changed."""
        lines = [_without_quotes(provenance.to_line(record)) for record in result.history]
        self.holds_history = provenance.from_lines(lines) == result.history
        if isinstance(self.reader, RsfReader):
            before = self.reader.header.rstrip(b"\n") + b"\n\n"
            words = _changed_axis_words(self.reader, array, result)
            if not self.reader.has_sidecar:  # its header has the earlier records
                lines = lines[len(self.reader.history) :]
        else:
            before, words = b"", _new_axis_words(self.reader, array, result.axis)
        words += _type_words(array)
        words += [f'{_KEY}="{line}"' for line in lines]

        if self.binary:
            self.file.flush()
            words += [f'in="{self.binary}"', f"{_CHECKSUM}={_checksum(Path(self.file.name))}"]
            self.header_file.seek(0)
            after = b""
        else:
            words.append('in="stdin"')
            after = _END_OF_HEADER
        block = "tdt\n\n" + "".join(f"\t{word}\n" for word in words) + "\n"
        self.header_file.write(before + os.fsencode(block) + after)


def _without_quotes(line: str) -> str:
    """A quote in a column's name would end the value, and its rest would count as keys."""
    return re.sub(r"[^ !#-~]", "?", line)


def _time_axis_number(reader: Reader, array: Stored) -> int:
    """RSF's number for the axis of time. It counts from the last axis, and from 1."""
    if not reader.shape:  # a list of traces
        return len(array.shape) - 1
    return len(array.shape) - reader.time_axis


def _size_word(number: int, size: int) -> str:
    return f"n{number}={size:<12}"  # wide enough for any count, since it is written again


def _new_axis_words(reader: Reader, array: Stored, axis: Axis) -> list[str]:
    """The words that describe all axes, for an input that was not RSF."""
    n = _time_axis_number(reader, array)
    words = [_size_word(number, size) for number, size in enumerate(array.shape[::-1], 1)]
    if axis.dt:
        words += [f"d{n}={axis.dt:.12g}", f'unit{n}="s"']
    return [*words, f"o{n}={axis.start:.12g}", f'label{n}="Time"']


def _changed_axis_words(reader: RsfReader, array: Stored, result: Result) -> list[str]:
    """The words that update an RSF input's time axis, in that axis's own unit."""
    n, axis = _time_axis_number(reader, array), result.axis
    unit = reader.unit(n)
    scale = (unit and unit.seconds) or 1.0
    words = [_size_word(n, array.shape[-n])]
    if axis.dt and result.new_interval:
        words.append(f"d{n}={axis.dt / scale:.12g}")
        if scale == 1:
            words.append(f'unit{n}="s"')
    if result.new_start:
        words.append(f"o{n}={axis.start / scale:.12g}")
    return words


def _type_words(array: Stored) -> list[str]:
    form = "native" if array.dtype.isnative else "xdr"
    kind = next(name for name, code in _TYPES.items() if code == array.dtype.str[1:])
    return [f'data_format="{form}_{kind}"', f"esize={array.dtype.itemsize}"]
