"""From the description of a run and the user's options to the settings of one transform."""

import os
import shlex
from typing import Any

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.options.declaration import given
from tdtcli.options.settings import OF_THE_GRID, Settings
from tdtcli.options.spelling import as_flag, flag, option
from tdtcli.options.wavelet import Samples
from tdtcli.solvers.description import RunDescription, Seismograms
from tdtcli.solvers.run_times import output_times, solver_times
from tdtcli.traces import is_same_interval
from tdtcli.units import seconds


def settings_for_traces(run: RunDescription, traces: Seismograms, asked: Settings) -> Settings:
    """The settings with which `inverse` or `disperse` suits this run."""
    values = _stepping(run) | _grid(run, asked) | {"lag": run.lag, "averaged": run.averaged}
    if asked.is_disperse:
        values |= solver_times(run, traces, asked)
    else:
        values |= output_times(run, traces, asked)
    run.require("lag", "wavelet")
    _warn(run, asked, traces.notes)
    return asked.completed(values | {"wavelet": run.wavelet})


def settings_for_estimate(run: RunDescription, asked: Settings) -> Settings:
    """The step, the grid and the wavelet of a run that has not been made."""
    run.require("wavelet")
    values = _stepping(run) | _grid(run, asked)
    return asked.completed(values | {"sim_dt": run.sim_dt, "wavelet": run.injected})


def settings_for_wavelet(run: RunDescription, wavelet: Seismograms, asked: Settings) -> Settings:
    """The settings that give a wavelet one sample for each of the solver's steps."""
    _warn(run, asked, wavelet.notes)
    axis = wavelet.axis
    start = axis.t0 if asked.t0 is None else asked.t0
    if wavelet.output and wavelet.output.source_delay:
        start = wavelet.output.source_delay
    if start and start > 0:
        raise TdtError(
            f"{wavelet.name} starts {seconds(start)} after the simulation, and {run.solver}'s "
            f"wavelet must start with it. Put that many zeros in front, or pass {option('t0', 0)}."
        )
    interval = asked.dt or axis.dt
    step = _step_of_wavelet(run, interval, asked, wavelet.notes)
    values = _stepping(run) | {"out_samples": run.wavelet_samples(step)}
    if interval is None or is_same_interval(interval, step, axis.rounding):
        return asked.completed(values | {"dt": step})
    return asked.completed(values | {"sim_dt": step, "out_dt": step})


def _step_of_wavelet(
    run: RunDescription, interval: float | None, asked: Settings, notes: Notes
) -> float:
    """The solver's step: from the options, the run, or else the wavelet's interval."""
    if interval and asked.every:
        return interval / asked.every
    if step := asked.sim_dt or run.sim_dt:
        return step
    if interval is None:
        raise UsageError(f"{run.label} does not give the solver's step. Pass {option('sim_dt')}.")
    if run.chooses_its_step:
        notes.add(
            "step",
            f"{run.solver} chooses its own step, which is taken to be the wavelet's interval, "
            f"{seconds(interval)}. If it prints another, pass that as {option('sim_dt')}.",
        )
    return interval


def _stepping(run: RunDescription) -> dict[str, Any]:
    return {"scheme": run.scheme, "stencil": run.stencil, "quality": run.quality}


def _grid(run: RunDescription, asked: Settings) -> dict[str, Any]:
    grid = {name: getattr(run, name) for name in OF_THE_GRID}
    if "space_order" not in asked.stated:
        grid["space_weights"] = run.space_weights
    return grid


def _warn(run: RunDescription, asked: Settings, notes: Notes) -> None:
    for text in run.warnings(asked):
        notes.add(text, text)


def explanation(run: RunDescription, settings: Settings) -> str:
    """For `tdt info`: what the solver's file gave, and the options that would give it."""
    wavelet = run.wavelet_note
    if "wavelet" in settings.stated:
        wavelet = "the wavelet is as you say"
    return f"{run.solver} {run.component}".rstrip() + f": {wavelet}; {_equivalent(settings)}"


def _words_for(name: str, value: Any) -> list[str]:
    if isinstance(value, bool):
        return [as_flag(name, value)]
    if isinstance(value, float):
        return [flag(name), f"{value:.12g}"]
    return [flag(name), str(value)]


def _equivalent(settings: Settings) -> str:
    """The options that would give these settings without --solver, in words."""
    words, rest = [], ""
    for name, value in given(settings).items():
        if isinstance(value, Samples) and not os.path.exists(value.name):
            rest = f", and the wavelet ({value}) as {flag('wavelet')} FILE"
        elif name not in OF_THE_GRID:
            words += _words_for(name, value)
    if not (words or rest):
        return "no options are needed"
    return f"the same as {shlex.join(words) or 'no options'}{rest}"
