"""Gathers on one colour scale, their differences, and one trace overlaid."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdtcli.analysis import header_words
from tdtcli.analysis.compare import same_times
from tdtcli.analysis.excerpt import Excerpt
from tdtcli.analysis.plot.parts import COLOURS, Shown, Units, busy_span, edges
from tdtcli.errors import UsageError
from tdtcli.traces import Array
from tdtcli.units import percent


def draw_gathers(
    shown: list[Shown], excerpts: list[Excerpt], trace: int | None, key: str | None
) -> Figure:
    if key and all(excerpt.headers is None for excerpt in excerpts):
        raise UsageError("--key names a trace header word, which only SU and SEG-Y have.")
    units, reference = Units([item.axis for item in shown]), shown[-1]
    panels = list(zip(shown, excerpts, strict=True))
    for item, excerpt in panels[:-1]:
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

    figure = Figure(figsize=(max(8, 2.5 * len(panels) + 1), 7.5), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(2.2, 1))
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    sizes = np.abs(np.concatenate([item.traces.ravel() for item in shown]))
    clip = float(np.quantile(sizes, 0.99) or sizes.max() or 1)
    row = above.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (item, excerpt) in zip(row, panels, strict=True):
        name, positions = _positions(excerpt, key)
        even = np.linspace(
            positions[0], positions[-1], 1 + (positions.size - 1) * (8 if key else 1)
        )
        extent = (*edges(even), *edges(units.times(item.axis))[::-1])
        nearest = np.abs(even[:, None] - positions).argmin(axis=1) if key else slice(None)
        image = axes.imshow(
            item.traces[nearest].T,
            cmap="RdBu_r",
            vmin=-clip,
            vmax=clip,
            extent=extent,
            aspect="auto",
        )
        axes.set(title=item.label, xlabel=name)
    row[0].set_ylabel(units.time)
    above.colorbar(image, ax=row, label="Amplitude", pad=0.01, aspect=35, extend="both")

    _overlay(below.subplots(), shown, excerpts[-1], trace, units)
    return figure


def _overlay(
    axes: Axes, shown: list[Shown], last: Excerpt, trace: int | None, units: Units
) -> None:
    reference, numbers = shown[-1], last.numbers
    if trace is not None and not 1 <= trace <= (last.reader.traces or 0):
        raise UsageError(f"--trace counts from 1 to {last.reader.traces:,}, not {trace}.")
    pick = _telling_trace(reference) if trace is None else int(np.abs(numbers + 1 - trace).argmin())
    having = [item for item in shown if pick < len(item.traces)]
    for n, item in enumerate(having):
        style: dict[str, Any] = {"color": COLOURS[n % len(COLOURS)], "linewidth": 1.6}
        if item is reference and len(shown) > 1:
            style = {"color": "black", "linewidth": 1, "linestyle": "--"}
        axes.plot(units.times(item.axis), item.traces[pick], label=item.label, **style)
    axes.set(title=f"Trace {numbers[pick] + 1}", xlabel=units.time, ylabel="Amplitude")
    axes.set_xlim(busy_span(having, pick, units, 0.1))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _positions(excerpt: Excerpt, key: str | None) -> tuple[str, Array]:
    """The traces' horizontal positions: by default the offsets, if they are evenly spaced."""
    reader, numbers = excerpt.reader, ("Trace", excerpt.numbers + 1)
    if excerpt.headers is None:
        return numbers
    name = header_words.short_name(key or "offset", reader)
    values = header_words.scaled(excerpt.headers, name, reader)
    gaps = np.diff(values)
    is_even = gaps.size and gaps[0] and np.all(np.abs(gaps - gaps.mean()) <= 0.1 * abs(gaps.mean()))
    if key and not (np.all(gaps > 0) or np.all(gaps < 0)):
        raise UsageError(
            f"{name} does not rise or fall from trace to trace in {reader.name}, so it cannot be "
            "an axis. Choose another --key, or sort or window the traces."
        )
    length_unit = getattr(reader, "length_unit", None)  # only SEG-Y has one
    unit = f" ({length_unit})" if length_unit and name in header_words.POSITIONS else ""
    return (("Offset" if name == "offset" else name) + unit, values) if key or is_even else numbers


def _telling_trace(item: Shown) -> int:
    """The well-recorded trace whose energy comes latest, and so is the most dispersed."""
    energy = (item.traces / (np.abs(item.traces).max() or 1)) ** 2
    total = energy.sum(axis=1)
    lateness = energy @ np.arange(item.axis.samples) / np.maximum(total, 1e-300)
    return int(np.argmax(lateness * (total >= 0.2 * np.median(total))))
