"""Finding a solver's lag, averaging and wavelet from two cheap runs of one shot at different steps.

Only under the right settings do both runs, once corrected, give the same traces. But a shift that
both runs share is almost invisible, so the best candidate must also be clearly ahead of the rest.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdtcli.analysis.excerpt import Excerpt
from tdtcli.analysis.run_pair import Candidate, Pair, pair_of, steps_of
from tdtcli.analysis.wavelet_fit import WaveletFit, share_left_by_any_filter
from tdtcli.errors import TdtError, UsageError
from tdtcli.options.settings import Settings
from tdtcli.options.wavelet import Shape
from tdtcli.transforms.schemes import scheme_of
from tdtcli.units import percent, seconds

_LAGS = np.arange(-6, 7) / 2
_MUST_REMOVE = 0.85  # of the disagreement that no shift in time can
_LEAST_GAIN = 3.0  # over the whole record
_SAME_SHOT = 0.05  # runs that differ by less than this are surely of one shot
_BOUNDARY = (
    "The likely cause is the absorbing boundary: a sponge's damping depends on the step, which the "
    "transforms do not undo. Use a PML, or a wider layer."
)
_ALIKE = 1.5  # an alternative whose score is within this factor fits as well
_ALIKE_SHARED = 3.0  # for one that shifts both runs equally, which boundaries can tip either way
_CERTAIN_GAIN = 100  # a decimation that is wrong by one step in 16 still gains 8 times
_MOST_UNSTATED = 32  # steps per sample that are tried
_CLEARLY_BETTER = 3.0  # times; a wavelet that gains this much over none was surely there
_OF_THE_WAVELET = 0.6  # if one filter leaves less of the misfit than this, the wavelet is its cause


class NoFitError(TdtError):
    """No settings make the two runs agree, at the steps that they are taken to have."""


class Fit(NamedTuple):
    """A candidate with the wavelet that was found for it, if any, and how well they fit."""

    score: float
    misfit: float  # relative L2 between the corrected runs
    candidate: Candidate
    wavelet: Shape | None = None


@dataclass(frozen=True)
class Calibration:
    """The best fit, and what it gains."""

    fit: Fit
    uncorrected: float  # the misfit with a shift in time but no transform
    scale: float  # by which the finer run had to be multiplied
    is_partial: bool  # the wavelet that was found is not quite the solver's
    cautions: tuple[str, ...]


def calibrate(
    excerpts: list[Excerpt], settings: list[Settings], finds_wavelet: bool
) -> Calibration:
    """Find the coarse run's lag and averaging. It is an error if none fits, or if two fit alike."""
    pair = pair_of(excerpts, settings)
    ranked = _ranked(pair)
    best = ranked[0]
    between = pair.refined(best.candidate)
    if (closer := Fit(*pair.misfits(between), between)).score < best.score / 3:
        best = closer
    unaveraged = best.candidate._replace(averaged=False)
    shifted = pair.refined(pair.refined(unaveraged, warp=False), warp=False)
    shifted_score, uncorrected = pair.misfits(shifted, warp=False)

    plain_score, alternative = best.score, None
    if finds_wavelet and not scheme_of(settings[0]).is_complex:
        best, alternative = _with_wavelet(pair, best)
    if _CERTAIN_GAIN * best.score > shifted_score:
        _refuse_unstated_decimation(pair, min(plain_score, best.score), shifted_score)
    if best.wavelet:
        pair.use_wavelet(best.wavelet)
    is_partial = best.wavelet is not None and _has_error_of_wavelet(pair, best)
    _refuse_poor_fit(pair, best, shifted_score, uncorrected, is_partial)
    cautions = [_caution_of_fit(best, uncorrected, is_partial)]
    if alternative:
        cautions.append(_caution_of_shared_shift(pair, best.candidate, alternative))
    if best.wavelet is None:
        _refuse_ambiguous_fit(pair, ranked, best)
    return Calibration(best, uncorrected, pair.scale, is_partial, tuple(filter(None, cautions)))


