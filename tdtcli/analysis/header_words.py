"""The words of SU and SEG-Y trace headers, by their names in Seismic Unix."""

from functools import cache

import numpy as np

from tdtcli.errors import UsageError
from tdtcli.formats.base import Gather, Reader
from tdtcli.formats.seismic.headers import ORDERS, Field
from tdtcli.traces import Array

POSITIONS = ("sx", "sy", "gx", "gy", "gelev", "selev", "sdepth", "offset")
_SCALARS = {
    **dict.fromkeys(("sx", "sy", "gx", "gy", "cdpx", "cdpy"), "scalco"),
    **dict.fromkeys(("gelev", "selev", "sdepth", "gdel", "sdel", "swdep", "gwdep"), "scalel"),
}
# Consecutive words with their type, from the first byte on.
_IN_BOTH = (
    ("i4", "tracl tracr fldr tracf ep cdp cdpt"),
    ("i2", "trid nvs nhs duse"),
    ("i4", "offset gelev selev sdepth gdel sdel swdep gwdep"),
    ("i2", "scalel scalco"),
    ("i4", "sx sy gx gy"),
    ("i2", "counit wevel swevel sut gut sstat gstat tstat laga lagb delrt muts mute"),
    ("u2", "ns dt"),
    ("i2", "gain igc igi corr sfs sfe slen styp stat stae tatyp afilf afils nofilf nofils"),
    ("i2", "lcf hcf lcs hcs year day hour minute sec timbas trwf grnors grnofr grnlof gaps otrav"),
)
_ONLY_IN_SEGY = (
    ("i4", "cdpx cdpy iline xline sp"),
    ("i2", "scalsp trunit"),
    ("i4", "tdcm"),
    ("i2", "tdcp tdunit triden sctrh stype"),
    ("i4", "sedm"),
    ("i2", "sede"),
    ("i4", "smm"),
    ("i2", "sme smunit"),
)


@cache
def fields_of(format_name: str) -> dict[str, Field]:
    groups: tuple[tuple[str, str], ...] = _IN_BOTH
    if format_name != "su":
        groups += _ONLY_IN_SEGY
    fields, position = {}, 1
    for kind, names in groups:
        for name in names.split():
            fields[name] = Field(position, kind)
            position += np.dtype(kind).itemsize
    return fields


def short_name(key: str, reader: Reader) -> str:
    """Seismic Unix's name for a header word, given that name or segyio's: gx or GroupX."""
    fields = fields_of(reader.format)
    if key.lower() in fields:
        return key.lower()
    position = _position_in_segyio(key)
    for name, field in fields.items():
        if field.position == position:
            return name
    raise UsageError(
        f"No trace header word is called {key}. Try offset, gx, gy or tracl; `tdt info "
        f"{reader.name}` lists those that are set."
    )


def _position_in_segyio(key: str) -> int | None:
    try:
        from segyio.tracefield import keys
    except ImportError:  # it has no package for the newest Python
        return None
    positions: dict[str, int] = {name.lower(): position for name, position in keys.items()}
    return positions.get(key.lower())


def stored(headers: Array, name: str, reader: Reader) -> Array:
    return fields_of(reader.format)[name].of(headers, ORDERS[reader.byte_order or "big"])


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
            for name in fields_of(self.reader.format):
                values = stored(gather.headers, name, self.reader).tolist()
                values += self._seen.get(name, ())
                self._seen[name] = min(values), max(values)
        return gather

    @property
    def ranges(self) -> dict[str, tuple[int, int]]:
        return {name: span for name, span in self._seen.items() if any(span)}
