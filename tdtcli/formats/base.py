"""The interface that every format implements, and the file or pipe that it reads from."""

import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from enum import IntEnum
from io import FileIO
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdtcli import system
from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence import Resolved
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option
from tdtcli.traces import MAX_SAMPLES, Array, Axis, Calendar
from tdtcli.units import nanoseconds

Bytes = NDArray[np.uint8]


class Source:
    """A file or a pipe as bytes, with the look-ahead that detection needs."""

    def __init__(self, path: Path | None) -> None:
        """Open a file, or standard input for None."""
        self.name = "standard input" if path is None else str(path)
        self._cleanup = ExitStack()
        try:
            self._file = FileIO(0, closefd=False) if path is None else FileIO(path)
        except OSError as error:
            if path and os.path.isdir(path):
                raise TdtError(
                    f"{path} is a folder. Name the files in it, as in {path}/*.su."
                ) from None
            raise TdtError(f"Cannot read {self.name}: {error.strerror}. Check the path.") from None
        self._cleanup.callback(self._file.close)
        self.status = os.fstat(self._file.fileno())
        self.can_seek = stat.S_ISREG(self.status.st_mode)
        self.path: Path | None = None
        self.size: int | None = None  # a pipe's becomes known when look-ahead reaches its end
        self.position = self._origin = 0
        self._ahead: Bytes = np.empty(0, np.uint8)
        if self.can_seek:
            self.path, self._origin = path, self._file.tell()
            self.size = self.status.st_size - self._origin
        else:
            system.widen_pipe(self._file.fileno())

    @property
    def remaining(self) -> int | None:
        if self.size is None:
            return None
        return self.size - self.position

    @property
    def buffered(self) -> int:
        return self._ahead.size

    def window(self, count: int) -> Bytes:
        """The next `count` bytes, fewer only at the end, without consuming them."""
        if self.remaining is not None:
            count = min(count, self.remaining)
        filled = self._ahead.size
        if filled < count:
            window = np.empty(count, np.uint8)
            window[:filled] = self._ahead
            while filled < count and (new := self._read(window[filled:])):
                filled += new
            if filled < count:
                self.size = self.position + filled
            self._ahead = window[:filled]
        return self._ahead[:count]

    def peek(self, offset: int, count: int) -> bytes:
        """The bytes at an offset from the current position, without consuming any."""
        if self.can_seek and offset + count > self._ahead.size:
            return system.read_at(self._file.fileno(), count, self._origin + self.position + offset)
        return self.window(offset + count)[offset:].tobytes()

    def take(self, count: int) -> Bytes:
        """Consume the next `count` bytes, or fewer at the end."""
        taken = self.window(count)
        self._ahead = self._ahead[taken.size :]
        self.position += taken.size
        return taken

    def seek(self, position: int) -> None:
        self._file.seek(self._origin + position)
        self.position, self._ahead = position, np.empty(0, np.uint8)

    def on_disk(self) -> Path:
        """A path with these bytes, for libraries that need one: a pipe is copied first."""
        if self.path is not None:
            return self.path
        import tempfile

        folder = tempfile.TemporaryDirectory(prefix="tdt-", ignore_cleanup_errors=True)
        path = Path(self._cleanup.enter_context(folder), "input")
        with path.open("wb") as copy:
            while (chunk := self.take(1 << 22)).size:
                copy.write(chunk.data)
        return path

    def close(self) -> None:
        self._cleanup.close()

    def _read(self, into: Bytes) -> int:
        try:
            while (count := self._file.readinto(into.data)) is None:  # a non-blocking pipe
                import select

                select.select([self._file], [], [])
        except OSError as error:
            raise TdtError(f"Cannot read {self.name}: {error.strerror}.") from None
        return count


Record = dict[str, Any]  # of one transform; see provenance.py
History = tuple[Record, ...]  # oldest first

CHUNK_BYTES = 4 << 20


class Match(IntEnum):
    """How well a file's content matches a format."""

    NO = 0
    MAYBE = 1
    SURE = 2


class Role(IntEnum):
    """What a trace holds. Only a wavefield is always transformed."""

    WAVEFIELD = 0
    SOURCE = 1  # a sweep or a signature: for the forward transform only
    AUXILIARY = 2  # a time break, say
    TIMES = 3


def are_auxiliary(roles: Array, is_forward: bool) -> Array:
    """Which of the traces with these roles are not to be transformed."""
    return roles >= (Role.AUXILIARY if is_forward else Role.SOURCE)


@dataclass
class Gather:
    """Consecutive traces on one time axis, as stored. They are decoded later, on any thread."""

    axis: Axis
    first: int  # traces before these in the file
    stored: Array  # a row for each trace
    decode: Callable[[Array], Array] = np.asarray
    history: History | None = None  # where it can differ from the file's
    headers: Array | None = None  # SEG-Y or SU trace headers, a row of bytes each
    index: tuple[slice, ...] = ()  # where the traces lie in a stored array
    label: str = ""  # the name of the stored array
    roles: Array | None = None  # of each trace, unless all are wavefields
    objection: str = ""  # why these are not time series at all
    calendar: Calendar | None = None  # of a trace in an earthquake record

    def __len__(self) -> int:
        return len(self.stored)

    def samples(self) -> Array:
        return self.decode(self.stored)

    def parts(self, traces: int) -> Iterator["Gather"]:
        """Split it into gathers of at most this many traces. A slab is never split."""
        if self.index or len(self) <= traces:
            yield self
            return
        for start in range(0, len(self), traces):
            rows = slice(start, start + traces)
            yield replace(
                self,
                first=self.first + start,
                stored=self.stored[rows],
                headers=_rows_of(self.headers, rows),
                roles=_rows_of(self.roles, rows),
            )


