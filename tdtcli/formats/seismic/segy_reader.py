"""Reading SEG-Y, revisions 0 to 2.1."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tdtcli.errors import Notes, TdtError
from tdtcli.formats.base import Gather, History, Match, Source
from tdtcli.formats.seismic import encodings
from tdtcli.formats.seismic.headers import (
    BYTE_ORDER_MARK,
    FILE_HEADER,
    MICROSECOND,
    SWAPPED_IN_PAIRS,
    TEXT_RECORD,
    TRACE_HEADER,
    Binary,
    Extension,
    Field,
    Trace,
    is_time_scalar,
    start_time,
)
from tdtcli.formats.seismic.stream import Layout, TraceReader, weigh
from tdtcli.formats.seismic.text_header import ends_text, is_text, read_history, starts_a_record
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option
from tdtcli.traces import Array, Axis

MAX_TEXT_RECORDS = 10_000  # before the traces, and again after them
MAX_MORE_HEADERS = 255
_LARGEST_WEIGHT = 90  # beyond 2 to this power, float32 overflows or loses digits


def _byte_order(header: bytes) -> str | None:
    """Find the byte order from the format code, since no valid code stays valid when swapped."""
    return next((o for o in "><" if Binary.FORMAT.read(header, o) in encodings.SIZES), None)


def _label_size(source: Source) -> int:
    """The size of the tape label, if the file starts with one, and otherwise 0."""
    if not re.match(rb"[\d ]{4}SY\d\.\d(RECORD|FIXREC)", source.peek(0, 15)):
        return 0
    return 128


class SegyReader(TraceReader):
    format = "segy"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        header = source.peek(_label_size(source), FILE_HEADER)
        if len(header) < FILE_HEADER:
            return Match.NO
        has_code = _byte_order(header) is not None
        has_text = is_text(header[:TEXT_RECORD])
        has_words = has_text and any(header[:TEXT_RECORD]) and header[TEXT_RECORD:].count(0) > 250
        if has_code and has_text:
            return Match.SURE
        if has_code or has_words:
            return Match.MAYBE
        return Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        self.tape_label = source.take(_label_size(source)).tobytes()
        self._header = source.peek(0, FILE_HEADER)
        if len(self._header) < FILE_HEADER:
            raise TdtError(
                f"{self.name} has {len(self._header):,} bytes, less than SEG-Y's 3,600 of headers. "
                "It is truncated or not SEG-Y."
            )
        if SWAPPED_IN_PAIRS in (Binary.BYTE_ORDER.read(self._header, order) for order in "<>"):
            raise TdtError(
                f"{self.name} is SEG-Y whose bytes are swapped in pairs, which tdt does not read. "
                "Export it again as big- or little-endian."
            )
        self.order = _byte_order(self._header) or self._refuse_format()
        self.code = self._field(Binary.FORMAT)
        self.length_unit = {1: "m", 2: "ft"}.get(self._field(Binary.LENGTH_UNIT))
        revision = (self._field(Binary.MAJOR), self._field(Binary.MINOR))
        known = {(1, 0): 1.0, (2, 0): 2.0, (2, 1): 2.1}
        self.revision = known.get(revision) or known.get(revision[::-1], 0.0)
        self.history = self._embedded = read_history(self._header[:TEXT_RECORD])

        layout = self._layout()
        first = source.peek(layout.start, TRACE_HEADER).ljust(TRACE_HEADER, b"\0")
        self.is_extended = layout.is_extended
        self.history = self._history(first)
        self._choose_interval(Trace.INTERVAL.read(first, self.order))
        self.prelude = source.take(layout.start).tobytes()
        if len(self.prelude) < layout.start:
            raise TdtError(f"{self.name} ends inside its extended text headers. Copy it again.")
        self._begin(layout, settled=bool(hints.samples) or layout.samples >= 2**16 or layout.varies)

    def gathers(self) -> Iterator[Gather]:
        yield from super().gathers()
        claimed = self._field(Binary.TRACES)
        if self.revision >= 2 and claimed not in (0, self.traces):
            self.notes.add(
                "traces",
                f"{self.name} holds {self.traces:,} traces, but its header claims {claimed:,}. "
                "Check that it is whole.",
            )
        self.trailer = self.source.take(MAX_TEXT_RECORDS * TEXT_RECORD + 1).tobytes()
        self._limit(math.ceil(len(self.trailer) / TEXT_RECORD), MAX_TEXT_RECORDS, "trailer records")

    def _field(self, field: Field) -> Any:
        return field.read(self._header, self.order)

    def _refuse_format(self) -> str:
        is_little_endian = Binary.BYTE_ORDER.read(self._header, "<") == BYTE_ORDER_MARK
        order = "<" if is_little_endian else ">"
        code = Binary.FORMAT.read(self._header, order)
        if code == 4:
            raise TdtError(f"{self.name} has the obsolete sample format 4. Convert it to floats.")
        raise TdtError(
            f"{self.name} has sample format code {code}, which SEG-Y does not define. It is "
            "damaged or not SEG-Y; check --format."
        )

    def _limit(self, count: int, limit: int, what: str) -> int:
        """Return a count from the header, unless it is too large to be meant."""
        if not 0 <= count <= limit:
            raise TdtError(
                f"{self.name} claims {count:,} {what}; the limit is {limit:,}. Its header is "
                "probably damaged."
            )
        return count

    def _layout(self) -> Layout:
        """The first reading of the headers that fits the file, or else the most literal one."""
        stated = Layout(self.order, 0, encodings.SIZES[self.code])
        if self.revision >= 2:
            stated = self._with_revision_2(stated)
        if extended := self._extended(replace(stated, start=self._starts()[0])):
            stated = replace(extended, samples=0, varies=False)
            if extended.samples and not self.hints.samples:
                return extended
        readings = [
            replace(stated, start=start, samples=samples)
            for start in self._starts()
            for samples in self._counts(start)
        ]
        if not readings:
            raise TdtError(
                f"{self.name} has no sample count in its headers. Pass {option('samples')}."
            )
        self.check_samples(readings[0].samples)
        if self.most_traces or self.ends_at_text:
            return readings[0]
        return self._first_that_fits(readings)

    def _first_that_fits(self, readings: list[Layout]) -> Layout:
        """The first reading that the traces bear out, perhaps with an overflowed sample count."""
        for reading in readings:
            varying = replace(reading, varies=not self.hints.samples)
            if weigh(self.source, reading).fits or weigh(self.source, varying).is_convincing:
                return reading
        if self.hints.samples:
            return readings[0]
        overflowed = readings[0].wrapped()
        return next((r for r in overflowed if weigh(self.source, r).is_convincing), readings[0])

    def _extended(self, layout: Layout) -> Layout | None:
        """The layout that extension 1's sample count gives, if the traces have one."""
        first = self.source.peek(layout.start, layout.header_size)
        if first[Extension.NAME] not in (b"SEG00001", "SEG00001".encode("cp037")):
            return None
        samples = Extension.SAMPLES.read(first, self.order)
        layout = replace(layout, samples=samples, varies=True, is_extended=True)
        return replace(layout, largest_header=layout.header_size).fitted_to(first)

    def _with_revision_2(self, layout: Layout) -> Layout:
        """The layout with revision 2's additional trace headers and trailers."""
        more = self._field(Binary.MORE_HEADERS)
        if self.revision > 2 or more >= 2**16:  # some 2.0 files use 2.1's shorter field
            more = self._field(Binary.MORE_HEADERS_2_1)
        more = self._limit(more, MAX_MORE_HEADERS, "additional trace headers")
        trailers = self._field(Binary.TRAILERS)
        if trailers == -1:  # unknown, so the trace count or their text must show where they start
            self.most_traces, trailers = self._field(Binary.TRACES) or None, 0
            self.ends_at_text = not self.most_traces
        trailers = self._limit(trailers, MAX_TEXT_RECORDS, "trailer records")
        return replace(
            layout, header_size=TRACE_HEADER * (1 + more), trailer=TEXT_RECORD * trailers
        )

    def _starts(self) -> list[int]:
        """Where the first trace may be, the likeliest first."""
        if self.revision >= 2 and (offset := self._field(Binary.FIRST_TRACE)) >= FILE_HEADER:
            records = (offset - FILE_HEADER) // TEXT_RECORD
            self._limit(records, MAX_TEXT_RECORDS, "records before its first trace")
            # Writers differ in whether they count a tape label.
            if (offset - FILE_HEADER) % TEXT_RECORD == len(self.tape_label):
                offset -= len(self.tape_label)
            return [offset]
        return self._starts_after_text()

    def _starts_after_text(self) -> list[int]:
        """Where the first trace may be by the count of extended text headers."""
        count = self._field(Binary.TEXT_RECORDS)
        # In revision 0 this field is unassigned: some files use it, and others have junk there.
        following = self.source.peek(FILE_HEADER, TRACE_HEADER)
        is_meant = self.revision or starts_a_record(following)
        if count == -1:
            count = self._count_text_records() if is_meant else 0
        if not count or not (self.revision or 0 < count <= MAX_TEXT_RECORDS):
            return [FILE_HEADER]
        self._limit(count, MAX_TEXT_RECORDS, "extended text headers")
        starts = [FILE_HEADER + TEXT_RECORD * count, FILE_HEADER]
        return starts if is_meant else starts[::-1]

    def _count_text_records(self) -> int:
        """Count the extended text headers, up to the one that says that it is the last."""
        for count in range(MAX_TEXT_RECORDS):
            record = self.source.peek(FILE_HEADER + count * TEXT_RECORD, TEXT_RECORD)
            if ends_text(record[:200]):
                return count + 1
            if len(record) < TEXT_RECORD:
                break
        if not self.revision:
            return 0
        raise TdtError(
            f"{self.name} announces extended text up to ((SEG: EndText)), but has no such record "
            f"(the limit is {MAX_TEXT_RECORDS:,} records). It is damaged or truncated."
        )

    def _counts(self, start: int) -> list[int]:
        """The sample counts that the headers offer, the likeliest first."""
        if self.hints.samples:
            return [self.hints.samples]
        first = self.source.peek(start, TRACE_HEADER).ljust(TRACE_HEADER, b"\0")
        usual = self._field(Binary.SAMPLES) or Trace.SAMPLES.read(first, self.order)
        long = self._field(Binary.LONG_SAMPLES)
        if self.revision >= 2:
            counts = [long, usual]
        else:
            counts = [usual]
            if 2**16 <= long < 2**24:  # the field is unassigned, but some writers use it
                counts.append(long)
        return [count for count in counts if count > 0]

    def _choose_interval(self, first: int) -> None:
        """Take the first trace's interval, unless it is 0 or only rounds the file's exact one."""
        stated, exact = self._field(Binary.INTERVAL), self._field(Binary.EXACT_INTERVAL)
        self._usual, self._stand_ins, self._rounding = stated or first, {0}, MICROSECOND
        if self.revision >= 2 and 1e-12 < exact < 1e12:
            self._usual, self._rounding = exact, 0.0
            if exact < 2**16:
                self._stand_ins |= {math.floor(exact), math.ceil(exact)}
            else:
                self._stand_ins.add(first)
        if first not in self._stand_ins and first != self._usual:
            self.notes.add(
                "interval",
                f"The binary header of {self.name} gives an interval of {self._usual:g} us and "
                f"its first trace {first} us. Each trace's own is used; pass {option('dt')} if "
                "that is wrong.",
            )

    def _keys(self, headers: Array) -> list[Array]:
        fields = [Trace.TIME_SCALAR, Trace.DELAY, Trace.INTERVAL]
        if encodings.is_integer(self.code):
            fields.append(Trace.WEIGHT)
        scalars, *others = (field.of(headers, self.order) for field in fields)
        if self.is_extended:
            others.append(np.nan_to_num(Extension.INTERVAL.of(headers, self.order)))
        return [scalars * is_time_scalar(scalars), *others]

    def _axis(self, header: bytes, samples: int) -> Axis:
        interval, rounding = Trace.INTERVAL.read(header, self.order), MICROSECOND
        if interval in self._stand_ins:
            interval, rounding = self._usual, self._rounding
        if self.is_extended and 1e-12 < (own := Extension.INTERVAL.read(header, self.order)) < 1e12:
            interval, rounding = own, 0.0
        delay, scalar = (f.read(header, self.order) for f in (Trace.DELAY, Trace.TIME_SCALAR))
        if self.revision < 1:  # which has no time scalar
            scalar = 0
        return Axis(samples, interval / 1e6 or None, start_time(delay, scalar), rounding)

    def _history(self, header: bytes) -> History:
        """Read the provenance. Seismic Unix's segywrite may have left it in the trace headers."""
        return max(self._embedded, super()._history(header), key=len)

    def _decoder(self, header: bytes) -> Callable[[Array], Array]:
        plain = super()._decoder(header)
        if not encodings.is_integer(self.code):
            return plain
        weight = Trace.WEIGHT.read(header, self.order)
        if abs(weight) > _LARGEST_WEIGHT:
            self.notes.add(
                "weight",
                f"The weighting factor (bytes 169-170) of {self.name} is {weight}, which cannot be "
                "meant, so the samples are taken as they are.",
            )
        elif weight:
            return lambda stored: np.ldexp(plain(stored), -weight)
        return plain
