"""The filter that gives a run with a plain wavelet the source that it should have had.

A solver returns G(q(θ))·S(θ) for a wavelet S, and the inverse transform needs G(q)·S(q). The ratio
S(q)/S(θ) has poles wherever S has zeros, so it is not used as it is. The wavelet's delay τ is
taken out and put back exactly, as e^{−i(q − θ)τ}, and the rest is fitted by a short filter H with

    Σ_θ |H(θ) S(θ) − S(q)|² + ε² Σ_k |c_k / σ_k|²  least,   H = 1 + Σ_k c_k e^{−iθkΔ}

A short filter cannot ring from the record's end, and what it leaves says how good it is. Observed
data need the opposite ratio, S(θ)/S(q), which is fitted in the same way.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tdtcli.errors import UsageError
from tdtcli.options.wavelet import Shape, Wavelet
from tdtcli.traces import MAX_SAMPLES, Array, is_same_interval
from tdtcli.transforms import wavelets
from tdtcli.transforms.schemes import Scheme
from tdtcli.transforms.wavelets import ENDED, band_of, brought_to_rest, spectrum_at
from tdtcli.units import seconds

_AHEAD = 60  # taps that look ahead, and so need samples from beyond the record's end,
_LOOK_AHEAD = 0.08  # though never for more than this share of the record
_BEHIND = (60, 240)  # those that look back are safe; more only pay where the spectrum has zeros
_DECAY = 5.0  # σ_k falls by e^5 to either end, so that outer taps stay small unless needed
GOOD_REDUCTION = 5000  # real solvers' boundaries allow no more, so a better filter gains nothing
_FREQUENCIES = 1024
_LEAST_DAMPING = 1e-6  # ε over the spectrum's peak; a float32 solver's traces hold no more


@dataclass(frozen=True, eq=False)
class WaveletFilter:
    """The fitted filter H. Times are in steps, and frequencies in radians per step."""

    delay: float  # τ, or −τ for the opposite ratio
    lags: Array
    taps: Array
    top: float  # of the wavelet's band
    starts_loud: bool  # the jump from rest then has all frequencies
    misfit: float  # the relative error that the filter leaves
    reduction: float  # the uncorrected record's error over that

    @property
    def reach(self) -> float:
        return float(np.abs(self.lags).max())

    @property
    def look_ahead(self) -> float:
        """The steps ahead beyond which the taps add up to under 1%."""
        return -float(self.lags[np.argmax(np.cumsum(np.abs(self.taps)) > 1e-2)])

    def gain(self, theta: Array, q: Array) -> Array:
        """The filter's factor on the weights, at the solver's frequencies θ and the true ones q."""
        turn = np.exp(-1j * theta * (self.lags[1] - self.lags[0]))
        change = np.polynomial.polynomial.polyval(turn, self.taps)
        response = 1 + change * np.exp(-1j * theta * self.lags[0])
        result: Array = response * np.exp(-1j * (q - theta) * self.delay)
        return result


@lru_cache(maxsize=32)
def fit_filter(
    wavelet: Wavelet,
    scheme: Scheme,
    step: float | None,
    end: float,
    largest_gain: float,
    is_opposite: bool,
) -> WaveletFilter:
    """Fit the filter for a record that ends after `end` steps of `step` seconds.

    ε is raised until the filter amplifies no frequency by more than `largest_gain`.
    """
    values, start, spacing = samples_of(wavelet, step, end)
    starts_loud = bool(abs(values[0]) > ENDED)
    values, start, order = brought_to_rest(values, start, spacing)
    times = start + spacing * np.arange(values.size)
    delay = float(np.average(times, weights=values**2))
    top = min(band_of(values) / spacing, scheme.band)

    def fitted_up_to(highest: float) -> WaveletFilter:
        limit = min(2 * highest, scheme.band, math.pi / spacing)
        theta = np.linspace(0, limit, _FREQUENCIES + 1)[1:]
        q = scheme.q(theta)
        present, needed = (spectrum_at(values, start - delay, spacing, f) for f in (theta, q))
        needed *= (q * spacing <= math.pi) * (
            np.sin(theta * spacing / 2) / np.sin(np.minimum(q * spacing, math.pi) / 2)
        ) ** order
        if is_opposite:
            present, needed = needed, present

        gap = max(1.0, math.pi / (1.5 * highest))
        ahead = min(_AHEAD, math.ceil(_LOOK_AHEAD * end / gap))
        # The uncorrected error grows evenly with time, so over the record it is this.
        uncorrected = np.linalg.norm((theta - q) * present) * end / math.sqrt(3)
        for behind in _BEHIND:
            numbers = np.arange(-ahead, min(behind, math.ceil(end / 2 / gap)) + 1)
            waves = np.exp(-1j * np.outer(theta, gap * numbers))
            prior = np.exp(-_DECAY * np.abs(numbers) / np.where(numbers < 0, _AHEAD, behind))
            taps = _fitted(waves * present[:, None], needed - present, prior, ahead, largest_gain)
            residual = float(np.linalg.norm((1 + waves @ taps) * present - needed))
            if uncorrected > 4 * GOOD_REDUCTION * residual:
                break
        misfit = residual / float(np.linalg.norm(present))
        reduction = float(uncorrected) / max(residual, 1e-300)
        shift = -delay if is_opposite else delay
        return WaveletFilter(shift, gap * numbers, taps, top, starts_loud, misfit, reduction)

    narrow = fitted_up_to(top)
    # Traces hold up to two derivatives of the wavelet. If its spectrum falls slowly, as after a
    # Butterworth filter, their band is much wider than its own.
    top_of_traces = min(band_of(np.diff(np.pad(values, 2), 2)) / spacing, scheme.band)
    if narrow.reduction > GOOD_REDUCTION or top_of_traces < 2 * top:
        return narrow
    return min(narrow, fitted_up_to(top_of_traces), key=lambda fitted: fitted.misfit)


def samples_of(wavelet: Wavelet, step: float | None, end: float) -> tuple[Array, float, float]:
    """The samples that can have reached the record, the first one's time and their spacing."""
    start, spacing = 0.0, 1.0
    if isinstance(wavelet, Shape):
        assert step  # `Settings.needing_interval` has seen to that
        wavelets.require_sensible(wavelet, step, end)
        count = math.ceil(min(wavelets.duration(wavelet) / step, 2 * end)) + 8
        if count > MAX_SAMPLES:
            raise UsageError(
                f"The wavelet {wavelet} lasts for {count:.3g} solver steps of {seconds(step)}; the "
                f"limit is {MAX_SAMPLES:,}. Check the unit of the solver's step."
            )
        values = wavelets.sampled(wavelet, step, count)
    else:
        values = np.frombuffer(wavelet.content, "<f8")
        if wavelet.dt and step:
            start = wavelet.t0 / step
            if not is_same_interval(wavelet.dt, step, 0.999 * min(wavelet.rounding, step / 4)):
                spacing = wavelet.dt / step
    peak = np.abs(values).max()
    in_time = values[: max(math.ceil((end - start) / spacing), 0)]
    if not np.abs(in_time).max(initial=0) > ENDED * peak:
        raise UsageError(
            f"The wavelet {wavelet} is silent until after the record has ended. Check its delay, "
            "and the solver's step."
        )
    return values / peak, start, spacing


def _fitted(columns: Array, target: Array, prior: Array, centre: int, largest_gain: float) -> Array:
    """The taps, by least squares that are damped until no gain is above `largest_gain`."""
    u, sizes, vh = np.linalg.svd(
        np.vstack([columns.real, columns.imag]) * prior, full_matrices=False
    )
    along = u.T @ np.concatenate([target.real, target.imag])
    damping = _LEAST_DAMPING * np.abs(columns[:, 0]).max() * math.sqrt(_FREQUENCIES)
    while True:
        taps: Array = prior * (vh.T @ (along * sizes / (sizes**2 + damping**2)))
        response = np.fft.rfft(taps + (np.arange(taps.size) == centre), 8 * taps.size)
        if np.abs(response).max() <= largest_gain:
            return taps
        damping *= 2
