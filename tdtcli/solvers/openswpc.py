"""OpenSWPC: a file of `name = value` lines, and a file of sources."""

import math
import re
from dataclasses import replace
from pathlib import Path

from tdtcli.errors import TdtError
from tdtcli.formats.base import WaveletLayout
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import Wavelet
from tdtcli.solvers.base import SPONGE, VISCOELASTIC, Recording, Solver, WaveletFile
from tdtcli.solvers.description import Seismograms, SolverOptions

_LINE = re.compile(r"""^[ \t]*(\w+)[ \t]*=[ \t]*("[^"\n]*"|'[^'\n]*'|[^\s!#,]*)""", re.MULTILINE)
# It stores the stresses of the stated time and the velocities of half a step later, and adds the
# velocities up to displacements and strains.
_OUTPUTS = {
    "S": ("stress", 0.0),
    "V": ("velocity", 0.5),
    "U": ("displacement", 1.0),
    "E": ("strain", 1.0),
}
_COMPONENTS = {
    letter + axes: quantity
    for letter, (quantity, _) in _OUTPUTS.items()
    for axes in (("x", "y", "z") if letter in "VU" else ("xx", "yy", "zz", "yz", "xz", "xy"))
}
_SHAPES = {"kupper": "sin3", "texp": "Brune pulse", "cosine": "cosine", "boxcar": "boxcar"}
_SHAPES |= {"triangle": "triangle", "herrmann": "herrmann", "scosine": "cosine"}
# The values of stf_format whose fourth and fifth columns are the start and the rise time.
_MOMENT_FORMATS = re.compile(r"(xy|ll)((m0|mw)(ij|dc)|dsdc)")
_FORCE_FORMATS = re.compile(r"(xy|ll).*")
_LOSSLESS = 1e4  # a quality factor


class Openswpc(Solver):
    name = "OpenSWPC"
    space_order = 4
    components = _COMPONENTS

    @classmethod
    def recognises(cls, text: str) -> bool:
        return bool(re.search(r"^\s*(stftype|fn_stf|vmodel_type)\s*=", text, re.MULTILINE))

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
        self.values = {key: value.strip("'\"") for key, value in reversed(_LINE.findall(text))}
        self.folders.insert(1, self.folders[0].parent)  # its examples keep it in a subfolder
        self.refuse_if_on(
            {
                "pw_mode": "drives the run without a wavelet",
                "green_mode": "exchanges sources and receivers",
                "benchmark_mode": "replaces the file's settings",
            }
        )
        # The defaults are the solver's own, for a key that its file lacks.
        self.read_step("dt", 0.01)
        self.read_every("ntdec_w", 10)
        self.steps = round(self.if_given("nt", 1000) or 0) or None
        self._read_grid()
        if not self._is_lossless():
            self.caution("The medium's Q", VISCOELASTIC)
        if self.text("abc_type", "pml") != "pml":
            self.caution("abc_type", f"{SPONGE}. Use abc_type = 'pml'")

    def _read_grid(self) -> None:
        """Set the cell and the slowest speed, which the file gives in kilometres."""
        self.cell = 1e3 * max(self.if_given(key, 0.5) or 0 for key in ("dx", "dz")) or None
        if self._is_uniform() and (speed := self.if_given("vs0")):
            self.speed = 1e3 * speed

    def _is_uniform(self) -> bool:
        return self.text("vmodel_type", "uni") == "uni"

    def _is_lossless(self) -> bool:
        """Only a uniform medium has its Q in this file."""
        quality = min(self.if_given(key, 1e6) or 0 for key in ("qp0", "qs0"))
        return self._is_uniform() and quality >= _LOSSLESS

    def hints_for(self, output: Path, hints: Hints) -> Hints:
        return replace(hints, given_t0=hints.given_t0 or 0.0)  # SAC's origin time does not count

    def component_of(self, traces: Seismograms) -> str | None:
        match = re.search(r"\.([SVUE][xyz]{1,2})\.", traces.file_name)
        return match[1] if match else None

    def recording(self, component: str, traces: Seismograms) -> Recording:
        return Recording(*_OUTPUTS[component[0]])

    def recorded_samples(self) -> int | None:
        """It keeps the first step, and every ntdec_w-th after it."""
        if not (self.steps and self.every):
            return None
        return math.ceil(self.steps / self.every)

    def record_start(self) -> float | None:
        return 0.0

    def simulation_start(self, traces: Seismograms) -> float:
        return self.number("tbeg", 0)

    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        kind, columns = self.text("stftype", "kupper"), self.text("stf_format", "xym0ij")
        if kind not in _SHAPES:
            raise self.unknown_wavelet(f"stftype = '{kind}'")
        known_formats = _FORCE_FORMATS if self.is_on("bf_mode") else _MOMENT_FORMATS
        if not known_formats.fullmatch(columns):
            raise self.unknown_wavelet(f"The source of stf_format = '{columns}'")
        name, shapes = _SHAPES[kind], []
        for start, rise in self._starts_and_rise_times():
            cycles = 2 * math.pi if name == "Brune pulse" else 1
            frequency = cycles / (rise or -1)  # a rise time of 0 is refused as negative
            shapes.append(self.shape(name, frequency, start - self.number("tbeg", 0)))
        return self.common(shapes)

    def event_time(self) -> float:
        return min((start for start, _ in self._starts_and_rise_times()), default=0.0)

    def _starts_and_rise_times(self) -> list[list[float]]:
        lines = self.read_sources(self.text("fn_stf"), "fn_stf").splitlines()
        rows = [line.replace(",", " ").split() for line in lines]
        sources = [row for row in rows if len(row) > 5 and not row[0].startswith("#")]
        return [[self.to_number(word, "A source's time") for word in row[3:5]] for row in sources]

    def wavelet_layout(self, output: Path | None) -> WaveletLayout:
        raise TdtError(
            "OpenSWPC cannot read a wavelet from a file. Run it with its own, and give `tdt "
            f"inverse` the same {option('solver')}."
        )
