"""`tdtcli.estimate`: whether a run that has not been made will need the correction."""

from collections.abc import Mapping
from os import PathLike

from numpy.typing import ArrayLike

from tdtcli.api.guards import raised_notes
from tdtcli.api.plan import solver_from, wavelet_from, without_none
from tdtcli.api.spelling import naming_keywords
from tdtcli.options.declaration import OF_A_SOLVER
from tdtcli.options.settings import Settings
from tdtcli.solvers.estimate import Estimate, estimate_of


def estimate(
    *,
    solver: str | PathLike[str] | None = None,
    solver_version: str | None = None,
    source: str | PathLike[str] | None = None,
    sim_dt: float | None = None,
    duration: float | None = None,
    wavelet: ArrayLike | str | PathLike[str] | None = None,
    scheme: str | None = None,
    stencil: str | Mapping[float, float] | None = None,
    cell: float | None = None,
    space_order: int | None = None,
    speed: float | None = None,
) -> Estimate:
    """The error that time stepping will cause in a run, before it is made.

    Parameters
    ----------
    solver, solver_version, source
        The solver's parameter file or a run description, as for `inverse`. Other keywords win.
    sim_dt, duration
        The solver's step and the simulated time, in seconds.
    wavelet
        A shape such as ``"ricker:15Hz:0.1s"``, a file, or an array with one sample a step.
    scheme, stencil, cell, space_order, speed
        The time stepping and the grid, as for `inverse`.

    Returns
    -------
    tuple
        With these named fields. `waveform_error` is the relative L2 error of the wavelet after it
        has travelled for the whole duration. `finer_steps` is how many times smaller the step
        would have to be, without tdt, to bring that down to 1%. `verdict` is "helpful",
        "negligible", "harmful" or "unknown". `limits` has a sentence on each thing that limits
        the gain. `sim_dt`, `duration` and `wavelet` are those that were taken.

    Raises
    ------
    TdtError
        If the step, the duration or the wavelet is not known.

    Examples
    --------
    >>> result = estimate(sim_dt=2e-3, duration=2, wavelet="ricker:15Hz:0.1s")
    >>> print(f"{result.waveform_error:.2f} {result.finer_steps:.1f}")
    0.56 7.9
    """
    options, notes = without_none(locals()), raised_notes()
    options.pop("duration", None)
    with naming_keywords():
        file = solver_from({name: options.pop(name, None) for name in OF_A_SOLVER})
        if "wavelet" in options:
            options["wavelet"] = wavelet_from(wavelet, notes)
        asked = Settings("inverse", **options, stated=frozenset(options))
        result, _ = estimate_of(asked, duration, file, notes)
    return result
