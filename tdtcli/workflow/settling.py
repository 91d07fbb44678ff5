"""Deciding a file's settings from the options, the solver, the provenance and the headers."""

import sys
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from tdtcli.errors import UsageError
from tdtcli.formats import provenance
from tdtcli.formats.base import Gather, Reader, Record, WaveletLayout
from tdtcli.formats.registry import FORMATS, Format
from tdtcli.options.settings import Settings
from tdtcli.transforms.clock import Clock
from tdtcli.transforms.sampling import Timing, timing_of_file
from tdtcli.workflow import history
from tdtcli.workflow.job import Job

if TYPE_CHECKING:
    from tdtcli.solvers.description import RunDescription, SolverFile


@dataclass(frozen=True)
class Settled:
    """All that is decided about a file before its samples are transformed."""

    job: Job  # with the settings that the solver, the provenance and the clock have added
    timing: Timing  # of that trace
    record: Record  # for the provenance
    out_format: Format
    run: "RunDescription | None" = None  # if there is a --solver
    clock: Clock | None = None  # for observed data
    time_zero: str = ""  # where the clock has put time 0 of the first trace
    note: str = ""  # for the summary
    is_undoing: bool = False  # the provenance of `disperse` gave them

    @property
    def wavelet_layout(self) -> WaveletLayout | None:
        """The form in which the solver will read this output, if it is a wavelet."""
        return self.job.wavelet_layout(self.job.output)

    @property
    def is_for_the_solver(self) -> bool:
        """Whether the output is observed data in the format that the solver reads."""
        observed_format = self.job.observed_format
        return observed_format is not None and observed_format == self.job.out_format

    def byte_order(self, reader: Reader) -> str | None:
        """The byte order in which the solver will read the output, unless --endian gives one."""
        if self.wavelet_layout:
            return sys.byteorder
        if not (self.run and self.is_for_the_solver):
            return None
        is_about_output = reader.hints.endian and reader.format not in ("su", "raw")
        if is_about_output:
            return reader.hints.endian
        return self.run.endian


def settle(job: Job, reader: Reader, first: Gather) -> Settled:
    is_undoing = job.settings.is_inverse and provenance.latest(reader.history) == "disperse"
    settings, run, note = _complete_settings(job, reader, first, is_undoing)
    clock, time_zero = None, ""
    if settings.is_disperse:
        solver_clock = run.clock() if run else None
        clock = Clock(settings, solver_clock, reader.format, reader.name, reader.notes)
        settings, _, time_zero = clock.place(first.axis, first.calendar)
    job = replace(job, settings=settings, out_format=_out_format(job, reader, run))
    timing = timing_of_file(first.axis, settings, reader.name)
    record = history.new_record(job, timing, reader, first.axis)
    out_format = FORMATS[job.out_format or reader.format]
    return Settled(job, timing, record, out_format, run, clock, time_zero, note, is_undoing)


def _complete_settings(
    job: Job, reader: Reader, first: Gather, is_undoing: bool
) -> "tuple[Settings, RunDescription | None, str]":
    """The options with what the solver or the provenance adds; the run; and a note on them."""
    asked, solver = job.settings, job.solver
    if is_undoing and not solver:
        settings, note = history.undoing(reader, first, asked)
        return settings, None, note
    if solver and asked.is_forward:
        settings, run = _run_of_wavelet(solver, reader, first, asked)
        return settings, run, solver.wavelet_advice(job.output)
    if not (solver or reader.solver):
        return asked, None, ""
    from tdtcli.solvers.file_settings import settings_for_file

    if is_undoing and "out_t0" in reader.history[-1]:
        asked = asked.completed(history.times_after_disperse(reader, first) | {"dt": None})
    return settings_for_file(reader, first.axis, asked, solver)


def _run_of_wavelet(
    solver: "SolverFile", reader: Reader, first: Gather, asked: Settings
) -> "tuple[Settings, RunDescription]":
    """The settings that make a wavelet fit for the solver, and the run that it is for."""
    from tdtcli.solvers.description import Seismograms
    from tdtcli.solvers.run_settings import settings_for_wavelet

    run = solver.describe(None, asked)
    wavelet = Seismograms(reader.name, first.axis, reader.notes, output=reader)
    return settings_for_wavelet(run, wavelet, asked), run


def _out_format(job: Job, reader: Reader, run: "RunDescription | None") -> str | None:
    """The format to write, or None for the input's."""
    if layout := job.wavelet_layout(job.output):
        return layout.format
    name = job.out_format or reader.format
    if not FORMATS[name].writer_name:
        if name != reader.format:
            raise UsageError(f"tdt reads {FORMATS[name].label}, but cannot write it. Write SU.")
        return "su"
    if run and job.observed_format == job.out_format == "raw":
        _refuse_other_order(run, reader)
    return job.out_format


def _refuse_other_order(run: "RunDescription", reader: Reader) -> None:
    """Refuse raw output that would have its samples in another order than the solver reads."""
    reads_time_first = run.time_axis in (0, -2)
    has_time_first = reader.shape is not None and reader.time_axis == 0
    if reads_time_first and not has_time_first:
        raise UsageError(
            f"The solver reads one time after another, and {reader.name} has one trace after "
            "another. Write .npy, and store its transpose with numpy's tofile."
        )
