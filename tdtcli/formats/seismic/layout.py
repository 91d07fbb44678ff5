"""Where the traces of a SEG-Y or SU file lie, and the evidence for it when headers conflict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tdtcli.formats.seismic.headers import TRACE_HEADER, Extension, Trace
from tdtcli.formats.source import Source
from tdtcli.traces import MAX_SAMPLES, Array

LOOK_AHEAD = 1 << 20  # a pipe that ends within this is judged by its size, as a file is
_MAX_STEPS = 64


@dataclass(frozen=True)
class Layout:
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
        size = size if TRACE_HEADER < size < self.largest_header else self.largest_header
        return self if size == self.header_size else replace(self, header_size=size)

    def count_in(self, header: bytes) -> int:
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
    ends_well: bool | None  # whether the last trace ends with the file; None if out of sight
    likeness: float | None  # of later headers to the first; None if there is only one

    @property
    def fits(self) -> bool:
        return self.ends_well if self.ends_well is not None else bool(self.likeness)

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
    scores = likenesses(headers[0], headers[1:])
    likeness = min(scores[0], sorted(scores)[len(scores) // 2]) if scores else None
    if source.remaining is None:
        return Evidence(None, likeness)
    left = source.remaining - layout.trailer - offset
    if layout.varies and left >= TRACE_HEADER:
        return Evidence(None, likeness)
    if layout.varies:  # a chain of counts does not end on the last byte by chance
        return Evidence(left == 0, likeness if left or likeness is None else max(likeness, 1))
    return Evidence(left >= 0 and left % layout.record_size() == 0, likeness)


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
        count = Trace.SAMPLES.read(header, layout.order) if layout.varies else None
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
    return None if ranks[0] == ranks[1] else readings[ranks[1] > ranks[0]]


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
