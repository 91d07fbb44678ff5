"""Measuring on a few traces what a transform would get wrong: in their band, and at their end.

Had the record been one sample shorter, its continuation would have missed that one, and would
differ from the whole record's after it. That difference, transformed, stands for the error at the
end. It is worked out for the traces that end most roughly beside their own peaks. No such estimate
can see an arrival that has not started, so `end_samples` counts all samples that could be affected.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tdtcli.checks.jumps import Jump, first_jump
from tdtcli.kernels.kernel import fast_length, fastest_length
from tdtcli.kernels.prediction import LONGEST_HISTORY
from tdtcli.traces import Array
from tdtcli.transforms.ending import AvoidGrowth, Ending, Predicted
from tdtcli.transforms.operators import result_type, shared_operator
from tdtcli.transforms.passband import ROLL_OFF
from tdtcli.transforms.sampling import Sampling, Times, Timing, sample
from tdtcli.units import counted, percent, rounded

_UNRELIABLE = 1e-2  # of a trace's peak; the samples are counted from a tenth of this on
_FAINT = 1e-2  # of the loudest trace's peak, which stands in for the peak of a fainter trace
_AT_REST = 1e-7  # of its peak; a trace that ends so quietly is not judged
_MARGIN = 1.5  # the two continuations share some of their error, so their difference understates it
_SHORTEST = 16  # samples; a shorter record is not judged
_MOST_TRACES, _MOST_SAMPLES = 32, 2**21  # the most that are examined
_MOST_TRANSFORMED = 8  # of those, the ones whose continuation is most in doubt
_LONGEST = 2**17  # samples; a longer record is judged as if it had only these last ones

# How far ahead an output sample reads, before its weights have fallen to about 1e-3:
_BLUR = 3.0  # times the cube root of the steps taken
_ADDED_BLURS = 4.0  # times their square root, for a scheme that damps or amplifies
_RINGING = 36.0  # radians at the edge of a passband
_INTERPOLATION = 12  # samples
_HIGHEST = math.pi / 4  # radians a step, about the most that a grid of high order carries


class RoughEnd(NamedTuple):
    """The last samples of a trace that does not end at rest."""

    roughness: float
    peak: float  # of the whole trace
    number: int  # of the trace, from 0
    last: Array  # its last samples
    timing: Timing


class EndError(NamedTuple):
    """The estimated error at the end of a result."""

    share: float  # of the trace's peak
    samples: int  # at the end of the output
    number: int  # of the worst trace, from 0

    def __str__(self) -> str:
        size = percent(rounded(self.share, 1))
        return f"its last {counted(self.samples, 'sample')}, by about {size} of the trace's peak"


def end_samples(timing: Timing) -> int:
    """How many of the last output samples depend on data from after the input's end, or its taper.

    An output sample reads the input at its own time, scaled by the group speed, and round about it.
    """
    sampling, ending = timing.sampling, timing.ending
    source, target, scheme = sampling.source, sampling.target, sampling.scheme
    last = source.start + (ending.samples - ending.changed - 1) * source.spacing
    slopes = np.abs(scheme.slope(np.linspace(0, highest_frequency(timing), 32)))
    if not sampling.is_inverse:
        slopes = 1 / slopes
    scale = float(slopes.max())
    blurs = [
        _BLUR * max(last, 0) ** (1 / 3),
        _RINGING / sampling.passband,
        _INTERPOLATION * source.spacing,
    ]
    if scheme.is_complex:
        blurs.append(_ADDED_BLURS * math.sqrt(max(last, 0)))
    if sampling.wavelet_filter:
        blurs.append(sampling.wavelet_filter.look_ahead)
    last_certain = min(last / scale, last - max(blurs))
    certain = math.floor((last_certain - target.start) / target.spacing) + 1
    return min(max(target.samples - certain, 0), target.samples)


def highest_frequency(timing: Timing) -> float:
    """The solver's frequency up to which `end_samples` holds, in radians per step."""
    sampling, scheme = timing.sampling, timing.sampling.scheme
    highest = _HIGHEST
    if sampling.wavelet_filter:
        highest = sampling.wavelet_filter.top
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
    if timing.settings.is_disperse:  # field data always ends in noise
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
    if ranked:
        return ranked[: _most_traces(ranked[0].timing.ending.samples)]
    return []


