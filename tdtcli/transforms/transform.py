"""The reusable plan of the Python interface."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tdtcli.cores import usable_cores
from tdtcli.errors import NotFiniteError, TdtError, UsageError, naming_keywords
from tdtcli.transforms import blocks, stencils
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.operators import Operator
from tdtcli.transforms.sampling import SUSPICIOUS_RATIO, sample
from tdtcli.transforms.schemes import Array
from tdtcli.transforms.settings import Settings, count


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
    taper: float | None
    fmax: float | None
    out_dt: float | None
    out_samples: int | None
    method: str
    form: str
    jobs: int | None


class Transform:
    """A time dispersion transform for traces of one length: reusable, and safe across threads.

    Make one with `Transform.forward` or `Transform.inverse`, which take the keywords of
    `tdtcli.forward` and `tdtcli.inverse`.

    >>> plan = Transform.inverse(1000, dt=4e-3, sim_dt=5e-4, out_dt=2e-3)
    >>> plan(np.zeros((48, 1000))).shape, plan.adjoint(np.zeros((48, 1999))).shape
    ((48, 1999), (48, 1000))
    """

    def __init__(self, _direction: str, _samples: int, _options: Mapping[str, Any], /) -> None:
        self._arguments = (_direction, _samples, dict(_options))
        if unknown := _options.keys() - Options.__optional_keys__:
            raise TypeError(f"Transform.{_direction}() has no keyword {min(unknown)!r}")
        options = {name: value for name, value in _options.items() if value is not None}
        if "stencil" in options:
            options["stencil"] = stencils.as_text(options["stencil"])
        with naming_keywords():
            self._jobs = count(options.pop("jobs", usable_cores()), "--jobs")
            settings = Settings(_direction, **{"dt": 1.0, **options})
            sampling, self._ending = sample(count(_samples, "The number of samples"), settings)
        self._operator = Operator(sampling, settings.method)
        ratio = sampling.source.spacing
        if "dt" not in options and "sim_dt" in options and ratio >= SUSPICIOUS_RATIO:
            warnings.warn(
                f"dt is not given, so it is 1, and sim_dt then means {ratio:g} steps per sample. "
                "Pass the sample interval as dt.",
                stacklevel=3,
            )

    @classmethod
    def forward(cls, n_samples: int, **options: Unpack[Options]) -> "Transform":
        """Plan the transform of wavelets that have this many samples."""
        return cls("forward", n_samples, options)

    @classmethod
    def inverse(cls, n_samples: int, **options: Unpack[Options]) -> "Transform":
        """Plan the transform of recorded traces that have this many samples."""
        return cls("inverse", n_samples, options)

    def __call__(self, data: ArrayLike, axis: int = -1) -> Array:
        """Transform every trace along `axis`, into a new array."""
        return self._along(self._operator.apply, data, axis, self._shape[1])

    def adjoint(self, data: ArrayLike, axis: int = -1) -> Array:
        """Apply the exact transpose: ``<plan(x), y> == <x, plan.adjoint(y)>``."""
        return self._along(self._operator.apply_adjoint, data, axis, self._shape[0])

    def as_linear_operator(self) -> Any:
        """The transform as a `scipy.sparse.linalg.LinearOperator`; columns are traces."""
        from scipy.sparse.linalg import LinearOperator

        def apply(columns: Array) -> Array:
            return self(columns, axis=0)

        def apply_adjoint(columns: Array) -> Array:
            return self.adjoint(columns, axis=0)

        return LinearOperator(
            self._shape, apply, apply_adjoint, matmat=apply, rmatmat=apply_adjoint, dtype=np.float64
        )

    def __repr__(self) -> str:
        direction, samples, options = self._arguments
        keywords = "".join(f", {name}={value!r}" for name, value in options.items())
        return f"Transform.{direction}({samples}{keywords})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    @property
    def _shape(self) -> tuple[int, int]:
        return self._operator.sampling.target.samples, self._ending.samples

    def _along(
        self, apply: Callable[[Array, Ending, int], Array], data: ArrayLike, axis: int, samples: int
    ) -> Array:
        array = as_traces(data, axis)
        if array.shape[axis] != samples:
            raise UsageError(
                f"This plan takes {samples} samples, but axis {axis} of the data has "
                f"{array.shape[axis]} (shape {array.shape}). Check axis, or make another plan."
            )
        traces = np.moveaxis(array, axis, -1)
        try:
            with naming_keywords():
                out = apply(traces.reshape(-1, samples), self._ending, self._jobs)
        except NotFiniteError:
            raise NotFiniteError(
                f"The data has a NaN or an infinity at index {blocks.first_not_finite(array)}, "
                "which would spread over its whole trace. Check that the run was stable."
            ) from None
        return np.moveaxis(out.reshape(*traces.shape[:-1], out.shape[1]), -1, axis)


def as_traces(data: ArrayLike, axis: int) -> Array:
    if np.ma.is_masked(data):
        raise TdtError("The data has masked samples. Fill the gaps first.")
    array = np.asarray(data)
    if array.dtype.kind not in "biufc":
        raise UsageError(f"The data must be an array of numbers, not of {array.dtype}.")
    if not -array.ndim <= axis < array.ndim:
        raise UsageError(f"The data has shape {array.shape}, so it has no time axis {axis}.")
    return array
