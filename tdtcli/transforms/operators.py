"""The terms of one transform's sums, and the operators that apply them with the best kernel.

The inverse transform has the FFT on its input, and the other two on their output. `disperse` is the
forward transform with the solver's own gain, which the inverse divides out. For a scheme with a
complex q the sums can amplify rounding by e^{tθ²/2}, so the operator first checks the band.

A late or short record is the same as a longer one with zeros round it. So all records that share
their FFT length and their sample grid go through one operator, together.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from tdtcli.errors import UsageError
from tdtcli.kernels import blocks
from tdtcli.kernels.kernel import Kernel
from tdtcli.kernels.nufft import fast_kernel
from tdtcli.kernels.sums import Direct, Sums
from tdtcli.options.spelling import option
from tdtcli.system import ProcessLock, needing_memory
from tdtcli.traces import Array, peaks_of
from tdtcli.transforms.ending import Ending, Predicted
from tdtcli.transforms.passband import ROLL_OFF, roll_off
from tdtcli.transforms.sampling import Sampling, Times
from tdtcli.units import rounded

_TOLERATED = 1e-4  # of the input's peak


def result_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Single precision stays single; everything else becomes double."""
    if dtype.kind == "c" and dtype.itemsize == 8:
        return np.dtype(np.complex64)
    if dtype.kind == "c":
        return np.dtype(np.complex128)
    if dtype.kind == "f" and dtype.itemsize <= 4:
        return np.dtype(np.float32)
    return np.dtype(np.float64)


def working_type(traces: Array, ending: Ending) -> np.dtype[Any]:
    dtype = result_type(traces.dtype)
    if ending.needs_double:
        return np.result_type(dtype, np.float64)
    return dtype


def narrowed(result: Array, dtype: np.dtype[Any]) -> Array:
    """The result in this type. It is an error if it does not fit."""
    if result.dtype == dtype:
        return result
    with np.errstate(over="ignore"):
        result = result.astype(dtype)
    blocks.require_in_range(result)
    return result


class Operator:
    """One transform's sums, with a kernel for each precision that is made when first needed."""

    def __init__(self, sampling: Sampling, method: str) -> None:
        self.sampling = sampling
        # A complex q has no FFT, but its band is so narrow that the direct sums are quick.
        self.is_direct = method == "direct" or sampling.scheme.is_complex
        self._kernels: dict[tuple[np.dtype[Any], bool], Kernel] = {}
        self._lock = ProcessLock()

    def apply(self, traces: Array, ending: Ending, jobs: int = 1) -> Array:
        """Transform the rows of a two-dimensional array."""
        return self.apply_with_peaks(traces, ending, jobs)[0]

    def apply_with_peaks(self, traces: Array, ending: Ending, jobs: int = 1) -> tuple[Array, Array]:
        """The transform, and each input trace's peak, which the kernels find at no extra cost."""
        dtype = self._checked_type(traces, adjoint=False)
        out, peaks = self._run(traces, ending, working_type(traces, ending), jobs, adjoint=False)
        return narrowed(out, dtype), peaks

    def apply_adjoint(self, traces: Array, ending: Ending, jobs: int = 1) -> Array:
        dtype, working = self._checked_type(traces, adjoint=True), working_type(traces, ending)
        out, _ = self._run(traces, Ending(traces.shape[1]), working, jobs, adjoint=True)
        return narrowed(ending.apply_adjoint(out), dtype)

    def _checked_type(self, traces: Array, adjoint: bool) -> np.dtype[Any]:
        """The result's type, once it is sure that the band does not amplify rounding too much."""
        dtype = result_type(traces.dtype)
        if self.sampling.scheme.is_complex:
            _check_growth(self.sampling, traces, dtype, adjoint)
        return dtype

    def _run(
        self, traces: Array, ending: Ending, dtype: np.dtype[Any], jobs: int, adjoint: bool
    ) -> tuple[Array, Array]:
        """Run the kernel on the real part and on any imaginary one.

        Also return the input's peaks.
        """
        real = np.finfo(dtype).dtype
        size = 0.0
        if (real, adjoint) not in self._kernels:
            size = self._least_memory(real)
        task = (
            f"to transform traces of {max(traces.shape[1], self.sampling.target.samples):,} samples"
        )
        with needing_memory(size, task, f"pass {option('fmax')}"):
            kernel = self._kernel(real, adjoint)
            out = np.empty((len(traces), kernel.samples_out), dtype)
            jobs = 1 if self.is_direct else jobs  # there BLAS uses the cores
            peaks = blocks.run(kernel, ending, traces.real, out.real, jobs)
            if dtype.kind == "c":
                peaks = np.maximum(peaks, blocks.run(kernel, ending, traces.imag, out.imag, jobs))
        return out, peaks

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
        if self.is_direct:
            return Direct(terms)
        return fast_kernel(terms, dtype)


