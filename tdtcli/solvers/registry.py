"""The table of solvers. A new solver is one more entry."""

import re
from pathlib import Path

from tdtcli.errors import TdtError
from tdtcli.options.spelling import option
from tdtcli.solvers.base import DESCRIBE_IT, Solver, text_in
from tdtcli.solvers.denise import Denise
from tdtcli.solvers.description import SolverFile, SolverOptions
from tdtcli.solvers.description_file import DescriptionFile, is_description
from tdtcli.solvers.fdelmodc import Fdelmodc
from tdtcli.solvers.gprmax import Gprmax
from tdtcli.solvers.ifos import Ifos2d
from tdtcli.solvers.openswpc import Openswpc
from tdtcli.solvers.parameter_file import ParameterFile
from tdtcli.solvers.sofi import Asofi3d, Sofi2d, Sofi3d
from tdtcli.solvers.specfem import Specfem2d, Specfem3d
from tdtcli.solvers.sw4 import Sw4

SOLVERS: tuple[type[Solver], ...] = (
    Ifos2d, Sofi2d, Asofi3d, Sofi3d, Specfem2d, Specfem3d, Gprmax, Sw4, Denise, Openswpc,
    Fdelmodc,
)  # fmt: skip
# Programs whose files look like those of a known solver, each with what only it has.
_RELATIVES = {
    "IFOS3D or an early IFOS2D": (
        r'(?s)\A(?!.*"WEQ"\s*:).*"(FORWARD_ONLY|ITERMAX|ITMIN, *ITMAX)"\s*:'
    ),
    "SPECFEM3D_GLOBE": r"^[ \t]*NCHUNKS[ \t]*=",
    "fdacrtmc": r"(?<!\S)file_mig=",
}


def open_solver(path: Path, options: SolverOptions) -> SolverFile:
    """Read what --solver names: a run description, or a solver's own parameter file."""
    text = _text_of(path)
    if is_description(path, text):
        return DescriptionFile(path, text, options)
    return ParameterFile(read_solver(path, options, text))


def _text_of(path: Path) -> str:
    try:
        return text_in(path) or ""
    except OSError as error:
        raise TdtError(
            f"Cannot read {option('solver', str(path))}: {error.strerror}. Check the path."
        ) from None


def read_solver(path: Path, options: SolverOptions | None = None, text: str = "") -> Solver:
    """Whichever solver's parameter file this is, by its text."""
    text = text or _text_of(path)
    known = next((solver for solver in SOLVERS if solver.recognises(text)), None)
    is_certain = known in (Asofi3d, Ifos2d) or (known is Fdelmodc and "fdelmodc" in text)
    if not is_certain:
        _refuse_relatives(path, text)
    if known is None:
        raise TdtError(
            f"{path} is not the parameter file of a solver that tdt knows "
            f"({', '.join(solver.name for solver in SOLVERS)}). For another solver, {DESCRIBE_IT}."
        )
    return known(path, text, options or SolverOptions())


def _refuse_relatives(path: Path, text: str) -> None:
    for name, pattern in _RELATIVES.items():
        if re.search(pattern, text, re.MULTILINE):
            raise TdtError(
                f"{path} is for {name}, whose timing tdt does not know. Instead, {DESCRIBE_IT}."
            )
