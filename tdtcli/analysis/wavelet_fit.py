"""Finding the wavelet and the lag of two plain runs from the ratio of their spectra.

After the inverse transform alone, a run at step h has the spectrum G(ω) S(ω′) e^{iω′h·lag}, where
ω′ is the solver's frequency for the true frequency ω. G is the same in both runs, so the right S
and lag make them agree. S is taken to be ωⁿ exp(−ω²/ω₀² − iω·delay), a derivative of a Gaussian.
Averaging acts as n − 3 does, so it is found with n.
"""

import math
from typing import NamedTuple

import numpy as np

from tdtcli.analysis.run_pair import WINDOWS, Candidate, Pair
from tdtcli.checks.measurements import Spectrum, faded
from tdtcli.kernels.kernel import fast_length
from tdtcli.options.wavelet import Shape
from tdtcli.traces import Array
from tdtcli.transforms.sampling import LARGEST_GAIN
from tdtcli.transforms.schemes import scheme_of
from tdtcli.units import rounded

# For each power of ω: the commonest shape that has it, that shape's own power, and any averaging.
_SHAPES = {
    -3: ("gaussian", 0, True),
    -2: ("gaussian-d1", 1, True),
    -1: ("ricker", 2, True),
    0: ("gaussian", 0, False),
    1: ("gaussian-d1", 1, False),
    2: ("ricker", 2, False),
    3: ("gaussian-d3", 3, False),
    4: ("gaussian-d4", 4, False),
}
_MOST_MIXTURES = 8  # of the traces, which stand for all of them
_FILTER_TAPS, _FILTER_PERIODS = 61, 22  # of the filter that shows what the wavelet has left
_PARTS = 8


class Guess(NamedTuple):
    """The values that are fitted. Times are in periods of the data's mean frequency."""

    shift: float  # of the coarse run's lag, in its steps
    delay: float
    sharpness: float  # (the mean frequency / ω₀)²
    power: float


