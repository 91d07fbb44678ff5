"""From what the user, the parameter file and the output itself say, to one file's settings."""

import math
import os
import shlex
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.formats.base import History, Reader
from tdtcli.options.declaration import declared, flag, given
from tdtcli.options.settings import Settings
from tdtcli.options.wavelet import SHAPE_NAMES, Samples, Shape, Wavelet
from tdtcli.solvers import built_in
from tdtcli.solvers.base import Solver, WaveletFile
from tdtcli.traces import Axis
from tdtcli.transforms import wavelets
from tdtcli.transforms.sampling import MAX_SPAN, settings_for, steps_per_sample
from tdtcli.transforms.schemes import scheme_of
from tdtcli.transforms.wavelets import appearance
from tdtcli.units import seconds

_SCHEMES = {
    "SW4": "lax-wendroff4-sw4",
    "gprMax": "leapfrog",
    "SPECFEM3D": "leapfrog",
}  # of files that say who wrote them
_SAME_WARP = {
    "lax-wendroff4": "lax-wendroff4-sw4",
    "lax-wendroff4-source": "lax-wendroff4-sw4",
}  # in the forward transform
_RIVALS = {"every": "sim_dt", "sim_dt": "every", "scheme": "stencil"}  # which says the same
_SAMPLE_SLACK = 2.5  # solvers differ in how they count the two ends


@dataclass(frozen=True)
class Recipe:
    settings: Settings
    explanation: str = ""  # of what was taken from a solver


def recipe_for(reader: Reader, axis: Axis, asked: Settings, solver: Solver | None) -> Recipe:
    """The settings for the inverse transform of a solver's output, with their explanation."""
    if solver is None:
        if reader.solver == "gprMax" and asked.is_inverse:
            from tdtcli.solvers.gprmax_output import settings_in_output

            asked = completed(asked, settings_in_output(reader, asked.stated))
        return Recipe(asked, _check_scheme(reader, asked))

    solver = solver.for_run(reader, axis, asked)
    if reader.solver not in (None, solver.name):
        raise TdtError(
            f"{reader.name} comes from {reader.solver}, but {solver.label} is for {solver.name}. "
            "Give the parameter file that the run had."
        )
    found = {name: getattr(solver, name) for name in ("scheme", "cell", "space_order", "speed")}
    found["space_weights"] = None if "space_order" in asked.stated else solver.space_weights
    recording = solver.recording(reader)
    found |= _timing(reader, axis, asked, solver)
    if recording:
        found |= {"lag": recording.lag, "averaged": recording.averaged, "t0": recording.t0}
    elif not asked.stated & {"lag", "averaged"}:
        raise UsageError(
            f"Cannot tell which of {solver.name}'s outputs {reader.name} is, and their timings "
            "differ. Give it under the name that the solver gave it, or pass --lag, and "
            "--averaged if it needs that."
        )
    settings, source = completed(asked, found), "the wavelet is as you say"
    if "wavelet" not in asked.stated:
        wavelet, source = _wavelet(reader, axis, settings, solver)
        settings = replace(settings, wavelet=wavelet)
    pass_on_cautions(solver, asked, reader.notes)
    component = f" {recording.component}".rstrip() if recording else ""
    return Recipe(settings, f"{solver.name}{component}: {source}; {equivalent(settings)}")


def completed(asked: Settings, found: dict[str, Any]) -> Settings:
    """Fill in these values wherever the user has given none."""
    free = {
        name: value
        for name, value in found.items()
        if value is not None and not asked.stated & {name, _RIVALS.get(name)}
    }
    return replace(asked, **free)


def pass_on_cautions(solver: Solver, asked: Settings, notes: Notes) -> None:
    for caution in solver.cautions:
        if not (asked.quality and "--quality" in caution):
            notes.add(caution, caution)


def equivalent(settings: Settings) -> str:
    words, rest = [], ""
    for name, value in given(settings).items():
        if isinstance(value, Samples) and not os.path.exists(value.name):
            rest = f", and the wavelet ({value}) as --wavelet FILE"
        elif declared(Settings)[name].changes_result:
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


