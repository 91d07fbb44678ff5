"""One file through a transform."""

import dataclasses
import os
from contextlib import AbstractContextManager, nullcontext
from itertools import chain
from pathlib import Path

from tdtcli import native
from tdtcli.checks import advice
from tdtcli.errors import Notes, UsageError
from tdtcli.formats import provenance
from tdtcli.formats.base import Reader, WaveletLayout
from tdtcli.formats.detection import open_reader
from tdtcli.formats.registry import FORMATS
from tdtcli.traces import Axis
from tdtcli.transforms.sampling import timing_of_file
from tdtcli.units import counted, listed
from tdtcli.workflow import history
from tdtcli.workflow.chunks import Progress, Transfer
from tdtcli.workflow.job import Job, Outcome
from tdtcli.workflow.output import Output, Replace, check_output, is_stream, name_of


def transform_file(
    job: Job, notes: Notes, progress: Progress = lambda done, total: None
) -> Outcome:
    with _opened(job, notes) as reader:
        gathers = reader.gathers()
        first = next(gathers)
        layout, explanation = None, ""
        if job.solver or reader.solver:
            job, layout, explanation = _for_solver(job, reader, first.axis)
        is_undoing = job.settings.is_inverse and provenance.latest(reader.history) == "disperse"
        if is_undoing and not job.solver:
            settings, explanation = history.undoing(reader, first.axis, job.settings)
            job = dataclasses.replace(job, settings=settings)
        timing = timing_of_file(first.axis, job.settings, reader.name)
        record = history.new_record(job, timing, reader)

        replace = Replace.ALWAYS if job.force else Replace.NEVER
        if (job.resume or job.may_be_repeated) and not job.force:
            replace = Replace.IF_CONTAINED
        entry, inputs = FORMATS[job.out_format or reader.format], _inputs(job, reader)
        check_output(job.output, replace, inputs)
        binary = None
        if job.output and not is_stream(job.output):
            binary = entry.writer.binary_for(Path(os.path.realpath(job.output)), inputs)
        if job.resume and job.output and os.path.isfile(job.output):
            is_current = history.earlier_output(job, reader, record, timing.axis.samples)
            if is_current:
                return Outcome(f"{job.output} is up to date", skipped=True)
            if is_current is not None:
                replace = Replace.ALWAYS

        advice.check_settings(timing, reader.name, notes)
        with Output(job.output, replace, job.token, entry.needs_seek, job.is_remote) as output:
            if output.is_stream and entry.is_binary and output.stream.isatty():
                raise UsageError(
                    f"{entry.label} is binary, and the output is a terminal. Redirect it, or pass "
                    "-o FILE or --out-format text."
                )
            writer = entry.writer(output.file, reader)
            writer.layout, writer.suffix = layout, job.output.suffix.lower() if job.output else ""
            if binary:
                writer.binary, writer.file = binary, output.second_file(binary)
            transfer = Transfer(job, reader, writer, record, progress)
            transfer.run(chain([first], gathers))
            left_over = () if transfer.writer.holds_history else transfer.history
            output.publish(left_over)
        verdict = advice.check_findings(transfer.findings, timing, reader.name, notes)

    others = "other traces on their own time axes" if transfer.varies else ""
    if record.get("lag_from_file"):
        others = "and for each other dataset the lag that the file states"
    left_out = f"leaving out {listed(reader.left_out)}" if reader.left_out else ""
    limits = advice.limits_of_disperse(timing) if job.settings.is_disperse else []
    defaults = [] if job.solver or is_undoing else advice.defaults_taken(timing)
    parts = (timing.describe(), *reader.found.reasons, *limits, others, left_out, *defaults)
    assumed = ", ".join(filter(None, parts))
    summary = (
        f"{job.settings.direction} of {reader.name} ({counted(transfer.traces, 'trace')} of "
        f"{counted(first.axis.samples, 'sample')}): {assumed} -> {name_of(job.output)}"
    )
    if left_over and is_stream(job.output) and str(job.output) != os.devnull:
        notes.add(
            "provenance",
            f"The {entry.label} stream has no room for its whole provenance. Keep this record of "
            f"it: {provenance.describe(record)}",
        )
    slow = verdict.slow_waves if verdict and verdict.word != "harmful" else None
    samples = transfer.traces * first.axis.samples if native.available() == ["numpy"] else 0
    return Outcome(
        summary, assumed, explanation, tuple(notes), slow_waves=slow, samples_on_numpy=samples
    )


def _for_solver(job: Job, reader: Reader, axis: Axis) -> tuple[Job, WaveletLayout | None, str]:
    """Add the solver's settings to the job. Also give its wavelet's layout, and an explanation."""
    from tdtcli.solvers.base import Seismograms
    from tdtcli.solvers.forward_recipe import forward_recipe
    from tdtcli.solvers.recipe import recipe_for

    layout = None
    if job.solver and job.settings.is_forward:
        wavelet = Seismograms(reader.name, axis, reader.notes, output=reader)
        recipe = forward_recipe(wavelet, job.settings, job.solver, job.output)
        layout = job.solver.wavelet_layout(job.output)
        job = dataclasses.replace(job, out_format=layout.format)
    else:
        recipe = recipe_for(reader, axis, job.settings, job.solver)
        if job.observed_format == job.out_format == "su":
            layout = WaveletLayout("su")  # which is in this machine's byte order
    return dataclasses.replace(job, settings=recipe.settings), layout, recipe.explanation


def _inputs(job: Job, reader: Reader) -> list[os.stat_result]:
    """Every file that the result is made from."""
    names = [
        *map(str, reader.other_files),
        str(job.settings.wavelet),
        job.solver.label if job.solver else "",
    ]
    others = [os.stat(name) for name in names if os.path.isfile(name)]
    return others if job.shape else [reader.source.status, *others]


def _opened(job: Job, notes: Notes) -> AbstractContextManager[Reader]:
    if job.shape:
        from tdtcli.workflow.shape_input import ShapeReader

        return nullcontext(ShapeReader(job.shape, job, notes))
    hints = dataclasses.replace(
        job.hints, is_source=job.settings.is_forward, is_observed=job.settings.is_disperse
    )
    if job.solver and job.input:
        hints = job.solver.hints_for(job.input, hints)
    return open_reader(job.input, hints, notes)
