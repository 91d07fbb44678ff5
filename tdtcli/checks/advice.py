"""Warnings that a transform is about to give a wrong answer that looks right."""

import math
from collections import Counter

from tdtcli.checks.jumps import Jump
from tdtcli.checks.measurements import (
    EndError,
    Findings,
    band_limit,
    end_error,
    end_samples,
)
from tdtcli.checks.verdict import Verdict, verdict_on
from tdtcli.errors import Notes
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import Samples
from tdtcli.transforms.sampling import Timing
from tdtcli.transforms.wavelet_filter import GOOD_REDUCTION
from tdtcli.transforms.wavelets import appearance
from tdtcli.units import counted, hertz, percent, seconds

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
_SUSPICIOUS_RATIO = 250  # this many steps per sample are more likely a wrong unit
_SHARP = 1.5  # radians a step, at the top of a wavelet's band
_HARMLESS_MISFIT = 2e-5  # of a wavelet's filter; a float32 solver's own rounding is as large


def check_settings(timing: Timing, name: str, notes: Notes) -> None:
    """Give the warnings that need no samples: of the step, the wavelet and the data's times."""
    _check_step(timing, name, notes)
    _check_wavelet(timing, name, notes)
    if timing.settings.is_disperse:
        _check_observed_times(timing, name, notes)


def _check_step(timing: Timing, name: str, notes: Notes) -> None:
    """Warn of a step that is longer than the interval, or implausibly shorter."""
    resolved, every = timing.resolved, timing.every
    times = ""
    if resolved.has_interval:
        times = f" (step {seconds(resolved.step)}, interval {seconds(resolved.interval)})"
    remedy = f"Correct {option('sim_dt')} or {option('dt')}: a time with no unit is in seconds."
    if _is_denser_than_steps(timing):
        notes.add(
            "step",
            f"The solver step is {1 / every:.6g} times longer than the sample interval of {name}"
            f"{times}, so the data would have to be interpolated. {remedy}",
        )
    elif every >= _SUSPICIOUS_RATIO:
        notes.add(
            "step",
            f"{name} is taken to have {every:.6g} solver steps per sample{times}, which suggests "
            f"a wrong unit and would correct almost nothing. {remedy}",
        )


def _is_denser_than_steps(timing: Timing) -> bool:
    """Whether the data has more samples for each step than it can be meant to have."""
    if timing.settings.is_inverse:
        return timing.every < 1 - 1e-9
    # A wavelet may be finer than the step if it is being resampled, and observed data in any case.
    sparser = max(timing.every, timing.sampling.target.spacing)
    if timing.settings.is_disperse:
        return sparser < 1 / _SUSPICIOUS_RATIO
    return sparser < 1 - 1e-9


def _check_observed_times(timing: Timing, name: str, notes: Notes) -> None:
    """Warn of observed data that starts before time zero, or ends before the output does."""
    settings, interval, start = timing.settings, timing.resolved.interval, timing.resolved.start
    if settings.every and timing.resolved.has_interval and not settings.out_dt:
        notes.add(
            "every",
            f"The solver's step is taken to be {seconds(timing.sampling.step)}, because "
            f"{option('every', settings.every)} counts in the interval of {name}, "
            f"{seconds(interval)}. If the solver records at another interval, pass that as "
            f"{option('out_dt')}.",
        )
    if start < 0 and settings.out_t0 is None:
        notes.add(
            "early start",
            f"{name} starts at {seconds(start)}, and the simulation is taken to start with it, as "
            f"in SPECFEM. If it starts at time 0, pass {option('out_t0', 0)}; otherwise confirm "
            f"this with {option('out_t0', start)}.",
        )
    out_interval = timing.axis.spacing
    missing = timing.shift + (timing.axis.samples - 1) * out_interval
    missing -= (timing.ending.samples - 1) * interval
    if missing > 2 * max(interval, out_interval):
        notes.add(
            "short data",
            f"{name} ends {seconds(missing, 3)} before the output does, so the last "
            f"{counted(end_samples(timing), 'sample')} depend on a prediction that fades to zero. "
            "Give longer data, or end the simulation or its misfit earlier.",
        )


