"""The times of one record, resolved once from the settings and from what its file states."""

import math
from dataclasses import replace
from typing import NamedTuple

from tdtcli.options.settings import Settings
from tdtcli.traces import Axis


class ResolvedTimes(NamedTuple):
    """A record's interval, step and start. Unlike in `Settings`, none of them is ever missing.

    They are in seconds if `has_interval`, and otherwise in samples of the input.
    """

    interval: float  # of the input
    step: float  # of the solver
    every: float  # steps in an interval
    lag: float  # in steps
    start: float  # of the input
    out_start: float
    sim_start: float
    has_interval: bool
    has_start: bool  # otherwise the input is taken to start at time 0

    @classmethod
    def of(cls, axis: Axis, settings: Settings) -> "ResolvedTimes":
        """Each value is the settings', or else the file's, or else the default."""
        if settings.is_disperse:  # what a file says of its own solver is not true of the next one
            axis = replace(axis, every=None, lag=None)
        known_interval, known_start = _interval(axis, settings), _start(axis, settings)
        interval = known_interval or 1.0
        every = _steps_per_sample(interval, axis, settings)

        start = out_start = known_start or 0.0
        if settings.out_t0 is not None:
            out_start = settings.out_t0
        # Unless the solver says otherwise, an output that starts before time zero starts with it.
        sim_start = min(out_start, 0.0)
        if settings.sim_start is not None:
            sim_start = settings.sim_start
        return cls(
            interval=interval,
            step=interval / every,
            every=every,
            lag=_lag(axis, settings),
            start=start,
            out_start=out_start,
            sim_start=sim_start,
            has_interval=known_interval is not None,
            has_start=known_start is not None,
        )

    def in_steps(self, time: float) -> float:
        """The steps from the start of the simulation to this time."""
        return snapped((time - self.sim_start) / self.interval) * self.every

    def axis(self, samples: int) -> Axis:
        """The input's time axis, without the values that are only defaults."""
        dt = self.interval if self.has_interval else None
        t0 = self.start if self.has_start else None
        return Axis(samples, dt, t0)


def snapped(value: float) -> float:
    """Undo the rounding in a ratio that is meant to be whole, such as 0.3 / 0.1."""
    if math.isfinite(value) and math.isclose(value, round(value), rel_tol=1e-13):
        return float(round(value))
    return value


def _checked(name: str, value: float, meaning: str) -> float:
    """A file's value, which must lie within the limits of the option with this name."""
    return float(Settings.OPTIONS[name].kind.check(value, meaning))


def _interval(axis: Axis, settings: Settings) -> float | None:
    if settings.dt is not None or axis.dt is None:
        return settings.dt
    interval = _checked("dt", axis.dt, "The sample interval")
    if settings.sim_dt is None or settings.is_disperse:
        return interval
    # A header holds 312.5 µs as 312 or 313, and that is still one step per sample.
    whole_steps = round(interval / settings.sim_dt) * settings.sim_dt
    is_rounded = abs(whole_steps - interval) < 0.999 * min(axis.rounding, settings.sim_dt / 4)
    if whole_steps and is_rounded:
        return whole_steps
    return interval


def _start(axis: Axis, settings: Settings) -> float | None:
    if settings.t0 is not None or axis.t0 is None:
        return settings.t0
    return _checked("t0", axis.t0, "The start time")


def _lag(axis: Axis, settings: Settings) -> float:
    if "lag" in settings.stated or axis.lag is None:
        return settings.lag
    return _checked("lag", axis.lag, "The lag")


def _steps_per_sample(interval: float, axis: Axis, settings: Settings) -> float:
    """The solver's steps between two samples of the input."""
    if settings.sim_dt is not None:
        return snapped(interval / settings.sim_dt)
    every = settings.every or _checked("every", axis.every or 1, "The steps for each sample")
    if settings.is_disperse and settings.out_dt:  # the samples that the solver keeps are the output
        return snapped(every * interval / settings.out_dt)
    return every
