"""The table of solvers. A new solver is one more entry."""

from pathlib import Path

from tdtcli.errors import TdtError
from tdtcli.formats.text.decoding import encoding_of
from tdtcli.solvers.base import Solver
from tdtcli.solvers.denise import Denise
from tdtcli.solvers.fdelmodc import Fdelmodc
from tdtcli.solvers.gprmax import Gprmax
from tdtcli.solvers.sofi2d import Sofi2d
from tdtcli.solvers.specfem2d import Specfem2d
from tdtcli.solvers.specfem3d import Specfem3d
from tdtcli.solvers.sw4 import Sw4

SOLVERS: tuple[type[Solver], ...] = (Sofi2d, Specfem2d, Specfem3d, Gprmax, Sw4, Denise, Fdelmodc)
_MAX_BYTES = 64 << 20


def read_solver(path: Path) -> Solver:
    """Whichever solver's parameter file this is, by its content."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES)
    except OSError as error:
        raise TdtError(f"Cannot read --solver {path}: {error.strerror}. Check the path.") from None
    if encoding := encoding_of(content[:4096]):
        text = "\n".join(encoding.decode(content).splitlines())
        for solver in SOLVERS:
            if solver.recognises(text):
                return solver(path, text)
    raise TdtError(
        f"{path} is not the parameter file of a solver that tdt knows "
        f"({', '.join(solver.name for solver in SOLVERS)}). For another solver, give --sim-dt and "
        "--lag yourself; `tdt calibrate` finds the lag."
    )
