"""Do I need the correction, and will it work? Answered from an excerpt of a file."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tdtcli.analysis.excerpt import Excerpt
from tdtcli.checks import advice
from tdtcli.checks.jumps import first_jump
from tdtcli.checks.measurements import (
    EndError,
    Spectrum,
    band_limit,
    end_error,
    faded,
    findings_in,
    rough_ends,
    roughest_rows,
)
from tdtcli.checks.verdict import SteppingError, Verdict, stepping_error, verdict_on
from tdtcli.errors import Notes, NotFiniteError
from tdtcli.formats import provenance
from tdtcli.formats.base import Gather, Role
from tdtcli.options.settings import Settings
from tdtcli.traces import Axis, peaks_of
from tdtcli.transforms.sampling import Timing, timing_of_file

BAND_SHARE = 0.999
_OF_TRACES_ONLY: dict[str, Any] = {
    "cell": None, "space_order": None, "speed": None, "wavelet": None, "averaged": False,
    "padded": None,
}  # fmt: skip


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
    """What `tdt info` has measured."""

    timing: Timing
    is_wavelet: bool
    lowest: float  # radians per step
    centre: Drift
    highest: Drift
    outside_share: float
    end_error: EndError | None
    verdict: Verdict
    stepping: SteppingError


class RoughTraces:
    """Collects the traces that end most roughly, among those on the first trace's time axis."""

    def __init__(self) -> None:
        self.numbers, self.traces = np.empty(0, int), np.empty((0, 0))
        self._axis: Axis | None = None

    def noting(self, gather: Gather) -> Gather:
        """Take note of a gather's traces, and pass it on."""
        self._axis = self._axis or gather.axis
        if gather.axis == self._axis:
            rows = np.arange(len(gather))
            if gather.roles is not None:
                rows = rows[gather.roles == Role.WAVEFIELD]
            numbers, traces = gather.first + rows, gather.samples()[rows]
            if self.numbers.size:
                numbers, traces = np.append(self.numbers, numbers), np.vstack([self.traces, traces])
            kept = np.sort(roughest_rows(traces, peaks_of(traces))[0])
            self.numbers, self.traces = numbers[kept], traces[kept]
        return gather


def diagnose(
    excerpt: Excerpt, rough: RoughTraces, settings: Settings, is_output: bool
) -> Diagnosis | None:
    """Measure an excerpt, or return None if it has no signal. Warnings go to the reader's notes.

    A single trace is judged as a wavelet, unless something shows that a solver recorded it.
    """
    reader = excerpt.reader
    recorded = timing_of_file(excerpt.axis, settings, reader.name)
    advice.check_settings(recorded, reader.name, reader.notes)
    peak = _usable_peak(excerpt)
    if peak is None:
        return None
    traces = excerpt.traces.astype(np.result_type(excerpt.traces, np.float64)) / peak
    spectrum = Spectrum.of(faded(traces))
    if not spectrum.total > 0:
        return None

    is_output = is_output or settings.averaged or settings.wavelet is not None
    done = provenance.latest(reader.history)
    is_wavelet = done == "forward" or (reader.traces == 1 and not done and not is_output)
    notes = Notes() if done else reader.notes  # a transformed file needs no further transform
    timing = recorded
    if is_wavelet:
        forward = replace(settings, direction="forward", **_OF_TRACES_ONLY)
        timing = timing_of_file(excerpt.axis, forward, reader.name)
    findings = findings_in(traces, timing)
    findings.jump = first_jump(traces, peaks_of(traces), timing, excerpt.numbers)
    advice.check_findings(findings, timing, reader.name, notes)
    ends = rough_ends(rough.traces, peaks_of(rough.traces), recorded, rough.numbers)
    end = end_error(ends, peak)
    advice.check_end(end, recorded, reader.name, notes)
    tail, every = (1 - BAND_SHARE) / 2, timing.every
    return Diagnosis(
        timing=timing,
        is_wavelet=is_wavelet,
        lowest=spectrum.quantile(tail) / every,
        centre=_drift(spectrum.centre / every, timing),
        highest=_drift(spectrum.quantile(1 - tail) / every, timing),
        outside_share=spectrum.above(band_limit(timing.sampling) * every) / spectrum.total,
        end_error=end,
        verdict=verdict_on(spectrum, recorded),
        stepping=stepping_error(spectrum, recorded),
    )


def _usable_peak(excerpt: Excerpt) -> float | None:
    """The traces' peak, or None if they are silent or cannot be judged, which is warned of."""
    notes = excerpt.reader.notes
    if excerpt.objection:
        notes.add("kind", excerpt.objection)
        return None
    try:
        excerpt.require_finite()
    except NotFiniteError as error:
        notes.add("finite", str(error))
        return None
    peak = float(np.abs(excerpt.traces).max())
    return peak if peak > 1e-300 else None


def _drift(theta: float, timing: Timing) -> Drift:
    """How early frequency θ arrives. It has the wavenumber of q(θ), so takes q/θ of its time."""
    scheme = timing.sampling.scheme
    end = timing.last_step
    within = min(max(theta, 1e-12), scheme.band)
    return Drift(
        theta,
        end * (1 - float(scheme.q(within).real) / within),
        end * (1 - float(scheme.slope(within).real)),
    )
