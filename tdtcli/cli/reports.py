"""The commands that report on files and change none: info, calibrate, plot and compare."""

import math
import os
import shlex
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tdtcli.cli import console, options
from tdtcli.cli.options import GroupedCommand
from tdtcli.errors import Notes, UsageError
from tdtcli.options.declaration import declared, flag
from tdtcli.options.settings import Settings
from tdtcli.units import counted, listed, percent, seconds

if TYPE_CHECKING:
    from tdtcli.analysis.diagnose import Diagnosis, Drift
    from tdtcli.analysis.excerpt import Excerpt, Ranges

_TRACES_FOR_INFO = 64  # looked at
_DONE = {
    "inverse": "corrected already. It needs nothing more.",
    "forward": "a prepared wavelet. Give it to the solver, and the traces to `tdt inverse`.",
    "disperse": "prepared observed data. Give it to the solver that it was made for.",
}
_EVERY_STEP = "The file gives no interval, so every step is taken to be kept. If not, pass --dt."


@click.command(cls=GroupedCommand)
@click.argument("file", type=options.PATH, default="-")
@options.solver
@options.component
@options.declared_for("info")
@options.as_json
def info(file: str, as_json: bool, **given: Any) -> None:
    """Describe a file, and say whether it needs correcting.

    Shows its shape and provenance, its band, the timing error that the step causes by the end of
    the record, and what the transforms would lose. Give it the timing options that you would give
    `tdt inverse`. A large file is sampled, not read whole.

    \b
    Examples:
      tdt info shot.su --solver sofi2d.json --speed 1500
      tdt info shot.su --sim-dt 1ms --cell 10 --space-order 4 --speed 1500
    """
    from tdtcli.analysis.diagnose import RoughTraces, diagnose
    from tdtcli.analysis.excerpt import Ranges, take_excerpt
    from tdtcli.checks.measurements import end_samples
    from tdtcli.formats import provenance
    from tdtcli.formats.detection import open_reader
    from tdtcli.solvers.recipe import recipe_for
    from tdtcli.transforms.sampling import timing_of_file

    settings, notes = options.settings_from("inverse", given), Notes()
    path, hints = options.input_path(file), options.hints_from(given)
    solver = options.solver_from(given)
    with open_reader(
        path, solver.hints_for(path, hints) if solver and path else hints, notes
    ) as reader:
        words, rough = Ranges(reader), RoughTraces()
        gathers = map(rough.noting, map(words.noting, reader.spread(_TRACES_FOR_INFO)))
        excerpt = take_excerpt(reader, gathers, _TRACES_FOR_INFO)
        recipe = recipe_for(reader, excerpt.axis, settings, solver)
    settings = recipe.settings
    # A transform refuses to guess the interval. `info` may, since it says that it does.
    is_step_only = settings.sim_dt is not None and not (settings.dt or excerpt.axis.dt)
    if is_step_only:
        settings = replace(settings, dt=settings.sim_dt)
    diagnosis = diagnose(excerpt, rough, settings, is_output=solver is not None)
    timing = timing_of_file(excerpt.axis, settings, reader.name)
    resolved = timing.settings
    if as_json:
        report = {
            "format": reader.format,
            "traces": (reader.traces or 0) + reader.unsuitable_traces,
            "samples": excerpt.axis.samples,
            "dt": resolved.dt,
            "t0": resolved.t0,
            "end_samples": end_samples(timing),
            "byte_order": reader.byte_order,
            "headers": words.ranges,
            "provenance": reader.history,
            "warnings": list(notes),
            "verdict": diagnosis.verdict.word if diagnosis else "unknown",
            "diagnosis": diagnosis and _figures(diagnosis),
        }
        console.print_json(report)
        return
    console.print_table(_description(excerpt, resolved.dt, resolved.t0))
    console.print_table(_header_rows(words))
    if is_step_only:
        console.print_table([("note", _EVERY_STEP)])
    if recipe.explanation:
        console.print_table([("solver", recipe.explanation)])
    _print_diagnosis(diagnosis, provenance.latest(reader.history), notes)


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
    dt, end = diagnosis.timing.settings.dt, diagnosis.end_error
    step = dt and dt / diagnosis.timing.every
    band = (diagnosis.lowest, diagnosis.highest.frequency)
    return {
        "band": step and [frequency / (2 * math.pi * step) for frequency in band],
        "centre_frequency": step and diagnosis.centre.frequency / (2 * math.pi * step),
        "timing_error": step and diagnosis.centre.phase * step,
        "timing_error_cycles": diagnosis.centre.cycles,
        "envelope_error": step and diagnosis.centre.envelope * step,
        "phase_error_before": diagnosis.verdict.before,
        "phase_error_after": diagnosis.verdict.after,
        "break_even_speed": diagnosis.verdict.break_even,
        "outside_band": diagnosis.outside_share,
        "unreliable_end": dt and (end.samples * dt if end else 0.0),
        "end_error": end.share if end else 0.0,
    }