def _caution_of_fit(fit: Fit, uncorrected: float, is_partial: bool) -> str:
    if not is_partial:
        return _caution_of_boundary(fit, uncorrected)
    return (
        "The fit is partial, since the solver's wavelet is not of the Gaussian family. The "
        f"nearest, {fit.wavelet}, gains {uncorrected / fit.misfit:.0f} times. The wavelet's own "
        "file, as --wavelet, would do better."
    )


def _skips(pair: Pair) -> list[tuple[float, float]]:
    """What keeping one step in K may add to each run's lag, the commonest first.

    A solver keeps the last step of each group, or the first, or stores it late.
    """
    coarse, finer = (run.every - 1 for run in pair.runs)
    return list(dict.fromkeys((sign * coarse + 0.0, sign * finer + 0.0) for sign in (1, 0, -1)))


def _ranked(pair: Pair) -> list[Fit]:
    """Score each likely candidate, the best first."""
    candidates = {
        Candidate(round(lag + skip[0], 2), round(lag + skip[1], 2), averaged)
        for lag in _LAGS.tolist()
        for skip in _skips(pair)
        for averaged in (False, True)
    }
    return sorted(Fit(*pair.misfits(candidate), candidate) for candidate in candidates)


def _with_wavelet(pair: Pair, plain: Fit) -> tuple[Fit, Candidate | None]:
    """The fit with a wavelet, if the runs had a plain one, and any other lag that fits as well."""
    search, fits = WaveletFit(pair, plain.candidate), []
    guess = search.best_guess()
    for lags in _lags_with_difference(pair, plain.candidate.moved(guess.shift)):
        if fit := _best_shape(pair, search.named(guess, lags)):
            fits.append(fit)
    pair.use_wavelet(None)
    least = min((fit.score for fit in fits), default=math.inf)
    is_clear = _CLEARLY_BETTER * least < plain.score
    if not (is_clear or (least < plain.score and _has_error_of_wavelet(pair, plain))):
        return plain, None
    best, *others = (fit for fit in fits if fit.score <= _ALIKE_SHARED * least)
    alternatives = (
        fit.candidate for fit in others if _is_shared_shift(pair, best.candidate, fit.candidate)
    )
    return best, next(alternatives, None)


def _best_shape(pair: Pair, shapes: list[tuple[Candidate, Shape]]) -> Fit | None:
    fits = []
    for candidate, shape in shapes:
        pair.use_wavelet(shape)
        with suppress(UsageError):  # no solver could have had that wavelet
            fits.append(Fit(*pair.misfits(candidate), candidate, shape))
    return min(fits, key=lambda fit: fit.score, default=None)


def _lags_with_difference(pair: Pair, fitted: Candidate) -> list[Candidate]:
    """The likely lags that shift the two runs against each other as these do."""
    coarse, finer = (run.step for run in pair.runs)
    difference = fitted.lag * coarse - fitted.finer_lag * finer
    candidates = []
    for skip in _skips(pair):
        lag = (difference - skip[0] * coarse + skip[1] * finer) / (coarse - finer)
        if abs(lag - round(2 * lag) / 2) < 0.1:
            lag = round(2 * lag) / 2
        candidates.append(Candidate(skip[0], skip[1], False).moved(lag))
    # With equal numbers of steps per sample, all three are the same.
    return list({candidate.lag: candidate for candidate in candidates}.values())


def _has_error_of_wavelet(pair: Pair, fit: Fit) -> bool:
    """Whether the runs still differ by more than rounding, and by one filter on all traces."""
    if fit.misfit < 1e-4:
        return False
    return share_left_by_any_filter(*pair.corrected(fit.candidate)) < _OF_THE_WAVELET


def _misfits(fit: Fit, uncorrected: float) -> str:
    return f"differ by {percent(fit.misfit)}, against {percent(uncorrected)} with no correction"


