"""Streaming the trace records of SEG-Y and SU, whose lengths and time axes may vary.

Where the headers conflict, each possible layout is weighed against the next few traces.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tdtcli.errors import TdtError
from tdtcli.formats.base import CHUNK_BYTES, Gather, History, Reader, Source, are_auxiliary
from tdtcli.formats.seismic import encodings, su_stamp
from tdtcli.formats.seismic.headers import (
    ORDER_NAMES,
    TRACE_HEADER,
    Extension,
    Trace,
    objection_to,
    roles_of,
)
from tdtcli.options.spelling import option
from tdtcli.traces import MAX_SAMPLES, Array, Axis

LOOK_AHEAD = 1 << 20  # a pipe that ends within this is judged by its size, as a file is
_MAX_STEPS = 64
_MOST_HELD = 32 << 20  # bytes of a pipe that are searched for a trace that is not auxiliary


@dataclass(frozen=True)
class Layout:
    """Where the traces of a file lie."""

    order: str
    samples: int
    sample_size: int = 4
    header_size: int = TRACE_HEADER
    start: int = 0  # bytes before the first trace
    trailer: int = 0  # bytes after the last trace
    varies: bool = False  # each trace header's count is true, where it is not 0
    is_extended: bool = False  # extension 1 may hold a count, which then wins
    largest_header: int = 0  # bytes; extension 1 may give a trace fewer headers than this

    def fitted_to(self, header: bytes) -> "Layout":
        """This layout, with the size of headers that this trace has."""
        if not self.is_extended or len(header) < 2 * TRACE_HEADER:
            return self
        size = TRACE_HEADER * (1 + Extension.HEADERS.read(header, self.order))
        if not TRACE_HEADER < size < self.largest_header:
            size = self.largest_header
        if size == self.header_size:
            return self
        return replace(self, header_size=size)

    def count_in(self, header: bytes) -> int:
        """The sample count that one trace's headers state."""
        is_there = self.is_extended and len(header) >= 2 * TRACE_HEADER
        own = is_there and Extension.SAMPLES.read(header, self.order)
        return int(own or Trace.SAMPLES.read(header, self.order))

    def counts_in(self, records: Array) -> Array:
        counts = Trace.SAMPLES.of(records, self.order).astype(int)
        own = Extension.SAMPLES.of(records, self.order) if self.is_extended else 0
        return np.where(own, own, counts)

    def record_size(self, samples: int | None = None) -> int:
        return self.header_size + self.sample_size * (samples or self.samples)

    def wrapped(self) -> Iterable["Layout"]:
        """The sample counts that would give this one after overflowing 16 bits."""
        return (replace(self, samples=self.samples + n * 2**16) for n in range(1, 17))


class Evidence(NamedTuple):
    """How well a layout fits a file."""

    ends_well: bool | None  # whether the last trace ends with the file; None if out of sight
    likeness: float | None  # of later headers to the first; None if there is only one

    @property
    def fits(self) -> bool:
        if self.ends_well is not None:
            return self.ends_well
        return bool(self.likeness)

    @property
    def is_convincing(self) -> bool:
        return self.fits and (self.likeness is None or self.likeness >= 1)


