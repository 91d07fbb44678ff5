"""Writing SEG-Y: an input's own headers where it has them, else big-endian revision 1."""

from typing import Any, BinaryIO

import numpy as np

from tdtcli.errors import TdtError
from tdtcli.formats.base import Reader, Result, Writer, real_samples, single_precision
from tdtcli.formats.seismic import encodings, su_stamp, text_header
from tdtcli.formats.seismic.headers import (
    BYTE_ORDER_MARK,
    FILE_HEADER,
    LARGEST_WORD,
    TEXT_RECORD,
    Binary,
    Extension,
    Field,
    Trace,
    apply_time_scalars,
    clear_time_scalars,
    clear_weights,
    microseconds,
    new_headers,
    set_delay,
    swapped,
)
from tdtcli.formats.seismic.segy_reader import SegyReader
from tdtcli.traces import Array, Axis
from tdtcli.units import rounded, seconds


class SegyWriter(Writer):
    def __init__(self, file: BinaryIO, reader: Reader) -> None:
        super().__init__(file, reader)
        self._original = reader if isinstance(reader, SegyReader) else None
        self._order, self._code = ">", encodings.FLOAT32
        if self._original:
            self._order, self._code = (
                self._original.order,
                encodings.output_code(self._original.code),
            )
        self._first: Axis | None = None

    def encode(self, result: Result) -> Array:
        if self._code == encodings.FLOAT64:
            convert = real_samples
        else:
            convert = single_precision
        samples, headers = convert(result, "SEG-Y"), self._headers(result)
        size = encodings.SIZES[self._code] * samples.shape[1]
        records = np.empty((len(samples), headers.shape[1] + size), np.uint8)
        records[:, :-size] = headers
        encodings.encode(samples, self._code, self._order, records[:, -size:])
        return records

    def write(self, result: Result, encoded: Any) -> None:
        axis = result.axis
        if self._first is None:
            self._first = axis
            if self._original:
                self.file.write(self._original.tape_label)
            self.file.write(self._file_header(result).data)
        elif self._retimes(result):
            self._check_variation(self._first, axis)
        self.file.write(encoded.data)

    def finish(self) -> None:
        if self._original:
            self.file.write(self._original.trailer)

    def _retimes(self, result: Result) -> bool:
        return not self._original or result.resampled

    def _sets_interval(self, result: Result) -> bool:
        return not self._original or result.new_interval

    def _headers(self, result: Result) -> Array:
        headers = self._headers_with_start(result)
        if self._retimes(result):
            Trace.SAMPLES.of(headers, self._order)[:] = _short(result.axis.samples)
        if self._sets_interval(result):
            Trace.INTERVAL.of(headers, self._order)[:] = microseconds(result.axis.dt)[0]
        return headers

    def _headers_with_start(self, result: Result) -> Array:
        """New, converted or original trace headers, which give the output's start time."""
        headers, order, axis = result.gather.headers, self._order, result.axis
        if headers is None:
            headers = new_headers(result, order, self.notes)
            set_delay(headers, order, axis.t0, self.notes, scaled=True)
        elif not self._original:  # from SU
            if self.reader.byte_order == "little":
                headers = swapped(headers)
            headers = headers.copy()
            su_stamp.erase(headers, order)
            clear_time_scalars(headers, order)
            set_delay(headers, order, axis.t0, self.notes, scaled=False)
        elif result.resampled or encodings.is_integer(self._original.code):
            headers = headers.copy()
            if encodings.is_integer(self._original.code):
                clear_weights(headers, order)
            if result.resampled:
                self._retime_original(headers, result, self._original)
        return headers

    def _retime_original(self, headers: Array, result: Result, original: SegyReader) -> None:
        """Write a new start, length and interval into the input's own trace headers."""
        if not original.revision and self._needs_revision_2(result):
            clear_time_scalars(headers, self._order)
        if result.new_start:
            if original.revision:  # the statics share the delay's scalar, which is cleared
                apply_time_scalars(headers, self._order, self.notes)
                clear_time_scalars(headers, self._order)
            set_delay(headers, self._order, result.axis.t0, self.notes, scaled=False)
        if original.is_extended:
            changes: dict[Field, float] = {Extension.SAMPLES: result.axis.samples}
            if result.new_interval and result.axis.dt:
                changes[Extension.INTERVAL] = rounded(result.axis.dt * 1e6)
            for field, value in changes.items():
                words = field.of(headers, self._order)
                words[words != 0] = value

    def _needs_revision_2(self, result: Result) -> bool:
        inexact = self._sets_interval(result) and not microseconds(result.axis.dt)[1]
        return inexact or not _short(result.axis.samples)

    def _file_header(self, result: Result) -> Array:
        """The text and binary headers, with the provenance and the output's time axis."""
        if self._original:
            prelude = self._original.prelude
        else:
            prelude = text_header.blank_text_header().ljust(FILE_HEADER, b"\0")
        text = text_header.with_history(prelude[:TEXT_RECORD], result.history)
        self.holds_history = text_header.read_history(text) == result.history
        header = np.frombuffer(bytearray(text + prelude[TEXT_RECORD:]), np.uint8)
        values: dict[Any, float] = {Binary.FORMAT: self._code}
        if not self._original:
            values[Binary.MAJOR] = 1
        if self._retimes(result):
            values |= self._time_fields(header, result)
        for field, value in values.items():
            field.of(header, self._order)[...] = value
        return header

    def _time_fields(self, header: Array, result: Result) -> dict[Any, float]:
        """The binary header's new length and interval. If they need revision 2, it becomes that."""
        axis = result.axis
        interval, exact = microseconds(axis.dt)
        values: dict[Any, float] = {Binary.SAMPLES: _short(axis.samples)}
        if self._sets_interval(result):
            values[Binary.INTERVAL] = interval
            if interval >= 2**15:
                self.notes.add(
                    "long interval",
                    f"Some readers, segyio among them, take an interval of {interval:,} us for 4 "
                    "ms, since it is above 32,767. Give them the true one, or write HDF5.",
                )
        if not self._original or self._original.revision < 2:
            if not self._needs_revision_2(result):
                return values
            values |= _make_revision_2(header)
        values[Binary.LONG_SAMPLES] = axis.samples
        if self._sets_interval(result) and axis.dt:
            values[Binary.EXACT_INTERVAL] = 0 if exact else axis.dt * 1e6
            if not exact:
                self.notes.add(
                    "exact interval",
                    f"The interval of {seconds(axis.dt)} is written in SEG-Y revision 2's exact "
                    f"field. Readers that do not know it will see {interval} us.",
                )
        return values

    def _check_variation(self, first: Axis, axis: Axis) -> None:
        """Refuse traces that differ in a value that revision 2 stores once for the whole file."""
        too_long = not (_short(first.samples) and _short(axis.samples))
        inexact = not (microseconds(first.dt)[1] and microseconds(axis.dt)[1])
        differs = (too_long and first.samples != axis.samples) or (inexact and first.dt != axis.dt)
        if differs and not (self._original and self._original.is_extended):
            raise TdtError(
                f"SEG-Y cannot hold traces of {first} beside traces of {axis}. Give them one "
                "axis with --out-dt and --out-samples."
            )


def _make_revision_2(header: Array) -> dict[Any, float]:
    """Change an older file header in place, and return the fields that must still be set."""
    # These bytes were unassigned, and revision 2 would give their content a meaning.
    header[3260:3300] = header[3506:3532] = 0
    text = text_header.as_revision_2(header[:TEXT_RECORD].tobytes())
    header[:TEXT_RECORD] = np.frombuffer(text, np.uint8)
    values: dict[Any, float] = {
        Binary.MAJOR: 2,
        Binary.MINOR: 0,
        Binary.BYTE_ORDER: BYTE_ORDER_MARK,
    }
    if header.size == FILE_HEADER:
        values[Binary.TEXT_RECORDS] = 0
    return values


def _short(samples: int) -> int:
    return samples if samples <= LARGEST_WORD else 0