def _description(
    excerpt: "Excerpt", dt: float | None, t0: float | None
) -> Iterator[tuple[str, str]]:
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
    yield (
        "traces",
        f"{reader.traces}" + (", on several time axes; the first has:" if excerpt.varies else ""),
    )
    yield "samples", ", ".join([f"{excerpt.axis.samples}", *reader.resolved.reasons])
    if reader.left_out:
        yield "left out", listed(reader.left_out)
    yield "interval", seconds(dt) if dt else "unknown"
    yield "start", "unknown" if t0 is None else seconds(t0)
    for record in reader.history:
        yield "provenance", f"{provenance.describe(record)} (tdt {record.get('tool_version')})"
    if not reader.history:
        yield "provenance", "none: no transform is recorded"


def _header_rows(words: "Ranges") -> Iterator[tuple[str, str]]:
    """The rows on the ranges of the trace headers' words."""
    texts = [
        f"{name}={low}" + (f"..{high}" if low != high else "")
        for name, (low, high) in words.ranges.items()
    ]
    if texts and words.traces != words.reader.traces:
        texts.append(f"(in {words.traces} traces from all over the file)")
    for number, line in enumerate(textwrap.wrap(" ".join(texts), 84)):
        yield "" if number else "header words", line


def _band(diagnosis: "Diagnosis") -> Iterator[tuple[str, str]]:
    from tdtcli.analysis.diagnose import BAND_SHARE
    from tdtcli.checks.advice import frequency_text

    low, high = (
        frequency_text(f, diagnosis.timing) for f in (diagnosis.lowest, diagnosis.highest.frequency)
    )
    yield "band", f"{low} to {high} holds {100 * BAND_SHARE:g}% of the energy"


def _findings(diagnosis: "Diagnosis") -> Iterator[tuple[str, str]]:
    """The rows on the timing error, the band's limit and the record's end."""
    from tdtcli.checks.advice import frequency_text
    from tdtcli.checks.measurements import band_limit, end_samples

    timing = diagnosis.timing

    def time(steps: float) -> str:
        return (
            seconds(steps * timing.sampling.step, 3) if timing.settings.dt else f"{steps:.3g} steps"
        )

    def drift(at: "Drift") -> str:
        return (
            f"{time(abs(at.phase))} {'early' if at.phase >= 0 else 'late'} ({abs(at.cycles):.2g} "
            f"cycles) at {frequency_text(at.frequency, timing)}; envelope {time(abs(at.envelope))}"
        )

    yield "assuming", timing.describe()
    yield "timing error", "by the record's end, uncorrected:"
    yield "", drift(diagnosis.centre)
    yield "", drift(diagnosis.highest)
    role = "a wavelet for tdt forward" if diagnosis.is_wavelet else "traces for tdt inverse"
    limit = frequency_text(band_limit(timing.sampling), timing)
    share = (
        percent(diagnosis.outside_share) if diagnosis.outside_share >= 1e-8 else "under 0.000001%"
    )
    yield "outside band", f"{share} of the energy is above {limit}, the limit for {role}"
    if not diagnosis.is_wavelet:
        count = counted(end_samples(timing), "sample")
        yield "end samples", f"the last {count} depend on what came later; record that many more"
    yield "unreliable end", str(diagnosis.end_error or "none is found above 1% of a trace's peak")


_TRACES_TO_CALIBRATE = 48  # looked at


