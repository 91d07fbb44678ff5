"""DENISE Black Edition: an .inp file whose lines count by position, whatever their labels say."""

import glob
import math
import os
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Self

from tdtcli.errors import TdtError
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import Shape, Wavelet
from tdtcli.solvers.base import DESCRIBE_IT, WaveletFile
from tdtcli.solvers.description import Seismograms, SolverOptions
from tdtcli.solvers.sofi import FROM_FILE, Injection, SofiFamily, SofiSource
from tdtcli.traces import MAX_SAMPLES
from tdtcli.transforms.wavelets import filtered_spike

_SPIKE = 6  # the number of the wavelet
_SH = 5  # the PHYSICS in which every type of source is a force
_INJECTIONS: dict[float, Injection] = {
    **dict.fromkeys((1, 5), Injection.DIFFERENCED_STRESS),
    **dict.fromkeys((2, 3, 4), Injection.FORCE),
}
_FORWARD_ONLY = {"MODE": 0, "INVMAT": 10}  # each layout has one of the two keys
_TEXT, _BINARY = 2, 3  # values of SEIS_FORMAT
_SU_HEADER_BYTES = 240

# The position of each value in each layout, which is named by its first day. 0 means that the
# layout lacks the value.
_LAYOUTS = ("2017-09-26", "2016-06-25", "2016-06-05 b", "2016-06-05 a", "2015", "DENISE-SH")
_POSITIONS = {
    "MODE":               (1, 1, 1, 1, 0, 0),
    "INVMAT":             (0, 0, 0, 0, 73, 69),
    "PHYSICS":            (2, 2, 2, 2, 0, 0),
    "FD_ORDER":           (5, 5, 5, 5, 3, 3),
    "max_relative_error": (6, 6, 6, 6, 4, 4),
    "DH":                 (9, 9, 9, 9, 7, 7),
    "TIME":               (10, 10, 10, 10, 8, 8),
    "DT":                 (11, 11, 11, 11, 9, 9),
    "QUELLART":           (12, 12, 12, 12, 10, 10),
    "SIGNAL_FILE":        (13, 13, 13, 15, 15, 15),
    "SOURCE_FILE":        (16, 16, 16, 18, 18, 18),
    "RUN_MULTIPLE_SHOTS": (17, 17, 17, 19, 19, 19),
    "FC_SPIKE_1":         (18, 18, 18, 20, 20, 0),
    "FC_SPIKE_2":         (19, 19, 19, 21, 21, 0),
    "ORDER_SPIKE":        (20, 20, 20, 22, 22, 0),
    "MFILE":              (23, 22, 22, 24, 24, 21),
    "L":                  (25, 23, 23, 25, 25, 22),
    "NDT":                (51, 49, 48, 50, 53, 49),
}  # fmt: skip
_AFTER_NDT = ("SEIS_FORMAT", "vx", "vy", "curl", "div", "p")
# The layouts are told apart by where they have numbers, and where the names of files.
_NUMBERS = ("RUN_MULTIPLE_SHOTS", "L", "NDT", "SEIS_FORMAT")
_NAMES = ("SOURCE_FILE", "MFILE", "vx", "vy")


def _values(text: str) -> list[str]:
    lines = (match[1] for match in islice(re.finditer(r"\n(?!#)(.*\S.*)", text), 200))
    return list(map(_value_on, lines))


def _value_on(line: str) -> str:
    match = re.match(r"\s*\S+\s+=\s*(\S*)", line)
    return match[1] if match else ""


def _in_layout(values: list[str], layout: str) -> dict[str, str] | None:
    """The values by name, or None if they do not fit this layout."""
    positions = {key: row[_LAYOUTS.index(layout)] for key, row in _POSITIONS.items()}
    positions |= {key: positions["NDT"] + n for n, key in enumerate(_AFTER_NDT, start=1)}
    named = {key: values[n - 1] for key, n in positions.items() if 0 < n <= len(values)}
    numbers = {key for key, value in named.items() if re.match(r"[-+]?[\d.]+([eE].*)?$", value)}
    if not numbers.issuperset(_NUMBERS) or numbers.intersection(_NAMES):
        return None
    if layout == "DENISE-SH":
        named["PHYSICS"] = str(_SH)
    return named


