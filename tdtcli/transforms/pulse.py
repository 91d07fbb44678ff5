"""A wavelet's samples as a pulse that has a spectrum, even where the wavelet does not end."""

import math

import numpy as np

from tdtcli.arrays import Array
from tdtcli.kernels.fourier import fastest_length
from tdtcli.transforms.passband import smooth_step

_BAND = 1 - 1e-7  # the share of the wavelet's energy that counts as its band
_SILENT = 1e-9  # of the peak
ENDED = 1e-4  # a last sample below this is a tail, and not a wavelet that goes on


def brought_to_rest(values: Array, start: float, spacing: float) -> tuple[Array, float, int]:
    """Without its silent ends. A step or a ramp is differenced until it ends, this many times."""
    for order in range(3):
        changed = np.diff(values, order, prepend=np.zeros(order))
        changed = changed / np.abs(changed).max()
        if np.abs(changed[-4:]).max() <= ENDED:
            break
    else:  # a tone, or a wavelet that is cut short
        order, changed = 0, values.copy()
        fade = values.size // 8
        changed[values.size - fade :] *= smooth_step(np.linspace(1, 0, fade + 2)[1:-1])
    loud = np.flatnonzero(np.abs(changed) > _SILENT * np.abs(changed).max())
    return changed[loud[0] : loud[-1] + 1], start + spacing * (loud[0] - order / 2), order


def band_of(values: Array) -> float:
    length = 2 * fastest_length(max(2 * values.size, 256))
    below = np.cumsum(np.abs(np.fft.rfft(values, length)) ** 2)
    return 2 * math.pi * (int(np.searchsorted(below, _BAND * below[-1])) + 1) / length


def spectrum_at(values: Array, start: float, spacing: float, frequency: Array) -> Array:
    """Summed in a square of samples, which takes √N exponentials a frequency instead of N."""
    side = math.isqrt(values.size) + 1
    square = np.pad(values, (0, side**2 - values.size)).reshape(side, side)
    angles = np.outer(frequency * spacing, np.arange(side))
    rows = np.exp(-1j * angles) @ square.T
    spectrum: Array = np.sum(rows * np.exp(-1j * side * angles), axis=1)
    spectrum *= np.exp(-1j * frequency * start)
    return spectrum
