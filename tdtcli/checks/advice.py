"""Warnings that a transform is about to give a wrong answer that looks right, and the verdict.

The verdict says whether the correction helps. Leapfrog makes waves early and differences in space
make them late, so the two errors partly cancel, and removing only the first can do harm. Both
follow from the dispersion relation of a square, staggered grid, with Taylor's weights unless the
solver has others. A grid that is not staggered has much the same.
"""

import math
from typing import NamedTuple

import numpy as np

from tdtcli.checks.jumps import Jump
from tdtcli.checks.measurements import (
    EndError,
    Findings,
    Spectrum,
    band_limit,
    end_error,
    end_samples,
    highest_frequency,
)
from tdtcli.errors import Notes
from tdtcli.options.wavelet import Samples
from tdtcli.traces import Array
from tdtcli.transforms.sampling import Timing
from tdtcli.transforms.wavelet_filter import GOOD_REDUCTION
from tdtcli.transforms.wavelets import appearance
from tdtcli.units import counted, hertz, percent, seconds

_NEGLIGIBLE = 0.01 / (2 * math.pi)  # cycles: an error of 1% in the waveform
_WORTHWHILE = 1.1  # the least reduction of the total error that counts as help
_DIRECTIONS = (0.0, math.pi / 8, math.pi / 4)
_BAND_SHARE = 0.9999  # the errors grow steeply with frequency, so noise above it is left out


class SlowWaves(NamedTuple):
    """The speed below which the correction makes waves worse."""

    speed: float
    is_in_metres: bool  # else it is in the unit of the cell that the user gave

    def __str__(self) -> str:
        unit = "m/s" if self.is_in_metres else "(in --cell's unit a second)"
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

    def __str__(self) -> str:
        return f"{self._finding()} {self.slow_waves}" if self.slow_waves else self._finding()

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
        effect = "helps" if self.word == "helpful" else "makes little difference"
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
    return "helpful" if before > _WORTHWHILE * after else "negligible"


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


# Shares of the energy. The error is about their square root.
_LIMITS = {
    "band": 1e-5,
    "aliased": 1e-5,
    "resampled": 1e-5,
    "onset": 1e-7,
    "cut short": 1e-7,
    "fmax": 0.9,
    "removed": 0.9,
    "foreign": 0.5,  # a right wavelet's weak high frequencies can be much louder in the traces
}
_SUSPICIOUS_RATIO = 250  # this many steps per sample are more likely a slip of units
_SHARP = 1.5  # radians a step, at the top of a wavelet's band
_HARMLESS_MISFIT = 2e-5  # of a wavelet's filter; a float32 solver's own rounding is as large


def check_settings(timing: Timing, name: str, notes: Notes) -> None:
    """Give the warnings that need no samples: of the step, the wavelet and the data's times."""
    settings, every = timing.settings, timing.every
    step = ""
    if settings.dt:
        step = f" (step {seconds(settings.dt / every)}, interval {seconds(settings.dt)})"
    units = "Check --sim-dt or --every, and --dt: a time with no unit is in seconds."
    # A wavelet may be finer than the step if it is being resampled, and observed data in any case.
    densest = 1 / _SUSPICIOUS_RATIO if settings.is_disperse else 1 - 1e-9
    if (every if settings.is_inverse else max(every, timing.sampling.target.spacing)) < densest:
        notes.add(
            "step",
            f"The solver step is {1 / every:.6g} times longer than the sample interval of {name}"
            f"{step}, so the data would have to be interpolated. {units}",
        )
    elif every >= _SUSPICIOUS_RATIO:
        notes.add(
            "step",
            f"{name} is taken to have {every:.6g} solver steps per sample{step}, which looks like "
            f"a slip of units and would correct almost nothing. {units}",
        )
    _check_wavelet(timing, name, notes)
    if settings.is_disperse:
        _check_observed_times(timing, name, notes)


def _check_observed_times(timing: Timing, name: str, notes: Notes) -> None:
    """Warn of observed data that starts before time zero, or ends before the output does."""
    settings, interval = timing.settings, timing.settings.dt or 1.0
    start = settings.t0 or 0.0
    if start < 0 and settings.out_t0 is None:
        notes.add(
            "early start",
            f"{name} starts at {seconds(start)}, and the simulation is taken to start with it, as "
            "in SPECFEM. If it starts at time 0, pass --out-t0 0; otherwise confirm this with "
            f"--out-t0 {start:.9g}.",
        )
    out_interval = timing.axis.dt or 1.0
    missing = timing.shift + (timing.axis.samples - 1) * out_interval
    missing -= (timing.ending.samples - 1) * interval
    if missing > 2 * max(interval, out_interval):
        notes.add(
            "short data",
            f"{name} ends {seconds(missing, 3)} before the output does, so the last "
            f"{counted(end_samples(timing), 'sample')} rest on a prediction that fades to zero. "
            "Give longer data, or end the simulation or its misfit earlier.",
        )


