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
from tdtcli.options.settings import OF_THE_GRID, Settings
from tdtcli.options.spelling import option
from tdtcli.traces import Array
from tdtcli.transforms.sampling import Timing
from tdtcli.units import rounded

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
        unit = "m/s"
        if not self.is_in_metres:
            unit = f"(in {option('cell')}'s unit a second)"
        return (
            f"On this grid, waves slower than {rounded(self.speed, 2):,.12g} {unit} are made "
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
    lacking: tuple[str, ...] = ()  # the options that describe the grid and were not given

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
                "unless the grid's own error is as large. To find out, pass "
                f"{' and '.join(map(option, self.lacking))}."
            )
        change = f"the total phase error goes from {self.before:.2g} to {self.after:.2g} cycles"
        if self.is_best_case:
            change += " in the fastest medium that is stable"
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
            return f"The correction helps: {change}."
        return f"The correction makes little difference: {change}."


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
    lacking = tuple(name for name in OF_THE_GRID if getattr(settings, name) is None)
    verdict = Verdict("unknown", errors.of_stepping(), lacking=lacking)
    if settings.space_order is None:
        return verdict._replace(word=_word_for(verdict))

    weights = np.array(settings.space_weights or _taylor_weights(settings.space_order))
    if settings.cell and settings.speed:
        courant = settings.speed * timing.resolved.step / settings.cell
    else:
        courant, verdict = _stability_limit(weights), verdict._replace(is_best_case=True)
    verdict = _with_grid_errors(verdict, errors.on_grid(weights, np.array([courant]))[..., 0])

    if settings.cell and timing.resolved.has_interval and not verdict.is_needless:
        harmed = _fastest_harmed(errors, weights, spectrum.centre / timing.every)
        if harmed is not None:
            speed = harmed * settings.cell / timing.resolved.step
            verdict = _with_break_even(verdict, speed, settings)
    return verdict._replace(word=_word_for(verdict))


def _stability_limit(weights: Array) -> float:
    """The largest Courant number at which these differences in space are stable."""
    return float(1 / (math.sqrt(2) * np.abs(weights).sum()))


def _with_grid_errors(verdict: Verdict, by_direction: Array) -> Verdict:
    """Add the total errors. The rows of `by_direction` are before and after the correction."""
    before, after = np.sqrt(np.mean(by_direction**2, axis=1)).tolist()
    harms_a_direction = by_direction[1].max() > _WORTHWHILE * by_direction[0].max()
    is_mixed = bool(not verdict.is_needless and after <= before and harms_a_direction)
    return verdict._replace(before=before, after=after, is_mixed=is_mixed)


def _fastest_harmed(errors: _PhaseErrors, weights: Array, centre: float) -> float | None:
    """The Courant number below which the correction harms some direction.

    It is None if no waves are harmed, or if all are. `centre` is in radians per step.
    """
    stable = _stability_limit(weights)
    # Slower waves than these have under 3 cells a wavelength, and are lost anyway.
    slowest = min(max(3 * centre / (2 * math.pi), 1e-3), stable)
    courants = np.geomspace(slowest, stable, 100)
    before, after = errors.on_grid(weights, courants)
    harmed = courants[(after > before).any(axis=0)]
    if harmed.size and harmed.max() < stable:
        return float(harmed.max())
    return None


def _with_break_even(verdict: Verdict, speed: float, settings: Settings) -> Verdict:
    verdict = verdict._replace(break_even=speed)
    may_have_slower_waves = settings.speed is None or settings.speed < speed
    if may_have_slower_waves:
        return verdict._replace(slow_waves=SlowWaves(speed, "cell" not in settings.stated))
    return verdict


def _word_for(verdict: Verdict) -> str:
    """The verdict's word, from the errors of time stepping alone and of the whole scheme."""
    if verdict.is_needless:
        return "negligible"
    if verdict.before is None or verdict.after is None:
        return "unknown"
    if verdict.after > verdict.before or verdict.is_mixed:
        return "harmful"
    if verdict.is_best_case:
        return "unknown"
    if verdict.before > _WORTHWHILE * verdict.after:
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