@click.command(cls=GroupedCommand)
@click.argument("coarse", type=options.PATH)
@click.argument("finer", type=options.PATH)
@options.solver
@options.declared_for("calibrate")
@click.option("--finer-solver", type=options.PATH, help="The parameter file of the finer run.")
@click.option("--finer-sim-dt", type=options.TIME, help="The time step of the finer run.")
@click.option(
    "--finer-every",
    type=float,
    metavar="K",
    help="How many steps the finer run took for each sample that it kept.",
)
@click.option("--finer-dt", type=options.TIME, help="The time between the finer run's samples.")
@options.as_json
def calibrate(coarse: str, finer: str, as_json: bool, **given: Any) -> None:
    """Find a solver's --lag and --averaged from two cheap runs.

    COARSE and FINER are the raw output of one shot at two steps, say the usual one and half of it.
    Each had its own `tdt forward` wavelet, or both had the plain one that --wavelet names.
    --solver, --sim-dt, --every and --dt describe COARSE.

    \b
    Examples:
      tdt calibrate coarse.su finer.su --every 4 --finer-every 4
      tdt calibrate coarse.npy finer.npy --sim-dt 2ms --finer-sim-dt 1ms --wavelet w.txt
    """
    from tdtcli.analysis.calibrate import calibrate
    from tdtcli.analysis.excerpt import read_excerpt

    hints = options.hints_from(given)
    excerpts = [
        read_excerpt(options.input_path(name), hints, Notes(console.warn), _TRACES_TO_CALIBRATE)
        for name in (coarse, finer)
    ]
    for excerpt, run in zip(excerpts, ("", "finer_"), strict=True):
        # If that is wrong, the search for a forgotten decimation shows it.
        if given[f"{run}sim_dt"] and not (given[f"{run}dt"] or excerpt.axis.dt):
            given[f"{run}dt"] = given[f"{run}sim_dt"]
            console.say(
                f"{excerpt.reader.name} has no interval, so every step is taken to be kept."
            )
    settings = _settings_of_both_runs(excerpts, given)
    calibration = calibrate(excerpts, settings)
    if calibration.caution:
        console.warn(calibration.caution)
    if calibration.scale != 1:
        console.warn(
            f"The solver's amplitude depends on its step: {finer} was multiplied by "
            f"{calibration.scale:g} to match. The transforms leave that factor alone."
        )
    if as_json:
        report = {
            "lag": calibration.candidate.lag,
            "averaged": calibration.candidate.averaged,
            "misfit": calibration.misfit,
        }
        console.print_json(report)
        return
    repeated = [
        f"{flag(name)} {shlex.quote(str(given[name]).removesuffix('.0'))}"
        for name in ("solver", *declared(Settings))
        if given.get(name) is not None
    ]
    unaveraged = (
        ["--no-averaged"] if settings[0].averaged and not calibration.candidate.averaged else []
    )
    console.print_table(
        [
            ("options", " ".join([*repeated, str(calibration.candidate), *unaveraged])),
            (
                "misfit",
                f"{calibration.misfit:.2g} (relative L2), the error of time stepping that is left",
            ),
            ("", "Both runs share the grid, so its spatial error is not in this figure."),
            ("uncorrected", f"{calibration.uncorrected:.2g}, after the best shift in time"),
        ]
    )


def _settings_of_both_runs(excerpts: "list[Excerpt]", given: dict[str, Any]) -> list[Settings]:
    """The settings of both runs. Without --finer-solver, they share the scheme and the wavelet."""
    from tdtcli.options.wavelet import Samples
    from tdtcli.solvers.recipe import recipe_for
    from tdtcli.transforms.sampling import settings_for, steps_per_sample

    def of(excerpt: "Excerpt", values: dict[str, Any]) -> Settings:
        asked, solver = options.settings_from("inverse", values), options.solver_from(values)
        asked = replace(asked, stated=asked.stated | {"lag"})  # the lag is to be found
        return recipe_for(excerpt.reader, excerpt.axis, asked, solver).settings

    own = {name: given[f"finer_{name}"] for name in ("sim_dt", "every", "dt", "solver")}
    own["solver_version"] = own["solver"] and given["solver_version"]
    coarse, finer = of(excerpts[0], given), of(excerpts[1], given | own)
    if own["solver"] is None:
        wavelet, resolved = coarse.wavelet, settings_for(excerpts[0].axis, coarse)
        if isinstance(wavelet, Samples) and not wavelet.dt and resolved.dt:
            wavelet = replace(wavelet, dt=resolved.dt / steps_per_sample(resolved))
        finer = replace(finer.completed({"scheme": coarse.scheme}), wavelet=wavelet)
        if given["solver"] and not (own["sim_dt"] or own["every"]):
            finer = replace(finer, every=coarse.every)
    return [coarse, finer]


_KINDS = ("png", "svg", "pdf")
_TRACES_TO_DRAW = 1000  # more than a panel has pixels
_FILES = 6


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.PATH, metavar="FILE...")
@click.option("-o", "--output", type=options.PATH, help="A PNG, SVG or PDF.  [default: NAME.png]")
@click.option("--trace", type=int, metavar="N", help="The trace to overlay.  [default: a late one]")
@click.option(
    "--key",
    metavar="WORD",
    help="The SU or SEG-Y header word for the horizontal axis, such as gx.  "
    "[default: offset, if it is evenly spaced]",
)
@options.force
@options.declared_for("plot")
def plot(files: tuple[str, ...], output: str | None, **given: Any) -> None:
    """Draw wavelets or gathers to a file.

    Single traces are drawn with their spectra and the scheme's band limit; a lone wavelet is drawn
    before and after the forward transform. Gathers share one colour scale, and each is subtracted
    from the last.

    \b
    Examples:
      tdt plot wavelet.su
      tdt plot uncorrected.segy shotgather.itdt.segy reference.segy -o gathers.pdf
    """
    if len(files) > _FILES:
        raise UsageError(f"One picture has room for {_FILES} files, not {len(files)}. Give fewer.")
    if output is None:
        first = Path("plot" if files[0] == "-" else files[0])
        output = str(first.parent / f"{first.stem}.png")
    check_picture(output, list(files), given["force"])
    write_picture(output, list(files), given)


