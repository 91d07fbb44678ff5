"""From the settings and a record's time axis to the true times of the samples on both sides.

In a `Sampling`, time is counted in solver steps from the start of the simulation, and frequency in
radians per step. Decimation, delay, lag and resampling only change those times. A `Timing` holds a
`Sampling` together with the record's ending and the output's time axis in seconds.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tdtcli.errors import LimitError, TdtError, UsageError
from tdtcli.kernels.kernel import fast_length
from tdtcli.kernels.prediction import SHORTEST_HISTORY
from tdtcli.options.settings import Settings
from tdtcli.options.spelling import option
from tdtcli.traces import MAX_SAMPLES, Axis
from tdtcli.transforms import ending
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.passband import ROLL_OFF, roll_off
from tdtcli.transforms.resolved_times import ResolvedTimes, snapped
from tdtcli.transforms.schemes import Scheme, Waves, scheme_of
from tdtcli.transforms.wavelet_filter import WaveletFilter, fit_filter
from tdtcli.units import rounded, seconds

MAX_SPAN = MAX_SAMPLES  # samples from the start of the simulation to the end of a record
MAX_DELAY = 2**20  # of those, samples before the record's first
LARGEST_GAIN = 4.0  # for noise, of a wavelet's filter and of the whole of `disperse`


class Times(NamedTuple):
    """Evenly spaced times, in solver steps."""

    samples: int
    start: float
    spacing: float

    @property
    def end(self) -> float:
        return self.start + self.samples * self.spacing


@dataclass(frozen=True)
class Sampling:
    """Everything that fixes the sums of one transform."""

    direction: str
    scheme: Scheme
    source: Times  # includes the samples that the ending adds
    target: Times
    length: int  # of the FFT: the sums repeat after this many samples of the FFT's side
    passband: float  # in true frequency; infinite where everything is kept
    averaged: bool
    koene: bool
    step: float  # in seconds, for messages only
    wavelet_filter: WaveletFilter | None = None  # for a solver that has the plain wavelet

    @property
    def is_inverse(self) -> bool:
        return self.direction == "inverse"

    @property
    def fft_on_input(self) -> bool:
        """Whether the input, not the output, is the side that takes a plain FFT."""
        return self.is_inverse != self.koene

    @property
    def fft_side(self) -> Times:
        if self.fft_on_input:
            return self.source
        return self.target


@lru_cache(maxsize=64)
def sample(
    samples: int, settings: Settings, resolved: ResolvedTimes, is_linear: bool = False
) -> tuple[Sampling, Ending]:
    """Lay out the transform of a record that has this many samples.

    With `is_linear` the record's end is treated by a fixed matrix, so that there is an adjoint.
    """
    _require_interval_where_needed(settings, resolved)
    source, target = _stated_times(samples, settings, resolved)
    passband = _passband(source, target, settings, resolved.step)
    if settings.is_disperse:
        _refuse_amplified_noise(settings, passband, source.end, resolved.step)
    fitted = _wavelet_filter(settings, resolved, source, target, passband)
    length = _length(source, target, settings, resolved.lag, fitted)
    reach = abs(resolved.lag)
    if fitted:
        reach = max(reach, fitted.reach)
    _refuse_impossible_ending(source, settings, resolved, is_linear)
    ending = _ending(source, target, passband, reach, settings, resolved, is_linear)

    # The lag belongs to the solver's samples.
    if settings.is_inverse:
        source = source._replace(start=source.start + resolved.lag)
    else:
        target = target._replace(start=target.start + resolved.lag)
    sampling = Sampling(
        direction=settings.direction,
        scheme=scheme_of(settings),
        source=source._replace(samples=samples + ending.added),
        target=target,
        length=length,
        passband=passband,
        averaged=settings.averaged,
        koene=settings.form == "koene",
        step=resolved.step,
        wavelet_filter=fitted,
    )
    return sampling, ending


def _require_interval_where_needed(settings: Settings, resolved: ResolvedTimes) -> None:
    """Refuse a time in seconds or a frequency in hertz, if the interval is unknown."""
    if resolved.has_interval:
        return
    needing = settings.needing_interval()
    if resolved.out_start != resolved.start:
        needing.append("out_t0")
    if resolved.start > 0:
        subject = "A start time after zero"
    elif needing:
        subject = option(needing[0])
    else:
        return
    raise UsageError(f"{subject} needs the sample interval, which is unknown. Pass {option('dt')}.")


def _stated_times(samples: int, settings: Settings, resolved: ResolvedTimes) -> tuple[Times, Times]:
    """The times of the input and of the output, before any lag."""
    start, out_start = resolved.in_steps(resolved.start), resolved.in_steps(resolved.out_start)
    every = out_every = resolved.every
    if settings.out_dt:
        out_every = snapped(settings.out_dt / resolved.step)
    span = (samples - 1) * every + (start - out_start)
    out_samples = settings.out_samples or math.floor(snapped(span / out_every)) + 1
    starts_after_output = start > out_start + (out_samples - 1) * out_every
    if span < 0 or starts_after_output:
        end = resolved.start + (samples - 1) * resolved.interval
        raise UsageError(
            f"The data runs from {seconds(resolved.start)} to {seconds(end)}, and has no time in "
            f"common with the output, which starts at {seconds(resolved.out_start)}. If the "
            f"data's start time is wrong, pass {option('t0')}."
        )
    return Times(samples, start, every), Times(out_samples, out_start, out_every)


def _passband(source: Times, target: Times, settings: Settings, step: float) -> float:
    """The true frequency up to which everything is kept, in radians per step."""
    passband = math.inf
    if settings.fmax:
        passband = 2 * math.pi * settings.fmax * step
    if settings.is_disperse or target.spacing > source.spacing * (1 + 1e-9):
        passband = min(passband, _alias_free(math.pi / target.spacing, settings))
    if settings.is_disperse:  # field data has noise at every frequency, so a sharp edge would ring
        highest = min(scheme_of(settings).reach, math.pi / source.spacing)
        passband = min(passband, highest / ROLL_OFF)
    return passband


def _wavelet_filter(
    settings: Settings, resolved: ResolvedTimes, source: Times, target: Times, passband: float
) -> WaveletFilter | None:
    """The filter for a run that had the plain wavelet, or None if it had the transformed one."""
    if settings.wavelet is None:
        return None
    scheme = scheme_of(settings)
    if scheme.is_complex:
        raise UsageError(
            f"{option('wavelet')} cannot undo the {settings.scheme} scheme's change of amplitude. "
            "Run the solver again with the wavelet from the forward transform."
        )
    end, largest_gain = source.end, LARGEST_GAIN
    if settings.is_disperse:
        end = target.end
        largest_gain /= noise_gain(scheme, passband, settings.averaged)
    # The end is rounded up, so that records of nearly one length share their filter.
    end = 2 ** (math.ceil(8 * math.log2(min(end, 1e3 * MAX_SPAN))) / 8)
    known_step = resolved.step if resolved.has_interval else None
    return fit_filter(settings.wavelet, scheme, known_step, end, largest_gain, settings.is_disperse)


@lru_cache(maxsize=64)
def noise_gain(scheme: Scheme, passband: float, averaged: bool, end: float = 0.0) -> float:
    """The most by which `disperse` amplifies any signal, without the wavelet's filter.

    It shortens a wave packet by the factor q′, and keeps its spectrum's height. A scheme that
    amplifies does so for `end` steps.
    """
    theta = np.linspace(0, 0.999 * float(scheme.theta(ROLL_OFF * passband)), 512)
    q = scheme.q(theta)
    gain = roll_off(q.real, passband) / scheme.gain(theta) / np.sqrt(np.abs(scheme.slope(theta)))
    gain *= np.exp(np.clip(end * q.imag, 0, 700))
    if averaged:
        gain = gain * scheme.averaging(theta)
    return float(np.abs(gain).max())


def _refuse_amplified_noise(settings: Settings, passband: float, end: float, step: float) -> None:
    """Refuse a band in which `disperse` would amplify noise too much, and name a safe one."""
    scheme, safe = scheme_of(settings), passband
    while noise_gain(scheme, safe, settings.averaged, end) > LARGEST_GAIN:
        safe *= 0.9
    if safe < passband:
        fmax = rounded(0.99 * safe / (2 * math.pi * step), 3)  # the margin allows for the rounding
        raise UsageError(
            f"In this band the {settings.scheme_name} scheme would amplify the data's noise more "
            f"than {LARGEST_GAIN:g} times. For this record, {option('fmax', fmax)} would work; a "
            "shorter record or step widens the band."
        )


def _length(
    source: Times, target: Times, settings: Settings, lag: float, fitted: WaveletFilter | None
) -> int:
    """The padded length, which must cover the delay and both records."""
    has_fft_on_input = settings.is_inverse != (settings.form == "koene")
    even = source if has_fft_on_input else target
    end = max(source.end, target.end - max(target.spacing - source.spacing, 0))
    end -= min(source.start, target.start, 0.0)  # observed data may start before the simulation
    if abs(lag) > end / 2:
        end += abs(lag)
    if fitted and fitted.reach > end / 2:
        end += fitted.reach
    delay = source.start / min(source.spacing, even.spacing)
    _refuse_beyond_limits(delay, max(end / even.spacing, source.samples, target.samples), settings)
    span = math.ceil(snapped(end / even.spacing))
    if settings.method == "fast":
        span = fast_length(span)
    return scheme_of(settings).padding * span


def _refuse_beyond_limits(delay: float, span: float, settings: Settings) -> None:
    """Refuse a record that starts or ends too many samples after the simulation starts."""
    if delay > MAX_DELAY:
        raise LimitError(
            f"The record starts {delay:.4g} samples after the simulation; the limit is "
            f"{MAX_DELAY:,}. If its start time or interval is wrong, pass {option('t0')} or "
            f"{option('dt')}."
        )
    if span > MAX_SPAN:
        remedy = f"Keep fewer samples, and pass {option('sim_dt')}."
        if lengthening := _options_that_lengthen(settings):
            remedy = f"Check {' and '.join(lengthening)}: a time with no unit is in seconds."
        raise LimitError(
            f"From the start of the simulation to its end, the record spans {span:.4g} samples; "
            f"the limit is {MAX_SPAN:,}. {remedy}"
        )


def _options_that_lengthen(settings: Settings) -> list[str]:
    """Those of the given options that can put the record's end at a later sample."""
    names = ("dt", "t0", "lag", "out_dt", "out_samples")
    return [option(name) for name in names if getattr(settings, name)]


