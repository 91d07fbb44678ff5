"""From the settings and a record's time axis to the true times of the samples on both sides.

In a `Sampling`, time is counted in solver steps from the start of the simulation, and frequency in
radians per step. Decimation, delay, lag and resampling only change those times. A `Timing` holds a
`Sampling` together with the record's ending and the output's time axis in seconds.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from tdtcli.errors import LimitError, TdtError, UsageError
from tdtcli.kernels.fourier import fast_length
from tdtcli.kernels.prediction import SHORTEST_HISTORY
from tdtcli.options.settings import Settings
from tdtcli.traces import MAX_SAMPLES, Axis
from tdtcli.transforms import ending
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.passband import ROLL_OFF
from tdtcli.transforms.schemes import Scheme, Waves, scheme_of
from tdtcli.transforms.wavelet_filter import WaveletFilter, fit_filter
from tdtcli.units import seconds

MAX_SPAN = MAX_SAMPLES  # samples from the start of the simulation to the end of a record
MAX_DELAY = 2**20  # of those, samples before the record's first


class Times(NamedTuple):
    samples: int
    start: float
    spacing: float

    @property
    def end(self) -> float:
        return self.start + self.samples * self.spacing


@dataclass(frozen=True)
class Sampling:
    """Everything that fixes the sums of one transform."""

    is_inverse: bool
    scheme: Scheme
    source: Times  # includes the samples that the ending adds
    target: Times
    length: int  # of the FFT: the sums repeat after this many samples of the FFT's side
    passband: float  # in true frequency; infinite where everything is kept
    averaged: bool
    koene: bool
    step: float  # in seconds, for messages only
    wavelet_filter: WaveletFilter | None = None  # for a run that had the plain wavelet

    @property
    def fft_on_input(self) -> bool:
        """Whether the input, not the output, is the side that takes a plain FFT."""
        return self.is_inverse != self.koene

    @property
    def fft_side(self) -> Times:
        return self.source if self.fft_on_input else self.target


def steps_per_sample(settings: Settings) -> float:
    if settings.sim_dt is None:
        return settings.every or 1.0
    return _snap(_interval(settings, "--sim-dt") / settings.sim_dt)


def sample(samples: int, settings: Settings, is_linear: bool = False) -> tuple[Sampling, Ending]:
    """Lay out the transform of a record that has this many samples.

    With `is_linear` the record's end is treated by a fixed matrix, so that there is an adjoint.
    """
    for needed_by in settings.needing_interval():
        _interval(settings, "A start time after zero" if needed_by == "--t0" else needed_by)
    every = steps_per_sample(settings)
    step = (settings.dt or 1.0) / every
    # A record that starts before time zero starts with the simulation.
    delay = max(settings.t0 or 0.0, 0.0)
    start = _snap(delay / (settings.dt or 1.0)) * every
    source = Times(samples, start, every)
    out_every = _snap(settings.out_dt / step) if settings.out_dt else every
    out_samples = settings.out_samples or math.floor(_snap((samples - 1) * every / out_every)) + 1
    target = Times(out_samples, start, out_every)

    passband = 2 * math.pi * settings.fmax * step if settings.fmax else math.inf
    if out_every > every * (1 + 1e-9):
        passband = min(passband, _alias_free(math.pi / out_every, settings))
    fitted = _wavelet_filter(settings, step, source)
    length = _length(source, target, settings, fitted)
    reach = max(abs(settings.lag), fitted.reach if fitted else 0)
    ending = _ending(source, target, passband, reach, settings, is_linear)
    source_lag, target_lag = (settings.lag, 0.0) if settings.is_inverse else (0.0, settings.lag)
    sampling = Sampling(
        settings.is_inverse,
        scheme_of(settings),
        Times(samples + ending.added, start + source_lag, every),
        Times(out_samples, start + target_lag, out_every),
        length,
        passband,
        bool(settings.averaged),
        settings.form == "koene",
        step,
        fitted,
    )
    return sampling, ending


def _wavelet_filter(settings: Settings, step: float, source: Times) -> WaveletFilter | None:
    if settings.wavelet is None:
        return None
    scheme = scheme_of(settings)
    if scheme.is_complex:
        raise UsageError(
            f"--wavelet cannot undo the {settings.scheme} scheme's change of amplitude. Run the "
            "solver again with the wavelet from the forward transform."
        )
    # The end is rounded up, so that records of nearly one length share their filter.
    end = 2 ** (math.ceil(8 * math.log2(min(source.end, 1e3 * MAX_SPAN))) / 8)
    return fit_filter(settings.wavelet, scheme, step if settings.dt else None, end)


def _length(source: Times, target: Times, settings: Settings, fitted: WaveletFilter | None) -> int:
    """The padded length, which must cover the delay and both records."""
    even = source if settings.is_inverse != (settings.form == "koene") else target
    end = max(source.end, target.end - max(target.spacing - source.spacing, 0))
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
    return scheme_of(settings).padding * (fast_length(span) if settings.method == "fast" else span)


def _alias_free(nyquist: float, settings: Settings) -> float:
    """The passband that has faded out by the output's Nyquist frequency."""
    if settings.is_inverse:
        return nyquist / ROLL_OFF
    scheme = scheme_of(settings)
    return float(scheme.q(nyquist).real) / ROLL_OFF if nyquist < scheme.band else math.inf


