"""Runs that were set up as the solvers' own examples are, scored over the whole record."""

import csv
import os
import re
from pathlib import Path

import numpy as np
import pytest
from files import su_traces
from oracles import relative

INDEX = Path(os.environ.get("TDT_TEST_DATA", "missing"), "ordinary-runs", "CASES.tsv")
CASES = (
    list(csv.DictReader(INDEX.read_text().splitlines(), delimiter="\t")) if INDEX.exists() else [{}]
)


@pytest.fixture
def runs(data):
    return data / "ordinary-runs"


def corrected(tdt, run, pattern, options):
    results, printed = [], ""
    for path in sorted(run.glob(pattern)):
        printed += tdt(f"inverse {path} {options} -o out.npy --force").described
        results.append(np.load("out.npy"))
    return np.vstack(results), printed


@pytest.mark.parametrize("route", ["options", "solver"])
@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c.get('run')}-{c.get('reference')}")
def test_runs_set_up_as_the_examples_are_corrected(tdt, runs, case, route):
    run = runs / case["run"]
    options = re.sub(r"(?<=--wavelet )(?=[^:]+$)", f"{run}/", case["right_options"])
    options = options if route == "options" else f"--solver {run / case['parameters']}"
    result, printed = corrected(tdt, run, case["traces"], options)
    error = relative(result, np.load(run / case["reference"]))
    print(f"\n{case['run']} {case['reference']}: {float(case['untouched_error']) / error:,.0f}x")
    assert error <= 2 * float(case["error"])
    assert "cannot have had" not in printed
    assert ("--solver-version" in printed) == ("fdelmodc-script" in str(run) and route == "solver")
    if case["run"] == "specfem3d-step":
        assert float(case["untouched_error"]) / error >= 500
        assert "warning" not in printed


@pytest.mark.parametrize(
    ("name", "traces", "parameters", "phrase"),
    [
        ("specfem3d-rupture", "OUTPUT_FILES/AA.S1.BXZ.semd", "DATA/Par_file", "dynamic rupture"),
        ("specfem3d-globe", "GE.ZKR.MXZ.sem.ascii", "DATA/Par_file", "SPECFEM3D_GLOBE"),
    ],
)
def test_what_is_refused_by_name(refused, runs, name, traces, parameters, phrase):
    refused(f"inverse {runs / name / traces} --solver {runs / name / parameters} -o a.npy", phrase)


@pytest.mark.parametrize(
    ("name", "traces", "parameters", "said", "unsaid", "least"),
    [
        ("specfem3d-old-force", "OUT*/*", "DATA/Par_file", "ricker:1Hz:1.2s", "warning", 0),
        ("specfem2d-old-source", "OUT*/*", "DATA/Par_file", "gaussian-d1:0.42Hz:8s", "error:", 0),
        ("specfem3d-two-delays", "OUT*/*", "DATA/Par_file", "Their mean", "contradicts", 15),
        ("specfem2d-attenuation", "OUT*/*", "DATA/Par_file", "attenuation", "--quality", 1.3),
        ("sw4-attenuation", "out/*", "sw4.in", "attenuation", "1/Q", 3.5),
        ("sw4-bump", "out/*", "sw4.in", "C6 smooth bump", "cannot have had", 10),
        ("fdelmodc-weights", "s_rp.su", "run.par", "--lag -9.5", "does harm", 0),
        ("fdelmodc-force", "s_rp.su", "run.par", "src_type=7", "src_injectionrate", 0),
    ],
)
def test_runs_with_a_limited_gain_get_the_right_warning(
    tdt, runs, name, traces, parameters, said, unsaid, least
):
    run = runs / name
    result, printed = corrected(tdt, run, traces, f"--solver {run / parameters}")
    assert said in printed and unsaid not in printed
    if least:
        plain = np.vstack([np.loadtxt(path)[:, 1:].T for path in sorted(run.glob(traces))])
        truth = np.load(run / "reference.npy")
        print(f"\n{name}: {(reduction := relative(plain, truth) / relative(result, truth)):.1f}x")
        assert reduction >= least


def test_all_seismograms_in_one_file(tdt, runs):
    run = runs / "specfem3d-one-file"
    result, _ = corrected(tdt, run, "OUTPUT_FILES/*", f"--solver {run}/DATA/Par_file")
    assert relative(result, np.load(run / "reference.npy")) < 2e-5


def test_sofi2ds_text_and_binary_output(tdt, runs):
    run = runs / "sofi2d-text-binary"
    su, *others = (
        corrected(tdt, run, name, f"--solver {run}/p.json")[0]
        for name in ("seis_vy.su", "f2_vy.txt", "f3_vy.bin")
    )
    assert su.shape == (2, 190)
    assert max(relative(other, su) for other in others) < 1e-5


def test_slow_waves_that_are_harmed_are_named(tdt, runs):
    run = runs / "sofi2d-shear"
    result, printed = corrected(tdt, run, "seis_vy.su", f"--solver {run}/p.json")
    speed = float(re.search(r"slower than ([\d,]+) m/s", printed)[1].replace(",", ""))
    assert 1643 < speed < 2900  # the S and the P speed
    assert result.shape == su_traces(run / "seis_vy.su").shape


def test_the_layout_of_gprmax_3_is_accepted(tdt, runs):
    printed = tdt(f"inverse {runs}/gprmax3/scan.out --solver {runs}/gprmax3/scan.in -o a.h5").err
    assert "ricker:1.5e+09Hz" in printed
