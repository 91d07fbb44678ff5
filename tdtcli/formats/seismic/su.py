"""Seismic Unix files, which have no signature and do not say their byte order."""

import json
import re
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from tdtcli.errors import Notes, TdtError
from tdtcli.formats.base import History, Match, Reader, Result, Source, Writer, single_precision
from tdtcli.formats.seismic import encodings, su_stamp
from tdtcli.formats.seismic.headers import (
    LARGEST_WORD,
    MICROSECOND,
    ORDERS,
    TRACE_HEADER,
    Trace,
    apply_time_scalars,
    clear_time_scalars,
    clear_weights,
    microseconds,
    new_headers,
    set_delay,
    swapped,
)
from tdtcli.formats.seismic.stream import LOOK_AHEAD, Layout, TraceReader, weigh
from tdtcli.formats.solver_marks import SPECFEM_TOO_LONG
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option
from tdtcli.traces import MAX_SAMPLES, Array, Axis
from tdtcli.units import decimal, seconds


class SuReader(TraceReader):
    format = "su"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        layouts = _layouts(source, hints)
        if not layouts or not _has_fields(source.peek(0, TRACE_HEADER)):
            return Match.NO
        evidence = weigh(source, layouts[0])
        if evidence.is_convincing:
            return Match.SURE
        # One header's worth of bytes, and not even one whole trace, could be anything.
        is_whole_trace = len(source.peek(layouts[0].record_size() - 1, 1)) == 1
        return Match.MAYBE if is_whole_trace else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        layouts = _layouts(source, hints)
        if not layouts:
            raise TdtError(
                f"{self.name} is not SU, or is truncated or damaged: no sample count in its first "
                f"header fits it. If it is SU, pass its true count as {option('samples')}."
            )
        layout, header = layouts[0], source.peek(0, TRACE_HEADER)
        stated = Trace.SAMPLES.read(header, layout.order)
        if stated != layout.samples and not hints.samples:
            notes.add(
                "count",
                f"The headers of {self.name} cannot hold its sample count. From the spacing of "
                f"its traces it is {layout.samples:,}; if not, pass {option('samples')}.",
            )
        self._begin(replace(layout, varies=False), bool(hints.samples) or stated != layout.samples)
        self.history = self._history(header)

    def _keys(self, headers: Array) -> list[Array]:
        return [field.of(headers, self.order) for field in (Trace.DELAY, Trace.INTERVAL)]

    def _axis(self, header: bytes, samples: int) -> Axis:
        dt = Trace.INTERVAL.read(header, self.order) / 1e6 or None
        # Solvers round the interval to whole µs, but some leave the true one in d1.
        exact = Trace.D1.read(header, self.order)
        if dt and 2e-7 * dt < abs(exact - dt) < 0.99 * min(MICROSECOND, dt / 2):
            dt = decimal(np.float32(exact))
        return Axis(samples, dt, Trace.DELAY.read(header, self.order) / 1e3, MICROSECOND)


def _layouts(source: Source, hints: Hints) -> list[Layout]:
    """The plausible readings of the file, at most one for each byte order, best first."""
    header = source.peek(0, TRACE_HEADER)
    if len(header) < TRACE_HEADER:
        return []
    if hints.endian:
        orders = [ORDERS[hints.endian]]
    else:
        orders = ["<", ">"]
    if hints.samples:
        layouts = [Layout(order, hints.samples) for order in orders]
    else:
        stated = [Layout(order, Trace.SAMPLES.read(header, order)) for order in orders]
        fitting = _fitting_layouts(source, header, stated)
        layouts = list({layout.order: layout for layout in reversed(fitting)}.values())
    if len(layouts) > 1:
        layouts.sort(key=lambda layout: _implausibility(source, layout))
    return layouts


def _fitting_layouts(source: Source, header: bytes, stated: list[Layout]) -> list[Layout]:
    """The layouts that the following headers confirm, the plainest first."""
    plain = [*stated, *(replace(layout, varies=True) for layout in stated)]
    confirmed, is_header = _convincing(source, plain), _looks_like_a_header(header)
    if is_header and not confirmed:  # its count of samples may be wrong
        for layout in stated:
            confirmed += _convincing(
                source, [*_measured(source, layout, header), *layout.wrapped()]
            )
    if confirmed:
        return confirmed
    # The file may be truncated, and the reader will say where.
    with_samples = [layout for layout in plain if layout.samples]
    return [layout for layout in with_samples if is_header or weigh(source, layout).likeness]


def _convincing(source: Source, layouts: list[Layout]) -> list[Layout]:
    return [layout for layout in layouts if weigh(source, layout).is_convincing]


def _looks_like_a_header(header: bytes) -> bool:
    """Whether over a third of these bytes are zero, as they are in any real header."""
    return TRACE_HEADER // 3 < header.count(0) < TRACE_HEADER


def _has_fields(header: bytes) -> bool:
    """Whether the bytes return to zero between fields, as bare samples do not."""
    sizes = (np.frombuffer(header, order + "u4") << 1 for order in "<>")
    is_set = np.logical_and(*(size != 0 for size in sizes))
    return bool(is_set.any() and not is_set[is_set.argmax() :].all()) or header.count(0) < 4


