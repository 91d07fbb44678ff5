"""SW4: one command a line. It chooses its own step, which only its output shows."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from tdtcli.errors import Notes, TdtError
from tdtcli.formats.base import WaveletLayout
from tdtcli.formats.detection import open_reader
from tdtcli.options.settings import Hints
from tdtcli.options.wavelet import Wavelet
from tdtcli.solvers.base import VISCOELASTIC, Recording, Solver, WaveletFile
from tdtcli.solvers.description import Seismograms, SolverOptions

_ANGULAR = 1 / (math.pi * math.sqrt(2))  # these take freq as 1/σ of their Gaussian
_SHAPES = {
    "Ricker": ("ricker", 1.0),
    "RickerInt": ("gaussian-d1", 1.0),
    "Gaussian": ("gaussian", _ANGULAR),
    "Erf": ("step", _ANGULAR),
    "GaussianInt": ("step", _ANGULAR),
    "VerySmoothBump": ("very smooth bump", 1.0),
    "C6SmoothBump": ("C6 smooth bump", 1.0),
    "SmoothWave": ("smooth wave", 1.0),
    "Ramp": ("ramp", 1.0),
    "Triangle": ("rounded triangle", 1.0),
    "Sawtooth": ("sawtooth", 1.0),
    "Liu": ("Liu", 1 / (2 * math.pi)),
    "Brune": ("Brune", 1.0),
    "DBrune": ("Brune pulse", 1.0),
    "BruneSmoothed": ("smoothed Brune", 1.0),
}
_COMPONENTS = {
    "displacement": "displacement", "velocity": "velocity", "div": "divergence", "curl": "curl",
    "strains": "strain",
}  # fmt: skip
_SCHEMES: dict[float, str] = {2: "leapfrog", 4: "lax-wendroff4-sw4"}  # by time_order
_RECEIVERS = ("rec", "sac", "rechdf5", "sachdf5")
_OF_A_SOURCE = {"dfile": "", "sacbase": "", "type": "RickerInt", "freq": "1", "t0": "0"}


def _commands(text: str) -> Iterator[tuple[str, dict[str, str]]]:
    for line in re.finditer(r"^[ \t]*(\w+)([^#\n]*)", text, re.MULTILINE):
        yield line[1], dict(word.split("=", 1) for word in line[2].split() if "=" in word)


def _writes(receiver: dict[str, str], file_name: str) -> bool:
    stems = [receiver[key] for key in ("file", "hdf5file", "outfile") if key in receiver]
    return any(file_name == stem or file_name.startswith(f"{stem}.") for stem in stems)


class Sw4(Solver):
    name = "SW4"
    scheme = _SCHEMES[4]
    step_is_its_own = True
    has_source_file = False
    space_order = 4
    components = _COMPONENTS
    layout = WaveletLayout(heading="0 {dt!r} {samples}")
    wavelet_keywords = "dfile={} on each source line"

    @classmethod
    def recognises(cls, text: str) -> bool:
        return all(re.search(rf"^[ \t]*{name}[ \t]+\w+=", text, re.M) for name in ("grid", "time"))

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
        self._commands, self._sources = [], Counter[tuple[str, ...]]()  # a fault has very many
        for name, values in _commands(text):
            if name == "source":
                self._sources[tuple(values.get(*item) for item in _OF_A_SOURCE.items())] += 1
            else:
                self._commands.append((name, values))
        self.values = {
            f"{name} {key}": value
            for name, values in self._commands
            for key, value in values.items()
        }
        if (order := self.number("developer time_order", 4)) not in _SCHEMES:
            raise self.unknown_value(f"time_order={order:g}")
        self.scheme = _SCHEMES[order]
        if steps := self.if_given("time steps"):
            self.steps = round(steps) + 1  # it records time 0 too
        else:
            self.duration = self.if_given("time t")
        self._read_grid()
        self._add_cautions()

    def _read_grid(self) -> None:
        """Set the cell, unless the grid is refined, and the slowest speed of the blocks."""
        if "grid h" in self.values and not self._named("refinement"):
            self.cell = self.if_given("grid h")
        speeds = [
            self.to_number(block["vs"], "vs") for block in self._named("block") if "vs" in block
        ]
        self.speed = min((speed for speed in speeds if speed > 0), default=None)

    def _add_cautions(self) -> None:
        if self._named("attenuation"):
            self.caution("The command attenuation", VISCOELASTIC)
        if self._named("prefilter"):
            self.caution(
                "The command prefilter",
                "changes the wavelet after tdt has seen it, which leaves much of the error. Filter "
                "the wavelet first, or the traces afterwards",
            )

    def _named(self, *names: str) -> list[dict[str, str]]:
        return [values for name, values in self._commands if name in names]

    def earlier_step(self) -> float | None:
        """The step of an earlier run, from its first receiver's output."""
        folder = self.text("fileio path", ".")
        if not (receivers := self._named("rec", "sac")):
            return None
        for suffix in ("txt", "x", "xv", "e", "ev"):
            path = self.locate(f"{folder}/{receivers[0].get('file', 'station')}.{suffix}")
            with suppress(TdtError), open_reader(path, Hints(), Notes()) as reader:
                return next(reader.gathers()).axis.dt
        return None

    def recorded_samples(self) -> int | None:
        if self._named("rechdf5", "sachdf5"):
            return None
        return self.steps

    def component_of(self, traces: Seismograms) -> str | None:
        receivers, name = self._named(*_RECEIVERS), traces.file_name
        own = [receiver for receiver in receivers if _writes(receiver, name)]
        kinds = {receiver.get("variables", "displacement") for receiver in own or receivers}
        return kinds.pop() if len(kinds) == 1 else None

    def records(self, component: str) -> bool:
        kinds = {each.get("variables", "displacement") for each in self._named(*_RECEIVERS)}
        return component in kinds or not kinds

    def recording(self, component: str, traces: Seismograms) -> Recording:
        if component not in _COMPONENTS and component != "displacementgradient":
            raise self.unknown_value(f"variables={component}")
        return Recording(component, averaged=component == "velocity")

    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        if self._named("rupture", "rupturehdf5"):
            raise self.unknown_wavelet("The rupture")
        file, sac, kind = self.shared_by_sources(
            (source[:3] for source in self._sources), "wavelet"
        )
        if file:
            return WaveletFile(self.locate(file), every=None)
        if sac or kind not in _SHAPES:
            raise self.unknown_wavelet(f"sacbase={sac}" if sac else f"type={kind}")
        name, scale = _SHAPES[kind]
        shapes = []
        for (*_, frequency, delay), count in self._sources.items():
            frequency_in_hz = scale * self.to_number(frequency, "freq")
            shapes += [self.shape(name, frequency_in_hz, self.to_number(delay, "t0"))] * count
        return self.common(shapes)
