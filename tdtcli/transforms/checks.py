"""Warnings that a transform is about to give a wrong answer that looks right."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from tdtcli.arrays import Array
from tdtcli.notes import Notes
from tdtcli.transforms.batches import shared_operator
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.sampling import Sampling, Times
from tdtcli.transforms.spectrum import Spectrum, faded
from tdtcli.transforms.timing import Timing
from tdtcli.units import hertz, percent, seconds

# Shares of the energy. The error is about their square root.
_LIMITS = {"band": 1e-5, "aliased": 1e-5, "resampled": 1e-5, "onset": 1e-7, "fmax": 0.9}
CHECKED_TRACES = 16  # of a few megabytes
SUSPICIOUS_RATIO = 250  # this many steps per sample are more likely a slip of units
_EDGE = 0.9  # data that is loud this close to a limit goes on beyond it
_SOLVER_SCHEMES = {"SW4": "lax-wendroff4-source", "gprMax": "leapfrog", "SPECFEM3D": "leapfrog"}


def check_settings(timing: Timing, solver: str | None, name: str, notes: Notes) -> None:
    settings, every = timing.settings, timing.every
    step = ""
    if settings.dt:
        step = f" (step {seconds(settings.dt / every)}, interval {seconds(settings.dt)})"
    units = "Check --sim-dt or --every, and --dt: a time with no unit is in seconds."
    if every < 1 - 1e-9:
        notes.add(
            "step",
            f"The solver step is {1 / every:.6g} times longer than the sample interval of {name}"
            f"{step}, so the data would have to be interpolated. {units}",
        )
    elif every >= SUSPICIOUS_RATIO:
        notes.add(
            "step",
            f"{name} is taken to have {every:.6g} solver steps per sample{step}, which looks like "
            f"a slip of units and would correct almost nothing. {units}",
        )
    usual = _SOLVER_SCHEMES.get(solver or "")
    if usual and usual != settings.scheme_name:
        notes.add(
            "scheme",
            f"{name} comes from {solver}, which does not use the {settings.scheme_name} scheme, so "
            f"this would add error. Its time stepping is --scheme {usual}.",
        )


def spread(traces: Array, most: int = CHECKED_TRACES) -> Array:
    """So many rows at the most, from all over."""
    return traces[:: max(1, -(-len(traces) // most))]


def band_limit(sampling: Sampling) -> float:
    """The highest frequency of the input that the transform recovers, in radians per step."""
    return _EDGE * sampling.scheme.band if sampling.is_inverse else sampling.scheme.reach


def energies(traces: Array, timing: Timing) -> Counter[str]:
    """The energy of these traces, and the part of it that each check objects to."""
    sampling, settings, every = timing.sampling, timing.settings, timing.every
    found: dict[str, float] = {}
    if traces.shape[1] < 16:
        return Counter()
    with np.errstate(all="ignore"):
        traces = faded(traces, at_start=sampling.is_inverse and (settings.t0 or 0) > 0)
        spectrum = Spectrum.of(traces)
        found["total"] = spectrum.total
        passband = sampling.passband
        if sampling.is_inverse and passband < sampling.scheme.reach:
            passband = float(sampling.scheme.theta(passband))
        asked = 2 * math.pi * (settings.fmax or math.inf) * sampling.step
        if passband > band_limit(sampling):
            found["band"] = spectrum.above(band_limit(sampling) * every)
        else:
            cause = "resampled" if sampling.passband < asked * (1 - 1e-9) else "fmax"
            found[cause] = spectrum.above(1.1 * passband * every)
        if every > 1:
            found["aliased"] = spectrum.above(_EDGE * math.pi)
        if not sampling.is_inverse and not sampling.scheme.is_complex and spectrum.total < math.inf:
            found["onset"] = _before_first_sample(traces, sampling)
    return Counter(found)


def _before_first_sample(traces: Array, sampling: Sampling) -> float:
    source, target = sampling.source, sampling.target
    count = max(1, int(max(target.start, 0) / target.spacing) + min(sampling.length // 8, 256))
    earlier = Times(count, target.start - count * target.spacing, target.spacing)
    sampling = replace(sampling, source=source._replace(samples=traces.shape[1]), target=earlier)
    lost = shared_operator(sampling, "fast").apply(traces, Ending(traces.shape[1]))
    return float(np.sum(lost**2)) * target.spacing / source.spacing


def check_energies(found: Counter[str], timing: Timing, name: str, notes: Notes) -> None:
    for kind, limit in _LIMITS.items():
        if kind == "band" and (notes.has("step") or notes.has("time axis")):
            continue  # that is the cause, and this only its effect
        if found[kind] > limit * found["total"] > 0:
            share = f"{percent(found[kind] / found['total'])} of the energy in {name}"
            notes.add(kind, _warning(kind, share, timing))


def frequency_text(radians_per_step: float, timing: Timing) -> str:
    cycles = radians_per_step / (2 * math.pi)
    if timing.settings.dt is None:
        return f"{cycles * timing.every:.3g} cycles per sample"
    return hertz(cycles / timing.sampling.step)


def _warning(kind: str, share: str, timing: Timing) -> str:
    sampling, scheme = timing.sampling, timing.settings.scheme_name
    limit = frequency_text(band_limit(sampling), timing)
    if kind == "band" and sampling.is_inverse:
        return (
            f"{share} lies above {limit}, at or outside the edge of the band that the {scheme} "
            "scheme can recover. Use a smaller step or a lower-frequency source; if the traces "
            "were decimated, pass --sim-dt or --every; if that energy is noise, pass --fmax."
        )
    if kind == "band":
        return (
            f"{share} lies above {limit}, outside the band that the {scheme} scheme can carry at "
            "this step, and is lost. Use a smaller step or a smoother wavelet, or pass --fmax."
        )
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
    edge = frequency_text(sampling.passband, timing)
    if kind == "resampled":
        return f"{share} lies above {edge} and is filtered out to resample. Use a shorter --out-dt."
    return f"{share} lies above {edge} and is removed by --fmax. Check its unit: it is in Hz."
