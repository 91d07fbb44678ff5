"""How wrong the last samples of a result are, where the record's end could not be foreseen.

Had the record been two samples shorter, its continuation would have missed those two, and would
differ from the whole record's after them. That difference, transformed, stands for the error. It is
worked out for the few traces that end most roughly, whichever chunk or order they come in.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdtcli.kernels.fourier import fast_length
from tdtcli.traces import Array, Axis
from tdtcli.transforms.batches import shared_operator
from tdtcli.transforms.ending import AvoidGrowth, Ending, Predicted
from tdtcli.transforms.operators import result_type
from tdtcli.transforms.passband import ROLL_OFF
from tdtcli.transforms.sampling import Sampling, Timing, make_timing
from tdtcli.units import counted, percent

_UNRELIABLE = 1e-2  # of a trace's peak; the samples are counted from a tenth of this on
_FAINT = 1e-2  # of the loudest trace's peak, which stands in for the peak of a fainter trace
_AT_REST = 1e-7  # of its peak; a trace that ends so quietly is not judged
_HELD_BACK = 2  # samples
_SHORTEST = 16  # samples; a shorter record is not judged
_MOST_TRACES, _MOST_SAMPLES = 8, 2**21
_LONGEST = 2**17  # samples; a longer record is judged as if it had only these last ones

# How far ahead an output sample reads, before its weights have fallen to about 1e-3:
_BLUR = 3.0  # times the cube root of the steps taken
_ADDED_BLURS = 4.0  # times their square root, for a scheme that damps or amplifies
_RINGING = 36.0  # radians at the edge of a passband
_INTERPOLATION = 12  # samples
_HIGHEST = math.pi / 4  # radians a step, about the most that a grid of high order carries


class RoughEnd(NamedTuple):
    roughness: float
    number: int  # of the trace, from 0
    trace: Array
    timing: Timing


class EndError(NamedTuple):
    share: float  # of the trace's peak
    samples: int  # at the end of the output
    number: int  # of the worst trace, from 0

    def __str__(self) -> str:
        size = percent(float(f"{self.share:.1g}"))
        return f"its last {counted(self.samples, 'sample')}, by about {size} of the trace's peak"


def end_samples(timing: Timing) -> int:
    """How many of the last output samples depend on data from after the input's end, or its taper.

    An output sample reads the input at its own time, scaled by the group speed, and round about it.
    """
    sampling, ending = timing.sampling, timing.ending
    source, target, scheme = sampling.source, sampling.target, sampling.scheme
    last = source.start + (ending.samples - ending.changed - 1) * source.spacing
    slopes = np.abs(scheme.slope(np.linspace(0, highest_frequency(timing), 32)))
    scale = float((slopes if sampling.is_inverse else 1 / slopes).max())
    fitted = sampling.wavelet_filter
    blurs = [
        _BLUR * max(last, 0) ** (1 / 3),
        _ADDED_BLURS * math.sqrt(max(last, 0)) if scheme.is_complex else 0,
        _RINGING / sampling.passband,
        _INTERPOLATION * source.spacing,
        fitted.look_ahead if fitted else 0,
    ]
    last_certain = min(last / scale, last - max(blurs))
    certain = math.floor((last_certain - target.start) / target.spacing) + 1
    return min(max(target.samples - certain, 0), target.samples)


def highest_frequency(timing: Timing) -> float:
    """The solver's frequency up to which `end_samples` holds, in radians per step."""
    sampling, scheme = timing.sampling, timing.sampling.scheme
    highest = sampling.wavelet_filter.top if sampling.wavelet_filter else _HIGHEST
    kept = float(scheme.theta(ROLL_OFF * sampling.passband))
    return min(highest, kept, scheme.band / 2, math.pi / timing.recorded.spacing)


def roughest_rows(traces: Array) -> dict[int, float]:
    """The roughness of the few traces that end most roughly, by trace number. Time is last."""
    if traces.shape[-1] < _SHORTEST:
        return {}
    with np.errstate(all="ignore"):
        last = traces[..., -8:].reshape(-1, 8).T.astype(np.result_type(traces, np.float64), "C")
        roughness = np.abs(np.diff(last, 4, axis=0)).max(axis=0) + 1e-2 * np.abs(last[-1])
    rows = np.flatnonzero((roughness > 0) & (roughness < np.inf))
    if rows.size > (most := _most_traces(traces.shape[-1])):
        rows = rows[roughness[rows] >= np.partition(roughness[rows], -most)[-most]]
    rows = rows[np.argsort(-roughness[rows], kind="stable")[:most]]
    return {row: roughness[row] for row in rows.tolist()}


