"""A small run of each real solver, corrected with --solver and scored over the whole record."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from files import SAMPLE_DATA, su_traces
from oracles import relative

from tdtcli.solvers.registry import read_solver

RUNS = Path(__file__).parent / "runs"
# Each bound is about twice the error that was measured. Half a step of lag gives 0.01 to 0.1.
CASES = [
    ("asofi3d", "shot_vx.su", "asofi3d.json", 4e-3),
    ("denise", "vy.su.shot2", "denise.inp", 1.4e-2),
    ("denise-2015", "vy.su.shot2.it1", "denise.inp", 1.4e-2),
    ("denise-2017", "vy.su.shot2", "denise.inp", 6e-4),
    ("denise-sh", "vy.su.shot2", "denise.inp", 4e-4),
    ("fdelmodc", "shot_rp.su", "run.sh", 4e-4),
    ("gprmax", "scan.h5", "scan.in", 1e-5),
    ("ifos2d", "s_vy.su.shot1", "ifos.json", 1e-3),
    ("openswpc", "*.sac", "input.inf", 6e-3),
    ("sofi3d", "shot_vy.su", "sofi3d.json", 4e-4),
    ("specfem2d-2017", "*.semv", "DATA/Par_file", 1.5e-4),
    ("specfem2d-7.0", "*.semv", "DATA/Par_file", 1e-4),
    ("specfem3d", "*.semd", "DATA/Par_file", 4e-5),
    ("sw4", "s1.txt", "run.in", 1.2e-3),
]


def error_of(tdt, run, pattern, parameters):
    results, printed = [], ""
    for path in sorted(run.glob(pattern)):
        line = f"inverse {path} --solver {run / parameters} --solver-version 2026"
        printed += tdt(f"{line} -o out.npy --force").err
        results.append(np.load("out.npy"))
    reference = np.load(run / "reference.npy")
    return relative(np.vstack(results)[:, : reference.shape[1]], reference), printed


@pytest.mark.parametrize(("name", "pattern", "parameters", "bound"), CASES)
def test_the_parameter_file_alone_corrects_each_solvers_run(tdt, name, pattern, parameters, bound):
    error, printed = error_of(tdt, RUNS / name, pattern, parameters)
    assert error < bound
    assert ("warning" in printed) == (name in ("gprmax", "openswpc"))  # whose grids are coarse


def test_sofi2d_in_both_directions(tdt):
    run = SAMPLE_DATA / "sofi2d"
    tdt(f"inverse {run}/shot_p.su --solver {run}/sofi2d.json -o a.su")
    tdt(f"disperse {run}/reference_p.su --solver {run}/sofi2d.json -o b.su")
    assert relative(su_traces("a.su"), su_traces(run / "reference_p.su")) < 1.5e-3
    assert relative(su_traces("b.su"), su_traces(run / "shot_p.su")) < 1.5e-3


def test_denises_saved_wavelet_has_the_timing_of_the_built_in_one(tdt):
    """Its header is uninitialised. With an unknown QUELLART, nothing else gives the wavelet."""
    run = Path(shutil.copytree(RUNS / "denise-2017", "run"))
    parameters = run / "denise.inp"
    tdt(f"inverse run/vy.su.shot2 --solver {parameters} -o built-in.npy")
    parameters.write_text(parameters.read_text().replace("QUELLART = 1", "QUELLART = 9"))
    error, printed = error_of(tdt, run, "vy.su.shot2", "denise.inp")
    assert error < 6e-4 and "the wavelet that it saved" in printed
    assert relative(np.load("out.npy"), np.load("built-in.npy")) < 2e-5


def test_a_saved_wavelet_that_cannot_be_read_does_not_stop_the_run(tdt):
    run = Path(shutil.copytree(RUNS / "denise-2017", "run"))
    (run / "model_source_signal.0.su.shot2").write_bytes(bytes(100))
    error, printed = error_of(tdt, run, "vy.su.shot2", "denise.inp")
    assert error < 6e-4 and "saved cannot be read" in printed


def test_openswpc_gives_its_grid_in_kilometres():
    solver = read_solver(RUNS / "openswpc" / "input.inf")
    assert (solver.cell, solver.speed) == (500, 3140)


@pytest.mark.parametrize(("name", "pattern", "parameters"), [case[:3] for case in CASES])
def test_a_saved_description_gives_the_same_samples(tdt, name, pattern, parameters):
    output = sorted((RUNS / name).glob(pattern))[0]
    solver = f"--solver {RUNS / name / parameters} --solver-version 2026"
    tdt(f"info {output} {solver} --save run.toml")
    tdt(f"inverse {output} {solver} -o theirs.npy")
    tdt(f"inverse {output} --solver run.toml -o saved.npy")
    assert np.array_equal(np.load("saved.npy"), np.load("theirs.npy"))
