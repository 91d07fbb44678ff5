"""Where the energy of some traces lies in frequency."""

from dataclasses import dataclass

import numpy as np

from tdtcli.arrays import Array
from tdtcli.kernels.fourier import fastest_length

_AT_A_TIME = 2**14  # samples; larger arrays are fresh memory, which costs more than the FFT


def real_rows(traces: Array) -> Array:
    """Complex traces are transformed as their two parts, and so are they judged."""
    rows = np.vstack([traces.real, traces.imag]) if traces.dtype.kind == "c" else traces
    return rows.astype(np.float64)


def faded(traces: Array, at_start: bool = False) -> Array:
    """Without the sudden end of a record, which is broadband and says nothing of the data."""
    count = min(max(traces.shape[1] // 16, 32), traces.shape[1] // 4)
    ramp = np.sin(np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, count)) ** 2) ** 2
    window = np.ones(traces.shape[1])
    window[window.size - count :] = ramp[::-1]
    if at_start:
        window[:count] = ramp
    rows = real_rows(traces)
    rows *= window
    return rows


@dataclass(frozen=True)
class Spectrum:
    frequency: Array  # radians per sample
    energy: Array

    @classmethod
    def of(cls, traces: Array, least: int = 256) -> "Spectrum":
        length = 2 * fastest_length(max(traces.shape[1], least) / 2)
        energy = np.zeros(length // 2 + 1)
        rows = max(1, _AT_A_TIME // length)
        for first in range(0, len(traces), rows):
            spectra = np.fft.rfft(traces[first : first + rows], length)
            energy += (spectra.real**2 + spectra.imag**2).sum(axis=0) * (2 / length)
        energy[[0, -1]] /= 2
        return cls(np.linspace(0, np.pi, energy.size), energy)

    @property
    def total(self) -> float:
        return float(self.energy.sum())

    @property
    def centre(self) -> float:
        return float(self.frequency @ self.energy / self.total)

    def above(self, frequency: float) -> float:
        return float(self.energy[self.frequency > frequency].sum())

    def quantile(self, share: float) -> float:
        below = np.cumsum(self.energy)
        return float(self.frequency[np.searchsorted(below, share * below[-1])])
