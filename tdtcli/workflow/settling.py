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
    from tdtcli.solvers.description import RunDescription


@dataclass(frozen=True)
class Settled:
    """All that is decided about a file before its samples are transformed."""

    job: Job  # with the complete settings of the first trace
    timing: Timing  # of that trace
    record: Record  # for the provenance
    out_format: Format
    run: "RunDescription | None" = None  # if there is a --solver
    clock: Clock | None = None  # for observed data
    time_zero: str = ""  # where the clock has put time 0 of the first trace
    explanation: str = ""  # of the settings that were added
    is_undoing: bool = False  # the provenance of `disperse` gave them

    @property
    def wavelet_layout(self) -> WaveletLayout | None:
        """The form in which the solver will read this output, if it is a wavelet."""
        if self.job.solver and self.job.settings.is_forward:
            return self.job.solver.wavelet_layout(self.job.output)
        return None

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
        return reader.hints.endian if is_about_output else self.run.endian


def settle(job: Job, reader: Reader, first: Gather) -> Settled:
    settings, run, explanation = job.settings, None, ""
    is_undoing = settings.is_inverse and provenance.latest(reader.history) == "disperse"
    if is_undoing and not job.solver:
        settings, explanation = history.undoing(reader, first, settings)
    elif job.solver and settings.is_forward:
        job, settings, explanation = _for_wavelet(job, reader, first)
    elif job.solver or reader.solver:
        from tdtcli.solvers.file_settings import settings_for_file

        if is_undoing and "out_t0" in reader.history[-1]:
            settings = settings.completed(
                history.times_after_disperse(reader, first) | {"dt": None}
            )
        settings, run, explanation = settings_for_file(reader, first.axis, settings, job.solver)

    clock, time_zero = None, ""
    if settings.is_disperse:
        clock = Clock(
            settings, run.clock() if run else None, reader.format, reader.name, reader.notes
        )
        settings, _, time_zero = clock.place(first.axis, first.calendar)
    if run:
        explanation = _explained(run, settings)
    job = replace(job, settings=settings, out_format=_out_format(job, reader, run))
    timing = timing_of_file(first.axis, settings, reader.name)
    record = history.new_record(job, timing, reader)
    out_format = FORMATS[job.out_format or reader.format]
    return Settled(job, timing, record, out_format, run, clock, time_zero, explanation, is_undoing)


def _explained(run: "RunDescription", settings: Settings) -> str:
    from tdtcli.solvers.run_settings import explanation

    return explanation(run, settings)


def _for_wavelet(job: Job, reader: Reader, first: Gather) -> tuple[Job, Settings, str]:
    """The job and the settings that make a wavelet fit for the solver, with an explanation."""
    from tdtcli.solvers.description import Seismograms
    from tdtcli.solvers.run_settings import settings_for_wavelet

    solver = job.solver
    assert solver
    run = solver.describe(None, job.settings)
    wavelet = Seismograms(reader.name, first.axis, reader.notes, output=reader)
    settings = settings_for_wavelet(run, wavelet, job.settings)
    if layout := solver.wavelet_layout(job.output):
        job = replace(job, out_format=layout.format)
    sentences = [_explained(run, settings), solver.wavelet_advice(job.output)]
    return job, settings, ". ".join(filter(None, sentences))


def _out_format(job: Job, reader: Reader, run: "RunDescription | None") -> str | None:
    """The format to write, or None for the input's."""
    name = job.out_format or reader.format
    if not FORMATS[name].writer_name:
        if job.out_format and name != reader.format:
            raise UsageError(f"tdt reads {FORMATS[name].label}, but cannot write it. Write SU.")
        return "su"
    is_time_first = run is not None and run.time_axis in (0, -2)
    is_for_solver = job.observed_format == job.out_format == "raw"
    if is_for_solver and is_time_first and not (reader.shape and reader.time_axis == 0):
        raise UsageError(
            f"The solver reads one time after another, and {reader.name} has one trace after "
            "another. Write .npy, and store its transpose with numpy's tofile."
        )
    return job.out_format