def stepping_text(timing: Timing) -> str:
    """What is taken to be true of the solver's steps."""
    settings, every = timing.settings, timing.recorded.spacing
    rate = f"{every:.6g} steps per sample"
    if every == 1:
        rate = "one step per sample"
    step = f"{rate}, interval unknown"
    if timing.resolved.has_interval:
        step = f"{seconds(timing.sampling.step)} ({rate})"
    parts = [step, settings.scheme_name, f"lag {timing.resolved.lag:g}"]
    if settings.averaged:
        parts.append("averaged")
    if settings.quality:
        parts.append(f"Q {settings.quality:g}")
    return ", ".join(parts)


def _check_wavelet(timing: Timing, name: str, notes: Notes) -> None:
    """Warn of a wavelet that cannot be fully corrected for, or whose samples seem wrong."""
    wavelet, fitted = timing.settings.wavelet, timing.sampling.wavelet_filter
    if fitted and fitted.reduction < GOOD_REDUCTION and fitted.misfit > _HARMLESS_MISFIT:
        named = "The wavelet"
        if str(wavelet) != Samples.name:
            named += f" ({wavelet})"
        cause, remedy = f"{named} has gaps in its spectrum", "that wavelet"
        if fitted.starts_loud:
            cause, remedy = f"{named} starts with a jump", "a later wavelet"
        elif fitted.top > _SHARP:
            cause, remedy = f"{named} has frequencies too high for this step", "a smoother wavelet"
        notes.add(
            "wavelet",
            f"{cause}, so the traces lack some of what the correction needs: it gains at most "
            f"{fitted.reduction:,.0f} times, and leaves an error of {percent(fitted.misfit)} or "
            f"more. If the solver can read a wavelet, a rerun with {remedy} through `tdt forward` "
            "would do much better.",
        )
    if isinstance(wavelet, Samples):
        _check_wavelet_samples(wavelet, timing, name, notes)


def _check_wavelet_samples(wavelet: Samples, timing: Timing, name: str, notes: Notes) -> None:
    """Warn of a wavelet that seems to have another interval, or to be transformed already."""
    recorded, step = timing.recorded, timing.sampling.step
    is_given = timing.settings.stated & {"every", "sim_dt"} or recorded.spacing != 1
    is_step_assumed = timing.resolved.has_interval and not is_given
    if wavelet.dt and wavelet.dt < 0.75 * step and is_step_assumed:
        notes.add(
            "wavelet step",
            f"{wavelet} has a sample every {seconds(wavelet.dt)}, but the solver is taken to step "
            f"by {seconds(step)}, the interval of {name}. If the traces were decimated, pass "
            f"{option('sim_dt')}.",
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
            f"{wavelet} looks as if it has had the forward transform, which {option('wavelet')} "
            f"would apply a second time. If so, leave {option('wavelet')} out.",
        )


def check_findings(findings: Findings, timing: Timing, name: str, notes: Notes) -> Verdict | None:
    """Warn of what was measured in the data. Return the verdict, if the grid is known."""
    if notes.has("time axis"):  # whatever else is found may only follow from the wrong axis
        return None
    _check_energies(findings.energies, timing, name, notes)
    if timing.settings.taper is None:  # else the estimate would not be used
        check_end(end_error(findings.ends, findings.peak), timing, name, notes)
    _check_jump(findings.jump, name, notes)
    if not (findings.loudest and timing.settings.space_order):
        return None
    verdict = verdict_on(*findings.loudest)
    if verdict.word == "harmful":
        notes.add("grid", str(verdict))
    return verdict