class Denise(SofiFamily):
    name = "DENISE"
    injections = _INJECTIONS
    wavelet_keywords = "QUELLART 3, and a SIGNAL_FILE that with _shot_N.dat added is {}"

    @classmethod
    def recognises(cls, text: str) -> bool:
        values = _values(text)
        return len(values) > max(_POSITIONS["NDT"]) and all(value.isdigit() for value in values[:6])

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
        values = _values(text)
        fitting = [named for layout in _LAYOUTS if (named := _in_layout(values, layout))]
        if len(fitting) != 1:
            raise TdtError(
                f"{self.label} looks like DENISE's, but its lines are in an order that tdt does "
                f"not know. Instead, {DESCRIBE_IT}."
            )
        self.values = fitting[0]
        if self.number("PHYSICS", 1) == _SH:
            self.injections = dict.fromkeys(_INJECTIONS, Injection.FORCE)
        self.read_step("DT")
        self.read_every("NDT")
        self.read_length()
        self.cell = self.if_given("DH")
        self.use_weights(self.if_given("FD_ORDER"), self.number("max_relative_error"))
        self.shape_number = round(self.number("QUELLART"))
        self.runs_each_source = self.number("RUN_MULTIPLE_SHOTS") != 0
        if self.number("L") > 0:
            self.caution_of_memory_variables(f"L = {self.text('L')}")

    def for_run(self, traces: Seismograms | None, asked: Settings) -> Self:
        run = super().for_run(traces, asked)
        mode = "MODE" if "MODE" in self.values else "INVMAT"
        if traces and traces.is_observed and self.number(mode) != _FORWARD_ONLY[mode]:
            run.every = 1  # an inversion or a migration reads a sample a step, whatever NDT is
        return run

    def hints_for(self, output: Path, hints: Hints) -> Hints:
        """Its output has the name that the file gives, whatever its format is."""
        kind = self.number("SEIS_FORMAT")
        is_own = self._output_named(output.name) and not hints.is_observed
        if hints.format or kind not in (_TEXT, _BINARY) or not is_own:
            return hints
        return self.headless_hints(hints, is_text=kind == _TEXT)

    def component_of(self, traces: Seismograms) -> str | None:
        # Observed data are DATA_DIR_x.su.shotN, and the same with y and p.
        if traces.is_observed and (match := re.search(r"_(p|v?[xy])\.", traces.file_name)):
            return "p" if match[1] == "p" else f"v{match[1][-1]}"
        return self._output_named(traces.file_name)

    def _output_named(self, file_name: str) -> str | None:
        """The component whose file in the parameters has the longest start of this name."""
        names = {Path(self.text(key, "")).name: key for key in _AFTER_NDT[1:]}
        own = [name for name in names if name and file_name.startswith(name)]
        return names[max(own, key=len)] if own else None

    def sources(self) -> list[SofiSource]:
        sources = []
        for row in self.counted_source_rows():
            words = [*row, *["missing"] * 8]
            delay, frequency, kind = (
                self.to_number(words[n], f"Column {n + 1} of SOURCE_FILE") for n in (3, 4, 7)
            )
            sources.append(SofiSource(delay, frequency, kind))
        return sources

    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        if self.shape_number == FROM_FILE:
            return WaveletFile(self._signal_file(traces))
        if self.shape_number == _SPIKE:
            return self._spike(traces)
        return self.common([self._shape_of(source) for source in self.firing(traces)])

    def _signal_file(self, traces: Seismograms | None) -> Path:
        """The wavelet's file for this shot, or for the first if the shot is unknown."""
        stem, shot = self.text("SIGNAL_FILE"), self.shot(traces)
        path = self.locate(f"{stem}_shot_{shot or 1}.dat")
        if traces and not shot and self.runs_each_source:
            others = path.parent.glob(f"{glob.escape(Path(stem).name)}_shot_*.dat")
            if len({other.read_bytes() for other in others}) > 1:
                self.caution(
                    "SIGNAL_FILE",
                    f"differs between shots, and {traces.name} does not name its shot. The first "
                    f"shot's is taken, which leaves part of the error. Pass {option('wavelet')}",
                )
        return path

    def _spike(self, traces: Seismograms | None) -> Wavelet:
        """Rebuild the spike that DENISE puts through its Butterworth filters."""
        step, order = self.timing()[0], self.number("ORDER_SPIKE", 0)  # DENISE-SH has no filter
        low, high = self.number("FC_SPIKE_1", 0), self.number("FC_SPIKE_2", 0)
        delays = {source.delay for source in self.firing(traces)}
        if len(delays) != 1 or not (high > 0 and 1 <= order <= 32 and self.steps):
            raise self.unknown_wavelet(f"QUELLART = {_SPIKE}")
        # As in every built-in wavelet, the first step has the value for time DT.
        first = 1 + round(delays.pop() / step)
        samples = min(2 * self.steps, MAX_SAMPLES)
        return filtered_spike(first, low * step, high * step, round(order), samples)

    def _shape_of(self, source: SofiSource) -> Shape:
        frequency, delay = source.frequency, source.delay
        if self.shape_number == 1:
            nominal = self.shape("ricker", frequency, delay, periods=1.5)
            return replace(nominal, frequency=frequency * math.sqrt(2) / 1.5)
        if self.shape_number == 2:
            return self.shape("fuchs-mueller", frequency, delay)
        if self.shape_number == 4 and not delay:  # a delay changes its shape
            return self.shape("sin3", frequency, delay)
        if self.shape_number == 5:  # takes no delay
            return self.shape("gaussian-d1", frequency, 0, periods=1.2)
        raise self.unknown_wavelet(f"QUELLART = {self.shape_number}")

    def saved_wavelet(self, traces: Seismograms) -> WaveletFile | None:
        """It saves every NDT-th step, under the number of the process that held the source.

        From the second shot on, most of that file's header is uninitialised memory.
        """
        stem = f"{self.text('MFILE')}_source_signal"
        for place in (folder / stem for folder in self.folders):
            if paths := sorted(
                place.parent.glob(f"{glob.escape(place.name)}.*.su.shot{self.shot(traces)}")
            ):
                step, every = self.timing()
                newest = max(paths, key=os.path.getmtime)
                return WaveletFile(newest, every, delay=every * step, header_bytes=_SU_HEADER_BYTES)
        return None
