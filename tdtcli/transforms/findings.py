"""Measuring, on a few traces, what a transform would get wrong."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from tdtcli.arrays import Array
from tdtcli.transforms.batches import shared_operator
from tdtcli.transforms.end_error import RoughEnd, roughest
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.sampling import Sampling, Times, sample
from tdtcli.transforms.spectrum import Spectrum, faded, real_rows
from tdtcli.transforms.timing import Timing

CHECKED_TRACES = 16  # of a few megabytes
EDGE = 0.9  # data that is loud this close to a limit goes on beyond it
_ONSET = 2**13  # steps of a wavelet that are looked at for a lost onset


@dataclass
class Findings:
    energies: Counter[str] = field(default_factory=Counter)  # "total", and each objectionable part
    loudest: tuple[Spectrum, Timing] | None = None
    peak: float = 0.0
    ends: list[RoughEnd] = field(default_factory=list)  # out of all traces, not only a few

    def update(self, other: "Findings") -> None:
        self.energies.update(other.energies)
        self.peak, self.ends = max(self.peak, other.peak), roughest(self.ends + other.ends)
        spectra = filter(None, (self.loudest, other.loudest))
        self.loudest = max(spectra, key=lambda pair: pair[0].total, default=None)


def spread(traces: Array, most: int = CHECKED_TRACES) -> Array:
    """So many rows at the most, from all over."""
    return traces[:: max(1, -(-len(traces) // most))]


def band_limit(sampling: Sampling) -> float:
    """The highest frequency of the input that the transform recovers, in radians per step."""
    return EDGE * sampling.scheme.band if sampling.is_inverse else sampling.scheme.reach


def findings_in(recorded: Array, timing: Timing) -> Findings:
    sampling, settings, every = timing.sampling, timing.settings, timing.every
    found: dict[str, float] = {}
    if recorded.shape[1] < 16:
        return Findings()
    with np.errstate(all="ignore"):
        traces = faded(recorded, at_start=sampling.is_inverse and (settings.t0 or 0) > 0)
        spectrum = Spectrum.of(traces)
        if not 0 < spectrum.total < math.inf:
            return Findings()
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
            found["aliased"] = spectrum.above(EDGE * math.pi)
        if not sampling.is_inverse and not sampling.scheme.is_complex:
            found["onset"] = _before_first_sample(traces, timing)
            if sampling.target.end > sampling.source.end + 2 * every and settings.taper is None:
                found["cut short"] = float(np.sum(real_rows(recorded[:, -2:]) ** 2))
        if sampling.matching:
            found["foreign"] = spectrum.above(1.2 * sampling.matching.top * every)
    return Findings(Counter(found), (spectrum, timing), max(traces.max(), -traces.min()))


def _before_first_sample(traces: Array, timing: Timing) -> float:
    """Only a wavelet's early part can move so far, which spares a long one a second transform."""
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