def _check_energies(energies: Counter[str], timing: Timing, name: str, notes: Notes) -> None:
    total = energies["total"]
    for kind, limit in _LIMITS.items():
        if kind == "band" and notes.has("step"):
            continue  # the wrong step is the cause, and has been warned of
        if energies[kind] > limit * total > 0:
            share = f"{percent(energies[kind] / total)} of the energy in {name}"
            notes.add(kind, _warning(kind, share, timing))


def _check_jump(jump: Jump | None, name: str, notes: Notes) -> None:
    if jump:
        notes.add(
            "jump",
            f"Trace {jump.number + 1:,} of {name} jumps to zeros after {jump.live_samples:,} "
            "samples. The zeros are transformed as data, as after a mute. If they are padding, "
            f"pass {option('padded', True)}; if not, confirm that with {option('padded', False)}.",
        )


def check_end(error: EndError | None, timing: Timing, name: str, notes: Notes) -> None:
    """Warn of an unreliable end, unless it is tapered or its cause has been warned of."""
    has_other_cause = notes.has("cut short") or notes.has("time axis")
    if error is None or timing.settings.taper is not None or has_other_cause:
        return
    cause = f"{name} ends in waves or noise that cannot be predicted (trace {error.number + 1:,})"
    remedy = "Record that much longer than you need, or drop those samples."
    if timing.is_linear:
        cause = "plans, tensors and JAX arrays treat the end of every trace by one linear rule"
        remedy = (
            f"Leave those samples out of a misfit, and pass {option('taper')} to fade them out."
        )
    elif not timing.settings.is_inverse:
        remedy = (
            f"Make the wavelet that much longer than the run, or pass {option('taper')} to fade "
            "it out."
        )
    notes.add("end", f"The result is unreliable in {error}, because {cause}. {remedy}")


def frequency_text(radians_per_step: float, timing: Timing) -> str:
    """A frequency in hertz, or in cycles per sample if the interval is unknown."""
    cycles = radians_per_step / (2 * math.pi)
    if not timing.resolved.has_interval:
        return f"{cycles * timing.every:.3g} cycles per sample"
    return hertz(cycles / timing.sampling.step)


def _warning_of_band(share: str, timing: Timing) -> str:
    scheme, limit = timing.settings.scheme_name, frequency_text(band_limit(timing.sampling), timing)
    if timing.sampling.is_inverse:
        remedy = f"Run with a smaller step, or remove that energy with {option('fmax')}."
        is_step_assumed = timing.settings.sim_dt is None and timing.settings.every is None
        if is_step_assumed:
            remedy = (
                f"If the traces were decimated, pass {option('sim_dt')}. If not, run with a "
                "smaller step."
            )
        return (
            f"{share} lies above {limit}, at or outside the edge of the band that the {scheme} "
            f"scheme can recover. {remedy}"
        )
    return (
        f"{share} lies above {limit}, outside the band that the {scheme} scheme can carry at this "
        f"step, and is lost. Use a smaller step, or smooth the wavelet with {option('fmax')}."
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
            f"{share} is in its last two samples, so it stops abruptly before the output does, and "
            "that jump ripples through all of it. Make the wavelet as long as the run."
        )
    if kind == "foreign":
        assert sampling.wavelet_filter
        return (
            f"{share} lies above {frequency_text(sampling.wavelet_filter.top, timing)}, where "
            f"{timing.settings.wavelet} has none, so the run cannot have had that wavelet at this "
            f"step. Check {option('wavelet')} and the solver's step."
        )
    return _warning_of_passband(kind, share, frequency_text(sampling.passband, timing))


def _warning_of_passband(kind: str, share: str, edge: str) -> str:
    if kind == "removed":
        return (
            f"{share} lies above {edge} and is removed, since the solver's step, the output's "
            f"interval or {option('fmax')} does not allow it. Unless that is noise, check their "
            "units."
        )
    if kind == "resampled":
        return (
            f"{share} lies above {edge} and is filtered out to resample. Use a shorter "
            f"{option('out_dt')}."
        )
    return (
        f"{share} lies above {edge} and is removed by {option('fmax')}. Check its unit: it is in "
        "Hz."
    )
