"""A bounded number of traces from all over a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tdtcli.errors import Notes, NotFiniteError
from tdtcli.formats.base import Gather, Reader, Role
from tdtcli.formats.detection import open_reader
from tdtcli.options.settings import Hints
from tdtcli.traces import Array, Axis, first_not_finite

_MAX_SAMPLES = 8_000_000


@dataclass(frozen=True)
class Excerpt:
    """Some of a file's traces, all on one time axis."""

    reader: Reader
    axis: Axis  # of the first trace; traces on other axes are left out
    varies: bool  # whether there were any
    numbers: Array  # of these traces in the file, from 0
    headers: Array | None  # theirs, where the format has trace headers
    traces: Array
    objection: str = ""  # why they cannot be transformed

    def first(self, samples: int) -> "Excerpt":
        traces = self.traces[:, :samples]
        return replace(self, axis=replace(self.axis, samples=traces.shape[1]), traces=traces)

    def require_finite(self) -> None:
        if bad := first_not_finite(self.traces):
            raise not_finite(self.reader.name, int(self.numbers[bad[0]]), bad[1])


def not_finite(name: str, trace: int, sample: int) -> NotFiniteError:
    """The error for a NaN or an infinity. `trace` and `sample` count from 0."""
    return NotFiniteError(
        f"Trace {trace + 1}, sample {sample + 1} of {name} (counting from 1) is not a finite "
        "number: a NaN, an infinity or a missing value would spread over its whole trace. Fill "
        "or remove that trace; if a solver wrote it, check that the run was stable."
    )


def require_finite(gather: Gather, samples: Array, name: str) -> None:
    if bad := first_not_finite(samples):
        if gather.label:
            name = f"{name} (in {gather.label})"
        raise not_finite(name, gather.first + bad[0], bad[1])


def read_excerpt(path: Path | None, hints: Hints, notes: Notes, most: int) -> Excerpt:
    """Read an excerpt of one of several files, ignoring hints that its format does not use."""
    with open_reader(path, hints, notes, strict=False) as reader:
        return take_excerpt(reader, reader.gathers(), most)


def _copies_of(gather: Gather, rows: Array) -> Iterator[tuple[int, Array | None, Array]]:
    """The number, the header and the samples of each of these rows that is no line of times."""
    if gather.roles is not None:
        rows = rows[gather.roles[rows] != Role.TIMES]
    if not rows.size:
        return
    for row, trace in zip(rows.tolist(), gather.decode(gather.stored[rows]), strict=True):
        header = None
        if gather.headers is not None:
            header = gather.headers[row].copy()
        yield gather.first + row, header, trace.copy()


def take_excerpt(reader: Reader, gathers: Iterable[Gather], most: int) -> Excerpt:
    """Keep every trace, or every second, fourth and so on, so that like files give like traces."""
    kept: list[tuple[int, Array | None, Array]] = []
    axis, varies, stride, seen, objection = None, False, 1, 0, ""
    for gather in gathers:
        axis, objection = axis or gather.axis, objection or gather.objection
        if replace(gather.axis, lag=axis.lag) != axis:
            varies = True
            continue
        rows = np.arange(-seen % stride, len(gather), stride)
        seen += len(gather)
        kept += _copies_of(gather, rows)
        while len(kept) > max(1, min(most, _MAX_SAMPLES // axis.samples)):
            kept, stride = kept[::2], 2 * stride
    assert axis is not None  # a reader refuses a file without traces
    numbers, headers, traces = zip(*kept, strict=True)
    rows_of_bytes = None if headers[0] is None else np.array(headers)
    return Excerpt(
        reader, axis, varies, np.array(numbers), rows_of_bytes, np.array(traces), objection
    )
