"""One job for each input: where its result goes, in which format, and with which settings."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tdtcli import system
from tdtcli.checks.verdict import SlowWaves
from tdtcli.errors import TdtError, UsageError
from tdtcli.formats import provenance
from tdtcli.formats.base import WaveletLayout
from tdtcli.formats.registry import FORMATS, by_suffix
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.wavelet import Shape, parse_shape
from tdtcli.workflow.output import is_stream

if TYPE_CHECKING:
    from tdtcli.solvers.description import SolverFile


@dataclass(frozen=True)
class Job:
    """One input, one output, and all that is needed to get from one to the other on any machine."""

    input: Path | None  # None is standard input
    output: Path | None  # None is standard output
    settings: Settings
    hints: Hints = field(default_factory=Hints)
    solver: "SolverFile | None" = None
    shape: Shape | None = None  # a named wavelet, in the place of the input
    out_format: str | None = None  # None keeps the input's
    sidecar: str = "visible"
    force: bool = False
    reapply: bool = False
    resume: bool = False
    may_be_repeated: bool = False  # its output did not exist when a cluster was given it
    is_remote: bool = False  # it runs on a cluster
    threads: int = 1
    token: str = ""  # in the names of its temporary files, so that another process can sweep up

    @property
    def observed_format(self) -> str | None:
        """The format in which the solver will read the output of `disperse`, if it needs one."""
        if self.solver and self.settings.is_disperse:
            return self.solver.observed_format
        return None

    def wavelet_layout(self, output: Path | None) -> WaveletLayout | None:
        """The form in which the solver will read the output of `forward` from this file."""
        if self.solver and self.settings.is_forward:
            return self.solver.wavelet_layout(output)
        return None


class Outcome(NamedTuple):
    """How one job went, in values that another process can receive."""

    heading: str = ""  # of the summary
    rows: tuple[tuple[str, str], ...] = ()  # its labelled lines
    warnings: tuple[str, ...] = ()
    error: str | None = None
    skipped: bool = False
    input: str = "?"  # the name of the input, if it failed
    slow_waves: SlowWaves | None = None  # the waves that the correction makes worse
    samples_on_numpy: int = 0  # those transformed slowly because the compiled kernel is not built


_MARKS = {"forward": "ftdt", "inverse": "itdt", "disperse": "disp"}


def plan_jobs(
    template: Job, inputs: list[str], output: str | None, folder: str | None
) -> list[Job]:
    """One job for each input. "-" is a standard stream."""
    inputs = _without_sidecars(inputs)
    if shape := _shape_among(template, inputs):
        template, inputs = replace(template, shape=shape), [f"{shape.name}.txt"]
    paths = [_path_of(name) for name in inputs]
    if output is None and (layout := template.wavelet_layout(None)):
        _check_readable(template, None, template.out_format)
        template = replace(template, out_format=layout.format)
    _check_destination(paths, output, folder, template.resume)
    if output is not None:
        return [_named_job(template, paths[0], output)]
    return _jobs_with_default_names(template, paths, folder)


def _without_sidecars(inputs: list[str]) -> list[str]:
    """The inputs without the others' sidecars, which a shell's pattern matches too."""
    sidecars = {name + provenance.SIDECAR_SUFFIX for name in inputs}
    return [name for name in inputs if name not in sidecars]


def _path_of(name: str) -> Path | None:
    return None if name == "-" else Path(name)


def _jobs_with_default_names(
    template: Job, paths: list[Path | None], folder: str | None
) -> list[Job]:
    """The jobs where -o names no output. The folder is made, once no names are seen to clash."""
    out_format = template.out_format or template.observed_format
    jobs = [
        replace(
            template, input=path, output=_default(template, path, folder), out_format=out_format
        )
        for path in paths
    ]
    if len(jobs) > 1:
        _refuse_clashes(jobs)
    if folder is not None:
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise TdtError(
                f"Cannot make the folder {folder}: {error.strerror}. Choose another --out-dir."
            ) from None
    return jobs


def _check_destination(
    paths: list[Path | None], output: str | None, folder: str | None, resume: bool
) -> None:
    """Refuse an -o or an --out-dir that does not suit these inputs."""
    if output is not None and folder is not None:
        raise UsageError("-o and --out-dir both say where to write. Give one of them.")
    if output is not None and len(paths) > 1:
        raise UsageError(f"-o names one file, but there are {len(paths):,} inputs. Use --out-dir.")
    needs_named_files = folder is not None or resume or len(paths) > 1
    if needs_named_files and any(map(is_stream, paths)):
        raise UsageError(
            "A pipe has no name or date, so it cannot go with --out-dir, --resume or other "
            "inputs. Give it alone, with -o."
        )
    if output is not None and output.endswith((os.sep, "/")):
        raise UsageError(f"{output} names a folder. Name a file, or pass it as --out-dir.")


def _named_job(template: Job, source: Path | None, output: str) -> Job:
    """The job for an output that -o names."""
    path, out_format = _path_of(output), template.out_format
    if out_format is None and path is not None:
        out_format = by_suffix(path.suffix)
    _check_readable(template, path, out_format)
    out_format = out_format or template.observed_format
    return replace(template, input=source, output=path, out_format=out_format)


def _shape_among(template: Job, inputs: list[str]) -> Shape | None:
    """A named wavelet given in the place of a file, which then lends its name to the output."""
    if not template.settings.is_forward:
        return None
    names = [name for name in inputs if not os.path.exists(name)]
    shape = next(filter(None, map(parse_shape, names)), None)
    if shape and (len(inputs) > 1 or template.resume):
        raise UsageError(f"{shape} is not a file. Give it alone, and without --resume.")
    return shape


def _default(job: Job, path: Path | None, folder: str | None) -> Path | None:
    """An input's output where -o names none: in the folder, or else beside it with a mark."""
    if path is None or is_stream(path):
        return None
    suffix = _output_suffix(job, path.suffix)
    if folder is not None:
        return Path(folder, path.stem + suffix)
    return path.parent / f"{path.stem}.{_MARKS[job.settings.direction]}{suffix}"


