"""SPECFEM2D and SPECFEM3D Cartesian: DATA/Par_file, with the sources' file beside it."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple, Self

from tdtcli.errors import TdtError
from tdtcli.formats.base import WaveletLayout
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import Shape, Wavelet
from tdtcli.solvers.base import VISCOELASTIC, Recording, Solver, Unreadable, WaveletFile
from tdtcli.solvers.description import Seismograms, SolverOptions
from tdtcli.traces import is_same_interval
from tdtcli.units import seconds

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
    """What SPECFEM2D and SPECFEM3D share: the Par_file, Newmark's scheme and the outputs."""

    components = _COMPONENTS

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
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
        """Refuse a run in which this key does not have a plain forward run's value."""
        if self.number(key, forward) != forward:
            raise self.refusal(
                f"{key} = {self.text(key)}",
                "is not a plain forward run",
                f"Give the file of a run with {key} = {forward}",
            )

    def stated_start(self, traces: Seismograms | None) -> float | None:
        """The first sample's time from the source's centre, which text and HDF5 output states."""
        is_stated = traces and traces.output and traces.format in ("text", "hdf5")
        if traces and is_stated:
            return traces.axis.t0
        return None

    def written_with(self, traces: Seismograms | None, name: str) -> Path | None:
        """A file that the run wrote beside this output, or else into OUTPUT_FILES."""
        places = []
        if traces and traces.output:
            places.append(Path(traces.name).parent / name)
        if traces and not self.source:  # with one file for each shot, it may be another shot's
            places.append(self.locate(f"OUTPUT_FILES/{name}"))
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


_SHAPES = {1: "ricker", 2: "gaussian-d1", 3: "gaussian", 4: "gaussian", 5: "step"}
_FROM_FILE, _ORMSBY = 8, 11
_PERIODS_OF_DELAY = {5: 2.0, 10: 0.0, _ORMSBY: 2.0}  # by type, where they are not 1.2
_SEISMOTYPES = {"1": "d", "2": "v", "3": "a", "4": "p", "5": "c", "6": "x"}
# The solver reads SOURCE by position. These are the values of one source in each version.
_PLACE = ("source_surf", "xs", "zs", "source_type", "time_function_type")
_FILE = ("name_of_source_file", "burst_band_width")
_REST = ("f0", "tshift", "anglesource", "Mxx", "Mzz", "Mxz", "factor")
_SOURCE_UNTIL_2015 = (*_PLACE, *_REST)
_SOURCE_UNTIL_2020 = (*_PLACE, *_FILE, *_REST)
_SOURCE_TODAY = (*_SOURCE_UNTIL_2020, "vx", "vz")


def _by_position(text: str) -> list[dict[str, str]]:
    """The sources, each of which starts with a logical value. Empty if the file is not so."""
    rows: list[list[str]] = []
    for line in re.finditer(r"^[^#=\n]*=([^#\n]*)", text, re.MULTILINE):
        value = line[1].strip()
        if re.fullmatch(r"\.?(t|f|true|false)\.?", value, re.IGNORECASE):
            rows.append([])
        elif not rows:
            return []
        rows[-1].append(value)
    # Any other number of values is no version's, so that only the keys' names can be trusted.
    layouts = {len(keys): keys for keys in (_SOURCE_UNTIL_2015, _SOURCE_UNTIL_2020, _SOURCE_TODAY)}
    if not all(len(row) in layouts for row in rows):
        return []
    return [dict(zip(layouts[len(row)], row, strict=True)) for row in rows]


def _by_name(text: str) -> list[dict[str, str]]:
    """The sources by their keys' names. Each starts with the first one's first key."""
    sources: list[dict[str, str]] = []
    for key, value in assignments(text):
        if not sources or key == next(iter(sources[-1])):
            sources.append({})
        sources[-1]["tshift" if key == "t0" else key] = value  # its name in older files
    return sources


