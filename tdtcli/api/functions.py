"""The one-call functions of the Python interface."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from tdtcli.api import guards
from tdtcli.api.array_types import (
    ArrayType,
    checked_axis,
    is_a,
    numpy_arrays,
    type_and_array,
    untraced,
)
from tdtcli.api.plan import Stated, Transform, plain_options
from tdtcli.api.spelling import naming_keywords
from tdtcli.errors import Notes
from tdtcli.evidence.resolver import resolve
from tdtcli.options.settings import Hints, Settings
from tdtcli.traces import Array


@untraced
def forward(
    data: Any,
    *,
    solver: str | PathLike[str] | None = None,
    solver_version: str | None = None,
    source: str | PathLike[str] | None = None,
    dt: float | None = None,
    t0: float | None = None,
    sim_dt: float | None = None,
    every: float | None = None,
    scheme: str | None = None,
    stencil: str | Mapping[float, float] | None = None,
    quality: float | None = None,
    lag: float | None = None,
    taper: float | None = None,
    fmax: float | None = None,
    out_dt: float | None = None,
    out_samples: int | None = None,
    method: str = "fast",
    axis: int | str | None = None,
    jobs: int | None = None,
    lazy: bool | None = None,
) -> Any:
    r"""The forward time dispersion transform (FTDT): the wavelet to give the solver.

    What a solver computes at frequency :math:`\theta` is the true solution at frequency
    :math:`q(\theta)`, both in radians per step. For leapfrog, :math:`q = 2\sin(\theta/2)`. This
    transform moves the wavelet's spectrum in the same way, so that `inverse` can undo it all:

    .. math:: y_k = \frac{1}{2N} \sum_m e^{ik\theta_m} \sum_n x_n e^{-in\,q(\theta_m)}

    Here N is the number of samples, and :math:`\theta_m = \pi m/N` runs over the scheme's band.

    Parameters
    ----------
    data
        The wavelet, which must start from zero, or several of them: a NumPy array, a PyTorch
        tensor, a JAX array, an xarray DataArray, or an ObsPy Trace or Stream.
    solver, solver_version, source
        As for `inverse`. The result then has a sample for each of the solver's steps.
    dt, t0
        The time between its samples, and that of the first one, in seconds. Neither is needed
        if there is a sample for every solver step from time 0 on.
    sim_dt, every
        The solver's step in seconds, or else its steps for each sample of `data`.
    scheme, stencil, quality
        How the solver steps through time, as for `inverse`. Give both the same.
    lag
        The solver applies sample n at n + lag steps, as a staggered one does with 0.5.
    taper
        The length in seconds of a fade at the wavelet's end. By default, a wavelet that has not
        ended is continued from its last samples. Tensors and JAX arrays end as in a `Transform`.
    fmax
        Keep everything up to this frequency in Hz, and nothing above 1.25 times it.
    out_dt, out_samples
        The interval and length of the result. Give the solver's step and number of steps.
    method
        "fast", or "direct" for the sums term by term in float64.
    axis
        The time axis, or a DataArray's time dimension; by default the last.
    jobs
        The number of threads; by default one for each usable core, up to 16.
    lazy
        For a DataArray backed by Dask: whether the result is lazy. By default it is loaded, if it
        fits easily in memory.

    Returns
    -------
    array
        The transformed wavelet, of the same kind and precision as `data`.

    Raises
    ------
    TdtError
        If the options contradict each other, or the data holds a NaN or an infinity.

    Warns
    -----
    TdtWarning
        If the wavelet starts too abruptly, or has frequencies that the step cannot carry.

    Examples
    --------
    A Ricker wavelet of 15 Hz, sampled at 2 ms, for a solver that takes 3,000 steps of 0.5 ms:

    >>> import numpy as np
    >>> square = (np.pi * 15 * (np.arange(200) * 2e-3 - 0.12)) ** 2
    >>> ricker = (1 - 2 * square) * np.exp(-square)
    >>> source = forward(ricker, dt=2e-3, sim_dt=5e-4, out_dt=5e-4, out_samples=3000)
    >>> source.shape
    (3000,)
    >>> np.allclose(inverse(source)[:800:4], ricker, rtol=0, atol=1e-8)
    True
    """
    options = dict(locals())
    return _transform("forward", options.pop("data"), **options)


@untraced
def inverse(
    data: Any,
    *,
    solver: str | PathLike[str] | None = None,
    solver_version: str | None = None,
    component: str | None = None,
    source: str | PathLike[str] | None = None,
    dt: float | None = None,
    t0: float | None = None,
    sim_dt: float | None = None,
    every: float | None = None,
    scheme: str | None = None,
    stencil: str | Mapping[float, float] | None = None,
    quality: float | None = None,
    lag: float | None = None,
    averaged: bool | None = None,
    wavelet: ArrayLike | str | PathLike[str] | None = None,
    taper: float | None = None,
    padded: bool | None = None,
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
    lazy: bool | None = None,
) -> Any:
    r"""The inverse time dispersion transform (ITDT): recorded traces without the stepping error.

    What a solver computes at frequency :math:`\theta` is the true solution at frequency
    :math:`q(\theta)`, both in radians per step. For leapfrog, :math:`q = 2\sin(\theta/2)`, so waves
    arrive early. This transform moves every frequency back to where it belongs:

    .. math::

        y_k = \frac{1}{2N} \sum_m q'(\theta_m) e^{ik\,q(\theta_m)} \sum_n x_n e^{-in\theta_m}

    Here N is the number of samples, and :math:`\theta_m = \pi m/N` runs over the scheme's band.
    Either the solver had its wavelet from `forward`, or you pass its plain one as `wavelet`.

    Parameters
    ----------
    data
        The traces, real or complex and of any shape: a NumPy array, a PyTorch tensor, a JAX
        array, an xarray DataArray, or an ObsPy Trace or Stream. They are not modified.
    solver, solver_version, component
        The solver's parameter file or a run description, which gives the step, the lag, the
        averaging and the wavelet; its version, where that matters; and which of its outputs the
        data is, such as "p" or "vz". An ObsPy trace's channel or a DataArray's name can give the
        component. Other keywords win.
    source
        The source file of this shot, in the place of the one that the parameter file names.
    dt, t0
        The sample interval (1, or a Trace's or DataArray's own) and the first sample's time, in
        seconds from the start of the simulation.
    sim_dt, every
        The solver's step in seconds, or else how many steps it took for each sample that it kept.
        Without either, it is taken to have kept every step.
    scheme, stencil
        The solver's scheme by name: "leapfrog" (the default; also staggered grids and explicit
        Newmark), "central", "crank-nicolson", "lax-wendroff4", "lax-wendroff4-source",
        "lax-wendroff4-sw4", "euler" or "backward-euler". Or the positive half of its
        first-derivative stencil, as ``"1/2:9/8,3/2:-1/24"`` or ``{0.5: 9 / 8, 1.5: -1 / 24}``.
    quality
        The medium's constant Q, for leapfrog with memory variables averaged over the step.
    lag
        The solver's samples really lie this many steps after their stated times; by default 0.
    averaged
        Divide out cos(θ/2), the gain of averaging two neighbouring half steps.
    wavelet
        The plain wavelet that the run had, if it was not given ``forward``'s: one sample a solver
        step, a file, or a shape such as ``"ricker:15Hz:0.1s"``. The inverse then does it all.
    taper
        The length in seconds of a fade over the record's end; 0 pads with zeros. By default each
        trace is continued from its own last samples, which is not linear in the data. Tensors
        and JAX arrays stay linear, and end as in a `Transform`.
    padded
        Whether the zeros that end a trace are padding, so that it is continued from its last live
        sample. By default they are data, as after a mute, and a jump to them brings a warning.
    fmax
        Keep everything up to this frequency in Hz, and nothing above 1.25 times it.
    out_dt, out_samples
        Resample the result to this interval in seconds, and this number of samples.
    method
        "fast", or "direct" for the sums term by term in float64.
    form
        "wittsten", or "koene" to sample evenly in q, as Koene et al. (2018) do. That wraps late
        high frequencies round to early times, so use it only to reproduce their results.
    cell, space_order, speed
        The grid, and the slowest speed that matters. They change no result, but bring a warning
        where the grid's own error would make the corrected traces the worse ones.
    axis
        The time axis, or a DataArray's time dimension. By default the last, unless a NumPy array
        starts at rest along another one only; that one is then taken, with a warning.
    jobs
        The number of threads; by default one for each usable core, up to 16.
    lazy
        For a DataArray backed by Dask: whether the result is lazy. By default it is loaded, if it
        fits easily in memory.

    Returns
    -------
    array
        The corrected traces, of the same kind and precision as `data`; integers give float64.

    Raises
    ------
    TdtError
        If the options contradict each other, or the data holds a NaN or an infinity.

    Warns
    -----
    TdtWarning
        Wherever the result is likely to be wrong and look right: aliased traces, frequencies
        outside the scheme's band, a doubtful time axis, a wavelet that does not fit, or an end
        that cannot be predicted.

    Examples
    --------
    A leapfrog solver drives an oscillator of 10 Hz with a pulse, and keeps every second step. The
    exact answer is a sine, of amplitude 1 at this force.

    >>> import numpy as np
    >>> step, omega = 4e-3, 2 * np.pi * 10
    >>> t = np.arange(1000) * step
    >>> pulse = omega * 10 * np.sqrt(np.pi) * np.e * np.exp(-((np.pi * 10 * (t - 0.2)) ** 2))
    >>> u = np.zeros(t.size)
    >>> for n in range(1, t.size - 1):
    ...     u[n + 1] = 2 * u[n] - u[n - 1] + step**2 * (pulse[n] - omega**2 * u[n])
    >>> corrected = inverse(u[::2], dt=2 * step, sim_dt=step, wavelet=pulse)
    >>> exact = np.sin(omega * (t[::2] - 0.2))
    >>> print(f"{abs(u[::2] - exact)[50:400].max():.4f} {abs(corrected - exact)[50:400].max():.4f}")
    0.4815 0.0000
    """
    options = dict(locals())
    return _transform("inverse", options.pop("data"), **options)


@untraced
def disperse(
    data: Any,
    *,
    solver: str | PathLike[str] | None = None,
    solver_version: str | None = None,
    component: str | None = None,
    source: str | PathLike[str] | None = None,
    dt: float | None = None,
    t0: float | None = None,
    sim_dt: float | None = None,
    every: float | None = None,
    scheme: str | None = None,
    stencil: str | Mapping[float, float] | None = None,
    quality: float | None = None,
    lag: float | None = None,
    averaged: bool | None = None,
    wavelet: ArrayLike | str | PathLike[str] | None = None,
    taper: float | None = None,
    fmax: float | None = None,
    out_dt: float | None = None,
    out_samples: int | None = None,
    out_t0: float | None = None,
    origin: Any = None,
    method: str = "fast",
    cell: float | None = None,
    space_order: int | None = None,
    speed: float | None = None,
    axis: int | str | None = None,
    jobs: int | None = None,
    lazy: bool | None = None,
) -> Any:
    r"""Observed data as the solver would have recorded it, for an FWI or RTM code to compare with.

    The data gets the solver's own error of time stepping, which then cancels in the misfit or the
    image. This undoes `inverse` with the same options. If D is the data's spectrum, S the plain
    wavelet's, and :math:`q(\theta)` the true frequency at the solver's frequency :math:`\theta`,
    the result's spectrum is

    .. math:: V(\theta) = D(q) \, e^{i\theta\,\mathrm{lag}} \, \cos(\theta/2) \, S(\theta) / S(q)

    with the cosine only if `averaged`, and the ratio only if there is a `wavelet`.

    Waves move earlier, so the last samples need data from after their own time. Give more data
    than you ask for; ``Transform.disperse(...).end_samples`` counts the samples that lack it.

    Parameters
    ----------
    data
        The observed traces, of any kind that `inverse` takes. They may be noisy, muted or dead.
    solver, solver_version, component, source
        As for `inverse`, but the file may be that of an inversion, a migration or an adjoint run.
        The result then has the interval, length and start at which that solver reads its data.
    dt, t0
        The data's own interval, and its first sample's time after the shot or the event.
    origin
        For ObsPy's traces, the calendar time of the event or the shot: ISO 8601 text in UTC, a
        datetime or a UTCDateTime. By default it is SAC's o, or the date in the solver's source
        file.
    sim_dt, every
        The solver's step in seconds, or else its steps for each sample of the result.
    scheme, stencil, quality, lag, averaged
        How the solver steps and records, as for `inverse`.
    wavelet
        The plain wavelet that the solver will have. Leave it out, or pass "none" beside `solver`,
        if the solver has its wavelet from `forward` or estimates it from the data.
    taper
        The length in seconds of a fade over the data's end. By default each trace is continued
        from its last samples, except in tensors and JAX arrays, which end as in a `Transform`.
    fmax
        Keep everything up to this frequency in Hz, and nothing above 1.25 times it. It is at most
        0.8 times the highest frequency that the step and both intervals can carry.
    out_dt, out_samples, out_t0
        The result's interval, length and start; by default the data's.
    method, cell, space_order, speed, jobs, lazy
        As for `inverse`.
    axis
        The time axis, or a DataArray's time dimension; by default the last.

    Returns
    -------
    array
        The prepared traces, of the same kind and precision as `data`.

    Raises
    ------
    TdtError
        If the options contradict each other, or the data holds a NaN or an infinity.

    Warns
    -----
    TdtWarning
        If the data ends before the result does, or if the grid's own error is the larger one.

    Examples
    --------
    An oscillator of 10 Hz is observed at 1 ms. A leapfrog solver models it with a step of 4 ms.

    >>> import numpy as np
    >>> step, omega = 4e-3, 2 * np.pi * 10
    >>> t = np.arange(4500) * 1e-3
    >>> force = omega * 10 * np.sqrt(np.pi) * np.e * np.exp(-((np.pi * 10 * (t - 0.2)) ** 2))
    >>> observed, pulse, u = np.sin(omega * (t - 0.2)), force[::4], np.zeros(1000)
    >>> for n in range(1, u.size - 1):
    ...     u[n + 1] = 2 * u[n] - u[n - 1] + step**2 * (pulse[n] - omega**2 * u[n])
    >>> data = disperse(observed, dt=1e-3, out_dt=step, out_samples=1000, wavelet=pulse)
    >>> print(f"{abs(u - observed[:4000:4])[150:].max():.4f} {abs(u - data)[150:].max():.4f}")
    0.6214 0.0000
    """
    options = dict(locals())
    return _transform("disperse", options.pop("data"), **options)


@naming_keywords()
def _transform(
    direction: str, data: Any, axis: int | str | None, lazy: bool | None, **options: Any
) -> Any:
    """Do the work of `forward`, `inverse` and `disperse`, for any kind of data."""
    notes = guards.raised_notes()
    if is_a(data, "obspy", "Trace", "Stream"):
        from tdtcli.api.obspy_objects import transform_obspy

        return transform_obspy(direction, data, options, notes)
    given = Settings(direction, dt=options["dt"], t0=options["t0"])
    hints = Hints(
        given_dt=given.dt,
        given_t0=given.t0,
        is_source=given.is_forward,
        is_observed=given.is_disperse,
    )
    if is_a(data, "xarray", "DataArray"):
        return _transform_data_array(direction, data, axis, lazy, options, hints, notes)
    return _transform_array(direction, data, axis, options, hints, notes)


def _transform_array(
    direction: str,
    data: Any,
    axis: int | str | None,
    options: dict[str, Any],
    hints: Hints,
    notes: Notes,
) -> Any:
    """Transform an array of NumPy, PyTorch or JAX."""
    array_type, data = type_and_array(data)
    values = None
    if array_type.is_on_host(data):
        values = array_type.values(data)
    if axis is None:
        axis = _time_axis(array_type, data, values, hints, notes)
    axis = checked_axis(data.shape, axis)
    is_linear = array_type is not numpy_arrays  # a framework needs the adjoint
    plan = Transform(direction, int(data.shape[axis]), options, notes, is_linear)
    if not is_linear:
        return _checked_result(plan, axis, notes, guards.NAME, data)
    result = array_type.apply(plan._linear, data, axis)
    guards.check_finite(array_type, data, result, axis, plan._linear)
    if values is not None:
        guards.check_data(values, axis, plan._timing, notes)
    elif (traces := guards.traces_from_device(array_type, data, axis)) is not None:
        guards.check_data(traces, -1, plan._timing, notes)
    return result


def _time_axis(
    array_type: ArrayType, data: Any, values: Array | None, hints: Hints, notes: Notes
) -> int:
    """The axis along which time runs. Only a NumPy array's samples can change the usual one."""
    shape = tuple(data.shape)
    if len(shape) < 2 or not all(isinstance(size, int) and size for size in shape):
        return -1  # a tracer may leave a size open
    if values is None and (shards := array_type.shards(data)):
        metadata = guards.metadata_on_device(array_type, shards[0])
    else:
        # A tensor's values cannot always be read, so they never decide its time axis.
        metadata = guards.metadata_of(shape, values, may_turn=array_type is numpy_arrays)
    return resolve(metadata, hints, notes).axis


