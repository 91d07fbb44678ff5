"""Writing text: into the input's own layout where it was text, and never with added comments."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tdtcli.errors import TdtError, UsageError
from tdtcli.formats.base import Result, WaveletLayout, Writer, real_samples
from tdtcli.formats.text import rewriting
from tdtcli.formats.text.decoding import split_lines, text_of, utf8
from tdtcli.formats.text.reader import Direction, TextReader
from tdtcli.formats.text.table import MAX_NUMBERS
from tdtcli.traces import Array, Axis
from tdtcli.units import printable

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


class TextWriter(Writer):
    _traces: Array | None = None
    _count = 0

    def write(self, result: Result, encoded: Any) -> None:
        self.require_one_axis(result, "A text file")
        samples, self._last = real_samples(result, "Text"), result
        count, self._count = self._count, self._count + len(samples)
        room = max(self.reader.traces or 2 * self._count, self._count)
        if max(self.reader.traces or 0, self._count) * samples.shape[1] > MAX_NUMBERS:
            raise TdtError(
                f"As text, {self.reader.name} would have more than {MAX_NUMBERS:,} numbers, the "
                "limit. Write SU, SEG-Y or HDF5 instead."
            )
        if self._traces is None or len(self._traces) < self._count:
            earlier, self._traces = self._traces, np.empty((room, samples.shape[1]), samples.dtype)
            if earlier is not None:
                self._traces[:count] = earlier[:count]
        self._traces[count : self._count] = samples

    def finish(self) -> None:
        assert self._traces is not None
        traces, reader = self._traces[: self._count], self.reader
        if self.layout:
            self._write_wavelet(traces.T, self.layout)
            return
        own = reader if isinstance(reader, TextReader) and self._suits(reader) else None
        if traces.shape[1] == 1 and (traces.size > 1 or (own and own.columns.leading)):
            raise TdtError("A single row of text could not be read back as traces. Write .npy.")
        if own:
            self._rewrite(own, traces)
            return
        axis, rows = self._last.axis, traces.T
        formats = ["%.8e" if rows.dtype == np.float32 else "%.16e"] * len(traces)
        # A lone wavelet is one bare column, which is what solvers read.
        if axis.dt and len(rows) > 1 and (len(traces) > 1 or axis.t0):
            rows, formats = np.column_stack([_times(axis), rows]), ["%.12e", *formats]
        np.savetxt(self.file, rows, formats, delimiter=_DELIMITERS.get(self.suffix, " "))

    def _suits(self, reader: TextReader) -> bool:
        """Whether the input's layout is what the output's name promises."""
        between = reader.table.first_rows[0][2:-1:2]
        is_delimited = all(
            re.search({".csv": "[,;]", ".tsv": "\t"}.get(self.suffix, ""), s) for s in between
        )
        return is_delimited or Path(reader.name).suffix.lower() == self.suffix

    def _rewrite(self, reader: TextReader, traces: Array) -> None:
        if not self._last.resampled:
            blocks = rewriting.in_place(reader, traces)
        elif reader.direction is Direction.DOWN:
            blocks = rewriting.with_new_rows(reader, traces, self._last)
        else:
            blocks = rewriting.with_new_columns(reader, traces, self._last)
        is_terminal = self.file.isatty()
        self.file.write(b"" if is_terminal else reader.encoding.mark)
        for block in blocks:
            if is_terminal:  # a comment could hold control codes
                lines = split_lines(text_of(block))
                self.file.write(
                    utf8("".join(printable(s.rstrip().expandtabs()) + "\n" for s in lines))
                )
            else:
                self.file.write(reader.encoding.from_utf8(block))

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


def _times(axis: Axis) -> Array:
    return (axis.t0 or 0.0) + (axis.dt or 1.0) * np.arange(axis.samples)
