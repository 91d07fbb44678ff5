"""SPECFEM2D: DATA/Par_file, with DATA/SOURCE beside it."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tdtcli.errors import TdtError
from tdtcli.formats.base import WaveletLayout
from tdtcli.options.wavelet import Shape, Wavelet
from tdtcli.solvers.base import VISCOELASTIC, Seismograms, Unreadable, WaveletFile
from tdtcli.solvers.specfem import (
    SAVED_WAVELET,
    TRIANGLE_DECAY,
    TWICE_DIFFERENTIATED,
    Specfem,
    assignments,
    has_keys,
)
from tdtcli.traces import is_same_interval
from tdtcli.units import seconds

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
    sources = []
    for row in rows:
        # A file's name follows the type of the wavelet, where the frequency used to be.
        is_oldest = len(row) < len(_SOURCE_UNTIL_2020) and re.match(r"[\d.]*\d", "".join(row[5:6]))
        sources.append(
            dict(zip(_SOURCE_UNTIL_2015 if is_oldest else _SOURCE_TODAY, row, strict=False))
        )
    return sources


def _by_name(text: str) -> list[dict[str, str]]:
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

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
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
        with suppress(Unreadable):  # which the wavelet reports, unless the user gives that
            for source in self._sources():
                if any(self.to_number(source.get(key, "0"), key) for key in ("vx", "vz")):
                    raise self.refusal("The source's vx or vz", "makes it move", "Set both to 0")

    def _sources(self) -> list[dict[str, str]]:
        text = self.read(self.beside("SOURCE"), "SOURCE file")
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
        return 35.0 if kind == _ORMSBY else self.to_number(source.get("f0", ""), "f0")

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
        if (kind := self.the_one(map(self._kind_of, sources), "wavelet")) == _FROM_FILE:
            files = ((s.get("name_of_source_file", ""), s.get("tshift")) for s in sources)
            path = self.locate(self.the_one(files, "wavelet or delay")[0])
            return self._two_columns(path) if traces else WaveletFile(path)
        if kind not in _SHAPES:
            raise self.unknown_wavelet(f"time_function_type = {kind:g}")
        shapes = [self._shape_of(source, kind) for source in sources]
        start = self.number("USER_T0", 0) or min(shape.delay for shape in shapes)
        stated = self.stated_start(traces)
        if stated and abs(stated + start) > 1e-3 * max(start, 1 / shapes[0].frequency):
            raise TdtError(
                f"{self.label} contradicts the traces: with the f0 and tshift of its SOURCE file "
                f"they would start at {seconds(-start)}, not {seconds(stated)}. Give the files "
                "that the run had, or pass --wavelet."
            )
        return self.common(shapes)

    def _shape_of(self, source: dict[str, str], kind: int) -> Shape:
        name, frequency = _SHAPES[kind], self._frequency_of(source)
        name = TWICE_DIFFERENTIATED.get(name, name) if self.uses_trick else name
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
        path = self.written_with(traces, SAVED_WAVELET) if are_alike else None
        return WaveletFile(path) if path else None

    def _two_columns(self, path: Path) -> WaveletFile:
        if path.is_file():
            with path.open(errors="replace") as file:
                if len(file.readline().replace(",", " ").split()) == 1:
                    raise TdtError(
                        f"{path.name} has one column, of which SPECFEM2D reads every other line. "
                        "Write it with `tdt forward --solver`, and run again."
                    )
        return WaveletFile(path)