def _transform_data_array(
    direction: str,
    data: Any,
    axis: int | str | None,
    lazy: bool | None,
    options: dict[str, Any],
    hints: Hints,
    notes: Notes,
) -> Any:
    from tdtcli.api import data_arrays

    resolved = data_arrays.resolved(data, axis, hints, notes)
    stated = Stated(resolved.time, channel=str(data.name or ""))
    options, _ = plain_options(direction, options, stated, notes)
    plan = Transform(direction, data.shape[resolved.axis], options, notes, False)
    is_lazy = data_arrays.stays_lazy(data, lazy, plan.out_samples / plan.n_samples)
    name = guards.NAME
    if is_lazy:
        name = f"a chunk of {name}"
    apply = partial(_transform_values, plan._arguments, resolved.axis, notes, name)
    stretch, start = plan._timing.stretch, plan._timing.settings.out_t0
    return data_arrays.transformed(data, resolved, apply, plan.out_samples, stretch, start, is_lazy)


def _transform_values(
    arguments: tuple[str, int, dict[str, Any]], axis: int, notes: Notes, name: str, data: Array
) -> Array:
    """Dask may call this in another process, so it makes the plan again."""
    plan = Transform(*arguments, Notes(), False)
    with naming_keywords():
        return _checked_result(plan, axis, notes, name, numpy_arrays.values(data))


def _checked_result(plan: Transform, axis: int, notes: Notes, name: str, values: Array) -> Array:
    """Transform a NumPy array, and give the warnings about its data."""
    result, peaks = plan._linear.with_peaks(values, axis)
    guards.check_data(values, axis, plan._timing, notes, name, peaks)
    return result
