"""Running a kernel over many traces: in blocks, on several cores, at a safe amplitude."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from tdtcli.errors import NotFiniteError, TooLargeError
from tdtcli.kernels.compiled import Compiled
from tdtcli.kernels.kernel import Kernel, release_large_scratch
from tdtcli.traces import Array

_SAMPLES_PER_THREAD = 200_000  # less is done before a thread has started
_PREDICTED_TOGETHER = 6  # blocks, which share the cost of the calls in Python
_SAFE_EXPONENT = 48  # of two; the FFT of a trace that peaks within this stays in range


class End(Protocol):
    """Changes the traces' last samples, and gives those that the kernel takes beyond them."""

    @property
    def is_predicted(self) -> bool:
        """Whether traces are predicted, which gives the same bytes however they are grouped."""

    def apply(self, traces: Array) -> None:
        """Treat the end in place, in traces that have room for the added samples."""

    def last_samples(self, traces: Array, dtype: DTypeLike) -> Array:
        """Return the treated end as a new array, from the first changed sample or earlier."""


def run(kernel: Kernel, end: End, traces: Array, out: Array, jobs: int = 1) -> Array:
    """Transform real rows into `out`, and return each one's peak, which is found on the way.

    The blocks, and so the bytes, do not depend on `jobs`.
    """
    peaks = np.empty(len(traces))
    blocks = -(-len(traces) // kernel.block)
    threads = max(min(jobs, blocks, traces.size // _SAMPLES_PER_THREAD), 1)
    together = _PREDICTED_TOGETHER if end.is_predicted else 1
    pieces = deque(_pieces(blocks, kernel.block, together, threads))

    def work() -> None:
        try:
            while (rows := _next(pieces)) is not None:
                _run_blocks(kernel, end, traces[rows], out[rows], peaks[rows])
        finally:
            pieces.clear()  # after an error or an interrupt, the other threads stop too
            release_large_scratch()

    if threads == 1:
        work()
        return peaks
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()
    return peaks


def _pieces(blocks: int, block: int, together: int, threads: int) -> Iterator[slice]:
    """The rows of each piece of work. The last are smaller, so that the threads finish together."""
    done = 0
    while done < blocks:
        count = min(together, max((blocks - done) // (2 * threads - 1), 1))
        yield slice(done * block, (done + count) * block)
        done += count


def _next(pieces: deque[slice]) -> slice | None:
    """The rows of the next piece of work, or None if none is left."""
    try:
        return pieces.popleft()
    except IndexError:
        return None


def _run_blocks(kernel: Kernel, end: End, traces: Array, out: Array, peaks: Array) -> None:
    """Transform a few blocks on this thread. One of extreme size is copied and scaled first."""
    if isinstance(kernel, Compiled):
        with np.errstate(invalid="ignore", over="ignore"):
            last = end.last_samples(traces, out.dtype)
    for start in range(0, len(traces), kernel.block):
        rows = slice(start, start + kernel.block)
        if isinstance(kernel, Compiled):  # it reads the traces where they are, and measures them
            first = traces[rows, : kernel.samples_in - last.shape[1]]
            peaks[rows], whole = kernel.run_in_parts(first, last[rows], out[rows])
            if math.isfinite(whole.max()) and np.abs(np.frexp(whole)[1]).max() <= _SAFE_EXPONENT:
                continue
        peaks[rows] = _run_copied(kernel, end, traces[rows], out[rows])


def _run_copied(kernel: Kernel, end: End, traces: Array, out: Array) -> Array:
    """Transform a block in the kernel's own buffer, and return each trace's peak."""
    block = kernel.input_buffer(len(traces))
    loaded = block[:, : traces.shape[1]]
    loaded[...] = traces
    peak = np.maximum(loaded.max(axis=1), -loaded.min(axis=1))[:, None]
    if not math.isfinite(peak.max()):
        raise NotFiniteError
    fraction, exponent = np.frexp(peak)
    is_extreme = np.abs(exponent).max() > _SAFE_EXPONENT
    if is_extreme:  # powers of two keep the FFT in range and change no digit
        np.ldexp(loaded, -exponent, out=loaded)
    end.apply(block)
    if loaded.dtype == np.float32:
        # Subnormal values, common ahead of the first arrival, stall many processors. This floor
        # is far below rounding, and zero for a dead trace.
        loaded += (fraction if is_extreme else peak) * np.float32(2.0**-40)
    kernel.run(block, out)
    if is_extreme:
        with np.errstate(over="ignore"):
            np.ldexp(out, exponent, out=out)
        require_in_range(out)
    peaks: Array = peak[:, 0]
    return peaks


def require_in_range(result: Array) -> None:
    if not np.isfinite(result).all():
        raise TooLargeError(f"The result is too large for {result.dtype}. Scale the input down.")
