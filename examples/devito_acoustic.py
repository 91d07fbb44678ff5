"""Devito's stock acoustic solver through the whole correction, and what its boundary costs.

It damps with `damp * u.dt`, a one-sided difference whose error the transforms do not undo. The cure
is one line in its `iso_stencil`: `u.dtc`, the centred difference. The cost is largest in Devito's
demo models, whose source and receivers lie beside a thin absorbing layer.
"""

import warnings
from unittest.mock import patch

import numpy as np
from common import arguments, draw_traces, error, extrapolated, ricker
from devito import Eq, configuration, solve
from examples.seismic import AcquisitionGeometry, Model, demo_model, setup_geometry
from examples.seismic.acoustic import AcousticWaveSolver, operators

import tdtcli

PEAK, DELAY = 0.02, 75.0  # Devito's examples count in kHz and ms
STEP = 2.0


def centred_stencil(u, model, kernel, **_):
    equation = model.m * u.dt2 - operators.laplacian(u, model, kernel) + model.damp * u.dtc
    return [Eq(u.forward, solve(equation, u.forward))]


def record(cells, duration, finer=1, with_tdt=False):
    vp = np.full((cells, 60), 2.0)
    vp[:, 40:] = 2.6
    step = STEP / finer
    model = Model((0, 0), (10, 10), vp.shape, 12, vp, nbl=40, bcs="damp", dt=step, dtype=np.float64)
    receivers = [(x, 150.0) for x in np.linspace(5 * cells, 10 * cells - 50, 6)]
    geometry = AcquisitionGeometry(
        model,
        np.array(receivers),
        np.array([[50.0, 200.0]]),
        0,
        duration,
        f0=PEAK,
        src_type="Ricker",
    )
    solver = AcousticWaveSolver(model, geometry, space_order=12)
    assert solver.dt == step  # with kernel="OT4" it is not geometry.dt
    source = geometry.src  # each access builds a new one, so keep this and pass it on
    wavelet = ricker(np.arange(geometry.nt) * step, PEAK, DELAY)
    source.data[:, 0] = tdtcli.forward(wavelet) if with_tdt else wavelet
    # The solver never fills its last sample, and its arrays are (time, point).
    traces = np.array(solver.forward(src=source)[0].data)[:-1:finer]
    return (tdtcli.inverse(traces, axis=0) if with_tdt else traces).T


def demo_run(layer, duration, finer=1):
    """The traces and the wavelet of a stock model, whose absorbing layer has so many cells."""
    options = {"space_order": 8, "nbl": layer, "dtype": np.float64}
    step = demo_model("layers-isotropic", **options).critical_dt / finer
    model = demo_model("layers-isotropic", dt=step, **options)
    geometry = setup_geometry(model, duration)
    traces = AcousticWaveSolver(model, geometry, space_order=8).forward()[0].data
    return np.array(traces).T, np.array(geometry.src.data[:, 0])


def demo_errors(layer, duration):
    traces, wavelet = demo_run(layer, duration)
    count = traces.shape[1] - 2  # which every finer run fills too
    reference = extrapolated(lambda n: demo_run(layer, duration, n)[0][:, ::n][:, :count])
    with warnings.catch_warnings():  # the demo's wavelet starts with a small jump
        warnings.filterwarnings("ignore", "The wavelet starts", tdtcli.TdtWarning)
        corrected = tdtcli.inverse(traces[:, :count], wavelet=wavelet, axis=-1)
    return error(traces[:, :count], reference), error(corrected, reference)


def report(title, before, after):
    print(f"{title:>34}: error {before:.1e} to {after:.1e}, {before / after:,.1f} times less")
    return before / after


def main(given=None):
    options = arguments(__doc__, given)
    size = (60, 600) if options.small else (150, 1200)
    configuration["log-level"] = "ERROR"
    cases, reductions = {}, {}
    for title, stencil in (
        ("damp * u.dt", operators.iso_stencil),
        ("damp * u.dtc", centred_stencil),
    ):
        with patch.object(operators, "iso_stencil", stencil):
            reference = extrapolated(lambda finer: record(*size, finer))
            plain, corrected = record(*size), record(*size, with_tdt=True)
            cases[title] = plain, corrected, reference
            reductions[title] = report(title, error(plain, reference), error(corrected, reference))
            for layer in (10,) if options.small else (10, 40):
                case = f"{title}, demo model, nbl={layer}"
                reductions[case] = report(case, *demo_errors(layer, 1000))
    draw_traces(cases, STEP / 1e3, options.out / "devito_acoustic.png")
    return reductions


if __name__ == "__main__":
    main()
