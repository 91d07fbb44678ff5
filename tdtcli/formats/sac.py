"""SAC: one trace. An input's header is copied as bytes, because ObsPy rewrites some words."""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence.stated_times import check_origin
from tdtcli.formats.base import Gather, Match, Reader, Result, Source, Writer, single_precision
from tdtcli.formats.seismic.headers import ORDER_NAMES
from tdtcli.formats.solver_marks import SW4_COMPONENTS
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option
from tdtcli.traces import Axis, Calendar
from tdtcli.units import decimal, moment_of, parse_date

_HEADER = 632
_FOOTER = 176  # version 7 repeats 22 words as doubles, starting with DELTA, B, E and O
_DELTA, _B, _E, _O = 0, 20, 24, 28  # byte offsets of floats
_NVHDR, _NPTS, _IFTYPE, _LEVEN = 304, 316, 340, 420  # byte offsets of integers
_NZYEAR, _IZTYPE, _LCALDA = 280, 348, 432
_COMPONENT, _NETWORK = slice(600, 608), slice(608, 616)
_CODES = (_NETWORK, slice(440, 448), slice(464, 472), _COMPONENT)
_UNDEFINED = -12345


def _integer(header: bytes, order: str, offset: int) -> int:
    return int(struct.unpack_from(order + "i", header, offset)[0])


def _order(header: bytes) -> str | None:
    """The byte order in which the header has a known version, or None."""
    if len(header) < _HEADER:
        return None
    return next((order for order in "<>" if _integer(header, order, _NVHDR) in (6, 7)), None)


def _is_defined(time: float) -> bool:
    return bool(time != _UNDEFINED and np.isfinite(time))