def defaults_taken(timing: Timing) -> list[str]:
    """For the summary: what was assumed of the run because nothing said otherwise."""
    settings, taken = timing.settings, []
    if settings.is_disperse and not settings.stated & {"sim_dt", "every"}:
        taken.append("the solver's step is assumed to be the interval (if not, pass --sim-dt)")
    if not (settings.is_forward or settings.wavelet is not None or "wavelet" in settings.stated):
        taken.append(
            "the solver's wavelet is assumed to have been through `tdt forward` (if not, pass it "
            "as --wavelet)"
        )
    return taken


def limits_of_disperse(timing: Timing) -> list[str]:
    """For the summary: which frequencies are kept, and which samples had too little data."""
    limits = [f"kept up to {frequency_text(timing.sampling.passband, timing)}"]
    if count := end_samples(timing):
        basis = "a prediction" if timing.ending.is_predicted else "a taper or on zeros"
        highest = frequency_text(timing.sampling.scheme.q(highest_frequency(timing)).real, timing)
        limits.append(
            f"the last {counted(count, 'sample')} rest on {basis} (for waves up to {highest})"
        )
    return limits


def _check_wavelet(timing: Timing, name: str, notes: Notes) -> None:
    """Warn of a wavelet that cannot be fully corrected for, or whose samples seem wrong."""
    wavelet, fitted = timing.settings.wavelet, timing.sampling.wavelet_filter
    if fitted and fitted.reduction < GOOD_REDUCTION and fitted.misfit > _HARMLESS_MISFIT:
        named = "The wavelet" if str(wavelet) == Samples.name else f"The wavelet ({wavelet})"
        cause, cure = f"{named} has gaps in its spectrum", "that wavelet"
        if fitted.starts_loud:
            cause, cure = f"{named} starts with a jump", "a later wavelet"
        elif fitted.top > _SHARP:
            cause, cure = f"{named} has frequencies too high for this step", "a smoother wavelet"
        notes.add(
            "wavelet",
            f"{cause}, so the traces lack some of what the correction needs: it gains at most "
            f"{fitted.reduction:,.0f} times, and leaves an error of {percent(fitted.misfit)} or "
            f"more. If the solver can read a wavelet, a rerun with {cure} through `tdt forward` "
            "would do much better.",
        )
    if isinstance(wavelet, Samples):
        _check_wavelet_samples(wavelet, timing, name, notes)


def _check_wavelet_samples(wavelet: Samples, timing: Timing, name: str, notes: Notes) -> None:
    """Warn of a wavelet that seems to have another interval, or to be transformed already."""
    recorded, step = timing.recorded, timing.sampling.step
    is_given = timing.settings.stated & {"every", "sim_dt"} or recorded.spacing != 1
    if wavelet.dt and timing.settings.dt and wavelet.dt < 0.75 * step and not is_given:
        notes.add(
            "wavelet step",
            f"{wavelet} has a sample every {seconds(wavelet.dt)}, but the solver is taken to step "
            f"by {seconds(step)}, the interval of {name}. If the traces were decimated, pass "
            "--sim-dt.",
        )
    elif not wavelet.dt and recorded.spacing >= 1.5 and abs(len(wavelet) - recorded.samples) <= 1:
        notes.add(
            "wavelet step",
            f"{wavelet} has as many samples as a trace, but is taken to have one for each solver "
            f"step, {recorded.spacing:g} times as dense. Give it as the solver had it.",
        )
    elif appearance(wavelet, timing.sampling.scheme) == "transformed":
        notes.add(
            "transformed",
            f"{wavelet} looks as if it has had the forward transform, which --wavelet would apply "
            "a second time. If so, leave --wavelet out.",
        )


def check_findings(findings: Findings, timing: Timing, name: str, notes: Notes) -> Verdict | None:
    """Warn of what was measured in the data. Return the verdict, if the grid is known."""
    if notes.has("time axis"):  # whatever else is found may only follow from the wrong axis
        return None
    total = findings.energies["total"]
    for kind, limit in _LIMITS.items():
        if kind == "band" and notes.has("step"):
            continue  # the wrong step is the cause, and has been warned of
        if findings.energies[kind] > limit * total > 0:
            share = f"{percent(findings.energies[kind] / total)} of the energy in {name}"
            notes.add(kind, _warning(kind, share, timing))
    if timing.settings.taper is None:  # else the estimate would not be used
        check_end(end_error(findings.ends, findings.peak), timing, name, notes)
    _check_jump(findings.jump, name, notes)
    verdict = (
        verdict_on(*findings.loudest) if findings.loudest and timing.settings.space_order else None
    )
    if verdict and verdict.word == "harmful":
        notes.add("grid", str(verdict))
    return verdict


