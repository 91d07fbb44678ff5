"""Where the traces of a SEG-Y or SU file lie, and the evidence for it when headers conflict."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from tdtcli.formats.base import MAX_SAMPLES
from tdtcli.formats.seismic.headers import TRACE_HEADER, Trace
from tdtcli.formats.source import Source

LOOK_AHEAD = 1 << 20  # a pipe that ends within this is judged by its size, as a file is
_MAX_STEPS = 64


@dataclass(frozen=True)
class Layout:
    order: str
    samples: int
    sample_size: int = 4
    header_size: int = TRACE_HEADER
    start: int = 0  # bytes before the first trace
    trailer: int = 0  # and after the last
    varies: bool = False  # each trace header's count is true, where it is not 0

    def record_size(self, samples: int | None = None) -> int:
        return self.header_size + self.sample_size * (samples or self.samples)

    def wrapped(self) -> Iterable["Layout"]:
        """What a count that overflowed its 16 bits could have been."""
        return (replace(self, samples=self.samples + n * 2**16) for n in range(1, 17))


@dataclass(frozen=True)
class Evidence:
    ends_well: bool | None  # whether the last trace ends with the file; None if out of sight
    likeness: float | None  # of successive headers; None if there is only one

    @property
    def fits(self) -> bool:
        return self.ends_well if self.ends_well is not None else bool(self.likeness)

    @property
    def is_convincing(self) -> bool:
        return self.fits and (self.likeness is None or self.likeness >= 1)

    @property
    def rank(self) -> tuple[bool, float]:
        return (
            self.fits,
            TRACE_HEADER if self.fits and self.likeness is None else self.likeness or 0,
        )


def weigh(source: Source, layout: Layout) -> Evidence:
    """Walk over the next few traces, counted from the source's position, as the layout has them."""
    if not 0 < layout.samples <= MAX_SAMPLES:
        return Evidence(False, 0)
    source.peek(LOOK_AHEAD, 1)
    offset, previous, scores = layout.start, b"", []
    for step in range(_MAX_STEPS):
        if step > 1 and offset > layout.start + LOOK_AHEAD:
            break
        header = source.peek(offset, TRACE_HEADER + layout.trailer)
        if len(header) < TRACE_HEADER + layout.trailer:
            break
        header = header[:TRACE_HEADER]
        if previous:
            scores.append(_likeness(previous, header))
        count = Trace.SAMPLES.read(header, layout.order) if layout.varies else None
        offset, previous = offset + layout.record_size(count), header
    likeness = sorted(scores)[(len(scores) - 1) // 2] if scores else None
    if not previous:
        return Evidence(False, 0)
    if source.remaining is None:
        return Evidence(None, likeness)
    left = source.remaining - layout.trailer - offset
    if layout.varies and left >= TRACE_HEADER:
        return Evidence(None, likeness)
    return Evidence(left >= 0 and left % layout.record_size() == 0, likeness)


def _likeness(header: bytes, other: bytes) -> int:
    """Bytes that agree and are not zero, less what two runs of samples would share by chance."""
    if header[114:118] == other[114:118] and any(header[114:118]):
        return 4 + sum(a == b != 0 for a, b in zip(header, other, strict=True))
    same = sum(a == b != 0 for a, b in zip(header, other, strict=True))
    different = sum((a == 0) != (b == 0) for a, b in zip(header, other, strict=True))
    return max(0, same - different // 12)