def _alias_free(nyquist: float, settings: Settings) -> float:
    """The passband that has faded out by the output's Nyquist frequency."""
    if settings.is_inverse:
        return nyquist / ROLL_OFF
    scheme = scheme_of(settings)
    if nyquist >= scheme.band:
        return math.inf
    return float(scheme.q(nyquist).real) / ROLL_OFF


def _is_damped(settings: Settings) -> bool:
    """Whether the transform undoes a damping, and so would amplify a taper's kinks too."""
    return settings.is_inverse and scheme_of(settings).waves is Waves.DAMPED


def _refuse_impossible_ending(
    source: Times, settings: Settings, resolved: ResolvedTimes, is_linear: bool
) -> None:
    duration = (source.end - min(source.start, 0.0)) / source.spacing * resolved.interval
    if settings.taper and settings.taper > duration * (1 + 1e-9):
        raise UsageError(
            f"{option('taper')} is {seconds(settings.taper)}, longer than the record "
            f"({seconds(duration)}). Check its unit."
        )
    is_predicted = not (is_linear or _is_damped(settings) or settings.taper is not None)
    if settings.padded and not is_predicted:
        raise UsageError(
            f"{option('padded', True)} needs each trace to be predicted, which is not done with "
            f"{option('taper')}, for backward Euler, or for plans, tensors and JAX arrays. Cut "
            "the padding off instead."
        )


