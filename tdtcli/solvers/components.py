"""Which of a solver's outputs some traces are, and so when their samples were taken."""

import re

from tdtcli.errors import UsageError
from tdtcli.options.spelling import option
from tdtcli.solvers.base import Recording, Solver
from tdtcli.solvers.description import Seismograms

# What people call each quantity, whatever the solver. The three-letter codes are SEED's.
_QUANTITIES = {
    "pressure": r"p|pre|press|[a-z]d[hof]|[a-z]xp",
    "velocity": r"v[xyz]?|vel|veloc",
    "displacement": r"d|disp|displ",
    "acceleration": r"a|acc|accel",
}
# An axis, or a seismometer's SEED code, means whichever of these the solver records.
_MOTION = ("displacement", "velocity", "acceleration")
_ALONG_AN_AXIS = r"[xyz]|[a-z][hlpx][znexyrt123]"


def recording_of(traces: Seismograms, solver: Solver) -> Recording | None:
    """The timing of these traces' component, or None if nothing shows which one it is."""
    if solver.component is not None:
        components = _meant_by(solver.component, solver)
        if not components:
            raise UsageError(
                f"{solver.name} has no output {solver.component!r}. For {option('component')}, "
                f"choose from: {component_names(solver)}."
            )
        if recording := _shared_recording(components, traces, solver):
            return recording
        raise UsageError(
            f"{option('component', solver.component)} may be {' or '.join(components)}, whose "
            f"timings differ in {solver.label}. Name one of them."
        )
    if recording := _shared_recording(_meant_by(traces.channel, solver), traces, solver):
        return recording
    component = solver.component_of(traces)
    if component is None:
        return None
    return solver.recording(component, traces)


def component_names(solver: Solver) -> str:
    """The solver's components, as a list for a message."""
    return ", ".join(dict.fromkeys([*solver.components, *solver.components.values()]))


def _meant_by(word: str, solver: Solver) -> list[str]:
    """The solver's components that a word may stand for."""
    word, components = word.strip().lower(), solver.components
    if re.fullmatch(_ALONG_AN_AXIS, word):
        motions = [name for name, quantity in components.items() if quantity in _MOTION]
        return list(filter(solver.records, motions))
    if own := [name for name in components if name.lower() == word]:
        return own
    meant = _quantity_called(word)
    return [name for name, quantity in components.items() if quantity == meant]


def _quantity_called(word: str) -> str:
    for quantity, pattern in _QUANTITIES.items():
        if re.fullmatch(pattern, word):
            return quantity
    return word


def _shared_recording(
    components: list[str], traces: Seismograms, solver: Solver
) -> Recording | None:
    """The first one's recording, if all these components have the same timing."""
    recordings = [solver.recording(component, traces) for component in components]
    timings = {(recording.lag, recording.averaged) for recording in recordings}
    return recordings[0] if len(timings) == 1 else None
