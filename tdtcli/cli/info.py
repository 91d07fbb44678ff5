"""`tdt info`."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from tdtcli.cli import console, options, saving
from tdtcli.cli.options import GroupedCommand
from tdtcli.errors import Notes
from tdtcli.options.settings import Settings
from tdtcli.units import counted, listed, percent, seconds

if TYPE_CHECKING:
    from tdtcli.analysis.diagnose import Diagnosis, Drift
    from tdtcli.analysis.excerpt import Excerpt
    from tdtcli.analysis.header_words import Ranges
    from tdtcli.solvers.description import SolverFile
    from tdtcli.traces import Axis
    from tdtcli.transforms.sampling import Timing

_TRACES_FOR_INFO = 64  # looked at
_DONE = {
    "inverse": "corrected already. It needs nothing more.",
    "forward": "a prepared wavelet. Give it to the solver, and the traces to `tdt inverse`.",
    "disperse": "prepared observed data. Give it to the solver that it was made for.",
}
_EVERY_STEP = "The file gives no interval, so every step is taken to be kept. If not, pass --dt."


@click.command(cls=GroupedCommand)
@click.argument("file", type=options.PATH, required=False)
@options.solver
@options.component
@options.declared_for("info")
@options.save
@options.force
@options.as_json
def info(file: str | None, as_json: bool, **given: Any) -> None:
    """Describe a file, and say whether it needs correcting.

    Shows its shape and provenance, its band, the timing error that the step causes by the end of
    the record, and what the transforms would lose. Give it the timing options that you would give
    `tdt inverse`. A large file is sampled, not read whole. With --save, FILE may be left out.

    \b
    Examples:
      tdt info shot.su --solver sofi2d.json --speed 1500
      tdt info shot.su --sim-dt 1ms --cell 10 --space-order 4 --speed 1500
      tdt info --solver sofi2d.json --component p --save run.toml
    """
    settings, solver = options.settings_from("inverse", given), options.solver_from(given)
    saving.check(given, [file or "-"])
    if file is None and solver and given["save"]:
        _save_without_traces(solver, settings, given, as_json)
    else:
        _describe_file(file or "-", solver, settings, given, as_json)


def _describe_file(
    file: str, solver: "SolverFile | None", asked: Settings, given: dict[str, Any], as_json: bool
) -> None:
    from tdtcli.analysis.diagnose import RoughTraces, diagnose
    from tdtcli.analysis.excerpt import take_excerpt
    from tdtcli.analysis.header_words import Ranges
    from tdtcli.formats import provenance
    from tdtcli.formats.detection import open_reader
    from tdtcli.solvers.file_settings import hints_for, settings_for_file
    from tdtcli.solvers.run_settings import explanation
    from tdtcli.transforms.sampling import timing_of_file

    path, hints, notes = options.input_path(file), options.hints_from(given), Notes()
    with open_reader(path, hints_for(solver, path, hints), notes) as reader:
        words, rough = Ranges(reader), RoughTraces()
        gathers = map(rough.noting, map(words.noting, reader.spread(_TRACES_FOR_INFO)))
        excerpt = take_excerpt(reader, gathers, _TRACES_FOR_INFO)
        settings, run, note = settings_for_file(reader, excerpt.axis, asked, solver)
    rows = []
    # A transform refuses to guess the interval. `info` may, since it says that it does.
    if settings.sim_dt is not None and not (settings.dt or excerpt.axis.dt):
        settings = replace(settings, dt=settings.sim_dt)
        rows.append(("note", _EVERY_STEP))
    if run:
        rows.append(("solver", explanation(run, settings)))
    elif note:
        rows.append(("note", note))

    diagnosis = diagnose(excerpt, rough, settings, is_output=solver is not None)
    timing = timing_of_file(excerpt.axis, settings, reader.name)
    if given["save"]:
        saving.save(saving.description_of(excerpt, settings, run), given, [reader.name])
        console.say(f"saved {given['save']}")
    if as_json:
        console.print_json(_report(excerpt, timing, words, diagnosis, notes))
        return
    console.print_table([*_description(excerpt, timing.input_axis), *_header_rows(words), *rows])
    _print_diagnosis(diagnosis, provenance.latest(reader.history), notes)


def _report(
    excerpt: "Excerpt",
    timing: "Timing",
    words: "Ranges",
    diagnosis: "Diagnosis | None",
    notes: Notes,
) -> dict[str, Any]:
    """What `--json` prints."""
    from tdtcli.checks.measurements import end_samples

    reader = excerpt.reader
    return {
        "format": reader.format,
        "traces": (reader.traces or 0) + reader.unsuitable_traces,
        "samples": excerpt.axis.samples,
        "dt": timing.input_axis.dt,
        "t0": timing.input_axis.t0,
        "end_samples": end_samples(timing),
        "byte_order": reader.byte_order,
        "headers": words.ranges,
        "provenance": reader.history,
        "warnings": list(notes),
        "verdict": diagnosis.verdict.word if diagnosis else "unknown",
        "diagnosis": diagnosis and _figures(diagnosis),
    }


def _save_without_traces(
    solver: "SolverFile", asked: Settings, given: dict[str, Any], as_json: bool
) -> None:
    from tdtcli.solvers.description import Seismograms

    run = solver.describe(Seismograms.of_a_planned_run(Notes(console.warn)), asked)
    saving.save(saving.planned_description(run, asked), given, [])
    for text in run.warnings(asked):
        console.warn(text)
    console.say(f"saved {given['save']}")
    if as_json:
        console.print_json({"warnings": run.warnings(asked)})


def _print_diagnosis(diagnosis: "Diagnosis | None", done: str | None, notes: Notes) -> None:
    """Print the findings, the verdict and the warnings. `done` is the file's last transform."""
    verdict = diagnosis and str(diagnosis.verdict)
    if diagnosis:
        console.print_table(_band(diagnosis))
    if done:
        console.print_table([("verdict", _DONE[done])])
    elif diagnosis:
        console.print_table(_findings(diagnosis))
        console.print_table([("verdict", f"{diagnosis.verdict.word}. {verdict}")])
    for note in (note for note in notes if note != verdict):
        console.warn(note)


