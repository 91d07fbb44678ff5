"""SOFI2D, SOFI3D and ASOFI3D, which read JSON, and what DENISE shares with them."""

import math
import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Self

from tdtcli.formats.base import WaveletLayout
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import Wavelet
from tdtcli.solvers.base import SPONGE, Recording, Solver, WaveletFile, single_precision_ratio
from tdtcli.solvers.description import Seismograms, SolverOptions

FROM_FILE = 3  # the number of the shape
_COMPONENTS = {
    "p": "pressure", "vx": "velocity", "vy": "velocity", "vz": "velocity", "div": "divergence",
    "curl": "curl",
}  # fmt: skip
_PAIR = re.compile(r'"([^"\n]+)"\s*:\s*(?:"([^"\n]*)|([^",\n]*))')
# Holberg's (1987) weights for errors in group speed of 0.1, 0.5, 1 and 3%, at orders 2 to 12.
_HOLBERG = (
    "1.001; 1.1382 -.046414; 1.1965 -.078804 .0081781; 1.2257 -.099537 .018063 -.0026274;"
    "1.2415 -.11231 .026191 -.0064682 .001191; 1.2508 -.12034 .032131 -.010142 .0029857 -.00066667",
    "1.005; 1.1534 -.052806; 1.2111 -.088313 .011768; 1.2367 -.10815 .023113 -.0046905;"
    "1.2496 -.11921 .03113 -.0093272 .0025161; 1.2568 -.12573 .036423 -.013132 .0047484 -.0015979",
    "1.01; 1.164 -.057991; 1.2192 -.09407 .014608; 1.2422 -.11269 .02614 -.0064054;"
    "1.2534 -.12257 .033755 -.011081 .0036784; 1.2596 -.12825 .03855 -.014763 .0058619 -.0024538",
    "1.03; 1.1876 -.072518; 1.2341 -.10569 .022589; 1.2516 -.12085 .032236 -.011459;"
    "1.2596 -.12829 .038533 -.014681 .007258; 1.264 -.13239 .042217 -.017803 .0081959 -.0051848",
)


class Injection(Enum):
    """How a source enters the equations, which decides its lag."""

    FORCE = auto()  # added to the velocities
    STRESS = auto()
    DIFFERENCED_STRESS = auto()  # as a difference over two steps, as an explosion is


@dataclass(frozen=True)
class SofiSource:
    """One line of a source file."""

    delay: float
    frequency: float
    kind: float  # the solver's number for its type


def has_keys(text: str, *keys: str) -> bool:
    return all(re.search(rf'"{key}"\s*:', text) for key in keys)


def _values_in(text: str) -> dict[str, str]:
    """The values by their keys. One pair may hold several, with commas between them."""
    values: dict[str, str] = {}
    for keys, quoted, bare in _PAIR.findall(text):
        if (value := quoted or bare) != "comment":
            for key, part in zip(keys.split(","), value.split(","), strict=False):
                values.setdefault(key.strip(), part.strip())  # the first of two wins
    return values


