"""The reusable plan of the Python interface."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike, fspath
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tdtcli.api import guards
from tdtcli.arrays import Array, first_not_finite
from tdtcli.axis import Axis
from tdtcli.cores import usable_cores
from tdtcli.errors import NotFiniteError, TdtError, UsageError, naming_keywords
from tdtcli.notes import Notes
from tdtcli.options.kinds import Whole, plain
from tdtcli.options.settings import Settings
from tdtcli.options.wavelet import Wavelet
from tdtcli.transforms import checks
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.operators import Operator
from tdtcli.transforms.timing import time_transform


class Options(TypedDict, total=False):
    dt: float | None
    t0: float | None
    sim_dt: float | None
    every: float | None
    scheme: str
    stencil: str | Mapping[float, float] | None
    quality: float | None
    lag: float
    averaged: bool
    wavelet: ArrayLike | str | PathLike[str] | None
    taper: float | None
    fmax: float | None
    out_dt: float | None
    out_samples: int | None
    method: str
    form: str
    cell: float | None
    space_order: int | None
    speed: float | None
    jobs: int | None


class Transform:
    """A time dispersion transform for traces of one length: reusable, and safe across threads.

    Make one with `Transform.forward` or `Transform.inverse`, which take the keywords of
    `tdtcli.forward` and `tdtcli.inverse`.

    A plan checks its settings when it is made. Unlike the one-call functions it does not judge
    the data, nor look for its time axis, so that a call inside a loop costs only the transform.

    Attributes
    ----------
    n_samples, dt
        The number of samples that it takes, and their interval (1 if none was given).
    out_samples, out_dt
        The same for what it returns.

    >>> plan = Transform.inverse(1000, dt=4e-3, sim_dt=5e-4, out_dt=2e-3)
    >>> plan.out_samples, plan.out_dt
    (1999, 0.002)
    >>> plan(np.zeros((48, 1000))).shape, plan.adjoint(np.zeros((48, 1999))).shape
    ((48, 1999), (48, 1000))
    """

    __module__ = "tdtcli"  # so that a pickle does not depend on this file's name

    def __init__(
        self,
        _direction: str,
        _samples: int,
        _options: Mapping[str, Any],
        _notes: Notes | None = None,
        /,
    ) -> None:
        self._arguments = (_direction, _samples, dict(_options))
        if unknown := _options.keys() - Options.__optional_keys__:
            raise TypeError(f"Transform.{_direction}() has no keyword {min(unknown)!r}")
        options = {name: value for name, value in _options.items() if value is not None}
        notes = _notes or guards.raised_notes()
        with naming_keywords():
            self._jobs = Whole().check(options.pop("jobs", usable_cores()), "--jobs")
            samples = Whole().check(_samples, "The number of samples")
            if "wavelet" in options:
                options["wavelet"] = _wavelet(options["wavelet"], notes)
                self._arguments[2]["wavelet"] = options["wavelet"]  # safe from later changes
            settings = _with_interval(Settings(_direction, **options), notes)
            self._timing = time_transform(Axis(samples), settings)
        if "dt" in options or settings.sim_dt is None:  # else dt is the cause
            checks.check_settings(self._timing, guards.NAME, notes)
        self._operator = Operator(self._timing.sampling, settings.method)

    @classmethod
    def forward(cls, n_samples: int, **options: Unpack[Options]) -> "Transform":
        """Plan the transform of wavelets that have this many samples."""
        return cls("forward", n_samples, options)

    @classmethod
    def inverse(cls, n_samples: int, **options: Unpack[Options]) -> "Transform":
        """Plan the transform of recorded traces that have this many samples."""
        return cls("inverse", n_samples, options)

    @property
    def n_samples(self) -> int:
        return self._timing.ending.samples

    @property
    def dt(self) -> float:
        return self._timing.settings.dt or 1.0

    @property
    def out_samples(self) -> int:
        return self._timing.axis.samples

    @property
    def out_dt(self) -> float:
        return self._timing.axis.dt or 1.0

    def __call__(self, data: ArrayLike, axis: int = -1) -> Array:
        """Transform every trace along `axis`, into a new array."""
        return self._along(self._operator.apply, data, axis, self.n_samples)

    def adjoint(self, data: ArrayLike, axis: int = -1) -> Array:
        """Apply the exact transpose: ``<plan(x), y> == <x, plan.adjoint(y)>``."""
        return self._along(self._operator.apply_adjoint, data, axis, self.out_samples)

    def as_linear_operator(self) -> Any:
        """The transform as a `scipy.sparse.linalg.LinearOperator`; columns are traces."""
        from scipy.sparse.linalg import LinearOperator

        def apply(columns: Array) -> Array:
            return self(columns, axis=0)

        def apply_adjoint(columns: Array) -> Array:
            return self.adjoint(columns, axis=0)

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

    def _along(
        self, apply: Callable[[Array, Ending, int], Array], data: ArrayLike, axis: int, samples: int
    ) -> Array:
        array = as_traces(data)
        axis = checked_axis(array, axis)
        if array.shape[axis] != samples:
            raise UsageError(
                f"This plan takes {samples} samples, but axis {axis} of the data has "
                f"{array.shape[axis]} (shape {array.shape}). Check axis, or make another plan."
            )
        traces = np.moveaxis(array, axis, -1)
        try:
            with naming_keywords():
                out = apply(traces.reshape(-1, samples), self._timing.ending, self._jobs)
        except NotFiniteError:
            raise NotFiniteError(
                f"The data has a NaN or an infinity at index {first_not_finite(array)}, "
                "which would spread over its whole trace. Check that the run was stable."
            ) from None
        return np.moveaxis(out.reshape(*traces.shape[:-1], out.shape[1]), -1, axis)


def _wavelet(given: Any, notes: Notes) -> Wavelet | None:
    from tdtcli.formats.wavelet_file import as_samples, named_wavelet

    if isinstance(given, Wavelet):
        return given
    if isinstance(given, str | PathLike):
        return named_wavelet(fspath(given), notes)
    return as_samples(np.atleast_1d(as_traces(given)), "the wavelet")


def _with_interval(settings: Settings, notes: Notes) -> Settings:
    """The command refuses seconds without an interval; here they have always counted samples."""
    if settings.dt is not None or not (flags := settings.needing_interval()):
        return settings
    notes.add(
        "interval",
        f"With no --dt the interval is 1, so {' and '.join(flags)} would be in units of a sample, "
        "not in seconds or hertz. Pass the sample interval as --dt, or --dt=1 if you mean that.",
    )
    return replace(settings, dt=1.0)


def as_traces(data: ArrayLike) -> Array:
    if np.ma.is_masked(data):
        raise TdtError("The data has masked samples. Fill the gaps first.")
    array = np.asarray(data)
    if array.dtype.kind not in "biufc":
        raise UsageError(f"The data must be an array of numbers, not of {array.dtype}.")
    return array


def checked_axis(array: Array, axis: int) -> int:
    if not isinstance(number := plain(axis), int) or not -array.ndim <= number < array.ndim:
        raise UsageError(f"The data has shape {array.shape}, so it has no time axis {axis}.")
    return number
