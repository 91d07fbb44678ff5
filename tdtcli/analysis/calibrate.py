"""Finding a solver's lag and averaging from two cheap runs of one shot at different steps.

Only under the right settings do both runs, once corrected, give the same traces. But a shift that
both runs share is almost invisible, so the best candidate must also be clearly ahead of the rest.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tdtcli.analysis.excerpt import Excerpt
from tdtcli.checks.measurements import Spectrum, faded, real_rows
from tdtcli.errors import TdtError, UsageError
from tdtcli.options.settings import Settings
from tdtcli.traces import Array
from tdtcli.transforms.operators import Operator
from tdtcli.transforms.passband import ROLL_OFF
from tdtcli.transforms.sampling import Times, sample, settings_for, steps_per_sample
from tdtcli.transforms.schemes import scheme_of
from tdtcli.units import percent, seconds

_WINDOWS = 12
_ENOUGH = 2**13  # samples; each of some 200 trials transforms both runs

_LAGS = np.arange(-6, 7) / 2
_MUST_REMOVE = 0.85  # of the disagreement that no shift in time can
_LEAST_GAIN = 3.0  # over the whole record
_SAME_SHOT = 0.05  # runs that differ by less than this are surely of one shot
_BOUNDARY = (
    "The likely cause is the absorbing boundary: a sponge's damping depends on the step, which the "
    "transforms do not undo. Use a PML, a wider layer, or a centred difference for the damping."
)
_ALIKE = 1.5  # a rival whose score is within this factor fits as well
_ALIKE_SHARED = 3.0  # for one that shifts both runs equally, which boundaries can tip either way
_CERTAIN_GAIN = 100  # a decimation that is wrong by one step in 16 still gains 8 times
_MOST_UNSTATED = 32  # steps per sample that are tried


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
        return f"--lag {self.lag:g}" + (" --averaged" if self.averaged else "")


class SolverRun:
    """Some traces of one run, with their times."""

    def __init__(self, excerpt: Excerpt, settings: Settings, numbers: Array, prefix: str) -> None:
        excerpt.require_finite()
        self.name, axis = excerpt.reader.name, excerpt.axis
        if any(record["direction"] == "inverse" for record in excerpt.reader.history):
            raise TdtError(f"{self.name} is corrected already. Give the solver's raw output.")
        self.settings = settings_for(axis, settings)
        if self.settings.dt is None:
            raise UsageError(
                f"{self.name} does not give its sample interval. Pass --{prefix}dt, or "
                f"--{prefix}sim-dt if the run kept every step."
            )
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
        sizes = [np.linalg.norm(traces) for traces in self.corrected(Candidate(0, 0, False))]
        if min(sizes) > 0 and abs(math.log(steps)) > 0.1:
            self.scale = steps ** min(2, max(-2, round(math.log(sizes[0] / sizes[1], steps))))
            finer.traces *= self.scale

    def corrected(self, candidate: Candidate, warp: bool = True) -> list[Array]:
        """Both runs' traces under a candidate. Without `warp` they are only shifted in time."""
        results = []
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
            sampling, ending = sample(run.traces.shape[1], settings)
            times = Times(self.samples, self.start / sampling.step, self.dt / sampling.step)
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
        firsts = np.arange(_WINDOWS) * self.samples // _WINDOWS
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


@dataclass(frozen=True)
class Calibration:
    """The best candidate, and how well it fits."""

    candidate: Candidate
    misfit: float  # relative L2 between the corrected runs
    uncorrected: float  # the same with a shift in time but no transform
    scale: float  # by which the finer run had to be multiplied
    caution: str  # on a gain that is smaller than it could be


def calibrate(excerpts: list[Excerpt], settings: list[Settings]) -> Calibration:
    """Find the coarse run's lag and averaging. It is an error if none fits, or if two fit alike."""
    pair = _pair_of(excerpts, settings)
    ranked = _ranked(pair)
    (score, misfit), best = ranked[0]
    between = pair.refined(best)
    if (closer := pair.misfits(between))[0] < score / 3:
        (score, misfit), best = closer, between
    shifted = pair.refined(pair.refined(best._replace(averaged=False), False), False)
    shifted_score, uncorrected = pair.misfits(shifted, warp=False)

    if _CERTAIN_GAIN * score > shifted_score:
        _refuse_unstated_decimation(pair, score, shifted_score)
    misfits = f"differ by {percent(misfit)}, against {percent(uncorrected)} with no correction"
    fits = score < (1 - _MUST_REMOVE) * shifted_score and misfit < 0.3
    checks = (
        "that each run had its own `tdt forward` wavelet, or else pass --wavelet; that the scheme "
        f"is {pair.runs[0].settings.scheme_name}; and that the steps are {_steps(*pair.runs)}"
    )
    if not fits and misfit < min(uncorrected, _SAME_SHOT):
        raise TdtError(
            f"No lag or averaging fits well: at best ({best}) the corrected runs {misfits}. "
            f"{_BOUNDARY} If that is not the cause, check {checks}."
        )
    if not fits:
        raise TdtError(
            f"No lag or averaging fits: at best ({best}) the corrected runs {misfits}. Check that "
            f"both are the same shot and receivers; that no sponge absorbs at the boundary; "
            f"{checks}."
        )
    caution = ""
    if misfit > (1 - _MUST_REMOVE) * uncorrected:
        caution = (
            f"{best} fits the early arrivals, but over the whole record the corrected runs "
            f"{misfits}: a gain of {uncorrected / misfit:.1f} times. {_BOUNDARY}"
        )
        if uncorrected < _LEAST_GAIN * misfit:
            raise TdtError(f"The correction gains little. {caution}")
    _refuse_rivals(pair, ranked, score, misfit)
    return Calibration(best, misfit, uncorrected, pair.scale, caution)


