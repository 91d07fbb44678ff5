"""A plan as a linear map, and the kinds of array to which it can be applied.

Neither PyTorch nor JAX is imported here: whoever has such an array has done that.
"""

import base64
import json
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cache, wraps
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from tdtcli.api.spelling import naming_keywords
from tdtcli.errors import (
    NotFiniteError,
    TdtError,
    TdtWarning,
    TooLargeError,
    UsageError,
)
from tdtcli.options.declaration import given, plain
from tdtcli.options.settings import Settings
from tdtcli.options.wavelet import Samples, Shape
from tdtcli.traces import Array, Axis, first_not_finite
from tdtcli.transforms.operators import Operator, result_type, shared_operator
from tdtcli.transforms.sampling import Timing, make_timing


@dataclass(frozen=True)
class Linear:
    """A transform or its adjoint, as a map from traces to traces that frameworks can record."""

    description: str  # JSON that makes it again, since a traced program can hold only plain values
    timing: Timing = field(compare=False)
    operator: Operator = field(compare=False)
    jobs: int
    is_adjoint: bool = False

    _in_use: ClassVar[WeakValueDictionary[str, "Linear"]] = WeakValueDictionary()

    @classmethod
    def of(cls, timing: Timing, jobs: int) -> "Linear":
        """The map for a timing. A linear one is remembered by its description while in use."""
        operator = shared_operator(timing.sampling, timing.settings.method)
        if not timing.is_linear:  # only NumPy arrays have their ends predicted
            return cls("", timing, operator, jobs)
        options = {"direction": timing.settings.direction, **given(timing.settings)}
        description = json.dumps([timing.ending.samples, jobs, options], default=_as_json)
        linear = cls(description, timing, operator, jobs)
        cls._in_use.setdefault(description, linear)
        return linear

    @classmethod
    def described(cls, description: str, is_adjoint: bool) -> "Linear":
        """The map that a description stands for, made again if it is no longer in use."""
        if (linear := cls._in_use.get(description)) is None:
            samples, jobs, options = json.loads(description)
            if "wavelet" in options:
                options["wavelet"] = _wavelet_from_json(options["wavelet"])
            linear = cls.of(make_timing(Axis(samples), Settings(**options), True), jobs)
        return linear.transposed if is_adjoint else linear

    @property
    def transposed(self) -> "Linear":
        return replace(self, is_adjoint=not self.is_adjoint)

    @property
    def samples_in(self) -> int:
        if self.is_adjoint:
            return self.timing.axis.samples
        return self.timing.ending.samples

    @property
    def samples_out(self) -> int:
        if self.is_adjoint:
            return self.timing.ending.samples
        return self.timing.axis.samples

    @property
    def amplifies_noise(self) -> bool:
        """Whether it amplifies noise in the last samples, as a forward plan's continuation does."""
        is_forward = self.timing.settings.is_forward and not self.is_adjoint
        return is_forward and self.timing.ending.name == "fixed"

    def __call__(self, array: Array, axis: int = -1) -> Array:
        return self.with_peaks(array, axis)[0]

    def with_peaks(self, array: Array, axis: int) -> tuple[Array, Array | None]:
        """The result, and unless this is the adjoint, the peak of each of the array's traces."""
        traces = np.moveaxis(array, axis, -1)
        arguments = traces.reshape(-1, self.samples_in), self.timing.ending, self.jobs
        try:
            with naming_keywords():
                if self.is_adjoint:
                    out, peaks = self.operator.apply_adjoint(*arguments), None
                else:
                    out, peaks = self.operator.apply_with_peaks(*arguments)
        except NotFiniteError:
            raise not_finite_at(first_not_finite(array)) from None
        return np.moveaxis(out.reshape(*traces.shape[:-1], self.samples_out), -1, axis), peaks

    def unchecked(self, traces: Array) -> Array:
        """Transform the traces, giving NaN and no error for one that is not finite or overflows.

        In mixed precision, such a gradient tells the caller to lower the scale of the loss.
        """
        try:
            return self(traces)
        except (NotFiniteError, TooLargeError):
            is_finite = np.isfinite(traces).all(axis=-1, keepdims=True)
        finite = np.where(is_finite, traces, 0).astype(np.result_type(traces, np.float64))
        scales = np.maximum(np.abs(finite).max(axis=-1, keepdims=True), 1)
        with np.errstate(over="ignore", invalid="ignore"):
            out = (self(finite / scales) * scales).astype(result_type(traces.dtype))
        return np.where(is_finite & np.isfinite(out).all(axis=-1, keepdims=True), out, np.nan)


def not_finite_at(index: tuple[int, ...] | None) -> NotFiniteError:
    return NotFiniteError(
        f"The data has a NaN or an infinity at index {index}, which would spread over its whole "
        "trace. Fill or remove that trace; if a solver computed it, check that the run was stable."
    )


