"""How wrong the last samples of a result are, where the record's end could not be foreseen.

Had the record been one sample shorter, its continuation would have missed that one, and would
differ from the whole record's after it. That difference, transformed, stands for the error. It is
worked out for the traces that end most roughly beside their own peaks. No such estimate can see an
arrival that has not started, so `end_samples` counts the samples that could be affected at all.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdtcli.kernels.fourier import fast_length
from tdtcli.kernels.prediction import LONGEST_HISTORY
from tdtcli.traces import Array, Axis
from tdtcli.transforms.batches import shared_operator
from tdtcli.transforms.ending import AvoidGrowth, Ending, Predicted, live_lengths
from tdtcli.transforms.operators import result_type
from tdtcli.transforms.passband import ROLL_OFF
from tdtcli.transforms.sampling import Sampling, Timing, make_timing
from tdtcli.units import counted, percent

_UNRELIABLE = 1e-2  # of a trace's peak; the samples are counted from a tenth of this on
_FAINT = 1e-2  # of the loudest trace's peak, which stands in for the peak of a fainter trace
_AT_REST = 1e-7  # of its peak; a trace that ends so quietly is not judged
_MARGIN = 1.5  # the two continuations share some of their error, so their difference understates it
_SHORTEST = 16  # samples; a shorter record is not judged
_MOST_TRACES, _MOST_SAMPLES = 32, 2**21  # that are examined
_MOST_TRANSFORMED = 8  # of those, the ones whose continuation is most in doubt
_LONGEST = 2**17  # samples; a longer record is judged as if it had only these last ones

# How far ahead an output sample reads, before its weights have fallen to about 1e-3:
_BLUR = 3.0  # times the cube root of the steps taken
_ADDED_BLURS = 4.0  # times their square root, for a scheme that damps or amplifies
_RINGING = 36.0  # radians at the edge of a passband
_INTERPOLATION = 12  # samples
_HIGHEST = math.pi / 4  # radians a step, about the most that a grid of high order carries


class RoughEnd(NamedTuple):
    roughness: float
    peak: float  # of the whole trace
    number: int  # of the trace, from 0
    last: Array  # its last samples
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


def roughest_rows(traces: Array, peaks: Array) -> tuple[Array, Array]:
    """The numbers of the traces that end most roughly beside their peaks, and their roughness."""
    if traces.shape[-1] < _SHORTEST or not traces.size:
        return np.empty(0, int), np.empty(0)
    with np.errstate(all="ignore"):
        last = traces[..., -8:].reshape(-1, 8).T.astype(np.result_type(traces, np.float64), "C")
        roughness = np.abs(np.diff(last, 4, axis=0)).max(axis=0) + 1e-2 * np.abs(last[-1])
        shares = roughness / np.maximum(peaks, _FAINT * peaks.max())
    rows = np.flatnonzero((shares > 0) & (shares < np.inf))
    rows = rows[np.argsort(-shares[rows], kind="stable")[: _most_traces(traces.shape[-1])]]
    return rows, roughness[rows]


def rough_ends(traces: Array, peaks: Array, timing: Timing, numbers: Array) -> list[RoughEnd]:
    """The roughest ends of traces that have these peaks and numbers. Time is the last axis."""
    if timing.settings.is_disperse:  # field data ends in noise, which is nobody's fault
        return []
    rows, roughness = roughest_rows(traces, peaks)
    if not rows.size:
        return []
    kept = max(timing.ending.history, LONGEST_HISTORY) + _SHORTEST
    ends = traces[None, ..., -kept:][np.unravel_index(rows, (1, *traces.shape[:-1]))]
    return [
        RoughEnd(size, float(peaks[row]), int(numbers[row]), last, timing)
        for row, size, last in zip(rows.tolist(), roughness.tolist(), ends, strict=True)
    ]


def roughest(ends: Iterable[RoughEnd], loudest: float) -> list[RoughEnd]:
    """The few of these ends that are examined. `loudest` is the peak of all traces."""
    floor = _FAINT * loudest
    ranked = sorted(ends, key=lambda end: (-end.roughness / max(end.peak, floor), end.number))
    return ranked[: _most_traces(ranked[0].timing.ending.samples)] if ranked else []


def _most_traces(samples: int) -> int:
    return min(max(1, _MOST_SAMPLES // samples), _MOST_TRACES)


def end_error(ends: list[RoughEnd], loudest: float) -> EndError | None:
    """The largest estimated error at the end of these traces, or None if all are reliable."""
    errors = []
    while ends:
        timing = ends[0].timing
        alike = [end for end in ends if end.timing == timing]
        ends = [end for end in ends if end.timing != timing]
        peaks = np.maximum([[end.peak] for end in alike], _FAINT * loudest)
        last = np.array([end.last for end in alike])
        for row, error in _errors((last / peaks).astype(result_type(last.dtype)), timing):
            if error.max() > _UNRELIABLE:
                count = error.size - int(np.argmax(error > _UNRELIABLE / 10))
                errors.append(EndError(float(error.max()), count, alike[row].number))
    return max(errors)._replace(samples=max(e.samples for e in errors)) if errors else None


def _errors(last: Array, timing: Timing) -> Iterable[tuple[int, Array]]:
    """The rows of these last samples that may be in doubt, each with its output's errors."""
    used = best = timing
    if timing.ending.gain * np.abs(last).max() < _AT_REST:
        return ()
    if not isinstance(timing.ending.continuation, Predicted | AvoidGrowth):  # none is better
        best = make_timing(Axis(timing.ending.samples), replace(timing.settings, taper=None))
    missed = _missed(last, used.ending, best.ending)
    sizes = np.abs(missed).max(axis=1)
    rows = np.argsort(-sizes, kind="stable")[:_MOST_TRANSFORMED]
    rows = rows[sizes[rows] > _UNRELIABLE / 4]
    if not rows.size:
        return ()
    sampling = _shortened(max(used.sampling, best.sampling, key=lambda each: each.source.samples))
    difference = np.zeros((rows.size, sampling.source.samples), last.dtype)
    difference[:, -missed.shape[1] :] = missed[rows]
    operator = shared_operator(sampling, timing.settings.method)
    errors = np.abs(operator.apply(difference, Ending(difference.shape[1])))
    return zip(rows.tolist(), errors, strict=True)


def _missed(last: Array, used: Ending, best: Ending) -> Array:
    """How the ending in use, without the last sample, differs from the best one with it."""
    before = max(used.history, 1)  # samples ahead of the cut
    length = before + max(used.added, best.added)
    if used.is_predicted:  # a trace is judged at its last live sample, and not if it has ended
        live = live_lengths(last.real)[:, None]
        places = np.arange(last.shape[1]) + live - last.shape[1]
        last = np.where(places >= 0, np.take_along_axis(last, places, axis=1), 0)

    if isinstance(predicted := best.continuation, Predicted):  # an arrival may really grow so
        best = replace(best, continuation=replace(predicted, growth=4 * predicted.growth))

    def continued(ending: Ending, known: Array, ahead: int) -> Array:
        """The ended samples, from so many ahead of the end of those that are known."""
        count = max(ahead, ending.history)
        end = np.zeros((len(last), count + length), np.result_type(last, np.float64))
        end[:, max(count - known.shape[1], 0) : count] = known[:, -count:]
        replace(ending, samples=count).apply(end[:, : count + ending.added])
        return end[:, count - ahead :][:, :length]

    missed: Array = continued(used, last[:, :-1], before) - continued(best, last, before + 1)
    return _MARGIN * missed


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
