"""What SOFI2D and DENISE, which grew from one code, have in common."""

import re
from abc import abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from tdtcli.formats.base import Reader
from tdtcli.solvers.base import Recording, Solver


class Kind(Enum):
    FORCE = auto()  # added to the velocities
    STRESS = auto()
    DIFFERENCED_STRESS = auto()  # as a difference over two steps, as an explosion is


@dataclass(frozen=True)
class Source:
    delay: float
    frequency: float
    kind: Kind


class SofiFamily(Solver):
    every: int
    has_builtin_wavelet: bool
    runs_each_source: bool

    @abstractmethod
    def sources(self) -> list[Source]: ...

    @abstractmethod
    def component(self, file_name: str) -> str | None:
        """p, vx, vy, div or curl."""

    def shot(self, reader: Reader | None) -> int | None:
        found = reader and re.search(r"\.shot(\d+)", Path(reader.name).name)
        return int(found[1]) if found else None

    def firing(self, reader: Reader | None) -> list[Source]:
        sources, shot = self.sources(), self.shot(reader)
        return sources[shot - 1 : shot] if shot and self.runs_each_source else sources

    def recording(self, reader: Reader) -> Recording | None:
        if (component := self.component(Path(reader.name).name)) is None:
            return None
        kind = self.the_one((source.kind for source in self.firing(reader)), "type")
        # The first sample follows step NDT. Velocities are half a step behind the stresses, and a
        # source in the stresses acts half a step after one in the velocities.
        lag = self.every - 0.5 * (component != "p") - 0.5 * (kind is not Kind.FORCE)
        # A built-in wavelet's first sample is its value at DT, and a file's that at 0.
        return Recording(component, lag + self.has_builtin_wavelet, kind is Kind.DIFFERENCED_STRESS)
