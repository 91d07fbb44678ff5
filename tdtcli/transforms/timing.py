"""Joining what a file says of its time axis with what the user says."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from tdtcli.axis import Axis
from tdtcli.errors import LimitError, TdtError, UsageError
from tdtcli.options.settings import Settings
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.sampling import Sampling, sample
from tdtcli.units import seconds


@dataclass(frozen=True)
class Timing:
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


def resolve(axis: Axis, settings: Settings) -> Settings:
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
def time_transform(axis: Axis, asked: Settings, is_linear: bool = False) -> Timing:
    settings = resolve(axis, asked)
    sampling, ending = sample(axis.samples, settings, is_linear)
    result = Axis(sampling.target.samples, settings.out_dt or settings.dt, settings.t0)
    return Timing(settings, sampling, ending, result, is_linear)


def timing_of(axis: Axis, settings: Settings, name: str) -> Timing:
    """For a file, which errors then name."""
    try:
        return time_transform(axis, settings)
    except UsageError as error:
        options = (settings.dt, settings.t0, settings.lag, settings.out_dt, settings.out_samples)
        is_the_files_fault = isinstance(error, LimitError) and not any(options)
        raise (TdtError if is_the_files_fault else UsageError)(f"{name}: {error}") from None
