"""Pictures of wavelets and gathers, drawn without a screen."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from tdtcli.analysis.compare import same_times
from tdtcli.analysis.excerpt import Excerpt
from tdtcli.analysis.spectrum import Spectrum, faded
from tdtcli.analysis.timing import timing_of
from tdtcli.errors import UsageError
from tdtcli.formats.base import Array, Axis
from tdtcli.transforms.operators import Operator
from tdtcli.transforms.settings import Settings
from tdtcli.units import FREQUENCY_UNITS, TIME_UNITS, percent, printable

_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")  # safe for colour blindness
_STYLE: Any = {
    "font.size": 10,
    "axes.titlesize": 10,
    "text.parse_math": False,
    "svg.hashsalt": "tdt",
}


@dataclass(frozen=True)
class _Shown:
    label: str
    axis: Axis
    traces: Array


class _Units:
    """Of time and frequency, suited to the records; samples where one has no interval."""

    def __init__(self, axes: list[Axis]) -> None:
        self.known = all(axis.dt for axis in axes)
        length = max(axis.samples * (axis.dt or 1) for axis in axes)
        fits = (unit for unit in ("s", "ms", "us") if length >= 0.5 * 10.0 ** TIME_UNITS[unit])
        time = next(fits, "ns")
        frequency = {"s": "Hz", "ms": "Hz", "us": "MHz", "ns": "GHz"}[time]
        self._second, self._hertz = 10.0 ** -TIME_UNITS[time], 10.0 ** -FREQUENCY_UNITS[frequency]
        self.time = f"Time ({time.replace('u', 'µ')})" if self.known else "Sample"
        self.frequency_unit = frequency if self.known else "cycles per sample"

    def times(self, axis: Axis) -> Array:
        samples = np.arange(axis.samples)
        return ((axis.t0 or 0) + samples * (axis.dt or 1)) * self._second if self.known else samples

    def frequencies(self, radians_per_sample: Any, axis: Axis) -> Any:
        scale = self._hertz / (axis.dt or 1) if self.known else 1
        return radians_per_sample / (2 * math.pi) * scale


def draw(
    excerpts: list[Excerpt], settings: Settings, file: BinaryIO, kind: str, trace: int | None = None
) -> None:
    """Single traces are drawn as wavelets; gathers are set against the last of them."""
    names = [Path(excerpt.reader.name).name for excerpt in excerpts]
    if len(set(names)) < len(names):
        names = [excerpt.reader.name for excerpt in excerpts]
    shown = []
    for name, excerpt in zip(names, excerpts, strict=True):
        excerpt.require_finite()
        axis = timing_of(excerpt.axis, settings, name).axis
        shown.append(_Shown(printable(name), axis, excerpt.traces.real.astype(np.float64)))
        if excerpt.varies:
            excerpt.reader.notes.add(
                "varies",
                f"The traces of {name} differ in time axis. Those like the first are drawn.",
            )
    with rc_context(_STYLE):
        if all(len(item.traces) == 1 for item in shown):
            figure = _wavelets(shown, excerpts[0], settings)
        else:
            figure = _gathers(shown, excerpts, trace)
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
        figure.savefig(file, format=kind, dpi=110, metadata=undated)


def _wavelets(shown: list[_Shown], first: Excerpt, settings: Settings) -> Figure:
    timing = timing_of(first.axis, settings, first.reader.name)
    if len(shown) == 1 and not first.reader.history:
        after = Operator(timing.sampling, "fast").apply(shown[0].traces, timing.ending)
        shown = [*shown, _Shown("after tdt forward", shown[0].axis, after)]
    units = _Units([item.axis for item in shown])
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    in_time, in_frequency = figure.subplots(1, 2)
    size = max(np.abs(item.traces).max() for item in shown) or 1.0
    spectra = [Spectrum.of(faded(item.traces / size), least=4096) for item in shown]
    amplitudes = [  # per unit of frequency, so that different intervals compare
        np.sqrt(s.energy * s.energy.size) * ((item.axis.dt or 1) if units.known else 1)
        for s, item in zip(spectra, shown, strict=True)
    ]
    top = max(amplitude.max() for amplitude in amplitudes) or 1.0
    for n, (item, spectrum) in enumerate(zip(shown, spectra, strict=True)):
        style = {"color": _COLOURS[n % len(_COLOURS)], "linestyle": "--" if n else "-"}
        in_time.plot(units.times(item.axis), item.traces[0], label=item.label, **style)
        decibels = 20 * np.log10(np.maximum(amplitudes[n] / top, 1e-9))
        in_frequency.plot(units.frequencies(spectrum.frequency, item.axis), decibels, **style)
    limit = units.frequencies(timing.sampling.scheme.reach * timing.every, shown[0].axis)
    label = f"band limit of {settings.scheme_name}: {limit:.3g} {units.frequency_unit}"
    in_frequency.axvline(limit, color="black", linestyle=":", label=label)
    in_frequency.set(
        xlabel=f"Frequency ({units.frequency_unit})",
        ylabel="Amplitude (dB)",
        ylim=(-120, 5),
        xlim=(0, None),
    )
    in_time.set(xlabel=units.time, ylabel="Amplitude", xlim=_busy(shown, 0, units, 1e-4))
    in_time.legend(loc="upper right")
    in_frequency.legend(loc="upper right", framealpha=1)
    return figure


def _gathers(shown: list[_Shown], excerpts: list[Excerpt], trace: int | None) -> Figure:
    units, reference = _Units([item.axis for item in shown]), shown[-1]
    panels = list(zip(shown, excerpts, strict=True))
    for item, excerpt in panels[:-1]:
        if item.traces.shape == reference.traces.shape and same_times(item.axis, reference.axis):
            error = item.traces - reference.traces
            size = np.linalg.norm(error) / (np.linalg.norm(reference.traces) or 1)
            label = f"{item.label}\n− {reference.label}: {percent(float(size))}"
            panels.append((_Shown(label, item.axis, error), excerpt))
        else:
            excerpt.reader.notes.add(
                "difference",
                f"{item.label} and {reference.label} differ in traces or time axis, so their "
                "difference is not drawn.",
            )

    figure = Figure(figsize=(max(8, 2.5 * len(panels) + 1), 7.5), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(2.2, 1))
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    sizes = np.abs(np.concatenate([item.traces.ravel() for item in shown]))
    clip = float(np.quantile(sizes, 0.99) or sizes.max() or 1)
    row = above.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (item, excerpt) in zip(row, panels, strict=True):
        name, positions = _positions(excerpt)
        times = units.times(item.axis)
        extent = (*_edges(positions), *_edges(times)[::-1])
        image = axes.imshow(
            item.traces.T, cmap="RdBu_r", vmin=-clip, vmax=clip, extent=extent, aspect="auto"
        )
        axes.set(title=item.label, xlabel=name)
    row[0].set_ylabel(units.time)
    above.colorbar(image, ax=row, label="Amplitude", pad=0.01, aspect=35, extend="both")

    numbers = excerpts[-1].numbers
    if trace is not None and not 1 <= trace <= (excerpts[-1].reader.traces or 0):
        raise UsageError(f"--trace counts from 1 to {excerpts[-1].reader.traces:,}, not {trace}.")
    pick = _telling_trace(reference) if trace is None else int(np.abs(numbers + 1 - trace).argmin())
    overlay, having = below.subplots(), [item for item in shown if pick < len(item.traces)]
    for n, item in enumerate(having):
        style = {"color": _COLOURS[n % len(_COLOURS)], "linewidth": 1.6}
        if item is reference and len(shown) > 1:
            style = {"color": "black", "linewidth": 1, "linestyle": "--"}
        overlay.plot(units.times(item.axis), item.traces[pick], label=item.label, **style)
    overlay.set(title=f"Trace {numbers[pick] + 1}", xlabel=units.time, ylabel="Amplitude")
    overlay.set_xlim(_busy(having, pick, units, 0.1))
    overlay.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _positions(excerpt: Excerpt) -> tuple[str, Array]:
    gaps = np.diff(excerpt.offsets.astype(float))
    if gaps.size and gaps[0] and np.all(np.abs(gaps - gaps.mean()) <= 0.1 * abs(gaps.mean())):
        unit = excerpt.reader.length_unit
        return f"Offset ({unit})" if unit else "Offset", excerpt.offsets
    return "Trace", excerpt.numbers + 1


def _edges(centres: Array) -> tuple[float, float]:
    half = (float(centres[-1]) - float(centres[0])) / max(centres.size - 1, 1) / 2 or 0.5
    return centres[0] - half, centres[-1] + half


def _telling_trace(item: _Shown) -> int:
    """The well-recorded trace whose energy comes latest, and so is the most dispersed."""
    energy = (item.traces / (np.abs(item.traces).max() or 1)) ** 2
    total = energy.sum(axis=1)
    lateness = energy @ np.arange(item.axis.samples) / np.maximum(total, 1e-300)
    return int(np.argmax(lateness * (total >= 0.2 * np.median(total))))


def _busy(shown: list[_Shown], trace: int, units: _Units, level: float) -> tuple[float, float]:
    """The span of time in which these traces rise above `level` of their peak, with a margin."""
    loud = [
        units.times(item.axis)[
            np.abs(item.traces[trace]) >= level * np.abs(item.traces[trace]).max()
        ]
        for item in shown
    ]
    first, last = min(times[0] for times in loud), max(times[-1] for times in loud)
    whole = _edges(max((units.times(item.axis) for item in shown), key=lambda times: times[-1]))
    margin = max((last - first) / 4, (whole[1] - whole[0]) / 50)
    return max(first - margin, min(whole[0], first)), min(last + margin, whole[1])
