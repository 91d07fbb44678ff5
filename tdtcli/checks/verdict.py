"""The error of time stepping, and the verdict on whether removing it helps.

Leapfrog makes waves early and differences in space make them late, so the two errors partly cancel,
and removing only the first can do harm. Both follow from the dispersion relation of a square,
staggered grid, with Taylor's weights unless the solver has others. A grid that is not staggered has
much the same.
"""

import math
from typing import NamedTuple

import numpy as np

from tdtcli.checks.measurements import Spectrum
from tdtcli.traces import Array
from tdtcli.transforms.sampling import Timing

_ACCURATE = 0.01  # the error of a waveform that needs no correction
_NEGLIGIBLE = _ACCURATE / (2 * math.pi)  # the same in cycles
_WORTHWHILE = 1.1  # the least reduction of the total error that counts as help
_DIRECTIONS = (0.0, math.pi / 8, math.pi / 4)
_BAND_SHARE = 0.9999  # the errors grow steeply with frequency, so noise above it is left out


class SlowWaves(NamedTuple):
    """The speed below which the correction makes waves worse."""

    speed: float
    is_in_metres: bool  # else it is in the unit of the cell that the user gave

    def __str__(self) -> str:
        if self.is_in_metres:
            unit = "m/s"
        else:
            unit = "(in --cell's unit a second)"
        return (
            f"On this grid, waves slower than {float(f'{self.speed:.2g}'):,.12g} {unit} are made "
            "worse. If the model has such waves, use a higher spatial order or smaller cells."
        )


class Verdict(NamedTuple):
    """Whether the correction helps. Errors are RMS phase errors in cycles, at the record's end."""

    word: str  # helpful, negligible, harmful or unknown
    stepping: float
    before: float | None = None  # against the exact solution
    after: float | None = None
    is_best_case: bool = False  # the speed is not known, so the fastest stable one is taken
    is_mixed: bool = False  # it helps on average, and harms in some direction
    break_even: float | None = None  # the speed below which it harms in some direction
    slow_waves: SlowWaves | None = None  # break_even, unless the run has no waves so slow

    @property
    def is_needless(self) -> bool:
        """Whether time stepping adds so little that the grid does not matter."""
        return self.stepping < _NEGLIGIBLE

    def __str__(self) -> str:
        if self.slow_waves:
            return f"{self._finding()} {self.slow_waves}"
        return self._finding()

    def _finding(self) -> str:
        if self.before is None or self.after is None or self.word == "unknown":
            if self.word == "negligible":
                return (
                    f"The correction is not needed: time stepping adds only {self.stepping:.2g} "
                    "cycles of phase error."
                )
            return (
                f"The correction removes {self.stepping:.2g} cycles of phase error, which helps "
                "unless the grid's own error is as large. To find out, pass --cell, --space-order "
                "and --speed, or those of them that --solver does not give."
            )
        change = f"the total phase error goes from {self.before:.2g} to {self.after:.2g} cycles"
        change += " in the fastest medium that is stable" if self.is_best_case else ""
        if self.is_mixed:
            return (
                "The correction does harm to waves that travel along the grid's axes, where the "
                f"spatial error will dominate. Over all directions, {change}. Use a higher spatial "
                "order or smaller cells."
            )
        if self.word == "harmful":
            return (
                "The correction does harm: the spatial error will dominate once the error of time "
                f"stepping no longer cancels part of it, and {change}. Leave the traces "
                "uncorrected, or use a higher spatial order or smaller cells."
            )
        if self.word == "helpful":
            effect = "helps"
        else:
            effect = "makes little difference"
        return f"The correction {effect}: {change}."


class _PhaseErrors:
    """RMS phase errors at the record's end, in cycles, for waves with one spectrum."""

    def __init__(self, spectrum: Spectrum, timing: Timing) -> None:
        scheme = timing.sampling.scheme
        kept = (spectrum.frequency > 0) & (spectrum.frequency <= spectrum.quantile(_BAND_SHARE))
        stride = 1 + int(kept.sum()) // 256
        self._theta = np.minimum(spectrum.frequency[kept][::stride] / timing.every, scheme.band)
        self._energy, self._q = spectrum.energy[kept][::stride], scheme.q(self._theta).real
        self._steps = timing.last_step

    def of_stepping(self) -> float:
        return float(self._cycles(self._q - self._theta))

    def on_grid(self, weights: Array, courant: Array) -> Array:
        """The errors before and after the correction, by direction and Courant number."""
        exact = np.array([self._q, self._theta])[:, None, None] / courant[:, None]
        made = np.concatenate([_wavenumber(exact, weights, a) for a in _DIRECTIONS], axis=1)
        return self._cycles(courant[:, None] * made - self._theta)

    def _cycles(self, error_per_step: Array) -> Array:
        """Add up an error per step to the record's end, as an RMS over the spectrum (last axis)."""
        mean_square = np.sum(self._energy * error_per_step**2, axis=-1) / (self._energy.sum() or 1)
        return np.asarray(np.sqrt(mean_square) * self._steps / (2 * math.pi))


