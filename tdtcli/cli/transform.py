"""`tdt forward`, `tdt inverse` and `tdt disperse`, which differ in little but their direction."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click

from tdtcli import system
from tdtcli.cli import console, options
from tdtcli.cli.options import GroupedCommand
from tdtcli.errors import Notes, TdtError
from tdtcli.units import counted, listed

if TYPE_CHECKING:
    from tdtcli.checks.verdict import SlowWaves
    from tdtcli.workflow.job import Job, Outcome

_TEXTS_SHOWN = 4  # under one label; a survey can have a wavelet for every shot
_LARGE_JOB = 2**24  # samples
_EPILOG = """A TIME is seconds, or a number with s, ms, us or ns. With no INPUT, or -, data goes
from standard input to standard output. The SEG-Y and SU header words read are the delay (byte
109), samples (115), interval (117) and SEG-Y's time scalar (215)."""

_destination = options.together(
    click.argument("inputs", nargs=-1, type=options.PATH, metavar="[INPUT]..."),
    click.option(
        "-o",
        "--output",
        type=options.PATH,
        help="Where to write; its suffix chooses the format, and - is standard output.",
    ),
    click.option(
        "--out-dir",
        type=options.PATH,
        metavar="DIR",
        help="Write into this folder, under each input's name.",
    ),
    options.force,
    click.option(
        "--reapply", is_flag=True, help="Go ahead even if the data has had this transform already."
    ),
    options.solver,
)
_running = options.together(
    click.option(
        "--out-format",
        type=options.FORMAT,
        help="The format to write.  [default: by the suffix of -o, or else the input's]",
    ),
    click.option(
        "--sidecar",
        type=click.Choice(["visible", "hidden", "none"]),
        default="visible",
        help="Where an output that has no room for its provenance keeps it: in NAME.tdt.json, in "
        ".NAME.tdt.json, or nowhere.  [default: visible]",
    ),
    click.option(
        "--jobs",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="The number of cores to use.  [default: all, up to 16]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run each file on this Dask cluster."),
    click.option("--resume", is_flag=True, help="Skip outputs that are finished and up to date."),
    click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors."),
)


@click.command(cls=GroupedCommand, epilog=_EPILOG)
@_destination
@options.declared_for("forward")
@_running
def forward(**given: Any) -> int:
    """Prepare a source wavelet for the solver.

    Applies the forward time dispersion transform and writes NAME.ftdt.SUFFIX. Run the solver with
    that wavelet, then pass its traces through `tdt inverse`. INPUT is a file, or a shape with its
    frequency and delay. With --solver, the output has the step, length and layout that it reads.

    \b
    Examples:
      tdt forward wavelet.su
      tdt forward ricker:15Hz:0.1s --solver DATA/Par_file -o DATA/stf.txt
    """
    return _transform("forward", given)


@click.command(cls=GroupedCommand, epilog=_EPILOG)
@_destination
@options.component
@options.declared_for("inverse")
@_running
def inverse(**given: Any) -> int:
    """Remove time dispersion from recorded traces.

    Applies the inverse time dispersion transform and writes NAME.itdt.SUFFIX. Files do not say
    how they were decimated, lagged or averaged: give the solver's parameter file as --solver; or
    give --sim-dt, and let `tdt calibrate` find the rest.

    \b
    Examples:
      tdt inverse shotgather.segy
      tdt inverse OUTPUT_FILES/*.semv --solver DATA/Par_file --out-dir corrected/
      tdt inverse shot.su --sim-dt 0.5ms --lag 0.5 --wavelet ricker:15Hz:0.1s
    """
    return _transform("inverse", given)


@click.command(cls=GroupedCommand, epilog=_EPILOG)
@_destination
@options.component
@options.declared_for("disperse")
@_running
def disperse(**given: Any) -> int:
    """Prepare observed data for an unchanged FWI or RTM code.

    Gives the data the solver's own error of time stepping, so that the error cancels when the two
    are compared, and writes NAME.disp.SUFFIX. It undoes `tdt inverse` with the same options. With
    --solver, the output has the interval, length and format that the solver reads. Without it,
    give --sim-dt, --lag, --wavelet and --out-dt.

    \b
    Examples:
      tdt disperse field/obs_p.su.shot* --solver fwi.inp --out-dir prepared/
      tdt disperse event.mseed --solver DATA/Par_file --component d --origin 2021-03-04T05:06:07
      tdt disperse shot.su --sim-dt 2ms --out-dt 2ms --lag 0.5 --wavelet ricker:15Hz:0.1s
    """
    return _transform("disperse", given)


