"""SEG-2, the format of most near-surface surveys. ObsPy reads it, and nothing here writes it."""

import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

from tdtcli.errors import Notes, TdtError
from tdtcli.formats.base import Gather, Match, Reader, Source, as_floats
from tdtcli.options.settings import Hints
from tdtcli.traces import Axis

_MARKS = (b"\x55\x3a\x01\x00", b"\x3a\x55\x00\x01")  # its block's identifier and revision 1


def delay_of(stats: Any) -> float:
    """The first sample's time after the trigger, which ObsPy leaves in the header as text."""
    text = stats.seg2.get("DELAY", "0")
    try:
        delay = float(text)
    except ValueError:
        delay = math.nan
    if not math.isfinite(delay):
        raise TdtError(f"A SEG-2 trace has the DELAY {text!r}, which is no number. Correct it.")
    return delay


class Seg2Reader(Reader):
    format = "seg2"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        if source.peek(0, 4) in _MARKS:
            return Match.SURE
        return Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        import obspy

        super().__init__(source, hints, notes)
        self.byte_order = "little" if source.peek(0, 4) == _MARKS[0] else "big"
        content = source.on_disk().read_bytes()
        try:
            # ObsPy warns that it ignores the delay, which is read here.
            with warnings.catch_warnings(action="ignore"):
                self._stream = obspy.read(io.BytesIO(content), format="SEG2")
        except MemoryError:
            raise
        except Exception as error:  # ObsPy raises plain Exception too
            raise TdtError(
                f"{self.name} is SEG-2 that ObsPy cannot read ({error}). Copy it again, or export "
                "it as SEG-Y."
            ) from None
        self.traces = len(self._stream)
        self.check_samples(min((trace.stats.npts for trace in self._stream), default=0))
        if len({trace.stats.calib for trace in self._stream}) > 1:
            notes.add(
                "descaling",
                f"The traces of {self.name} differ in their DESCALING_FACTOR, which is not "
                "applied. If their sizes matter, multiply each by its stats.calib in ObsPy first.",
            )

    def gathers(self) -> Iterator[Gather]:
        for number, trace in enumerate(self._stream):
            axis = Axis(trace.stats.npts, trace.stats.delta, delay_of(trace.stats))
            yield Gather(axis, number, trace.data[None], as_floats)
