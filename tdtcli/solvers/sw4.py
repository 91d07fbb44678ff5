"""SW4: one command a line. It chooses its own step, which only its output shows."""

import math
import re
from contextlib import suppress
from pathlib import Path

from tdtcli.errors import TdtError
from tdtcli.formats.base import Reader, WaveletLayout
from tdtcli.formats.detection import open_reader
from tdtcli.notes import Notes
from tdtcli.options.hints import Hints
from tdtcli.options.wavelet import Wavelet
from tdtcli.solvers.base import ATTENUATION, Recording, Solver, WaveletFile

_ANGULAR = 1 / (math.pi * math.sqrt(2))  # these take freq as 1/σ of their Gaussian
_SHAPES = {
    "Ricker": ("ricker", 1.0),
    "RickerInt": ("gaussian-d1", 1.0),
    "Gaussian": ("gaussian", _ANGULAR),
    "Erf": ("step", _ANGULAR),
    "GaussianInt": ("step", _ANGULAR),
}
_RECEIVERS = ("rec", "sac", "rechdf5", "sachdf5")


def _commands(text: str) -> list[tuple[str, dict[str, str]]]:
    lines = (words for line in text.splitlines() if (words := line.partition("#")[0].split()))
    return [(name, dict(w.split("=", 1) for w in rest if "=" in w)) for name, *rest in lines]


class Sw4(Solver):
    name = "SW4"
    scheme = "lax-wendroff4-sw4"
    step_is_its_own = True
    space_order = 4
    layout = WaveletLayout(heading="0 {dt!r} {samples}")
    wavelet_keywords = "dfile={} on each source line"

    @classmethod
    def recognises(cls, text: str) -> bool:
        return {"grid", "time"} <= {name for name, values in _commands(text) if values}

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        self._commands = _commands(text)
        self.values = {
            f"{name} {key}": value
            for name, values in self._commands
            for key, value in values.items()
        }
        if self.number("developer time_order", 4) == 2:
            self.scheme = "leapfrog"
        if "time steps" in self.values:
            self.steps = round(self.positive("time steps")) + 1  # it records time 0 too
        if "grid h" in self.values and not self._named("refinement"):
            self.cell = self.positive("grid h")
        speeds = [
            self.to_number(block["vs"], "vs") for block in self._named("block") if "vs" in block
        ]
        self.speed = min((speed for speed in speeds if speed > 0), default=None)
        if self._named("attenuation"):
            self.caution("The command attenuation", ATTENUATION.partition(". ")[0])
        if self._named("prefilter"):
            self.caution(
                "The command prefilter",
                "changes the wavelet after tdt has seen it, which leaves much of the error. Filter "
                "the wavelet first, or the traces afterwards",
            )

    def _named(self, *names: str) -> list[dict[str, str]]:
        return [values for name, values in self._commands if name in names]

    def wavelet_step(self) -> float | None:
        """From an earlier run's first record."""
        folder = self.text("fileio path", ".")
        for receiver in self._named("rec", "sac")[:1]:
            for suffix in ("txt", "x", "xv", "e", "ev"):
                path = self.locate(f"{folder}/{receiver.get('file', 'station')}.{suffix}")
                with suppress(TdtError), open_reader(path, Hints(), Notes()) as reader:
                    return next(reader.gathers()).axis.dt
        return None

    def wavelet_samples(self, step: float) -> int | None:
        return self.steps or round(self.positive("time t") / step) + 1

    def recorded_samples(self) -> float | None:
        return None if self._named("rechdf5", "sachdf5") else self.steps

    def recording(self, reader: Reader) -> Recording | None:
        receivers, name = self._named(*_RECEIVERS), Path(reader.name).name
        own = [
            receiver
            for receiver in receivers
            if any(
                re.match(rf"{re.escape(receiver[key])}(\.|$)", name)
                for key in ("file", "hdf5file", "outfile")
                if key in receiver
            )
        ]
        kinds = {receiver.get("variables", "displacement") for receiver in own or receivers}
        if len(kinds) != 1:
            return None
        kind = kinds.pop()
        return Recording(kind, averaged=kind == "velocity")

    def wavelet(self, reader: Reader | None) -> Wavelet | WaveletFile:
        if self._named("rupture", "rupturehdf5"):
            raise self.unknown_wavelet("The rupture")
        keys = {"dfile": "", "sacbase": "", "type": "RickerInt", "freq": "1", "t0": "0"}
        sources = (
            tuple(source.get(key, usual) for key, usual in keys.items())
            for source in self._named("source")
        )
        file, sac, kind, frequency, t0 = self.the_one(sources, "wavelet or delay")
        delay = self.to_number(t0, "t0")
        if file:
            return WaveletFile(self.locate(file), every=None)
        if sac or kind not in _SHAPES:
            raise self.unknown_wavelet(f"sacbase={sac}" if sac else f"type={kind}")
        name, scale = _SHAPES[kind]
        return self.shape(name, scale * self.to_number(frequency, "freq"), delay)