def _timing(reader: Reader, axis: Axis, asked: Settings, solver: Solver) -> dict[str, Any]:
    """The steps per sample and the true interval, once the traces are seen to agree with them."""
    found: dict[str, Any] = {"every": solver.every}
    if asked.stated & {"every", "sim_dt"}:
        return found
    problem = None
    if solver.step and solver.every and "dt" not in asked.stated:
        interval = solver.step * solver.every
        slack = max(axis.rounding, 1e-5 * interval)
        if axis.dt is None or abs(axis.dt - interval) > 1e-6 * interval:
            found["dt"] = interval
        is_as_written = reader.format == "su" and axis.dt == solver.stated_interval(interval)
        if axis.dt and abs(axis.dt - interval) > slack and not is_as_written:
            problem = (
                f"it keeps a sample every {seconds(interval)} ({solver.every} × "
                f"{seconds(solver.step)}), and they have one every {seconds(axis.dt)}"
            )
    expected = solver.recorded_samples()
    if not problem and expected and abs(axis.samples - expected) > _SAMPLE_SLACK:
        is_window = axis.samples < expected and (axis.t0 or 0) > 0
        problem = (
            None
            if is_window
            else f"it records {expected:,.0f} samples, and they have {axis.samples:,}"
        )
    if problem:
        raise TdtError(
            f"{solver.label} contradicts the traces of {reader.name}: {problem}. Give the file "
            "that the run had; or, if you have cut or resampled the traces, pass --sim-dt."
        )
    return found


def _wavelet(
    reader: Reader, axis: Axis, settings: Settings, solver: Solver
) -> tuple[Wavelet | None, str]:
    """The wavelet that the inverse must allow for, if any, and why."""
    try:
        source = solver.wavelet(reader)
    except TdtError:
        if (saved := solver.saved_wavelet(reader)) is None:
            raise
        source = None
    else:
        if isinstance(source, WaveletFile):
            return _from_file(source, reader, settings, solver)
        saved = solver.saved_wavelet(reader)
    resolved = settings_for(axis, settings)
    every = steps_per_sample(resolved)
    step = (resolved.dt or 1) / every
    if isinstance(source, Shape) and source.name not in SHAPE_NAMES:
        steps = max(resolved.t0 or 0, 0) / step + axis.samples * every
        source = built_in.sampled(source, step, min(math.ceil(2 * steps), MAX_SPAN))
    if saved:
        written = _read(saved, saved.path.stat().st_mtime_ns)[0]
        written = replace(written, dt=step if saved.delay else None, t0=saved.delay, rounding=0.0)
        if source is None or not _is_the_same(source, written, step):
            return written, f"the wavelet that it saved, {written}, is corrected for here"
    return source, "its built-in wavelet is corrected for here"


def _is_the_same(rebuilt: Wavelet, saved: Samples, step: float) -> bool:
    """Whether two wavelets agree apart from size. The rebuilt one then has more digits."""
    theirs, first = np.frombuffer(saved.content), round(saved.t0 / step)
    if isinstance(rebuilt, Shape):
        ours = wavelets.sampled(rebuilt, step, first + theirs.size)[first:]
    else:
        ours = np.frombuffer(rebuilt.content)[first:][: theirs.size]
    theirs = theirs[: ours.size] / np.abs(theirs).max()
    return bool((ours @ theirs) ** 2 > (1 - 1e-7) * (ours @ ours) * (theirs @ theirs))


def _from_file(
    source: WaveletFile, reader: Reader, settings: Settings, solver: Solver
) -> tuple[Wavelet | None, str]:
    from tdtcli.formats.wavelet_file import forward_record

    name = os.path.relpath(source.path)
    if not source.path.is_file():
        raise TdtError(
            f"{name}, the wavelet of {solver.label}, is missing. Pass it as --wavelet FILE if it "
            "was plain, or --wavelet none if it came from `tdt forward`."
        )
    samples, history, warnings = _read(source, source.path.stat().st_mtime_ns)
    for warning in warnings:
        reader.notes.add(warning, warning)
    if record := forward_record(history):
        _check_forward(record, samples, source, settings, solver, reader.notes)
        return None, f"{name} has had the forward transform"
    if source.every is not None:
        interval = source.every * solver.step if source.every != 1 and solver.step else None
        samples = replace(samples, dt=interval, t0=0.0, rounding=0.0)
    if appearance(samples, scheme_of(settings)) == "transformed":
        reader.notes.add(
            "unrecorded",
            f"{name} has no record of the forward transform, but plainly shows it, so it is taken "
            "to have had it. Pass --wavelet none to confirm that, or --wavelet with its name.",
        )
        return None, f"{name} shows the forward transform"
    if source.delay:
        samples = replace(samples, dt=samples.dt or solver.step, t0=samples.t0 + source.delay)
    return samples, f"{name} has no record of the forward transform, so the inverse corrects for it"


@lru_cache(maxsize=8)
def _read(source: WaveletFile, changed: int) -> tuple[Samples, History, tuple[str, ...]]:
    """Read a wavelet once for all the files of a run. `changed` is its modification time."""
    from tdtcli.formats.wavelet_file import read_wavelet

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
    if solver.step and step and abs(step - solver.step) > max(1e-3 * step, samples.rounding):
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
