"""What a reader of any solver's parameter file must say, and the helpers that they share."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from tdtcli import system
from tdtcli.errors import TdtError, UsageError
from tdtcli.formats.base import Reader, WaveletLayout
from tdtcli.formats.text.cells import encoding_of
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import Shape, Wavelet
from tdtcli.solvers.description import Caution, Seismograms, SolverOptions
from tdtcli.units import seconds

Value = TypeVar("Value")

VISCOELASTIC = "turns on attenuation, whose own time stepping leaves part of the error"
SPONGE = "is a sponge whose damping depends on the step, so little is gained once waves have met it"
DESCRIBE_IT = "let `tdt calibrate --save run.toml` describe it from two short runs"
_MOST_BYTES = 64 << 20  # of a text file
_WITHOUT_GAPS = ("ricker", "gaussian", "step")  # the starts of their names


class Unreadable(TdtError):
    """A value or a file that the parameters lack, or a value that tdt does not know."""


@dataclass(frozen=True)
class Recording:
    """When one output's samples were really taken."""

    component: str
    lag: float | None = 0.0  # None where the output states its own
    averaged: bool = False


@dataclass(frozen=True)
class WaveletFile:
    """A file that holds a run's wavelet, and how the solver read or wrote it."""

    path: Path
    every: float | None = 1  # the solver's steps per sample of it; None if it heeds the interval
    column: int | None = None
    delay: float = 0.0  # in seconds, added by the solver
    header_bytes: int = 0  # if given, float32 samples follow a header that cannot be trusted


def text_in(path: Path) -> str | None:
    """A file's text with plain line endings, or None if it is not text."""
    with path.open("rb") as file:
        content = file.read(min(path.stat().st_size or _MOST_BYTES, _MOST_BYTES))
    if (encoding := encoding_of(content[:4096])) is None:
        return None
    return encoding.decode(content).replace("\r\n", "\n").replace("\r", "\n")


