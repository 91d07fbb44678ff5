"""Running a kernel over many traces: in blocks, on several cores, at a safe amplitude."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tdtcli.errors import NotFiniteError, TdtError
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.kernel import Kernel, release_large_scratch
from tdtcli.transforms.schemes import Array

_SAMPLES_PER_THREAD = 200_000  # less is done before a thread has started


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run(kernel: Kernel, ending: Ending, traces: Array, out: Array, jobs: int = 1) -> None:
    """Transform real rows into `out`. The blocks, and so the bytes, do not depend on `jobs`."""

    def work(starts: Iterator[int]) -> None:
        for start in starts:
            rows = slice(start, start + kernel.block)
            _run_block(kernel, ending, traces[rows], out[rows])
        release_large_scratch()

    starts = range(0, len(traces), kernel.block)
    threads = min(jobs, len(starts), traces.size // _SAMPLES_PER_THREAD)
    if threads <= 1:
        work(iter(starts))
        return
    shares = [iter(share.tolist()) for share in np.array_split(starts, threads)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work, share) for share in shares[1:]]
        work(shares[0])
        for other in others:
            other.result()


def _run_block(kernel: Kernel, ending: Ending, traces: Array, out: Array) -> None:
    entrance = kernel.entrance(len(traces))
    loaded = entrance[:, : traces.shape[1]]
    loaded[...] = traces
    peak = np.maximum(loaded.max(axis=1), -loaded.min(axis=1))[:, None]
    loudest = peak.max()
    if not np.isfinite(loudest):
        raise NotFiniteError
    exponent = None
    if loudest > 1e15 or peak.min(initial=1, where=peak > 0) < 1e-12:
        # Powers of two keep the FFT in range and change no digit.
        peak, exponent = np.frexp(peak)
        np.ldexp(loaded, -exponent, out=loaded)
    if loaded.dtype == np.float32:
        # Subnormal values, common ahead of the first arrival, stall many processors. This floor
        # is far below rounding, and zero for a dead trace.
        loaded += peak * np.float32(2.0**-44)
    ending.apply(entrance)
    kernel.run(entrance, out)
    if exponent is not None:
        with np.errstate(over="ignore"):
            np.ldexp(out, exponent, out=out)
        if not np.isfinite(out).all():
            raise TdtError(f"The result is too large for {out.dtype}. Scale the input down.")


def first_not_finite(traces: Array) -> tuple[int, ...] | None:
    bad = ~np.isfinite(traces)
    if not bad.any():
        return None
    return tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
