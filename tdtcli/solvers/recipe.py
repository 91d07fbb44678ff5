"""From what the user, the parameter file and the output itself say, to one file's settings."""

import math
import os
import re
import shlex
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from tdtcli import system
from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.formats import provenance
from tdtcli.formats.base import History, Reader
from tdtcli.options.declaration import flag, given
from tdtcli.options.settings import OF_THE_GRID, Settings
from tdtcli.options.wavelet import SHAPE_NAMES, Samples, Shape, Wavelet
from tdtcli.solvers.base import Recording, Seismograms, Solver, Unreadable, WaveletFile, supplied_by
from tdtcli.solvers.run_times import output_times, solver_times
from tdtcli.traces import Axis, is_same_interval
from tdtcli.transforms import wavelets
from tdtcli.transforms.sampling import MAX_SPAN, settings_for, steps_per_sample
from tdtcli.transforms.schemes import scheme_of
from tdtcli.transforms.wavelets import appearance
from tdtcli.units import seconds

# What people call each quantity, whatever the solver. The three-letter codes are SEED's.
_QUANTITIES = {
    "pressure": r"p|pre|press|[a-z]d[hof]|[a-z]xp",
    "velocity": r"v[xyz]?|vel|veloc",
    "displacement": r"d|disp|displ",
    "acceleration": r"a|acc|accel",
}
# An axis, or a seismometer's SEED code, means whichever of these the solver records.
_MOTION = ("displacement", "velocity", "acceleration")
_ALONG_AN_AXIS = r"[xyz]|[a-z][hlpx][znexyrt123]"


def recording_of(traces: Seismograms, solver: Solver) -> Recording | None:
    """The timing of these traces' component, or None if nothing shows which one it is."""
    if solver.component is not None:
        components = _meant_by(solver.component, solver)
        if not components:
            raise UsageError(
                f"{solver.name} has no output {solver.component!r}. For --component, choose from: "
                f"{_component_names(solver)}."
            )
        if recording := _shared_recording(components, traces, solver):
            return recording
        raise UsageError(
            f"--component {solver.component} may be {' or '.join(components)}, whose timings "
            f"differ in {solver.label}. Name one of them."
        )
    if recording := _shared_recording(_meant_by(traces.channel, solver), traces, solver):
        return recording
    component = solver.component_of(traces)
    return None if component is None else solver.recording(component, traces)


def _component_names(solver: Solver) -> str:
    """The solver's components, as a list for a message."""
    return ", ".join(dict.fromkeys([*solver.components, *solver.components.values()]))


def _meant_by(word: str, solver: Solver) -> list[str]:
    """The solver's components that a word may stand for."""
    word, components = word.strip().lower(), solver.components
    if re.fullmatch(_ALONG_AN_AXIS, word):
        return [name for name in components if components[name] in _MOTION and solver.records(name)]
    if own := [name for name in components if name.lower() == word]:
        return own
    quantity = next((q for q, words in _QUANTITIES.items() if re.fullmatch(words, word)), word)
    return [name for name in components if components[name] == quantity]


def _shared_recording(
    components: list[str], traces: Seismograms, solver: Solver
) -> Recording | None:
    """The first one's recording, if all these components have the same timing."""
    recordings = [solver.recording(component, traces) for component in components]
    timings = {(recording.lag, recording.averaged) for recording in recordings}
    return recordings[0] if len(timings) == 1 else None


_SCHEMES = {
    "SW4": "lax-wendroff4-sw4",
    "gprMax": "leapfrog",
    "SPECFEM3D": "leapfrog",
}  # of files that say who wrote them
_SAME_WARP = {
    "lax-wendroff4": "lax-wendroff4-sw4",
    "lax-wendroff4-source": "lax-wendroff4-sw4",
}  # in the forward transform


@dataclass(frozen=True)
class Recipe:
    """Settings that have been completed from a solver's file."""

    settings: Settings
    explanation: str = ""  # of what was taken from a solver