def _measured(source: Source, layout: Layout, header: bytes) -> list[Layout]:
    """Find the sample count from the distance to the next header, for SPECFEM's long traces."""
    if layout.samples != SPECFEM_TOO_LONG:
        return []
    reach = LOOK_AHEAD
    while reach <= 8 * MAX_SAMPLES:
        ahead = source.window(reach)
        words = ahead[114 : 114 + (ahead.size - 114) // 4 * 4].view(np.uint32)
        counts = np.flatnonzero(words == words[0]) - TRACE_HEADER // 4
        for samples in counts[counts >= 2**15][:64].tolist():
            if weigh(source, replace(layout, samples=samples)).is_convincing:
                return [replace(layout, samples=samples)]
        if ahead.size < reach:
            samples = (ahead.size - TRACE_HEADER) // 4
            # One trace, unless it is a truncated file that had several.
            alone = samples >= 2**15 and header[112:120] not in ahead[TRACE_HEADER:].tobytes()
            if alone:
                return [replace(layout, samples=samples)]
            return []
        reach *= 2
    return []


def _implausibility(source: Source, layout: Layout) -> tuple[float, float]:
    """How unlike data the file is in this byte order: first by its samples, then by its header."""
    ahead, size = source.window(LOOK_AHEAD), layout.record_size()
    if size <= ahead.size:
        records = ahead[: ahead.size // size * size].reshape(-1, size)
    else:
        records = ahead[None]
    stored = records[:, TRACE_HEADER:]
    words = stored[:, : stored.shape[1] // 4 * 4].view(layout.order + "u4")
    exponents = (words[words << 1 != 0][:20_000] >> 23 & 0xFF).astype(int)
    roughness = 0.0
    if exponents.size > 8:
        extreme = np.mean((exponents < 2) | (exponents == 255))
        roughness = np.abs(np.diff(exponents)).mean() + 64 * extreme

    header = ahead[None, :TRACE_HEADER]
    if layout.order == "<":
        header = swapped(header)
    big = header[0]
    numbers = np.concatenate([big[:28].view(">i4"), big[28:36].view(">i2")]).astype(float)
    interval = int(Trace.INTERVAL.of(big, ">"))
    return roughness // 24, np.log2(1 + np.abs(numbers)).sum() + 4 * (interval % 10 != 0)


class SuWriter(Writer):
    holds_history = True

    def __init__(self, file: BinaryIO, reader: Reader) -> None:
        super().__init__(file, reader)
        self._converting = reader.format != "su"
        self._own = reader.order if isinstance(reader, TraceReader) else None
        self._stamps: dict[tuple[str, bytes], tuple[int, list[int]]] = {}

    @property
    def _order(self) -> str:
        """The output's byte order."""
        if self.byte_order:
            return ORDERS[self.byte_order]
        return self._own or "<"

    def encode(self, result: Result) -> Array:
        samples, given = single_precision(result, "SU"), result.gather.headers
        records = np.empty((len(samples), TRACE_HEADER + 4 * samples.shape[1]), np.uint8)
        headers = records[:, :TRACE_HEADER]
        if given is None:
            given = new_headers(result, self._order, self.notes)
        elif given.shape[1] > TRACE_HEADER:
            self.notes.add("headers", "SU has no additional trace headers, so they are left out.")
        is_swapped = self._own not in (None, self._order)
        if is_swapped:
            headers[:] = swapped(given)
        else:
            headers[:] = given[:, :TRACE_HEADER]
        if isinstance(self.reader, TraceReader) and encodings.is_integer(self.reader.code):
            clear_weights(headers, self._order)
        if self._converting or result.resampled:
            self._retime(headers, result)
        self._stamp(headers, result.history)
        encodings.encode(samples, encodings.FLOAT32, self._order, records[:, TRACE_HEADER:])
        return records

    def write(self, result: Result, encoded: Any) -> None:
        self.file.write(encoded.data)

    def _retime(self, headers: Array, result: Result) -> None:
        """Write the output's length, start and interval into the headers."""
        axis, order = result.axis, self._order
        if axis.samples > LARGEST_WORD:
            raise TdtError(
                f"An SU header holds at most 65,535 samples, not {axis.samples:,}. Write SEG-Y or "
                f"HDF5 instead, or resample with {option('out_dt')}."
            )
        Trace.SAMPLES.of(headers, order)[:] = axis.samples
        if self._converting:
            if getattr(self.reader, "revision", 0) >= 1:
                apply_time_scalars(headers, order, self.notes)
            clear_time_scalars(headers, order)
        if self._converting or result.new_start:
            set_delay(headers, order, axis.t0, self.notes, scaled=False)
        if axis.dt is not None and (self._converting or result.new_interval):
            self._set_interval(headers, axis.dt, result)

    def _set_interval(self, headers: Array, dt: float, result: Result) -> None:
        """Write the interval in microseconds, and exactly into d1 where that word is free."""
        order, (interval, exact) = self._order, microseconds(dt)
        if not (interval or self.is_for_a_solver):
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
            d1[was_interval] = dt
            if not exact:
                d1[d1 == 0] = dt
        if not interval:
            self.notes.add(
                "interval",
                f"An SU header cannot hold an interval of {seconds(dt)}, so it says 0. The solver "
                "does not read that word. Give any other program the true interval.",
            )
        elif not exact:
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
