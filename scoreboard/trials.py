"""One case of a family, how tdt is run on it, and the figures of a whole family."""

import contextlib
import io
import shlex
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tdtcli import cli


@dataclass(frozen=True)
class Run:
    """What one call of tdt returned and said."""

    status: int
    warnings: tuple[str, ...]
    result: Any = None  # a function's return value, or a command's standard output
    error: str = ""

    def has_warned(self, *topics: str) -> bool:
        """Whether there is a warning, or with `topics` one that has any of these words."""
        return any(topic in text for text in self.warnings for topic in topics or [""])


@dataclass(frozen=True)
class Trial:
    """How tdt did on one case."""

    family: str
    case: str
    run: Run
    is_right: bool
    has_warned: bool
    is_warning_due: bool | None  # None where a warning and silence are both acceptable
    error: float | None = None  # as a share of the truth's size, where the family measures it

    @property
    def verdict(self) -> str:
        if self.run.status:
            return f"refused with status {self.run.status}"
        result = "right" if self.is_right else "wrong"
        if self.error is not None:
            result += f" (error {self.error:.2g})"
        return f"{result}, with a warning" if self.has_warned else f"{result}, in silence"


def call(function: Callable[..., Any], *arguments: Any, **options: Any) -> Run:
    """Call one of tdt's functions. An older release refuses a new keyword with a TypeError."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = function(*arguments, **options)
        except (ValueError, TypeError) as error:
            return Run(1, (), error=str(error))
    return Run(0, tuple(str(warning.message) for warning in caught), result)


def command(line: str) -> Run:
    """Run a command line in this process."""
    output, messages = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(messages):
        status = cli.run(shlex.split(line))

    def lines_after(prefix: str) -> list[str]:
        lines = messages.getvalue().splitlines()
        return [line.removeprefix(prefix) for line in lines if line.startswith(prefix)]

    error = " ".join(lines_after("tdt: error: "))
    return Run(status, tuple(lines_after("tdt: warning: ")), output.getvalue(), error)


def by_family(trials: Sequence[Trial]) -> dict[str, list[Trial]]:
    families: dict[str, list[Trial]] = {}
    for trial in trials:
        families.setdefault(trial.family, []).append(trial)
    return families


def figures_of(trials: Sequence[Trial]) -> dict[str, float]:
    """The figures of one family. The first four are shares of its cases."""
    accepted = [trial for trial in trials if trial.run.status == 0]
    counts = {
        "refused": len(trials) - len(accepted),
        "wrong": sum(not trial.is_right for trial in accepted),
        "missed_warnings": sum(t.is_warning_due is True and not t.has_warned for t in accepted),
        "false_warnings": sum(t.is_warning_due is False and t.has_warned for t in accepted),
    }
    figures = {name: count / len(trials) for name, count in counts.items()}
    if errors := [trial.error for trial in accepted if trial.error is not None]:
        figures["error_95"] = float(np.percentile(errors, 95))
        figures["worst_error"] = max(errors)
    return figures