def sums_of(sampling: Sampling) -> Sums:
    """The frequencies and the weights of a transform's sums."""
    scheme, source, target = sampling.scheme, sampling.source, sampling.target
    fft_on_input = sampling.fft_on_input
    if fft_on_input:
        even_side, warped_side = source, target
    else:
        even_side, warped_side = target, source

    m = np.arange(sampling.length // 2 + 1)
    even = 2 * np.pi * m / (sampling.length * even_side.spacing)
    if sampling.koene:
        q = even[_at_most(even, scheme.reach)]
        theta = warped = scheme.theta(q)
    else:
        theta = np.minimum(even[_at_most(even, scheme.band)], scheme.band)
        q = warped = scheme.q(theta)
    # Beyond its Nyquist frequency the warped side would only see aliases.
    kept = _at_most(warped.real, np.pi / warped_side.spacing)
    kept &= q.real < ROLL_OFF * sampling.passband
    m, theta, q, warped = (values[: kept.sum()] for values in (m, theta, q, warped))

    if sampling.is_inverse:
        inner, outer = theta, q
    else:
        inner, outer = q, theta
    weights = np.exp(1j * (outer * target.start - inner * source.start))
    weights *= source.spacing / (sampling.length * even_side.spacing)
    # Each term stands for its negative frequency too, except the two that are their own.
    weights *= np.where((m == 0) | (2 * m == sampling.length), 1, 2)
    weights *= roll_off(q.real, sampling.passband)
    if sampling.is_inverse:
        weights *= _inverse_gain(theta, sampling)
    elif sampling.direction == "disperse":
        weights *= _solver_gain(theta, sampling)
    if sampling.wavelet_filter:
        weights *= sampling.wavelet_filter.gain(theta, q)
    cycles = warped * warped_side.spacing / (2 * np.pi)
    return Sums(source.samples, target.samples, sampling.length, cycles, weights, fft_on_input)


def _inverse_gain(theta: Array, sampling: Sampling) -> Array:
    """The factor q′ of the inverse transform, with the solver's own gain divided out."""
    if sampling.averaged:
        theta = np.minimum(theta, np.pi - 1e-6)  # the limit of q′/cos(θ/2), not 0/0
    gain: Array = sampling.scheme.gain(theta)
    if not sampling.koene:
        gain = gain * sampling.scheme.slope(theta)
    if sampling.averaged:
        gain = gain / sampling.scheme.averaging(theta)
    return gain


def _solver_gain(theta: Array, sampling: Sampling) -> Array:
    gain: Array = 1 / sampling.scheme.gain(theta)
    if sampling.averaged:
        gain = gain * sampling.scheme.averaging(theta)
    return gain


def _at_most(values: Array, limit: float) -> Array:
    return values <= limit * (1 + 1e-12)


def _check_growth(sampling: Sampling, traces: Array, dtype: np.dtype[Any], adjoint: bool) -> None:
    """Refuse a band in which amplified rounding would spoil the result, and name a safe one."""
    precision = np.finfo(dtype)
    scheme, eps = sampling.scheme, float(precision.eps)
    if sampling.is_inverse:
        sign, warped = -1, sampling.target
    else:
        sign, warped = 1, sampling.source
    times, noise = np.array([warped.end]), np.array([eps])
    if not (sampling.is_inverse or adjoint) and traces.size:
        times, noise = _noise_of_wavelets(traces, warped.start, warped.spacing, eps)

    def log_error(passband: float) -> float:
        q = scheme.q(np.linspace(0, float(scheme.theta(ROLL_OFF * passband)), 128))
        exponent = sign * np.outer(times, q.imag)
        if sign * q[-1].imag * warped.end > 600:
            return math.inf  # the terms themselves overflow
        gain = np.log(np.maximum(roll_off(q.real, passband), 1e-16))
        return float(np.max(exponent + gain + np.log(noise)[:, None]))

    if not log_error(sampling.passband) > math.log(_TOLERATED):
        return
    safe = min(sampling.passband, scheme.reach)
    while log_error(safe) > math.log(max(1e-7, 100 * eps)) and safe * warped.end > 1e-3:
        safe *= 0.98
    hertz = 1 / (2 * math.pi * sampling.step)
    raise UsageError(
        f"With {option('fmax', rounded(sampling.passband * hertz, 6))} this scheme's transform "
        "amplifies rounding errors until they are larger than the result. For this record in "
        f"{precision.dtype}, a band up to {option('fmax', rounded(safe * hertz, 3))} would work; "
        "a shorter record or step widens it."
    )


def _noise_of_wavelets(
    traces: Array, start: float, spacing: float, eps: float
) -> tuple[Array, Array]:
    """Times and relative sizes of the errors in the input: a quiet tail has none to amplify."""
    size = np.nan_to_num(np.abs(traces).astype(np.float64))
    envelope = (size / np.maximum(size.max(axis=1, keepdims=True), 1e-300)).max(axis=0)
    firsts = np.arange(0, envelope.size, max(1, envelope.size // 256))
    noise = eps * np.maximum.reduceat(envelope, firsts)
    # A sudden end is amplified too, but mostly stays where it is.
    noise[-1] += 1e-6 * envelope[-1]
    return start + spacing * np.append(firsts[1:], envelope.size), np.maximum(noise, 1e-300)


Batch = tuple[Sampling, Ending, Array]  # traces that share a time axis

_KEPT_SAMPLES = 300_000  # of all remembered operators together; each takes some 200 bytes
_operators: dict[tuple[Sampling, str], Operator] = {}  # the least recently used first
_lock = ProcessLock()


def shared_operator(sampling: Sampling, method: str) -> Operator:
    """The one operator that all chunks, threads and files with this sampling use."""
    with _lock:
        operator = _operators.pop((sampling, method), None)
        if operator is None:
            operator = Operator(sampling, method)
            while _is_full():
                del _operators[next(iter(_operators))]
        _operators[sampling, method] = operator
        return operator


def _is_full() -> bool:
    """Whether the cache is full. A single operator may be four times the usual limit."""
    kept = sum(_size(sampling) for sampling, _ in _operators)
    if len(_operators) == 1:
        return kept > 4 * _KEPT_SAMPLES
    return kept > _KEPT_SAMPLES


def _size(sampling: Sampling) -> int:
    return max(sampling.length // 2, sampling.target.samples, 2000)


def transform_all(batches: Sequence[Batch], method: str) -> list[tuple[Array, Array]]:
    """The transform of each batch on its own time axis, with the peaks of its input traces."""
    if len(batches) == 1 or batches[0][0].scheme.is_complex:
        return [
            shared_operator(s, method).apply_with_peaks(traces, end) for s, end, traces in batches
        ]

    is_uniform = all(batch[:2] == batches[0][:2] for batch in batches)
    groups: dict[tuple[Sampling, np.dtype[Any]], dict[int, Batch]] = defaultdict(dict)
    for index, batch in enumerate(batches):
        sampling, ending, traces = batch
        common = sampling if is_uniform else _widened(sampling)
        groups[common, working_type(traces, ending)][index] = batch

    results: dict[int, Array] = {}
    for (common, dtype), members in groups.items():
        outputs = _transform_together(list(members.values()), common, dtype, method)
        results.update(zip(members, outputs, strict=True))
    return [
        (narrowed(results[n], result_type(traces.dtype)), peaks_of(traces))
        for n, (_, _, traces) in enumerate(batches)
    ]


def _transform_together(
    batches: list[Batch], common: Sampling, dtype: np.dtype[Any], method: str
) -> list[Array]:
    """Transform batches in one call, each at its own place within a common sampling."""
    stops = np.cumsum([len(traces) for _, _, traces in batches])
    stack = np.zeros((stops[-1], common.source.samples), dtype)
    places = []
    for (sampling, ending, traces), stop in zip(batches, stops, strict=True):
        rows = slice(stop - len(traces), stop)
        room = stack[rows, _within(common.source, sampling.source)]
        room[:, : traces.shape[1]] = traces
        with np.errstate(invalid="ignore", over="ignore"):  # the operator reports these
            ending.apply(room)
        places.append((rows, _within(common.target, sampling.target)))
    out = shared_operator(common, method).apply(stack, Ending(stack.shape[1]))
    return [out[place] for place in places]


@lru_cache(maxsize=4096)
def _widened(sampling: Sampling) -> Sampling:
    """The sampling that all records with this FFT length and sample grid can share."""
    end = sampling.length / sampling.scheme.padding * sampling.fft_side.spacing

    continued = Predicted.for_record(
        sampling.scheme, sampling.is_inverse, sampling.passband, end, sampling.source.spacing
    )

    def widen(times: Times, added: int) -> Times:
        first = times.start / times.spacing
        start = round(first - max(math.floor(first + 1e-9), 0), 11) * times.spacing
        # A little more, for a lag and a continuation; never beyond the period.
        room = min(end + (32 + added) * times.spacing, 1.95 * end)
        samples = math.ceil(max(room, times.end - start) / times.spacing - 1e-9)
        return Times(samples, start, times.spacing)

    source, target = widen(sampling.source, continued.added), widen(sampling.target, 0)
    wide = replace(sampling, source=source, target=target, step=1)
    if wide.fft_side.samples <= sampling.length:
        return wide
    return sampling


def _within(wide: Times, times: Times) -> slice:
    first = round((times.start - wide.start) / times.spacing)
    return slice(first, first + times.samples)
