"""The wavelet that a run has: built in, saved by the solver, or in a file that it reads."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tdtcli import system
from tdtcli.errors import Notes, TdtError
from tdtcli.formats.base import History
from tdtcli.options.settings import Settings
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import SHAPE_NAMES, Samples, Shape, Wavelet
from tdtcli.solvers.base import Solver, WaveletFile
from tdtcli.solvers.description import RunDescription, Seismograms
from tdtcli.traces import is_same_interval
from tdtcli.transforms import wavelets
from tdtcli.transforms.sampling import MAX_SPAN
from tdtcli.transforms.schemes import same_warp, scheme_of
from tdtcli.transforms.wavelets import appearance
from tdtcli.units import seconds


class RunWavelet(NamedTuple):
    """The fields of a `RunDescription` that are about its wavelet."""

    wavelet: Wavelet | None
    injected: Wavelet | None
    wavelet_note: str


def wavelet_of(
    solver: Solver, run: RunDescription, traces: Seismograms, asked: Settings
) -> RunWavelet:
    """The wavelet of a solver's run, whose timing is described already."""
    if traces.is_observed and solver.estimates_wavelet:
        return RunWavelet(None, None, "it estimates its wavelet, which takes up that part")
    try:
        source = solver.wavelet(traces)
    except TdtError:
        if (saved := _saved(traces, solver)) is None:
            raise
        return _built_in(None, saved, run, traces, asked)
    if isinstance(source, WaveletFile):
        return wavelet_in_file(source, run, asked, traces.notes)
    # An inversion saves the wavelet of its latest stage, whose filter it gives the data too.
    if traces.is_observed:
        return _built_in(source, None, run, traces, asked)
    return _built_in(source, _saved(traces, solver), run, traces, asked)


def _built_in(
    source: Wavelet | None,
    saved: WaveletFile | None,
    run: RunDescription,
    traces: Seismograms,
    asked: Settings,
) -> RunWavelet:
    """The wavelet that the parameters describe, or the saved one where the two differ."""
    interval, step = _interval_and_step(run, traces, asked)
    if isinstance(source, Shape) and source.name not in SHAPE_NAMES:
        steps = _steps_to_the_end(run, traces, asked, interval, step)
        source = _as_samples(source, step, min(math.ceil(round(2 * steps, 6)), MAX_SPAN))
    if saved:
        written = _saved_samples(saved, step)
        if source is None or not _is_the_same(source, written, step):
            note = f"the wavelet that it saved, {written}, is corrected for here"
            return RunWavelet(written, written, note)
    return RunWavelet(source, source, "its built-in wavelet is corrected for here")


def _steps_to_the_end(
    run: RunDescription, traces: Seismograms, asked: Settings, interval: float, step: float
) -> float:
    """The steps until the traces end. Observed ones may end before the run does."""
    start = max(asked.t0 or run.t0 or traces.axis.start, 0)
    steps = (start + traces.axis.samples * interval) / step
    if traces.is_observed:
        return max(steps, run.wavelet_samples(step) or 0)
    return steps


def _saved_samples(saved: WaveletFile, step: float) -> Samples:
    """A saved wavelet on the solver's own times, whatever its file says of them."""
    samples = _read(saved, saved.path.stat().st_mtime_ns)[0]
    interval = None
    if saved.delay:
        interval = step * (saved.every or 1)
    return replace(samples, dt=interval, t0=saved.delay, rounding=0.0)


def _interval_and_step(
    run: RunDescription, traces: Seismograms, asked: Settings
) -> tuple[float, float]:
    """The traces' interval and the solver's step, from the options, the run or the traces."""
    step = asked.sim_dt or run.sim_dt
    if traces.is_observed and step:
        return asked.dt or traces.axis.dt or step, step
    every = asked.every or run.every or traces.axis.every or 1
    is_overruled = any((asked.dt, asked.sim_dt, asked.every))
    if run.sim_dt and not is_overruled:
        return run.sim_dt * every, run.sim_dt
    interval = asked.dt or traces.axis.spacing
    return interval, asked.sim_dt or interval / every


def _as_samples(shape: Shape, step: float, steps: int) -> Samples:
    """The samples of a shape that has no name in --wavelet, and so none in the provenance."""
    values = wavelets.sampled(shape, step, steps)
    return Samples(values.astype("<f8").tobytes(), name=f"built-in {shape.name}")


def _saved(traces: Seismograms, solver: Solver) -> WaveletFile | None:
    """The wavelet that the solver saved, if there is one that can be read."""
    saved = solver.saved_wavelet(traces)
    try:
        if saved:
            _read(saved, saved.path.stat().st_mtime_ns)
    except TdtError:
        traces.notes.add(
            "saved wavelet",
            f"The wavelet that {solver.name} saved cannot be read, so it is not compared with the "
            f"one in {solver.label}. If the run had another wavelet, pass it as "
            f"{option('wavelet')}.",
        )
        return None
    return saved


