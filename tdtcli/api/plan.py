"""The reusable plan of the Python interface, and how the keywords of a call become its settings."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tdtcli.api import guards
from tdtcli.api.array_types import (
    Linear,
    checked_axis,
    is_a,
    numpy_arrays,
    type_and_array,
    untraced,
)
from tdtcli.api.guards import NAME
from tdtcli.api.spelling import naming_keywords
from tdtcli.checks import advice
from tdtcli.checks.measurements import end_samples
from tdtcli.errors import Notes, UsageError
from tdtcli.options.declaration import OF_A_SOLVER, Whole, given, refuse_without_solver
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.wavelet import Wavelet
from tdtcli.system import default_jobs
from tdtcli.traces import Axis, Calendar, is_same_interval
from tdtcli.transforms.clock import Clock
from tdtcli.transforms.sampling import make_timing

if TYPE_CHECKING:
    from tdtcli.solvers.description import SolverFile


class Options(TypedDict, total=False):
    """The keywords of a plan."""

    solver: str | PathLike[str] | None
    solver_version: str | None
    component: str | None
    source: str | PathLike[str] | None
    dt: float | None
    t0: float | None
    sim_dt: float | None
    every: float | None
    scheme: str | None
    stencil: str | Mapping[float, float] | None
    quality: float | None
    lag: float | None
    averaged: bool | None
    wavelet: ArrayLike | str | PathLike[str] | None
    taper: float | None
    padded: bool | None
    fmax: float | None
    out_dt: float | None
    out_samples: int | None
    out_t0: float | None
    origin: Any
    method: str
    form: str
    cell: float | None
    space_order: int | None
    speed: float | None
    jobs: int | None


class Stated(NamedTuple):
    """What the data says of itself, which any option overrules."""

    axis: Axis
    channel: str = ""
    format: str = ""
    calendar: Calendar | None = None


_WITHOUT_KEYWORD = ("space_weights", "sim_start")  # a solver gives these, and a pickle keeps them


def plain_options(
    direction: str, options: Mapping[str, Any], data: Stated, notes: Notes
) -> tuple[dict[str, Any], Calendar | None]:
    """The same options in a form that needs no file, and that leaves out what was not given.

    Also gives the data's calendar, on the clock of the result.
    """
    plain, calendar = without_none(options), data.calendar
    if "wavelet" in plain:
        plain["wavelet"] = wavelet_from(plain["wavelet"], notes)
    solver = solver_from({name: plain.pop(name, None) for name in OF_A_SOLVER})
    if solver or direction == "disperse":
        jobs = plain.pop("jobs", None)
        settings, calendar = _settings(direction, plain, solver, data, notes)
        plain = given(settings) | {name: getattr(settings, name) for name in _WITHOUT_KEYWORD}
        plain |= {"jobs": jobs, "origin": None}  # the origin has become a start time
    of_the_data = {"dt": data.axis.dt, "t0": data.axis.t0}
    return without_none(of_the_data | without_none(plain)), calendar


def without_none(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def solver_from(options: Mapping[str, Any]) -> "SolverFile | None":
    """The solver whose file the keyword `solver` names, or None without that keyword."""
    path, source = options["solver"], options.get("source")
    if path is None:
        refuse_without_solver(options)
        return None
    from tdtcli.solvers.description import SolverOptions
    from tdtcli.solvers.registry import open_solver

    for name, value in (("solver", path), ("source", source or "")):
        if not isinstance(value, str | PathLike):
            raise UsageError(f"{name} is the path of a parameter file, not {value!r}.")
    version, component = (options.get(name) for name in ("solver_version", "component"))
    given = SolverOptions(
        version and str(version), component and str(component), source and Path(source)
    )
    return open_solver(Path(path), given)


def _settings(
    direction: str, options: dict[str, Any], solver: "SolverFile | None", data: Stated, notes: Notes
) -> tuple[Settings, Calendar | None]:
    """The settings with the solver's added, and with observed data on the simulation's clock."""
    settings, run = Settings(direction, **options, stated=frozenset(options)), None
    if solver:
        from tdtcli.solvers.description import Seismograms
        from tdtcli.solvers.run_settings import settings_for_traces, settings_for_wavelet

        traces = Seismograms(
            NAME, data.axis, notes, settings.is_disperse, data.format, data.channel
        )
        if settings.is_forward:
            run = solver.describe(None, settings)
            return settings_for_wavelet(run, traces, settings), data.calendar
        run = solver.describe(traces, settings)
        settings = settings_for_traces(run, traces, settings)
    if not settings.is_disperse:
        return settings, data.calendar
    solver_clock = run.clock() if run else None
    placement = Clock(settings, solver_clock, data.format, NAME, notes).place(
        data.axis, data.calendar
    )
    return placement.settings, placement.calendar


def wavelet_from(value: Any, notes: Notes) -> Wavelet | None:
    """The value of the keyword `wavelet`, which is a shape's name, a file or an array."""
    from tdtcli.formats.wavelet_file import as_samples, named_wavelet

    if value is None or isinstance(value, Wavelet):
        return value
    if isinstance(value, str | PathLike):
        return named_wavelet(fspath(value), notes)
    array_type, value = type_and_array(value)
    if getattr(value, "requires_grad", False) or (values := array_type.values(value)) is None:
        raise UsageError(
            "The result is not differentiated with respect to the wavelet. Pass it detached; or, "
            "to invert for the source, put it through forward before the solver instead."
        )
    return as_samples(np.atleast_1d(values), "the wavelet")


