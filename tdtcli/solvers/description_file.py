"""A run description as a TOML file. This is a stored format: every version stays readable."""

import difflib
import json
import os
import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tdtcli.errors import TdtError, UsageError
from tdtcli.formats.base import WaveletLayout
from tdtcli.formats.registry import FORMATS
from tdtcli.options.declaration import DURATION, Choice, Date, Number, Text, ValueType, Whole
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.spelling import flag, option
from tdtcli.options.wavelet import Samples, Shape, parse_shape
from tdtcli.solvers.base import WaveletFile
from tdtcli.solvers.description import Caution, RunDescription, Seismograms, SolverOptions
from tdtcli.solvers.run_wavelet import RunWavelet, wavelet_in_file

VERSION = 1


class Key(NamedTuple):
    """One key of the file, which is the field of `RunDescription` with its name."""

    toml_type: str
    comment: str
    kind: ValueType | None = None  # by default that of the option with its name


_TYPES: dict[str, tuple[type, ...]] = {
    "a number": (int, float),
    "a whole number": (int,),
    "true or false": (bool,),
    "text in quotes": (str,),
    "a list of numbers": (list,),
}
_NUMBER, _WHOLE, _SWITCH, _TEXT, _LIST = _TYPES
_TIME = Number("TIME", "s", least=-1e9)
_WRITTEN_FORMATS = tuple(name for name, entry in FORMATS.items() if entry.writer_name)
KEYS = {
    "sim_dt": Key(_NUMBER, "the solver's step, in seconds"),
    "every": Key(_NUMBER, "steps for each recorded sample"),
    "lag": Key(_NUMBER, "steps by which the samples lie after their stated times"),
    "averaged": Key(_SWITCH, "whether it averages two half steps"),
    "wavelet": Key(_TEXT, 'a shape, a file, or "none" after `tdt forward`'),
    "samples": Key(_WHOLE, "in each trace that it writes and reads", Whole()),
    "format": Key(_TEXT, "of those traces", Choice(_WRITTEN_FORMATS)),
    "endian": Key(_TEXT, "their byte order", Choice(("big", "little"))),
    "time_axis": Key(_WHOLE, "0 if raw traces are stored one time after another", Whole(least=-2)),
    "scheme": Key(_TEXT, "how it steps through time"),
    "stencil": Key(_TEXT, "its first derivative in time"),
    "quality": Key(_NUMBER, "the medium's Q"),
    "t0": Key(_NUMBER, "the first sample's time, in seconds"),
    "stated_dt": Key(_NUMBER, "the wrong interval that its output states", DURATION),
    "steps": Key(_WHOLE, "samples of a wavelet that it reads", Whole()),
    "sim_start": Key(_NUMBER, "the time at which its text output starts the simulation", _TIME),
    "event_time": Key(_NUMBER, "the time that its output gives to the event", _TIME),
    "origin": Key(_TEXT, "the event's calendar time, in UTC", Date()),
    "cell": Key(_NUMBER, "the size of the grid's cells"),
    "space_order": Key(_WHOLE, "the order of its differences in space"),
    "space_weights": Key(_LIST, "their weights, which are not Taylor's", Text("LIST")),
    "speed": Key(_NUMBER, "the slowest wave speed that matters"),
}


def is_description(path: Path, text: str) -> bool:
    return path.suffix.lower() == ".toml" or bool(re.search(r"^sim_dt *=", text, re.MULTILINE))