def rough_ends(traces: Array, timing: Timing, numbers: Array) -> list[RoughEnd]:
    if timing.settings.is_disperse:  # field data ends in noise, which is nobody's fault
        return []
    return [
        RoughEnd(
            size, int(numbers[n]), traces[np.unravel_index(n, traces.shape[:-1])].copy(), timing
        )
        for n, size in roughest_rows(traces).items()
    ]


def roughest(ends: Iterable[RoughEnd]) -> list[RoughEnd]:
    ranked = sorted(ends, key=lambda end: (-end.roughness, end.number))
    return ranked[: _most_traces(ranked[0].trace.size)] if ranked else []


def _most_traces(samples: int) -> int:
    return min(max(1, _MOST_SAMPLES // samples), _MOST_TRACES)


def end_error(ends: list[RoughEnd], loudest: float = 0.0) -> EndError | None:
    """The largest estimated error at the end of these traces, or None if all are reliable."""
    errors = []
    while ends:
        timing = ends[0].timing
        alike = [end for end in ends if end.timing == timing]
        ends = [end for end in ends if end.timing != timing]
        traces = np.array([end.trace for end in alike], result_type(alike[0].trace.dtype))
        peaks = np.maximum(np.abs(traces).max(axis=1, keepdims=True), _FAINT * loudest)
        for end, error in zip(alike, _errors(traces, peaks, timing), strict=False):
            if error.max() > _UNRELIABLE:
                count = error.size - int(np.argmax(error > _UNRELIABLE / 10))
                errors.append(EndError(float(error.max()), count, end.number))
    return max(errors)._replace(samples=max(e.samples for e in errors)) if errors else None


def _errors(traces: Array, peaks: Array, timing: Timing) -> Iterable[Array]:
    """Each output sample's estimated error over its trace's peak. Empty if all are small."""
    last = traces[:, -max(timing.ending.history, _SHORTEST) :]
    if timing.ending.gain * (np.abs(last) / peaks).max() < _AT_REST:
        return ()
    used = best = timing
    if not isinstance(timing.ending.continuation, Predicted | AvoidGrowth):  # none is better
        best = make_timing(Axis(traces.shape[1]), replace(timing.settings, taper=None))
    before = max(used.ending.history, 1)  # samples ahead of the cut
    length = before + max(used.ending.added, best.ending.added)

    def continued(ending: Ending, held_back: int) -> Array:
        """Continue the traces without their last `held_back` samples, and return the end."""
        known = traces[:, : traces.shape[1] - held_back]
        count = max(before + _HELD_BACK - held_back, ending.history)
        last = np.zeros((len(traces), count + length), np.result_type(traces, np.float64))
        last[:, max(count - known.shape[1], 0) : count] = known[:, -count:] / peaks
        replace(ending, samples=count).apply(last[:, : count + ending.added])
        return last[:, count - (before + _HELD_BACK - held_back) :][:, :length]

    truth = best.ending
    if isinstance(predicted := truth.continuation, Predicted):  # an arrival may really grow so
        truth = replace(truth, continuation=replace(predicted, growth=4 * predicted.growth))
    missed = continued(used.ending, _HELD_BACK) - continued(truth, 0)
    if not np.abs(missed).max() > _UNRELIABLE / 4:
        return ()
    sampling = _shortened(max(used.sampling, best.sampling, key=lambda each: each.source.samples))
    difference = np.zeros((len(traces), sampling.source.samples), traces.dtype)
    difference[:, -length:] = missed
    operator = shared_operator(sampling, timing.settings.method)
    return np.abs(operator.apply(difference, Ending(difference.shape[1])))


def _shortened(sampling: Sampling) -> Sampling:
    source, target = sampling.source, sampling.target
    if source.samples <= _LONGEST or sampling.scheme.is_complex:
        return sampling
    dropped = round((source.samples - _LONGEST) * source.spacing / target.spacing)
    source = source._replace(samples=_LONGEST)
    target = target._replace(samples=max(target.samples - dropped, 1))
    span = math.ceil(max(source.end, target.end) / sampling.fft_side.spacing)
    length = sampling.scheme.padding * fast_length(span)
    return replace(sampling, source=source, target=target, length=length)
