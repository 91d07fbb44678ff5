"""Writing text: into the input's own layout where it was text, and never with added comments."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tdtcli.errors import TdtError, UsageError
from tdtcli.formats.base import Result, WaveletLayout, Writer, real_samples
from tdtcli.formats.text.cells import body_of, split_lines, text_of, utf8
from tdtcli.formats.text.reader import Direction, TextReader
from tdtcli.formats.text.table import MAX_NUMBERS
from tdtcli.traces import Array, Axis
from tdtcli.units import printable

_CELLS_AT_A_TIME = 2**14
_TELLS_TIMES = re.compile(
    r"(?i)\b(dt|delta|interval|rate|npts|nt|ns|samples)\b\W{0,4}\d|\d samples"
)
_NUMBER = re.compile(r"(?<![\w.])\d")


def _rewritten_in_place(reader: TextReader, traces: Array) -> Iterator[bytes]:
    """The input's text with only the traces' numbers changed, a block at a time."""
    table = reader.table
    cells = reader.as_cells(traces)
    chosen = np.isin(np.arange(table.values.shape[1]), reader.trace_columns)
    yield utf8("".join(table.heading))
    for block, rows in table.blocks():
        flags = np.broadcast_to(chosen, (rows.stop - rows.start, chosen.size))
        yield table.grammar.template(block, flags) % _words(reader, cells[rows])


def _with_new_rows(reader: TextReader, traces: Array, result: Result) -> Iterator[bytes]:
    """Write a new number of rows in the first row's layout. Comments move to the end."""
    table, kinds, samples = reader.table, reader.columns, traces.shape[1]
    if reader.stacked > 1:
        raise UsageError(f"{reader.name} has one trace after another. To resample it, write .npy.")
    pieces = [piece.replace("%", "%%") for piece in table.first_rows[0]]
    closing_quote = pieces[-1][0] if pieces[-1].startswith(('"', "'")) else ""
    pieces[-1] = closing_quote + _line_end(reader)
    new = {column: traces[n] for n, column in enumerate(reader.trace_columns)}
    new |= _new_leading_columns(reader, samples, result)
    for column in range(table.values.shape[1]):
        if column in new:
            pieces[2 * column + 1] = "%s"
        elif np.any(table.values[:, column] != table.values[0, column]):
            raise UsageError(
                f"Column {kinds.label(column)} of {reader.name} is left out, so it cannot be "
                "resampled with the rest. Write another format, or leave out --columns."
            )
    yield _heading(reader, result)
    order, line = sorted(new), utf8("".join(pieces))
    formats = [_format_of_column(reader, column) for column in order]
    stride = max(1, _CELLS_AT_A_TIME // len(order))
    for start in range(0, samples, stride):
        cells = np.column_stack([new[column][start : start + stride] for column in order])
        yield line * len(cells) % _words(reader, cells, formats)
    yield from _remarks(reader)


def _format_of_column(reader: TextReader, column: int) -> bytes:
    if column in reader.trace_columns:
        return b"%.16e"
    if column == reader.columns.time:
        return b"%.12e"
    return b"%d"  # row numbers


def _new_leading_columns(reader: TextReader, samples: int, result: Result) -> dict[int, Array]:
    """The output's times and row numbers, by column."""
    new = {}
    for column, old in reader.columns.leading.items():
        start, step = reader.table.values[0, column], old.spacing
        if column == reader.columns.time:
            start, step = _new_start(start, step, result), _new_step(step, result)
        new[column] = start + step * np.arange(samples)
    return new


def _with_new_columns(reader: TextReader, traces: Array, result: Result) -> Iterator[bytes]:
    """Write a new number of columns, for a table in which time runs along the lines."""
    table, leading = reader.table, list(range(reader.trace_columns[0]))
    if table.grammar.labels or len(leading) + len(reader.trace_columns) < table.values.shape[1]:
        raise UsageError(
            f"The labels or other columns of {reader.name} would be lost by resampling. Write .npy."
        )
    gap, end = utf8(table.first_rows[0][-3]), utf8(_line_end(reader))
    lines, labels = [utf8(line) for line in table.heading], table.labels
    if reader.direction is Direction.WRAPPED:
        width = table.values.shape[1]
        rows = [traces[0, start : start + width] for start in range(0, traces.size, width)]
    else:
        rows = list(traces)
        if labels is not None:
            new_labels = _new_labels(labels[-len(reader.trace_columns) :], result)
            times = _words(reader, new_labels, [b"%.12g"])
            last = max(n for n, line in enumerate(table.heading) if body_of(line, n, reader.name))
            lines[last] = gap.join([*[b""] * len(leading), *times]) + end
    yield b"".join(lines)
    for number, row in enumerate(rows):
        front: tuple[bytes, ...] = ()
        if leading:
            front = _words(reader, table.values[number, leading], [b"%.15g"])
        yield gap.join([*front, *_words(reader, row)]) + end
    yield from _remarks(reader)


def _new_labels(old: Array, result: Result) -> Array:
    """The heading's times for the new samples, or their numbers if it only counts them."""
    step = (old[-1] - old[0]) / (old.size - 1)
    start = _new_start(old[0], step, result)
    if result.gather.axis.dt:
        step *= result.stretch
    labels: Array = start + step * np.arange(result.axis.samples)
    return labels


def _new_start(old: float, old_step: float, result: Result) -> float:
    """The first of the output's times, in the unit of the input's."""
    stated = result.gather.axis
    if not (result.new_start and stated.dt):
        return old
    return old + (result.axis.start - stated.start) * old_step / stated.dt


def _new_step(old: float, result: Result) -> float:
    """The interval of the output's times, in the unit of the input's."""
    if result.gather.axis.dt and result.axis.dt:
        return old * result.axis.dt / result.gather.axis.dt
    return old * result.stretch


def _heading(reader: TextReader, result: Result) -> bytes:
    """The input's heading for resampled traces, with a warning if it may be out of date."""
    lines, axis = list(reader.table.heading), result.axis
    is_updated = reader.columns.time is not None or reader.announcement is not None
    pattern = _TELLS_TIMES if is_updated else _NUMBER
    if stale := next(filter(pattern.search, lines), None):
        reader.notes.add(
            "heading",
            f"The heading of {reader.name} is kept as it is. If {stale.strip()[:60]!r} describes "
            "the input's samples, correct it in the output.",
        )
    if reader.announcement is not None:
        start = lines[reader.announcement].split()[:-2]
        words = [*start, repr(axis.dt)] if start else []
        lines[reader.announcement] = " ".join([*words, str(axis.samples)]) + _line_end(reader)
    return utf8("".join(lines))


def _remarks(reader: TextReader) -> Iterator[bytes]:
    """The comments and blank lines that lay among the input's rows."""
    for block, rows in reader.table.blocks():
        if len(lines := split_lines(text_of(block))) > rows.stop - rows.start:
            yield utf8("".join(line for line in lines if not body_of(line, 0, reader.name)))


def _line_end(reader: TextReader) -> str:
    rest = reader.table.first_rows[0][-1]
    return rest[len(rest.rstrip("\r\n")) :] or "\n"


def _words(
    reader: TextReader, cells: Array, formats: list[bytes] | None = None
) -> tuple[bytes, ...]:
    """Format cells with the input's decimal mark and exponent letter. The formats repeat."""
    formats = formats or [b"%.16e"]
    text = b" ".join([*formats, b""]) * (cells.size // len(formats)) % tuple(cells.ravel().tolist())
    example = "".join(reader.table.first_cells(reader.trace_columns[0]))
    letter = next((letter for letter in "DdE" if letter in example), "e")
    mark = "," if reader.table.grammar.decimal_comma else "."
    return tuple(text.translate(bytes.maketrans(b"e.", utf8(letter + mark))).split())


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
        elif isinstance(reader, TextReader) and self._suits(reader):
            _refuse_single_row(traces, has_other_columns=bool(reader.columns.leading))
            self._rewrite(reader, traces)
        else:
            _refuse_single_row(traces, has_other_columns=False)
            self._write_columns(traces)

    def _write_columns(self, traces: Array) -> None:
        """Write a column for each trace, after one of times if those are known and needed."""
        axis, rows = self._last.axis, traces.T
        sample_format = "%.8e" if rows.dtype == np.float32 else "%.16e"
        formats = [sample_format] * len(traces)
        is_lone_wavelet = len(traces) == 1 and not axis.t0  # solvers read one bare column
        if axis.dt and len(rows) > 1 and not is_lone_wavelet:
            rows, formats = np.column_stack([_times(axis), rows]), ["%.12e", *formats]
        np.savetxt(self.file, rows, formats, delimiter=_DELIMITERS.get(self.suffix, " "))

    def _suits(self, reader: TextReader) -> bool:
        """Whether the input's layout is what the output's name promises."""
        between = reader.table.first_rows[0][2:-1:2]
        promised = {".csv": "[,;]", ".tsv": "\t"}.get(self.suffix, "")
        is_delimited = all(re.search(promised, separator) for separator in between)
        return is_delimited or Path(reader.name).suffix.lower() == self.suffix

    def _rewrite(self, reader: TextReader, traces: Array) -> None:
        """Write the traces in the input's own layout and encoding."""
        if not self._last.resampled:
            blocks = _rewritten_in_place(reader, traces)
        elif reader.direction is Direction.DOWN:
            blocks = _with_new_rows(reader, traces, self._last)
        else:
            blocks = _with_new_columns(reader, traces, self._last)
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
        """Write one wavelet in the layout that a solver reads."""
        if rows.shape[1] > 1:
            raise UsageError(
                f"The solver reads one wavelet from a file, and {self.reader.name} has "
                f"{rows.shape[1]:,}. Transform each on its own."
            )
        axis = replace(self._last.axis, t0=0.0)
        if layout.has_times:
            columns = [_times(axis), rows]
        else:
            columns = [rows]
        heading = layout.heading.format(dt=axis.dt, samples=axis.samples)
        np.savetxt(self.file, np.column_stack(columns), "%.12e", header=heading, comments="")


def _refuse_single_row(traces: Array, has_other_columns: bool) -> None:
    count, samples = traces.shape
    if samples == 1 and (count > 1 or has_other_columns):
        raise TdtError("A single row of text could not be read back as traces. Write .npy.")


def _times(axis: Axis) -> Array:
    return axis.start + axis.spacing * np.arange(axis.samples)