def _refuse_poor_fit(
    pair: Pair, fit: Fit, shifted_score: float, uncorrected: float, is_partial: bool
) -> None:
    """Refuse a fit that removes too little, and name its likeliest cause."""
    if fit.score < (1 - _MUST_REMOVE) * shifted_score and fit.misfit < 0.3:
        return
    finding = f"at best ({fit.candidate}) the corrected runs {_misfits(fit, uncorrected)}"
    coarse, finer = pair.runs
    is_same_shot = fit.misfit < min(uncorrected, _SAME_SHOT)
    if is_partial:
        raise NoFitError(
            f"No wavelet of the Gaussian family fits: {finding}. Pass the solver's wavelet as "
            "--wavelet FILE."
        )
    if is_same_shot:
        raise NoFitError(f"No lag or averaging fits well: {finding}. {_BOUNDARY}")
    raise NoFitError(
        f"No lag or averaging fits: {finding}. They are taken to be {coarse.settings.scheme_name} "
        f"runs with steps of {steps_of(coarse, finer)}. Check that, and that they differ in "
        "nothing but the step."
    )


def _caution_of_boundary(fit: Fit, uncorrected: float) -> str:
    """A warning if only the early arrivals fit. It is an error if that leaves little gain."""
    if fit.misfit <= (1 - _MUST_REMOVE) * uncorrected:
        return ""
    caution = (
        f"{fit.candidate} fits the early arrivals, but over the whole record the corrected runs "
        f"{_misfits(fit, uncorrected)}: a gain of {uncorrected / fit.misfit:.1f} times. {_BOUNDARY}"
    )
    if uncorrected < _LEAST_GAIN * fit.misfit:
        raise NoFitError(f"The correction gains little. {caution}")
    return caution


_SAME_STEPS = "Keep the same number of steps per sample in both runs, and not the same interval."


def _caution_of_shared_shift(pair: Pair, best: Candidate, alternative: Candidate) -> str:
    shift = abs(best.lag - alternative.lag) * pair.runs[0].step
    return (
        f"The solver is assumed to keep the last step of each {pair.runs[0].every:g}. If it keeps "
        f"the first, the result is {seconds(shift)} late ({alternative} is then right), which "
        f"these runs cannot show. {_SAME_STEPS}"
    )


def _is_shared_shift(pair: Pair, first: Candidate, second: Candidate) -> bool:
    """Whether two candidates differ by the same time in both runs."""
    coarse, finer = ((second[n] - first[n]) * run.step for n, run in enumerate(pair.runs))
    return coarse != 0 and math.isclose(coarse, finer, rel_tol=0.02)


def _refuse_ambiguous_fit(pair: Pair, ranked: list[Fit], best: Fit) -> None:
    """Refuse the best candidate if one with other options fits about as well."""
    first = ranked[0].candidate
    for alternative in ranked:
        alike, remedy = _ALIKE, "Record for longer, so that the two runs drift further apart."
        if _is_shared_shift(pair, first, alternative.candidate):
            alike = _ALIKE_SHARED
            remedy = f"They shift both runs alike, which no comparison can see. {_SAME_STEPS}"
        has_other_options = alternative.candidate.options != first.options
        if has_other_options and alternative.score < alike * best.score:
            raise TdtError(
                f"Two settings fit alike, at a misfit of about {best.misfit:.2g}: {first} and "
                f"{alternative.candidate}. {remedy}"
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
        best_so_far = min(scores, key=scores.__getitem__)
        if scores[every] > 2 * scores[best_so_far] or every > 4 * best_so_far:
            break
    pair.unstated = 1.0
    every = min(scores, key=scores.__getitem__)
    if every != coarse.every and scores[every] < min(score / 3, (1 - _MUST_REMOVE) * shifted_score):
        raise TdtError(
            f"No lag or averaging fits with the steps {steps_of(coarse, finer)}, but the runs "
            f"agree if they were decimated. Pass --every {every} --finer-every "
            f"{every * finer.every / coarse.every:.4g}."
        )
