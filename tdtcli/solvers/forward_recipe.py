"""The settings and layout of a wavelet that a solver is going to read."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from tdtcli.errors import TdtError, UsageError
from tdtcli.options.settings import Settings
from tdtcli.solvers.base import Seismograms, Solver, WaveletFile
from tdtcli.solvers.recipe import Recipe, equivalent, pass_on_cautions
from tdtcli.traces import is_same_interval
from tdtcli.units import seconds


def step_for(asked: Settings, solver: Solver | None) -> float | None:
    if asked.every and asked.dt:
        return asked.dt / asked.every
    return asked.sim_dt or (solver.wavelet_step() if solver else None)


def forward_recipe(
    wavelet: Seismograms, asked: Settings, solver: Solver, output: Path | None
) -> Recipe:
    """The settings that give a wavelet one sample for each of the solver's steps."""
    solver, axis = solver.for_run(None, asked), wavelet.axis
    pass_on_cautions(solver, asked, wavelet.notes)
    delay = wavelet.output.source_delay if wavelet.output else 0
    if (start := delay or (axis.t0 if asked.t0 is None else asked.t0) or 0) > 0:
        raise TdtError(
            f"{wavelet.name} starts {seconds(start)} after the simulation, and {solver.name}'s "
            "wavelet must start with it. Put that many zeros in front, or pass --t0 0."
        )
    interval = asked.dt or axis.dt
    step = interval / asked.every if interval and asked.every else step_for(asked, solver)
    if step is None:
        if interval is None:
            raise UsageError(f"{solver.label} does not give the solver's step. Pass --sim-dt.")
        step = interval
        if solver.step_is_its_own:
            wavelet.notes.add(
                "step",
                f"{solver.name} chooses its own step, which is taken to be the wavelet's interval, "
                f"{seconds(step)}. If it prints another, pass that as --sim-dt.",
            )
    from_solver: dict[str, Any] = {
        "scheme": solver.scheme,
        "out_samples": solver.wavelet_samples(step),
    }
    if interval is None or is_same_interval(interval, step, axis.rounding):
        from_solver["dt"] = step
    else:
        from_solver |= {"sim_dt": step, "out_dt": step}
    settings = asked.completed(from_solver)
    return Recipe(settings, f"for {solver.name}: {equivalent(settings)}{_advice(solver, output)}")


def _advice(solver: Solver, output: Path | None) -> str:
    """Say how to make the solver read this output, unless its parameter file names it already."""
    with suppress(TdtError):
        source = solver.wavelet(None)
        named = isinstance(source, WaveletFile) and os.path.realpath(source.path)
        if output and named == os.path.realpath(output):
            return ""
    return f". Before the run, set {solver.wavelet_keywords.format(output or 'FILE')}"