class SofiFamily(Solver):
    """What the SOFI codes and DENISE, which grew from one code, have in common."""

    components = _COMPONENTS
    observed_format = "su"
    injections: Mapping[float, Injection]  # by the number of a source's type
    shape_number: int
    shapes_from_files: tuple[int, ...] = (FROM_FILE,)
    runs_each_source: bool

    @abstractmethod
    def sources(self) -> list[SofiSource]: ...

    def read_length(self) -> None:
        if (duration := self.if_given("TIME")) and self.step:
            self.steps = self.whole_steps(single_precision_ratio(duration, self.step))

    def whole_steps(self, steps: float) -> int:
        """The number of steps that the solver takes for this ratio of TIME to DT."""
        return math.floor(steps + 0.5)

    def counted_source_rows(self) -> list[list[str]]:
        """The words of each source, in a file whose first line counts them."""
        text = self.read_sources(self.text("SOURCE_FILE"), "SOURCE_FILE")
        first, *lines = text.splitlines() or [""]
        count = self.to_number(first.strip(), "The first line of SOURCE_FILE")
        return [line.split() for line in lines[: round(count)]]

    def use_weights(self, order: float | None, table: float) -> None:
        """Set the weights in space: Taylor's for table 0, and Holberg's for tables 1 to 4."""
        if order and table in range(5) and order in range(2, 13, 2):
            self.space_order = int(order)
            if table:
                row = _HOLBERG[int(table) - 1].split(";")[int(order) // 2 - 1]
                self.space_weights = tuple(map(float, row.split()))

    def headless_hints(self, hints: Hints, is_text: bool) -> Hints:
        """Its text and binary output have one trace after another, and no header."""
        samples = hints.samples or self.recorded_samples()
        return replace(hints, format="text" if is_text else "raw", samples=samples)

    def shot(self, traces: Seismograms | None) -> int | None:
        """The shot's number in the traces' name, if it has one."""
        match = traces and re.search(r"\.shot(\d+)", traces.file_name)
        return int(match[1]) if match else None

    def firing(self, traces: Seismograms | None) -> list[SofiSource]:
        """The sources of these traces' shot, or all sources if the shot is unknown."""
        sources, shot = self.sources(), self.shot(traces)
        is_this_shots_file = self.source is not None and len(sources) == 1
        if shot and self.runs_each_source and not is_this_shots_file:
            return sources[shot - 1 : shot]
        return sources

    def injections_of(self, traces: Seismograms) -> list[Injection]:
        """How each source of this shot enters. An unknown type of source is an error."""
        kinds = [source.kind for source in self.firing(traces)]
        if unknown := [kind for kind in kinds if kind not in self.injections]:
            raise self.unknown_value(f"the source type {unknown[0]:g}")
        return [self.injections[kind] for kind in kinds]

    def lag_after(self, steps: int, component: str, traces: Seismograms) -> float:
        """The lag of an output whose first sample is taken after so many steps."""
        are_forces = (each is Injection.FORCE for each in self.injections_of(traces))
        lag = float(steps)
        if component != "p":  # velocities are half a step behind the stresses
            lag -= 0.5
        if not self.shared_by_sources(are_forces, "type"):  # stresses get it half a step later
            lag -= 0.5
        # A built-in wavelet's first sample is its value at DT, and a file's that at 0.
        if self.shape_number not in self.shapes_from_files:
            lag += 1
        return lag

    def recording(self, component: str, traces: Seismograms) -> Recording:
        kind = self.shared_by_sources(self.injections_of(traces), "type")
        lag = self.lag_after(self.timing()[1], component, traces)
        return Recording(component, lag, kind is Injection.DIFFERENCED_STRESS)


class SofiJson(SofiFamily):
    """The codes whose parameters are JSON that they read line by line."""

    wavelet_keywords = "SOURCE_SHAPE 3 and SIGNAL_FILE {}"
    shapes: Mapping[int, tuple[str, float]]  # by number: the name, and the delay in periods

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
        self.values = _values_in(text)
        self.folders.insert(1, self.folders[0].parent)  # its examples keep it in a subfolder
        if self.number("FDORDER_TIME", 2) != 2:
            raise self.refusal(
                f"FDORDER_TIME {self.text('FDORDER_TIME')}",
                "is the Adams-Bashforth scheme",
                "Run with FDORDER_TIME 2",
            )
        self.read_step("DT")
        self.read_every("NDT", 1)
        self.read_length()
        self.shape_number = round(self.number("SOURCE_SHAPE"))
        self.runs_each_source = self.number("RUN_MULTIPLE_SHOTS", 0) != 0
        if self.number("ABS_TYPE", 1) == 2 and self.number("FW", 0) > 0:
            self.caution("ABS_TYPE 2", f"{SPONGE}. Use the PML, ABS_TYPE 1")
        if self.number("L", 0) > 0 and self.text("WEQ", "V").startswith("V"):
            self.caution_of_memory_variables(f"L {self.text('L')}")

    def read_2d_grid(self) -> None:
        self.cell = self.if_given("DH")
        self.use_weights(self.if_given("FDORDER"), self.number("MAXRELERROR", 0))

    def component_of(self, traces: Seismograms) -> str | None:
        components = re.findall(r"(?:^|_)(v[xyz]|p|div|curl|rot)(?=\.|$)", traces.file_name)
        return components[-1] if components else None

    def caution_of_inversion(self, setting: str) -> None:
        self.caution(
            setting,
            "lets each stage of the inversion filter or replace the wavelet, which leaves part "
            f"of the error. If it did, pass the wavelet that it saved as {option('wavelet')}",
        )

    def source_rows(self, least: int) -> Iterator[list[float]]:
        """The numbers on each line of the source file that has `least` or more."""
        for line in self.read_sources(self.text("SOURCE_FILE"), "SOURCE_FILE").splitlines():
            if len(words := line.split()) >= least and not re.search("[#%]", line):
                yield [self.to_number(word, "A value of SOURCE_FILE") for word in words[:10]]

    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        if self.shape_number == FROM_FILE:
            return WaveletFile(self.locate(self.text("SIGNAL_FILE")))
        if self.shape_number not in self.shapes:
            raise self.unknown_wavelet(f"SOURCE_SHAPE {self.shape_number}")
        name, periods = self.shapes[self.shape_number]
        return self.common(
            [self.shape(name, s.frequency, s.delay, periods) for s in self.firing(traces)]
        )


_SOFI2D_SHAPES = {1: ("ricker", 1.5), 2: ("fuchs-mueller", 0), 4: ("sin3", 0)}
_SOFI2D_INJECTIONS: dict[float, Injection] = {
    1: Injection.DIFFERENCED_STRESS,  # an explosion
    **dict.fromkeys((2, 3, 4), Injection.FORCE),
    5: Injection.STRESS,  # a moment tensor
}
_TYPE_COLUMNS = {5: 9, 6: 9}  # by SOURCE_SHAPE, where the source file has further parameters


class Sofi2d(SofiJson):
    name = "SOFI2D"
    shapes = _SOFI2D_SHAPES
    injections = _SOFI2D_INJECTIONS

    @classmethod
    def recognises(cls, text: str) -> bool:
        return has_keys(text, "DT", "DH", "FDORDER", "SOURCE_SHAPE") and not has_keys(text, "NZ")

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
        self.read_2d_grid()
        self._is_inversion = self.text("MODE", "FW") == "FWI"
        if self._is_inversion:  # an inversion keeps every step, whatever NDT is
            self.every = 1

    def for_run(self, traces: Seismograms | None, asked: Settings) -> Self:
        run = super().for_run(traces, asked)
        # A stage filters the observed data as it does the wavelet.
        if self._is_inversion and not (traces and traces.is_observed):
            run.caution_of_inversion("MODE FWI")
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


_SOFI3D_INJECTIONS: dict[float, Injection] = {
    1: Injection.DIFFERENCED_STRESS,  # an explosion
    **dict.fromkeys((2, 3, 4, 5), Injection.FORCE),
    6: Injection.STRESS,  # a moment tensor
}


class Sofi3d(SofiJson):
    name = "SOFI3D"
    shapes = _SOFI2D_SHAPES
    injections = _SOFI3D_INJECTIONS

    @classmethod
    def recognises(cls, text: str) -> bool:
        return has_keys(text, "DT", "DZ", "FDORDER", "SOURCE_SHAPE")

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
        self.cell = max(self.if_given(key) or 0 for key in ("DX", "DY", "DZ")) or None
        self.use_weights(self.if_given("FDORDER"), self.number("FDCOEFF", 1) - 1)
        self._skipped = abs(round(self.number("NDTSHIFT", 0)))

    def sources(self) -> list[SofiSource]:
        if self.number("SRCREC", 1) != 1:
            raise self.unknown_value(f"SRCREC {self.text('SRCREC')}")
        usual = [0, 0, 0, 0, self.number("FC", 0), 1, self.number("SOURCE_TYPE")]
        rows = ([*row, *usual[len(row) :]] for row in self.source_rows(3))
        return [SofiSource(row[3], row[4], row[6]) for row in rows]

    def whole_steps(self, steps: float) -> int:
        return math.ceil(steps)

    def recorded_samples(self) -> int | None:
        if not (self.steps and self.every):
            return None
        return math.ceil((self.steps - self._skipped) / self.every)

    def record_start(self) -> float | None:
        """The first sample follows step NDTSHIFT + 1. The header has that time in microseconds."""
        return self._skipped * self.timing()[0]

    def recording(self, component: str, traces: Seismograms) -> Recording:
        return Recording(component, self.lag_after(1, component, traces), self._averages(traces))

    def _averages(self, traces: Seismograms) -> bool:
        kind = self.shared_by_sources(self.injections_of(traces), "type")
        return kind is Injection.DIFFERENCED_STRESS


_ASOFI3D_SHAPES = _SOFI2D_SHAPES | {5: ("ricker", 1.5)}
_ASOFI3D_INJECTIONS = _SOFI3D_INJECTIONS | dict.fromkeys((1, 7), Injection.STRESS)


class Asofi3d(Sofi3d):
    """It has all of SOFI3D's keys, and does not run without RSF and RTM_FLAG."""

    name = "ASOFI3D"
    shapes = _ASOFI3D_SHAPES
    injections = _ASOFI3D_INJECTIONS

    @classmethod
    def recognises(cls, text: str) -> bool:
        return super().recognises(text) and (has_keys(text, "RSF") or has_keys(text, "RTM_FLAG"))

    def _averages(self, traces: Seismograms) -> bool:
        """Its shape 1 is a Ricker wavelet's difference over two steps, for any type of source."""
        return self.shape_number == 1