def _output_suffix(job: Job, suffix: str) -> str:
    """The input's suffix, unless that names another format than the one that is written."""
    if by_suffix(suffix) == "seg2":  # which is read, and written as SU
        suffix = FORMATS["su"].usual_suffix
    written = job.out_format
    # A suffix that names no format, such as .shot1, is part of the name that the solver looks for.
    if written is None and by_suffix(suffix):
        written = job.observed_format
    if written is None or written == by_suffix(suffix):
        return suffix
    return FORMATS[written].usual_suffix


def _check_readable(job: Job, output: Path | None, out_format: str | None) -> None:
    """Refuse a format in which the solver could not read the wavelet."""
    layout = job.wavelet_layout(output)
    if job.solver and layout and out_format not in (None, layout.format):
        entry = FORMATS[layout.format]
        raise UsageError(
            f"{job.solver.name} reads its wavelet as {entry.label}. End the output's name in "
            f"{entry.usual_suffix}."
        )


def _refuse_clashes(jobs: list[Job]) -> None:
    """Refuse outputs that are inputs too, or that share a name."""
    inputs = {_identity(job.input): job.input for job in jobs}
    writers: dict[object, Job] = {}
    for job in jobs:
        identity = _identity(job.output)
        if identity in inputs:
            raise UsageError(
                f"The output for {job.input} is the same file as the input {inputs[identity]}, "
                "which is never replaced. Choose another --out-dir, or leave that input out. "
                "Nothing was written."
            )
        name = os.path.normcase(os.path.realpath(job.output or ""))
        if (other := writers.setdefault(name, job)) is not job:
            raise UsageError(
                f"The output names clash: {other.input} and {job.input} would both be written to "
                f"{job.output}. Run them into separate folders. Nothing was written."
            )


def _identity(path: Path | None) -> object:
    """A value that is equal for two paths to one file, whether that exists yet or not."""
    with suppress(OSError):
        return system.identity(os.stat(path or ""))
    return os.path.realpath(path or "")
