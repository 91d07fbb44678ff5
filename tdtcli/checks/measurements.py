"""Measuring on a few traces how much of their energy a transform would get wrong."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tdtcli.checks.end_error import RoughEnd, rough_ends, roughest
from tdtcli.kernels.fourier import fastest_length
from tdtcli.traces import Array
from tdtcli.transforms.batches import shared_operator
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.sampling import Sampling, Times, Timing, sample

CHECKED_TRACES = 16  # of a few megabytes
EDGE = 0.9  # data that is loud this close to a limit goes on beyond it
_ABOVE_NOISE = 4  # times the median energy of a frequency
_ONSET = 2**13  # steps of a wavelet that are looked at for a lost onset

_AT_A_TIME = 2**14  # samples; larger arrays are fresh memory, which costs more than the FFT


def real_rows(traces: Array) -> Array:
    """The traces as float64 rows. A complex trace gives two, since it is transformed as two."""
    rows = np.vstack([traces.real, traces.imag]) if traces.dtype.kind == "c" else traces
    return rows.astype(np.float64)


def faded(traces: Array, at_start: bool = False) -> Array:
    """Taper the record's sudden end, whose broad spectrum says nothing about the data."""
    count = min(max(traces.shape[1] // 16, 32), traces.shape[1] // 4)
    ramp = np.sin(np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, count)) ** 2) ** 2
    window = np.ones(traces.shape[1])
    window[window.size - count :] = ramp[::-1]
    if at_start:
        window[:count] = ramp
    rows = real_rows(traces)
    rows *= window
    return rows


