"""DENISE Black Edition: an .inp file whose lines count by position, whatever their labels say."""

import glob
import math
import os
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Self

from tdtcli.options.settings import Settings
from tdtcli.options.wavelet import Shape, Wavelet
from tdtcli.solvers import built_in
from tdtcli.solvers.base import ATTENUATION, Seismograms, WaveletFile
from tdtcli.solvers.sofi_family import FROM_FILE, Injection, SofiFamily, SofiSource
from tdtcli.traces import MAX_SAMPLES

_POSITIONS = {
    "MODE": 1, "FC_SPIKE_1": 18, "FC_SPIKE_2": 19, "ORDER_SPIKE": 20,
    "PHYSICS": 2, "FD_ORDER": 5, "max_relative_error": 6, "DH": 9, "TIME": 10, "DT": 11,
    "QUELLART": 12, "SIGNAL_FILE": 13, "SOURCE_FILE": 16, "RUN_MULTIPLE_SHOTS": 17, "L": 25,
    "MFILE": 23, "NDT": 51, "vx": 53, "vy": 54, "curl": 55, "div": 56, "p": 57,
}  # fmt: skip
_SPIKE = 6  # the number of the wavelet
_SH = 5  # its source type 1 is a force


def _values(text: str) -> list[str]:
    lines = (found[1] for found in islice(re.finditer(r"\n(?!#)(.*\S.*)", text), 200))
    return [found[1] if (found := re.match(r"\s*\S+\s+=\s*(\S*)", line)) else "" for line in lines]


class Denise(SofiFamily):
    name = "DENISE"
    wavelet_keywords = "QUELLART 3, and a SIGNAL_FILE that with _shot_N.dat added is {}"

    @classmethod
    def recognises(cls, text: str) -> bool:
        values = _values(text)
        return len(values) >= _POSITIONS["p"] and all(value.isdigit() for value in values[:8])

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        values = _values(text)
        self.values = {key: values[position - 1] for key, position in _POSITIONS.items()}
        self.step, self.cell = self.positive("DT"), self.positive("DH")
        self.steps = round(self.positive("TIME") / self.step)
        self.every = round(self.positive("NDT"))
        self.use_weights(self.positive("FD_ORDER"), self.number("max_relative_error"))
        self.shape_number = round(self.number("QUELLART"))
        self.runs_each_source = self.number("RUN_MULTIPLE_SHOTS") != 0
        if self.number("L") > 0:
            self.caution(f"L = {self.text('L')}", ATTENUATION)

    def for_run(self, traces: Seismograms | None, asked: Settings) -> Self:
        run = super().for_run(traces, asked)
        if traces and traces.is_observed and self.number("MODE") != 0:
            run.every = 1  # an inversion or a migration reads a sample a step, whatever NDT is
        return run

    def component_of(self, traces: Seismograms) -> str | None:
        # Observed data are DATA_DIR_x.su.shotN, and the same with y and p.
        if traces.is_observed and (found := re.search(r"_(p|v?[xy])\.", traces.file_name)):
            return "p" if found[1] == "p" else f"v{found[1][-1]}"
        names = {Path(self.text(key)).name: key for key in ("vx", "vy", "curl", "div", "p")}
        own = [name for name in names if name and traces.file_name.startswith(name)]
        return names[max(own, key=len)] if own else None

    def sources(self) -> list[SofiSource]:
        count, *lines = self.read(self.text("SOURCE_FILE"), "SOURCE_FILE").splitlines() or [""]
        sources = []
        for line in lines[: round(self.to_number(count.strip(), "The first line of SOURCE_FILE"))]:
            words = [*line.split(), *["missing"] * 8]
            delay, frequency, kind = (
                self.to_number(words[n], f"Column {n + 1} of SOURCE_FILE") for n in (3, 4, 7)
            )
            is_force = kind not in (1, 5) or self.number("PHYSICS") == _SH
            sources.append(
                SofiSource(
                    delay, frequency, Injection.FORCE if is_force else Injection.DIFFERENCED_STRESS
                )
            )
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
                    "shot's is taken, which leaves part of the error. Pass --wavelet",
                )
        return path

    def _spike(self, traces: Seismograms | None) -> Wavelet:
        step, order = self.positive("DT"), self.number("ORDER_SPIKE")
        low, high = self.number("FC_SPIKE_1"), self.number("FC_SPIKE_2")
        delays = {source.delay for source in self.firing(traces)}
        if len(delays) != 1 or not (high > 0 and 1 <= order <= 32):
            raise self.unknown_wavelet(f"QUELLART = {_SPIKE}")
        # As in every built-in wavelet, the first step has the value for time DT.
        first = 1 + round(delays.pop() / step)
        samples = min(2 * (self.steps or 0), MAX_SAMPLES)
        return built_in.filtered_spike(first, low * step, high * step, round(order), samples)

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
        """It saves every NDT-th step, under the number of the process that held the source."""
        stem = f"{self.text('MFILE')}_source_signal"
        for place in (folder / stem for folder in self.folders):
            if paths := sorted(
                place.parent.glob(f"{glob.escape(place.name)}.*.su.shot{self.shot(traces)}")
            ):
                every = round(self.positive("NDT"))
                newest = max(paths, key=os.path.getmtime)
                return WaveletFile(newest, every, delay=every * self.positive("DT"))
        return None
