"""Waves whose true traces are known, and files that hold them, made without tdt."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

# Each wavelet's spectrum, as a function of the frequency over its peak frequency.
SPECTRA = {
    "Ricker": lambda f: f**2 * np.exp(-(f**2)),
    "Gaussian derivative": lambda f: 1j * f * np.exp(-(f**2) / 2 - (f / 3) ** 8),
    "Ricker with a ghost": lambda f: f**2 * np.exp(-(f**2)) * (1 - 0.9 * np.exp(-2.5j * f)),
    "vibroseis": lambda f: np.exp(-(((f - 1) / 0.7) ** 4)) * (1 - np.exp(-((f / 0.2) ** 2))),
    "minimum phase": lambda f: f**2 * np.exp(-((f / 2.5) ** 8)) / (1 + 0.5j * f) ** 7,
}


def ricker(t: ArrayLike, period: float) -> np.ndarray:
    square = (np.pi * np.asarray(t) / period) ** 2
    return (1 - 2 * square) * np.exp(-square)


def leapfrog_and_true(
    wavelet: str, period: float, arrivals: np.ndarray, sizes: np.ndarray, every: int, samples: int
) -> tuple[np.ndarray, np.ndarray]:
    """What leapfrog records of some arrivals in each trace, and the true traces.

    Times are in samples. Leapfrog gives the frequency θ the true spectrum at 2 sin(θ/2).
    """
    steps = 3 * samples * every
    theta = 2 * np.pi * np.fft.rfftfreq(steps)
    theta = theta[theta * every * period < 2 * np.pi * 5]

    def traces_at(frequency: np.ndarray) -> np.ndarray:
        per_sample = frequency * every
        delays = np.exp(-1j * arrivals[..., None] * per_sample)
        spectra = np.einsum("ta,taf->tf", sizes, delays)
        spectra *= SPECTRA[wavelet](per_sample * period / (2 * np.pi))
        return np.fft.irfft(spectra, steps)[:, : samples * every : every]

    recorded, true = traces_at(2 * np.sin(theta / 2)), traces_at(theta)
    return recorded / np.abs(true).max(), true / np.abs(true).max()


def inverse_sums(traces: np.ndarray, every: int) -> np.ndarray:
    """The published inverse transform of a record that is followed by zeros."""
    samples = traces.shape[1]
    spectra = np.fft.rfft(traces, 2 * samples)
    spectra[:, [0, -1]] /= 2
    theta = np.linspace(0, np.pi / every, samples + 1)
    waves = np.exp(2j * np.sin(theta / 2)[:, None] * every * np.arange(samples))
    return (spectra * np.cos(theta / 2) @ waves).real / samples


def write_su(name: str, traces: np.ndarray, dt: float, delay: float = 0.0) -> None:
    records = np.zeros((len(traces), 60 + traces.shape[1]), "<f4")
    records[:, 60:] = traces
    records.view("<i4")[:, 0] = 1 + np.arange(len(traces))
    records.view("<i2")[:, [14, 54, 57, 58]] = (
        1,
        round(1e3 * delay),
        traces.shape[1],
        round(1e6 * dt),
    )
    Path(name).write_bytes(records.tobytes())


def largest_error(result: np.ndarray, truth: np.ndarray) -> float:
    """The largest error in any trace, as a share of that trace's peak."""
    if result.shape != truth.shape:
        return 1.0
    return float(np.max(np.abs(result - truth).max(axis=-1) / np.abs(truth).max(axis=-1)))
