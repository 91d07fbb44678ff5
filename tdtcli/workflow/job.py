"""One input, one output, and everything needed to get from one to the other on any machine."""

from dataclasses import dataclass, field
from pathlib import Path

from tdtcli.options.hints import Hints
from tdtcli.options.settings import Settings


@dataclass(frozen=True)
class Job:
    input: Path | None  # None is standard input
    output: Path | None  # and standard output
    settings: Settings
    hints: Hints = field(default_factory=Hints)
    out_format: str | None = None  # None keeps the input's
    force: bool = False
    reapply: bool = False
    resume: bool = False
    may_be_repeated: bool = False  # its output did not exist when a cluster was given it
    threads: int = 1
    token: str = ""  # in the names of its temporary files, so that another process can sweep up


@dataclass(frozen=True)
class Outcome:
    summary: str = ""
    assumed: str = ""  # the part of the summary that a survey has in common
    warnings: tuple[str, ...] = ()
    error: str | None = None
    skipped: bool = False
