"""Traces that are not a wavefield, and so are not transformed: times, time breaks and sweeps."""

from dataclasses import replace

import numpy as np

from tdtcli.formats.base import Gather, Reader, Role
from tdtcli.options.settings import Settings
from tdtcli.traces import Array, Axis
from tdtcli.transforms.batches import shared_operator
from tdtcli.transforms.sampling import Timing, make_timing


def rows_of(gather: Gather, settings: Settings) -> Array | None:
    """Which rows are not to be transformed."""
    if gather.roles is None:
        return None
    rows = gather.roles >= (Role.AUXILIARY if settings.is_forward else Role.SOURCE)
    return rows if rows.any() else None


def restore(result: Array, gather: Gather, timing: Timing, reader: Reader) -> None:
    """Put these traces into the result without correction, resampled to its time axis."""
    if (rows := rows_of(gather, timing.settings)) is None or gather.roles is None:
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
    if timing.stretch == 1 and timing.axis.samples == gather.axis.samples and not timing.shift:
        result[rows] = original
        return
    settings = Settings(
        "inverse", only_resamples=True, dt=1, out_dt=timing.stretch, out_samples=timing.axis.samples
    )
    if timing.shift:  # only `disperse` can move the start
        start = -timing.shift / (timing.settings.dt or 1)
        settings = replace(settings, direction="disperse", t0=start, out_t0=0.0)
    plain = make_timing(Axis(gather.axis.samples), settings)
    resampled = shared_operator(plain.sampling, "fast").apply(original, plain.ending)
    for row in np.flatnonzero(is_times):
        first, last = original[row, [0, -1]].real.astype(float)
        step = (last - first) / (gather.axis.samples - 1) * timing.stretch
        resampled[row] = first + timing.shift + step * np.arange(timing.axis.samples)
    result[rows] = resampled
