"""From a solver's own parameter file to the description of one run."""

import copy
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from tdtcli.errors import TdtError, UsageError
from tdtcli.formats.base import WaveletLayout
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.spelling import option
from tdtcli.solvers.base import Solver, Unreadable, WaveletFile
from tdtcli.solvers.components import component_names, recording_of
from tdtcli.solvers.description import RunDescription, Seismograms
from tdtcli.solvers.run_wavelet import wavelet_of
from tdtcli.units import rounded


class ParameterFile:
    """The `SolverFile` of a solver that tdt knows."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self.label, self.name = solver.label, solver.name
        self.observed_format = solver.observed_format

    def describe(self, traces: Seismograms | None, asked: Settings) -> RunDescription:
        if traces and traces.output and traces.output.solver not in (None, self.name):
            raise TdtError(
                f"{traces.name} comes from {traces.output.solver}, but {self.label} is for "
                f"{self.name}. Give the parameter file that the run had."
            )
        solver = self._solver.for_run(traces, asked)
        run = _stepping_of(solver, asked, has_run=bool(traces and not traces.is_observed))
        if traces:
            run = _with_traces(run, solver, traces, asked)
        return replace(run, cautions=tuple(solver.all_cautions()))

    def hints_for(self, output: Path, hints: Hints) -> Hints:
        return self._solver.hints_for(output, hints)

    def wavelet_layout(self, output: Path | None) -> WaveletLayout | None:
        return self._solver.wavelet_layout(output)

    def wavelet_advice(self, output: Path | None) -> str:
        with suppress(TdtError):
            source = self._solver.wavelet(None)
            named = isinstance(source, WaveletFile) and os.path.realpath(source.path)
            if output and named == os.path.realpath(output):
                return ""
        return f"Before the run, set {self._solver.wavelet_keywords.format(output or 'FILE')}"


def _with_traces(
    run: RunDescription, solver: Solver, traces: Seismograms, asked: Settings
) -> RunDescription:
    """Add what depends on the traces' component and shot. Errors are kept until they matter."""
    errors: dict[str, TdtError] = {}
    with _kept_in(errors, "t0"):
        if "t0" not in asked.stated:
            run = replace(run, t0=solver.record_start())
    lag_options = f"{option('lag')}, and {option('averaged', True)} if the output needs that"
    with _kept_in(errors, "lag", lag_options):
        run = replace(run, **_timing_of_component(solver, traces, asked))
    with _kept_in(errors, "wavelet", option("wavelet")):
        if "wavelet" not in asked.stated:
            run = replace(run, **wavelet_of(solver, run, traces, asked)._asdict())
    with _kept_in(errors, "sim_start", option("out_t0")):
        run = replace(run, sim_start=_simulation_start(solver, traces))
    with suppress(Unreadable):
        run = replace(run, event_time=solver.event_time(), origin=solver.origin())
    interval = (run.sim_dt or 0) * (run.every or 0)
    if interval and solver.misstates_interval(traces, interval):
        run = replace(run, stated_dt=traces.axis.dt)
    return replace(run, errors=errors)


@contextmanager
def _kept_in(errors: dict[str, TdtError], name: str, options: str = "") -> Iterator[None]:
    """Keep the error of a field that cannot be read, with the options that would supply it."""
    try:
        yield
    except Unreadable as error:
        if options:
            errors[name] = Unreadable(f"{error} Or pass {options}.")
        else:
            errors[name] = error
    except TdtError as error:
        errors[name] = error


def _stepping_of(solver: Solver, asked: Settings, has_run: bool) -> RunDescription:
    """What holds for every component of a run."""
    step = solver.step
    if step is None and not has_run:
        step = asked.sim_dt or solver.earlier_step()
    return RunDescription(
        solver.label,
        solver.name,
        sim_dt=step,
        every=solver.every,
        samples=solver.recorded_samples(),
        scheme=solver.scheme,
        steps=solver.steps,
        duration=solver.duration,
        chooses_its_step=solver.step_is_its_own,
        format=solver.observed_format,
        endian=sys.byteorder if solver.observed_format else None,
        reads_interval=solver.reads_interval,
        cell=solver.cell,
        space_order=solver.space_order,
        speed=solver.speed,
        space_weights=solver.space_weights,
    )


def _timing_of_component(solver: Solver, traces: Seismograms, asked: Settings) -> dict[str, Any]:
    """The traces' component with its lag and averaging, unless the user has given those."""
    recording = None
    try:
        recording = recording_of(traces, solver)
    except Unreadable:
        if "lag" not in asked.stated:
            raise
    if recording:
        quantity = solver.components.get(recording.component, recording.component)
        return vars(replace(recording, component=quantity))
    if not asked.stated & {"lag", "averaged"}:
        raise UsageError(
            f"Cannot tell which of {solver.name}'s outputs {traces.name} is, and their timings "
            f"differ. Pass {option('component')} with one of {component_names(solver)}."
        )
    return {}


def _simulation_start(solver: Solver, traces: Seismograms) -> float:
    """The start on the solver's own clock. Any doubt of it is given with the wavelet instead."""
    apart = copy.copy(solver)
    apart.cautions = []
    return rounded(apart.simulation_start(traces))
