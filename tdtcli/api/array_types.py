"""Which library's array this is. None is imported here: whoever has its array has done that."""

import re
import sys
import warnings
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from tdtcli.api.linear import Linear
from tdtcli.errors import TdtError, TdtWarning, UsageError
from tdtcli.options.values import plain
from tdtcli.traces import Array


class _Framework(NamedTuple):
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
    if not isinstance(number := plain(axis), int) or not -len(shape) <= number < len(shape):
        raise UsageError(f"The data has shape {tuple(shape)}, so it has no time axis {axis!r}.")
    return number
