"""What the kernels share: their interface, their memory, and the FFTs of a block of traces.

Traces are rows, but spectra are columns: one frequency of every trace lies together, which is
what gridding needs, and the FFT transposes for free.
"""

import math
import threading
from bisect import bisect_left
from functools import cache
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from tdtcli.traces import Array


class Kernel(Protocol):
    """Works on one block of real traces at a time: fill `input_buffer`, then `run` it."""

    block: int  # the most traces at a time
    samples_in: int
    samples_out: int

    def input_buffer(self, traces: int) -> Array:
        """Room for so many traces, which `run` may overwrite."""

    def run(self, traces: Array, out: Array) -> None:
        """Transform the traces in `input_buffer` into `out`."""


class _Scratch(threading.local):
    """Each thread's own buffers, by name."""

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


def analyse(traces: Array, spectra: Array) -> None:
    """The real FFT, divided by its length."""
    # Without a scale factor NumPy works out float32 input in float64, several times slower.
    np.fft.rfft(traces, norm="forward", out=spectra.T)


def synthesise(spectra: Array, traces: Array) -> None:
    """The inverse real FFT, divided by its length."""
    np.fft.irfft(spectra.T, traces.shape[1], out=traces)


def fast_length(samples: int) -> int:
    """The length itself if it has no prime factor above 11, else a quick one a little longer.

    >>> fast_length(3846), fast_length(770)
    (4000, 770)
    """
    rest = samples
    for prime in (2, 3, 5, 7, 11):
        while rest % prime == 0:
            rest //= prime
    if rest == 1:
        return samples
    return fastest_length(samples)


def fastest_length(samples: float) -> int:
    """Of the next few lengths with no prime factor above 5, the one with the quickest FFT."""
    lengths = _smooth_numbers()
    first = bisect_left(lengths, (samples, 0))
    return min(lengths[first : first + 8], key=lambda entry: entry[0] * (entry[1] + 2))[0]


@cache
def _smooth_numbers() -> list[tuple[int, float]]:
    """The numbers with no prime factor above 5, each with its FFT's measured cost per sample."""
    numbers = [(1, 0.0)]
    for prime, cost in ((2, 1.0), (3, 1.75), (5, 2.15)):
        for number, so_far in numbers:  # grows as it goes, and so takes in the prime's powers
            if number * prime <= 2**30:
                numbers.append((number * prime, so_far + cost))
    return sorted(numbers)
