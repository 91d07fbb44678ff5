"""The settings for the traces in one file: from the options, --solver, and the file itself."""

from pathlib import Path
from typing import NamedTuple

from tdtcli.formats import provenance
from tdtcli.formats.base import Reader
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.spelling import option
from tdtcli.solvers.description import RunDescription, Seismograms, SolverFile
from tdtcli.solvers.registry import SOLVERS
from tdtcli.solvers.run_settings import settings_for_traces
from tdtcli.traces import Axis
from tdtcli.transforms.schemes import same_warp


class FileSettings(NamedTuple):
    settings: Settings
    run: RunDescription | None = None  # if there is a --solver
    note: str = ""  # for the summary


def hints_for(solver: SolverFile | None, path: Path | None, hints: Hints) -> Hints:
    """Add what the solver's file says of an output that has no header."""
    if solver and path:
        return solver.hints_for(path, hints)
    return hints


def settings_for_file(
    reader: Reader, axis: Axis, asked: Settings, solver: SolverFile | None
) -> FileSettings:
    # What `disperse` wrote is still observed data, when `inverse` is to undo that.
    is_observed = asked.is_disperse or provenance.latest(reader.history) == "disperse"
    if solver is None:
        if is_observed or not reader.solver:
            return FileSettings(asked)
        return _from_the_output_alone(reader, asked)
    output = None if is_observed else reader
    traces = Seismograms(reader.name, axis, reader.notes, is_observed, reader.format, output=output)
    run = solver.describe(traces, asked)
    settings = settings_for_traces(run, traces, asked)
    return FileSettings(settings, run)


def _from_the_output_alone(reader: Reader, asked: Settings) -> FileSettings:
    """The settings for a file that shows which solver wrote it. Another scheme brings advice."""
    writer = next(solver for solver in SOLVERS if solver.name == reader.solver)
    settings = asked
    if asked.is_inverse:
        settings = asked.completed(writer.settings_in_output(reader, asked.stated))
    origin, taken = f"{reader.name} comes from {writer.name}", settings.scheme_name
    remedy = f"Pass its input file as {option('solver')}, or {option('scheme', writer.scheme)}"
    if not same_warp(taken, writer.scheme):
        reader.notes.add(
            "scheme",
            f"{origin}, which does not use the {taken} scheme, so this adds error. {remedy}.",
        )
    elif taken != writer.scheme and settings.is_inverse:
        return FileSettings(settings, None, f"{origin}, whose own scheme gains far more. {remedy}")
    return FileSettings(settings)
