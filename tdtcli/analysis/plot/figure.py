"""Choosing the picture for some files, and saving it."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib import rc_context

from tdtcli.analysis.excerpt import Excerpt
from tdtcli.analysis.plot.gathers import draw_gathers
from tdtcli.analysis.plot.parts import Shown
from tdtcli.analysis.plot.wavelets import draw_wavelets
from tdtcli.options.settings import Settings
from tdtcli.transforms.sampling import timing_of_file
from tdtcli.units import printable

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