class Solver(ABC):
    """One solver's parameter file. A subclass reads it, and knows that solver's timing."""

    name: str
    scheme = "leapfrog"
    step: float | None = None  # None if the file does not say
    step_is_its_own = False  # it follows from the model, and not from the wavelet
    steps: int | None = None
    duration: float | None = None  # if the wavelet's length follows from that, and not from `steps`
    every: int | None = None  # None if the output says
    cell: float | None = None
    space_order: int | None = None
    space_weights: tuple[float, ...] | None = None  # where they are not Taylor's
    speed: float | None = None
    layout = WaveletLayout()
    wavelet_keywords: str  # what makes it read a wavelet from the file {}
    components: Mapping[str, str]  # its names for its outputs, each with the quantity
    observed_format: str | None = None  # in which it reads observed data, if it needs one
    has_source_file = True
    reads_interval = False  # from the headers of observed data
    estimates_wavelet = False  # from the observed data

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        self.version, self.component, self.source = options
        if self.source and not self.has_source_file:
            raise UsageError(
                f"{self.name} has its sources in {path} itself. Leave {option('source')} out."
            )
        self.label = str(path)
        self.folders = [path.absolute().parent, Path.cwd()]  # where it may have been run
        self.cautions: list[Caution] = []
        self.values: Mapping[str, str] = {}
        self._lacking: dict[str, Unreadable] = {}  # by the setting that would supply the value

    @classmethod
    @abstractmethod
    def recognises(cls, text: str) -> bool:
        """Whether this text is a parameter file of this solver."""

    @classmethod
    def settings_in_output(cls, reader: Reader, stated: frozenset[str]) -> dict[str, Any]:
        """The settings that an output itself shows, for a user who has not given --solver."""
        return {}

    def for_run(self, traces: Seismograms | None, asked: Settings) -> Self:
        """A copy for the run that these traces belong to, or for one that a wavelet is for."""
        run = copy.copy(self)
        run.cautions = list(self.cautions)
        for setting, error in self._lacking.items():
            if setting not in asked.stated and (traces or setting == "sim_dt"):
                raise TdtError(f"{error} Or pass {option(setting)}.")
        if "sim_dt" in self._lacking:
            run.step = asked.sim_dt
        if "every" in self._lacking:
            run.every = round(asked.every or 1)
        return run

    @abstractmethod
    def component_of(self, traces: Seismograms) -> str | None:
        """The component that the traces' name or file shows, if any."""

    @abstractmethod
    def recording(self, component: str, traces: Seismograms) -> Recording:
        """The timing of one component."""

    @abstractmethod
    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        """The built-in wavelet, or the file that it was given, for these traces' shot."""

    def all_cautions(self) -> list[Caution]:
        """The warnings about this run, once its timing and its wavelet have been asked for."""
        return self.cautions

    def records(self, component: str) -> bool:
        """Whether the run may have this output."""
        return True

    def record_start(self) -> float | None:
        """When it starts to record, in seconds, if its output does not say so rightly."""
        return None

    def simulation_start(self, traces: Seismograms) -> float:
        """The time that its text or SAC output gives to the start of the simulation."""
        return 0.0

    def event_time(self) -> float:
        """The time that its text or SAC output gives to the event."""
        return 0.0

    def origin(self) -> str | None:
        """The event's calendar time in ISO 8601, if its source file gives one."""
        return None

    def saved_wavelet(self, traces: Seismograms) -> WaveletFile | None:
        """A built-in wavelet as the solver wrote it out."""
        return None

    def hints_for(self, output: Path, hints: Hints) -> Hints:
        """Add the hints that are needed to read an output that has no header."""
        return hints

    def misstates_interval(self, traces: Seismograms, interval: float) -> bool:
        """Whether the traces state what the solver is known to write in place of this interval."""
        return False

    def recorded_samples(self) -> int | None:
        """The samples in each trace of the output, if the parameters show that."""
        if self.steps and self.every:
            return self.steps // self.every
        return None

    def earlier_step(self) -> float | None:
        """The step of an earlier run, for a solver whose file does not give it."""
        return None

    def wavelet_layout(self, output: Path | None) -> WaveletLayout:
        """The form in which the solver reads a wavelet from this file."""
        return self.layout

    def text(self, key: str, default: str | None = None) -> str:
        """A parameter as it is written. Without a default, a missing one is an error."""
        if (value := self.values.get(key, default)) is None:
            raise Unreadable(f"{self.label} has no {key}, which {self.name} needs. Check the file.")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self.values and default is not None:
            return float(default)
        return self.to_number(self.text(key), key)

    def positive(self, key: str, default: float | None = None) -> float:
        if not (value := self.number(key, default)) > 0:
            raise Unreadable(f"{key} in {self.label} must be positive, not {value:g}. Correct it.")
        return value

    def if_given(self, key: str, default: float | None = None) -> float | None:
        """A positive value that only serves a check, or None if it cannot be read."""
        with suppress(Unreadable):
            return self.positive(key, default)
        return None

    def read_step(self, key: str, default: float | None = None) -> None:
        """Set `step`. If it cannot be read, a run needs --sim-dt."""
        try:
            self.step = self.positive(key, default)
        except Unreadable as error:
            self._lacking["sim_dt"] = error

    def read_every(self, key: str, default: float | None = None) -> None:
        """Set `every`. If it cannot be read, a run's traces need --every."""
        try:
            self.every = round(self.positive(key, default))
        except Unreadable as error:
            self._lacking["every"] = error

    def timing(self) -> tuple[float, int]:
        """The step and the steps per sample, for a solver whose file or user has given both."""
        assert self.step
        return self.step, self.every or 1

    def to_number(self, text: str, meaning: str) -> float:
        """Read a number as C or Fortran writes it. `meaning` names it in the error."""
        try:
            value = float(text.lower().replace("d", "e").rstrip(";,"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise Unreadable(
                f"{meaning} for {self.label} is {text!r}, which is not a number. Give the file "
                "with the values that the run had."
            )
        return value

    def locate(self, name: str) -> Path:
        """A file that the parameters name, whether it exists yet or not."""
        paths = [folder / name for folder in self.folders]
        return next((path for path in paths if path.exists()), paths[0])

    def read(self, name: str, meaning: str) -> str:
        """The text of a file that the parameters name. `meaning` names it in the error."""
        path = self.locate(name)
        try:
            return text_in(path) or ""
        except OSError as error:
            raise Unreadable(
                f"Cannot read {system.relative(path)}, the {meaning} of {self.label}: "
                f"{error.strerror}. Keep it where {self.name} found it."
            ) from None

    def read_sources(self, name: str, meaning: str) -> str:
        """The text of the source file that the parameters name, or else that of --source."""
        if self.source:
            return self.read(str(self.source.absolute()), option("source"))
        return self.read(name, meaning)

    def shape(self, name: str, frequency: float, delay: float, periods: float = 0) -> Shape:
        """A named wavelet whose delay is so many seconds plus so many periods."""
        if not frequency > 0:
            raise Unreadable(
                f"A source of {self.label} has a frequency of {frequency:g}. Check it."
            )
        return Shape(name, frequency, delay + periods / frequency)

    def caution(self, setting: str, effect: str) -> None:
        """Keep a warning about a setting that limits the gain."""
        self.cautions.append(Caution(f"{setting} in {self.label} {effect}."))

    def caution_of_memory_variables(self, setting: str) -> None:
        """Warn of attenuation of the kind that --quality models."""
        remedy = f"For a nearly constant Q, {option('quality')} removes more of it"
        text = f"{setting} in {self.label} {VISCOELASTIC}. {remedy}."
        self.cautions.append(Caution(text, is_answered_by_quality=True))

    def refusal(self, setting: str, reason: str, remedy: str) -> TdtError:
        """The error for a setting with which the method does not hold."""
        return TdtError(
            f"{setting} in {self.label} {reason}, for which the transforms do not hold. {remedy}."
        )

    def unknown_wavelet(self, setting: str) -> TdtError:
        return TdtError(
            f"{setting} in {self.label} is a wavelet that tdt cannot rebuild. Pass a file of its "
            f"samples as {option('wavelet')}. Without one, {option('wavelet', 'none')} removes "
            "only part of the error."
        )

    def unknown_value(self, setting: str) -> Unreadable:
        return Unreadable(f"tdt does not know what {setting} in {self.label} means. Check it.")

    def common(self, shapes: list[Shape]) -> Shape:
        """One wavelet for sources that fire in one run: theirs, or else their mean."""
        name = self.shared_by_sources((shape.name for shape in shapes), "wavelet")
        frequencies, delays = zip(*((s.frequency, s.delay) for s in shapes), strict=True)
        if len(set(shapes)) == 1:
            return shapes[0]
        if not name.startswith(_WITHOUT_GAPS):  # the filter would be wrong in the others' gaps
            self.shared_by_sources(frequencies, "frequency")
        self.caution(
            "The wavelet",
            f"differs between sources, whose delays span {seconds(max(delays) - min(delays), 3)}. "
            "Their mean is corrected for, which leaves part of the error",
        )
        return Shape(name, math.fsum(frequencies) / len(shapes), math.fsum(delays) / len(shapes))

    def is_on(self, key: str) -> bool:
        """Whether a Fortran logical value is true."""
        letter = self.text(key, "f").lower().lstrip(".")[:1]
        if letter not in ("t", "f"):
            raise self.unknown_value(f"{key} = {self.text(key)}")
        return letter == "t"

    def refuse_if_on(
        self, reasons: Mapping[str, str], remedy: str = "Run with it set to .false."
    ) -> None:
        """Refuse the first of these logical values that is true, with its reason."""
        for key, reason in reasons.items():
            if self.is_on(key):
                raise self.refusal(key, reason, remedy)

    def shared_by_sources(self, values: Iterable[Value], meaning: str) -> Value:
        """The value that all sources of a run share. It is an error if they differ."""
        distinct = set(values)
        if not distinct:
            raise Unreadable(f"{self.label} has no source. Give the file that the run had.")
        if len(distinct) > 1:
            remedy = "Run each kind on its own."
            if meaning in ("wavelet", "frequency"):
                remedy = (
                    "Give each its `tdt forward` wavelet, run again, and pass "
                    f"{option('wavelet', 'none')}."
                )
            raise TdtError(
                f"The sources of {self.label} differ in {meaning}, so no one correction fits their "
                f"sum. {remedy}"
            )
        return distinct.pop()


def single_precision_ratio(time: float, step: float) -> float:
    """A time in steps, as a solver works it out in float32. That decides how it is rounded.

    >>> round(2.5 / 0.0016), math.floor(single_precision_ratio(2.5, 0.0016) + 0.5)
    (1562, 1563)
    """
    with np.errstate(all="ignore"):
        steps = float(np.float32(time) / np.float32(step))
    return steps if math.isfinite(steps) else time / step
