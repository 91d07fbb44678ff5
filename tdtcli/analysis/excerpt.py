"""A bounded number of traces from all over a file."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tdtcli.arrays import Array, first_not_finite
from tdtcli.axis import Axis
from tdtcli.errors import NotFiniteError
from tdtcli.formats.base import Gather, Reader
from tdtcli.formats.detection import open_reader
from tdtcli.formats.seismic.headers import ORDERS, Trace
from tdtcli.notes import Notes
from tdtcli.options.hints import Hints

_MAX_SAMPLES = 8_000_000


@dataclass(frozen=True)
class Excerpt:
    reader: Reader
    axis: Axis  # of the first trace; traces on other axes are left out
    varies: bool  # whether there were any
    numbers: Array  # of these traces in the file, from 0
    offsets: Array  # in the header's units; zeros where there is none
    traces: Array

    def first(self, samples: int) -> "Excerpt":
        traces = self.traces[:, :samples]
        return replace(self, axis=replace(self.axis, samples=traces.shape[1]), traces=traces)

    def require_finite(self) -> None:
        if bad := first_not_finite(self.traces):
            raise not_finite(self.reader.name, int(self.numbers[bad[0]]), bad[1])


def not_finite(name: str, trace: int, sample: int) -> NotFiniteError:
    return NotFiniteError(
        f"Trace {trace + 1}, sample {sample + 1} of {name} (counting from 1) is not a finite "
        "number: a NaN or an infinity would spread over its whole trace. Check that the run was "
        "stable, or remove that trace."
    )


def require_finite(gather: Gather, samples: Array, name: str) -> None:
    if bad := first_not_finite(samples):
        where = f"{name} (in {gather.label})" if gather.label else name
        raise not_finite(where, gather.first + bad[0], bad[1])


def read_excerpt(path: Path | None, hints: Hints, notes: Notes, most: int) -> Excerpt:
    """For one of several files, so a hint that only another has a use for is passed over."""
    with open_reader(path, hints, notes, strict=False) as reader:
        return take_excerpt(reader, reader.gathers(), most)


def take_excerpt(reader: Reader, gathers: Iterable[Gather], most: int) -> Excerpt:
    """Every trace, or every second, fourth and so on, so that files alike give the same ones."""
    kept: list[tuple[int, int, Array]] = []
    axis, varies, stride, seen = None, False, 1, 0
    for gather in gathers:
        axis = axis or gather.axis
        if gather.axis != axis:
            varies = True
            continue
        rows = range(-seen % stride, len(gather), stride)
        seen += len(gather)
        if rows:
            samples = gather.decode(gather.stored[rows.start :: stride])
            offsets = np.zeros(len(gather), int)
            if gather.headers is not None:
                offsets = Trace.OFFSET.of(gather.headers, ORDERS[reader.byte_order or "big"])
            for row, trace in zip(rows, samples, strict=True):
                kept.append((gather.first + row, int(offsets[row]), trace.copy()))
        while len(kept) > max(1, min(most, _MAX_SAMPLES // axis.samples)):
            kept, stride = kept[::2], 2 * stride
    assert axis is not None  # a reader refuses a file without traces
    numbers, offsets, traces = (np.array(column) for column in zip(*kept, strict=True))
    return Excerpt(reader, axis, varies, numbers, offsets, traces)
