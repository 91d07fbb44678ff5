"""Writing text: into the input's own layout where it was text, and never with added comments."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from tdtcli.arrays import Array
from tdtcli.axis import Axis
from tdtcli.errors import TdtError, UsageError
from tdtcli.formats.base import Reader, Result, WaveletLayout, Writer, real_samples
from tdtcli.formats.text.reader import MAX_BYTES, TextReader
from tdtcli.units import printable


class TextWriter(Writer):
    def __init__(self, file: BinaryIO, reader: Reader) -> None:
        super().__init__(file, reader)
        self._traces: list[Array] = []
        self._size = 0

    def write(self, result: Result, encoded: Any) -> None:
        self.require_one_axis(result, "A text file")
        self._traces.append(real_samples(result, "Text"))
        self._last = result
        self._size += result.samples.size * (_digits(result.samples) + 8)
        if self._size > MAX_BYTES:
            raise TdtError(
                f"As text, {self.reader.name} would take more than {MAX_BYTES >> 20} MB, the "
                "limit. Write SU, SEG-Y or HDF5 instead."
            )

    def finish(self) -> None:
        rows = np.concatenate(self._traces).T
        if self.layout:
            self._write_wavelet(rows, self.layout)
            return
        has_times = isinstance(self.reader, TextReader) and self.reader.leading
        if len(rows) == 1 and (rows.size > 1 or has_times):
            raise TdtError("A single row of text could not be read back as traces. Write .npy.")
        if isinstance(self.reader, TextReader):
            lines = _rewritten(self.reader, rows, self._last)
            if self.file.isatty():  # a comment could hold control codes
                shown = (printable(line.rstrip().expandtabs()) + "\n" for line in lines)
                self.file.write("".join(shown).encode())
            else:
                self.file.write(self.reader.encoding.encode("".join(lines)))
            return
        axis, number = self._last.axis, f"%.{_digits(rows)}e"
        columns, formats = [rows], [number] * rows.shape[1]
        # A lone wavelet is one bare column, which is what solvers read.
        if axis.dt and len(rows) > 1 and (rows.shape[1] > 1 or axis.t0):
            columns, formats = [_times(axis), rows], ["%.12e", *formats]
        np.savetxt(self.file, np.column_stack(columns), formats)

    def _write_wavelet(self, rows: Array, layout: WaveletLayout) -> None:
        if rows.shape[1] > 1:
            raise UsageError(
                f"The solver reads one wavelet from a file, and {self.reader.name} has "
                f"{rows.shape[1]:,}. Transform each on its own."
            )
        axis = replace(self._last.axis, t0=0.0)
        columns = [_times(axis), rows] if layout.has_times else [rows]
        heading = layout.heading.format(dt=axis.dt, samples=axis.samples)
        np.savetxt(self.file, np.column_stack(columns), "%.12e", header=heading, comments="")


def _digits(samples: Array) -> int:
    return 8 if samples.dtype == np.float32 else 16


def _times(axis: Axis) -> Array:
    return (axis.t0 or 0.0) + (axis.dt or 1.0) * np.arange(axis.samples)


def _rewritten(reader: TextReader, rows: Array, result: Result) -> list[str]:
    table = reader.table
    style = _style(reader)
    cells = [[f"{value:.16e}".translate(style) for value in row] for row in rows.tolist()]
    lines = list(table.lines)
    if not result.resampled:
        for number, pieces, row in zip(table.rows, table.pieces, cells, strict=True):
            pieces = list(pieces)
            pieces[2 * reader.leading + 1 :: 2] = row
            lines[number] = "".join(pieces)
        return lines

    # Other rows than before: each takes the layout of the first, and comments move to the end.
    template = list(table.pieces[0])
    ending = template[-1][len(template[-1].rstrip("\r\n")) :] or "\n"
    template[-1] = template[-1][:1] * (template[-1][:1] in ('"', "'")) + ending
    axis, new_rows = result.axis, []
    for number, row in enumerate(cells):
        leading = [str(int(table.values[0, column]) + number) for column in range(reader.leading)]
        if reader.time_unit:
            time = table.values[0, reader.leading - 1] + number * (axis.dt or 1) / reader.time_unit
            leading[-1] = f"{time:.12e}".translate(style)
        template[1::2] = leading + row
        new_rows.append("".join(template))
    if reader.announcement is not None:
        start = lines[reader.announcement].split()[:-2]
        words = [*start, repr(axis.dt)] if start else []
        lines[reader.announcement] = " ".join([*words, str(axis.samples)]) + ending
    numeric = set(table.rows)
    others = [line for n, line in enumerate(lines) if n > table.rows[0] and n not in numeric]
    return lines[: table.rows[0]] + new_rows + others


def _style(reader: TextReader) -> dict[int, str]:
    """The input's decimal mark and exponent letter."""
    example = "".join(reader.table.column(reader.leading)[:100])
    letter = next((letter for letter in "DdE" if letter in example), "e")
    return {ord("e"): letter, ord("."): "," if reader.table.decimal_comma else "."}
