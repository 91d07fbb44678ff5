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
from tdtcli.traces import MAX_SAMPLES, Axis
from tdtcli.transforms import ending
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.passband import ROLL_OFF, roll_off
from tdtcli.transforms.schemes import Scheme, Waves, scheme_of
from tdtcli.transforms.wavelet_filter import WaveletFilter, fit_filter
from tdtcli.units import seconds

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


def steps_per_sample(settings: Settings) -> float:
    """The solver's steps between two samples of the input."""
    if settings.sim_dt is not None:
        return _snap(_interval(settings, "--sim-dt") / settings.sim_dt)
    every = settings.every or 1.0
    if settings.is_disperse and settings.out_dt:  # the samples that the solver keeps are the output
        return _snap(every * _interval(settings, "--out-dt") / settings.out_dt)
    return every


class Intervals(NamedTuple):
    """The times that the settings give, resolved once so that none is missing.

    They are in seconds, or in samples of the input if its interval is unknown.
    """

    interval: float  # of the input
    step: float  # of the solver
    every: float  # steps in an interval
    start: float  # of the input
    out_start: float
    sim_start: float

    @classmethod
    def of(cls, settings: Settings) -> "Intervals":
        interval, every = settings.dt or 1.0, steps_per_sample(settings)
        start = out_start = settings.t0 or 0.0
        if settings.out_t0 is not None:
            out_start = settings.out_t0
        # Unless the solver says otherwise, an output that starts before time zero starts with it.
        sim_start = min(out_start, 0.0)
        if settings.sim_start is not None:
            sim_start = settings.sim_start
        return cls(interval, interval / every, every, start, out_start, sim_start)

    def in_steps(self, time: float) -> float:
        """The steps from the start of the simulation to this time."""
        return _snap((time - self.sim_start) / self.interval) * self.every


def sample(samples: int, settings: Settings, is_linear: bool = False) -> tuple[Sampling, Ending]:
    """Lay out the transform of a record that has this many samples.

    With `is_linear` the record's end is treated by a fixed matrix, so that there is an adjoint.
    """
    _require_interval_where_needed(settings)
    intervals = Intervals.of(settings)
    source, target = _stated_times(samples, settings, intervals)
    passband = _passband(source, target, settings, intervals.step)
    if settings.is_disperse:
        _refuse_amplified_noise(settings, passband, source.end, intervals.step)
    fitted = _wavelet_filter(settings, intervals.step, source, target, passband)
    length = _length(source, target, settings, fitted)
    reach = abs(settings.lag)
    if fitted:
        reach = max(reach, fitted.reach)
    _refuse_impossible_ending(source, settings, intervals, is_linear)
    ending = _ending(source, target, passband, reach, settings, is_linear)

    # The lag belongs to the solver's samples.
    if settings.is_inverse:
        source = source._replace(start=source.start + settings.lag)
    else:
        target = target._replace(start=target.start + settings.lag)
    sampling = Sampling(
        settings.direction,
        scheme_of(settings),
        source._replace(samples=samples + ending.added),
        target,
        length,
        passband,
        bool(settings.averaged),
        settings.form == "koene",
        intervals.step,
        fitted,
    )
    return sampling, ending


def _require_interval_where_needed(settings: Settings) -> None:
    for option in settings.needing_interval():
        if option == "--t0":
            _interval(settings, "A start time after zero")
        _interval(settings, option)
    if settings.out_t0 not in (None, settings.t0 or 0.0):
        _interval(settings, "--out-t0")


