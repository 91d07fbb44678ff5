"""Measuring, on a few traces, what a transform would get wrong."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from tdtcli.arrays import Array
from tdtcli.transforms.batches import shared_operator
from tdtcli.transforms.continuation import AvoidBandEdge, GoOnSmoothly
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.sampling import Sampling, Times
from tdtcli.transforms.spectrum import Spectrum, faded, real_rows
from tdtcli.transforms.timing import Timing

CHECKED_TRACES = 16  # of a few megabytes
EDGE = 0.9  # data that is loud this close to a limit goes on beyond it
END_TOLERANCE = 1e-4  # of the peak


@dataclass
class Findings:
    energies: Counter[str] = field(default_factory=Counter)  # "total", and each objectionable part
    spoilt: int = 0  # samples at the end of the output
    loudest: tuple[Spectrum, Timing] | None = None

    def update(self, other: "Findings") -> None:
        self.energies.update(other.energies)
        self.spoilt = max(self.spoilt, other.spoilt)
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
            found["onset"] = _before_first_sample(traces, sampling)
            if sampling.target.end > sampling.source.end + 2 * every and settings.taper is None:
                found["cut short"] = float(np.sum(real_rows(recorded[:, -2:]) ** 2))
        if sampling.matching:
            found["foreign"] = spectrum.above(1.2 * sampling.matching.top * every)
        spoilt = _spoilt_end(recorded, timing)
    return Findings(Counter(found), spoilt, (spectrum, timing))


def _before_first_sample(traces: Array, sampling: Sampling) -> float:
    source, target = sampling.source, sampling.target
    count = max(1, int(max(target.start, 0) / target.spacing) + min(sampling.length // 8, 256))
    earlier = Times(count, target.start - count * target.spacing, target.spacing)
    sampling = replace(sampling, source=source._replace(samples=traces.shape[1]), target=earlier)
    lost = shared_operator(sampling, "fast").apply(traces, Ending(traces.shape[1]))
    return float(np.sum(lost**2)) * target.spacing / source.spacing


def _spoilt_end(recorded: Array, timing: Timing) -> int:
    """Where the treatment of a loud end costs more than the usual few samples, how many."""
    ending = timing.ending
    is_continued = isinstance(ending.continuation, AvoidBandEdge | GoOnSmoothly)
    if timing.settings.taper is not None or not (ending.taper or is_continued):
        return 0
    traces = real_rows(recorded)
    if ending.taper:
        error = traces.copy()
        ending.apply(error)
        error -= traces
    else:
        # Had the record been two samples shorter, a good continuation would have found them.
        both = np.pad([traces, traces], ((0, 0), (0, 0), (0, ending.added)))
        both[1, :, ending.samples - 2 :] = 0
        ending.apply(both[0])
        replace(ending, samples=ending.samples - 2).apply(both[1, :, :-2])
        operator = shared_operator(timing.sampling, "fast")
        error = operator.apply(both[0] - both[1], Ending(both.shape[-1]))
    tolerance = END_TOLERANCE * np.abs(traces).max()
    if not timing.settings.is_inverse:  # plain padding would get the last samples half wrong too
        tolerance = max(10 * tolerance, np.abs(traces[:, -32:]).max() / 2)
    is_wrong = np.abs(error).max(axis=0) > tolerance
    return is_wrong.size - int(is_wrong.argmax()) if is_wrong.any() else 0