class Spectrum(NamedTuple):
    frequency: Array  # radians per sample
    energy: Array

    @classmethod
    def of(cls, traces: Array, least: int = 256) -> "Spectrum":
        length = 2 * fastest_length(max(traces.shape[1], least) / 2)
        energy = np.zeros(length // 2 + 1)
        rows = max(1, _AT_A_TIME // length)
        for first in range(0, len(traces), rows):
            spectra = np.fft.rfft(traces[first : first + rows], length)
            energy += (spectra.real**2 + spectra.imag**2).sum(axis=0) * (2 / length)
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


@dataclass
class Findings:
    energies: Counter[str] = field(default_factory=Counter)  # "total", and each objectionable part
    loudest: tuple[Spectrum, Timing] | None = None
    # These two are out of all traces, and not only a few.
    peak: float = 0.0
    ends: list[RoughEnd] = field(default_factory=list)

    def update(self, other: "Findings") -> None:
        self.energies.update(other.energies)
        self.peak = max(self.peak, other.peak)
        if other.ends:
            self.ends = roughest(self.ends + other.ends, self.peak)
        spectra = filter(None, (self.loudest, other.loudest))
        self.loudest = max(spectra, key=lambda pair: pair[0].total, default=None)


def findings_at_ends(traces: Array, peaks: Array, timing: Timing, numbers: Array) -> Findings:
    """The loudest peak and the roughest ends of these traces, which have these numbers."""
    ends = rough_ends(traces, peaks, timing, numbers)
    return Findings(peak=float(peaks.max(initial=0)), ends=ends)


def spread(traces: Array, most: int = CHECKED_TRACES) -> Array:
    """Pick evenly spaced rows, no more than `most`."""
    return traces[:: max(1, -(-len(traces) // most))]


def band_limit(sampling: Sampling) -> float:
    """The highest frequency of the input that the transform recovers, in radians per step."""
    return EDGE * sampling.scheme.band if sampling.is_inverse else sampling.scheme.reach


def findings_in(recorded: Array, timing: Timing) -> Findings:
    """Measure the parts of these traces' energy that a transform would get wrong."""
    sampling, settings = timing.sampling, timing.settings
    if recorded.shape[1] < 16:
        return Findings()
    if settings.is_disperse:
        return _findings_in_observed(recorded, timing)
    with np.errstate(all="ignore"):
        traces = faded(
            _without_padding(recorded, timing.ending),
            at_start=sampling.is_inverse and (settings.t0 or 0) > 0,
        )
        spectrum = Spectrum.of(traces)
        if not 0 < spectrum.total < math.inf:
            return Findings()
        energies = {"total": spectrum.total, **_beyond_limits(spectrum, timing)}
        if not sampling.is_inverse and not sampling.scheme.is_complex:
            energies["onset"] = _before_first_sample(traces, timing)
            is_lengthened = sampling.target.end > sampling.source.end + 2 * timing.every
            if is_lengthened and settings.taper is None:
                energies["cut short"] = float(np.sum(real_rows(recorded[:, -2:]) ** 2))
    return Findings(Counter(energies), (spectrum, timing))


def _beyond_limits(spectrum: Spectrum, timing: Timing) -> dict[str, float]:
    """The energy above each frequency that limits the transform, by the name of that limit."""
    sampling, every, energies = timing.sampling, timing.every, {}
    passband = sampling.passband
    if sampling.is_inverse and passband < sampling.scheme.reach:
        passband = float(sampling.scheme.theta(passband))
    if passband > band_limit(sampling):
        energies["band"] = spectrum.above(band_limit(sampling) * every)
    else:
        asked = 2 * math.pi * (timing.settings.fmax or math.inf) * sampling.step
        cause = "resampled" if sampling.passband < asked * (1 - 1e-9) else "fmax"
        energies[cause] = spectrum.above(1.1 * passband * every)
    if every > 1:
        energies["aliased"] = spectrum.above(EDGE * math.pi)
    if sampling.wavelet_filter:
        energies["foreign"] = spectrum.above(1.2 * sampling.wavelet_filter.top * every)
    return energies


def _without_padding(traces: Array, ending: Ending) -> Array:
    """The traces with their continuation in the place of any zeros that pad them."""
    if not ending.is_predicted or traces[:, -1].all():
        return traces
    longer = np.pad(real_rows(traces), ((0, 0), (0, ending.added)))
    ending.apply(longer)
    return longer[:, : traces.shape[1]]


def _findings_in_observed(observed: Array, timing: Timing) -> Findings:
    """Field data has noise at all frequencies, so only the loss of nearly all of it is a finding.

    The spectrum is that of the waves which the solver will model, without the noise.
    """
    sampling, fitted = timing.sampling, timing.sampling.wavelet_filter
    with np.errstate(all="ignore"):
        traces = faded(observed - observed.mean(axis=1, keepdims=True), at_start=True)
        spectrum = Spectrum.of(traces)
        if not 0 < spectrum.total < math.inf:
            return Findings()
    removed = spectrum.above(1.1 * sampling.passband * timing.every)
    highest = min(sampling.passband, fitted.top if fitted else math.inf) * timing.every
    smoothed = np.convolve(spectrum.energy, np.ones(15) / 15, "same")
    is_signal = (smoothed > _ABOVE_NOISE * np.median(smoothed)) & (spectrum.frequency <= highest)
    waves = spectrum._replace(energy=spectrum.energy * is_signal)
    energies: dict[str, float] = {"total": spectrum.total, "removed": removed}
    return Findings(Counter(energies), (waves, timing) if waves.total else None)


def _before_first_sample(traces: Array, timing: Timing) -> float:
    """The energy that the forward transform moves before the first sample.

    Only a wavelet's early part can move so far, so only that part is transformed.
    """
    sampling, source = timing.sampling, timing.sampling.source
    if traces.shape[1] > (early := math.ceil((_ONSET + source.start) / min(source.spacing, 1))):
        traces = faded(traces[:, :early])
    if sampling.length > 4 * early:
        sampling = sample(traces.shape[1], replace(timing.settings, taper=0, out_samples=None))[0]
    target = sampling.target
    count = max(1, int(max(target.start, 0) / target.spacing) + min(sampling.length // 8, 256))
    earlier = Times(count, target.start - count * target.spacing, target.spacing)
    sampling = replace(sampling, source=source._replace(samples=traces.shape[1]), target=earlier)
    lost = shared_operator(sampling, "fast").apply(traces, Ending(traces.shape[1]))
    return float(np.sum(lost**2)) * target.spacing / source.spacing