def check_picture(output: str, names: list[str], force: bool) -> None:
    """Refuse, before any work, a picture that cannot or must not be written."""
    from tdtcli.workflow.output import Replace, check_output

    if Path(output).suffix[1:].lower() not in _KINDS:
        raise UsageError(f"Cannot tell what to draw in {output}. End it in .png, .svg or .pdf.")
    inputs = [os.stat(name) for name in names if os.path.exists(name)]
    check_output(Path(output), Replace.ALWAYS if force else Replace.NEVER, inputs)


def write_picture(
    output: str, names: list[str], given: dict[str, Any], samples: int | None = None
) -> None:
    """Draw these files, or only their first `samples`, into a picture."""
    from tdtcli.analysis.excerpt import read_excerpt
    from tdtcli.analysis.plot import draw
    from tdtcli.workflow.output import Output, Replace

    settings, hints = options.settings_from("forward", given), options.hints_from(given)
    excerpts = [
        read_excerpt(options.input_path(name), hints, Notes(console.warn), _TRACES_TO_DRAW)
        for name in names
    ]
    if samples is not None:
        excerpts = [excerpt.first(samples) for excerpt in excerpts]
    path = Path(output)
    with Output(path, Replace.ALWAYS if given["force"] else Replace.NEVER) as picture:
        draw(
            excerpts,
            settings,
            picture.file,
            path.suffix[1:].lower(),
            given.get("trace"),
            given.get("key"),
        )
        picture.publish()
    console.say(f"drew {', '.join(names)} -> {output}")


_MEASURES = {"relative_l2": "relative L2", "summed_rms": "summed RMS", "max_abs": "largest error"}


@click.command()
@click.argument("file", type=options.PATH)
@click.argument("reference", type=options.PATH)
@click.option("--baseline", type=options.PATH, help="An uncorrected run, to give the reduction.")
@click.option("--until", type=options.TIME, help="Compare up to this time.  [default: the end]")
@click.option("--plot", "picture", type=options.PATH, help="Also draw to this PNG, SVG or PDF.")
@options.force
@options.declared_for("compare")
@options.as_json
def compare(
    file: str,
    reference: str,
    baseline: str | None,
    picture: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Measure the error of FILE against REFERENCE.

    The files may be in different formats, but need the same traces and time axis. The summed RMS
    error is each trace's RMS error, added up; the reduction is the baseline's over FILE's.

    \b
    Example:
      tdt compare shotgather.itdt.segy reference.segy --baseline uncorrected.segy
    """
    from tdtcli.analysis.compare import compare, ratio
    from tdtcli.formats.detection import open_reader
    from tdtcli.workflow.output import is_stream

    names = [name for name in (baseline, file, reference) if name is not None]
    paths = [options.input_path(name) for name in names]
    settings, hints = options.settings_from("forward", given), options.hints_from(given)
    if paths.count(None) > 1 or (picture is not None and any(map(is_stream, paths))):
        raise UsageError("A pipe can be read only once. Save it to a file first.")
    if picture is not None:
        check_picture(picture, names, given["force"])
    with ExitStack() as stack:
        *readers, truth = (
            stack.enter_context(open_reader(path, hints, Notes(console.warn), strict=False))
            for path in paths
        )
        *before, misfit = compare(readers, truth, given["until"], settings.dt)

    report = {name: getattr(misfit, name) for name in _MEASURES}
    if before:
        report["reduction"] = ratio(before[0].summed_rms, misfit.summed_rms)
    if picture is not None:
        write_picture(picture, names, given, misfit.samples)
    if as_json:
        console.print_json(report)
    else:
        _print_misfits(before, misfit, report)


def _print_misfits(before: list[Any], misfit: Any, report: dict[str, Any]) -> None:
    """Print the measures, beside those of the baseline if `before` holds one."""
    rows = [("", f"{'before':<12}after")] if before else []
    for name, label in _MEASURES.items():
        rows.append((label, "   ".join(f"{getattr(m, name):.3e}" for m in (*before, misfit))))
    if before:
        reduction = report["reduction"]
        rows.append(
            ("reduction", f"{reduction:,.0f}x" if reduction >= 100 else f"{reduction:.3g}x")
        )
    console.print_table(rows)
