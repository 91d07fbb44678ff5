"""Everything that reaches the terminal: messages and progress on stderr, reports on stdout."""

import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from tdtcli.units import printable

_bars: list[Any] = []


def say(text: str) -> None:
    _print_message(f"tdt: {printable(text)}")


def say_summary(heading: str, rows: Iterable[tuple[str, str]]) -> None:
    """Print a heading and its labelled lines at once, so that a pipeline's do not mix."""
    lines = [f"  {label:<9}{printable(text)}" for label, text in rows]
    _print_message("\n".join([f"tdt: {printable(heading)}", *lines]))


def _print_message(line: str) -> None:
    """Print on standard error, above any progress bar."""
    if _bars:
        _bars[-1].write(line, file=sys.stderr)
    else:
        click.echo(line, err=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


class Repeats:
    """Warnings about many files: each text once, and only a few that differ in names or numbers."""

    SHOWN = 5

    def __init__(self) -> None:
        self._kinds: dict[str, set[str]] = {}

    def warn(self, text: str) -> None:
        """Print a warning, unless it or five others like it have been printed."""
        alike = self._kinds.setdefault(re.sub(r"\S*[\d/]\S*|\S+\.\S+|samples?", "", text), set())
        if text not in alike and len(alike) < self.SHOWN:
            warn(text)
        alike.add(text)

    def count_the_rest(self) -> None:
        if rest := sum(max(len(alike) - self.SHOWN, 0) for alike in self._kinds.values()):
            warn(f"Other files gave {rest:,} more like those above.")


@contextmanager
def progress(unit: str, quiet: bool) -> Iterator[Callable[[int, int | None], None]]:
    """A bar for work that turns out long, on a terminal only."""
    if quiet or sys.stderr is None or not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # no thread, since a survey forks
    with tqdm(unit=f" {unit}", delay=0.25, leave=False, disable=None) as bar:

        def advance(done: int, total: int | None) -> None:
            bar.total = total
            bar.update(done - bar.n)

        _bars.append(bar)
        try:
            yield advance
        finally:
            _bars.pop()


def print_table(rows: Iterable[tuple[str, str]]) -> None:
    for label, text in rows:
        click.echo(f"{label:<15}{printable(text)}")


def print_json(report: dict[str, Any]) -> None:
    """Print a report as JSON, which has no infinity, so that a ratio to zero is null."""
    import json

    finite = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in report.items()
    }
    click.echo(json.dumps(finite, indent=2))
