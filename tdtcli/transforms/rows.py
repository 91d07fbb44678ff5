"""Single rows of the inverse transform: which steps make up the corrected field at one time."""

import math
from dataclasses import replace

import numpy as np

from tdtcli.arrays import Array
from tdtcli.axis import Axis
from tdtcli.errors import UsageError
from tdtcli.options.settings import Settings
from tdtcli.transforms.passband import ROLL_OFF, ringing
from tdtcli.transforms.sampling import Sampling, Times
from tdtcli.transforms.schemes import scheme_of
from tdtcli.transforms.terms import sums_of
from tdtcli.transforms.timing import Timing, time_transform
from tdtcli.units import hertz

_DROPPED = 2e-7  # the sum of the weights' sizes that each end of a row may lose


def timing_for(latest: float, settings: Settings) -> Timing:
    """Of a record with a sample a step that is long enough for a row at this time."""
    scheme, step = scheme_of(settings), settings.dt or 1.0
    edge = 2 * math.pi * (settings.fmax or math.inf) * step
    if scheme.is_complex:
        raise UsageError(
            f"Snapshots need a scheme that keeps amplitudes, unlike {settings.scheme}."
        )
    if not ROLL_OFF * edge < 0.99 * scheme.reach:
        limit = 0.98 * scheme.reach / (ROLL_OFF * 2 * math.pi * step)
        raise UsageError(
            "Only a band that ends inside the scheme's own lets a snapshot do with some of the "
            f"steps. At this step, pass an --fmax below {hertz(limit)}."
        )
    low, high = (float(scheme.theta(q)) for q in (edge, ROLL_OFF * edge))
    slope = float(np.max(scheme.slope(np.linspace(0, high, 64))))
    steps = (
        latest / step * slope + ringing(min(high - low, (ROLL_OFF - 1) * edge)) + abs(settings.lag)
    )
    if settings.wavelet is not None:  # its filter looks a little ahead
        steps *= 1.15
    return time_transform(Axis(math.ceil(min(steps, 1e12))), replace(settings, taper=0))


def row_at(time: float, sampling: Sampling) -> tuple[int, Array]:
    """The first step that counts, and the weights from there on."""
    sums = sums_of(replace(sampling, target=Times(1, time / sampling.step, 1.0)))
    row = np.fft.fft(sums.weights, sums.length).real[: sampling.source.samples]
    first = int(np.searchsorted(np.cumsum(np.abs(row)), _DROPPED))
    dropped = int(np.searchsorted(np.cumsum(np.abs(row[::-1])), _DROPPED))
    return first, row[first : row.size - dropped]
