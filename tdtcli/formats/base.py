"""The interface that every format implements."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from tdtcli.errors import TdtError, UsageError
from tdtcli.formats.source import Source
from tdtcli.units import seconds

Array = NDArray[Any]
Record = dict[str, Any]  # of one transform; see provenance.py
History = tuple[Record, ...]  # oldest first

MAX_SAMPLES = 2**24
CHUNK_BYTES = 4 << 20


class Match(IntEnum):
    """How well a file's content matches a format."""

    NO = 0
    MAYBE = 1
    SURE = 2


@dataclass(frozen=True)
class Hints:
    """What the user says of the input, where detection cannot tell."""

    format: str | None = None
    endian: str | None = None
    samples: int | None = None
    datasets: tuple[str, ...] = ()
    time_axis: int | None = None


@dataclass(frozen=True)
class Axis:
    """A time axis in seconds; None where the file does not say."""

    samples: int
    dt: float | None = None
    t0: float | None = None
    rounding: float = 0.0  # how far the true interval may lie from dt
    every: int | None = None  # solver steps per sample

    def __str__(self) -> str:
        interval = f" at {seconds(self.dt)}" if self.dt else ""
        start = f" from {seconds(self.t0)}" if self.t0 else ""
        return f"{self.samples:,} samples{interval}{start}"


@dataclass
class Gather:
    """Consecutive traces on one time axis, as stored. Decoding is left to whoever has a core."""

    axis: Axis
    first: int  # traces before these in the file
    stored: Array  # a row for each trace
    decode: Callable[[Array], Array] = np.asarray
    history: History | None = None  # where it can differ from the file's
    headers: Array | None = None  # SEG-Y or SU trace headers, a row of bytes each
    index: tuple[slice, ...] = ()  # where the traces lie in a stored array
    label: str = ""  # that array's name

    def __len__(self) -> int:
        return len(self.stored)

    def samples(self) -> Array:
        return self.decode(self.stored)

    def parts(self, traces: int) -> Iterator["Gather"]:
        """In pieces of at most this many traces, unless it is a slab, which is written whole."""
        if self.index or len(self) <= traces:
            yield self
            return
        for start in range(0, len(self), traces):
            rows = slice(start, start + traces)
            headers = None if self.headers is None else self.headers[rows]
            yield replace(self, first=self.first + start, stored=self.stored[rows], headers=headers)


@dataclass
class Result:
    """A gather's new samples, on their way to a writer."""

    gather: Gather
    samples: Array
    axis: Axis
    history: History
    new_interval: bool  # the user asked for another one than the input's

    @property
    def resampled(self) -> bool:
        return self.new_interval or self.axis.samples != self.gather.axis.samples


class Notes:
    """Warnings about one file: each kind once."""

    def __init__(self, show: Callable[[str], None] = lambda text: None) -> None:
        self._texts: dict[str, str] = {}
        self._show = show
        self._lock = threading.Lock()

    def add(self, kind: str, text: str) -> None:
        with self._lock:
            if kind not in self._texts:
                self._texts[kind] = text
                self._show(text)

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts.values())


class Reader(ABC):
    format: str
    byte_order: str | None = None  # "big" or "little"
    traces: int | None = None  # unknown until a pipe has ended
    history: History = ()
    has_sidecar = False  # which then holds the whole history
    chosen: tuple[str, ...] = ()  # the arrays that the user picked out of several
    solver: str | None = None  # where the file shows what wrote it
    length_unit: str | None = None  # of the offsets in trace headers
    shape: tuple[int, ...] | None = None  # where all the traces are one array
    time_axis: int = 0  # of that array

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        self.source, self.hints, self.notes = source, hints, notes
        self.name = source.name

    @classmethod
    @abstractmethod
    def match(cls, source: Source, hints: Hints) -> Match: ...

    @abstractmethod
    def gathers(self) -> Iterator[Gather]:
        """All traces in order, a chunk at a time."""

    def spread(self, traces: int) -> Iterator[Gather]:
        """At least about this many traces from all over the file; all, if it cannot skip."""
        return self.gathers()

    def close(self) -> None:  # noqa: B027 - most readers hold nothing
        pass

    def check_samples(self, samples: int) -> None:
        if samples < 1:
            raise TdtError(f"{self.name} holds no samples. Check that the run finished.")
        if samples > MAX_SAMPLES:
            raise TdtError(
                f"{self.name} claims {samples:,} samples a trace; the limit is {MAX_SAMPLES:,}. "
                "Its header may be damaged."
            )


class Writer(ABC):
    """`encode` may run on any thread; `write` gets what it returned, in order."""

    holds_history = False  # whether the output ended up with its whole provenance inside

    def __init__(self, file: BinaryIO, reader: Reader) -> None:
        self.file, self.reader, self.notes = file, reader, reader.notes
        self._axis: Axis | None = None

    def encode(self, result: Result) -> Any:
        return result.samples

    @abstractmethod
    def write(self, result: Result, encoded: Any) -> None: ...

    def finish(self) -> None:  # noqa: B027 - most writers have nothing left to do
        pass

    def abandon(self) -> None:  # noqa: B027
        pass

    def require_one_axis(self, result: Result, label: str) -> None:
        first = self._axis = self._axis or result.axis
        if (first.samples, first.dt, first.t0) != (
            result.axis.samples,
            result.axis.dt,
            result.axis.t0,
        ):
            raise TdtError(
                f"{label} holds one time axis, but trace {result.gather.first + 1:,} of "
                f"{self.reader.name} has {result.axis} and the first has {first}. Write the "
                "input's own format instead."
            )


def real_samples(result: Result, label: str) -> Array:
    if result.samples.dtype.kind == "c":
        raise UsageError(f"{label} cannot hold complex samples. Write .npy or HDF5 instead.")
    return result.samples


def single_precision(result: Result, label: str) -> Array:
    samples = real_samples(result, label)
    if samples.dtype != np.float32:
        peak, limits = np.abs(samples).max(axis=1), np.finfo(np.float32)
        if peak.max() > float(limits.max) or 0 < peak.max() < float(limits.tiny):
            raise TdtError(
                f"Samples of size {peak.max():.3g} do not fit the 32-bit floats of {label}. "
                "Write .npy or HDF5 instead, or scale the data."
            )
    return samples.astype(np.float32, copy=False)


def as_floats(stored: Array) -> Array:
    """Integers of up to 32 bits become float32, and longer ones float64."""
    if stored.dtype.kind in "fc":
        return stored
    return stored.astype(np.float32 if stored.dtype.itemsize <= 4 else np.float64)


def decimal(value: Any) -> float:
    """The number that was meant: float32's 0.002 is 0.002, not 0.0020000000949."""
    return float(str(value))