def _rows_of(array: Array | None, rows: slice) -> Array | None:
    return None if array is None else array[rows]


@dataclass
class Result:
    """A gather's transformed samples, with what a writer needs to know of them."""

    gather: Gather
    samples: Array
    axis: Axis
    history: History
    new_interval: bool  # the user asked for another one than the input's
    stretch: float = 1.0  # the new interval over the old
    shift: float = 0.0  # seconds by which it starts after the input
    moved: float = 0.0  # seconds by which the input's samples were taken to lie after their times
    new_start: bool = False  # the input's headers do not give the output's start
    calendar: Calendar | None = None  # on the output's axis

    @property
    def resampled(self) -> bool:
        return self.new_interval or self.new_start or self.axis.samples != self.gather.axis.samples

    @property
    def start_date(self) -> int | None:
        """The calendar time of the first sample, in nanoseconds since 1970."""
        if self.calendar is None or self.calendar.date is None:
            return None
        return self.calendar.date + nanoseconds(self.axis.start)


class Reader(ABC):
    """Reads one input, as gathers of traces in their order."""

    format: str
    byte_order: str | None = None  # "big" or "little"
    traces: int | None = None  # unknown until a pipe has ended
    other_files: tuple[Path, ...] = ()  # further files that hold samples of this input
    history: History = ()
    has_sidecar = False  # if so, the sidecar holds the whole history
    chosen: tuple[str, ...] = ()  # the arrays that the user picked out of several
    left_out: tuple[str, ...] = ()  # what else runs along time, and is not transformed
    unsuitable_traces = 0  # of those, the traces that a known layout holds and tdt leaves alone
    solver: str | None = None  # where the file shows what wrote it
    source_delay = 0.0  # seconds by which a solver would delay this wavelet
    shape: tuple[int, ...] | None = None  # where all the traces are one array
    resolved = Resolved(0, Axis(0))  # of the first array, in a format that has no fixed time axis

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        self.source, self.hints, self.notes = source, hints, notes
        self.name = source.name

    @classmethod
    @abstractmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        """How sure it is from the first bytes that the file has this format."""

    @abstractmethod
    def gathers(self) -> Iterator[Gather]:
        """All traces in order, a chunk at a time."""

    def spread(self, traces: int) -> Iterator[Gather]:
        """Yield about this many traces from all over the file, or all if it cannot skip any."""
        return self.gathers()

    def close(self) -> None:  # noqa: B027 - most readers hold nothing
        pass

    @property
    def time_axis(self) -> int:
        """The number of the time axis, in a file that holds one array."""
        if len(self.shape or ()) > 1:
            return self.resolved.axis
        return 0

    @property
    def states_lags(self) -> bool:
        """Whether the file says when each array's samples were really taken."""
        return self.resolved.time.lag is not None

    def check_samples(self, samples: int) -> None:
        """Refuse a trace length that is zero or beyond the limit."""
        if samples < 1:
            raise TdtError(f"{self.name} holds no samples. Check that the run finished.")
        if samples > MAX_SAMPLES:
            raise TdtError(
                f"{self.name} claims {samples:,} samples a trace; the limit is {MAX_SAMPLES:,}. "
                "Its header may be damaged; if not, keep fewer samples, and pass "
                f"{option('sim_dt')}."
            )


class WaveletLayout(NamedTuple):
    """How a solver reads a wavelet, whatever form the input had."""

    format: str = "text"
    heading: str = ""  # a line, in which {dt} and {samples} are filled in
    has_times: bool = False


class Writer(ABC):
    """Writes one output. `encode` may run on any thread; `write` gets its results in order."""

    holds_history = False  # whether the output ended up with its whole provenance inside

    suffix = ""  # of the output's name
    layout: WaveletLayout | None = None  # set where the output is for a solver to read
    byte_order: str | None = None  # where the solver or the user asks for one
    is_for_a_solver = False  # which reads the samples at its own interval, whatever the headers say
    binary: Path | None = None  # set where `file` is this one, apart from the `header_file`

    def __init__(self, file: BinaryIO, reader: Reader) -> None:
        self.file = self.header_file = file
        self.reader, self.notes = reader, reader.notes
        self._axis: Axis | None = None
        if reader.format != "su":  # there --endian is about the input
            self.byte_order = reader.hints.endian

    def binary_for(self, output: Path, inputs: list[os.stat_result]) -> Path | None:
        """The second file that holds this output's samples, in a format that has one."""
        return None

    def encode(self, result: Result) -> Any:
        """Turn a result into the form in which it is stored."""
        return result.samples

    @abstractmethod
    def write(self, result: Result, encoded: Any) -> None:
        """Store a result, given what `encode` has made of it."""

    def finish(self) -> None:  # noqa: B027 - most writers have nothing left to do
        """Complete the file after the last result."""

    def abandon(self) -> None:  # noqa: B027
        """Release what is held, after an error."""

    def require_one_axis(self, result: Result, label: str) -> None:
        """Refuse a result whose time axis is not that of the first."""
        first = self._axis = self._axis or result.axis
        if result.axis != first:
            raise TdtError(
                f"{label} holds one time axis, but trace {result.gather.first + 1:,} of "
                f"{self.reader.name} has {result.axis} and the first has {first}. Write the "
                "input's own format instead."
            )


def real_samples(result: Result, label: str) -> Array:
    """The result's samples, which must be real for the format that `label` names."""
    if result.samples.dtype.kind == "c":
        raise UsageError(f"{label} cannot hold complex samples. Write .npy or HDF5 instead.")
    return result.samples


def single_precision(result: Result, label: str) -> Array:
    """The result's samples as float32. It is an error if they do not fit."""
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
