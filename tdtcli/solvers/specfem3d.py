"""SPECFEM3D Cartesian: DATA/Par_file, with CMTSOLUTION or FORCESOLUTION beside it."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tdtcli.options.hints import Hints
from tdtcli.options.wavelet import Shape, Wavelet
from tdtcli.solvers.base import VISCOELASTIC, Seismograms, WaveletFile
from tdtcli.solvers.specfem import (
    SAVED_WAVELET,
    TRIANGLE_DECAY,
    TWICE_DIFFERENTIATED,
    Specfem,
    has_keys,
)
from tdtcli.units import seconds

# The numbers of a force's source time functions.
_GAUSSIAN, _RICKER, _STEP, _NARROW_GAUSSIAN, _BRUNE = 0, 1, 2, 4, 5
_OLD_GAUSSIAN = -1  # before version 4, a force's file has no line for its function


class _SourceTimes(NamedTuple):
    kind: int | None  # None for a moment tensor
    width: float  # a half duration, or the frequency of a Ricker wavelet
    shift: float


class Specfem3d(Specfem):
    name = "SPECFEM3D"
    wavelet_keywords = "USE_EXTERNAL_SOURCE_FILE, and {} as the source file's last line"

    @classmethod
    def recognises(cls, text: str) -> bool:
        return has_keys(text, "NSTEP", "DT", "USE_FORCE_POINT_SOURCE")

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        self.refuse_if_on(
            {
                "USE_LDDRK": "is a Runge-Kutta scheme",
                "LTS_MODE": "gives each part of the mesh its own step",
                "COUPLE_WITH_INJECTION_TECHNIQUE": "drives the run without a wavelet",
            }
        )
        if Path(self.beside("Par_file_faults")).exists():
            raise self.refusal(
                "The fault of Par_file_faults",
                "is a dynamic rupture or a slip that is imposed",
                "Leave the traces as they are",
            )
        if self.is_on("ATTENUATION"):
            self.caution("ATTENUATION", VISCOELASTIC)

    def hints_for(self, output: Path, hints: Hints) -> Hints:
        is_binary = self.is_on("USE_BINARY_FOR_SEISMOGRAMS") and re.search(r"\.sem\w$", output.name)
        if hints.format or not (is_binary or re.match(r"all_seismograms.*ascii", output.name)):
            return hints
        samples = hints.samples or self.recorded_samples()
        return replace(hints, format="raw" if is_binary else "text", samples=samples)

    def component_of(self, traces: Seismograms) -> str | None:
        names = {name.lstrip("/") for name in getattr(traces.output, "selected", ())}
        if names and "veloc" not in names:  # the other datasets of its HDF5 share their timing
            return ", ".join(sorted(names))
        return "v" if names == {"veloc"} else super().component_of(traces)

    def records(self, component: str) -> bool:
        key = f"SAVE_SEISMOGRAMS_{self.components[component].upper()}"
        return key not in self.values or self.is_on(key)

    def _source_file(self) -> str:
        name = "FORCESOLUTION" if self.is_on("USE_FORCE_POINT_SOURCE") else "CMTSOLUTION"
        return self.read(self.beside(name), "source file")

    def _sources(self) -> list[_SourceTimes]:
        text = self._source_file()

        def values(label: str, meaning: str) -> list[float]:
            words = re.findall(rf"^\s*(?:{label})\s*:\s*(\S+)", text, re.MULTILINE)
            return [self.to_number(word, meaning) for word in words]

        shifts = values("time shift", "A time shift")
        widths = values("half duration|hdurorf0|hdur|f0", "A half duration or frequency")
        kinds: list[int | None] = [None] * len(widths)
        if self.is_on("USE_FORCE_POINT_SOURCE"):
            kinds = [*map(round, values("source time function", "A type"))]
            kinds = kinds or [_OLD_GAUSSIAN] * len(widths)
        if not 0 < len(widths) == len(shifts) == len(kinds):
            raise self.unknown_wavelet("The source, whose file lacks a time shift or a duration,")
        sources = []
        for kind, width, shift in zip(kinds, widths, shifts, strict=True):
            is_ricker = kind == _RICKER or self.is_on("USE_RICKER_TIME_FUNCTION")
            if kind is None or not (is_ricker or kind == _BRUNE):
                width = max(width, 5 * self.timing()[0])
            if any(map(self.is_on, ("MOVIE_SURFACE", "MOVIE_VOLUME", "CREATE_SHAKEMAP"))):
                width = math.hypot(width, self.number("HDUR_MOVIE", 0))
            sources.append(_SourceTimes(_RICKER if is_ricker else kind, width, shift - min(shifts)))
        return sources

    def _shape(self, source: _SourceTimes, is_in_fluid: bool) -> Shape:
        """A source's wavelet, with the delay that it would have as the only source."""
        kind, width, _ = source
        if kind == _RICKER:
            shape = self.shape("ricker", width, 0, periods=1.2)
        elif kind in (None, _GAUSSIAN, _OLD_GAUSSIAN, _STEP):
            is_gaussian = is_in_fluid if kind is None else kind != _STEP
            in_solid = 2 if kind in (None, _OLD_GAUSSIAN) else 1.5  # in half durations
            delay = width * (3 if is_gaussian and is_in_fluid else in_solid)
            name = "gaussian" if is_gaussian else "step"
            shape = self.shape(name, TRIANGLE_DECAY / (math.pi * width), delay)
        elif kind == _NARROW_GAUSSIAN:
            return self.shape("gaussian", 1 / width, 1.5 * width)
        elif kind == _BRUNE:
            return self.shape("Brune pulse", 2 * math.pi / (width or -1), 1.5 * width)
        else:
            raise self.unknown_wavelet(f"The source time function {kind}")
        if is_in_fluid and self.uses_trick:
            return replace(shape, name=TWICE_DIFFERENTIATED.get(shape.name, shape.name))
        return shape

    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        if self.is_on("USE_EXTERNAL_SOURCE_FILE"):
            files = re.findall(r"^\s*([^\s:#!]+)\s*$", self._source_file(), re.MULTILINE)
            return WaveletFile(self.locate(self.the_one(files, "wavelet")))
        shapes, delay = self._shapes_and_delay(traces)
        pairs = zip(shapes, self._sources(), strict=True)
        return self.common([replace(shape, delay=delay + s.shift) for shape, s in pairs])

    def simulation_start(self, traces: Seismograms) -> float:
        if (start := self._start(traces)) is not None:
            return -start
        if self.is_on("USE_EXTERNAL_SOURCE_FILE"):
            return 0.0
        return -self._shapes_and_delay(traces)[1]

    def _shapes_and_delay(self, traces: Seismograms | None) -> tuple[list[Shape], float]:
        """Each source's wavelet, and how long before the first one's centre the run starts."""
        sources, start = self._sources(), self._start(traces)
        # Only the mesh says whether a source lies in a fluid, but the start time shows it.
        solid, fluid = (
            [self._shape(s, is_in_fluid) for s in sources] for is_in_fluid in (False, True)
        )
        options = [fluid, solid] if self.uses_trick else [solid, fluid]

        def lead(shapes: list[Shape]) -> float:
            # The solver scales a later source's shift as it does its width.
            return max(
                shape.delay * (1 - s.shift / (1 / s.width if s.kind == _RICKER else s.width))
                for shape, s in zip(shapes, sources, strict=True)
            )

        shapes = options[0] if start is None else min(options, key=lambda o: abs(lead(o) - start))
        delay = lead(shapes)
        if start is not None and not math.isclose(delay, start, rel_tol=2e-3):
            self.caution(
                "The source",
                f"would start the traces at {seconds(-delay)}, not {seconds(-start)}. Their own "
                "start is taken as its delay. Check that the run had this source file",
            )
            delay = start
        elif start is None and sources[0].kind == _OLD_GAUSSIAN:
            self.caution(
                "The force, whose file does not name its function,",
                f"is taken to be {shapes[0]}, as in the versions from late 2015 to December 2022. "
                "Keep OUTPUT_FILES/output_solver.txt, which shows its delay, or pass --wavelet",
            )
        elif start is None and solid != fluid and not self.uses_trick and self._is_pressure(traces):
            self.caution(
                "The source",
                "is taken to lie in a solid, since this output has no start time. If it lies in a "
                f"fluid, pass --wavelet {fluid[0]}, or keep OUTPUT_FILES/output_solver.txt",
            )
        return shapes, delay

    def _is_pressure(self, traces: Seismograms | None) -> bool:
        component = self.component or (self.component_of(traces) if traces else None)
        return (component or "").lower().startswith("p")

    def _start(self, traces: Seismograms | None) -> float | None:
        """How long before the source's centre the run starts, by its traces or its log."""
        if (start := self.stated_start(traces)) is not None:
            return -start
        log = self.written_with(traces, "output_solver.txt")
        match = log and re.search(
            r"start time: *(-?[\d.]+(?:[eE][-+]?\d+)?)", self.read(str(log), "log")
        )
        return -float(match[1]) if match else None

    def saved_wavelet(self, traces: Seismograms) -> WaveletFile | None:
        is_saved = self.is_on("PRINT_SOURCE_TIME_FUNCTION") and len(self._sources()) == 1
        path = self.written_with(traces, SAVED_WAVELET) if is_saved else None
        return WaveletFile(path) if path else None