def _stated_times(samples: int, settings: Settings, intervals: Intervals) -> tuple[Times, Times]:
    """The times of the input and of the output, before any lag."""
    start, out_start = map(intervals.in_steps, (intervals.start, intervals.out_start))
    every = out_every = intervals.every
    if settings.out_dt:
        out_every = _snap(settings.out_dt / intervals.step)
    span = (samples - 1) * every + (start - out_start)
    out_samples = settings.out_samples or math.floor(_snap(span / out_every)) + 1
    if span < 0 or start > out_start + (out_samples - 1) * out_every:
        end = intervals.start + (samples - 1) * intervals.interval
        raise UsageError(
            f"The data runs from {seconds(intervals.start)} to {seconds(end)}, and has no time in "
            f"common with the output, which starts at {seconds(intervals.out_start)}. If the "
            "data's start time is wrong, pass --t0."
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
    settings: Settings, step: float, source: Times, target: Times, passband: float
) -> WaveletFilter | None:
    """The filter for a run that had the plain wavelet, or None if it had the transformed one."""
    if settings.wavelet is None:
        return None
    scheme = scheme_of(settings)
    if scheme.is_complex:
        raise UsageError(
            f"--wavelet cannot undo the {settings.scheme} scheme's change of amplitude. Run the "
            "solver again with the wavelet from the forward transform."
        )
    end, largest_gain = source.end, LARGEST_GAIN
    if settings.is_disperse:
        end = target.end
        largest_gain /= noise_gain(scheme, passband, settings.averaged)
    # The end is rounded up, so that records of nearly one length share their filter.
    end = 2 ** (math.ceil(8 * math.log2(min(end, 1e3 * MAX_SPAN))) / 8)
    known_step = step if settings.dt else None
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
        fmax = 0.99 * safe / (2 * math.pi * step)  # the margin keeps it safe when rounded
        raise UsageError(
            f"In this band the {settings.scheme_name} scheme would amplify the data's noise more "
            f"than {LARGEST_GAIN:g} times. For this record, --fmax {fmax:.3g} would work; "
            "a shorter record or step widens the band."
        )


def _length(source: Times, target: Times, settings: Settings, fitted: WaveletFilter | None) -> int:
    """The padded length, which must cover the delay and both records."""
    has_fft_on_input = settings.is_inverse != (settings.form == "koene")
    even = source if has_fft_on_input else target
    end = max(source.end, target.end - max(target.spacing - source.spacing, 0))
    end -= min(source.start, target.start, 0.0)  # observed data may start before the simulation
    if abs(settings.lag) > end / 2:
        end += abs(settings.lag)
    if fitted and fitted.reach > end / 2:
        end += fitted.reach
    if (delay := source.start / min(source.spacing, even.spacing)) > MAX_DELAY:
        raise LimitError(
            f"The record starts {delay:.4g} samples after the simulation; the limit is "
            f"{MAX_DELAY:,}. If its start time or interval is wrong, pass --t0 or --dt."
        )
    if (longest := max(end / even.spacing, source.samples, target.samples)) > MAX_SPAN:
        raise LimitError(
            f"From the start of the simulation to its end, the record spans {longest:.4g} "
            f"samples; the limit is {MAX_SPAN:,}. Check the units of --t0, --dt, --out-dt "
            "and --lag. If they are right, keep fewer samples, and pass --sim-dt."
        )
    span = math.ceil(_snap(end / even.spacing))
    if settings.method == "fast":
        span = fast_length(span)
    return scheme_of(settings).padding * span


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
    source: Times, settings: Settings, intervals: Intervals, is_linear: bool
) -> None:
    duration = (source.end - min(source.start, 0.0)) / source.spacing * intervals.interval
    if settings.taper and settings.taper > duration * (1 + 1e-9):
        raise UsageError(
            f"--taper is {seconds(settings.taper)}, longer than the record "
            f"({seconds(duration)}). Check its unit."
        )
    is_predicted = not (is_linear or _is_damped(settings) or settings.taper is not None)
    if settings.padded and not is_predicted:
        raise UsageError(
            "--padded needs each trace to be predicted, which is not done with --taper, for "
            "backward Euler, or for plans, tensors and JAX arrays. Cut the padding off instead."
        )


def _ending(
    source: Times, target: Times, passband: float, reach: float, settings: Settings, is_linear: bool
) -> Ending:
    """Choose the ending. `reach` is how many steps from its own time an output sample may read."""
    scheme = scheme_of(settings)
    if _is_damped(settings):
        quiet = ending.AvoidGrowth(scheme, passband, source.end, source.spacing)
        return Ending(source.samples, continuation=quiet)
    if settings.taper is not None:
        tapered = settings.taper / Intervals.of(settings).interval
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
        can_continue = settings.is_inverse and is_hidden and spacing >= 1 and samples >= 64
        if can_continue and scheme.waves is Waves.LATE_NEAR_EDGE:
            return Ending(samples, continuation=ending.avoiding_band_edge(spacing))
        return Ending(samples, min(_taper_steps(source), source.end / 4) / spacing, is_smooth=True)
    if settings.is_forward and not scheme.is_complex and spacing <= 1:
        if is_hidden and samples >= 128:
            return Ending(samples, continuation=ending.avoiding_kinks())
    elif (spacing > 1 or settings.averaged) and source.end >= 32 * spacing:
        return Ending(samples, continuation=ending.avoiding_nyquist())
    # Here q′ takes the sums smoothly to zero at the band's edge, and nothing rings.
    return Ending(samples)


