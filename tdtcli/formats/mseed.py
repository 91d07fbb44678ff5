"""miniSEED, through ObsPy. Each trace's axis starts at 0, and its calendar gives the date."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.formats.base import (
    Gather,
    Match,
    Reader,
    Result,
    Source,
    Writer,
    as_floats,
    real_samples,
)
from tdtcli.options.settings import Hints
from tdtcli.system import needing_memory
from tdtcli.traces import CODES, Axis, Calendar
from tdtcli.units import seconds

_FULL_SEED = rb"\d{6}V 0(?:05|08|10|11)"  # a volume header, and its first blockette
_CODE_LENGTHS = (2, 5, 2, 3)
_MAX_NEW_TRACES = 99_999  # each needs a station code of its own, or readers join them


def _without_noise(content: bytes) -> bytes:
    """Remove the blank noise records. Every record is a multiple of 128 bytes long."""
    if b" " * 122 not in content or re.match(_FULL_SEED, content):
        return content
    blocks = (content[start : start + 128] for start in range(0, len(content), 128))
    return b"".join(block for block in blocks if not re.fullmatch(rb"[\d \0]{6} {122}", block))


class MseedReader(Reader):
    format = "mseed"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        # A sequence number, a quality code, the channel's name, and the year's high byte.
        fixed_header = rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(?:[\x06-\x09]|.[\x06-\x09])"
        start = _without_noise(source.peek(0, 2**16))
        header = re.match(fixed_header + b"|" + _FULL_SEED, start, re.DOTALL)
        return Match.SURE if header else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        path = source.on_disk()
        task = f"to read {self.name} whole, as miniSEED must be", "split the file by station"
        with needing_memory(2 * (size := path.stat().st_size), *task):
            content = _without_noise(path.read_bytes())
            counts = [trace.stats.npts for trace in self._read(content, headonly=True)]
        self.check_samples(max(counts, default=0))
        # Compressed samples grow to 4 bytes each, which libmseed and ObsPy both hold.
        with needing_memory(size + 8 * sum(counts), *task):
            self.stream = self._read(content)
        self.is_full_seed = bool(re.match(_FULL_SEED, content))
        if len(content) % min(trace.stats.mseed.record_length for trace in self.stream):
            raise TdtError(f"{self.name} ends inside a miniSEED record. Copy it again.")
        if not all(counts):  # an empty record also splits the trace that it lies in
            self.stream.merge(method=-1)
        self._check_traces()
        self.traces = len(self.stream)
        self.byte_order = "little" if self.stream[0].stats.mseed.byteorder == "<" else "big"

    def _check_traces(self) -> None:
        for trace in self.stream:
            if trace.data.dtype.kind not in "if" or not trace.stats.sampling_rate > 0:
                raise TdtError(f"{trace.id} in {self.name} is not a time series. Remove it first.")
        if len({trace.id for trace in self.stream}) < len(self.stream):
            self.notes.add(
                "gaps",
                f"{self.name} has gaps or repeats, and each piece is transformed as a record of "
                "its own. If they are one record, merge them first.",
            )

    def _read(self, content: bytes, headonly: bool = False) -> Any:
        """Parse the records with ObsPy. Any that it would skip are an error."""
        import obspy

        try:
            # ObsPy only warns of the records that it skips.
            with warnings.catch_warnings():
                warnings.filterwarnings("error", ".*(skip|end of file|last record|integrity)")
                return obspy.read(io.BytesIO(content), format="MSEED", headonly=headonly)
        except MemoryError:
            raise
        except Exception as error:  # ObsPy raises plain Exception too
            raise TdtError(
                f"{self.name} is damaged or truncated miniSEED ({error}). Copy it again."
            ) from None

    def gathers(self) -> Iterator[Gather]:
        for number, trace in enumerate(self.stream):
            axis = Axis(trace.stats.npts, trace.stats.delta, 0.0, 2e-7 * trace.stats.delta)
            calendar = Calendar(
                trace.stats.starttime.ns, codes=tuple(trace.stats[c] for c in CODES)
            )
            yield Gather(axis, number, trace.data[None], as_floats, calendar=calendar)


class MseedWriter(Writer):
    def write(self, result: Result, encoded: Any) -> None:
        import obspy

        if isinstance(self.reader, MseedReader) and self.reader.is_full_seed:
            self.notes.add(
                "seed",
                f"{self.reader.name} is full SEED. The output is miniSEED, without its station "
                "and response headers, so keep the input for those.",
            )
        elif result.axis.t0 and result.start_date is None and not result.new_start:
            self.notes.add(
                "start",
                f"miniSEED has only calendar times, so the start time of {seconds(result.axis.t0)} "
                "is written as that long after 1970, and tdt reads it back as 0. Pass --t0 then, "
                "or write SAC or HDF5.",
            )
        if result.axis.dt is None:
            raise UsageError(
                f"miniSEED needs the interval, which {self.reader.name} lacks. Pass --dt."
            )
        for number, samples in enumerate(real_samples(result, "miniSEED"), result.gather.first):
            header = self._header(number, result)
            trace = obspy.Trace(np.ascontiguousarray(samples), header)
            if result.new_interval or "sampling_rate" not in header:
                trace.stats.delta = result.axis.dt
            records = io.BytesIO()  # ObsPy would not notice a failed write
            trace.write(records, format="MSEED")
            self._check_interval(records, trace.stats.delta)
            self.file.write(records.getvalue())

    def _header(self, number: int, result: Result) -> dict[str, Any]:
        """The input's own header for this trace, or a new one."""
        import obspy

        if isinstance(self.reader, MseedReader):
            header = dict(self.reader.stream[number].stats.copy())
            for stale in ("npts", "endtime", "delta"):
                del header[stale]
            del header["mseed"]["encoding"]
            header["starttime"] += result.shift
            return header
        if number >= _MAX_NEW_TRACES:
            raise UsageError(f"miniSEED can name {_MAX_NEW_TRACES:,} traces. Write SU instead.")
        header = {
            "station": f"{number + 1:05d}",
            "starttime": obspy.UTCDateTime(result.axis.start),
        }
        if result.start_date is not None:
            header["starttime"] = obspy.UTCDateTime(ns=result.start_date)
        if result.calendar and any(result.calendar.codes):
            header |= self._codes(result.calendar.codes)
        return header

    def _codes(self, codes: tuple[str, ...]) -> dict[str, str]:
        """The station's codes by name, cut to the lengths that miniSEED holds."""
        kept = [code[:room] for code, room in zip(codes, _CODE_LENGTHS, strict=True)]
        if kept != list(codes):
            self.notes.add(
                "codes",
                f"The codes {'.'.join(codes)} are too long for miniSEED, and are written as "
                f"{'.'.join(kept)}. Write SAC to keep them.",
            )
        return dict(zip(CODES, kept, strict=True))

    def _check_interval(self, records: io.BytesIO, dt: float) -> None:
        """Refuse an interval that the written records do not give back."""
        from obspy.io.mseed.util import get_record_information

        records.seek(0)
        if not abs(get_record_information(records)["samp_rate"] * dt - 1) < 1e-6:
            raise TdtError(f"miniSEED cannot hold an interval of {dt:g} s. Write HDF5 instead.")
