"""ASOFI3D: a JSON file like SOFI2D's, and a file of sources."""

import math
import re
from pathlib import Path

from tdtcli.solvers.base import Recording, Seismograms
from tdtcli.solvers.sofi_family import Injection, SofiJson, SofiSource, has_keys

# Names and delays in periods. Shape 1 is a Ricker wavelet's difference over two steps.
_SHAPES = {1: ("ricker", 1.5), 2: ("fuchs-mueller", 0), 4: ("sin3", 0), 5: ("ricker", 1.5)}
_FORCES = (2, 3, 4, 5)


class Asofi3d(SofiJson):
    name = "ASOFI3D"
    shapes = _SHAPES

    @classmethod
    def recognises(cls, text: str) -> bool:
        is_3d = has_keys(text, "DT", "DZ", "FDORDER", "SOURCE_SHAPE")
        return is_3d and bool(re.search(r'"(RSF|RTM_FLAG|AMON\b[^"\n]*)"\s*:', text))

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        self.cell = max(map(self.positive, ("DX", "DY", "DZ")))
        self.use_weights(self.positive("FDORDER"), self.number("FDCOEFF", 1) - 1)
        self._skipped = abs(round(self.number("NDTSHIFT", 0)))

    def sources(self) -> list[SofiSource]:
        if self.number("SRCREC", 1) != 1:
            raise self.refusal(
                "SRCREC", "is not 1, so its sources are unknown", "Use a SOURCE_FILE"
            )
        usual = [0, 0, 0, 0, self.number("FC", 0), 1, self.number("SOURCE_TYPE")]
        rows = ([*row, *usual[len(row) :]] for row in self.source_rows(3))
        return [
            SofiSource(r[3], r[4], Injection.FORCE if r[6] in _FORCES else Injection.STRESS)
            for r in rows
        ]

    def recorded_samples(self) -> int | None:
        return math.ceil(((self.steps or 0) - self._skipped) / self.every)

    def record_start(self) -> float | None:
        """The first sample follows step NDTSHIFT + 1. The header has that time in microseconds."""
        return self._skipped * self.positive("DT")

    def recording(self, component: str, traces: Seismograms) -> Recording:
        return Recording(component, self.lag_after(1, component, traces), self.shape_number == 1)
