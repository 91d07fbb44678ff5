"""Reading text: one column of samples, or a time column and a column for each trace."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tdtcli.axis import Axis
from tdtcli.errors import TdtError
from tdtcli.formats.base import Gather, Match, Reader
from tdtcli.formats.source import Source
from tdtcli.formats.text import decoding, table
from tdtcli.formats.timeline import fit_times
from tdtcli.notes import Notes
from tdtcli.options.hints import Hints
from tdtcli.units import TIME_UNITS

MAX_BYTES = 2**28  # every line holds a sample of every trace, so text cannot be streamed


class TextReader(Reader):
    format = "text"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        is_text = decoding.encoding_of(source.peek(0, 4096)) is not None
        return Match.SURE if is_text and re.search(rb"\d", source.peek(0, 2**16)) else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        encoding = decoding.encoding_of(source.peek(0, 4096))
        if encoding is None:
            raise TdtError(f"{self.name} is not text. If it is another format, pass --format.")
        self.encoding = encoding
        lines = decoding.split_lines(encoding.decode(self._content()), self.name)
        self.table = table.parse(lines, self.name, notes)
        rows, columns = self.table.values.shape
        self.check_samples(rows)
        if rows == 1 and columns > 2:
            raise TdtError(
                f"{self.name} has one row of {columns:,} numbers, but time must run down the "
                "lines. Put one sample on each line."
            )
        self.leading = 0  # columns of row numbers and times
        self.time_unit: float | None = None  # in seconds, if the last of those columns is time
        self._time = self._announced_axis() or Axis(rows)
        self._find_times()
        if self.time_unit is None and rows >= 8:
            self._refuse_misplaced_times()
        self.start_time = self._time.t0
        self.traces = columns - self.leading
        self.shape = (rows,) if self.traces == 1 else None
        if any(line.startswith("# Author: SW4") for line in self.table.heading):
            self.solver = "SW4"

    def gathers(self) -> Iterator[Gather]:
        yield Gather(self._time, 0, self.table.values[:, self.leading :].T)

    def _content(self) -> bytes:
        chunks: list[bytes] = []
        while max(self.source.position, self.source.size or 0) <= MAX_BYTES:
            if not (chunk := self.source.take(1 << 20)).size:
                return b"".join(chunks)
            chunks.append(chunk.tobytes())
        raise TdtError(
            f"{self.name} is text of more than {MAX_BYTES >> 20} MB, the limit. Use SU, SEG-Y or "
            "HDF5 for that much data."
        )

    def _announced_axis(self) -> Axis | None:
        """From the first line of an SW4 source file, `t0 dt N`."""
        rows, columns = self.table.values.shape
        self.announcement = None
        for number, line in enumerate(self.table.heading):
            cells = [table.to_number(cell) for cell in line.split()]
            if columns == 1 and len(cells) in (1, 3) and None not in cells and cells[-1] == rows:
                self.announcement = number
                if (
                    len(cells) == 3
                    and cells[1]
                    and 0 < cells[1] < 1e30
                    and abs(cells[0] or 0) < 1e30
                ):
                    self.solver, self.source_delay = "SW4", cells[0] or 0.0
                    return Axis(rows, cells[1])  # its t0 shifts the source, after any transform
        return None

    def _find_times(self) -> None:
        values = self.table.values
        for column in range(min(2, values.shape[1] - 1)):
            cells = self.table.column(column)
            axis = fit_times(values[:, column], _last_digit(cells))
            if axis is None:
                self._refuse_uneven(column)
                return
            self.leading += 1
            counts_rows = axis.dt == 1 and axis.t0 in (0, 1) and all(map(str.isdigit, cells))
            named_unit = self._named_unit()
            if not counts_rows or (named_unit and not self._times_follow(column)):
                unit = self.time_unit = named_unit or 1.0
                dt, t0 = (float(f"{(x or 0) * unit:.15g}") for x in (axis.dt, axis.t0))
                self._time = replace(axis, dt=dt, t0=t0, rounding=axis.rounding * unit)
                return

    def _refuse_misplaced_times(self) -> None:
        values = self.table.values
        ramps = (n for n in range(self.leading, values.shape[1]) if fit_times(values[:, n]))
        if (column := next(ramps, None)) is None:
            return
        problem = f"Column {column + 1} of {self.name} rises evenly, like times and not samples."
        if column > self.leading:
            raise TdtError(f"{problem} If it is the time, move it to the first column.")
        self.notes.add("ramp", f"{problem} Check that the column of values is not missing.")

    def _times_follow(self, column: int) -> bool:
        values = self.table.values
        return values.shape[1] > column + 2 and fit_times(values[:, column + 1]) is not None

    def _named_unit(self) -> float | None:
        """From a column name such as `time (ms)` or `t_us`."""
        named = r"\b(?:t|time|zeit|temps)\s*(?:[(\[/_]|in )\s*(s|ms|us|µs|μs|ns|ps)\b"
        match = re.search(named, "".join(self.table.heading[-50:]), re.IGNORECASE)
        return 10.0 ** TIME_UNITS.get(match[1].lower(), 0) if match else None

    def _refuse_uneven(self, column: int) -> None:
        """A column that is nearly a time axis is a damaged one, and not a trace."""
        times = self.table.values[:, column]
        if times.size < 3 or np.isfinite(times).sum() < 3:
            return
        with np.errstate(all="ignore"):
            steps = np.diff(times)
            usual = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0.0
            miss = np.nan_to_num(np.abs(steps / usual - 1), nan=np.inf)
        if not (np.all(steps > 0) or np.mean(miss < 0.1) > 0.75):
            return
        row = int(miss.argmax()) + 1
        raise TdtError(
            f"The times in {self.name} do not rise evenly: line {self.table.rows[row] + 1:,} has "
            f"{times[row]:g} after {times[row - 1]:g}, where the usual step is {usual:g}. Look for "
            "a missing or repeated row, or save the times with more digits."
        )


def _last_digit(cells: list[str]) -> float:
    """The place of the last printed digit, in the finest of the last few cells."""
    places = []
    for cell in cells[-8:]:
        if match := re.fullmatch(r"[^.,]*[.,](\d*)(?:[eEdD]([-+]?\d{1,2}))?", cell):
            places.append(10.0 ** (int(match[2] or 0) - min(len(match[1]), 30)))
    return min(places, default=0.0)
