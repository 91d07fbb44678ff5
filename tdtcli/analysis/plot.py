"""The pictures of `tdt plot`: wavelets with their spectra, or gathers with their differences."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdtcli.analysis.compare import same_times
from tdtcli.analysis.excerpt import Excerpt
from tdtcli.analysis.header_words import POSITIONS, scaled, short_name
from tdtcli.checks.measurements import Spectrum, faded
from tdtcli.errors import UsageError
from tdtcli.formats.base import Reader
from tdtcli.options.settings import Settings
from tdtcli.traces import Array, Axis
from tdtcli.transforms.operators import Operator
from tdtcli.transforms.sampling import timing_of_file
from tdtcli.units import FREQUENCY_UNITS, TIME_UNITS, percent, printable

COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")  # safe for colour blindness


@dataclass(frozen=True)
class Shown:
    """Traces to draw, with their label."""

    label: str
    axis: Axis
    traces: Array


class Units:
    """The units of time and frequency for the axes, or samples if a file has no interval."""

    def __init__(self, axes: list[Axis]) -> None:
        self.known = all(axis.dt for axis in axes)
        length = max(axis.samples * axis.spacing for axis in axes)
        fits = (unit for unit in ("s", "ms", "us") if length >= 0.5 * 10.0 ** TIME_UNITS[unit])
        time = next(fits, "ns")
        frequency = {"s": "Hz", "ms": "Hz", "us": "MHz", "ns": "GHz"}[time]
        self._second, self._hertz = 10.0 ** -TIME_UNITS[time], 10.0 ** -FREQUENCY_UNITS[frequency]
        self.time, self.frequency_unit = "Sample", "cycles per sample"
        if self.known:
            self.time, self.frequency_unit = f"Time ({time.replace('u', 'µ')})", frequency

    def times(self, axis: Axis) -> Array:
        samples = np.arange(axis.samples)
        if self.known:
            return (axis.start + samples * axis.spacing) * self._second
        return samples

    def frequencies(self, radians_per_sample: Any, axis: Axis) -> Any:
        scale = self._hertz / axis.spacing if self.known else 1
        return radians_per_sample / (2 * math.pi) * scale


def edges(centres: Array) -> tuple[float, float]:
    half = (float(centres[-1]) - float(centres[0])) / max(centres.size - 1, 1) / 2 or 0.5
    return centres[0] - half, centres[-1] + half


def loud_span(shown: list[Shown], trace: int, units: Units, level: float) -> tuple[float, float]:
    """The span of time in which these traces rise above `level` of their peak, with a margin."""
    loud = [
        units.times(item.axis)[
            np.abs(item.traces[trace]) >= level * np.abs(item.traces[trace]).max()
        ]
        for item in shown
    ]
    first, last = min(times[0] for times in loud), max(times[-1] for times in loud)
    whole = edges(max((units.times(item.axis) for item in shown), key=lambda times: times[-1]))
    margin = max((last - first) / 4, (whole[1] - whole[0]) / 50)
    return max(first - margin, min(whole[0], first)), min(last + margin, whole[1])


def draw_wavelets(shown: list[Shown], first: Excerpt, settings: Settings) -> Figure:
    """Single traces and their spectra. A lone plain wavelet is also drawn transformed."""
    timing = timing_of_file(first.axis, settings, first.reader.name)
    if len(shown) == 1 and not first.reader.history:
        after = Operator(timing.sampling, "fast").apply(shown[0].traces, timing.ending)
        shown = [*shown, Shown("after tdt forward", shown[0].axis, after)]
    units = Units([item.axis for item in shown])
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    in_time, in_frequency = figure.subplots(1, 2)
    for n, (item, (frequency, decibels)) in enumerate(
        zip(shown, _spectra(shown, units), strict=True)
    ):
        style = {"color": COLOURS[n % len(COLOURS)], "linestyle": "--" if n else "-"}
        in_time.plot(units.times(item.axis), item.traces[0], label=item.label, **style)
        in_frequency.plot(units.frequencies(frequency, item.axis), decibels, **style)
    limit = units.frequencies(timing.sampling.scheme.reach * timing.every, shown[0].axis)
    label = f"band limit of {settings.scheme_name}: {limit:.3g} {units.frequency_unit}"
    in_frequency.axvline(limit, color="black", linestyle=":", label=label)
    in_frequency.set(
        xlabel=f"Frequency ({units.frequency_unit})",
        ylabel="Amplitude (dB)",
        ylim=(-120, 5),
        xlim=(0, None),
    )
    in_time.set(xlabel=units.time, ylabel="Amplitude", xlim=loud_span(shown, 0, units, 1e-4))
    in_time.legend(loc="upper right")
    in_frequency.legend(loc="upper right", framealpha=1)
    return figure


def _spectra(shown: list[Shown], units: Units) -> list[tuple[Array, Array]]:
    """Each trace's frequencies in radians per sample, and its decibels below the loudest of all."""
    size = max(np.abs(item.traces).max() for item in shown) or 1.0
    frequencies, amplitudes = [], []
    for item in shown:
        spectrum = Spectrum.of(faded(item.traces / size), least=4096)
        amplitude = np.sqrt(spectrum.energy * spectrum.energy.size)
        if units.known:  # per unit of frequency, so that different intervals compare
            amplitude *= item.axis.spacing
        frequencies.append(spectrum.frequency)
        amplitudes.append(amplitude)
    top = max(amplitude.max() for amplitude in amplitudes) or 1.0
    decibels = [20 * np.log10(np.maximum(amplitude / top, 1e-9)) for amplitude in amplitudes]
    return list(zip(frequencies, decibels, strict=True))


