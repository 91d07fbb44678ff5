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
from tdtcli.formats.base import Reader, Writer
from tdtcli.formats.detection import open_reader
from tdtcli.units import counted
from tdtcli.workflow import history
from tdtcli.workflow.chunks import Progress, Transfer
from tdtcli.workflow.job import Job, Outcome
from tdtcli.workflow.output import Output, Replace, check_output, is_stream, name_of
from tdtcli.workflow.settling import Settled, settle
from tdtcli.workflow.summary import summary_rows


def transform_file(
    job: Job, notes: Notes, progress: Progress = lambda done, total: None
) -> Outcome:
    """Open the input, settle the settings, transform, publish the output, and report."""
    with _opened(job, notes) as reader:
        gathers = reader.gathers()
        first = next(gathers)
        settled = settle(job, reader, first)
        inputs = _inputs(settled.job, reader)
        may_replace = _may_replace(settled, reader, inputs)
        if may_replace is None:
            return Outcome(f"{job.output} is up to date", skipped=True)
        advice.check_settings(settled.timing, reader.name, notes)

        needs_seek = settled.out_format.needs_seek
        with Output(job.output, may_replace, job.token, needs_seek, job.is_remote) as output:
            writer = _writer_to(output, settled, reader, inputs)
            transfer = Transfer(settled, reader, writer, progress)
            transfer.run(chain([first], gathers))
            if writer.holds_history:
                output.publish()
            else:
                output.publish(transfer.history, job.sidecar)
        return _report(settled, transfer, first.axis.samples)


def _may_replace(settled: Settled, reader: Reader, inputs: list[os.stat_result]) -> Replace | None:
    """What an existing output may be replaced by, or None if --resume finds it up to date."""
    job, may_replace = settled.job, Replace.NEVER
    if job.force:
        may_replace = Replace.ALWAYS
    elif job.resume or job.may_be_repeated:
        may_replace = Replace.IF_CONTAINED
    check_output(job.output, may_replace, inputs)
    if not (job.resume and job.output and os.path.isfile(job.output)):
        return may_replace
    is_current = history.earlier_output(job, reader, settled.record, settled.timing.axis.samples)
    if is_current is None:  # tdt did not write it
        return may_replace
    if is_current:
        return None
    return Replace.ALWAYS


def _writer_to(
    output: Output, settled: Settled, reader: Reader, inputs: list[os.stat_result]
) -> Writer:
    """The writer for the output's format, with a second file if that format has one."""
    job, entry = settled.job, settled.out_format
    if output.is_stream and entry.is_binary and output.stream.isatty():
        raise UsageError(
            f"{entry.label} is binary, and the output is a terminal. Redirect it, or pass -o FILE "
            "or --out-format text."
        )
    writer = entry.writer(output.file, reader)
    writer.layout = settled.wavelet_layout
    writer.byte_order = settled.byte_order(reader) or writer.byte_order
    reads_interval = settled.run is not None and settled.run.reads_interval
    writer.is_for_a_solver = settled.is_for_the_solver and not reads_interval
    if job.output is None:
        return writer
    writer.suffix = job.output.suffix.lower()
    if not output.is_stream:
        writer.binary = writer.binary_for(Path(os.path.realpath(job.output)), inputs)
    if writer.binary:
        writer.file = output.second_file(writer.binary)
    return writer


def _report(settled: Settled, transfer: Transfer, samples: int) -> Outcome:
    """Give the warnings about what was transformed, and sum the work up."""
    job, reader = settled.job, transfer.reader
    verdict = advice.check_findings(transfer.findings, settled.timing, reader.name, reader.notes)
    is_piped = is_stream(job.output) and str(job.output) != os.devnull
    if is_piped and not transfer.writer.holds_history:
        reader.notes.add(
            "provenance",
            f"The {settled.out_format.label} stream has no room for its whole provenance. "
            f"Keep this record of it: {provenance.describe(settled.record)}",
        )
    slow_waves, samples_on_numpy = None, 0
    if verdict and verdict.word != "harmful":  # which has had its warning
        slow_waves = verdict.slow_waves
    if native.available() == ["numpy"]:
        samples_on_numpy = transfer.traces * samples
    traces = counted(transfer.traces, "trace")
    return Outcome(
        f"{job.settings.direction} of {reader.name} -> {name_of(job.output)} ({traces})",
        summary_rows(settled, transfer),
        tuple(reader.notes),
        slow_waves=slow_waves,
        samples_on_numpy=samples_on_numpy,
    )


def _inputs(job: Job, reader: Reader) -> list[os.stat_result]:
    """Every file that the result is made from."""
    names = [*map(str, reader.other_files), str(job.settings.wavelet)]
    if job.solver:
        names.append(job.solver.label)
    others = [os.stat(name) for name in names if os.path.isfile(name)]
    if job.shape:  # a named wavelet has no file
        return others
    return [reader.source.status, *others]


def _opened(job: Job, notes: Notes) -> AbstractContextManager[Reader]:
    """The reader of the job's input, which may be a named wavelet."""
    if job.shape:
        from tdtcli.workflow.shape_input import ShapeReader

        return nullcontext(ShapeReader(job.shape, job, notes))
    hints = dataclasses.replace(
        job.hints, is_source=job.settings.is_forward, is_observed=job.settings.is_disperse
    )
    if job.solver and job.input:
        hints = job.solver.hints_for(job.input, hints)
    return open_reader(job.input, hints, notes)