class Specfem2d(Specfem):
    name = "SPECFEM2D"
    layout = WaveletLayout(has_times=True)
    wavelet_keywords = "time_function_type = 8 and name_of_source_file = {} in SOURCE"

    @classmethod
    def recognises(cls, text: str) -> bool:
        return has_keys(text, "NSTEP", "DT", "time_stepping_scheme")

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
        if self.number("time_stepping_scheme") != 1:
            raise self.refusal(
                f"time_stepping_scheme = {self.text('time_stepping_scheme')}",
                "is a Runge-Kutta or symplectic scheme",
                "Its error is small already: leave the traces as they are, or run with Newmark, 1",
            )
        reasons = dict.fromkeys(
            ("initialfield", "ACOUSTIC_FORCING"), "drives the run without a wavelet"
        )
        self.refuse_if_on(reasons, "Use a source instead")
        for key in ("ATTENUATION_VISCOELASTIC", "ATTENUATION_VISCOACOUSTIC"):
            if self.is_on(key):
                self.caution(key, VISCOELASTIC)
        with suppress(Unreadable):  # a missing SOURCE is reported with the wavelet
            for source in self._sources():
                if any(self.to_number(source.get(key, "0"), key) for key in ("vx", "vz")):
                    raise self.refusal("The source's vx or vz", "makes it move", "Set both to 0")

    def _sources(self) -> list[dict[str, str]]:
        text = self.read_sources(self.beside("SOURCE"), "SOURCE file")
        sources = _by_position(text) or _by_name(text)
        return sources[: round(self.positive("NSOURCES", 1))]

    def component_of(self, traces: Seismograms) -> str | None:
        # Until February 2019 a run had one seismotype, and binary files did not name it.
        if re.match(r"(U[a-z]|pressure|Curl)_file_(single|double)\.", traces.file_name):
            return _SEISMOTYPES.get(self.text("seismotype", ""))
        return super().component_of(traces)

    def misstates_interval(self, traces: Seismograms, interval: float) -> bool:
        """Until February 2019, and in SU until September 2020, it states the step instead."""
        step, axis = self.timing()[0], traces.axis
        is_step = is_same_interval(axis.dt, step, axis.rounding, 1e-5)
        is_old = "subsamp_seismos" in self.values and interval > step and not traces.is_observed
        return (is_old and is_step) or super().misstates_interval(traces, interval)

    def _kind_of(self, source: dict[str, str]) -> int:
        return round(self.to_number(source.get("time_function_type", ""), "time_function_type"))

    def _frequency_of(self, source: dict[str, str]) -> float:
        kind = self._kind_of(source)
        if kind in (4, 5):  # the Dirac and Heaviside functions are as sharp as the step allows
            return 1 / (10 * self.timing()[0])
        if kind == _ORMSBY:
            return 35.0
        return self.to_number(source.get("f0", ""), "f0")

    def _delay_of(self, source: dict[str, str]) -> float:
        """The time of a source's centre after the simulation's start, without USER_T0."""
        periods = _PERIODS_OF_DELAY.get(self._kind_of(source), 1.2)
        shift = self.to_number(source.get("tshift", ""), "tshift")
        return self.shape("", self._frequency_of(source), shift, periods).delay

    def simulation_start(self, traces: Seismograms) -> float:
        return -(self.number("USER_T0", 0) or min(map(self._delay_of, self._sources())))

    def records(self, component: str) -> bool:
        numbers = re.findall(r"\d+", self.text("seismotype", ""))
        return not numbers or component in (_SEISMOTYPES.get(number) for number in numbers)

    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        sources = self._sources()
        if (kind := self.shared_by_sources(map(self._kind_of, sources), "wavelet")) == _FROM_FILE:
            files = ((s.get("name_of_source_file", ""), s.get("tshift")) for s in sources)
            path = self.locate(self.shared_by_sources(files, "wavelet or delay")[0])
            if traces:
                return self._two_columns(path)
            return WaveletFile(path)
        if kind not in _SHAPES:
            raise self.unknown_wavelet(f"time_function_type = {kind:g}")
        shapes = [self._shape_of(source, kind) for source in sources]
        start = self.number("USER_T0", 0) or min(shape.delay for shape in shapes)
        stated = self.stated_start(traces)
        if stated and abs(stated + start) > 1e-3 * max(start, 1 / shapes[0].frequency):
            raise TdtError(
                f"{self.label} contradicts the traces: with the f0 and tshift of its SOURCE file "
                f"they would start at {seconds(-start)}, not {seconds(stated)}. Give the files "
                f"that the run had, or pass {option('wavelet')}."
            )
        return self.common(shapes)

    def _shape_of(self, source: dict[str, str], kind: int) -> Shape:
        """A source's built-in wavelet, with its delay after the simulation's start."""
        name, frequency = _SHAPES[kind], self._frequency_of(source)
        if self.uses_trick:
            name = TWICE_DIFFERENTIATED.get(name, name)
        shape = self.shape(name, frequency, self._delay_of(source))
        if start := self.number("USER_T0", 0):
            shape = replace(shape, delay=start + self.to_number(source["tshift"], "tshift"))
        if name == "step":
            shape = replace(shape, frequency=frequency * TRIANGLE_DECAY / (5 / 3) / math.pi)
        return shape

    def saved_wavelet(self, traces: Seismograms) -> WaveletFile | None:
        """Every run saves the wavelet of its first source."""
        keys = ("time_function_type", "f0", "tshift", "burst_band_width")
        are_alike = len({tuple(map(source.get, keys)) for source in self._sources()}) == 1
        if are_alike and (path := self.written_with(traces, SAVED_WAVELET)):
            return WaveletFile(path)
        return None

    def _two_columns(self, path: Path) -> WaveletFile:
        """The wavelet's file. One with a single column is refused: the solver misreads it."""
        if path.is_file():
            with path.open(errors="replace") as file:
                if len(file.readline().replace(",", " ").split()) == 1:
                    raise TdtError(
                        f"{path.name} has one column, of which SPECFEM2D reads every other line. "
                        "Write it with `tdt forward --solver`, and run again."
                    )
        return WaveletFile(path)