def _as_json(value: Any) -> Any:
    """Encode a wavelet, or the bytes of its samples, for JSON."""
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return asdict(value)


def _wavelet_from_json(fields: dict[str, Any]) -> Samples | Shape:
    if "content" in fields:
        return Samples(base64.b64decode(fields.pop("content")), **fields)
    return Shape(**fields)


class _Framework(NamedTuple):
    """A library whose arrays tdt can differentiate through."""

    label: str
    library: str
    array_class: str
    oldest: tuple[int, ...]  # version on which the tests pass
    module: str  # ours


_FRAMEWORKS = (
    _Framework("PyTorch", "torch", "Tensor", (2, 4), "tdtcli.api.torch_tensors"),
    _Framework("JAX", "jax", "Array", (0, 4, 38), "tdtcli.api.jax_arrays"),
)


class ArrayType(Protocol):
    """What tdt needs to do with one library's arrays."""

    def is_on_host(self, data: Any, /) -> bool:
        """Whether its values can be read without a copy from a device."""

    def values(self, data: Any, /) -> Array | None: ...

    def shards(self, data: Any, /) -> list[Any]:
        """The array's parts, each on one device. The list is empty while it is being traced."""

    def read(self, shard: Any, index: tuple[int | slice, ...], /) -> Array:
        """Copy only this part of a shard to the host."""

    def apply(self, linear: Linear, data: Any, axis: int, /) -> Any: ...


class _NumpyArrays:
    """The `ArrayType` of NumPy's arrays, and of whatever converts to one."""

    def is_on_host(self, data: ArrayLike) -> bool:
        return True

    def values(self, data: ArrayLike) -> Array:
        if np.ma.is_masked(data):
            raise TdtError("The data has masked samples. Fill the gaps first.")
        array = np.asarray(data)
        if array.dtype.kind not in "biufc":
            raise UsageError(f"The data must be an array of numbers, not of {array.dtype}.")
        return array

    def shards(self, data: Array) -> list[Array]:
        return [data]

    def read(self, shard: Array, index: tuple[int | slice, ...]) -> Array:
        return np.asarray(shard[index])

    def apply(self, linear: Linear, data: ArrayLike, axis: int) -> Array:
        return linear(self.values(data), axis)


numpy_arrays = _NumpyArrays()


def is_a(data: Any, library: str, *names: str) -> bool:
    module = sys.modules.get(library)
    return isinstance(data, tuple(getattr(module, name) for name in names if hasattr(module, name)))


def type_and_array(data: Any) -> tuple[ArrayType, Any]:
    """The module that handles this type of array, and the data as such an array."""
    for framework in _FRAMEWORKS:
        if is_a(data, framework.library, framework.array_class):
            return _handler(framework, str(sys.modules[framework.library].__version__)), data
    if is_a(data, "xarray", "Dataset"):
        raise UsageError("A Dataset may hold more than traces. Pass each DataArray in turn.")
    return numpy_arrays, numpy_arrays.values(data)


@cache
def _handler(framework: _Framework, version: str) -> ArrayType:
    """Our module for a framework. An older version is tried, since plain calls may work on it."""
    if tuple(map(int, re.findall(r"\d+", version)[:3])) >= framework.oldest:
        return cast(ArrayType, import_module(framework.module))
    problem = (
        f"tdt needs {framework.label} {'.'.join(map(str, framework.oldest))} or later, and this is "
        f"{version}. Upgrade it, or pass the data as a NumPy array."
    )
    try:
        handler = import_module(framework.module)
    except (ImportError, AttributeError, TypeError):
        raise UsageError(problem) from None
    warnings.warn(problem, TdtWarning, stacklevel=2)
    return cast(ArrayType, handler)


def checked_axis(shape: tuple[int, ...], axis: Any) -> int:
    """The time axis as a number, if the data has that axis."""
    if not isinstance(number := plain(axis), int) or not -len(shape) <= number < len(shape):
        raise UsageError(f"The data has shape {tuple(shape)}, so it has no time axis {axis!r}.")
    return number


Function = TypeVar("Function", bound=Callable[..., Any])


def untraced(function: Function) -> Function:
    """Hide a function's body from torch.compile.

    A call with one tensor and otherwise plain values becomes one node of the compiled graph. Any
    other call interrupts the graph, and runs as it would without torch.compile.
    """
    module, name = function.__module__, function.__qualname__

    @wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        if sys.modules.get("torch._dynamo") is None:
            return function(*arguments, **keywords)
        from tdtcli.api import torch_compile

        return torch_compile.call(function, module, name, arguments, keywords)

    return cast(Function, wrapper)
