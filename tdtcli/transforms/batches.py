"""Transforming traces whose time axes differ, without a new plan for each.

A late or short record is the same as a longer one with zeros round it. So all records that share
their FFT length and their sample grid can go through one operator, together.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tdtcli.cores import ProcessLock
from tdtcli.traces import Array, peaks_of
from tdtcli.transforms.ending import Ending, Predicted
from tdtcli.transforms.operators import Operator, narrowed, result_type, working_type
from tdtcli.transforms.sampling import Sampling, Times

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
    return kept > _KEPT_SAMPLES * (4 if len(_operators) == 1 else 1)


def _size(sampling: Sampling) -> int:
    return max(sampling.length // 2, sampling.target.samples, 2000)


def transform_all(batches: Sequence[Batch], method: str) -> list[tuple[Array, Array]]:
    """The transform of each batch on its own time axis, with the peaks of its input traces."""
    if len(batches) == 1 or batches[0][0].scheme.is_complex:
        return [
            shared_operator(s, method).apply_with_peaks(traces, end) for s, end, traces in batches
        ]

    is_uniform = all(batch[:2] == batches[0][:2] for batch in batches)
    members = defaultdict(list)
    for index, (sampling, ending, traces) in enumerate(batches):
        common = sampling if is_uniform else _widened(sampling)
        members[common, working_type(traces, ending)].append(index)

    results = {}
    for (common, dtype), indices in members.items():
        stops = np.cumsum([len(batches[index][2]) for index in indices])
        stack = np.zeros((stops[-1], common.source.samples), dtype)
        places = {}
        for index, stop in zip(indices, stops, strict=True):
            sampling, ending, traces = batches[index]
            rows = slice(stop - len(traces), stop)
            room = stack[rows, _within(common.source, sampling.source)]
            room[:, : traces.shape[1]] = traces
            with np.errstate(invalid="ignore", over="ignore"):  # the operator reports these
                ending.apply(room)
            places[index] = rows, _within(common.target, sampling.target)
        out = shared_operator(common, method).apply(stack, Ending(stack.shape[1]))
        results.update({index: out[place] for index, place in places.items()})
    return [
        (narrowed(results[n], result_type(traces.dtype)), peaks_of(traces))
        for n, (_, _, traces) in enumerate(batches)
    ]


@lru_cache(maxsize=4096)
def _widened(sampling: Sampling) -> Sampling:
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
    return wide if wide.fft_side.samples <= sampling.length else sampling


def _within(wide: Times, times: Times) -> slice:
    first = round((times.start - wide.start) / times.spacing)
    return slice(first, first + times.samples)
