"""IFOS2D, an inversion code with SOFI2D's parameter file and DENISE's file of sources."""

import re
from pathlib import Path
from typing import Self

from tdtcli.formats.base import WaveletLayout
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.wavelet import Shape, Wavelet
from tdtcli.solvers.base import Recording, WaveletFile
from tdtcli.solvers.description import Seismograms, SolverOptions
from tdtcli.solvers.sofi import FROM_FILE, Injection, SofiJson, SofiSource, has_keys

_SHAPES = {1: ("ricker", 1.5), 2: ("fuchs-mueller", 0), 4: ("sin3", 0), 8: ("integral of sin3", 0)}
_GAUSSIAN_DERIVATIVE, _FROM_SU = 5, 7  # further numbers of shapes
_INJECTIONS: dict[float, Injection] = {
    1: Injection.DIFFERENCED_STRESS,
    **dict.fromkeys((2, 3, 4), Injection.FORCE),
}
_SH, _BOTH = 2, 3  # values of WAVETYPE
_TEXT, _BINARY = 2, 3  # values of SEIS_FORMAT


class Ifos2d(SofiJson):
    name = "IFOS2D"
    shapes = _SHAPES
    injections = _INJECTIONS
    shapes_from_files = (FROM_FILE, _FROM_SU)

    @classmethod
    def recognises(cls, text: str) -> bool:
        is_other = has_keys(text, "NZ") or has_keys(text, "WEQ")
        return has_keys(text, "DT", "DH", "SOURCE_SHAPE", "FORWARD_ONLY") and not is_other

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
        self.read_2d_grid()
        self._is_inversion = self.number("FORWARD_ONLY") == 0
        self.estimates_wavelet = self._is_inversion and self.number("INV_STF", 0) == 1
        self._waves = 1 if self.number("ACOUSTIC", 0) else self.number("WAVETYPE", 1)
        self._suffix = ""  # of the keys that describe the wavelet
        if self._waves == _SH:
            self._use_sh_source()

    def _use_sh_source(self) -> None:
        """SH waves have a wavelet of their own, and every source of them is a force."""
        self._suffix, self.shape_number = "_SH", round(self.number("SOURCE_SHAPE_SH"))
        self.injections = dict.fromkeys(_INJECTIONS, Injection.FORCE)

    def for_run(self, traces: Seismograms | None, asked: Settings) -> Self:
        run = super().for_run(traces, asked)
        if traces and self._is_inversion and traces.is_observed:
            run.every = 1  # an inversion reads a sample a step, whatever NDT is
        elif traces and self._is_inversion:
            run.caution_of_inversion("FORWARD_ONLY 0")
        return run

    def recording(self, component: str, traces: Seismograms) -> Recording:
        if self._waves == _BOTH and component == "vz":
            self._use_sh_source()
        return super().recording(component, traces)

    def hints_for(self, output: Path, hints: Hints) -> Hints:
        """Its output is called .su, whatever its format is."""
        kind = self.number("SEIS_FORMAT", 1)
        is_own = re.search(r"\.su\..*shot\d", output.name) and not hints.is_observed
        if hints.format or kind not in (_TEXT, _BINARY) or not is_own:
            return hints
        return self.headless_hints(hints, is_text=kind == _TEXT)

    def sources(self) -> list[SofiSource]:
        if self.number("SRCREC", 1) != 1:
            raise self.unknown_value(f"SRCREC {self.text('SRCREC')}")
        sources = []
        for row in self.counted_source_rows():  # x z y delay frequency amplitude [azimuth type]
            if len(row) < 6:
                raise self.unknown_value(f"the source {' '.join(row)!r}")
            if len(row) > 7:
                kind = row[7]
            else:
                kind = self.text("SOURCE_TYPE")
            values = (self.to_number(w, "A value of SOURCE_FILE") for w in (row[3], row[4], kind))
            sources.append(SofiSource(*values))
        return sources

    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        if self.shape_number == FROM_FILE:
            return WaveletFile(self.locate(self.text(f"SIGNAL_FILE{self._suffix}")))
        if self.shape_number == _FROM_SU:
            stem = self.text(f"SIGNAL_FILE{self._suffix}")
            return WaveletFile(self.locate(f"{stem}.shot{self.shot(traces) or 1}.su"))
        if self.shape_number == _GAUSSIAN_DERIVATIVE:
            return self.common([self._gaussian_derivative(s) for s in self.firing(traces)])
        return super().wavelet(traces)

    def _gaussian_derivative(self, source: SofiSource) -> Shape:
        return self.shape("gaussian-d1", source.frequency, 0, periods=1.2)  # it takes no delay

    def wavelet_layout(self, output: Path | None) -> WaveletLayout:
        return WaveletLayout("su" if self.shape_number == _FROM_SU else "text")