def _figures(diagnosis: "Diagnosis") -> dict[str, Any]:
    """The diagnosis in seconds and hertz, for `--json`.

    A value that needs the interval may be None.
    """
    dt, end = diagnosis.timing.input_axis.dt, diagnosis.end_error
    step = dt and dt / diagnosis.timing.every
    band = (diagnosis.lowest, diagnosis.highest.frequency)
    return {
        "band": step and [frequency / (2 * math.pi * step) for frequency in band],
        "centre_frequency": step and diagnosis.centre.frequency / (2 * math.pi * step),
        "timing_error": step and diagnosis.centre.phase * step,
        "timing_error_cycles": diagnosis.centre.cycles,
        "envelope_error": step and diagnosis.centre.envelope * step,
        **diagnosis.stepping._asdict(),
        "phase_error_before": diagnosis.verdict.before,
        "phase_error_after": diagnosis.verdict.after,
        "break_even_speed": diagnosis.verdict.break_even,
        "outside_band": diagnosis.outside_share,
        "unreliable_end": dt and (end.samples * dt if end else 0.0),
        "end_error": end.share if end else 0.0,
    }


def _description(excerpt: "Excerpt", axis: "Axis") -> Iterator[tuple[str, str]]:
    """The rows on the file's format, shape, times and provenance."""
    from tdtcli.formats import provenance
    from tdtcli.formats.registry import FORMATS

    reader = excerpt.reader
    details = (
        FORMATS[reader.format].label,
        reader.byte_order and f"{reader.byte_order}-endian",
        reader.solver and f"from {reader.solver}",
    )
    yield "file", reader.name
    yield "format", ", ".join(detail for detail in details if detail)
    if excerpt.varies:
        yield "traces", f"{reader.traces}, on several time axes; the first has:"
    else:
        yield "traces", f"{reader.traces}"
    yield "samples", ", ".join([f"{excerpt.axis.samples}", *reader.resolved.reasons])
    if reader.left_out:
        yield "left out", listed(reader.left_out)
    yield "interval", _time_or_unknown(axis.dt)
    yield "start", _time_or_unknown(axis.t0)
    for record in reader.history:
        yield "provenance", f"{provenance.describe(record)} (tdt {record.get('tool_version')})"
    if not reader.history:
        yield "provenance", "none: no transform is recorded"


def _time_or_unknown(time: float | None) -> str:
    return "unknown" if time is None else seconds(time)


def _header_rows(words: "Ranges") -> Iterator[tuple[str, str]]:
    """The rows on the ranges of the trace headers' words."""
    texts = []
    for name, (low, high) in words.ranges.items():
        if low == high:
            texts.append(f"{name}={low}")
        else:
            texts.append(f"{name}={low}..{high}")
    if texts and words.traces != words.reader.traces:
        texts.append(f"(in {words.traces} traces from all over the file)")
    label = "header words"
    for line in textwrap.wrap(" ".join(texts), 84):
        yield label, line
        label = ""


def _band(diagnosis: "Diagnosis") -> Iterator[tuple[str, str]]:
    from tdtcli.analysis.diagnose import BAND_SHARE
    from tdtcli.checks.advice import frequency_text

    low, high = (
        frequency_text(f, diagnosis.timing) for f in (diagnosis.lowest, diagnosis.highest.frequency)
    )
    yield "band", f"{low} to {high} holds {100 * BAND_SHARE:g}% of the energy"


def _findings(diagnosis: "Diagnosis") -> Iterator[tuple[str, str]]:
    """The rows on the timing error, the band's limit and the record's end."""
    from tdtcli.checks.advice import frequency_text, stepping_text
    from tdtcli.checks.measurements import band_limit, end_samples

    timing = diagnosis.timing

    def time(steps: float) -> str:
        if timing.resolved.has_interval:
            return seconds(steps * timing.sampling.step, 3)
        return f"{steps:.3g} steps"

    def drift(at: "Drift") -> str:
        side = "early" if at.phase >= 0 else "late"
        return (
            f"{time(abs(at.phase))} {side} ({abs(at.cycles):.2g} "
            f"cycles) at {frequency_text(at.frequency, timing)}; envelope {time(abs(at.envelope))}"
        )

    yield "step", stepping_text(timing)
    yield "timing error", "by the record's end, uncorrected:"
    yield "", drift(diagnosis.centre)
    yield "", drift(diagnosis.highest)
    yield "waveform error", f"{percent(diagnosis.stepping.waveform_error)} by the record's end"
    if diagnosis.is_wavelet:
        role = "a wavelet for tdt forward"
    else:
        role = "traces for tdt inverse"
    limit = frequency_text(band_limit(timing.sampling), timing)
    if diagnosis.outside_share >= 1e-8:
        share = percent(diagnosis.outside_share)
    else:
        share = "under 0.000001%"
    yield "outside band", f"{share} of the energy is above {limit}, the limit for {role}"
    if not diagnosis.is_wavelet:
        count = counted(end_samples(timing), "sample")
        yield "end samples", f"the last {count} depend on what came later; record that many more"
    yield "unreliable end", str(diagnosis.end_error or "none is found above 1% of a trace's peak")
