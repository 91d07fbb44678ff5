"""Warnings that a transform is about to give a wrong answer that looks right."""

import math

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
    if settings.is_disperse:
        densest = 1 / _SUSPICIOUS_RATIO
    else:
        densest = 1 - 1e-9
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
    settings, interval, start = timing.settings, timing.intervals.interval, timing.intervals.start
    if settings.every and settings.dt and not settings.out_dt:
        notes.add(
            "every",
            f"--every {settings.every:g} counts in the interval of {name}, "
            f"{seconds(settings.dt)}, so the solver's step is taken to be "
            f"{seconds(timing.sampling.step)}. Pass the step itself as --sim-dt, and the solver's "
            "interval as --out-dt.",
        )
    if start < 0 and settings.out_t0 is None:
        notes.add(
            "early start",
            f"{name} starts at {seconds(start)}, and the simulation is taken to start with it, as "
            "in SPECFEM. If it starts at time 0, pass --out-t0 0; otherwise confirm this with "
            f"--out-t0 {start:.9g}.",
        )
    out_interval = timing.axis.spacing
    missing = timing.shift + (timing.axis.samples - 1) * out_interval
    missing -= (timing.ending.samples - 1) * interval
    if missing > 2 * max(interval, out_interval):
        notes.add(
            "short data",
            f"{name} ends {seconds(missing, 3)} before the output does, so the last "
            f"{counted(end_samples(timing), 'sample')} rest on a prediction that fades to zero. "
            "Give longer data, or end the simulation or its misfit earlier.",
        )


def stepping_text(timing: Timing) -> str:
    """What is taken to be true of the solver's steps."""
    settings, every = timing.settings, timing.recorded.spacing
    rate = f"{every:.6g} steps per sample"
    if every == 1:
        rate = "one step per sample"
    step = f"{rate}, interval unknown"
    if timing.has_interval:
        step = f"{seconds(timing.sampling.step)} ({rate})"
    parts = [step, settings.scheme_name, f"lag {settings.lag:g}"]
    if settings.averaged:
        parts.append("averaged")
    if settings.quality:
        parts.append(f"Q {settings.quality:g}")
    return ", ".join(parts)


def _check_wavelet(timing: Timing, name: str, notes: Notes) -> None:
    """Warn of a wavelet that cannot be fully corrected for, or whose samples seem wrong."""
    wavelet, fitted = timing.settings.wavelet, timing.sampling.wavelet_filter
    if fitted and fitted.reduction < GOOD_REDUCTION and fitted.misfit > _HARMLESS_MISFIT:
        if str(wavelet) == Samples.name:
            named = "The wavelet"
        else:
            named = f"The wavelet ({wavelet})"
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
