"""Where the energy of some traces lies in frequency."""

from dataclasses import dataclass

import numpy as np

from tdtcli.formats.base import Array
from tdtcli.transforms.fourier import fastest_length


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
    result: Array = real_rows(traces) * window
    return result


@dataclass(frozen=True)
class Spectrum:
    frequency: Array  # radians per sample
    energy: Array

    @classmethod
    def of(cls, traces: Array, least: int = 256) -> "Spectrum":
        length = 2 * fastest_length(max(traces.shape[1], least) / 2)
        spectra = np.fft.rfft(traces, length)
        energy = (spectra.real**2 + spectra.imag**2).sum(axis=0) * (2 / length)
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
