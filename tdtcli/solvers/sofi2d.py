"""SOFI2D: a JSON file, read line by line as the solver does, and a file of sources."""

import re
from pathlib import Path

from tdtcli.formats.base import Reader, WaveletLayout
from tdtcli.options.wavelet import Wavelet
from tdtcli.solvers.base import ATTENUATION, SPONGE, WaveletFile
from tdtcli.solvers.sofi_family import Kind, SofiFamily, Source

_PAIR = re.compile(r'"([^"\n]+)"\s*:\s*"?([^",\n]*)')
_SHAPES = {1: ("ricker", 1.5), 2: ("fuchs-mueller", 0), 4: ("sin3", 0)}  # and periods of delay
_FROM_FILE = 3
_KINDS = {1.0: Kind.DIFFERENCED_STRESS, 5.0: Kind.STRESS}  # an explosion, and a moment tensor
_TYPE_COLUMNS = {5: 9, 6: 9}  # by SOURCE_SHAPE, where the source file has further parameters


class Sofi2d(SofiFamily):
    name = "SOFI2D"
    wavelet_keywords = "SOURCE_SHAPE 3 and SIGNAL_FILE {}"

    @classmethod
    def recognises(cls, text: str) -> bool:
        keys = dict(_PAIR.findall(text))
        return {"DT", "DH", "FDORDER", "SOURCE_SHAPE"} <= keys.keys() and "NZ" not in keys

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        pairs = [(key, value.strip()) for key, value in _PAIR.findall(text) if value != "comment"]
        self.values = dict(reversed(pairs))  # the first of two wins
        self.folders.insert(1, self.folders[0].parent)  # its examples keep it in a subfolder
        if self.number("FDORDER_TIME", 2) != 2:
            raise self.refusal(
                f"FDORDER_TIME {self.text('FDORDER_TIME')}",
                "is the Adams-Bashforth scheme",
                "Run with FDORDER_TIME 2",
            )
        self.step, self.cell = self.positive("DT"), self.positive("DH")
        self.steps = round(self.positive("TIME") / self.step)
        self.every = round(self.positive("NDT", 1))
        if self.number("MAXRELERROR", 0) == 0 or self.number("FDORDER") == 2:
            self.space_order = round(self.positive("FDORDER"))
        self._shape = round(self.number("SOURCE_SHAPE"))
        self.has_builtin_wavelet = self._shape != _FROM_FILE
        self.runs_each_source = self.number("RUN_MULTIPLE_SHOTS", 0) != 0
        if self.number("ABS_TYPE", 1) == 2 and self.number("FW", 0) > 0:
            self.caution("ABS_TYPE 2", f"{SPONGE}. Use the PML, ABS_TYPE 1")
        if self.number("L", 0) > 0 and self.text("WEQ", "V").startswith("V"):
            self.caution(f"L {self.text('L')}", ATTENUATION)

    def component(self, file_name: str) -> str | None:
        found = re.findall(r"(?:^|_)(vx|vy|p|div|curl)(?=\.|$)", file_name)
        return found[-1] if found else None

    def sources(self) -> list[Source]:
        usual = self.number("SOURCE_TYPE")
        if self.number("SRCREC", 1) != 1:  # a plane wave
            if self.has_builtin_wavelet and self.number("PLANE_WAVE_ANGLE", 0):
                raise self.unknown_wavelet("The tilted plane wave")
            return [Source(0.0, 1 / self.positive("TS"), _KINDS.get(usual, Kind.FORCE))]
        sources, column = [], _TYPE_COLUMNS.get(self._shape, 6)
        for line in self.read(self.text("SOURCE_FILE"), "SOURCE_FILE").splitlines():
            if len(words := line.split()) >= 5 and "#" not in line:
                row = [self.to_number(word, "A value of SOURCE_FILE") for word in words[:10]]
                kind = row[column] if len(row) > column else usual
                sources.append(Source(row[2], row[3], _KINDS.get(kind, Kind.FORCE)))
        return sources

    def wavelet(self, reader: Reader | None) -> Wavelet | WaveletFile:
        if self._shape == _FROM_FILE:
            return WaveletFile(self.locate(self.text("SIGNAL_FILE")))
        if self._shape not in _SHAPES:
            raise self.unknown_wavelet(f"SOURCE_SHAPE {self._shape}")
        name, periods = _SHAPES[self._shape]
        timings = ((source.frequency, source.delay) for source in self.firing(reader))
        frequency, delay = self.the_one(timings, "frequency or delay")
        return self.shape(name, frequency, delay, periods)

    def wavelet_layout(self, output: Path | None) -> WaveletLayout:
        return WaveletLayout("su" if output and output.suffix == ".su" else "text")
