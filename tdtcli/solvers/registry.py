"""The table of solvers. A new solver is one more entry."""

import re
from pathlib import Path

from tdtcli.errors import TdtError
from tdtcli.solvers.base import Solver, text_in
from tdtcli.solvers.denise import Denise
from tdtcli.solvers.fdelmodc import Fdelmodc
from tdtcli.solvers.gprmax import Gprmax
from tdtcli.solvers.openswpc import Openswpc
from tdtcli.solvers.sofi import Asofi3d, Sofi2d, Sofi3d
from tdtcli.solvers.specfem import Specfem2d, Specfem3d
from tdtcli.solvers.sw4 import Sw4

SOLVERS: tuple[type[Solver], ...] = (
    Sofi2d, Asofi3d, Sofi3d, Specfem2d, Specfem3d, Gprmax, Sw4, Denise, Openswpc, Fdelmodc,
)  # fmt: skip
# Programs whose files look like those of a known solver, each with what only it has.
_RELATIVES = {
    "IFOS2D or IFOS3D": r'(?s)\A(?!.*"WEQ"\s*:).*"(FORWARD_ONLY|ITERMAX|ITMIN, *ITMAX)"\s*:',
    "SPECFEM3D_GLOBE": r"^[ \t]*NCHUNKS[ \t]*=",
    "fdacrtmc": r"(?<!\S)file_mig=",
}
_YOUR_OWN = "give --sim-dt and --lag yourself; `tdt calibrate` finds the lag"


def read_solver(path: Path, version: str | None = None, component: str | None = None) -> Solver:
    """Whichever solver's parameter file this is, by its content."""
    try:
        text = text_in(path) or ""
    except OSError as error:
        raise TdtError(f"Cannot read --solver {path}: {error.strerror}. Check the path.") from None
    known = next((solver for solver in SOLVERS if solver.recognises(text)), None)
    is_certain = known is Asofi3d or (known is Fdelmodc and "fdelmodc" in text)
    for name, pattern in _RELATIVES.items():
        if not is_certain and re.search(pattern, text, re.MULTILINE):
            raise TdtError(
                f"{path} is for {name}, whose timing tdt does not know. Instead, {_YOUR_OWN}."
            )
    if known:
        solver = known(path, text)
        solver.version, solver.component = version, component
        return solver
    raise TdtError(
        f"{path} is not the parameter file of a solver that tdt knows "
        f"({', '.join(solver.name for solver in SOLVERS)}). For another solver, {_YOUR_OWN}."
    )
