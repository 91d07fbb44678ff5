"""Reading Seismic Unix files, which have no signature and do not say their byte order."""

from dataclasses import replace

import numpy as np

from tdtcli.errors import Notes, TdtError
from tdtcli.formats.base import Match
from tdtcli.formats.seismic.headers import MICROSECOND, ORDERS, TRACE_HEADER, Trace, swapped
from tdtcli.formats.seismic.layout import LOOK_AHEAD, Layout, weigh
from tdtcli.formats.seismic.stream import TraceReader
from tdtcli.formats.solver_marks import SPECFEM_TOO_LONG
from tdtcli.formats.source import Source
from tdtcli.options.hints import Hints
from tdtcli.traces import MAX_SAMPLES, Array, Axis
from tdtcli.units import decimal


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
                "header fits it. If you know them, pass --samples and --endian, or --format."
            )
        layout, header = layouts[0], source.peek(0, TRACE_HEADER)
        stated = Trace.SAMPLES.read(header, layout.order)
        if stated != layout.samples and not hints.samples:
            notes.add(
                "count",
                f"The headers of {self.name} cannot hold its sample count. From the spacing of "
                f"its traces it is {layout.samples:,}; if not, pass --samples.",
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
    """The believable readings of the file, best first."""
    header = source.peek(0, TRACE_HEADER)
    if len(header) < TRACE_HEADER:
        return []
    orders = [ORDERS[hints.endian]] if hints.endian else ["<", ">"]
    stated = [Layout(order, hints.samples or Trace.SAMPLES.read(header, order)) for order in orders]
    if hints.samples:
        return sorted(stated, key=lambda layout: _strangeness(source, layout))

    plain = [*stated, *(replace(layout, varies=True) for layout in stated)]
    unusual = (
        other
        for layout in stated
        for other in (*_measured(source, layout, header), *layout.wrapped())
    )
    layouts = [layout for layout in plain if weigh(source, layout).is_convincing]
    if not layouts and _looks_like_a_header(header):
        layouts = [layout for layout in unusual if weigh(source, layout).is_convincing]
    if not layouts:  # the file may be truncated, and the reader will say where
        layouts = [
            layout
            for layout in plain
            if layout.samples and (weigh(source, layout).likeness or _looks_like_a_header(header))
        ]
    plainest = list({layout.order: layout for layout in reversed(layouts)}.values())
    if len(plainest) > 1:
        plainest.sort(key=lambda layout: _strangeness(source, layout))
    return plainest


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
            return [replace(layout, samples=samples)] if alone else []
        reach *= 2
    return []


def _strangeness(source: Source, layout: Layout) -> tuple[float, float]:
    """How unlike data the file is in this byte order: first by its samples, then by its header."""
    ahead, size = source.window(LOOK_AHEAD), layout.record_size()
    records = (
        ahead[: ahead.size // size * size].reshape(-1, size) if size <= ahead.size else ahead[None]
    )
    stored = records[:, TRACE_HEADER:]
    words = stored[:, : stored.shape[1] // 4 * 4].view(layout.order + "u4")
    exponents = (words[words << 1 != 0][:20_000] >> 23 & 0xFF).astype(int)
    roughness = 0.0
    if exponents.size > 8:
        extreme = np.mean((exponents < 2) | (exponents == 255))
        roughness = np.abs(np.diff(exponents)).mean() + 64 * extreme

    header = ahead[None, :TRACE_HEADER]
    big = (header if layout.order == ">" else swapped(header))[0]
    numbers = np.concatenate([big[:28].view(">i4"), big[28:36].view(">i2")]).astype(float)
    interval = int(Trace.INTERVAL.of(big, ">"))
    return roughness // 24, np.log2(1 + np.abs(numbers)).sum() + 4 * (interval % 10 != 0)