class WaveletFit:
    """Both runs' spectra after the inverse transform alone, on which wavelets are tried."""

    def __init__(self, pair: Pair, start: Candidate) -> None:
        self._pair, self._start = pair, start._replace(averaged=False)
        coarse, finer = pair.corrected(self._start, whole=True)
        # Any mixture of the traces obeys the same equation, and a few hold most of the energy.
        mixing = np.linalg.eigh(finer @ finer.T)[1][:, -_MOST_MIXTURES:].T
        self._length = 2 * fast_length(coarse.shape[1])
        self._spectra = [np.fft.rfft(mixing @ traces, self._length) for traces in (coarse, finer)]
        self._omega = 2 * np.pi * np.fft.rfftfreq(self._length, pair.dt).clip(1e-9)
        spectrum = Spectrum.of(faded(finer))
        self._mean_omega = spectrum.centre / pair.dt
        # A trial wavelet's gain is large above the data's band, where there is only rounding.
        top = spectrum.quantile(1 - 1e-6) / pair.dt
        self._spectra = [
            each * np.exp(-((self._omega / (1.3 * top)) ** 16)) for each in self._spectra
        ]
        self._weights = np.ones(pair.samples)
        self._solver_omegas = [self._solver_frequency(run.step) for run in pair.runs]

    def _solver_frequency(self, step: float) -> Array:
        scheme = scheme_of(self._pair.runs[0].settings)
        return np.asarray(scheme.theta(np.minimum(self._omega * step, 0.98 * scheme.reach)) / step)

    def best_guess(self) -> Guess:
        """Fit all four values. A second fit gives less weight to times that a boundary spoils."""
        guess = self._fitted(Guess(0.0, 1.5, 1.0, 1.0), Guess._fields)
        firsts = np.arange(WINDOWS) * self._pair.samples // WINDOWS
        errors = np.add.reduceat(np.sum(self._difference(guess) ** 2, axis=0), firsts)
        weights = 1 / np.sqrt(errors + 1e-2 * errors.mean() + 1e-300)
        self._weights = np.repeat(
            weights / weights.max(), np.diff(firsts, append=self._pair.samples)
        )
        return self._fitted(guess, Guess._fields)

    def named(self, guess: Guess, lags: Candidate) -> list[tuple[Candidate, Shape]]:
        """The named shapes that are nearest to a guess, each fitted again with these lags."""
        powers = {
            min(max(f(guess.power), min(_SHAPES)), max(_SHAPES)) for f in (math.floor, math.ceil)
        }
        # Lags that move both runs by one time move the wavelet's delay by that time too.
        common = (lags.lag - self._start.lag - guess.shift) * self._pair.runs[0].step
        delay = guess.delay + common * self._mean_omega / (2 * np.pi)
        shapes = []
        for power in sorted(powers):
            name, own_power, averaged = _SHAPES[power]
            exact = lags._replace(averaged=averaged)
            start = Guess(0.0, max(delay, 0.0), guess.sharpness, own_power)
            fitted = self._fitted(start, ("delay", "sharpness"), exact)
            frequency = self._mean_omega / math.sqrt(fitted.sharpness) / (2 * np.pi)
            seconds = fitted.delay * 2 * np.pi / self._mean_omega
            shapes.append((exact, Shape(name, rounded(frequency, 4), rounded(seconds, 4))))
        return shapes

    def _fitted(self, start: Guess, free: tuple[str, ...], lags: Candidate | None = None) -> Guess:
        from scipy.optimize import least_squares

        def with_values(values: Array) -> Guess:
            return start._replace(**dict(zip(free, values.tolist(), strict=True)))

        def residual(values: Array) -> Array:
            difference: Array = self._difference(with_values(values), lags) * self._weights
            return difference.ravel()

        lowest = Guess(-np.inf, 0.0, 1e-2, -np.inf)
        values, bounds = ([getattr(each, name) for name in free] for each in (start, lowest))
        scale = np.linalg.norm(residual(np.array(values))) or 1.0
        result = least_squares(
            lambda x: residual(x) / scale, values, bounds=(bounds, np.inf), max_nfev=40, ftol=1e-6
        )
        return with_values(result.x)

    def _difference(self, guess: Guess, lags: Candidate | None = None) -> Array:
        """The coarse run less the finer one, once both are corrected by this guess."""
        lags = lags or self._start._replace(
            lag=self._start.lag + guess.shift, finer_lag=self._start.finer_lag + guess.shift
        )
        corrected = []
        for n, run in enumerate(self._pair.runs):
            true, solver = self._omega / self._mean_omega, self._solver_omegas[n] / self._mean_omega
            theta = self._solver_omegas[n] * run.step
            size = guess.power * np.log(true / solver) + guess.sharpness * (solver**2 - true**2)
            if lags.averaged:
                size -= np.log(np.abs(scheme_of(run.settings).averaging(theta)))
            phase = 2 * np.pi * guess.delay * (solver - true) - theta * (lags[n] - self._start[n])
            gain = np.exp(np.minimum(size, math.log(LARGEST_GAIN)) + 1j * phase)
            corrected.append(self._spectra[n] * gain)
        difference: Array = np.fft.irfft(corrected[0] - corrected[1], self._length)
        return difference[:, : self._pair.samples]


def share_left_by_any_filter(coarse: Array, finer: Array) -> float:
    """The share of two runs' difference that no one short filter on all traces removes.

    A wrong wavelet acts on all waves alike, so it leaves a small share. A boundary leaves nearly
    all.
    """
    period = 2 * np.pi / Spectrum.of(faded(coarse - finer)).centre  # in samples
    length = min(_FILTER_PERIODS * period / 1.5, finer.shape[1] / 2)
    spacing = max(1, round(length / _FILTER_TAPS))
    reach = spacing * (_FILTER_TAPS // 2)
    count = finer.shape[1] - reach
    if count < 4 * _FILTER_TAPS // len(finer) + 2:
        return 1.0
    padded = np.pad(finer, ((0, 0), (reach, 0)))
    delayed = np.stack([padded[:, n : n + count] for n in range(0, 2 * reach + 1, spacing)], -1)
    difference = (coarse - finer)[:, :count]
    # A filter can fit any few traces, so each part of them gets the filter that fits the rest.
    parts, left = np.arange(len(finer)) % _PARTS, 0.0
    for part in np.unique(parts):
        tested = parts == part
        fitted = ~tested if len(finer) > 1 else tested
        matrix = delayed[fitted].reshape(-1, _FILTER_TAPS)
        taps = np.linalg.lstsq(matrix, difference[fitted].ravel(), rcond=1e-5)[0]
        left += np.sum((difference[tested] - delayed[tested] @ taps) ** 2)
    return math.sqrt(left / (np.sum(difference**2) + 1e-300))
