"""Whether the correction helps, given that the grid has an error of its own.

Leapfrog makes waves early and differences in space make them late, so the two errors partly cancel,
and removing only the first can do harm. Both follow from the dispersion relation of a square,
staggered grid with Taylor weights; a grid that is not staggered has much the same.
"""

import math
from dataclasses import dataclass

import numpy as np

from tdtcli.arrays import Array
from tdtcli.transforms.schemes import bisect
from tdtcli.transforms.spectrum import Spectrum
from tdtcli.transforms.timing import Timing

_NEGLIGIBLE = 0.01 / (2 * math.pi)  # cycles: an error of 1% in the waveform
_WORTHWHILE = 1.1  # the least reduction of the total error that counts as help
_DIRECTIONS = np.radians([0, 22.5, 45])[:, None]
_BAND_SHARE = 0.9999  # the errors grow steeply with frequency, so noise above it is left out


@dataclass(frozen=True)
class Verdict:
    """The errors are RMS phase errors in cycles, of a wave that travels until the record ends."""

    word: str  # helpful, negligible, harmful or unknown
    stepping: float
    before: float | None = None  # against the exact solution
    after: float | None = None
    is_best_case: bool = False  # the speed is not known, so the fastest stable one is taken

    def __str__(self) -> str:
        if self.before is None or self.after is None or self.word == "unknown":
            if self.word == "negligible":
                return (
                    f"The correction is not needed: time stepping adds only {self.stepping:.2g} "
                    "cycles of phase error."
                )
            return (
                f"The correction removes {self.stepping:.2g} cycles of phase error, which helps "
                "unless the grid's own error is as large. To find out, pass --cell, --space-order "
                "and --speed."
            )
        change = (
            f"the total phase error goes from {self.before:.2g} to {self.after:.2g} cycles"
            + " in the fastest medium that is stable" * self.is_best_case
        )
        if self.word == "harmful":
            return (
                "The correction does harm: the spatial error will dominate once the error of time "
                f"stepping no longer cancels part of it, and {change}. Leave the traces "
                "uncorrected, or use a higher spatial order or smaller cells."
            )
        effect = "helps" if self.word == "helpful" else "makes little difference"
        return f"The correction {effect}: {change}."


def verdict_on(spectrum: Spectrum, timing: Timing) -> Verdict:
    settings, scheme = timing.settings, timing.sampling.scheme
    kept = (spectrum.frequency > 0) & (spectrum.frequency <= spectrum.quantile(_BAND_SHARE))
    stride = 1 + int(kept.sum()) // 512
    theta = np.minimum(spectrum.frequency[kept][::stride] / timing.every, scheme.band)
    energy, q = spectrum.energy[kept][::stride], scheme.q(theta).real

    def cycles(error_per_step: Array) -> float:
        mean_square = np.mean(np.sum(energy * error_per_step**2, axis=-1)) / (energy.sum() or 1)
        return math.sqrt(mean_square) * timing.last_step / (2 * math.pi)

    stepping = cycles(q - theta)
    if settings.space_order is None:
        return Verdict("negligible" if stepping < _NEGLIGIBLE else "unknown", stepping)
    weights = _taylor_weights(settings.space_order)
    courant, is_best_case = 1 / (math.sqrt(2) * np.abs(weights).sum()), True
    if settings.cell and settings.speed:
        courant, is_best_case = settings.speed * timing.sampling.step / settings.cell, False
    before, after = (
        cycles(courant * _wavenumber(frequency / courant, weights) - theta)
        for frequency in (q, theta)
    )
    if stepping < _NEGLIGIBLE:
        word = "negligible"
    elif after > before:
        word = "harmful"
    elif is_best_case:
        word = "unknown"
    else:
        word = "helpful" if before > _WORTHWHILE * after else "negligible"
    return Verdict(word, stepping, before, after, is_best_case)


def _taylor_weights(order: int) -> Array:
    """Of a first derivative, at offsets of 1/2, 3/2 and so on."""
    odd = np.arange(1.0, order, 2)
    return np.array([np.prod(odd[odd != n] ** 2 / (odd[odd != n] ** 2 - n**2)) / n for n in odd])


def _wavenumber(exact: Array, weights: Array) -> Array:
    """What the grid makes of these wavenumbers in each direction, in radians per cell."""

    def derivative(k: Array) -> Array:
        size: Array = 2 * np.sin(k[..., None] * (np.arange(weights.size) + 0.5)) @ weights
        return size

    def is_below(k: Array) -> Array:
        along = (derivative(k * np.cos(_DIRECTIONS)), derivative(k * np.sin(_DIRECTIONS)))
        below: Array = np.hypot(*along) < exact
        return below

    result: Array = bisect(
        is_below, np.zeros((len(_DIRECTIONS), exact.size)), np.pi / np.cos(_DIRECTIONS)
    )
    return result