def draw_gathers(
    shown: list[Shown], excerpts: list[Excerpt], trace: int | None, key: str | None
) -> Figure:
    """The gathers, the difference of each from the last, and one trace of them all."""
    if key and all(excerpt.headers is None for excerpt in excerpts):
        raise UsageError(
            "--key names a trace header word, which only SU and SEG-Y have. Leave it out."
        )
    units = Units([item.axis for item in shown])
    panels = list(zip(shown, excerpts, strict=True))
    panels += _differences(panels[:-1], shown[-1])

    figure = Figure(figsize=(max(8, 2.5 * len(panels) + 1), 7.5), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(2.2, 1))
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    sizes = np.abs(np.concatenate([item.traces.ravel() for item in shown]))
    clip = float(np.quantile(sizes, 0.99) or sizes.max() or 1)
    row = above.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (item, excerpt) in zip(row, panels, strict=True):
        name, positions = _positions(excerpt, key)
        traces = item.traces
        if key:  # the positions may be uneven, so each of finer columns shows its nearest trace
            columns = np.linspace(positions[0], positions[-1], 1 + 8 * (positions.size - 1))
            traces, positions = traces[np.abs(columns[:, None] - positions).argmin(axis=1)], columns
        extent = (*edges(positions), *edges(units.times(item.axis))[::-1])
        image = axes.imshow(
            traces.T, cmap="RdBu_r", vmin=-clip, vmax=clip, extent=extent, aspect="auto"
        )
        axes.set(title=item.label, xlabel=name)
    row[0].set_ylabel(units.time)
    above.colorbar(image, ax=row, label="Amplitude", pad=0.01, aspect=35, extend="both")

    _overlay(below.subplots(), shown, excerpts[-1], trace, units)
    return figure


def _differences(
    gathers: list[tuple[Shown, Excerpt]], reference: Shown
) -> list[tuple[Shown, Excerpt]]:
    """Each gather less the reference. One with other traces or times is warned of instead."""
    panels = []
    for item, excerpt in gathers:
        if item.traces.shape == reference.traces.shape and same_times(item.axis, reference.axis):
            error = item.traces - reference.traces
            size = np.linalg.norm(error) / (np.linalg.norm(reference.traces) or 1)
            label = f"{item.label}\n− {reference.label}: {percent(float(size))}"
            panels.append((Shown(label, item.axis, error), excerpt))
        else:
            excerpt.reader.notes.add(
                "difference",
                f"{item.label} and {reference.label} differ in traces or time axis, so their "
                "difference is not drawn.",
            )
    return panels


