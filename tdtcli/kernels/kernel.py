"""What every way of evaluating the sums looks like from outside, and the memory they share."""

import math
import threading
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from tdtcli.traces import Array


class Kernel(Protocol):
    """Works on one block of real traces at a time: fill `input_buffer`, then `run` it."""

    block: int  # the most traces at a time
    samples_in: int
    samples_out: int

    def input_buffer(self, traces: int) -> Array: ...

    def run(self, traces: Array, out: Array) -> None: ...


class _Scratch(threading.local):
    def __init__(self) -> None:
        self.buffers: dict[str, Array] = {}


_scratch = _Scratch()


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """This thread's reusable memory of that name, so that every block stays in the same cache."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = _scratch.buffers.get(name)
    if buffer is None or buffer.size < size:
        spare = np.empty(size + 64, np.uint8)
        buffer = _scratch.buffers[name] = spare[-spare.ctypes.data % 64 :]
    return np.ndarray(shape, dtype, buffer)


def release_large_scratch() -> None:
    if sum(buffer.size for buffer in _scratch.buffers.values()) > 64 << 20:
        _scratch.buffers.clear()
