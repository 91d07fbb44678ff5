"""The filter that gives a run with a plain wavelet the source that it should have had.

A solver returns G(q(θ))·S(θ) for a wavelet S, and the inverse transform needs G(q)·S(q). The ratio
S(q)/S(θ) has poles wherever S has zeros, so it is not used as it is. The wavelet's delay τ is
taken out and put back exactly, as e^{−i(q − θ)τ}, and the rest is fitted by a short filter H with

    Σ_θ |H(θ) S(θ) − S(q)|² + ε² Σ_k |c_k / σ_k|²  least,   H = 1 + Σ_k c_k e^{−iθkΔ}

A short filter cannot ring from the record's end, and what it leaves says how good it is.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tdtcli.arrays import Array
from tdtcli.errors import UsageError
from tdtcli.kernels.fourier import fastest_length
from tdtcli.options.wavelet import Samples, Shape, Wavelet
from tdtcli.transforms import shapes
from tdtcli.transforms.passband import smooth_step
from tdtcli.transforms.schemes import Scheme

_AHEAD = 60  # taps that look ahead, and so need samples from beyond the record's end,
_LOOK_AHEAD = 0.08  # though never for more than this share of the record
_BEHIND = (60, 240)  # those that look back are safe; more only pay where the spectrum has zeros
_DECAY = 5.0  # σ_k falls by e^5 to either end, so that outer taps stay small unless needed
GOOD_REDUCTION = 5000  # real solvers' boundaries allow no more, so a better filter gains nothing
_FREQUENCIES = 1024
_LEAST_DAMPING = 1e-6  # ε over the spectrum's peak; a float32 solver's traces hold no more
_LARGEST_GAIN = 4.0  # ε is raised until H stays below this, so that noise is never blown up
_BAND = 1 - 1e-7  # the share of the wavelet's energy that the taps must resolve
_SILENT = 1e-9  # of the peak
_ENDED = 1e-4  # a last sample below this is a tail, and not a wavelet that goes on


@dataclass(frozen=True, eq=False)
class Matching:
    """Times are in steps, and frequencies in radians per step."""

    delay: float
    lags: Array
    taps: Array
    top: float  # of the wavelet's band
    misfit: float  # the relative error that the filter leaves
    reduction: float  # the uncorrected record's error over that

    @property
    def reach(self) -> float:
        return float(np.abs(self.lags).max())

    def gain(self, theta: Array, q: Array) -> Array:
        turn = np.exp(-1j * theta * (self.lags[1] - self.lags[0]))
        change = np.polynomial.polynomial.polyval(turn, self.taps)
        response = 1 + change * np.exp(-1j * theta * self.lags[0])
        result: Array = response * np.exp(-1j * (q - theta) * self.delay)
        return result


@lru_cache(maxsize=32)
def matching(wavelet: Wavelet, scheme: Scheme, step: float | None, end: float) -> Matching:
    """For a record that ends after `end` steps of `step` seconds."""
    values, start, spacing = _injected(wavelet, step, end)
    values, start, order = _brought_to_rest(values, start, spacing)
    times = start + spacing * np.arange(values.size)
    delay = float(np.average(times, weights=values**2))

    top = min(_band(values) / spacing, scheme.band)
    theta = np.linspace(0, min(2 * top, scheme.band, math.pi / spacing), _FREQUENCIES + 1)[1:]
    q = scheme.q(theta)
    have, wanted = (_spectrum(values, start - delay, spacing, f) for f in (theta, q))
    wanted *= (q * spacing <= math.pi) * (
        np.sin(theta * spacing / 2) / np.sin(np.minimum(q * spacing, math.pi) / 2)
    ) ** order

    gap = max(1.0, math.pi / (1.5 * top))
    ahead = min(_AHEAD, math.ceil(_LOOK_AHEAD * end / gap))
    # The uncorrected error grows evenly with time, so over the record it is this.
    uncorrected = np.linalg.norm((theta - q) * have) * end / math.sqrt(3)
    for behind in _BEHIND:
        numbers = np.arange(-ahead, min(behind, math.ceil(end / 2 / gap)) + 1)
        waves = np.exp(-1j * np.outer(theta, gap * numbers))
        prior = np.exp(-_DECAY * np.abs(numbers) / np.where(numbers < 0, _AHEAD, behind))
        taps = _fitted(waves * have[:, None], wanted - have, prior, ahead)
        left = np.linalg.norm((1 + waves @ taps) * have - wanted)
        if uncorrected > 4 * GOOD_REDUCTION * left:
            break
    misfit, reduction = left / np.linalg.norm(have), uncorrected / max(float(left), 1e-300)
    return Matching(delay, gap * numbers, taps, top, float(misfit), float(reduction))


def _injected(wavelet: Wavelet, step: float | None, end: float) -> tuple[Array, float, float]:
    """The samples that can have reached the record, the first one's time and their spacing."""
    start, spacing = 0.0, 1.0
    if isinstance(wavelet, Shape):
        assert step  # `Settings.needing_interval` has seen to that
        shapes.require_sensible(wavelet, step, end)
        count = math.ceil(min(shapes.duration(wavelet) / step, 2 * end)) + 8
        values = shapes.sampled(wavelet, step, count)
    else:
        values = np.frombuffer(wavelet.content, "<f8")
        if wavelet.dt and step:
            start = wavelet.t0 / step
            if abs(wavelet.dt - step) > max(0.999 * min(wavelet.rounding, step / 4), 1e-6 * step):
                spacing = wavelet.dt / step
    peak = np.abs(values).max()
    in_time = values[: max(math.ceil((end - start) / spacing), 0)]
    if not np.abs(in_time).max(initial=0) > _ENDED * peak:
        raise UsageError(
            f"--wavelet {wavelet} is silent until after the record has ended. Check its delay, and "
            "--sim-dt or --every."
        )
    return values / peak, start, spacing


