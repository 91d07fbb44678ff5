"""SOFI2D: a JSON file, and a file of sources."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Self

from tdtcli.formats.base import WaveletLayout
from tdtcli.options.hints import Hints
from tdtcli.options.settings import Settings
from tdtcli.solvers.base import Seismograms
from tdtcli.solvers.sofi_family import FROM_FILE, Injection, SofiJson, SofiSource, has_keys

_SHAPES = {1: ("ricker", 1.5), 2: ("fuchs-mueller", 0), 4: ("sin3", 0)}  # and periods of delay
# Type 1 is an explosion, and type 5 a moment tensor.
_INJECTIONS = {1.0: Injection.DIFFERENCED_STRESS, 5.0: Injection.STRESS}
_TYPE_COLUMNS = {5: 9, 6: 9}  # by SOURCE_SHAPE, where the source file has further parameters


class Sofi2d(SofiJson):
    name = "SOFI2D"
    shapes = _SHAPES

    @classmethod
    def recognises(cls, text: str) -> bool:
        return has_keys(text, "DT", "DH", "FDORDER", "SOURCE_SHAPE") and not has_keys(text, "NZ")

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        self.cell = self.positive("DH")
        self.use_weights(self.positive("FDORDER"), self.number("MAXRELERROR", 0))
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
        """Its text and binary output have one trace after another, and no header."""
        found = re.search(r"\.(txt|bin)(\.shot\d+)?$", output.name)
        if not found or hints.format or self.number("SEIS_FORMAT", 1) not in (2, 3):
            return hints
        samples = hints.samples or (self.steps or 0) // self.every
        return replace(hints, format="text" if found[1] == "txt" else "raw", samples=samples)

    def sources(self) -> list[SofiSource]:
        usual = self.number("SOURCE_TYPE")
        if self.number("SRCREC", 1) != 1:  # a plane wave
            if self.shape_number != FROM_FILE and self.number("PLANE_WAVE_ANGLE", 0):
                raise self.unknown_wavelet("The tilted plane wave")
            return [
                SofiSource(0.0, 1 / self.positive("TS"), _INJECTIONS.get(usual, Injection.FORCE))
            ]
        column = _TYPE_COLUMNS.get(self.shape_number, 6)
        return [
            SofiSource(
                row[2],
                row[3],
                _INJECTIONS.get(row[column] if row[column:] else usual, Injection.FORCE),
            )
            for row in self.source_rows(5)
        ]

    def wavelet_layout(self, output: Path | None) -> WaveletLayout:
        return WaveletLayout("su" if output and output.suffix == ".su" else "text")
