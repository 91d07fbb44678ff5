"""Two runs of one shot at different steps, and how well they agree once corrected."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdtcli.analysis.excerpt import Excerpt
from tdtcli.arrays import Array
from tdtcli.errors import TdtError, UsageError
from tdtcli.options.settings import Settings
from tdtcli.transforms.operators import Operator
from tdtcli.transforms.passband import ROLL_OFF
from tdtcli.transforms.sampling import Times, sample, steps_per_sample
from tdtcli.transforms.schemes import scheme_of
from tdtcli.transforms.spectrum import Spectrum, faded, real_rows
from tdtcli.transforms.timing import resolve

_WINDOWS = 12
_ENOUGH = 2**13  # samples; each of some 200 trials transforms both runs


class Choice(NamedTuple):
    lag: float
    finer_lag: float
    averaged: bool

    @property
    def options(self) -> tuple[float, bool]:
        """What the user is told; the finer run's lag only serves to find it."""
        return self.lag, self.averaged

    def moved(self, steps: float) -> "Choice":
        return Choice(round(self.lag + steps, 2), round(self.finer_lag + steps, 2), self.averaged)

    def __str__(self) -> str:
        return f"--lag {self.lag:g}" + " --averaged" * self.averaged


class Run:
    def __init__(self, excerpt: Excerpt, settings: Settings, numbers: Array, prefix: str) -> None:
        excerpt.require_finite()
        self.name, axis = excerpt.reader.name, excerpt.axis
        if any(record["direction"] == "inverse" for record in excerpt.reader.history):
            raise TdtError(f"{self.name} is corrected already. Give the solver's raw output.")
        self.settings = resolve(axis, settings)
        if self.settings.dt is None:
            raise UsageError(f"{self.name} does not give its sample interval. Pass --{prefix}dt.")
        self.dt, self.every = self.settings.dt, steps_per_sample(self.settings)
        self.step = self.dt / self.every
        self.start = max(self.settings.t0 or 0.0, 0.0)
        self.traces = real_rows(excerpt.traces[np.isin(excerpt.numbers, numbers)])
        self.stride = 1  # of the file's samples, one in this many is kept here
        if axis.samples > _ENOUGH and self.traces.any():
            self._thin_out()

    @property
    def end(self) -> float:
        return float(self.start + (self.traces.shape[1] - 1) * self.dt)

    def _thin_out(self) -> None:
        """Keep as few samples as the data's band allows."""
        top = Spectrum.of(faded(self.traces, at_start=self.start > 0)).quantile(1 - 1e-10)
        self.stride = max(1, int(min(1 / max(top, 1e-9), self.traces.shape[1] / _ENOUGH)))
        self.traces, self.dt = self.traces[:, :: self.stride], self.dt * self.stride

    def enough_time(self) -> float:
        """The time by which the first arrivals show the lag."""
        sizes = np.abs(self.traces).max(axis=0)
        first = int(np.argmax(sizes > 0.01 * sizes.max()))
        return self.start + (1.5 * first + _ENOUGH) * self.dt


class Pair:
    """Both runs, to be corrected onto one time axis and band."""

    def __init__(self, coarse: Run, finer: Run) -> None:
        self.runs = coarse, finer
        self.unstated = 1.0  # a further factor on both runs' steps per sample, to try one
        until = max(run.enough_time() for run in self.runs)
        for run in self.runs:
            run.traces = run.traces[:, : max(math.ceil((until - run.start) / run.dt), 1)]
        self.dt, self.start = max(coarse.dt, finer.dt), max(coarse.start, finer.start)
        # The last tenth is left out: the two records do not end at the same true time.
        self.samples = math.floor(0.9 * (min(coarse.end, finer.end) - self.start) / self.dt)
        if self.samples < 4 * _WINDOWS:
            raise TdtError("The two runs share too short a time to be compared. Record for longer.")
        reach = scheme_of(coarse.settings).reach / max(coarse.step, finer.step)
        self.fmax = min(math.pi / self.dt, reach) / (2 * math.pi * ROLL_OFF)

        peaks = [np.abs(run.traces).max() for run in self.runs]
        if not min(peaks) > 0:
            raise TdtError(
                f"{self.runs[int(np.argmin(peaks))].name} holds only zeros. Run it again."
            )
        for run in self.runs:
            run.traces /= peaks[0]
        # Some solvers leave a factor of the step out of their source term.
        self.scale, steps = 1.0, coarse.step / finer.step
        sizes = [np.linalg.norm(traces) for traces in self.corrected(Choice(0, 0, False))]
        if min(sizes) > 0 and abs(math.log(steps)) > 0.1:
            self.scale = steps ** min(2, max(-2, round(math.log(sizes[0] / sizes[1], steps))))
            finer.traces *= self.scale

    def corrected(self, choice: Choice, warp: bool = True) -> list[Array]:
        results = []
        for run, lag in zip(self.runs, choice[:2], strict=True):
            finer = 1 if warp else 1000  # so small a step leaves only the shift
            settings = replace(
                run.settings,
                sim_dt=None,
                dt=run.dt,
                every=run.every * run.stride * finer * self.unstated,
                lag=lag * finer,
                averaged=choice.averaged,
                wavelet=run.settings.wavelet if warp else None,
                taper=0.06 * (run.end - run.start),
                fmax=min(self.fmax, run.settings.fmax or math.inf),
            )
            sampling, ending = sample(run.traces.shape[1], settings)
            times = Times(self.samples, self.start / sampling.step, self.dt / sampling.step)
            results.append(
                Operator(replace(sampling, target=times), "fast").apply(run.traces, ending)
            )
        return results

    def misfits(self, choice: Choice, warp: bool = True) -> tuple[float, float]:
        """A score, and the relative L2 misfit.

        The score is the misfit's geometric mean over windows of time, so that late reflections
        from an absorbing boundary do not drown what the clean early arrivals show.
        """
        coarse, finer = self.corrected(choice, warp)
        firsts = np.arange(_WINDOWS) * self.samples // _WINDOWS
        error, signal = (
            np.add.reduceat(np.sum(x**2, axis=0), firsts) for x in (coarse - finer, finer)
        )
        signal += 1e-300
        loud = signal >= 1e-4 * signal.max()
        score = math.exp(np.mean(np.log(error[loud] / signal[loud] + 1e-30)) / 2)
        return score, math.sqrt(error.sum() / signal.sum())

    def refined(self, choice: Choice, warp: bool = True) -> Choice:
        """One Gauss-Newton step in the lag."""
        before, after = (np.subtract(*self.corrected(choice.moved(s), warp)) for s in (-0.1, 0.1))
        slope = (after - before) / 0.2
        steps = -np.vdot(slope, (before + after) / 2) / (np.vdot(slope, slope) + 1e-300)
        return choice.moved(float(np.clip(steps, -5, 5)))