def _brought_to_rest(values: Array, start: float, spacing: float) -> tuple[Array, float, int]:
    """Without its silent ends. A step or a ramp is differenced until it ends, this many times."""
    for order in range(3):
        changed = np.diff(values, order, prepend=np.zeros(order))
        changed = changed / np.abs(changed).max()
        if np.abs(changed[-4:]).max() <= _ENDED:
            break
    else:  # a tone, or a wavelet that is cut short
        order, changed = 0, values.copy()
        fade = values.size // 8
        changed[values.size - fade :] *= smooth_step(np.linspace(1, 0, fade + 2)[1:-1])
    loud = np.flatnonzero(np.abs(changed) > _SILENT * np.abs(changed).max())
    return changed[loud[0] : loud[-1] + 1], start + spacing * (loud[0] - order / 2), order


def _band(values: Array) -> float:
    length = 2 * fastest_length(max(2 * values.size, 256))
    below = np.cumsum(np.abs(np.fft.rfft(values, length)) ** 2)
    return 2 * math.pi * (int(np.searchsorted(below, _BAND * below[-1])) + 1) / length


def _spectrum(values: Array, start: float, spacing: float, frequency: Array) -> Array:
    """Summed in a square of samples, which takes √N exponentials a frequency instead of N."""
    side = math.isqrt(values.size) + 1
    square = np.pad(values, (0, side**2 - values.size)).reshape(side, side)
    angles = np.outer(frequency * spacing, np.arange(side))
    rows = np.exp(-1j * angles) @ square.T
    spectrum: Array = np.sum(rows * np.exp(-1j * side * angles), axis=1)
    spectrum *= np.exp(-1j * frequency * start)
    return spectrum


def _fitted(columns: Array, wanted: Array, prior: Array, centre: int) -> Array:
    left, sizes, right = np.linalg.svd(
        np.vstack([columns.real, columns.imag]) * prior, full_matrices=False
    )
    along = left.T @ np.concatenate([wanted.real, wanted.imag])
    damping = _LEAST_DAMPING * np.abs(columns[:, 0]).max() * math.sqrt(_FREQUENCIES)
    while True:
        taps: Array = prior * (right.T @ (along * sizes / (sizes**2 + damping**2)))
        if (
            np.abs(np.fft.rfft(taps + (np.arange(taps.size) == centre), 8 * taps.size)).max()
            <= _LARGEST_GAIN
        ):
            return taps
        damping *= 2


def is_transformed(wavelet: Samples, scheme: Scheme) -> bool:
    """Whether it shows the forward transform: it is lopsided, and the inverse makes it symmetric.

    Most wavelets are symmetric or antisymmetric, and none becomes so by chance.
    """
    values = np.frombuffer(wavelet.content, "<f8")
    values, start, order = _brought_to_rest(values / np.abs(values).max(), 0.0, 1.0)
    if order or scheme.is_complex:
        return False
    even = np.linspace(0, min(_band(values), scheme.band, scheme.reach), _FREQUENCIES)

    def lopsidedness(theta: Array) -> float:
        spectrum = _spectrum(values, start, 1.0, theta)
        # The phase of its square is then a straight line, whatever its sign does.
        square = spectrum**2 / np.sum(np.abs(spectrum) ** 2)
        slope = np.angle(np.sum(square[1:] * square[:-1].conj()))
        straight = abs(np.sum(square * np.exp(-1j * slope * np.arange(square.size))))
        return math.sqrt(max(1 - straight, 1e-14))

    return lopsidedness(even) > 30 * lopsidedness(scheme.theta(even))
