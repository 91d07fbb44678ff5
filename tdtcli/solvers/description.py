"""The description of a run, which is all that the commands know of any solver.

A solver's parameter file, a saved description and `tdt calibrate` each give one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

from tdtcli.errors import Notes, TdtError
from tdtcli.formats.base import Reader, WaveletLayout
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.wavelet import Wavelet
from tdtcli.traces import Axis
from tdtcli.transforms.clock import SolverClock


@dataclass(frozen=True)
class Caution:
    """A warning about a setting of the solver that limits the gain."""

    text: str
    is_answered_by_quality: bool = False  # --quality is its remedy


@dataclass(frozen=True)
class RunDescription:
    """What a solver does to one component. A value is None where its source does not say.

    Fields that share an option's name have its meaning. Times are in seconds.
    """

    label: str = ""  # the file that it comes from
    solver: str = "the solver"
    component: str = ""

    sim_dt: float | None = None
    every: float | None = None
    samples: int | None = None  # in each trace
    t0: float | None = None  # of the first sample, where the output does not say so rightly
    stated_dt: float | None = None  # a wrong interval that the output is known to state
    lag: float | None = None
    averaged: bool | None = None
    scheme: str | None = None
    stencil: str | None = None
    quality: float | None = None

    wavelet: Wavelet | None = None  # the plain one; None if it had the forward transform
    injected: Wavelet | None = None  # the one that the solver has, plain or not
    wavelet_note: str = ""  # where that was found
    steps: int | None = None  # for each of which the solver reads a sample of the wavelet
    duration: float | None = None  # in the place of `steps`, where those follow from the step
    chooses_its_step: bool = False  # it follows from the model, and not from the wavelet

    format: str | None = None  # of the traces that it writes and reads
    endian: str | None = None
    reads_interval: bool = False  # from their headers, and not only from its own parameters
    time_axis: int | None = None  # of raw traces

    # The solver's own clock, on which its text and SAC output count time.
    sim_start: float | None = None
    event_time: float = 0.0
    origin: str | None = None  # the calendar time of the event

    cell: float | None = None
    space_order: int | None = None
    speed: float | None = None
    space_weights: tuple[float, ...] | None = None  # where they are not Taylor's

    cautions: tuple[Caution, ...] = ()
    # By a field's name, why it could not be read. That is an error only where the field is needed.
    errors: Mapping[str, TdtError] = field(default_factory=dict, compare=False)

    def require(self, *names: str) -> None:
        """Raise the error of the first of these fields that could not be read."""
        for name in names:
            if name in self.errors:
                raise self.errors[name]

    def clock(self) -> SolverClock:
        """What the clock of observed data needs to know of this run."""
        start = self.errors.get("sim_start") or self.sim_start or 0.0
        return SolverClock(self.label, start, self.t0 or 0.0, self.event_time, self.origin)

    def wavelet_samples(self, step: float) -> int | None:
        """How many samples of a wavelet the solver reads at this step, if that is known."""
        if self.duration:
            return round(self.duration / step) + 1
        return self.steps

    def warnings(self, asked: Settings) -> list[str]:
        """The texts of the cautions, except any whose remedy the user has applied."""
        return [c.text for c in self.cautions if not (asked.quality and c.is_answered_by_quality)]


@dataclass(frozen=True)
class Seismograms:
    """The traces that a run's timing is wanted for: its output, or observed data for it."""

    name: str
    axis: Axis
    notes: Notes
    is_observed: bool = False
    format: str = ""  # of their file
    channel: str = ""  # an ObsPy trace's, or a DataArray's name
    output: Reader | None = None  # their file, if the solver wrote it, so that it tells of the run

    @classmethod
    def of_a_planned_run(cls, notes: Notes) -> "Seismograms":
        return cls("the output", Axis(0), notes, is_observed=True)

    @property
    def file_name(self) -> str:
        return Path(self.name).name


class SolverOptions(NamedTuple):
    """What the user says beside --solver."""

    version: str | None = None
    component: str | None = None
    source: Path | None = None


class SolverFile(Protocol):
    """Whatever --solver names."""

    label: str
    name: str  # of the solver
    observed_format: str | None  # in which it reads observed data, if it needs one

    def describe(self, traces: Seismograms | None, asked: Settings) -> RunDescription:
        """The run that these traces belong to, or with None the run that a wavelet is for."""

    def hints_for(self, output: Path, hints: Hints) -> Hints:
        """Add the hints that are needed to read an output that has no header."""

    def wavelet_layout(self, output: Path | None) -> WaveletLayout | None:
        """The form in which the solver reads a wavelet from this file, if that is known."""

    def wavelet_advice(self, output: Path | None) -> str:
        """What must still be done before the solver runs with the wavelet in this file."""
