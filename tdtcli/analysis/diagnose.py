"""Do I need the correction, and will it work? Answered from an excerpt of a file."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tdtcli.analysis.excerpt import Excerpt
from tdtcli.errors import NotFiniteError, UsageError
from tdtcli.kernels.fourier import fastest_length
from tdtcli.options.settings import Settings
from tdtcli.transforms import checks
from tdtcli.transforms.findings import END_TOLERANCE, band_limit, findings_in
from tdtcli.transforms.operators import Operator
from tdtcli.transforms.sampling import MAX_SPAN, sample
from tdtcli.transforms.spectrum import Spectrum, faded
from tdtcli.transforms.timing import Timing, timing_of
from tdtcli.transforms.verdict import Verdict, verdict_on

BAND_SHARE = 0.999


@dataclass(frozen=True)
class Drift:
    """How early one frequency arrives by the end of an uncorrected record."""

    frequency: float  # radians per step
    phase: float  # steps, for its wiggles
    envelope: float  # steps, for its energy

    @property
    def cycles(self) -> float:
        return self.phase * self.frequency / (2 * math.pi)


@dataclass(frozen=True)
class Diagnosis:
    timing: Timing
    is_wavelet: bool
    lowest: float  # radians per step
    centre: Drift
    highest: Drift
    outside_share: float
    unreliable_samples: int | None
    verdict: Verdict


def diagnose(excerpt: Excerpt, settings: Settings, is_output: bool = False) -> Diagnosis | None:
    """None if there is nothing to measure. Warnings go to the reader's notes.

    A lone trace is judged as a wavelet, unless something shows that a solver recorded it.
    """
    reader = excerpt.reader
    recorded = timing_of(excerpt.axis, settings, reader.name)
    checks.check_settings(recorded, reader.name, reader.notes)
    if excerpt.objection:
        reader.notes.add("kind", excerpt.objection)
        return None
    try:
        excerpt.require_finite()
    except NotFiniteError as error:
        reader.notes.add("finite", str(error))
        return None
    peak = float(np.abs(excerpt.traces).max())
    if not peak > 1e-300:
        return None
    traces = excerpt.traces.astype(np.result_type(excerpt.traces, np.float64)) / peak
    spectrum = Spectrum.of(faded(traces))
    if not spectrum.total > 0:
        return None

    is_output = is_output or settings.averaged or settings.wavelet is not None
    is_wavelet = reader.traces == 1 and not reader.history and not is_output
    timing = recorded
    if is_wavelet:
        forward = replace(settings, direction="forward", cell=None, space_order=None, speed=None)
        timing = timing_of(excerpt.axis, forward, reader.name)
    checks.check_findings(findings_in(traces, timing), timing, reader.name, reader.notes)
    tail, every = (1 - BAND_SHARE) / 2, timing.every
    return Diagnosis(
        timing,
        is_wavelet,
        spectrum.quantile(tail) / every,
        _drift(spectrum.centre / every, timing),
        _drift(spectrum.quantile(1 - tail) / every, timing),
        spectrum.above(band_limit(timing.sampling) * every) / spectrum.total,
        _unreliable_samples(spectrum, recorded),
        verdict_on(spectrum, recorded),
    )


def _drift(theta: float, timing: Timing) -> Drift:
    """The solver gives frequency θ the wavenumber of q(θ), so it takes q/θ of its true time."""
    scheme = timing.sampling.scheme
    end = timing.last_step
    within = min(max(theta, 1e-12), scheme.band)
    return Drift(
        theta,
        end * (1 - float(scheme.q(within).real) / within),
        end * (1 - float(scheme.slope(within).real)),
    )


def _unreliable_samples(spectrum: Spectrum, timing: Timing) -> int | None:
    """Cut off noise of the data's spectrum while loud, and see how far back that is felt."""
    samples = timing.ending.samples
    longer = samples + samples // 4 + 64
    if timing.sampling.length > MAX_SPAN // 2:
        return None
    length = 2 * fastest_length(longer)
    size = np.interp(np.linspace(0, np.pi, length // 2 + 1), spectrum.frequency, spectrum.energy)
    phases = np.random.default_rng(0).random((4, size.size))
    noise = np.fft.irfft(np.sqrt(size) * np.exp(2j * np.pi * phases))[:, :longer]
    noise = faded(noise, at_start=True)
    whole, ending = sample(longer, replace(timing.settings, taper=None))
    try:
        truth = Operator(whole, "fast").apply(noise, ending)[:, :samples]
        cut = Operator(timing.sampling, "fast").apply(noise[:, :samples], timing.ending)
    except UsageError:  # a complex scheme's band is too wide for the longer record
        return None
    wrong = np.abs(cut - truth).max(axis=0) > END_TOLERANCE * np.abs(truth).max()
    return samples - int(wrong.argmax()) if wrong.any() else 0