def verdict_on(spectrum: Spectrum, timing: Timing) -> Verdict:
    """Whether the correction helps waves with this spectrum, on the grid of the settings."""
    settings, errors = timing.settings, _PhaseErrors(spectrum, timing)
    stepping = errors.of_stepping()
    if settings.space_order is None:
        return Verdict("negligible" if stepping < _NEGLIGIBLE else "unknown", stepping)
    weights = np.array(settings.space_weights or _taylor_weights(settings.space_order))

    stable = 1 / (math.sqrt(2) * np.abs(weights).sum())  # the largest Courant number
    courant, is_best_case, break_even = stable, True, None
    if settings.cell and settings.speed:
        courant, is_best_case = settings.speed * timing.sampling.step / settings.cell, False
    if settings.cell and settings.dt and stepping >= _NEGLIGIBLE:
        # Slower waves than these have under 3 cells a wavelength, and are lost anyway.
        slowest = min(max(3 * spectrum.centre / timing.every / (2 * math.pi), 1e-3), stable)
        courants = np.geomspace(slowest, stable, 100)
        before, after = errors.on_grid(weights, courants)
        harmed = courants[(after > before).any(axis=0)]
        if harmed.size and harmed.max() < stable:
            break_even = float(harmed.max()) * settings.cell / timing.sampling.step

    each = errors.on_grid(weights, np.array([courant]))[..., 0]
    before, after = np.sqrt(np.mean(each**2, axis=1)).tolist()
    harms_a_direction = each[1].max() > _WORTHWHILE * each[0].max()
    is_mixed = bool(stepping >= _NEGLIGIBLE and after <= before and harms_a_direction)
    word = _word_for(stepping, before, after, is_mixed, is_best_case)
    slow_waves = None
    if break_even and break_even > (settings.speed or 0):
        slow_waves = SlowWaves(break_even, "cell" not in settings.stated)
    return Verdict(word, stepping, before, after, is_best_case, is_mixed, break_even, slow_waves)


def _word_for(stepping: float, before: float, after: float, is_mixed: bool, is_best: bool) -> str:
    """The verdict's word, from the errors of time stepping alone and of the whole scheme."""
    if stepping < _NEGLIGIBLE:
        return "negligible"
    if after > before or is_mixed:
        return "harmful"
    if is_best:
        return "unknown"
    if before > _WORTHWHILE * after:
        return "helpful"
    return "negligible"


def _taylor_weights(order: int) -> Array:
    """The weights of a staggered first derivative, at offsets of 1/2, 3/2 and so on."""
    odd = np.arange(1.0, order, 2)
    return np.array([np.prod(odd[odd != n] ** 2 / (odd[odd != n] ** 2 - n**2)) / n for n in odd])


def _wavenumber(exact: Array, weights: Array, direction: float) -> Array:
    """The wavenumbers that the grid gives waves with these exact ones, in radians per cell.

    Where no wave on the grid has that frequency, the result is the grid's highest wavenumber.
    """
    k = np.linspace(0, np.pi / math.cos(direction), 1025)[1:]
    offsets = np.arange(weights.size) + 0.5
    along = (
        2 * np.sin(np.outer(k * f(direction), offsets)) @ weights for f in (math.cos, math.sin)
    )
    felt = np.maximum.accumulate(np.hypot(*along))
    made: Array = np.minimum(exact * np.interp(exact, felt, k / felt), k[-1])
    return made


class SteppingError(NamedTuple):
    """What time stepping does to waves that travel until the record ends."""

    waveform_error: float  # relative L2
    finer_steps: float  # how many times smaller a step would bring that down to 1%


def stepping_error(spectrum: Spectrum, timing: Timing) -> SteppingError:
    """The solver gives frequency θ the travel time of q(θ): its phase is off by θ − q a step."""
    scheme = timing.sampling.scheme
    theta = spectrum.frequency / timing.every
    shares = spectrum.energy / spectrum.total

    def error_with(finer: float) -> float:
        within_band = np.minimum(theta / finer, scheme.band)
        phase = (within_band - scheme.q(within_band)) * finer * timing.last_step
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.sqrt(np.nansum(shares * np.abs(np.exp(1j * phase) - 1) ** 2)))

    too_coarse = enough = 1.0
    while error_with(enough) > _ACCURATE and enough < 1e9:
        too_coarse, enough = enough, 2 * enough
    while enough > 1.001 * too_coarse:
        middle = math.sqrt(too_coarse * enough)
        if error_with(middle) > _ACCURATE:
            too_coarse = middle
        else:
            enough = middle
    return SteppingError(error_with(1.0), enough)
