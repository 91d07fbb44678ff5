"""ASOFI3D: a JSON file like SOFI2D's, and a file of sources."""

import math
import re
from pathlib import Path

from tdtcli.solvers.base import Recording, Seismograms
from tdtcli.solvers.sofi_family import Injection, SofiJson, SofiSource, has_keys

# Names and delays in periods. Shape 1 is a Ricker wavelet's difference over two steps.
_SHAPES = {1: ("ricker", 1.5), 2: ("fuchs-mueller", 0), 4: ("sin3", 0), 5: ("ricker", 1.5)}
_INJECTIONS: dict[float, Injection] = {
    **dict.fromkeys((1, 6, 7), Injection.STRESS),
    **dict.fromkeys((2, 3, 4, 5), Injection.FORCE),
}


class Asofi3d(SofiJson):
    name = "ASOFI3D"
    shapes = _SHAPES
    injections = _INJECTIONS

    @classmethod
    def recognises(cls, text: str) -> bool:
        is_3d = has_keys(text, "DT", "DZ", "FDORDER", "SOURCE_SHAPE")
        return is_3d and bool(re.search(r'"(RSF|RTM_FLAG|AMON\b[^"\n]*)"\s*:', text))

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        self.cell = max(self.if_given(key) or 0 for key in ("DX", "DY", "DZ")) or None
        self.use_weights(self.if_given("FDORDER"), self.number("FDCOEFF", 1) - 1)
        self._skipped = abs(round(self.number("NDTSHIFT", 0)))

    def sources(self) -> list[SofiSource]:
        if self.number("SRCREC", 1) != 1:
            raise self.unknown_value(f"SRCREC {self.text('SRCREC')}")
        usual = [0, 0, 0, 0, self.number("FC", 0), 1, self.number("SOURCE_TYPE")]
        rows = ([*row, *usual[len(row) :]] for row in self.source_rows(3))
        return [SofiSource(row[3], row[4], row[6]) for row in rows]

    def recorded_samples(self) -> int | None:
        if not (self.steps and self.every):
            return None
        return math.ceil((self.steps - self._skipped) / self.every)

    def record_start(self) -> float | None:
        """The first sample follows step NDTSHIFT + 1. The header has that time in microseconds."""
        return self._skipped * self.timing()[0]

    def recording(self, component: str, traces: Seismograms) -> Recording:
        return Recording(component, self.lag_after(1, component, traces), self.shape_number == 1)
