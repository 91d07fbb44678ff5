"""Continuing each trace from its own last samples, its history, by linear prediction.

Each sample is taken as a weighted sum of those before it. The weights are fitted by least squares
to the history, forwards and backwards in time (the modified covariance method). That is exact for
offsets, ramps and tones, whose frequencies Burg's method gets slightly wrong.

A history that holds one short pulse has too few equations, and they need not show that the pulse
ends. It gets those of a whole Ricker wavelet of about its own frequency as well. The fit does not
promise a stable predictor, so a prediction that grows is faded out sooner.

native/prediction.h has the same steps in C.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tdtcli import native
from tdtcli.kernels.kernel import scratch
from tdtcli.traces import Array

LONGEST_HISTORY, SHORTEST_HISTORY = 64, 10  # samples that are fitted
_RIDGE = 1e-14  # of the normal equations' diagonal: the least that outweighs their rounding
# A trace is continued only if the fit's mean squared error is below both of these:
_NOISE = 0.1  # this share of the history's: otherwise its end is noise
_LAST = 4  # the mean square of so many last samples: otherwise the trace has ended
_PULSE = 9 / 64  # a history is a pulse if its energy lies in this share of its samples or less
_RICKER_WEIGHT = 5.0  # of the wavelet's equations, over the history's
# The width of the wavelet's spectrum, over the RMS frequency of the history's slopes. It is 15%
# more than would match, since a pulse that is cut off does not show all of its band.
_RICKER_WIDTH = 1.15 / math.sqrt(7)


def predicted(traces: Array, fade: Array, growth: float) -> Array:
    """The samples that follow each real trace, times `fade`; zeros for one that does not go on.

    Either a prediction's values stay within `growth` times the history's largest, or its slopes
    within `growth` times the history's trend. Otherwise the fade is run at twice the pace until
    they do.
    """
    history = np.array(traces[:, -LONGEST_HISTORY:], np.float64, order="C")
    order, lanes = (history.shape[1] - 4) // 3, native.lanes()
    if not lanes:
        return _in_numpy(history, order, fade, growth)
    from tdtcli.native._loops import predict

    added = np.empty((len(history), fade.size))
    work = scratch("prediction", (history.shape[1] + fade.size, lanes // 2), np.float64)
    rules = (order, _LAST, _RIDGE, _NOISE, growth, _PULSE, _RICKER_WEIGHT, _RICKER_WIDTH)
    predict(lanes, (history, fade, added, work), rules)
    return added


def _in_numpy(history: Array, order: int, fade: Array, growth: float) -> Array:
    """The same steps as native/prediction.h."""
    added = np.zeros((len(history), fade.size))
    peak = np.abs(history).max(axis=1, keepdims=True)
    rows = np.flatnonzero(np.isfinite(peak[:, 0]) & history[:, -_LAST:].any(axis=1))
    known = history[rows] / peak[rows]
    weights, error = _fitted(known, order)
    squares = known**2
    goes_on = error < np.minimum(_NOISE * squares.mean(1), squares[:, -_LAST:].mean(1))
    if goes_on.any():
        rows = rows[goes_on]
        with np.errstate(over="ignore", invalid="ignore"):
            added[rows] = _continued(known[goes_on], weights[goes_on], fade, growth) * peak[rows]
    return added


def _fitted(known: Array, order: int) -> tuple[Array, Array]:
    """The weights of the samples before each, oldest first, and their mean squared error."""
    windows = np.ascontiguousarray(sliding_window_view(known, order + 1, axis=1))
    sums = windows.mT @ windows
    own = sums + sums[:, ::-1, ::-1]
    size = np.einsum("nii->n", own)[:, None, None] / (order + 1)
    lags = np.abs(np.subtract.outer(np.arange(order + 1), np.arange(order + 1)))
    normal = own + size * _added_correlation(known, order)[:, lags]
    weights = np.linalg.solve(normal[:, :-1, :-1], normal[:, :-1, -1:])[..., 0]
    taps = np.append(-weights, np.ones((len(weights), 1)), axis=1)
    squared_errors = np.einsum("ni,nij,nj->n", taps, own, taps)
    squared_errors += _RIDGE * size[:, 0, 0] * np.sum(taps**2, axis=1)
    return weights, np.abs(squared_errors) / (2 * windows.shape[1])


def _added_correlation(known: Array, order: int) -> Array:
    """What the fit adds to the history's autocorrelation: a ridge, and for a pulse a wavelet's."""
    is_pulse = np.sum(known**2, 1) ** 2 < _PULSE * known.shape[1] * np.sum(known**4, 1)
    slopes, bends = (np.sum(np.diff(known[is_pulse], n) ** 2, axis=1) for n in (1, 2))
    u2 = np.outer(_RICKER_WIDTH**2 * bends / slopes, np.arange(order + 1) ** 2)
    correlation = np.zeros((len(known), order + 1))
    correlation[is_pulse] = _RICKER_WEIGHT * (1 - 2 * u2 + u2**2 / 3) * np.exp(-u2 / 2)
    correlation[:, 0] += _RIDGE * (1 + correlation[:, 0])
    return correlation


def _continued(known: Array, weights: Array, fade: Array, growth: float) -> Array:
    order = weights.shape[1]
    samples = np.hstack([known[:, -order:], np.empty((len(known), fade.size))])
    for n in range(fade.size):
        np.einsum("nk,nk->n", weights, samples[:, n : n + order], out=samples[:, n + order])
    values, slopes = samples[:, order:], np.abs(np.diff(samples[:, order - 1 :]))
    steepest = growth * np.abs(known[:, -1] - known[:, 0]) / (known.shape[1] - 1)

    faded, waiting, pace = np.zeros_like(values), np.ones(len(known), bool), 1
    while waiting.any() and (length := fade.size // pace):
        gain = fade[pace - 1 :: pace]
        trial = values[:, :length] * gain
        is_low = np.abs(trial).max(axis=1) <= growth
        is_slow = (slopes[:, :length] * gain).max(axis=1) <= steepest
        fits = waiting & (is_low | is_slow)
        faded[fits, :length] = trial[fits]
        waiting, pace = waiting & ~fits, 2 * pace
    return faded