def _ending(
    source: Times, target: Times, passband: float, reach: float, settings: Settings, is_linear: bool
) -> Ending:
    """Choose the ending. `reach` is how many steps from its own time an output sample may read."""
    dt, scheme = settings.dt or 1.0, scheme_of(settings)
    duration = source.end / source.spacing * dt
    if settings.taper and settings.taper > duration * (1 + 1e-9):
        raise UsageError(
            f"--taper is {seconds(settings.taper)}, longer than the record "
            f"({seconds(duration)}). Check its unit."
        )
    if settings.is_inverse and scheme.waves is Waves.DAMPED:  # it would amplify a taper's kinks too
        quiet = ending.AvoidGrowth(scheme, passband, source.end, source.spacing)
        return Ending(source.samples, continuation=quiet)
    if settings.taper is not None:
        return Ending(source.samples, settings.taper / dt, is_smooth=_moves_end_earlier(settings))
    if is_linear:
        return _linear_ending(source, target, settings)
    # A wavelet that is shorter than the run is followed by zeros, as it would be in the solver.
    is_lengthened = not settings.is_inverse and target.end - target.spacing >= source.end
    if is_lengthened or source.samples < SHORTEST_HISTORY:
        return Ending(source.samples)
    predicted = ending.Predicted.for_record(
        scheme, settings.is_inverse, passband, source.end, source.spacing
    )
    # The sums repeat, so samples beyond this room would come round to the record's start.
    room = 0.9 * max(source.end - reach, source.end / 2) / source.spacing
    return Ending(source.samples, continuation=predicted.within(room))


def _moves_end_earlier(settings: Settings) -> bool:
    """Whether the inverse moves the high frequencies of a sudden end back over the whole record."""
    return settings.is_inverse and scheme_of(settings).waves in (Waves.LATE, Waves.LATE_NEAR_EDGE)


