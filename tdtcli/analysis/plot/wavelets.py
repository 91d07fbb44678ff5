"""Single traces, with their spectra and the band limit."""

import numpy as np
from matplotlib.figure import Figure

from tdtcli.analysis.excerpt import Excerpt
from tdtcli.analysis.plot.parts import COLOURS, Shown, Units, busy_span
from tdtcli.checks.measurements import Spectrum, faded
from tdtcli.options.settings import Settings
from tdtcli.transforms.operators import Operator
from tdtcli.transforms.sampling import timing_of_file


def draw_wavelets(shown: list[Shown], first: Excerpt, settings: Settings) -> Figure:
    timing = timing_of_file(first.axis, settings, first.reader.name)
    if len(shown) == 1 and not first.reader.history:
        after = Operator(timing.sampling, "fast").apply(shown[0].traces, timing.ending)
        shown = [*shown, Shown("after tdt forward", shown[0].axis, after)]
    units = Units([item.axis for item in shown])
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
        style = {"color": COLOURS[n % len(COLOURS)], "linestyle": "--" if n else "-"}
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
    in_time.set(xlabel=units.time, ylabel="Amplitude", xlim=busy_span(shown, 0, units, 1e-4))
    in_time.legend(loc="upper right")
    in_frequency.legend(loc="upper right", framealpha=1)
    return figure