def recipe_for(reader: Reader, axis: Axis, asked: Settings, solver: Solver | None) -> Recipe:
    """The settings for the traces in a file, from the solver and from what the file shows of it."""
    # What `disperse` wrote is still observed data, when `inverse` is to undo that.
    is_observed = asked.is_disperse or provenance.latest(reader.history) == "disperse"
    output = None if is_observed else reader
    if solver is None:
        if output is None:
            return Recipe(asked)
        if reader.solver == "gprMax" and asked.is_inverse:
            from tdtcli.solvers.gprmax import settings_in_output

            asked = asked.completed(settings_in_output(reader, asked.stated))
        return Recipe(asked, _check_scheme(reader, asked))
    if output and output.solver not in (None, solver.name):
        raise TdtError(
            f"{reader.name} comes from {reader.solver}, but {solver.label} is for {solver.name}. "
            "Give the parameter file that the run had."
        )
    traces = Seismograms(reader.name, axis, reader.notes, is_observed, reader.format, output=output)
    return solver_recipe(traces, asked, solver)


def solver_recipe(traces: Seismograms, asked: Settings, solver: Solver) -> Recipe:
    """The settings with which `inverse` or `disperse` suits this solver, and their explanation."""
    solver = solver.for_run(traces, asked)
    from_solver = {
        name: getattr(solver, name) for name in ("scheme", "cell", "space_order", "speed")
    }
    from_solver["space_weights"] = None if "space_order" in asked.stated else solver.space_weights
    recording = _recording(traces, asked, solver)
    from_solver |= (solver_times if asked.is_disperse else output_times)(traces, asked, solver)
    if recording:
        from_solver |= {"lag": recording.lag, "averaged": recording.averaged}
    elif not asked.stated & {"lag", "averaged"}:
        raise UsageError(
            f"Cannot tell which of {solver.name}'s outputs {traces.name} is, and their timings "
            f"differ. Pass --component with one of {_component_names(solver)}; or pass --lag, "
            "and --averaged if it needs that."
        )
    settings, source = asked.completed(from_solver), "the wavelet is as you say"
    if "wavelet" not in asked.stated:
        with supplied_by("--wavelet"):
            wavelet, source = _wavelet(traces, settings, solver)
        settings = replace(settings, wavelet=wavelet)
    pass_on_cautions(solver, asked, traces.notes)
    component = f" {recording.component}" if recording else ""
    return Recipe(settings, f"{solver.name}{component}: {source}; {equivalent(settings)}")


def _recording(traces: Seismograms, asked: Settings, solver: Solver) -> Recording | None:
    """The timing of the traces. If the user has given the lag, the parameters need not show it."""
    if "lag" in asked.stated:
        with suppress(Unreadable):
            return recording_of(traces, solver)
        return None
    with supplied_by("--lag, and --averaged if the output needs that"):
        return recording_of(traces, solver)


def pass_on_cautions(solver: Solver, asked: Settings, notes: Notes) -> None:
    """Give the solver's warnings, except any whose remedy the user has applied."""
    for caution in solver.all_cautions():
        if not (asked.quality and caution.is_answered_by_quality):
            notes.add(caution.text, caution.text)


def equivalent(settings: Settings) -> str:
    """The options that would give these settings without --solver, in words for the summary."""
    words, rest = [], ""
    for name, value in given(settings).items():
        if isinstance(value, Samples) and not os.path.exists(value.name):
            rest = f", and the wavelet ({value}) as --wavelet FILE"
        elif name not in OF_THE_GRID:
            text = f"{value:.12g}" if isinstance(value, float) else str(value)
            words += [flag(name)] if value is True else [flag(name), text]
    return (
        f"the same as {shlex.join(words) or 'no options'}{rest}"
        if words or rest
        else "no options are needed"
    )


def _check_scheme(reader: Reader, settings: Settings) -> str:
    """Warn of a scheme that adds error, and return advice on one that only gains less."""
    usual, taken = _SCHEMES.get(reader.solver or ""), settings.scheme_name
    if usual in (None, taken):
        return ""
    origin = f"{reader.name} comes from {reader.solver}"
    remedy = f"Pass its input file as --solver, or --scheme {usual}"
    if usual == _SAME_WARP.get(taken):
        return f"{origin}, whose own scheme gains far more. {remedy}" if settings.is_inverse else ""
    reader.notes.add(
        "scheme", f"{origin}, which does not use the {taken} scheme, so this adds error. {remedy}."
    )
    return ""


def _wavelet(traces: Seismograms, settings: Settings, solver: Solver) -> tuple[Wavelet | None, str]:
    """The wavelet that the transform must allow for, if any, and why."""
    try:
        source = solver.wavelet(traces)
    except TdtError:
        if (saved := _saved(traces, solver)) is None:
            raise
        source = None
    else:
        if isinstance(source, WaveletFile):
            return _from_file(source, traces.notes, settings, solver)
        # An inversion saves the wavelet of its latest stage, whose filter it gives the data too.
        saved = None if traces.is_observed else _saved(traces, solver)
    return _built_in(source, saved, traces, settings, solver)