# The numbers of a force's source time functions.
_GAUSSIAN, _RICKER, _STEP, _NARROW_GAUSSIAN, _BRUNE = 0, 1, 2, 4, 5
_OLD_GAUSSIAN = -1  # before version 4, a force's file has no line for its function
_MOMENT_TENSOR = None
# By the source's function and whether it lies in a fluid: its shape, and its delay in half
# durations.
_SMOOTH_SOURCES = {
    (_MOMENT_TENSOR, False): ("step", 2),
    (_MOMENT_TENSOR, True): ("gaussian", 3),
    (_GAUSSIAN, False): ("gaussian", 1.5),
    (_GAUSSIAN, True): ("gaussian", 3),
    (_OLD_GAUSSIAN, False): ("gaussian", 2),
    (_OLD_GAUSSIAN, True): ("gaussian", 3),
    (_STEP, False): ("step", 1.5),
    (_STEP, True): ("step", 1.5),
}
# A catalogue's code, which may touch the year; then the date and the time.
_HYPOCENTRE = re.compile(r"\s*[A-Za-z]*\s*(\d{4})" + 4 * r"[ \t]+(\d\d?)" + r"[ \t]+(\d+\.?\d*)")


class _SourceTimes(NamedTuple):
    """What a SPECFEM3D source's file says of its wavelet."""

    kind: int | None  # None for a moment tensor
    width: float  # a half duration, or the frequency of a Ricker wavelet
    shift: float

    @property
    def duration(self) -> float:
        return 1 / self.width if self.kind == _RICKER else self.width


def _lead_time(shapes: list[Shape], sources: list[_SourceTimes]) -> float:
    """How long before the first source's centre a run starts. Later shifts are scaled as widths."""
    pairs = zip(shapes, sources, strict=True)
    return max(shape.delay * (1 - source.shift / source.duration) for shape, source in pairs)