def _most_traces(samples: int) -> int:
    return min(max(1, _MOST_SAMPLES // samples), _MOST_TRACES)


def end_error(ends: list[RoughEnd], loudest: float) -> EndError | None:
    """The largest estimated error at the end of these traces, or None if all are reliable."""
    by_timing = defaultdict(list)
    for end in ends:
        by_timing[end.timing].append(end)
    errors = [error for alike in by_timing.values() for error in _large_errors(alike, loudest)]
    if not errors:
        return None
    return max(errors)._replace(samples=max(error.samples for error in errors))


def _large_errors(ends: list[RoughEnd], loudest: float) -> Iterator[EndError]:
    """The errors that are worth a warning, at ends that share one timing."""
    peaks = np.maximum([[end.peak] for end in ends], _FAINT * loudest)
    last = np.array([end.last for end in ends])
    scaled = (last / peaks).astype(result_type(last.dtype))
    for row, error in _errors(scaled, ends[0].timing):
        if error.max() > _UNRELIABLE:
            count = error.size - int(np.argmax(error > _UNRELIABLE / 10))
            yield EndError(float(error.max()), count, ends[row].number)


def _errors(last: Array, timing: Timing) -> Iterable[tuple[int, Array]]:
    """The rows of these last samples that may be in doubt, each with its output's errors."""
    if timing.ending.gain * np.abs(last).max() < _AT_REST:
        return ()
    best_sampling, best_ending = timing.sampling, timing.ending
    has_better_ending = not isinstance(timing.ending.continuation, Predicted | AvoidGrowth)
    if has_better_ending:
        untapered = replace(timing.settings, taper=None)
        best_sampling, best_ending = sample(timing.ending.samples, untapered, timing.resolved)
    missed = _missed(last, timing.ending, best_ending)
    sizes = np.abs(missed).max(axis=1)
    rows = np.argsort(-sizes, kind="stable")[:_MOST_TRANSFORMED]
    rows = rows[sizes[rows] > _UNRELIABLE / 4]
    if not rows.size:
        return ()
    longer = max(timing.sampling, best_sampling, key=lambda each: each.source.samples)
    sampling = _shortened(longer)
    difference = np.zeros((rows.size, sampling.source.samples), last.dtype)
    difference[:, -missed.shape[1] :] = missed[rows]
    operator = shared_operator(sampling, timing.settings.method)
    errors = np.abs(operator.apply(difference, Ending(difference.shape[1])))
    return zip(rows.tolist(), errors, strict=True)


def _missed(last: Array, used: Ending, best: Ending) -> Array:
    """How the ending in use, without the last sample, differs from the best one with it."""
    before = max(used.history, 1)  # samples ahead of the cut
    length = before + max(used.added, best.added)
    # A trace is judged where its prediction starts, and not at all if it has ended.
    if isinstance(used.continuation, Predicted):
        live = used.continuation.known_lengths(last.real)[:, None]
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
    """The sampling of a very long record's last part, which is enough to judge its end."""
    source, target = sampling.source, sampling.target
    if source.samples <= _LONGEST or sampling.scheme.is_complex:
        return sampling
    dropped = round((source.samples - _LONGEST) * source.spacing / target.spacing)
    source = source._replace(samples=_LONGEST)
    target = target._replace(samples=max(target.samples - dropped, 1))
    span = math.ceil(max(source.end, target.end) / sampling.fft_side.spacing)
    length = sampling.scheme.padding * fast_length(span)
    return replace(sampling, source=source, target=target, length=length)


CHECKED_TRACES = 16  # of a few megabytes
EDGE = 0.9  # data that is loud this close to a limit goes on beyond it
_ABOVE_NOISE = 4  # times the median energy of a frequency
_ONSET = 2**13  # steps of a wavelet that are looked at for a lost onset

_AT_A_TIME = 2**14  # samples; larger arrays are fresh memory, which costs more than the FFT


def real_rows(traces: Array) -> Array:
    """The traces as float64 rows. A complex trace gives two, since it is transformed as two."""
    if traces.dtype.kind == "c":
        traces = np.vstack([traces.real, traces.imag])
    return traces.astype(np.float64)


def faded(traces: Array, at_start: bool = False) -> Array:
    """Taper the record's sudden end, whose broad spectrum says nothing about the data."""
    count = min(max(traces.shape[1] // 16, 32), traces.shape[1] // 4)
    ramp = np.sin(np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, count)) ** 2) ** 2
    window = np.ones(traces.shape[1])
    window[window.size - count :] = ramp[::-1]
    if at_start:
        window[:count] = ramp
    rows = real_rows(traces)
    rows *= window
    return rows


class Spectrum(NamedTuple):
    """The energy of some traces at each frequency."""

    frequency: Array  # radians per sample
    energy: Array

    @classmethod
    def of(cls, traces: Array, least: int = 256) -> "Spectrum":
        """Add up the traces' spectra, each padded to `least` samples or more."""
        length = 2 * fastest_length(max(traces.shape[1], least) / 2)
        energy = np.zeros(length // 2 + 1)
        rows = max(1, _AT_A_TIME // length)
        for first in range(0, len(traces), rows):
            spectra = np.fft.rfft(traces[first : first + rows], length)
            energy += (spectra.real**2 + spectra.imag**2).sum(axis=0) * (2 / length)
        energy[[0, -1]] /= 2
        return cls(np.linspace(0, np.pi, energy.size), energy)

    @property
    def total(self) -> float:
        return float(self.energy.sum())

    @property
    def centre(self) -> float:
        return float(self.frequency @ self.energy / self.total)

    def above(self, frequency: float) -> float:
        return float(self.energy[self.frequency > frequency].sum())

    def quantile(self, share: float) -> float:
        below = np.cumsum(self.energy)
        return float(self.frequency[np.searchsorted(below, share * below[-1])])


@dataclass
class Findings:
    """What has been measured in a file's traces so far."""

    energies: Counter[str] = field(default_factory=Counter)  # "total", and each objectionable part
    loudest: tuple[Spectrum, Timing] | None = None
    # These three are out of all traces, and not only a few.
    peak: float = 0.0
    ends: list[RoughEnd] = field(default_factory=list)
    jump: Jump | None = None  # the first

    def update(self, other: "Findings") -> None:
        """Add the findings in further traces."""
        self.energies.update(other.energies)
        self.peak = max(self.peak, other.peak)
        self.jump = self.jump or other.jump
        if other.ends:
            self.ends = roughest(self.ends + other.ends, self.peak)
        spectra = filter(None, (self.loudest, other.loudest))
        self.loudest = max(spectra, key=lambda pair: pair[0].total, default=None)


def findings_at_ends(traces: Array, peaks: Array, timing: Timing, numbers: Array) -> Findings:
    """The loudest peak, the roughest ends and the first jump of traces with these numbers."""
    ends = rough_ends(traces, peaks, timing, numbers)
    jump = first_jump(traces, peaks, timing, numbers)
    return Findings(peak=float(peaks.max(initial=0)), ends=ends, jump=jump)


def spread(traces: Array, most: int = CHECKED_TRACES) -> Array:
    """Pick evenly spaced rows, no more than `most`."""
    return traces[:: max(1, -(-len(traces) // most))]


def band_limit(sampling: Sampling) -> float:
    """The highest frequency of the input that the transform recovers, in radians per step."""
    if sampling.is_inverse:
        return EDGE * sampling.scheme.band
    return sampling.scheme.reach


def findings_in(recorded: Array, timing: Timing) -> Findings:
    """Measure the parts of these traces' energy that a transform would get wrong."""
    sampling, settings = timing.sampling, timing.settings
    if recorded.shape[1] < 16:
        return Findings()
    if settings.is_disperse:
        return _findings_in_observed(recorded, timing)
    with np.errstate(all="ignore"):
        if sampling.is_inverse:
            starts_late = timing.resolved.start > 0
            traces = faded(_without_padding(recorded, timing.ending), at_start=starts_late)
        else:
            traces = faded(recorded)
        spectrum = Spectrum.of(traces)
        if not 0 < spectrum.total < math.inf:
            return Findings()
        energies = {"total": spectrum.total, **_beyond_limits(spectrum, timing)}
        if not sampling.is_inverse and not sampling.scheme.is_complex:
            energies["onset"] = _before_first_sample(traces, timing)
            is_lengthened = sampling.target.end > sampling.source.end + 2 * timing.every
            if is_lengthened and settings.taper is None:
                energies["cut short"] = float(np.sum(real_rows(recorded[:, -2:]) ** 2))
    return Findings(Counter(energies), (spectrum, timing))


def _beyond_limits(spectrum: Spectrum, timing: Timing) -> dict[str, float]:
    """The energy above each frequency that limits the transform, by the name of that limit."""
    sampling, every, energies = timing.sampling, timing.every, {}
    passband = sampling.passband
    if sampling.is_inverse and passband < sampling.scheme.reach:
        passband = float(sampling.scheme.theta(passband))
    if passband > band_limit(sampling):
        energies["band"] = spectrum.above(band_limit(sampling) * every)
    else:
        asked = 2 * math.pi * (timing.settings.fmax or math.inf) * sampling.step
        if sampling.passband < asked * (1 - 1e-9):
            cause = "resampled"
        else:
            cause = "fmax"
        energies[cause] = spectrum.above(1.1 * passband * every)
    if every > 1:
        energies["aliased"] = spectrum.above(EDGE * math.pi)
    if sampling.wavelet_filter:
        energies["foreign"] = spectrum.above(1.2 * sampling.wavelet_filter.top * every)
    return energies


def _without_padding(traces: Array, ending: Ending) -> Array:
    """The traces continued into their final zeros, since a jump to those has every frequency."""
    continuation = ending.continuation
    if not isinstance(continuation, Predicted) or traces[:, -1].all():
        return traces
    longer = np.pad(real_rows(traces), ((0, 0), (0, ending.added)))
    replace(ending, continuation=replace(continuation, is_padded=True)).apply(longer)
    return longer[:, : traces.shape[1]]


def _findings_in_observed(observed: Array, timing: Timing) -> Findings:
    """Field data has noise at all frequencies, so only the loss of nearly all of it is a finding.

    The spectrum is that of the waves which the solver will model, without the noise.
    """
    sampling, fitted = timing.sampling, timing.sampling.wavelet_filter
    with np.errstate(all="ignore"):
        traces = faded(observed - observed.mean(axis=1, keepdims=True), at_start=True)
        spectrum = Spectrum.of(traces)
        if not 0 < spectrum.total < math.inf:
            return Findings()
    removed = spectrum.above(1.1 * sampling.passband * timing.every)
    highest = sampling.passband * timing.every
    if fitted:
        highest = min(highest, fitted.top * timing.every)
    smoothed = np.convolve(spectrum.energy, np.ones(15) / 15, "same")
    is_signal = (smoothed > _ABOVE_NOISE * np.median(smoothed)) & (spectrum.frequency <= highest)
    waves = spectrum._replace(energy=spectrum.energy * is_signal)
    energies: dict[str, float] = {"total": spectrum.total, "removed": removed}
    if not waves.total:
        return Findings(Counter(energies))
    return Findings(Counter(energies), (waves, timing))


def _before_first_sample(traces: Array, timing: Timing) -> float:
    """The energy that the forward transform moves before the first sample.

    Only a wavelet's early part can move so far, so only that part is transformed.
    """
    sampling, source = timing.sampling, timing.sampling.source
    if traces.shape[1] > (early := math.ceil((_ONSET + source.start) / min(source.spacing, 1))):
        traces = faded(traces[:, :early])
    if sampling.length > 4 * early:
        settings = replace(timing.settings, taper=0, out_samples=None)
        sampling, _ = sample(traces.shape[1], settings, timing.resolved)
    target = sampling.target
    count = max(1, int(max(target.start, 0) / target.spacing) + min(sampling.length // 8, 256))
    earlier = Times(count, target.start - count * target.spacing, target.spacing)
    sampling = replace(sampling, source=source._replace(samples=traces.shape[1]), target=earlier)
    lost = shared_operator(sampling, "fast").apply(traces, Ending(traces.shape[1]))
    return float(np.sum(lost**2)) * target.spacing / source.spacing