def _built_in(
    source: Wavelet | None,
    saved: WaveletFile | None,
    traces: Seismograms,
    settings: Settings,
    solver: Solver,
) -> tuple[Wavelet | None, str]:
    """The wavelet that the parameters describe, or the saved one where the two differ."""
    resolved = settings_for(traces.axis, settings)
    every = steps_per_sample(resolved)
    step = (resolved.dt or 1) / every
    if isinstance(source, Shape) and source.name not in SHAPE_NAMES:
        steps = max(resolved.t0 or 0, 0) / step + traces.axis.samples * every
        steps = max(steps, solver.steps or 0) if traces.is_observed else steps
        source = _as_samples(source, step, min(math.ceil(2 * steps), MAX_SPAN))
    if saved:
        written = _read(saved, saved.path.stat().st_mtime_ns)[0]
        interval = step * (saved.every or 1) if saved.delay else None
        written = replace(written, dt=interval, t0=saved.delay, rounding=0.0)
        if source is None or not _is_the_same(source, written, step):
            return written, f"the wavelet that it saved, {written}, is corrected for here"
    return source, "its built-in wavelet is corrected for here"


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
            f"one in {solver.label}. If the run had another wavelet, pass it as --wavelet.",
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


def _from_file(
    source: WaveletFile, notes: Notes, settings: Settings, solver: Solver
) -> tuple[Wavelet | None, str]:
    """The wavelet in a file that the solver read, or None if it was transformed; and why."""
    from tdtcli.formats.wavelet_file import forward_record

    name = system.relative(source.path)
    if not source.path.is_file():
        raise TdtError(
            f"{name}, the wavelet of {solver.label}, is missing. Pass it as --wavelet FILE if it "
            "was plain, or --wavelet none if it came from `tdt forward`."
        )
    samples, history, warnings = _read(source, source.path.stat().st_mtime_ns)
    for warning in warnings:
        notes.add(warning, warning)
    if record := forward_record(history):
        _check_forward(record, samples, source, settings, solver, notes)
        return None, f"{name} has had the forward transform"
    if source.every is not None:
        interval = source.every * solver.step if source.every != 1 and solver.step else None
        samples = replace(samples, dt=interval, t0=0.0, rounding=0.0)
    if appearance(samples, scheme_of(settings)) == "transformed":
        notes.add(
            "unrecorded",
            f"{name} has no record of the forward transform, but plainly shows it, so it is taken "
            "to have had it. Pass --wavelet none to confirm that, or --wavelet with its name.",
        )
        return None, f"{name} shows the forward transform"
    if source.delay:
        samples = replace(samples, dt=samples.dt or solver.step, t0=samples.t0 + source.delay)
    return samples, f"{name} has no record of the forward transform, so it is corrected for here"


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


def _check_forward(
    record: dict[str, Any],
    samples: Samples,
    source: WaveletFile,
    settings: Settings,
    solver: Solver,
    notes: Notes,
) -> None:
    """Warn of a wavelet that was transformed for another run, which the inverse cannot mend."""
    problems = []
    made_for = record.get("scheme", "leapfrog")
    if _SAME_WARP.get(made_for, made_for) != _SAME_WARP.get(settings.scheme, settings.scheme):
        problems.append(f"was transformed for the {made_for} scheme")
    if record.get("quality") != settings.quality and not record.get("partial"):
        problems.append("was transformed with another --quality")
    step = record.get("sim_dt") or (record.get("dt") or samples.dt or 0) / record.get("every", 1)
    if solver.step and step and not is_same_interval(solver.step, step, samples.rounding, 1e-3):
        problems.append(
            f"was transformed for a step of {seconds(step)}, not {seconds(solver.step)}"
        )
    if delay := source.delay + (samples.t0 if source.every is None else 0):
        problems.append(f"is delayed by {seconds(delay)} after its transform")
    if problems:
        notes.add(
            "forward",
            f"{samples}, the wavelet of {solver.label}, {' and '.join(problems)}, which leaves "
            "part of the error. Make it with `tdt forward --solver`, and run again.",
        )


def step_for(asked: Settings, solver: Solver | None) -> float | None:
    """The solver's step: from the options, or else from its file."""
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
