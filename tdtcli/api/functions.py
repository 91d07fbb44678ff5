"""The one-call functions of the Python interface."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from tdtcli.api import guards, numpy_arrays
from tdtcli.api.kinds import checked_axis, is_a, kind_of
from tdtcli.api.plan import Transform
from tdtcli.errors import naming_keywords
from tdtcli.notes import Notes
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
    axis: int | str | None = None,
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
    axis: int | str | None = None,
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
        Threads to use; by default one for each usable core, up to 16.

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


def _transform(direction: str, data: Any, axis: int | str | None, **options: Any) -> Any:
    notes = guards.raised_notes()
    if is_a(data, "obspy", "Trace", "Stream"):
        from tdtcli.api.obspy_objects import transform_obspy

        return transform_obspy(direction, data, options, notes)
    if not is_a(data, "xarray", "DataArray"):
        return _transform_array(direction, data, axis, options, notes)[0]
    from tdtcli.api import data_arrays

    if (axis := data_arrays.time_axis(data, axis)) is not None:
        stated = data_arrays.stated_times(data, axis)
        if stated.doubt and options["dt"] is None:
            notes.add("unit", stated.doubt)
        for name in ("dt", "t0"):
            options[name] = getattr(stated.time, name) if options[name] is None else options[name]
    values, axis, plan = _transform_array(direction, data.values, axis, options, notes)
    return data_arrays.rebuilt(data, axis, values, plan._timing.stretch)


def _transform_array(
    direction: str, data: Any, axis: int | str | None, options: dict[str, Any], notes: Notes
) -> tuple[Any, int, Transform]:
    kind, data = kind_of(data)
    values = kind.values(data)
    if axis is None:
        with naming_keywords():
            is_late = (Settings(direction, t0=options["t0"]).t0 or 0) > 0
        # A tensor's values may be out of sight, and its result must not depend on whether they are.
        may_change = kind is numpy_arrays
        axis = guards.time_axis(tuple(data.shape), values, is_late, may_change, notes)
    axis = checked_axis(data.shape, axis)
    plan = Transform(direction, data.shape[axis], options, notes)
    result = plan(data, axis)
    if values is not None:
        guards.check_data(values, axis, plan._timing, notes)
    return result, axis, plan
