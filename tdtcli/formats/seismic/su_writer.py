"""Writing Seismic Unix files."""

import json
import re
import sys
from typing import Any, BinaryIO

import numpy as np

from tdtcli.errors import TdtError
from tdtcli.formats.base import History, Reader, Result, Writer, single_precision
from tdtcli.formats.seismic import encodings, retiming, su_stamp
from tdtcli.formats.seismic.headers import MICROSECOND, ORDERS, TRACE_HEADER, Trace, swapped
from tdtcli.formats.seismic.stream import TraceReader
from tdtcli.traces import Array
from tdtcli.units import seconds


class SuWriter(Writer):
    holds_history = True

    def __init__(self, file: BinaryIO, reader: Reader) -> None:
        super().__init__(file, reader)
        self._converting = reader.format != "su"
        self._own = reader.order if isinstance(reader, TraceReader) else None
        self._stamps: dict[tuple[str, bytes], tuple[int, list[int]]] = {}

    @property
    def _order(self) -> str:
        if self.layout:
            return ORDERS[sys.byteorder]  # a solver reads its own machine's
        asked = self._converting and self.reader.hints.endian
        return ORDERS[asked] if asked else self._own or "<"

    def encode(self, result: Result) -> Array:
        samples, given = single_precision(result, "SU"), result.gather.headers
        records = np.empty((len(samples), TRACE_HEADER + 4 * samples.shape[1]), np.uint8)
        headers = records[:, :TRACE_HEADER]
        if given is None:
            given = retiming.new_headers(result, self._order, self.notes)
        elif given.shape[1] > TRACE_HEADER:
            self.notes.add("headers", "SU has no additional trace headers, so they are left out.")
        is_swapped = self._own not in (None, self._order)
        headers[:] = swapped(given) if is_swapped else given[:, :TRACE_HEADER]
        if isinstance(self.reader, TraceReader) and encodings.is_integer(self.reader.code):
            retiming.clear_weights(headers, self._order)
        if self._converting or result.resampled:
            self._retime(headers, result)
        self._stamp(headers, result.history)
        encodings.encode(samples, encodings.FLOAT32, self._order, records[:, TRACE_HEADER:])
        return records

    def write(self, result: Result, encoded: Any) -> None:
        self.file.write(encoded.data)

    def _retime(self, headers: Array, result: Result) -> None:
        axis, order = result.axis, self._order
        if axis.samples > retiming.LARGEST:
            raise TdtError(
                f"An SU header holds at most 65,535 samples, not {axis.samples:,}. Write SEG-Y or "
                "HDF5 instead, or resample with --out-dt."
            )
        Trace.SAMPLES.of(headers, order)[:] = axis.samples
        if self._converting:
            if getattr(self.reader, "revision", 0) >= 1:
                retiming.apply_time_scalars(headers, order, self.notes)
            retiming.clear_time_scalars(headers, order)
        if self._converting or result.shift:
            retiming.set_delay(headers, order, axis.t0, self.notes, scaled=False)
        if axis.dt is not None and (self._converting or result.new_interval):
            self._set_interval(headers, axis.dt, result)

    def _set_interval(self, headers: Array, dt: float, result: Result) -> None:
        """Write the interval in microseconds, and exactly into d1 where that word is free."""
        order, (interval, exact) = self._order, retiming.microseconds(dt)
        if not interval:
            raise TdtError(
                f"An SU header holds intervals from 1 to 65,535 us, not {seconds(dt)}. Write "
                "SEG-Y or HDF5 instead."
            )
        Trace.INTERVAL.of(headers, order)[:] = interval
        d1 = Trace.D1.of(headers, order)
        if result.gather.headers is None:
            d1[:] = 0 if exact else dt
        elif not self._converting:
            with np.errstate(invalid="ignore"):  # these bytes may hold anything
                was_interval = np.abs(d1 - (result.gather.axis.dt or np.inf)) < MICROSECOND
            d1[was_interval if exact else was_interval | (d1 == 0)] = dt
        if not exact:
            self.notes.add(
                "interval",
                f"The interval of {seconds(dt)} is rounded to {interval} us in the SU header. "
                "Give other programs the true one, or write HDF5.",
            )

    def _stamp(self, headers: Array, history: History) -> None:
        """Stamp the longest run of words that are zero in all these headers."""
        su_stamp.erase(headers, self._order)
        words = su_stamp.words_of(headers, self._order)
        used = words.max(axis=0) > 0
        used[1] |= Trace.DELAY.of(headers, self._order).any()  # some readers scale it by this word
        key = json.dumps(history), used.tobytes()
        if key not in self._stamps:
            free = max(
                (run.span() for run in re.finditer(b"\0*", key[1])), key=lambda s: s[1] - s[0]
            )
            stamp, is_whole = su_stamp.stamp(history, free[1] - free[0])
            # From the end: SEG-Y has fields of its own in the first words.
            self._stamps[key] = free[1] - len(stamp), stamp
            if not is_whole:
                self.holds_history = False
        start, stamp = self._stamps[key]
        words[:, start : start + len(stamp)] = stamp