def _is_the_same(rebuilt: Wavelet, saved: Samples, step: float) -> bool:
    """Whether two wavelets agree apart from size. The rebuilt one then has more digits."""
    theirs = np.frombuffer(saved.content)[:-1]  # DENISE leaves its last sample unfiltered
    first = round(saved.t0 / step)
    stride = round((saved.dt or step) / step)
    if isinstance(rebuilt, Shape):
        whole = wavelets.sampled(rebuilt, step, first + stride * theirs.size)
    else:
        whole = np.frombuffer(rebuilt.content)
    ours = whole[first::stride][: theirs.size]
    theirs = theirs[: ours.size] / np.abs(theirs).max()
    return bool((ours @ theirs) ** 2 > (1 - 1e-7) * (ours @ ours) * (theirs @ theirs))


def wavelet_in_file(
    source: WaveletFile, run: RunDescription, asked: Settings, notes: Notes
) -> RunWavelet:
    """The wavelet in a file that the solver reads, which may have had the forward transform."""
    from tdtcli.formats.wavelet_file import forward_record

    name = system.relative(source.path)
    if not source.path.is_file():
        raise TdtError(
            f"{name}, the wavelet of {run.label}, is missing. Pass it as {option('wavelet')} if "
            f"it was plain, or {option('wavelet', 'none')} if it came from `tdt forward`."
        )
    samples, history, warnings = _read(source, source.path.stat().st_mtime_ns)
    for warning in warnings:
        notes.add(warning, warning)
    stepping = asked.completed(
        {"scheme": run.scheme, "stencil": run.stencil, "quality": run.quality}
    )
    if record := forward_record(history):
        _check_forward(record, samples, source, stepping, run, notes)
        return RunWavelet(None, samples, f"{name} has had the forward transform")
    if source.every is not None:
        samples = _with_steps_per_sample(samples, source.every, run.sim_dt)
    if appearance(samples, scheme_of(stepping)) == "transformed":
        notes.add(
            "unrecorded",
            f"{name} has no record of the forward transform, but plainly shows it, so it is taken "
            f"to have had it. Pass {option('wavelet', 'none')} to confirm that, or "
            f"{option('wavelet')} with its name.",
        )
        return RunWavelet(None, samples, f"{name} shows the forward transform")
    if source.delay:
        samples = replace(samples, dt=samples.dt or run.sim_dt, t0=samples.t0 + source.delay)
    note = f"{name} has no record of the forward transform, so it is corrected for here"
    return RunWavelet(samples, samples, note)


def _with_steps_per_sample(samples: Samples, every: float, step: float | None) -> Samples:
    """A wavelet as a solver takes it that ignores the times in its file."""
    interval = None  # which is one sample a step
    if every != 1 and step:
        interval = every * step
    return replace(samples, dt=interval, t0=0.0, rounding=0.0)


@lru_cache(maxsize=8)
def _read(source: WaveletFile, changed: int) -> tuple[Samples, History, tuple[str, ...]]:
    """Read a wavelet once for all the files of a run. `changed` is its modification time."""
    from tdtcli.formats.wavelet_file import as_samples, read_wavelet

    if source.header_bytes:
        content = source.path.read_bytes()[source.header_bytes :]
        values = np.frombuffer(content, "<f4", count=len(content) // 4)
        return as_samples(values, system.relative(source.path)), (), ()
    notes = Notes()
    return *read_wavelet(source.path, notes, source.column), tuple(notes)


def _step_of_forward(record: dict[str, Any], samples: Samples) -> float:
    """The step for which a wavelet was transformed, or 0 if that is unknown."""
    interval = record.get("dt") or samples.dt or 0
    return float(record.get("sim_dt") or interval / record.get("every", 1))


def _check_forward(
    record: dict[str, Any],
    samples: Samples,
    source: WaveletFile,
    settings: Settings,
    run: RunDescription,
    notes: Notes,
) -> None:
    """Warn of a wavelet that was transformed for another run, which the inverse cannot mend."""
    problems = []
    made_for = record.get("scheme", "leapfrog")
    if not (settings.stencil or same_warp(made_for, settings.scheme)):
        problems.append(f"was transformed for the {made_for} scheme")
    if record.get("quality") != settings.quality and not record.get("partial"):
        problems.append(f"was transformed with another {option('quality')}")
    step = _step_of_forward(record, samples)
    if run.sim_dt and step and not is_same_interval(run.sim_dt, step, samples.rounding, 1e-3):
        problems.append(f"was transformed for a step of {seconds(step)}, not {seconds(run.sim_dt)}")
    delay = source.delay
    if source.every is None:  # the solver heeds the file's own times
        delay += samples.t0
    if delay:
        problems.append(f"is delayed by {seconds(delay)} after its transform")
    if problems:
        notes.add(
            "forward",
            f"{samples}, the wavelet of {run.label}, {' and '.join(problems)}, which leaves "
            "part of the error. Make it with `tdt forward --solver`, and run again.",
        )
