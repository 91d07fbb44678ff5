"""Each built-in wavelet against what the solver itself made of the same parameters."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from parameter_files import (
    asofi3d,
    denise,
    gprmax,
    ifos2d,
    openswpc,
    sofi2d,
    specfem2d,
    specfem3d,
    sw4,
    traces,
)

from tdtcli.errors import Notes
from tdtcli.formats.detection import open_reader
from tdtcli.options.settings import Hints
from tdtcli.options.wavelet import SHAPE_NAMES
from tdtcli.solvers.description import Seismograms
from tdtcli.solvers.registry import read_solver
from tdtcli.transforms import wavelets

LINES = Path(__file__).with_name("solver_wavelets.tsv").read_text().splitlines()
RUNS = {name: rest for name, *rest in (line.split("\t") for line in LINES if line[0] != "#")}
ON = ".true."
SPECFEM3D = {
    "short": {"width": 0.01},
    "movie": {"CREATE_SHAKEMAP": ON, "HDUR_MOVIE": 0.1},
    "trick": {"USE_TRICK_FOR_BETTER_PRESSURE": ON},
    "Ricker": {"width": 4, "USE_RICKER_TIME_FUNCTION": ON},
}


def parameters(solver, kind):
    """As the run had them."""
    if solver == "SPECFEM3D":
        source, _, variant = kind.partition(", ")
        number = None if source == "moment" else int(source[-1])
        usual = {"kind": number, "width": 4 if number == 1 else 0.15, "DT": 0.01}
        return specfem3d(**usual | SPECFEM3D.get(variant, {}))
    if solver == "SW4":
        frequency = 4 if "Ricker" in kind else 10 if "Brune" in kind or kind == "Liu" else 1.6
        frequency = 15 if "Gaussian" in kind or kind == "Erf" else frequency
        return sw4(f"type={kind} freq={frequency} t0={0.35 if frequency in (4, 15) else 0.05}")
    timing = f"{0 if (solver, kind) == ('DENISE', '4') else 0.004} {40 if kind in '15' else 16}"
    return {
        "SPECFEM2D": lambda: specfem2d({"time_function_type": kind, "f0": 40, "tshift": 0.003}),
        "SOFI2D": lambda: sofi2d(f"5 5 {timing} 1", SOURCE_SHAPE=kind),
        "ASOFI3D": lambda: asofi3d(f"5 5 5 {timing} 1", SOURCE_SHAPE=kind),
        "DENISE": lambda: denise(shape=kind, second=timing),
        "OpenSWPC": lambda: openswpc("0 0 5 0.004 0.06 1 1 1 1", stftype=kind, tbeg=-0.002),
        "gprMax": lambda: gprmax(f"#waveform: {kind} 1 4e9 pulse"),
    }[solver]()


def values_of(shape, first, spacing, count):
    return wavelets.sampled(replace(shape, delay=shape.delay - first), spacing, count)


@pytest.mark.parametrize("name", RUNS)
def test_a_built_in_wavelet(here, name):
    first, spacing, samples, *start = RUNS[name]
    theirs = np.array(samples.split(), float)
    solver = read_solver(Path(parameters(*name.split(" ", 1))))
    np.savetxt("a.semd.shot2", np.c_[float([*start, 0][0]) + np.arange(9), np.zeros(9)])
    with open_reader(Path("a.semd.shot2"), Hints(), Notes()) as reader:
        traces = Seismograms(
            reader.name, reader.resolved.time, Notes(), format="text", output=reader
        )
        shape = solver.wavelet(traces)
    assert not solver.cautions
    first, spacing = float(first), float(spacing)
    ours = values_of(shape, first, spacing, theirs.size)
    if name == "ASOFI3D 1":  # its difference over two steps is undone as --averaged is
        ours = np.subtract(
            *(values_of(shape, first + k, spacing, theirs.size) for k in (1e-3, -1e-3))
        )
    assert np.abs(ours * (ours @ theirs) / (ours @ ours) - theirs).max() < 4e-4


def test_every_curve_is_among_them(here):
    names = set()
    for name in RUNS:
        if name.startswith(("SW4", "OpenSWPC")):
            names.add(read_solver(Path(parameters(*name.split(" ", 1)))).wavelet(None).name)
    assert names | {"integral of sin3"} >= wavelets.CURVES.keys() - SHAPE_NAMES


def test_ifos2ds_shape_8_is_the_integral_of_its_shape_4(here):
    pulse, integral = (
        values_of(read_solver(Path(ifos2d(SOURCE_SHAPE=n))).wavelet(None), first, 1e-4, 900)
        for n, first in ((4, -5e-5), (8, 0))
    )
    assert np.abs(np.cumsum(pulse) / pulse.sum() - integral / integral[-1]).max() < 1e-5


def test_denises_filtered_spike():
    """As it saved the wavelet for FC_SPIKE_1 = 4, FC_SPIKE_2 = 15 and ORDER_SPIKE = 5."""
    saved = """0 0 0 0.0002 0.0549 0.3108 0.4810 0.2002 -0.4142 -0.9128 -0.9581 -0.5589 0.0153
        0.4685 0.6538 0.6005 0.4322 0.2650 0.1527 0.0886 0.0412 -0.0130 -0.0768 -0.1374"""
    step, theirs = 0.0024, np.array(saved.split(), float)
    spike = wavelets.filtered_spike(1 + round(0.03 / step), 4 * step, 15 * step, 5, 200)
    ours = np.frombuffer(spike.content)[1::4][: theirs.size]
    assert np.abs(ours * (ours @ theirs) / (ours @ ours) - theirs).max() < 2e-4


def test_denises_spike_is_rebuilt_from_its_parameter_file(tdt):
    parameters = denise(shape=6, second="0.03 15", changes={18: 4, 19: 15, 20: 5})
    name = traces("a_y.su.shot2")
    tdt(f"inverse {name} --solver {parameters} -o theirs.npy")
    spike = wavelets.filtered_spike(31, 0.004, 0.015, 5, 1200)
    np.save("spike.npy", np.frombuffer(spike.content))
    tdt(f"inverse {name} --solver {parameters} --wavelet spike.npy -o given.npy")
    assert np.array_equal(np.load("theirs.npy"), np.load("given.npy"))
