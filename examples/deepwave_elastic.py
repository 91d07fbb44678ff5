"""Deepwave's elastic propagator through the whole correction.

Its grid is staggered in time, so the lag depends on the kinds of source and receiver.
"""

from functools import cache

import deepwave
import numpy as np
import torch
from common import arguments, draw_traces, error, extrapolated, ricker

import tdtcli

CELL, STEP, PEAK, DELAY = 10.0, 1.5e-3, 15.0, 0.1
LAGS = {
    ("force", "pressure"): 0,
    ("force", "velocity"): -0.5,
    ("pressure", "pressure"): -0.5,
    ("pressure", "velocity"): -1,
}


def main(given=None):
    options = arguments(__doc__, given)
    # The small record ends before the absorbing layer's reflection has arrived.
    width, samples = (60, 288) if options.small else (130, 680)
    # Deep enough that no wave grazes the absorbing layers, whose own error tdt cannot undo.
    middle = width // 2
    vp = torch.full((width, width), 2600.0, dtype=torch.float64)
    vp[middle + 10 :] = 3000.0
    medium = deepwave.vpvsrho_to_lambmubuoyancy(vp, vp / 1.6, 0.8 * vp)
    receivers = torch.tensor([[[middle - 5, x] for x in range(middle, width - 4, 8)]])

    @cache
    def record(source, finer):
        wavelet = ricker(np.arange(samples * finer) * STEP / finer, PEAK, DELAY)
        name = "y" if source == "force" else "pressure_rate"
        out = deepwave.elastic(
            *medium,
            CELL,
            STEP / finer,
            **{
                f"source_amplitudes_{name}": torch.tensor(wavelet)[None, None],
                f"source_locations_{name}": torch.tensor([[[middle, 5]]]),
            },
            receiver_locations_p=receivers,
            receiver_locations_y=receivers,
            accuracy=8,
            pml_freq=PEAK,
            courant_number=0.77,
        )
        # Had it split the step, tdt would need that shorter one as sim_dt.
        assert out.info.internal_dt == STEP / finer
        traces = {"pressure": out.receiver_amplitudes_p, "velocity": out.receiver_amplitudes_y}
        return {name: values[0, :, ::finer].numpy() for name, values in traces.items()}

    cases, reductions = {}, {}
    for (source, receiver), lag in LAGS.items():
        plain = record(source, 1)[receiver]
        reference = extrapolated(lambda n, s=source, r=receiver: record(s, n)[r])
        wavelet = f"ricker:{PEAK}:{DELAY}"
        corrected = tdtcli.inverse(plain, dt=STEP, lag=lag, wavelet=wavelet)
        other = tdtcli.inverse(plain, dt=STEP, lag=0 if lag else -0.5, wavelet=wavelet)
        before, after, wrong = (error(x, reference) for x in (plain, corrected, other))
        title = f"{source} to {receiver}, lag {lag}"
        print(f"{title:>32}: error {before:.1e} to {after:.1e}; with another lag, {wrong:.1e}")
        cases[title], reductions[title] = (plain, corrected, reference), before / after
    draw_traces(cases, STEP, options.out / "deepwave_elastic.png")
    return reductions


if __name__ == "__main__":
    main()