def _ending(
    source: Times,
    target: Times,
    passband: float,
    reach: float,
    settings: Settings,
    resolved: ResolvedTimes,
    is_linear: bool,
) -> Ending:
    """Choose the ending. `reach` is how many steps from its own time an output sample may read."""
    scheme = scheme_of(settings)
    if _is_damped(settings):
        continuation = ending.AvoidGrowth(scheme, passband, source.end, source.spacing)
        return Ending(source.samples, continuation=continuation)
    if settings.taper is not None:
        tapered = settings.taper / resolved.interval
        return Ending(source.samples, tapered, is_smooth=_moves_end_earlier(settings))
    if is_linear:
        return _linear_ending(source, target, settings)
    # A wavelet that is shorter than the run is followed by zeros, as it would be in the solver.
    is_lengthened = settings.is_forward and target.end - target.spacing >= source.end
    if is_lengthened or source.samples < SHORTEST_HISTORY:
        return Ending(source.samples)
    predicted = ending.Predicted.for_record(
        scheme, settings.is_inverse, passband, source.end, source.spacing
    )
    predicted = replace(predicted, is_padded=bool(settings.padded))
    # The sums repeat, so samples beyond this room would come round to the record's start.
    room = 0.9 * max(source.end - reach, source.end / 2) / source.spacing
    return Ending(source.samples, continuation=predicted.within(room))


