"""Two runs of one shot at different steps, and how well they agree once both are corrected."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdtcli.analysis.excerpt import Excerpt
from tdtcli.checks.measurements import Spectrum, faded, real_rows
from tdtcli.errors import TdtError, UsageError
from tdtcli.options.settings import Settings
from tdtcli.options.spelling import Value, as_flag, option, spelling_options
from tdtcli.options.wavelet import Wavelet
from tdtcli.traces import Array
from tdtcli.transforms.operators import Operator
from tdtcli.transforms.passband import ROLL_OFF
from tdtcli.transforms.resolved_times import ResolvedTimes
from tdtcli.transforms.sampling import Times, sample
from tdtcli.transforms.schemes import scheme_of
from tdtcli.units import seconds

OF_EACH_RUN = ("solver", "sim_dt", "every", "dt", "samples")
WINDOWS = 12
_COMPARED = 0.9  # of the record, since the two do not end at the same true time
_ENOUGH = 2**13  # samples; each of some 200 trials transforms both runs


def as_flag_of_finer_run(name: str, value: Value = None) -> str:
    """An option as a message about the finer run spells it, since that run has flags of its own."""
    if name in OF_EACH_RUN:
        name = f"finer_{name}"
    return as_flag(name, value)


class Candidate(NamedTuple):
    """A lag for each run, in its own steps, and whether both average."""

    lag: float
    finer_lag: float
    averaged: bool

    @property
    def options(self) -> tuple[float, bool]:
        """The lag and averaging for the coarse run, which are all that the user is told."""
        return self.lag, self.averaged

    def moved(self, steps: float) -> "Candidate":
        return Candidate(
            round(self.lag + steps, 2), round(self.finer_lag + steps, 2), self.averaged
        )

    def __str__(self) -> str:
        if self.averaged:
            return f"--lag {self.lag:g} --averaged"
        return f"--lag {self.lag:g}"


class SolverRun:
    """Some traces of one run, with their times."""

    def __init__(self, excerpt: Excerpt, settings: Settings, numbers: Array) -> None:
        excerpt.require_finite()
        self.name, axis, self.settings = excerpt.reader.name, excerpt.axis, settings
        if any(record["direction"] == "inverse" for record in excerpt.reader.history):
            raise TdtError(f"{self.name} is corrected already. Give the solver's raw output.")
        self.resolved = ResolvedTimes.of(axis, settings)
        if not self.resolved.has_interval:
            raise UsageError(
                f"{self.name} does not give its sample interval. Pass {option('dt')}, or "
                f"{option('sim_dt')} if the run kept every step."
            )
        self.dt, self.every, self.step = (
            self.resolved.interval,
            self.resolved.every,
            self.resolved.step,
        )
        self.start = max(self.resolved.start, 0.0)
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
        """The record length, in seconds, that is enough to find the lag from the first arrivals."""
        sizes = np.abs(self.traces).max(axis=0)
        first = int(np.argmax(sizes > 0.01 * sizes.max()))
        return self.start + (1.5 * first + _ENOUGH) * self.dt


class Pair:
    """Both runs, to be corrected onto one time axis and band."""

    def __init__(self, coarse: SolverRun, finer: SolverRun) -> None:
        self.runs = coarse, finer
        self.unstated = 1.0  # a further factor on both runs' steps per sample, to try one
        until = max(run.enough_time() for run in self.runs)
        for run in self.runs:
            run.traces = run.traces[:, : max(math.ceil((until - run.start) / run.dt), 1)]
        self.dt, self.start = max(coarse.dt, finer.dt), max(coarse.start, finer.start)
        self.samples = math.floor(_COMPARED * (min(coarse.end, finer.end) - self.start) / self.dt)
        if self.samples < 4 * WINDOWS:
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
        sizes = [np.linalg.norm(traces) for traces in self.corrected(Candidate(0, 0, False))]
        if min(sizes) > 0 and abs(math.log(steps)) > 0.1:
            self.scale = steps ** min(2, max(-2, round(math.log(sizes[0] / sizes[1], steps))))
            finer.traces *= self.scale

    def use_wavelet(self, wavelet: Wavelet | None) -> None:
        for run in self.runs:
            run.settings = replace(run.settings, wavelet=wavelet)

    def corrected(
        self, candidate: Candidate, warp: bool = True, whole: bool = False
    ) -> list[Array]:
        """Both runs' traces under a candidate. Without `warp` they are only shifted in time.

        With `whole` they include their faded ends, which are otherwise left out.
        """
        results, samples = [], self.samples
        if whole:
            samples = math.ceil(samples / _COMPARED)
        for run, lag in zip(self.runs, candidate[:2], strict=True):
            settings = replace(
                run.settings,
                sim_dt=None,
                dt=run.dt,
                every=run.every * run.stride * self.unstated,
                lag=lag,
                only_resamples=not warp,
                averaged=candidate.averaged and warp,
                wavelet=run.settings.wavelet if warp else None,
                taper=0.06 * (run.end - run.start),
                fmax=min(self.fmax, run.settings.fmax or math.inf),
            )
            axis = run.resolved.axis(run.traces.shape[1])
            sampling, ending = sample(axis.samples, settings, ResolvedTimes.of(axis, settings))
            times = Times(samples, self.start / sampling.step, self.dt / sampling.step)
            results.append(
                Operator(replace(sampling, target=times), "fast").apply(run.traces, ending)
            )
        return results

    def misfits(self, candidate: Candidate, warp: bool = True) -> tuple[float, float]:
        """A score, and the relative L2 misfit.

        The score is the misfit's geometric mean over windows of time, so that late reflections
        from an absorbing boundary do not drown what the clean early arrivals show.
        """
        coarse, finer = self.corrected(candidate, warp)
        firsts = np.arange(WINDOWS) * self.samples // WINDOWS
        error, signal = (
            np.add.reduceat(np.sum(x**2, axis=0), firsts) for x in (coarse - finer, finer)
        )
        signal += 1e-300
        loud = signal >= 1e-4 * signal.max()
        score = math.exp(np.mean(np.log(error[loud] / signal[loud] + 1e-30)) / 2)
        return score, math.sqrt(error.sum() / signal.sum())

    def refined(self, candidate: Candidate, warp: bool = True) -> Candidate:
        """One Gauss-Newton step in the lag."""
        before, after = (
            np.subtract(*self.corrected(candidate.moved(s), warp)) for s in (-0.1, 0.1)
        )
        slope = (after - before) / 0.2
        steps = -np.vdot(slope, (before + after) / 2) / (np.vdot(slope, slope) + 1e-300)
        return candidate.moved(float(np.clip(steps, -5, 5)))


def pair_of(excerpts: list[Excerpt], settings: list[Settings]) -> Pair:
    """Pair the traces that both excerpts have, once the runs are seen to be comparable."""
    counts = [excerpt.reader.traces for excerpt in excerpts]
    numbers = np.intersect1d(excerpts[0].numbers, excerpts[1].numbers)
    coarse = SolverRun(excerpts[0], settings[0], numbers)
    with spelling_options(as_flag_of_finer_run):
        finer = SolverRun(excerpts[1], settings[1], numbers)
    if counts[0] != counts[1]:
        raise TdtError(
            f"{coarse.name} has {counts[0]:,} traces and {finer.name} has {counts[1]:,}. Give two "
            "runs of one shot, with the same receivers."
        )
    if math.isclose(coarse.step, finer.step, rel_tol=0.01):
        raise TdtError(
            "The two runs need different steps, but these are taken to be "
            f"{steps_of(coarse, finer)}. If one is decimated, say so with --every or --finer-every."
        )
    return Pair(coarse, finer)


def steps_of(coarse: SolverRun, finer: SolverRun) -> str:
    return f"{seconds(coarse.step)} for {coarse.name} and {seconds(finer.step)} for {finer.name}"
