"""Traces that travel with a wavefield and are none: times, time breaks, sweeps."""

import numpy as np

from tdtcli.arrays import Array
from tdtcli.axis import Axis
from tdtcli.formats.base import Gather, Reader, Role
from tdtcli.options.settings import Settings
from tdtcli.transforms.batches import shared_operator
from tdtcli.transforms.timing import Timing, time_transform

_NO_DISPERSION = 1e6  # steps per sample, at which the inverse transform only resamples


def passengers(gather: Gather, settings: Settings) -> Array | None:
    """Which rows are not to be transformed."""
    if gather.roles is None:
        return None
    rows = gather.roles >= (Role.SOURCE if settings.is_inverse else Role.AUXILIARY)
    return rows if rows.any() else None


def restore(result: Array, gather: Gather, timing: Timing, reader: Reader) -> None:
    """Put them back as they were, but on the result's time axis."""
    if (rows := passengers(gather, timing.settings)) is None or gather.roles is None:
        return
    original = gather.decode(gather.stored[rows])
    is_times = gather.roles[rows] == Role.TIMES
    if not is_times.all():
        reader.notes.add(
            "auxiliary",
            f"Trace {gather.first + int(rows.argmax()) + 1:,} of {reader.name} is marked as a time "
            "break, a sweep or the like by its identification code (bytes 29-30). It and any "
            "others so marked are not transformed.",
        )
    if timing.stretch == 1 and timing.axis.samples == gather.axis.samples:
        result[rows] = original
        return
    only = Settings(
        "inverse",
        every=_NO_DISPERSION,
        dt=1.0,
        out_dt=timing.stretch,
        out_samples=timing.axis.samples,
    )
    plain = time_transform(Axis(gather.axis.samples), only)
    resampled = shared_operator(plain.sampling, "fast").apply(original, plain.ending)
    for row in np.flatnonzero(is_times):
        first, last = original[row, [0, -1]].real.astype(float)
        step = (last - first) / (gather.axis.samples - 1) * timing.stretch
        resampled[row] = first + step * np.arange(timing.axis.samples)
    result[rows] = resampled
