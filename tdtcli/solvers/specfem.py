"""What SPECFEM2D and SPECFEM3D have in common: the Par_file, Newmark's scheme and their outputs."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Self

from tdtcli.options.hints import Hints
from tdtcli.options.settings import Settings
from tdtcli.solvers.base import Recording, Seismograms, Solver

_COMPONENTS = {
    "d": "displacement", "v": "velocity", "a": "acceleration", "p": "pressure",
    "x": "potential", "c": "curl",
}  # fmt: skip
# NET.STA.BXZ.semv; Uz_file_single_v.su in 2D; 0_vz_SU and all_seismograms_v_main.ascii in 3D.
_OUTPUT = re.compile(
    r"\.sem([dvapxc])\b|_(?:single|double|seismograms)_([dvapxc])(?![a-z])|_([dvap])[xyz]?_SU"
)
SAVED_WAVELET = "plot_source_time_function.txt"
TRIANGLE_DECAY = 1.628  # a half duration over the width of its Gaussian
# With USE_TRICK_FOR_BETTER_PRESSURE, the source is differentiated twice.
TWICE_DIFFERENTIATED = {"gaussian": "ricker", "gaussian-d1": "gaussian-d3", "ricker": "gaussian-d4"}
# Keys of older versions, each with its name today.
_RENAMED = {
    "nt": "NSTEP",  # these two until October 2016
    "deltat": "DT",
    "subsamp_seismos": "NTSTEP_BETWEEN_OUTPUT_SAMPLE",
    "ATTENUATION_VISCOELASTIC_SOLID": "ATTENUATION_VISCOELASTIC",
    "TURN_ATTENUATION_ON": "ATTENUATION_VISCOELASTIC",
    "absorbing_conditions": "STACEY_ABSORBING_CONDITIONS",
    "ABSORBING_CONDITIONS": "STACEY_ABSORBING_CONDITIONS",
}


def assignments(text: str) -> list[tuple[str, str]]:
    pairs = re.findall(r"^[ \t]*(\w+)[ \t]*=([^#\n]*)", text, re.MULTILINE)
    return [(key, value.strip()) for key, value in pairs]


def has_keys(text: str, *keys: str) -> bool:
    """Whether the text has each of these keys, under any of its names."""
    names = ("|".join([key, *(old for old in _RENAMED if _RENAMED[old] == key)]) for key in keys)
    return all(re.search(rf"^[ \t]*({each})[ \t]*=", text, re.MULTILINE) for each in names)


class Specfem(Solver):
    components = _COMPONENTS

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        written = dict(reversed(assignments(text)))  # the first of two wins
        self.values = {new: written[old] for old, new in _RENAMED.items() if old in written}
        self.values |= written
        self.folders.insert(0, self.folders[0].parent)  # it is run from above DATA
        self.read_step("DT")
        self.read_every("NTSTEP_BETWEEN_OUTPUT_SAMPLE", 1)
        if (steps := self.if_given("NSTEP")) and self.every:
            self.steps = self.every * math.ceil(steps / self.every)
        self.uses_trick = self.is_on("USE_TRICK_FOR_BETTER_PRESSURE")
        self.observed_format = "su" if self.is_on("SU_FORMAT") else None
        self._require_forward("NOISE_TOMOGRAPHY", 0)
        if self.is_on("STACEY_ABSORBING_CONDITIONS"):
            self.caution(
                "STACEY_ABSORBING_CONDITIONS",
                "is stepped less exactly than the interior, which can leave part of the error once "
                "waves have met the boundary",
            )

    def for_run(self, traces: Seismograms | None, asked: Settings) -> Self:
        # An adjoint run shares its step and source with the forward run that data are compared to.
        if not (traces and traces.is_observed):
            self._require_forward("SIMULATION_TYPE", 1)
        return super().for_run(traces, asked)

    def _require_forward(self, key: str, forward: int) -> None:
        if self.number(key, forward) != forward:
            raise self.refusal(
                f"{key} = {self.text(key)}",
                "is not a plain forward run",
                f"Give the file of a run with {key} = {forward}",
            )

    def stated_start(self, traces: Seismograms | None) -> float | None:
        """The first sample's time from the source's centre, which text and HDF5 output states."""
        is_stated = traces and traces.output and traces.format in ("text", "hdf5")
        return traces.axis.t0 if traces and is_stated else None

    def written_with(self, traces: Seismograms | None, name: str) -> Path | None:
        """A file that the run wrote beside this output, or else into OUTPUT_FILES."""
        places = [Path(traces.name).parent / name] if traces and traces.output else []
        places += [self.locate(f"OUTPUT_FILES/{name}")] if traces else []
        return next((place.absolute() for place in places if place.is_file()), None)

    def beside(self, name: str) -> str:
        """The path of a file in the Par_file's folder."""
        return str(self.folders[1] / name)

    def component_of(self, traces: Seismograms) -> str | None:
        match = _OUTPUT.search(traces.file_name)
        return "".join(match.groups("")) if match else None

    def recording(self, component: str, traces: Seismograms) -> Recording:
        # Newmark's velocity is the mean of two half steps.
        return Recording(_COMPONENTS.get(component, component), averaged=component == "v")

    def hints_for(self, output: Path, hints: Hints) -> Hints:
        match = re.search(r"_file_(single|double)(_\w)?\.bin$", output.name)
        if not match or hints.format:
            return hints
        if match[1] == "single" and not match[2] and self.is_on("SU_FORMAT"):  # as in version 7
            return replace(hints, format="su")
        samples = hints.samples or self.recorded_samples()
        return replace(hints, format="raw", samples=samples, is_double=match[1] == "double")

    def misstates_interval(self, traces: Seismograms, interval: float) -> bool:
        return traces.format == "su" and traces.axis.dt == _in_su_header(interval)


def _in_su_header(interval: float) -> float:
    """SPECFEM writes milliseconds or seconds where microseconds would overflow the header."""
    scale = next((scale for scale in (1e6, 1e3) if interval * scale < 2**15), 1)
    return round(interval * scale) / 1e6
