"""What the examples share: a wavelet, a command line, and a picture of traces."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def ricker(t, peak, delay):
    square = (np.pi * peak * (t - delay)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def arguments(description, given=None):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for the picture")
    parser.add_argument("--small", action="store_true", help="a quick version")
    parsed = parser.parse_args(given)
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed


def extrapolated(run):
    """`run(n)` takes n steps for one. This removes its errors of first and second order."""
    return (run(4) - 6 * run(8) + 8 * run(16)) / 3


def error(result, reference):
    """Relative L2, over the whole record."""
    return np.linalg.norm(result - reference) / np.linalg.norm(reference)


def draw_traces(cases, step, path):
    """For each title, (plain, corrected, reference): one trace above, and its errors below."""
    figure = Figure(figsize=(4.2 * len(cases), 5.5), layout="constrained")
    panels = figure.subplots(2, len(cases), sharex=True, sharey="row", squeeze=False)
    for (title, traces), (above, below) in zip(cases.items(), panels.T, strict=True):
        plain, corrected, reference = (x[-1] / np.abs(traces[2][-1]).max() for x in traces)
        t = step * np.arange(reference.size)
        for trace, label, colour in ((plain, "uncorrected", "C1"), (corrected, "with tdt", "C0")):
            above.plot(t, trace, colour, label=label)
            below.semilogy(t, np.abs(trace - reference), colour, linewidth=0.8)
        above.plot(t, reference, "k--", linewidth=0.8, label="reference")
        above.set_title(title)
        below.set(xlabel="Time (s)", ylim=(1e-7, 1))
    panels[0, 0].legend(loc="upper left", fontsize=9)
    panels[0, 0].set_ylabel("Farthest trace")
    panels[1, 0].set_ylabel("Its error")
    figure.savefig(path, dpi=110)