def _moves_end_earlier(settings: Settings) -> bool:
    """Whether the high frequencies of the traces' sudden end are moved back over the record."""
    is_late = scheme_of(settings).waves in (Waves.LATE, Waves.LATE_NEAR_EDGE)
    return settings.is_disperse or (settings.is_inverse and is_late)


def _linear_ending(source: Times, target: Times, settings: Settings) -> Ending:
    """Choose an ending that is one fixed matrix for all traces, so that it has a transpose."""
    scheme, samples, spacing = scheme_of(settings), source.samples, source.spacing
    # Fixed continuations can grow large, so they must stay out of the output.
    is_hidden = target.end - target.spacing < source.end
    if _moves_end_earlier(settings):
        return _ending_that_is_moved_earlier(source, settings, is_hidden)
    if settings.is_forward and not scheme.is_complex and spacing <= 1:
        if is_hidden and samples >= 128:
            return Ending(samples, continuation=ending.avoiding_kinks())
        return Ending(samples)
    has_sharp_band_edge = spacing > 1 or settings.averaged
    if has_sharp_band_edge and source.end >= 32 * spacing:
        return Ending(samples, continuation=ending.avoiding_nyquist())
    # Here q′ takes the sums smoothly to zero at the band's edge, and nothing rings.
    return Ending(samples)


def _ending_that_is_moved_earlier(source: Times, settings: Settings, is_hidden: bool) -> Ending:
    """A smooth taper, or a continuation if the scheme moves only the top of its band."""
    samples, spacing = source.samples, source.spacing
    can_continue = settings.is_inverse and is_hidden and spacing >= 1 and samples >= 64
    if can_continue and scheme_of(settings).waves is Waves.LATE_NEAR_EDGE:
        return Ending(samples, continuation=ending.avoiding_band_edge(spacing))
    return Ending(samples, min(_taper_steps(source), source.end / 4) / spacing, is_smooth=True)


def _taper_steps(source: Times) -> float:
    """The best length for a smooth taper. A longer one spreads less, but changes more samples."""
    return max(8 * float(source.end ** (1 / 3)), 16 * source.spacing)


class Timing(NamedTuple):
    """How traces on one axis are transformed."""

    settings: Settings  # as they were asked for
    resolved: ResolvedTimes
    sampling: Sampling
    ending: Ending
    axis: Axis  # of the result
    is_linear: bool = False  # the ending was chosen so that the transform has an adjoint

    @property
    def input_axis(self) -> Axis:
        return self.resolved.axis(self.ending.samples)

    @property
    def every(self) -> float:
        """The solver's steps between two samples of the input."""
        return self.sampling.source.spacing

    @property
    def recorded(self) -> Times:
        """The times of the solver's record: the output of `disperse`, and otherwise the input."""
        if self.settings.is_disperse:
            return self.sampling.target
        return self.sampling.source._replace(samples=self.ending.samples)

    @property
    def stretch(self) -> float:
        """The output's interval over the input's."""
        return self.sampling.target.spacing / self.sampling.source.spacing

    @property
    def shift(self) -> float:
        """The seconds by which the output starts after the input."""
        return self.axis.start - self.resolved.start

    def has_new_start(self, stated: Axis) -> bool:
        """Whether the output is given a start that an input with this axis does not state."""
        if self.settings.out_t0 is None:
            return False
        return self.shift != 0 or self.settings.out_t0 != stated.start

    @property
    def last_step(self) -> float:
        """The time of the last sample in the solver's record."""
        return self.recorded.start + (self.recorded.samples - 1) * self.recorded.spacing


@lru_cache(maxsize=1024)
def make_timing(axis: Axis, settings: Settings, is_linear: bool = False) -> Timing:
    """Work out how traces on this time axis are transformed with these settings."""
    resolved = ResolvedTimes.of(axis, settings)
    sampling, ending = sample(axis.samples, settings, resolved, is_linear)
    result = resolved.axis(sampling.target.samples)
    if settings.out_dt is not None:
        result = replace(result, dt=settings.out_dt)
    if settings.out_t0 is not None:
        result = replace(result, t0=settings.out_t0)
    return Timing(settings, resolved, sampling, ending, result, is_linear)


def timing_of_file(axis: Axis, settings: Settings, name: str) -> Timing:
    """Make the timing for a file, and put its name into any error."""
    try:
        return make_timing(axis, settings)
    except UsageError as error:
        is_the_files_fault = isinstance(error, LimitError) and not _options_that_lengthen(settings)
        if is_the_files_fault:
            raise TdtError(f"{name}: {error}") from None
        raise UsageError(f"{name}: {error}") from None
