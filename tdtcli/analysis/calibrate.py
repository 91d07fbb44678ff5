"""Finding a solver's lag and averaging from two cheap runs of one shot at different steps.

Only under the right settings do both runs, once corrected, give the same traces. But a shift that
both runs share is all but invisible, so every answer must also beat its rivals clearly.
"""

import math
from dataclasses import dataclass

import numpy as np

from tdtcli.analysis.excerpt import Excerpt
from tdtcli.analysis.run_pair import Choice, Pair, Run
from tdtcli.errors import TdtError
from tdtcli.options.settings import Settings
from tdtcli.units import percent, seconds

_LAGS = np.arange(-6, 7) / 2
_MUST_REMOVE = 0.85  # of the disagreement that no shift in time can
_ALIKE = 1.5  # a rival whose score is within this factor fits as well
_ALIKE_SHARED = 3.0  # for one that shifts both runs equally, which boundaries can tip either way
_CERTAIN_GAIN = 100  # a decimation that is wrong by one step in 16 still gains 8 times
_MOST_UNSTATED = 32  # steps per sample that are tried


@dataclass(frozen=True)
class Calibration:
    choice: Choice
    misfit: float  # relative L2 between the corrected runs
    uncorrected: float  # the same with a shift in time but no transform
    scale: float  # by which the finer run had to be multiplied


def calibrate(excerpts: list[Excerpt], settings: list[Settings]) -> Calibration:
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
    found = f"differ by {percent(misfit)}, against {percent(uncorrected)} with no correction"
    if not (score < (1 - _MUST_REMOVE) * shifted_score and misfit < 0.3):
        raise TdtError(
            f"No lag or averaging fits: at best ({best}) the corrected runs {found}. Check that "
            "both are the same shot and receivers; that each had its own `tdt forward` wavelet, "
            "or else pass --wavelet; that no sponge absorbs at the boundary; that the scheme is "
            f"{pair.runs[0].settings.scheme_name}; and that the steps are {_steps(*pair.runs)}."
        )
    if misfit > (1 - _MUST_REMOVE) * uncorrected:
        raise TdtError(
            f"The correction gains next to nothing: {best} fits the early arrivals, but over the "
            f"whole record the corrected runs {found}. The usual cause is a sponge at the "
            "boundary, whose damping depends on the step. Use a PML."
        )
    _refuse_rivals(pair, ranked, score, misfit)
    return Calibration(best, misfit, uncorrected, pair.scale)


def _pair_of(excerpts: list[Excerpt], settings: list[Settings]) -> Pair:
    counts = [excerpt.reader.traces for excerpt in excerpts]
    numbers = np.intersect1d(excerpts[0].numbers, excerpts[1].numbers)
    coarse, finer = map(Run, excerpts, settings, (numbers, numbers), ("", "finer-"))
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


def _steps(coarse: Run, finer: Run) -> str:
    return f"{seconds(coarse.step)} for {coarse.name} and {seconds(finer.step)} for {finer.name}"


def _ranked(pair: Pair) -> list[tuple[tuple[float, float], Choice]]:
    """A decimating solver keeps the first step of each group or the last, or stores it late."""
    every = [run.every for run in pair.runs]
    skips = {(0.0, 0.0), *(tuple(sign * (k - 1) for k in every) for sign in (1, -1))}
    choices = {
        Choice(round(lag + skip[0], 2), round(lag + skip[1], 2), averaged)
        for lag in _LAGS.tolist()
        for skip in skips
        for averaged in (False, True)
    }
    return sorted((pair.misfits(choice), choice) for choice in choices)


def _refuse_rivals(
    pair: Pair, ranked: list[tuple[tuple[float, float], Choice]], score: float, misfit: float
) -> None:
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
        choice = Choice(0, 0, False)
        for _ in range(2 + every // 5):
            choice = pair.refined(choice)
        scores[every] = min(
            pair.misfits(pair.refined(choice._replace(averaged=averaged)))[0]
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