def _check_jump(jump: Jump | None, name: str, notes: Notes) -> None:
    if jump:
        notes.add(
            "jump",
            f"Trace {jump.number + 1:,} of {name} jumps to zeros after {jump.live_samples:,} "
            "samples. The zeros are transformed as data, as after a mute. If they are padding, "
            "pass --padded; if not, confirm that with --no-padded.",
        )


def check_end(error: EndError | None, timing: Timing, name: str, notes: Notes) -> None:
    """Warn of an unreliable end, unless it is tapered or its cause has been warned of."""
    has_other_cause = notes.has("cut short") or notes.has("time axis")
    if error is None or timing.settings.taper is not None or has_other_cause:
        return
    cause = f"{name} ends amid waves or noise that cannot be predicted (trace {error.number + 1:,})"
    cure = "Record that much longer than you need, or drop those samples."
    if timing.is_linear:
        cause = "plans, tensors and JAX arrays treat the end of every trace by one linear rule"
        cure = "Leave those samples out of a misfit, and pass --taper to fade them out."
    elif not timing.settings.is_inverse:
        cure = "Make the wavelet that much longer than the run, or pass --taper to fade it out."
    notes.add("end", f"The result is unreliable in {error}, because {cause}. {cure}")


def frequency_text(radians_per_step: float, timing: Timing) -> str:
    """A frequency in hertz, or in cycles per sample if the interval is unknown."""
    cycles = radians_per_step / (2 * math.pi)
    if timing.settings.dt is None:
        return f"{cycles * timing.every:.3g} cycles per sample"
    return hertz(cycles / timing.sampling.step)


def _warning_of_band(share: str, timing: Timing) -> str:
    scheme, limit = timing.settings.scheme_name, frequency_text(band_limit(timing.sampling), timing)
    if timing.sampling.is_inverse:
        return (
            f"{share} lies above {limit}, at or outside the edge of the band that the {scheme} "
            "scheme can recover. Use a smaller step or a lower-frequency source; if the traces "
            "were decimated, pass --sim-dt or --every; if that energy is noise, pass --fmax."
        )
    return (
        f"{share} lies above {limit}, outside the band that the {scheme} scheme can carry at "
        "this step, and is lost. Use a smaller step or a smoother wavelet, or pass --fmax."
    )


def _warning(kind: str, share: str, timing: Timing) -> str:
    """The text for one of `_LIMITS`. `share` says how much of the energy is affected."""
    sampling = timing.sampling
    if kind == "band":
        return _warning_of_band(share, timing)
    if kind == "aliased":
        nyquist = frequency_text(math.pi / timing.every, timing)
        return (
            f"{share} lies within a tenth of its Nyquist frequency, {nyquist}, so the decimated "
            "data looks aliased, and aliases get the wrong correction. Keep samples more often."
        )
    if kind == "onset":
        return (
            f"The transform moves {share} before the first sample, so the wavelet's onset is "
            "lost. Delay the wavelet until it starts from zero: 1.5 periods for a Ricker wavelet."
        )
    if kind == "cut short":
        return (
            f"{share} is in its last two samples, so it stops dead before the output does, and "
            "that jump ripples through all of it. Make the wavelet as long as the run."
        )
    if kind == "foreign":
        assert sampling.wavelet_filter
        return (
            f"{share} lies above {frequency_text(sampling.wavelet_filter.top, timing)}, where "
            f"{timing.settings.wavelet} has none, so the run cannot have had that wavelet at this "
            "step. Check --wavelet, and --sim-dt or --every."
        )
    return _warning_of_passband(kind, share, frequency_text(sampling.passband, timing))


def _warning_of_passband(kind: str, share: str, edge: str) -> str:
    if kind == "removed":
        return (
            f"{share} lies above {edge} and is removed, since the solver's step, the output's "
            "interval or --fmax does not allow it. Unless that is noise, check their units."
        )
    if kind == "resampled":
        return f"{share} lies above {edge} and is filtered out to resample. Use a shorter --out-dt."
    return f"{share} lies above {edge} and is removed by --fmax. Check its unit: it is in Hz."