class Transform:
    """A time dispersion transform for traces of one length: reusable, and safe across threads.

    What a solver computes at frequency θ is the true solution at a frequency q(θ). The forward
    transform moves the wavelet's spectrum from q to θ, and the inverse moves the traces' back.

    Make one with `Transform.forward`, `Transform.inverse` or `Transform.disperse`, which take the
    keywords of the functions with those names. A plan reads `solver` once, when it is made, and its
    `repr` shows the options that this stood for.

    A plan checks its settings when it is made. Unlike the one-call functions it does not judge
    the data, nor look for its time axis, so that a call inside a loop costs only the transform.

    A plan is linear and has an exact adjoint, so it cannot predict each trace beyond its end as
    the one-call functions do. The two agree for a trace that has come to rest. For one that has
    not, the last `end_samples` may be wrong by a third of their size, so leave them out of a
    misfit. A forward plan amplifies noise in a wavelet's last samples, and warns if that matters.

    Attributes
    ----------
    n_samples, dt
        The number of samples that it takes, and their interval (1 if none was given).
    out_samples, out_dt
        The same for what it returns.
    end_samples
        How many of the last samples that it returns depend on data after the input's end.

    Raises
    ------
    TdtError
        When it is made, if the options contradict each other. When it is called, if the traces
        have another length, or hold a NaN or an infinity. On a GPU and in traced code, such a
        value spreads over its trace instead.

    Examples
    --------
    For gathers recorded at 4 ms by a solver that steps by 0.5 ms, and wanted at 2 ms. In an
    inversion, the adjoint turns the residual into the source for the solver's adjoint run.

    >>> plan = Transform.inverse(1000, dt=4e-3, sim_dt=5e-4, out_dt=2e-3)
    >>> plan.out_samples, plan.out_dt
    (1999, 0.002)
    >>> delay = 4e-3 * np.arange(1000) - np.linspace(0.5, 2, 48)[:, None]
    >>> gather = np.cos(2 * np.pi * 15 * delay) * np.exp(-((delay / 0.05) ** 2))
    >>> residual = plan(gather)  # less the observed data
    >>> residual.shape, plan.adjoint(residual).shape
    ((48, 1999), (48, 1000))
    """

    __module__ = "tdtcli"  # so that a pickle does not depend on this file's name

    @untraced
    def __init__(
        self,
        _direction: str,
        _samples: int,
        _options: Mapping[str, Any],
        _notes: Notes | None = None,
        _is_linear: bool = True,
        /,
    ) -> None:
        if unknown := _options.keys() - Options.__optional_keys__ - set(_WITHOUT_KEYWORD):
            raise TypeError(f"Transform.{_direction}() has no keyword {min(unknown)!r}")
        notes = _notes or guards.raised_notes()
        with naming_keywords():
            samples = Whole().check(_samples, "The number of samples")
            options, _ = plain_options(_direction, _options, Stated(Axis(samples)), notes)
            self._arguments = (_direction, _samples, dict(options))
            jobs = Whole().check(options.pop("jobs", default_jobs()), "jobs")
            stated = frozenset(options.keys() & {"cell"})  # whose unit is then unknown
            settings = _with_interval(Settings(_direction, **options, stated=stated), notes)
            self._timing = make_timing(Axis(samples), settings, _is_linear)
            lacks_dt = "dt" not in options and settings.sim_dt is not None  # which has its warning
            if not lacks_dt:
                advice.check_settings(self._timing, guards.NAME, notes)
        self._linear = Linear.of(self._timing, jobs)

    @classmethod
    def forward(cls, n_samples: int, **options: Unpack[Options]) -> "Transform":
        """Plan the transform of wavelets that have this many samples."""
        return cls("forward", n_samples, options)

    @classmethod
    def inverse(cls, n_samples: int, **options: Unpack[Options]) -> "Transform":
        """Plan the transform of recorded traces that have this many samples."""
        return cls("inverse", n_samples, options)

    @classmethod
    def disperse(cls, n_samples: int, **options: Unpack[Options]) -> "Transform":
        """Plan the transform of observed traces that have this many samples."""
        return cls("disperse", n_samples, options)

    @property
    def n_samples(self) -> int:
        return self._timing.ending.samples

    @property
    def dt(self) -> float:
        return self._timing.resolved.interval

    @property
    def out_samples(self) -> int:
        return self._timing.axis.samples

    @property
    def out_dt(self) -> float:
        return self._timing.axis.spacing

    @property
    def end_samples(self) -> int:
        return end_samples(self._timing)

    def __call__(
        self, data: Any, axis: int | str | None = None, *, lazy: bool | None = None
    ) -> Any:
        """Transform every trace along `axis` into a new array of the same kind.

        By default that is the last axis, or a DataArray's time dimension. `lazy` is as for
        `inverse`.
        """
        return self._along(False, data, axis, lazy)

    def adjoint(self, data: Any, axis: int | str | None = None, *, lazy: bool | None = None) -> Any:
        """Apply the exact transpose: ``<plan(x), y> == <x, plan.adjoint(y)>``."""
        return self._along(True, data, axis, lazy)

    def as_linear_operator(self) -> Any:
        """The transform as a `scipy.sparse.linalg.LinearOperator`; columns are traces."""
        from scipy.sparse.linalg import LinearOperator

        apply, apply_adjoint = self._on_columns, partial(self.adjoint, axis=0)
        shape = self.out_samples, self.n_samples
        return LinearOperator(
            shape, apply, apply_adjoint, matmat=apply, rmatmat=apply_adjoint, dtype=np.float64
        )

    def __repr__(self) -> str:
        direction, samples, options = self._arguments
        keywords = "".join(f", {name}={value!r}" for name, value in options.items())
        return f"Transform.{direction}({samples}{keywords})"

    def __getstate__(self) -> tuple[Any, ...]:
        return self._arguments

    def __setstate__(self, arguments: tuple[str, int, dict[str, Any]]) -> None:
        Transform.__init__(self, *arguments, Notes())  # it has given its warnings already

    def _on_columns(self, columns: ArrayLike) -> Any:
        """Apply the plan without checking the ends, since an iterative solver passes any vector."""
        return numpy_arrays.apply(self._linear, columns, 0)

    def _along(self, is_adjoint: bool, data: Any, axis: int | str | None, lazy: bool | None) -> Any:
        if is_a(data, "torch", "Tensor"):  # by its description, which torch.compile can record
            return _apply_described(self._linear.description, is_adjoint, data, axis)
        return self._along_untraced(is_adjoint, data, axis, lazy)

    @untraced
    def _along_untraced(
        self, is_adjoint: bool, data: Any, axis: int | str | None, lazy: bool | None
    ) -> Any:
        """Apply the plan or its adjoint to anything but a tensor."""
        linear = self._linear
        if is_adjoint:
            linear = linear.transposed
        if not is_a(data, "xarray", "DataArray"):
            return _apply(linear, data, axis)
        from tdtcli.api import data_arrays

        hints = Hints(given_dt=self._timing.settings.dt, given_t0=self._timing.settings.t0)
        resolved = data_arrays.resolved(data, axis, hints, Notes(), reads_samples=False)
        _check_length(linear, data.shape, resolved.axis)
        self._refuse_other_times(resolved.time, is_adjoint)
        apply = partial(self._along_untraced, is_adjoint, axis=resolved.axis, lazy=None)
        stretch, new_start = self._timing.stretch, self._timing.settings.out_t0
        if is_adjoint:
            stretch = 1 / stretch
            if new_start is not None:
                new_start = self._timing.resolved.start
        is_lazy = data_arrays.stays_lazy(data, lazy, linear.samples_out / linear.samples_in)
        samples = linear.samples_out
        return data_arrays.transformed(data, resolved, apply, samples, stretch, new_start, is_lazy)

    def _refuse_other_times(self, stated: Axis, is_adjoint: bool) -> None:
        """Refuse data that states an interval or a start which the plan was not made for."""
        if not stated.dt:
            return
        settings = self._timing.settings
        dt = self._timing.input_axis.dt
        if is_adjoint:
            dt = self._timing.axis.dt
        has_other_interval = dt and not is_same_interval(stated.dt, dt, stated.rounding + 1e-6 * dt)
        if settings.out_t0 is None:
            is_moved = stated.start > 0
        else:  # a start before time zero counts too, but the adjoint takes the output's times
            is_moved = stated.start != 0 and not is_adjoint
        if has_other_interval or (is_moved and settings.t0 is None):
            raise UsageError(
                f"The data has {stated}, which is not what {self!r} was made for. Give the plan "
                "that dt and t0, or pass it data.values."
            )