def _pair_of(excerpts: list[Excerpt], settings: list[Settings]) -> Pair:
    """Pair the traces that both excerpts have, once the runs are seen to be comparable."""
    counts = [excerpt.reader.traces for excerpt in excerpts]
    numbers = np.intersect1d(excerpts[0].numbers, excerpts[1].numbers)
    coarse, finer = map(SolverRun, excerpts, settings, (numbers, numbers), ("", "finer-"))
    if counts[0] != counts[1]:
        raise TdtError(
            f"{coarse.name} has {counts[0]:,} traces and {finer.name} has {counts[1]:,}. Give two "
            "runs of one shot, with the same receivers."
        )
    if math.isclose(coarse.step, finer.step, rel_tol=0.01):
        raise TdtError(
            "The two runs need different steps, but these are taken to be "
            f"{_steps(coarse, finer)}. If one is decimated, say so with --every or --finer-every."
        )
    return Pair(coarse, finer)


def _steps(coarse: SolverRun, finer: SolverRun) -> str:
    return f"{seconds(coarse.step)} for {coarse.name} and {seconds(finer.step)} for {finer.name}"


def _ranked(pair: Pair) -> list[tuple[tuple[float, float], Candidate]]:
    """Score each likely candidate, the best first.

    A solver that decimates keeps the first step of each group, or the last, or stores it late.
    """
    every = [run.every for run in pair.runs]
    skips = {(0.0, 0.0), *(tuple(sign * (k - 1) for k in every) for sign in (1, -1))}
    candidates = {
        Candidate(round(lag + skip[0], 2), round(lag + skip[1], 2), averaged)
        for lag in _LAGS.tolist()
        for skip in skips
        for averaged in (False, True)
    }
    return sorted((pair.misfits(candidate), candidate) for candidate in candidates)


def _refuse_rivals(
    pair: Pair, ranked: list[tuple[tuple[float, float], Candidate]], score: float, misfit: float
) -> None:
    """Refuse the best candidate if one with other options fits about as well."""
    best, (coarse, finer) = ranked[0][1], pair.runs
    for (rival_score, _), rival in ranked:
        shifts = (
            (rival.lag - best.lag) * coarse.step,
            (rival.finer_lag - best.finer_lag) * finer.step,
        )
        is_shared = shifts[0] != 0 and math.isclose(*shifts, rel_tol=0.02)
        if rival.options != best.options and rival_score < score * (
            _ALIKE_SHARED if is_shared else _ALIKE
        ):
            raise TdtError(
                f"Two settings fit alike, at a misfit of about {misfit:.2g}: {best} and {rival}. "
                + (
                    "They shift both runs by the same time, which no comparison can see. Keep the "
                    "same number of steps per sample in both runs, and not the same interval."
                    if is_shared
                    else "Record for longer, keep every step, or use steps that differ more."
                )
            )


def _refuse_unstated_decimation(pair: Pair, score: float, shifted_score: float) -> None:
    """Try other steps per sample, in the same proportion between the runs."""
    coarse, finer = pair.runs
    scores = {}
    for every in range(1, _MOST_UNSTATED + 1):
        pair.unstated = every / coarse.every
        candidate = Candidate(0, 0, False)
        for _ in range(2 + every // 5):
            candidate = pair.refined(candidate)
        scores[every] = min(
            pair.misfits(pair.refined(candidate._replace(averaged=averaged)))[0]
            for averaged in (False, True)
        )
        if scores[every] > 2 * min(scores.values()) or every > 4 * min(
            scores, key=scores.__getitem__
        ):
            break
    pair.unstated = 1.0
    every = min(scores, key=scores.__getitem__)
    if every != coarse.every and scores[every] < min(score / 3, (1 - _MUST_REMOVE) * shifted_score):
        raise TdtError(
            f"No lag or averaging fits with the steps {_steps(coarse, finer)}, but the runs agree "
            f"if they were decimated. Pass --every {every} --finer-every "
            f"{every * finer.every / coarse.every:.4g}."
        )