class DescriptionFile:
    """The `SolverFile` of a saved description."""

    name = "the solver"

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        self.label, self._folder = str(path), path.absolute().parent
        if options.source or options.version:
            raise UsageError(
                f"{path} describes one run, so {option('source')} and {option('solver_version')} "
                "have nothing to change. Leave them out."
            )
        values = self._values_in(text)
        self._wavelet = values.pop("wavelet", None)
        run = RunDescription(self.label, self.label, **values)
        if not run.steps:
            run = replace(run, steps=_steps_for_samples(run))
        if options.component:
            unused = f"{path} describes one component, so {option('component')} changes nothing."
            run = replace(run, cautions=(Caution(f"{unused} Check that it is the right file."),))
        self._run, self.observed_format = run, run.format

    def _values_in(self, text: str) -> dict[str, Any]:
        """The file's values, once each has been checked."""
        try:
            values = tomllib.loads(text.removeprefix("\ufeff"))
        except tomllib.TOMLDecodeError as error:
            raise TdtError(
                f"{self.label} is not valid TOML: {error}. Write each line as key = value, with "
                "text in quotes and / in paths."
            ) from None
        version = values.pop("version", None)
        if type(version) is not int or version < 1:
            raise TdtError(f"{self.label} needs the line version = {VERSION}. Add it.")
        if version > VERSION:
            raise TdtError(
                f"{self.label} has version {version}, and this tdt reads up to version {VERSION}. "
                "Upgrade tdt."
            )
        values = {name: self._checked(name, value) for name, value in values.items()}
        if "sim_dt" not in values:
            raise TdtError(f"{self.label} has no sim_dt. Add the solver's step, in seconds.")
        return values

    def _checked(self, name: str, value: Any) -> Any:
        if name not in KEYS:
            nearest = difflib.get_close_matches(name, KEYS, 1)
            if nearest:
                remedy = f"Did you mean {nearest[0]}?"
            else:
                remedy = f"The keys are {', '.join(KEYS)}."
            raise TdtError(f"{self.label} has the unknown key {name}. {remedy}")
        key = KEYS[name]
        items = value if isinstance(value, list) else []
        has_type = type(value) in _TYPES[key.toml_type]
        if not has_type or any(type(item) not in _TYPES[_NUMBER] for item in items):
            raise TdtError(f"{name} in {self.label} must be {key.toml_type}, not {value!r}.")
        if key.toml_type == _LIST:
            return tuple(map(float, items))
        try:
            return (key.kind or Settings.OPTIONS[name].kind).check(value, name)
        except UsageError as error:
            raise TdtError(f"In {self.label}: {error}") from None

    def describe(self, traces: Seismograms | None, asked: Settings) -> RunDescription:
        if traces is None or "wavelet" in asked.stated:
            return self._run
        return replace(self._run, **self._run_wavelet(traces, asked)._asdict())

    def _run_wavelet(self, traces: Seismograms, asked: Settings) -> RunWavelet:
        if self._wavelet is None:
            note = "it names no wavelet, so that is assumed to have been through `tdt forward`"
            return RunWavelet(None, None, note)
        if self._wavelet.lower() == "none":
            return RunWavelet(None, None, "its wavelet has had the forward transform")
        if shape := parse_shape(self._wavelet):
            return RunWavelet(shape, shape, "its wavelet is corrected for here")
        source = WaveletFile(self._folder / self._wavelet.replace("\\", "/"), every=None)
        return wavelet_in_file(source, self._run, asked, traces.notes)

    def hints_for(self, output: Path, hints: Hints) -> Hints:
        """Raw output has no header, so only the description can say what it holds."""
        run = self._run
        if run.format != "raw" or hints.is_observed or hints.is_source or hints.format:
            return hints
        if any(output.suffix.lower() in entry.suffixes for entry in FORMATS.values()):
            return hints
        samples, endian = hints.samples or run.samples, hints.endian or run.endian
        if hints.time_axis is None:
            hints = replace(hints, time_axis=run.time_axis)
        return replace(hints, format="raw", samples=samples, endian=endian)

    def wavelet_layout(self, output: Path | None) -> WaveletLayout | None:
        return None

    def wavelet_advice(self, output: Path | None) -> str:
        if (self._wavelet or "none").lower() == "none":
            return ""
        return f'If the solver runs with this wavelet, set wavelet = "none" in {self.label}'


def files_of(run: RunDescription, path: Path, wavelet_file: Path | None) -> dict[Path, bytes]:
    """The contents of a description at `path`, and of its wavelet's file if that must be written.

    `wavelet_file` is the user's own, which the description then names.
    """
    files, wavelet = {}, "none"
    if isinstance(run.wavelet, Shape):
        wavelet = f"{run.wavelet.name}:{run.wavelet.frequency:.15g}Hz:{run.wavelet.delay:.15g}s"
    elif wavelet_file:
        wavelet = Path(os.path.relpath(wavelet_file, path.absolute().parent)).as_posix()
    elif run.wavelet:
        assert run.sim_dt
        wavelet = f"{path.stem}.wavelet.txt"
        files[path.with_name(wavelet)] = _two_columns(run.wavelet, run.sim_dt)

    return files | {path: _text_of(run, wavelet).encode()}


_DEFAULTS = {"scheme": "leapfrog", "event_time": 0, "sim_start": 0}  # which are not written


def _text_of(run: RunDescription, wavelet: str) -> str:
    values = {name: getattr(run, name) for name in KEYS} | {"wavelet": wavelet}
    if run.steps == _steps_for_samples(run):
        del values["steps"]
    subject = f"{run.solver} does to {run.component or 'one component'}"
    lines = [
        f"# What {subject}. Give this file to tdt as {flag('solver')}.",
        f"version = {VERSION}",
    ]
    for name, value in values.items():
        if value is not None and value != _DEFAULTS.get(name):
            lines.append(f"{name} = {_as_toml(value)}".ljust(34) + f"  # {KEYS[name].comment}")
    return "\n".join([*lines, ""])


def _steps_for_samples(run: RunDescription) -> int | None:
    """The steps of a run whose description gives only its samples."""
    if not run.samples:
        return None
    return round(run.samples * (run.every or 1))


def _as_toml(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return json.dumps(value, ensure_ascii=False)


def _two_columns(wavelet: Samples, step: float) -> bytes:
    """A wavelet's times and values as text."""
    interval = wavelet.dt or step
    if abs(interval - step) < min(wavelet.rounding, step / 4):
        interval = step
    values = np.frombuffer(wavelet.content, "<f8").tolist()
    rows = (f"{wavelet.t0 + n * interval:.15g} {value!r}\n" for n, value in enumerate(values))
    return "".join(["time wavelet\n", *rows]).encode()