@untraced
def _apply_described(description: str, is_adjoint: bool, tensor: Any, axis: Any) -> Any:
    return _apply(Linear.described(description, is_adjoint), tensor, axis)


def _apply(linear: Linear, data: Any, axis: int | str | None) -> Any:
    """Apply a plan to an array of any library, with the checks that need no copy from a device."""
    array_type, data = type_and_array(data)
    axis = checked_axis(data.shape, -1 if axis is None else axis)
    _check_length(linear, data.shape, axis)
    result = array_type.apply(linear, data, axis)
    if array_type.is_on_host(data) and (values := array_type.values(data)) is not None:
        guards.check_finite(array_type, data, result, axis, linear)
        if linear.amplifies_noise:
            guards.check_ends(values, axis, linear.timing)
    return result


def _check_length(linear: Linear, shape: tuple[int, ...], axis: int) -> None:
    if shape[axis] != linear.samples_in:
        raise UsageError(
            f"This plan takes {linear.samples_in} samples, but axis {axis} of the data has "
            f"{shape[axis]} (shape {tuple(shape)}). Check axis, or make another plan."
        )


def _with_interval(settings: Settings, notes: Notes) -> Settings:
    """Take an unknown interval to be 1, with a warning if an option is in seconds or hertz."""
    if settings.dt is not None or not (names := settings.needing_interval()):
        return settings
    notes.add(
        "interval",
        f"With no dt the interval is 1, so {' and '.join(names)} would be in units of a sample, "
        "not in seconds or hertz. Pass the sample interval as dt, or dt=1 if you mean that.",
    )
    return replace(settings, dt=1.0)
