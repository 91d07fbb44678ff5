"""NumPy arrays, and whatever converts to one."""

import numpy as np
from numpy.typing import ArrayLike

from tdtcli.api.linear import Linear
from tdtcli.errors import TdtError, UsageError
from tdtcli.traces import Array


def is_on_host(data: ArrayLike) -> bool:
    return True


def shards(data: Array) -> list[Array]:
    return [data]


def read(shard: Array, index: tuple[int | slice, ...]) -> Array:
    return np.asarray(shard[index])


def values(data: ArrayLike) -> Array:
    if np.ma.is_masked(data):
        raise TdtError("The data has masked samples. Fill the gaps first.")
    array = np.asarray(data)
    if array.dtype.kind not in "biufc":
        raise UsageError(f"The data must be an array of numbers, not of {array.dtype}.")
    return array


def apply(linear: Linear, data: ArrayLike, axis: int) -> Array:
    return linear(values(data), axis)
