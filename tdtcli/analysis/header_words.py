"""SEG-Y and SU trace header words by name. segyio has the table, and is loaded on first use."""

from functools import cache
from itertools import pairwise

import numpy as np

from tdtcli.errors import UsageError
from tdtcli.formats.base import Gather, Reader
from tdtcli.formats.seismic.headers import ORDERS, Field
from tdtcli.traces import Array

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