def weigh(source: Source, layout: Layout) -> Evidence:
    """Gather evidence for a layout by walking over the next few traces as it places them."""
    if not 0 < layout.samples <= MAX_SAMPLES:
        return Evidence(False, 0)
    headers, offset = _next_headers(source, layout)
    if not headers:
        return Evidence(False, 0)
    likeness = None
    if scores := likenesses(headers[0], headers[1:]):
        likeness = min(scores[0], sorted(scores)[len(scores) // 2])
    if source.remaining is None:
        return Evidence(None, likeness)
    left = source.remaining - layout.trailer - offset
    if layout.varies:
        return _evidence_of_varying_lengths(left, likeness)
    return Evidence(left >= 0 and left % layout.record_size() == 0, likeness)


def _evidence_of_varying_lengths(bytes_left: int, likeness: int | None) -> Evidence:
    if bytes_left >= TRACE_HEADER:
        return Evidence(None, likeness)
    # A chain of counts does not end on the last byte by chance.
    if bytes_left == 0 and likeness is not None:
        likeness = max(likeness, 1)
    return Evidence(bytes_left == 0, likeness)


def _next_headers(source: Source, layout: Layout) -> tuple[list[bytes], int]:
    """The next few trace headers as a layout places them, and where the last one's trace ends."""
    source.peek(LOOK_AHEAD, 1)
    offset, headers = layout.start, []
    for step in range(_MAX_STEPS):
        if step > 1 and offset > layout.start + LOOK_AHEAD:
            break
        header = source.peek(offset, TRACE_HEADER + layout.trailer)
        if len(header) < TRACE_HEADER + layout.trailer:
            break
        headers.append(header[:TRACE_HEADER])
        count = layout.samples
        if layout.varies:
            count = Trace.SAMPLES.read(header, layout.order)
        offset += layout.record_size(count)
    return headers, offset


def settle(source: Source, layout: Layout, stated: int) -> Layout | None:
    """Decide whether a header that states another sample count is right; None if unclear."""
    readings = sorted(
        (layout, replace(layout, varies=True)), key=lambda r: stated if r.varies else r.samples
    )
    shorter, longer = (weigh(source, reading) for reading in readings)
    if shorter.is_convincing and longer.is_convincing:
        # Samples do not look like a header, but a longer trace can end where two short ones do.
        return readings[(longer.likeness or 0) > 2 * (shorter.likeness or math.inf)]
    ranks = [(evidence.is_convincing, evidence.likeness or 0) for evidence in (shorter, longer)]
    if ranks[0] == ranks[1]:
        return None
    return readings[ranks[1] > ranks[0]]


def likenesses(header: bytes, others: list[bytes]) -> list[int]:
    """The nonzero bytes on which each other header agrees with this, less those due to chance."""
    first = np.frombuffer(header, np.uint8)
    later = np.frombuffer(b"".join(others), np.uint8).reshape(-1, first.size)
    same = ((later == first) & (first != 0)).sum(axis=1)
    chance = (later != 0).sum(axis=1) // 24 + ((later == 0) != (first == 0)).sum(axis=1) // 12
    times = slice(114, 118)  # the sample count and the interval
    has_same_times = (later[:, times] == first[times]).all(axis=1) & first[times].any()
    scores: list[int] = np.where(has_same_times, same + 4, np.maximum(same - chance, 0)).tolist()
    return scores


class TraceReader(Reader):
    """Reads the trace records that SEG-Y and SU have in common."""

    code = encodings.FLOAT32
    most_traces: int | None = None  # where only a count tells the traces from what follows them
    ends_at_text = False  # where there is not even that
    _ignores_marks = False  # every trace is marked as auxiliary

    @abstractmethod
    def _keys(self, headers: Array) -> list[Array]:
        """Fields that differ wherever two traces' time axes or scales do."""

    @abstractmethod
    def _axis(self, header: bytes, samples: int) -> Axis:
        """The time axis that a trace header states."""

    def _decoder(self, header: bytes) -> Callable[[Array], Array]:
        """The function from the stored bytes to the samples of traces with this header."""
        return partial(encodings.decode, code=self.code, order=self.order)

    def _history(self, header: bytes) -> History:
        """The provenance that is stamped into a trace header."""
        words = su_stamp.words_of(np.frombuffer(header, np.uint8), self.order)
        return su_stamp.read(tuple(words.tolist()))[0]

    def _begin(self, layout: Layout, settled: bool) -> None:
        """Start at the source's position. If `settled`, ignore the headers' sample counts."""
        self.check_samples(layout.samples)
        self.layout, self._settled = replace(layout, start=0), settled
        self.order, self.byte_order = layout.order, ORDER_NAMES[layout.order]
        self._start = self.source.position
        self.first_header = self.source.window(layout.header_size).copy()
        if not self.source.can_seek:
            return
        size = (self.source.remaining or 0) - layout.trailer
        is_even = not (
            self.most_traces or self.ends_at_text or layout.largest_header > 2 * TRACE_HEADER
        )
        if is_even and size > 0 and size % layout.record_size() == 0:
            self.traces = size // layout.record_size()
        else:  # find a truncated end now, and not after hours of work
            for _ in self._runs():
                pass
            self.source.seek(self._start)

    def gathers(self) -> Iterator[Gather]:
        for first, records in self._runs_with_marks_judged():
            yield from self._split(first, records)

    def _runs_with_marks_judged(self) -> Iterator[tuple[int, Array]]:
        """The runs of records, once it is known whether every trace is marked as auxiliary.

        Such a file holds data, since fdacrtmc and others use those codes for their own components.
        A pipe is judged by its start.
        """
        runs, held = self._runs(), []
        if self._are_all_marked(self.first_header[None]):
            self._ignores_marks, size = True, 0
            for first, records in runs:
                self._ignores_marks = self._are_all_marked(records)
                if not self.source.can_seek:
                    held.append((first, records))
                    size += records.size
                if not self._ignores_marks or size > _MOST_HELD:
                    break
            if self.source.can_seek:
                self.source.seek(self._start)
                runs = self._runs()
        if self._ignores_marks:
            reason = "every trace taken as data, since all are marked as sweeps or the like"
            self.resolved = replace(self.resolved, reasons=[reason])
        return itertools.chain(held, runs)

    def _are_all_marked(self, headers: Array) -> bool:
        """Whether the identification codes would keep all these traces from being transformed."""
        roles = roles_of(Trace.KIND.of(headers, self.order))
        return roles is not None and bool(are_auxiliary(roles, self.hints.is_source).all())

    def spread(self, traces: int) -> Iterator[Gather]:
        size = self.layout.record_size()
        if self.traces is None or self.layout.varies or self.layout.is_extended:
            return self.gathers()  # the places of the traces are not known
        is_small = self.traces * size < 4 * CHUNK_BYTES
        if is_small or self._are_all_marked(self.first_header[None]):
            return self.gathers()
        picks: list[Gather] = []
        for number in np.unique(np.linspace(0, self.traces - 1, traces).astype(int)).tolist():
            record = np.frombuffer(self.source.peek(number * size, size), np.uint8)[None]
            if self._conflicts(record).any():
                return self.gathers()
            picks += self._split(number, record)
        return iter(picks)

    def _split(self, first: int, records: Array) -> Iterator[Gather]:
        """Cut records of one length into gathers, where the time axis or provenance changes."""
        size = self.layout.header_size
        headers, stored = records[:, :size], records[:, size:]
        samples = stored.shape[1] // self.layout.sample_size
        trusted, changes = self._trusted_headers(headers), []
        if self._ignores_marks and not self._are_all_marked(trusted):
            raise TdtError(
                f"The first {first:,} traces of {self.name} are marked as sweeps or the like, and "
                "were taken as data, but a later one is not so marked. Give tdt the file, and "
                "not a pipe."
            )
        if len(records) > 1:
            stamps = su_stamp.words_of(trusted, self.order)
            stamps = stamps * su_stamp.is_stamped(stamps)[:, None]
            keys = np.column_stack([*self._keys(trusted), stamps])
            changes = (np.flatnonzero((keys[1:] != keys[:-1]).any(axis=1)) + 1).tolist()
        for start, stop in itertools.pairwise([0, *changes, len(records)]):
            rows, header = slice(start, stop), trusted[start].tobytes()
            codes = Trace.KIND.of(trusted[rows], self.order)
            yield Gather(
                self._axis(header, samples),
                first + start,
                stored[rows],
                self._decoder(header),
                self._history(header),
                headers[rows],
                roles=None if self._ignores_marks else roles_of(codes),
                objection=objection_to(codes, first + start, self.name, self.format == "su"),
            )

    def _trusted_headers(self, headers: Array) -> Array:
        """Replace the times in any header whose sample count is false, since they are junk too."""
        if self.layout.varies or not self._settled or headers.shape[1] != self.first_header.size:
            return headers
        counts, usual = (Trace.SAMPLES.of(h, self.order) for h in (headers, self.first_header))
        is_junk = (counts != usual) & (counts != 0) & (counts != self.layout.samples % 2**16)
        if not is_junk.any():
            return headers
        self.notes.add(
            "junk",
            f"Some trace headers of {self.name} have a false sample count, so their other times "
            "are not trusted either. Those traces get the first trace's interval and delay.",
        )
        return np.where(is_junk[:, None], self.first_header, headers)

    def _runs(self) -> Iterator[tuple[int, Array]]:
        """Yield the first trace's number and the rows of bytes, for each run of one length."""
        source, done = self.source, 0
        while done != self.most_traces:
            trailer = self.layout.trailer
            if self.layout.is_extended:
                self.layout = self.layout.fitted_to(source.window(2 * TRACE_HEADER).tobytes())
            header = source.window(self.layout.header_size + trailer)
            if done and (header.size == trailer or (self.ends_at_text and _is_text(header))):
                break
            if header.size < TRACE_HEADER + trailer:
                raise self._truncated(done, header.size - trailer, self.layout.samples)
            samples = self._length(header[: header.size - trailer].tobytes(), done)
            size = self.layout.record_size(samples)
            window = source.window(self._rows_to_read(size, done) * size + trailer)
            rows = (window.size - trailer) // size
            if not rows:
                raise self._truncated(done, window.size - trailer, samples)
            if rows > 1:
                rows = self._run_length(window[: rows * size].reshape(rows, size), samples)
            yield done, source.take(rows * size).reshape(rows, size)
            done += rows
        self.traces = done

    def _rows_to_read(self, size: int, done: int) -> int:
        """How many records of this size make the next chunk, after `done` traces."""
        rows, trailer = max(1, CHUNK_BYTES // size), self.layout.trailer
        if rows > 32:
            rows -= rows % 32  # whole blocks for the transform
        if self.layout.varies and self.source.buffered >= size + trailer:
            rows = min(rows, (self.source.buffered - trailer) // size)
        if self.most_traces:
            return min(rows, self.most_traces - done)
        return rows

    def _run_length(self, records: Array, samples: int) -> int:
        """How many of these records, from the first on, really have this length."""
        # Where lengths vary they often differ at once, and one look is quicker than all.
        second = self.layout.count_in(records[1, : self.layout.header_size].tobytes())
        if self.layout.varies and second not in (0, samples):
            return 1
        others = self._conflicts(records, samples)
        if self.ends_at_text:
            others[1:] |= _is_text(records[1:])
        if self.layout.is_extended:
            counts = Extension.HEADERS.of(records, self.order)
            others |= counts != counts[0]
        if others.any():
            return int(others.argmax())
        return len(records)

    def _conflicts(self, records: Array, samples: int | None = None) -> Array:
        """For each record, whether its header states another length that must be heeded."""
        if self._settled and not self.layout.varies:
            return np.zeros(len(records), bool)
        counts = self.layout.counts_in(records)
        counts[counts == 0] = self.layout.samples
        differs: Array = counts != (samples or self.layout.samples)
        return differs

    def _length(self, header: bytes, done: int) -> int:
        """This trace's sample count. The first conflict decides whether headers are trusted."""
        stated, usual = self.layout.count_in(header), self.layout.samples
        if not self._settled and stated not in (0, usual):
            self._settle_conflict(header, done)
        if self.layout.varies and stated:
            self.check_samples(stated)
            return stated
        return usual

    def _settle_conflict(self, header: bytes, done: int) -> None:
        """Decide whether lengths vary, or whether this header's sample count is false."""
        stated, usual = self.layout.count_in(header), self.layout.samples
        layout = settle(self.source, self.layout, stated)
        conflict = (
            f"The header of trace {done + 1:,} of {self.name} claims {stated:,} samples where "
            f"{usual:,} were expected"
        )
        if layout is None and weigh(self.source, self.layout).ends_well:
            layout = self.layout
        if layout == self.layout and not self._can_pass_over(header):
            layout = None
        if layout is None:
            raise TdtError(
                f"{conflict}, and the file's size does not settle it. It is truncated or damaged; "
                f"if you know the true count, pass {option('samples')}."
            )
        if layout.varies:
            self.layout, self.traces = layout, None
        else:
            self.notes.add("count", f"{conflict}. The file fits {usual:,}.")
        self._settled = True

    def _can_pass_over(self, header: bytes) -> bool:
        """Whether a header with a false count can be accepted: it must still look like a header."""
        return self._start > 0 or likenesses(self.first_header.tobytes(), [header])[0] > 0

    def _truncated(self, done: int, present: int, samples: int) -> TdtError:
        """The error for a file that ends `present` bytes into the trace after `done` others."""
        if present <= 0:
            return TdtError(f"{self.name} has headers but no traces. Check that the run finished.")
        return TdtError(
            f"{self.name} ends {present:,} bytes into trace {done + 1:,} (each is "
            f"{self.layout.record_size(samples):,} bytes), so it looks truncated. If {samples:,} "
            f"samples a trace is wrong, pass {option('samples')}."
        )


def _is_text(headers: Array) -> Array:
    """Whether these bytes are text. A real header starts with counters that have zero bytes."""
    return np.asarray(headers[..., :16].all(axis=-1))