def _linear_ending(source: Times, target: Times, settings: Settings) -> Ending:
    scheme, samples, spacing = scheme_of(settings), source.samples, source.spacing
    # Fixed continuations can grow large, so they must stay out of the output.
    is_hidden = target.end - target.spacing < source.end
    if _moves_end_earlier(settings):
        if scheme.waves is Waves.LATE_NEAR_EDGE and is_hidden and spacing >= 1 and samples >= 64:
            return Ending(samples, continuation=ending.avoiding_band_edge(spacing))
        # A longer taper spreads less error, but changes more samples. This length is the best.
        steps = max(8 * source.end ** (1 / 3), 16 * spacing)
        return Ending(samples, min(steps, source.end / 4) / spacing, is_smooth=True)
    if not (settings.is_inverse or scheme.is_complex) and spacing <= 1:
        if is_hidden and samples >= 128:
            return Ending(samples, continuation=ending.avoiding_kinks())
    elif (spacing > 1 or settings.averaged) and source.end >= 32 * spacing:
        return Ending(samples, continuation=ending.avoiding_nyquist())
    # Here q′ takes the sums smoothly to zero at the band's edge, and nothing rings.
    return Ending(samples)


def _interval(settings: Settings, needed_by: str) -> float:
    if settings.dt is None:
        cure = ""
        if needed_by == "--sim-dt":
            cure = ": in its place if every step was kept, or else beside it"
        raise UsageError(
            f"{needed_by} needs the sample interval, which is unknown. Pass --dt{cure}."
        )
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
    def every(self) -> float:
        return self.sampling.source.spacing

    @property
    def stretch(self) -> float:
        """The output's interval over the input's."""
        return self.sampling.target.spacing / self.sampling.source.spacing

    @property
    def last_step(self) -> float:
        """The time of the last sample."""
        return self.sampling.source.start + (self.ending.samples - 1) * self.every

    def describe(self) -> str:
        """What is assumed of the solver and the file."""
        settings, every = self.settings, self.every
        rate = "one step per sample" if every == 1 else f"{every:.6g} steps per sample"
        step = f"{rate}, interval unknown"
        if settings.dt:
            step = f"step {seconds(settings.dt / every)}, interval {seconds(settings.dt)} ({rate})"
        optional = {
            "averaged": settings.averaged,
            f"wavelet {settings.wavelet}": settings.wavelet is not None,
            f"start {seconds(settings.t0 or 0)}": (settings.t0 or 0) > 0,
            f"last {math.ceil(self.ending.taper)} samples tapered": self.ending.taper,
            f"Q {settings.quality or 0:g}": settings.quality,
            f"resampled to {self.axis}": settings.out_dt or settings.out_samples,
        }
        extras = (text for text, applies in optional.items() if applies)
        return ", ".join([settings.scheme_name, step, f"lag {settings.lag:g}", *extras])


def settings_for(axis: Axis, settings: Settings) -> Settings:
    dt, every = settings.dt or axis.dt, settings.every
    if settings.sim_dt is None:
        every = every or axis.every
    elif settings.dt is None and dt is not None:
        # A header holds 312.5 µs as 312 or 313, and that is still one step per sample.
        whole = round(dt / settings.sim_dt) * settings.sim_dt
        if whole and abs(whole - dt) < 0.999 * min(axis.rounding, settings.sim_dt / 4):
            dt = whole
    t0 = axis.t0 if settings.t0 is None else settings.t0
    lag = settings.lag if axis.lag is None or "lag" in settings.stated else axis.lag
    return replace(settings, dt=dt, every=every, t0=t0, lag=lag)


@lru_cache(maxsize=1024)
def make_timing(axis: Axis, asked: Settings, is_linear: bool = False) -> Timing:
    settings = settings_for(axis, asked)
    sampling, ending = sample(axis.samples, settings, is_linear)
    result = Axis(sampling.target.samples, settings.out_dt or settings.dt, settings.t0)
    return Timing(settings, sampling, ending, result, is_linear)


def timing_of_file(axis: Axis, settings: Settings, name: str) -> Timing:
    """Make the timing for a file, and put its name into any error."""
    try:
        return make_timing(axis, settings)
    except UsageError as error:
        options = (settings.dt, settings.t0, settings.lag, settings.out_dt, settings.out_samples)
        is_the_files_fault = isinstance(error, LimitError) and not any(options)
        raise (TdtError if is_the_files_fault else UsageError)(f"{name}: {error}") from None
