"""The one-call functions of the Python interface."""

import sys
from collections.abc import Mapping
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from tdtcli.api import guards
from tdtcli.api.plan import Transform, as_traces, checked_axis
from tdtcli.errors import naming_keywords
from tdtcli.options.settings import Settings


def forward(
    data: Any,
    *,
    dt: float | None = None,
    t0: float | None = None,
    sim_dt: float | None = None,
    every: float | None = None,
    scheme: str = "leapfrog",
    stencil: str | Mapping[float, float] | None = None,
    quality: float | None = None,
    lag: float = 0.0,
    taper: float | None = None,
    fmax: float | None = None,
    out_dt: float | None = None,
    out_samples: int | None = None,
    method: str = "fast",
    axis: int | None = None,
    jobs: int | None = None,
) -> Any:
    """The forward time dispersion transform (FTDT): the wavelet to give the solver.

        out[k] = 1/(2N) Σ_m ( Σ_n data[n] e^{−i n q(θ_m)} ) e^{i k θ_m},   θ_m = πm/N

    The keywords are those of `inverse`; here `lag` describes the output.

    >>> import numpy as np
    >>> wavelet = np.exp(-(((np.arange(200) - 50) / 8) ** 2))
    >>> np.allclose(inverse(forward(wavelet)), wavelet, rtol=0, atol=1e-12)
    True
    """
    return _transform("forward", **locals())


def inverse(
    data: Any,
    *,
    dt: float | None = None,
    t0: float | None = None,
    sim_dt: float | None = None,
    every: float | None = None,
    scheme: str = "leapfrog",
    stencil: str | Mapping[float, float] | None = None,
    quality: float | None = None,
    lag: float = 0.0,
    averaged: bool = False,
    wavelet: ArrayLike | str | PathLike[str] | None = None,
    taper: float | None = None,
    fmax: float | None = None,
    out_dt: float | None = None,
    out_samples: int | None = None,
    method: str = "fast",
    form: str = "wittsten",
    cell: float | None = None,
    space_order: int | None = None,
    speed: float | None = None,
    axis: int | None = None,
    jobs: int | None = None,
) -> Any:
    """The inverse time dispersion transform (ITDT): recorded traces without the stepping error.

        out[k] = 1/(2N) Σ_m ( Σ_n data[n] e^{−i n θ_m} ) e^{i k q(θ_m)} q′(θ_m),   θ_m = πm/N

    Parameters
    ----------
    data
        A real or complex array of any shape, or an ObsPy Trace or Stream. It is not modified,
        and the result is of the same kind and precision (integers give float64).
    dt, t0
        The sample interval (1, or a Trace's own) and the first sample's time, in seconds from
        the start of the simulation.
    sim_dt, every
        The solver's step in seconds, or its steps per sample. By default one step per sample.
    scheme, stencil
        The solver's scheme by name, or the positive half of its first-derivative stencil, as
        ``"1/2:9/8,3/2:-1/24"`` or ``{0.5: 9 / 8, 1.5: -1 / 24}``.
    quality
        The medium's constant Q, for leapfrog with memory variables averaged over the step.
    lag
        The solver's samples really lie this many steps after their stated times.
    averaged
        Divide out cos(θ/2), the gain of averaging two neighbouring half steps.
    wavelet
        The plain wavelet that the run had, if it was not given ``forward``'s: one sample a solver
        step, a file, or a shape such as ``"ricker:15Hz:0.1s"``. The inverse then does it all.
    taper
        The length in seconds of a cosine taper over the record's end. Without it a decimated or
        averaged record is continued smoothly past its end; 0 pads with zeros. For crank-nicolson
        and lax-wendroff4 the inverse always tapers, with a smoother curve; for backward-euler it
        always continues the record instead.
    fmax
        Keep everything up to this frequency in Hz, and nothing above 1.25 times it.
    out_dt, out_samples
        Resample in the same pass.
    method
        "fast", or "direct" for the sums term by term in float64.
    form
        "wittsten", or "koene" to sample evenly in q, as Koene et al. (2018) do.
    cell, space_order, speed
        The grid, and the slowest speed that matters. They change no result, but bring a warning
        where the grid's own error would make the corrected traces the worse ones.
    axis
        The time axis. By default the last, unless the traces start at rest along another one
        only; that one is then taken, with a warning.
    jobs
        Threads to use; by default one for each usable core.

    Raises
    ------
    TdtError
        For settings or data that cannot be transformed.

    Warns
    -----
    TdtWarning
        Wherever the result is likely to be wrong and look right.

    >>> import numpy as np
    >>> gather = np.zeros((48, 500), np.float32)
    >>> inverse(gather, dt=4e-3, sim_dt=5e-4, lag=0.5).dtype
    dtype('float32')
    """
    return _transform("inverse", **locals())


def _transform(direction: str, data: Any, axis: int | None, **options: Any) -> Any:
    notes = guards.raised_notes()
    obspy = sys.modules.get("obspy")  # whoever has a Trace has imported it already
    if obspy and isinstance(data, obspy.Trace | obspy.Stream):
        from tdtcli.api.obspy_objects import transform_obspy

        return transform_obspy(direction, data, options, notes)
    array = as_traces(data)
    if axis is None:
        with naming_keywords():
            t0 = Settings(direction, t0=options["t0"]).t0
        axis = guards.time_axis(array, (t0 or 0) > 0, notes)
    axis = checked_axis(array, axis)
    plan = Transform(direction, array.shape[axis], options, notes)
    result = plan(array, axis)
    guards.check_data(array, axis, plan._timing, notes)
    return result
