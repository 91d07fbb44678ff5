"""SOFI2D: a JSON file, and a file of sources."""

import re
from pathlib import Path
from typing import Self

from tdtcli.formats.base import WaveletLayout
from tdtcli.options.hints import Hints
from tdtcli.options.settings import Settings
from tdtcli.solvers.base import Seismograms
from tdtcli.solvers.sofi_family import FROM_FILE, Injection, SofiJson, SofiSource, has_keys

_SHAPES = {1: ("ricker", 1.5), 2: ("fuchs-mueller", 0), 4: ("sin3", 0)}  # and periods of delay
_INJECTIONS: dict[float, Injection] = {
    1: Injection.DIFFERENCED_STRESS,  # an explosion
    **dict.fromkeys((2, 3, 4), Injection.FORCE),
    5: Injection.STRESS,  # a moment tensor
}
_TYPE_COLUMNS = {5: 9, 6: 9}  # by SOURCE_SHAPE, where the source file has further parameters


class Sofi2d(SofiJson):
    name = "SOFI2D"
    shapes = _SHAPES
    injections = _INJECTIONS

    @classmethod
    def recognises(cls, text: str) -> bool:
        return has_keys(text, "DT", "DH", "FDORDER", "SOURCE_SHAPE") and not has_keys(text, "NZ")

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        self.cell = self.if_given("DH")
        self.use_weights(self.if_given("FDORDER"), self.number("MAXRELERROR", 0))
        self._is_inversion = self.text("MODE", "FW") == "FWI"
        if self._is_inversion:  # which keeps every step, whatever NDT is
            self.every = 1

    def for_run(self, traces: Seismograms | None, asked: Settings) -> Self:
        run = super().for_run(traces, asked)
        # A stage filters the observed data as it does the wavelet.
        if self._is_inversion and not (traces and traces.is_observed):
            run.caution(
                "MODE FWI",
                "lets each stage of the inversion filter or replace the wavelet, which leaves part "
                "of the error. If it did, pass the wavelet that it saved as --wavelet",
            )
        return run

    def hints_for(self, output: Path, hints: Hints) -> Hints:
        match = re.search(r"\.(txt|bin)(\.shot\d+)?$", output.name)
        if not match or hints.format or self.number("SEIS_FORMAT", 1) not in (2, 3):
            return hints
        return self.headless_hints(hints, is_text=match[1] == "txt")

    def sources(self) -> list[SofiSource]:
        usual = self.number("SOURCE_TYPE")
        if self.number("SRCREC", 1) != 1:  # a plane wave
            if self.shape_number != FROM_FILE and self.number("PLANE_WAVE_ANGLE", 0):
                raise self.unknown_wavelet("The tilted plane wave")
            return [SofiSource(0.0, 1 / self.positive("TS"), usual)]
        column = _TYPE_COLUMNS.get(self.shape_number, 6)
        return [
            SofiSource(row[2], row[3], row[column] if row[column:] else usual)
            for row in self.source_rows(5)
        ]

    def wavelet_layout(self, output: Path | None) -> WaveletLayout:
        return WaveletLayout("su" if output and output.suffix == ".su" else "text")
