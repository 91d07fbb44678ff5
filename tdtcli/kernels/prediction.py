"""Continuing each trace from its own last samples, by linear prediction.

Each sample is taken as a weighted sum of those before it. The weights are fitted by least squares
to the trace's last samples, forwards and backwards in time (the modified covariance method). That
is exact for offsets, ramps and tones, whose frequencies Burg's method gets slightly wrong. It does
not promise a stable predictor, so a prediction that grows is faded out sooner.

native/prediction.h has the same steps in C.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tdtcli import native
from tdtcli.kernels.kernel import scratch
from tdtcli.traces import Array

LONGEST_HISTORY, SHORTEST_HISTORY = 64, 10  # samples that are fitted
_RIDGE = 1e-14  # of the normal equations' diagonal: the least that outweighs their rounding
# A trace is continued only if the fit's mean squared error is below both of these:
_NOISE = 0.1  # this share of the history's: otherwise its end is noise
_LAST = 4  # that of so many last samples: otherwise it has ended, and zeros predict it as well


def predicted(history: Array, fade: Array, growth: float) -> Array:
    """The samples that follow each row, times `fade`; zeros for a row that does not go on.

    Either a prediction's values stay within `growth` times the history's largest, or its slopes
    within `growth` times the history's trend. Otherwise the fade is run at twice the pace until
    they do.
    """
    traces = np.empty((len(history), history.shape[1] + fade.size))
    traces[:, : history.shape[1]] = history
    predict_in_place(traces, fade, growth)
    return traces[:, history.shape[1] :]


def predict_in_place(traces: Array, fade: Array, growth: float) -> None:
    """Fill the last `fade.size` samples of each row with what `predicted` gives for the others."""
    known = traces.shape[1] - fade.size
    order, lanes = (known - 4) // 3, native.lanes()
    if not lanes:
        traces[:, known:] = _in_numpy(traces[:, :known].astype(np.float64), order, fade, growth)
    elif traces.strides[1] != traces.itemsize:  # the real or imaginary part of complex traces
        traces[:, known:] = predicted(traces[:, :known], fade, growth)
    else:
        from tdtcli.native._loops import predict

        work = scratch("prediction", (traces.shape[1], lanes // 2), np.float64)
        predict(lanes, (traces, fade, work), (order, _LAST, _RIDGE, _NOISE, growth))


def _in_numpy(history: Array, order: int, fade: Array, growth: float) -> Array:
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
    """The weights of the samples before each, oldest first, and the mean squared error."""
    windows = np.ascontiguousarray(sliding_window_view(known, order + 1, axis=1))
    sums = windows.mT @ windows
    normal = sums + sums[:, ::-1, ::-1]
    diagonal = np.einsum("nii->ni", normal)
    diagonal += _RIDGE * diagonal.mean(axis=1, keepdims=True)
    weights = np.linalg.solve(normal[:, :-1, :-1], normal[:, :-1, -1:])[..., 0]
    squared_errors = normal[:, -1, -1] - np.sum(weights * normal[:, -1, :-1], axis=1)
    return weights, np.abs(squared_errors) / (2 * windows.shape[1])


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