def _transform(direction: str, given: dict[str, Any]) -> int:
    """Run a transform on every input, and return the exit status."""
    from tdtcli.system import default_jobs
    from tdtcli.workflow.job import Job, plan_jobs

    cores = given["jobs"] or default_jobs()
    if given["scheduler"]:  # each worker takes one file
        cores = given["jobs"] or 1
    template = Job(
        None,
        None,
        options.settings_from(direction, given),
        options.hints_from(given),
        options.solver_from(given),
        **{name: given[name] for name in ("out_format", "sidecar", "force", "reapply", "resume")},
        threads=cores,
        token=os.urandom(4).hex(),
    )
    inputs = list(given["inputs"]) or ["-"]
    options.input_path(inputs[0])
    jobs = plan_jobs(template, inputs, given["output"], given["out_dir"])
    if given["scheduler"]:
        from tdtcli.workflow.survey import run_on_cluster

        return _many(jobs, run_on_cluster(jobs, given["scheduler"]), given["quiet"])
    if len(jobs) > 1:
        from tdtcli.workflow.survey import run_locally

        return _many(jobs, run_locally(jobs, cores), given["quiet"])
    _one(jobs[0], given["quiet"])
    return 0


def _one(job: "Job", quiet: bool) -> None:
    """Transform one file, with its warnings printed as they arise."""
    from tdtcli.workflow.one_file import transform_file
    from tdtcli.workflow.output import is_stream

    written = 0
    with console.progress("traces", quiet) as advance:

        def progress(done: int, total: int | None) -> None:
            nonlocal written
            written = done
            advance(done, total)

        try:
            outcome = transform_file(job, Notes(console.warn), progress)
        except TdtError as error:
            left = "Nothing was written."
            if written and is_stream(job.output):
                left = "The output is incomplete."
            raise type(error)(f"{error} {left}") from None
    if not quiet:
        rows = list(outcome.rows)
        if outcome.slow_waves:
            rows.append(("grid", str(outcome.slow_waves)))
        console.say_summary(outcome.heading, rows)
        _say_if_not_compiled(outcome.samples_on_numpy)


def _say_if_not_compiled(samples: int) -> None:
    """After a large job on NumPy's kernel, say how to get the faster one."""
    if samples >= _LARGE_JOB and system.CAN_COMPILE:
        console.say(
            "This job ran on the NumPy kernel, because tdt was installed without a C compiler. The "
            "compiled kernel is about 3 times as fast: install GCC or Clang, and then tdt again."
        )


class _Tally:
    """The outcomes of many files. Each warning and error is printed when it first occurs."""

    def __init__(self) -> None:
        self.failed = self._skipped = self._samples_on_numpy = 0
        self._texts: dict[str, set[str]] = {}  # of the summaries, by their labels
        self._causes: set[str] = set()  # of the errors so far
        self._failed_alike: list[str] = []  # inputs whose error was printed for another
        self._slow_waves: list[SlowWaves] = []
        self._warnings = console.Repeats()

    def add(self, outcome: "Outcome") -> None:
        for warning in outcome.warnings:
            self._warnings.warn(warning)
        if outcome.error:
            self._add_error(outcome.error, outcome.input)
        if outcome.slow_waves:
            self._slow_waves.append(outcome.slow_waves)
        self._skipped += outcome.skipped
        self._samples_on_numpy += outcome.samples_on_numpy
        for label, text in outcome.rows:
            self._texts.setdefault(label, set()).add(text)

    def _add_error(self, error: str, name: str) -> None:
        self.failed += 1
        cause = error.removeprefix(f"{name}: ").replace(name, "")
        if cause in self._causes:
            self._failed_alike.append(name)
        else:
            console.say(f"error: {error}")
            self._causes.add(cause)

    def say_what_was_left_out(self) -> None:
        """Count the warnings and errors that were not printed."""
        self._warnings.count_the_rest()
        if names := self._failed_alike:
            console.say(f"error: the same for {counted(len(names), 'more file')}: {listed(names)}.")

    def say_summary(self, jobs: "list[Job]") -> None:
        written = len(jobs) - self.failed - self._skipped
        counts = f"{written:,} written, {self._skipped:,} skipped, {self.failed:,} failed"
        folders = {str(job.output.parent) for job in jobs if job.output}
        place = "beside each input"
        if len(folders) == 1:
            place = f"{folders.pop()}/"
        subject = f"{jobs[0].settings.direction} of {counted(len(jobs), 'file')}"
        console.say_summary(f"{subject} -> {place} ({counts})", self._rows())
        _say_if_not_compiled(self._samples_on_numpy)

    def _rows(self) -> Iterator[tuple[str, str]]:
        """What the files' summaries say, each text once."""
        for label, texts in self._texts.items():
            for text in sorted(texts)[:_TEXTS_SHOWN]:
                yield label, text
            if len(texts) > _TEXTS_SHOWN:
                yield label, f"and {counted(len(texts) - _TEXTS_SHOWN, 'other')}"
        if self._slow_waves:
            yield "grid", str(max(self._slow_waves))


def _many(jobs: "list[Job]", outcomes: "Generator[Outcome, None, None]", quiet: bool) -> int:
    """Report on many files as they are finished, and return the exit status."""
    tally = _Tally()
    with closing(outcomes), console.progress("files", quiet) as advance:
        for done, outcome in enumerate(outcomes, 1):
            tally.add(outcome)
            advance(done, len(jobs))
    tally.say_what_was_left_out()
    if tally.failed or not quiet:
        tally.say_summary(jobs)
    return min(tally.failed, 1)
