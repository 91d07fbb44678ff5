"""A text file's own layout around new samples, a block at a time."""

import re
from collections.abc import Iterator

import numpy as np

from tdtcli.errors import UsageError
from tdtcli.formats.base import Result
from tdtcli.formats.text.cells import body_of
from tdtcli.formats.text.decoding import split_lines, text_of, utf8
from tdtcli.formats.text.reader import Direction, TextReader
from tdtcli.traces import Array

_CELLS_AT_A_TIME = 2**14
_TELLS_TIMES = re.compile(
    r"(?i)\b(dt|delta|interval|rate|npts|nt|ns|samples)\b\W{0,4}\d|\d samples"
)
_NUMBER = re.compile(r"(?<![\w.])\d")


def in_place(reader: TextReader, traces: Array) -> Iterator[bytes]:
    table = reader.table
    cells = reader.as_cells(traces)
    chosen = np.isin(np.arange(table.values.shape[1]), reader.trace_columns)
    yield utf8("".join(table.heading))
    for block, rows in table.blocks():
        flags = np.broadcast_to(chosen, (rows.stop - rows.start, chosen.size))
        yield table.grammar.template(block, flags) % _words(reader, cells[rows])


def with_new_rows(reader: TextReader, traces: Array, result: Result) -> Iterator[bytes]:
    """Write a new number of rows in the first row's layout. Comments move to the end."""
    table, kinds, samples = reader.table, reader.columns, traces.shape[1]
    if reader.stacked > 1:
        raise UsageError(f"{reader.name} has one trace after another. To resample it, write .npy.")
    pieces = [piece.replace("%", "%%") for piece in table.first_rows[0]]
    pieces[-1] = pieces[-1][:1] * (pieces[-1][:1] in ('"', "'")) + _line_end(reader)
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
    formats = [
        b"%.16e" if n in reader.trace_columns else b"%.12e" if n == kinds.time else b"%d"
        for n in order
    ]
    stride = max(1, _CELLS_AT_A_TIME // len(order))
    for start in range(0, samples, stride):
        cells = np.column_stack([new[column][start : start + stride] for column in order])
        yield line * len(cells) % _words(reader, cells, formats)
    yield from _remarks(reader)


def _new_leading_columns(reader: TextReader, samples: int, result: Result) -> dict[int, Array]:
    """The output's times and row numbers, by column."""
    new = {}
    for column, old in reader.columns.leading.items():
        start, step = reader.table.values[0, column], old.dt or 1
        if column == reader.columns.time:
            start, step = _new_start(start, step, result), _new_step(step, result)
        new[column] = start + step * np.arange(samples)
    return new


def with_new_columns(reader: TextReader, traces: Array, result: Result) -> Iterator[bytes]:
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
            old = labels[-len(reader.trace_columns) :]
            step = (
                (old[-1] - old[0])
                / (old.size - 1)
                * (result.stretch if result.gather.axis.dt else 1)
            )
            start = _new_start(old[0], (old[-1] - old[0]) / (old.size - 1), result)
            times = _words(reader, start + step * np.arange(traces.shape[1]), [b"%.12g"])
            last = max(n for n, line in enumerate(table.heading) if body_of(line, n, reader.name))
            lines[last] = gap.join([*[b""] * len(leading), *times]) + end
    yield b"".join(lines)
    for number, row in enumerate(rows):
        front = _words(reader, table.values[number, leading], [b"%.15g"]) if leading else ()
        yield gap.join([*front, *_words(reader, row)]) + end
    yield from _remarks(reader)


def _new_start(old: float, old_step: float, result: Result) -> float:
    """The first of the output's times, in the unit of the input's."""
    stated = result.gather.axis
    if not (result.shift and stated.dt):
        return old
    return old + ((result.axis.t0 or 0.0) - (stated.t0 or 0.0)) * old_step / stated.dt


def _new_step(old: float, result: Result) -> float:
    """The interval of the output's times, in the unit of the input's."""
    if result.gather.axis.dt and result.axis.dt:
        return old * result.axis.dt / result.gather.axis.dt
    return old * result.stretch


def _heading(reader: TextReader, result: Result) -> bytes:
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
