"""Opening an input as whatever its content says it is."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from tdtcli.errors import TdtError, UsageError
from tdtcli.formats import sidecar
from tdtcli.formats.base import Match, Reader
from tdtcli.formats.foreign import foreign_format
from tdtcli.formats.registry import FORMATS, by_suffix
from tdtcli.formats.source import Source
from tdtcli.notes import Notes
from tdtcli.options.hints import Hints

_OPTIONS = {
    "samples": "--samples",
    "datasets": "--dataset",
    "time_axis": "--time-axis",
    "columns": "--columns",
}


@contextmanager
def open_reader(
    path: Path | None, hints: Hints, notes: Notes, strict: bool = True
) -> Iterator[Reader]:
    """None is standard input. With `strict`, a hint that the format has no use for is an error."""
    with closing(Source(path)) as source:
        if not source.window(4096).size:
            raise TdtError(f"{source.name} is empty. Check the step that should have written it.")
        entry = FORMATS[hints.format or _detect(source, hints)]
        for hint, option in _OPTIONS.items():
            if strict and getattr(hints, hint) not in (None, ()) and hint not in entry.hints:
                raise UsageError(
                    f"{source.name} is {entry.label}, where {option} means nothing. Leave it out."
                )
        with closing(entry.reader(source, hints, notes)) as reader:
            if source.path and (history := sidecar.read(source.path, notes)):
                reader.history, reader.has_sidecar = history, True
            yield reader


def _detect(source: Source, hints: Hints) -> str:
    # An SU file starts with a trace's number, which could spell any short signature.
    foreign = foreign_format(source.peek(0, 4096))
    if foreign and FORMATS["su"].reader.match(source, replace(hints, samples=None)) != Match.SURE:
        raise TdtError(f"{source.name} {foreign}")
    possible = []
    for name, entry in FORMATS.items():
        match = entry.reader.match(source, hints)
        if match == Match.SURE:
            return name
        if match == Match.MAYBE:
            possible.append(name)
    # Where nothing is sure, a reader's own complaint says most about what is wrong.
    suggested = by_suffix(Path(source.name).suffix)
    if possible and suggested not in possible:
        return possible[0]
    if suggested:
        return suggested
    labels = ", ".join(entry.label for entry in FORMATS.values())
    raise TdtError(
        f"{source.name} is not in a format that tdt recognises ({labels}), or is cut short. "
        "If it is one of these, pass --format; for bare float32 samples, --format raw --samples N."
    )
