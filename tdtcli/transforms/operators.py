"""One sampling's operator, with the best kernel for each type of sample made on first use."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from tdtcli.arrays import Array
from tdtcli.cores import ProcessLock, needing_memory
from tdtcli.kernels import blocks
from tdtcli.kernels.direct import Direct
from tdtcli.kernels.kernel import Kernel
from tdtcli.kernels.nufft import fast_kernel
from tdtcli.transforms import growth
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.sampling import Sampling
from tdtcli.transforms.terms import sums_of


def result_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Single precision stays single; everything else becomes double."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def working_type(traces: Array, ending: Ending) -> np.dtype[Any]:
    dtype = result_type(traces.dtype)
    return np.result_type(dtype, np.float64) if ending.needs_double else dtype


def narrowed(result: Array, dtype: np.dtype[Any]) -> Array:
    if result.dtype == dtype:
        return result
    with np.errstate(over="ignore"):
        result = result.astype(dtype)
    blocks.require_in_range(result)
    return result


class Operator:
    def __init__(self, sampling: Sampling, method: str) -> None:
        self.sampling = sampling
        # A complex q has no FFT, but its band is so narrow that the direct sums are quick.
        self.is_direct = method == "direct" or sampling.scheme.is_complex
        self._kernels: dict[tuple[np.dtype[Any], bool], Kernel] = {}
        self.on_devices: dict[Hashable, Any] = {}  # what `on_device` keeps of this operator
        self._lock = ProcessLock()

    def apply(self, traces: Array, ending: Ending, jobs: int = 1) -> Array:
        """Transform the rows of a two-dimensional array."""
        dtype = self._checked_type(traces, adjoint=False)
        out = self._run(traces, ending, working_type(traces, ending), jobs, adjoint=False)
        return narrowed(out, dtype)

    def apply_adjoint(self, traces: Array, ending: Ending, jobs: int = 1) -> Array:
        dtype, working = self._checked_type(traces, adjoint=True), working_type(traces, ending)
        out = self._run(traces, Ending(traces.shape[1]), working, jobs, adjoint=True)
        return narrowed(ending.apply_adjoint(out), dtype)

    def _checked_type(self, traces: Array, adjoint: bool) -> np.dtype[Any]:
        dtype = result_type(traces.dtype)
        if self.sampling.scheme.is_complex:
            growth.check(self.sampling, traces, dtype, adjoint)
        return dtype

    def _run(
        self, traces: Array, ending: Ending, dtype: np.dtype[Any], jobs: int, adjoint: bool
    ) -> Array:
        real = np.finfo(dtype).dtype
        size = 0 if (real, adjoint) in self._kernels else self._least_memory(real)
        task = (
            f"to transform traces of {max(traces.shape[1], self.sampling.target.samples):,} samples"
        )
        with needing_memory(size, task, "pass --fmax, or keep fewer samples and pass --sim-dt"):
            kernel = self._kernel(real, adjoint)
            out = np.empty((len(traces), kernel.samples_out), dtype)
            jobs = 1 if self.is_direct else jobs  # there BLAS uses the cores
            blocks.run(kernel, ending, traces.real, out.real, jobs)
            if dtype.kind == "c":
                blocks.run(kernel, ending, traces.imag, out.imag, jobs)
        return out

    def _least_memory(self, dtype: np.dtype[Any]) -> float:
        """Bytes for the padded period, and for each frequency's part of the gridding tables."""
        sampling = self.sampling
        if self.is_direct:
            return 8 * sampling.length
        spacing = max(sampling.source.spacing, sampling.target.spacing)
        top = min(sampling.scheme.band, sampling.passband, math.pi / spacing)
        frequencies = top * sampling.fft_side.spacing / (2 * math.pi) * sampling.length
        return float(dtype.itemsize * (3 * sampling.length + 38 * frequencies))

    def _kernel(self, dtype: np.dtype[Any], adjoint: bool) -> Kernel:
        with self._lock:
            if (dtype, adjoint) not in self._kernels:
                self._kernels[dtype, adjoint] = self._new_kernel(dtype, adjoint)
            return self._kernels[dtype, adjoint]

    def _new_kernel(self, dtype: np.dtype[Any], adjoint: bool) -> Kernel:
        terms = sums_of(self.sampling)
        if adjoint:
            terms = terms.transposed()
        return Direct(terms) if self.is_direct else fast_kernel(terms, dtype)
