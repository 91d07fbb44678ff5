"""A bounded number of traces from all over a file, and the ranges of their header words."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from tdtcli.errors import Notes, NotFiniteError, UsageError
from tdtcli.formats.base import Gather, Reader, Role
from tdtcli.formats.detection import open_reader
from tdtcli.formats.seismic.headers import ORDERS, Field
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
        where = f"{name} (in {gather.label})" if gather.label else name
        raise not_finite(where, gather.first + bad[0], bad[1])


def read_excerpt(path: Path | None, hints: Hints, notes: Notes, most: int) -> Excerpt:
    """Read an excerpt of one of several files, ignoring hints that its format does not use."""
    with open_reader(path, hints, notes, strict=False) as reader:
        return take_excerpt(reader, reader.gathers(), most)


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
        if gather.roles is not None:
            rows = rows[gather.roles[rows] != Role.TIMES]
        if rows.size:
            for row, trace in zip(rows.tolist(), gather.decode(gather.stored[rows]), strict=True):
                header = None if gather.headers is None else gather.headers[row].copy()
                kept.append((gather.first + row, header, trace.copy()))
        while len(kept) > max(1, min(most, _MAX_SAMPLES // axis.samples)):
            kept, stride = kept[::2], 2 * stride
    assert axis is not None  # a reader refuses a file without traces
    numbers, headers, traces = zip(*kept, strict=True)
    rows_of_bytes = None if headers[0] is None else np.array(headers)
    return Excerpt(
        reader, axis, varies, np.array(numbers), rows_of_bytes, np.array(traces), objection
    )


_SHARED = 180  # bytes that mean the same in SU as in SEG-Y
_ASSIGNED = 232
_SCALARS = {
    **dict.fromkeys(("sx", "sy", "gx", "gy", "cdpx", "cdpy"), "scalco"),
    **dict.fromkeys(("gelev", "selev", "sdepth", "gdel", "sdel", "swdep", "gwdep"), "scalel"),
}
POSITIONS = ("sx", "sy", "gx", "gy", "gelev", "selev", "sdepth", "offset")


@cache
def _fields(is_su: bool) -> dict[str, Field]:
    """The trace header's fields, by their names in Seismic Unix."""
    from segyio import TraceField
    from segyio.su import words

    starts = sorted(map(int, TraceField.enums()))
    sizes = {start: following - start for start, following in pairwise(starts)}
    fields: dict[int, tuple[str, Field]] = {}
    for name, start in vars(words).items():
        if isinstance(start, int) and start <= (_SHARED if is_su else _ASSIGNED):
            kind = "u" if name in ("ns", "dt") else "i"
            fields.setdefault(start, (name, Field(start, f"{kind}{sizes[start]}")))
    return dict(fields[start] for start in sorted(fields))


def short_name(key: str, reader: Reader) -> str:
    """Seismic Unix's name for a header word, given either of segyio's names: gx or GroupX."""
    from segyio.tracefield import keys

    fields = _fields(reader.format == "su")
    start = {name.lower(): start for name, start in keys.items()}.get(key.lower())
    names = (
        name for name, field in fields.items() if name == key.lower() or field.position == start
    )
    if (name := next(names, None)) is None:
        raise UsageError(
            f"No trace header word is called {key}. Try offset, gx, gy or tracl; `tdt info "
            f"{reader.name}` lists those that are set."
        )
    return name


def stored(headers: Array, name: str, reader: Reader) -> Array:
    return _fields(reader.format == "su")[name].of(headers, ORDERS[reader.byte_order or "big"])


def scaled(headers: Array, name: str, reader: Reader) -> Array:
    """The values of one header word, with its scalar applied if it has one."""
    values = stored(headers, name, reader).astype(float)
    if name in _SCALARS:
        scalars = stored(headers, _SCALARS[name], reader).astype(float)
        values = np.where(
            scalars < 0, values / np.maximum(-scalars, 1), values * np.maximum(scalars, 1)
        )
    return values


class Ranges:
    """The least and the greatest value of each word that is not always zero."""

    def __init__(self, reader: Reader) -> None:
        self.reader, self.traces = reader, 0
        self._seen: dict[str, tuple[int, int]] = {}

    def noting(self, gather: Gather) -> Gather:
        """Take note of a gather's headers, and pass it on."""
        if gather.headers is not None:
            self.traces += len(gather)
            for name in _fields(self.reader.format == "su"):
                values = stored(gather.headers, name, self.reader).tolist()
                values += self._seen.get(name, ())
                self._seen[name] = min(values), max(values)
        return gather

    @property
    def ranges(self) -> dict[str, tuple[int, int]]:
        return {name: span for name, span in self._seen.items() if any(span)}