def _taper_steps(source: Times) -> float:
    """The best length for a smooth taper. A longer one spreads less, but changes more samples."""
    return max(8 * float(source.end ** (1 / 3)), 16 * source.spacing)


def _interval(settings: Settings, needed_by: str) -> float:
    """The sample interval. If it is unknown, the error names the option that needs it."""
    if settings.dt is None:
        raise UsageError(f"{needed_by} needs the sample interval, which is unknown. Pass --dt.")
    return settings.dt


def _snap(value: float) -> float:
    """Undo the rounding in a ratio that is meant to be whole, such as 0.3 / 0.1."""
    if math.isfinite(value) and math.isclose(value, round(value), rel_tol=1e-13):
        return float(round(value))
    return value


class Timing(NamedTuple):
    """How traces on one axis are transformed."""

    settings: Settings  # with the file's values filled in
    sampling: Sampling
    ending: Ending
    axis: Axis  # of the result
    is_linear: bool = False  # the ending was chosen so that the transform has an adjoint

    @property
    def intervals(self) -> Intervals:
        return Intervals.of(self.settings)

    @property
    def has_interval(self) -> bool:
        """Whether times are in seconds, and not in samples."""
        return self.settings.dt is not None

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
        return self.axis.start - self.intervals.start

    def has_new_start(self, stated: Axis) -> bool:
        """Whether the output is given a start that an input with this axis does not state."""
        if self.settings.out_t0 is None:
            return False
        return self.shift != 0 or self.settings.out_t0 != stated.start

    @property
    def last_step(self) -> float:
        """The time of the last sample in the solver's record."""
        return self.recorded.start + (self.recorded.samples - 1) * self.recorded.spacing


def settings_for(axis: Axis, settings: Settings) -> Settings:
    """Fill in the values that the file states, wherever the user has given none."""
    if settings.is_disperse:  # what a file says of its own solver is not true of the next one
        axis = replace(axis, every=None, lag=None)
    dt, every = settings.dt or axis.dt, settings.every
    if settings.sim_dt is None:
        every = every or axis.every
    elif settings.dt is None and dt is not None and not settings.is_disperse:
        # A header holds 312.5 µs as 312 or 313, and that is still one step per sample.
        whole = round(dt / settings.sim_dt) * settings.sim_dt
        if whole and abs(whole - dt) < 0.999 * min(axis.rounding, settings.sim_dt / 4):
            dt = whole
    t0, lag = settings.t0, settings.lag
    if t0 is None:
        t0 = axis.t0
    if axis.lag is not None and "lag" not in settings.stated:
        lag = axis.lag
    return replace(settings, dt=dt, every=every, t0=t0, lag=lag)


@lru_cache(maxsize=1024)
def make_timing(axis: Axis, asked: Settings, is_linear: bool = False) -> Timing:
    """Work out how traces on this time axis are transformed with these settings."""
    settings = settings_for(axis, asked)
    sampling, ending = sample(axis.samples, settings, is_linear)
    if settings.out_t0 is None:
        t0 = settings.t0
    else:
        t0 = settings.out_t0
    result = Axis(sampling.target.samples, settings.out_dt or settings.dt, t0)
    return Timing(settings, sampling, ending, result, is_linear)


def timing_of_file(axis: Axis, settings: Settings, name: str) -> Timing:
    """Make the timing for a file, and put its name into any error."""
    try:
        return make_timing(axis, settings)
    except UsageError as error:
        options = (settings.dt, settings.t0, settings.lag, settings.out_dt, settings.out_samples)
        is_the_files_fault = isinstance(error, LimitError) and not any(options)
        if is_the_files_fault:
            raise TdtError(f"{name}: {error}") from None
        raise UsageError(f"{name}: {error}") from None
