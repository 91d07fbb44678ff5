"""One input, one output, and everything needed to get from one to the other on any machine."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tdtcli.checks.verdict import SlowWaves
from tdtcli.options.hints import Hints
from tdtcli.options.settings import Settings
from tdtcli.options.wavelet import Shape

if TYPE_CHECKING:
    from tdtcli.solvers.base import Solver


@dataclass(frozen=True)
class Job:
    input: Path | None  # None is standard input
    output: Path | None  # None is standard output
    settings: Settings
    hints: Hints = field(default_factory=Hints)
    solver: "Solver | None" = None
    shape: Shape | None = None  # a named wavelet, in the place of the input
    out_format: str | None = None  # None keeps the input's
    force: bool = False
    reapply: bool = False
    resume: bool = False
    may_be_repeated: bool = False  # its output did not exist when a cluster was given it
    is_remote: bool = False  # it runs on a cluster
    threads: int = 1
    token: str = ""  # in the names of its temporary files, so that another process can sweep up

    @property
    def observed_format(self) -> str | None:
        """The format in which the solver will read the output of `disperse`, if it needs one."""
        return self.solver.observed_format if self.solver and self.settings.is_disperse else None


class Outcome(NamedTuple):
    summary: str = ""
    assumed: str = ""  # the part of the summary that a survey has in common
    recipe: str = ""  # what was taken from a solver's parameter file
    warnings: tuple[str, ...] = ()
    error: str | None = None
    skipped: bool = False
    input: str = "?"  # the name of the input, if it failed
    slow_waves: SlowWaves | None = None  # the waves that the correction makes worse
    samples_on_numpy: int = 0  # those transformed slowly because the compiled kernel is not built