def _overlay(
    axes: Axes, shown: list[Shown], last: Excerpt, trace: int | None, units: Units
) -> None:
    """Draw one trace of every gather: the user's, counted from 1, or else one with late waves."""
    reference, numbers = shown[-1], last.numbers
    if trace is not None and not 1 <= trace <= (last.reader.traces or 0):
        raise UsageError(f"--trace counts from 1 to {last.reader.traces:,}, not {trace}.")
    if trace is None:
        pick = _latest_trace(reference)
    else:
        pick = int(np.abs(numbers + 1 - trace).argmin())
    having = [item for item in shown if pick < len(item.traces)]
    for n, item in enumerate(having):
        style: dict[str, Any] = {"color": COLOURS[n % len(COLOURS)], "linewidth": 1.6}
        if item is reference and len(shown) > 1:
            style = {"color": "black", "linewidth": 1, "linestyle": "--"}
        axes.plot(units.times(item.axis), item.traces[pick], label=item.label, **style)
    axes.set(title=f"Trace {numbers[pick] + 1}", xlabel=units.time, ylabel="Amplitude")
    axes.set_xlim(loud_span(having, pick, units, 0.1))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _positions(excerpt: Excerpt, key: str | None) -> tuple[str, Array]:
    """The traces' horizontal positions: by default the offsets, if they are evenly spaced."""
    reader, numbers = excerpt.reader, ("Trace", excerpt.numbers + 1)
    if excerpt.headers is None:
        return numbers
    name = short_name(key or "offset", reader)
    values = scaled(excerpt.headers, name, reader)
    gaps = np.diff(values)
    is_monotonic = np.all(gaps > 0) or np.all(gaps < 0)
    if key and not is_monotonic:
        raise UsageError(
            f"{name} does not rise or fall from trace to trace in {reader.name}, so it cannot be "
            "an axis. Choose another --key, or sort or window the traces."
        )
    if key or _are_even(gaps):
        return _axis_label(name, reader), values
    return numbers


def _are_even(gaps: Array) -> bool:
    if not (gaps.size and gaps[0]):
        return False
    return bool(np.all(np.abs(gaps - gaps.mean()) <= 0.1 * abs(gaps.mean())))


def _axis_label(word: str, reader: Reader) -> str:
    label = "Offset" if word == "offset" else word
    length_unit = getattr(reader, "length_unit", None)  # only SEG-Y has one
    if length_unit and word in POSITIONS:
        return f"{label} ({length_unit})"
    return label


def _latest_trace(item: Shown) -> int:
    """The well-recorded trace whose energy comes latest, and so is the most dispersed."""
    energy = (item.traces / (np.abs(item.traces).max() or 1)) ** 2
    total = energy.sum(axis=1)
    lateness = energy @ np.arange(item.axis.samples) / np.maximum(total, 1e-300)
    return int(np.argmax(lateness * (total >= 0.2 * np.median(total))))


_STYLE: Any = {
    "font.size": 10,
    "axes.titlesize": 10,
    "text.parse_math": False,
    "svg.hashsalt": "tdt",
}


def draw(
    excerpts: list[Excerpt],
    settings: Settings,
    file: BinaryIO,
    kind: str,
    trace: int | None = None,
    key: str | None = None,
) -> None:
    """Single traces are drawn as wavelets; gathers are set against the last of them."""
    names = [Path(excerpt.reader.name).name for excerpt in excerpts]
    if len(set(names)) < len(names):
        names = [excerpt.reader.name for excerpt in excerpts]
    shown = []
    for name, excerpt in zip(names, excerpts, strict=True):
        excerpt.require_finite()
        axis = timing_of_file(excerpt.axis, settings, name).axis
        shown.append(Shown(printable(name), axis, excerpt.traces.real.astype(np.float64)))
        if excerpt.varies:
            excerpt.reader.notes.add(
                "varies",
                f"The traces of {name} differ in time axis. Those like the first are drawn.",
            )
    with rc_context(_STYLE):
        if all(len(item.traces) == 1 for item in shown):
            figure = draw_wavelets(shown, excerpts[0], settings)
        else:
            figure = draw_gathers(shown, excerpts, trace, key)
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
        figure.savefig(file, format=kind, dpi=110, metadata=undated)