class Specfem3d(Specfem):
    name = "SPECFEM3D"
    wavelet_keywords = "USE_EXTERNAL_SOURCE_FILE, and {} as the source file's last line"

    @classmethod
    def recognises(cls, text: str) -> bool:
        return has_keys(text, "NSTEP", "DT", "USE_FORCE_POINT_SOURCE")

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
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
        if names == {"veloc"}:
            return "v"
        return super().component_of(traces)

    def records(self, component: str) -> bool:
        key = f"SAVE_SEISMOGRAMS_{self.components[component].upper()}"
        return key not in self.values or self.is_on(key)

    def _source_file(self) -> str:
        if self.is_on("USE_FORCE_POINT_SOURCE"):
            name = "FORCESOLUTION"
        else:
            name = "CMTSOLUTION"
        return self.read_sources(self.beside(name), "source file")

    def _sources(self) -> list[_SourceTimes]:
        """The sources, with the widths that the solver really gives them."""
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
        return [
            self._as_the_solver_takes(_SourceTimes(kind, width, shift - min(shifts)))
            for kind, width, shift in zip(kinds, widths, shifts, strict=True)
        ]

    def _as_the_solver_takes(self, source: _SourceTimes) -> _SourceTimes:
        """The Par_file can change a source's function, and widen it."""
        kind, width, shift = source
        if self.is_on("USE_RICKER_TIME_FUNCTION"):
            kind = _RICKER
        if source.kind is _MOMENT_TENSOR or kind not in (_RICKER, _BRUNE):
            width = max(width, 5 * self.timing()[0])
        if any(map(self.is_on, ("MOVIE_SURFACE", "MOVIE_VOLUME", "CREATE_SHAKEMAP"))):
            width = math.hypot(width, self.number("HDUR_MOVIE", 0))
        return _SourceTimes(kind, width, shift)

    def _shape(self, source: _SourceTimes, is_in_fluid: bool) -> Shape:
        """A source's wavelet, with the delay that it would have as the only source."""
        kind, width, _ = source
        if kind == _NARROW_GAUSSIAN:
            return self.shape("gaussian", 1 / width, 1.5 * width)
        if kind == _BRUNE:
            return self.shape("Brune pulse", 2 * math.pi / (width or -1), 1.5 * width)
        if kind == _RICKER:
            shape = self.shape("ricker", width, 0, periods=1.2)
        elif (kind, is_in_fluid) in _SMOOTH_SOURCES:
            name, half_durations = _SMOOTH_SOURCES[kind, is_in_fluid]
            shape = self.shape(name, TRIANGLE_DECAY / (math.pi * width), width * half_durations)
        else:
            raise self.unknown_wavelet(f"The source time function {kind}")
        if is_in_fluid and self.uses_trick:
            return replace(shape, name=TWICE_DIFFERENTIATED.get(shape.name, shape.name))
        return shape

    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        if self.is_on("USE_EXTERNAL_SOURCE_FILE"):
            files = re.findall(r"^\s*([^\s:#!]+)\s*$", self._source_file(), re.MULTILINE)
            # For a later source, this word stands for the first one's file.
            files = files[:1] + [name for name in files[1:] if name not in ("reuse", "REUSE")]
            return WaveletFile(self.locate(self.shared_by_sources(files, "wavelet")))
        shapes, delay = self._shapes_and_delay(traces)
        pairs = zip(shapes, self._sources(), strict=True)
        return self.common([replace(shape, delay=delay + s.shift) for shape, s in pairs])

    def simulation_start(self, traces: Seismograms) -> float:
        if (start := self._start(traces)) is not None:
            return -start
        if self.is_on("USE_EXTERNAL_SOURCE_FILE"):
            return 0.0
        return -self._shapes_and_delay(traces)[1]

    def origin(self) -> str | None:
        """The first source's centre: the hypocentre's time on its first line, and its shift."""
        text = self._source_file()
        hypocentre = _HYPOCENTRE.match(text)
        if not hypocentre or self.is_on("USE_FORCE_POINT_SOURCE"):
            return None
        shifts = re.findall(r"^\s*time shift\s*:\s*(\S+)", text, re.MULTILINE)
        shift = min((self.to_number(word, "A time shift") for word in shifts), default=0)
        year, month, day, hour, minute, second = hypocentre.groups()
        with suppress(ValueError, OverflowError):  # synthetic sources often have no real date
            start = datetime(int(year), int(month), int(day), int(hour), int(minute))
            return (start + timedelta(seconds=float(second) + shift)).isoformat()
        return None

    def _shapes_and_delay(self, traces: Seismograms | None) -> tuple[list[Shape], float]:
        """Each source's wavelet, and how long before the first one's centre the run starts."""
        sources, start = self._sources(), self._start(traces)
        # Only the mesh says whether a source lies in a fluid, but the start time shows it.
        solid = [self._shape(source, is_in_fluid=False) for source in sources]
        fluid = [self._shape(source, is_in_fluid=True) for source in sources]
        likelier, other = solid, fluid
        if self.uses_trick:
            likelier, other = fluid, solid
        if start is None:
            self._caution_of_unknown_start(traces, sources[0], likelier, fluid)
            return likelier, _lead_time(likelier, sources)

        shapes = min(likelier, other, key=lambda each: abs(_lead_time(each, sources) - start))
        delay = _lead_time(shapes, sources)
        if math.isclose(delay, start, rel_tol=2e-3):
            return shapes, delay
        self.caution(
            "The source",
            f"would start the traces at {seconds(-delay)}, not {seconds(-start)}. Their own "
            "start is taken as its delay. Check that the run had this source file",
        )
        return shapes, start

    def _caution_of_unknown_start(
        self,
        traces: Seismograms | None,
        first: _SourceTimes,
        taken: list[Shape],
        fluid: list[Shape],
    ) -> None:
        """Warn of what is assumed of the wavelet, where no start time confirms it."""
        if first.kind == _OLD_GAUSSIAN:
            self.caution(
                "The force, whose file does not name its function,",
                f"is taken to be {taken[0]}, as in the versions from late 2015 to December 2022. "
                "Keep OUTPUT_FILES/output_solver.txt, which shows its delay, or pass "
                f"{option('wavelet')}",
            )
        elif taken != fluid and self._is_pressure(traces):
            self.caution(
                "The source",
                "is taken to lie in a solid, since this output has no start time. If it lies in "
                f"a fluid, pass {option('wavelet', str(fluid[0]))}, or keep "
                "OUTPUT_FILES/output_solver.txt",
            )

    def _is_pressure(self, traces: Seismograms | None) -> bool:
        component = self.component
        if traces and not component:
            component = self.component_of(traces)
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
        if is_saved and (path := self.written_with(traces, SAVED_WAVELET)):
            return WaveletFile(path)
        return None