class SacReader(Reader):
    format = "sac"
    traces = 1

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        header = source.peek(0, _HEADER)
        order = _order(header)
        # Every SAC header has undefined words; nothing else has this many of that value.
        is_sac = order and header.count(struct.pack(order + "f", _UNDEFINED)) >= 4
        return Match.SURE if is_sac else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        self.header = source.take(_HEADER).tobytes()
        order = _order(self.header)
        if order is None:
            raise TdtError(f"{self.name} has no whole SAC header. If it is not SAC, pass --format.")
        self.order, self.byte_order = order, ORDER_NAMES[order]
        samples, kind, even = (_integer(self.header, order, at) for at in (_NPTS, _IFTYPE, _LEVEN))
        if kind in (2, 3, 51) or even == 0:
            raise TdtError(f"{self.name} is not an evenly sampled time series. Make it one first.")
        self.check_samples(samples)
        data = source.take(4 * samples)
        self.footer = source.take(_FOOTER + 1).tobytes()
        if data.size < 4 * samples or len(self.footer) not in (0, _FOOTER):
            raise TdtError(
                f"The size of {self.name} does not fit its header's {samples:,} samples. It is "
                "truncated or damaged; copy it again."
            )
        self._samples = data.view(order + "f4")[None]
        self.shape = (samples,)
        self._time, origin = self._times(samples)
        if self._is_from_sw4():
            self.solver, origin = "SW4", None
        self.calendar = Calendar(
            self._reference_date(),
            origin,
            tuple(map(self._code, _CODES)),
            states_start=True,
        )
        if self.calendar.origin is not None and not hints.is_observed:
            check_origin(self._time.start, self.calendar.origin, self.name, hints, notes)

    def _times(self, samples: int) -> tuple[Axis, float | None]:
        """The time axis and the origin time. A footer has them in double precision."""
        words = np.frombuffer(self.header, self.order + "f4", 8)
        dt, t0, origin = (decimal(words[place // 4]) for place in (_DELTA, _B, _O))
        if self.footer:
            dt, t0, _, origin = struct.unpack_from(self.order + "4d", self.footer)
        axis = Axis(samples, rounding=2e-7 * dt)
        if 0 < dt < np.inf:
            axis = replace(axis, dt=dt)
        if not _is_defined(t0):
            return axis, None
        if not _is_defined(origin):
            return replace(axis, t0=t0), None
        return replace(axis, t0=t0), origin

    def _code(self, place: slice) -> str:
        code = self.header[place].decode("latin-1").partition("\0")[0].strip()
        return "" if code == str(_UNDEFINED) else code

    def _reference_date(self) -> int | None:
        """The calendar time that b and o count from, if the header has a valid one."""
        year, day, hour, minute, second, ms = struct.unpack_from(
            self.order + "6i", self.header, _NZYEAR
        )
        is_undefined = min(year, day, hour, minute, second, ms) < 0
        if is_undefined or day > 366 or max(hour, minute, second, ms) > 1000:
            return None
        with suppress(ValueError):
            whole_seconds = (((day - 1) * 24 + hour) * 60 + minute) * 60 + second
            return parse_date(f"{year:04}-01-01") + int(1000 * whole_seconds + ms) * 10**6
        return None

    def _is_from_sw4(self) -> bool:
        """Whether SW4 wrote the file, by the component names and the header words left unset."""
        return bool(
            re.fullmatch(SW4_COMPONENTS, self.header[_COMPONENT].decode("latin-1").strip("\0 "))
            and self.header[_NETWORK].startswith(b"-12345")
            and _integer(self.header, self.order, _IZTYPE) == _UNDEFINED
            and _integer(self.header, self.order, _LCALDA) == 1
        )

    def gathers(self) -> Iterator[Gather]:
        yield Gather(self._time, 0, self._samples, calendar=self.calendar)


class SacWriter(Writer):
    def write(self, result: Result, encoded: Any) -> None:
        if result.gather.first + len(result.gather) > 1:
            raise UsageError(
                f"A SAC file holds one trace, and {self.reader.name} has more. Write SU, SEG-Y "
                "or HDF5 instead."
            )
        samples, axis = single_precision(result, "SAC")[0], result.axis
        if isinstance(self.reader, SacReader):
            self._rewrite(self.reader, result, samples)
            return
        if axis.dt is None:
            raise UsageError(
                f"SAC needs the interval, which {self.reader.name} lacks. Pass {option('dt')}."
            )
        from obspy.io.sac import SACTrace

        words = {"b": axis.start} | _words_of_calendar(result)
        trace = SACTrace(delta=axis.dt, data=samples, **words)
        trace.write(self.file, byteorder=self.byte_order or "little")

    def _rewrite(self, reader: SacReader, result: Result, samples: Any) -> None:
        """Write new samples between the input's header and footer, with their times updated."""
        header, footer = bytearray(reader.header), bytearray(reader.footer)
        if result.resampled:
            _retime(header, footer, reader.order, result)
        self.file.write(header + samples.astype(reader.order + "f4").tobytes() + footer)


def _retime(header: bytearray, footer: bytearray, order: str, result: Result) -> None:
    """Write the output's length and times into the input's header, and into any footer."""
    start, origin = _start_and_origin(result)
    axis = result.axis if result.new_interval else result.gather.axis
    dt = axis.dt or 0.0
    # In the footer's order.
    times = {_DELTA: dt, _B: start, _E: start + (result.axis.samples - 1) * dt}
    if origin is not None:
        times[_O] = origin
    struct.pack_into(order + "i", header, _NPTS, result.axis.samples)
    for offset, time in times.items():
        if offset != _B or result.new_start:
            struct.pack_into(order + "f", header, offset, time)
    if footer:
        struct.pack_into(f"{order}{len(times)}d", footer, 0, *times.values())


def _start_and_origin(result: Result) -> tuple[float, float | None]:
    """The output's b and o, on the input's reference time. None leaves o as it is."""
    old_start = result.gather.axis.start
    if not (result.new_start and result.gather.calendar and result.calendar):
        return old_start, None
    return sac_times(
        old_start, result.gather.calendar, result.axis.start, result.shift, result.calendar
    )


def sac_times(
    old_start: float, old: Calendar, start: float, shift: float, new: Calendar
) -> tuple[float, float | None]:
    """b and o for a trace whose start has moved by `shift`, to `start` on the simulation's clock.

    The reference time is kept, so that the header's other times stay true. None leaves o as it is.
    """
    if old.date is None and old.origin is None:
        return start, None
    b = old_start + shift
    offset = round(b - start, 9)  # of the header's times from the simulation's
    if new.origin is None or (old.origin is None and offset == 0):
        return b, None
    return b, new.origin + offset


def _words_of_calendar(result: Result) -> dict[str, Any]:
    """The header words that give a new file its station's codes, its date and its origin time."""
    calendar = result.calendar
    if calendar is None or calendar.date is None:
        return {}
    names = ("knetwk", "kstnm", "khole", "kcmpnm")
    words: dict[str, Any] = {
        n: code for n, code in zip(names, calendar.codes, strict=False) if code
    }
    milliseconds, rest = divmod(calendar.date, 10**6)  # a reference time holds no more
    moment = moment_of(milliseconds * 10**6)
    words |= {"nzyear": moment.year, "nzjday": moment.timetuple().tm_yday, "nzhour": moment.hour}
    words |= {"nzmin": moment.minute, "nzsec": moment.second, "nzmsec": moment.microsecond // 1000}
    words["b"] = result.axis.start + rest / 1e9
    if calendar.origin is not None:
        words |= {"o": calendar.origin + rest / 1e9, "iztype": "iunkn"}
    return words
