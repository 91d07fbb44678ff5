"""Observed data get the length and the timing that each solver reads."""

from pathlib import Path

import numpy as np
import pytest
from files import su, su_traces, write
from oracles import ricker
from parameter_files import asofi3d, fdelmodc, ifos2d, openswpc, save, sofi2d, specfem2d, traces

PLAIN = "--wavelet none --solver-version 2026"


def observed(name="obs_p.su"):
    return write(name, su(ricker(np.arange(1500) * 2e-3, 12, 0.3)[None]))


@pytest.mark.parametrize(
    ("solver", "component", "samples"),
    [
        (lambda: sofi2d(TIME=2.5, DT=0.0016, NDT=1), "p", 1563),  # 1562.5 is rounded up
        (lambda: sofi2d(TIME=0.35, DT=0.004, NDT=1), "p", 87),  # 87.49999 in float32
        (lambda: ifos2d(TIME=2.5, DT=0.0016, NDT=2), "p", 781),
        (lambda: asofi3d(TIME=0.6004, **{"NDT, NDTSHIFT": "1, 0"}), "p", 601),
        (lambda: openswpc(nt=601), "Vz", 201),
        # As fdelmodc wrote them.
        (lambda: fdelmodc("dt=0.0016 tmod=0.42 dtrcv=0.008 rec_delay=0.05"), "p", 48),
        (lambda: fdelmodc("dt=0.0008 tmod=0.57 dtrcv=0.0032"), "p", 180),
    ],
)
def test_the_count_of_samples_is_the_solvers(tdt, solver, component, samples):
    tdt(f"disperse {observed()} --solver {solver()} --component {component} {PLAIN} -o a.npy")
    assert np.load("a.npy").shape == (1, samples)


@pytest.mark.parametrize(
    ("source", "changes", "component", "options"),
    [
        ("5 0 5 0 20 1", {}, "p", "--lag 3.5 --averaged --wavelet ricker:20Hz:0.075s"),
        ("5 0 5 0.01 20 1 0 3", {}, "vy", "--lag 3.5 --wavelet ricker:20Hz:0.085s"),
        ("5 0 5 0.01 20 1", {"SOURCE_TYPE": 2, "SOURCE_SHAPE": 5}, "p",
         "--lag 4 --wavelet gaussian-d1:20Hz:0.06s"),
        ("5 0 5 0 20 1", {"SOURCE_SHAPE": 3}, "vx", "--lag 2 --averaged --wavelet w.txt"),
        ("5 0 5 0 20 1", {"WAVETYPE": 2, "SOURCE_SHAPE_SH": 4}, "vz",
         "--lag 3.5 --wavelet sin3:20Hz:0s"),
    ],
)  # fmt: skip
def test_ifos2ds_timing_is_that_of_its_real_runs(tdt, source, changes, component, options):
    np.savetxt("w.txt", ricker(np.arange(600) * 1e-3, 20, 0.085))
    name = traces(f"s_{component}.su.shot1")
    assert options in tdt(f"inverse {name} --solver {ifos2d(source, **changes)}").described


def test_ifos2ds_inversion_reads_every_step(tdt):
    line = f"disperse {observed('obs_p.su.shot1')} --force -o a.su --solver"
    printed = tdt(f"{line} {ifos2d(FORWARD_ONLY=0)}").described
    assert "--lag 1.5 --averaged --wavelet ricker" in printed
    assert su_traces("a.su").shape == (1, 600)
    assert "ricker" not in tdt(f"{line} {ifos2d(FORWARD_ONLY=0, INV_STF=1)}").described


def test_source_replaces_the_file_that_the_parameters_name(tdt):
    line = f"disperse {observed()} --solver {sofi2d(SOURCE_SHAPE=1)}"
    assert "ricker:10Hz:0.17s" in tdt(f"{line} --source {save('b.dat', '5 5 0.02 10 1')}").err


def test_an_interval_that_su_cannot_hold_is_left_out_where_the_solver_ignores_it(tdt):
    np.save("scan", ricker(np.arange(3000) * 4e-8, 1e5, 4e-5)[None])
    solver = sofi2d("5 5 0 1e5 1", SOURCE_SHAPE=1, DT=2e-7, TIME=1e-4, NDT=1)
    printed = tdt(f"disperse scan.npy --dt 40ns --solver {solver} --component vy -o a.su").err
    assert "does not read that word" in printed and su_traces("a.su").shape == (1, 500)


@pytest.mark.parametrize(
    ("choice", "sidecars"),
    [("visible", ["a.npy.tdt.json"]), ("hidden", [".a.npy.tdt.json"]), ("none", [])],
)
def test_the_sidecar_can_be_hidden_or_left_out(tdt, choice, sidecars):
    tdt(f"disperse {observed()} -o a.npy")
    tdt(f"disperse obs_p.su --lag 1 -o a.npy --force --sidecar {choice}")
    assert [path.name for path in Path().glob("*.json")] == sidecars
    lags = [record["lag"] for record in tdt("info a.npy --json").json["provenance"]]
    assert lags == [1] * len(sidecars)


def test_no_averaged_leaves_fdelmodcs_lag_alone(tdt):
    line = f"inverse {traces('a_rp.su')} --solver {fdelmodc('dt=0.001')} {PLAIN} --no-averaged"
    assert "lag -2.5\n" in tdt(line).err


def test_specfems_own_su_has_its_interval_in_milliseconds_as_observed_data_too(tdt):
    slow = specfem2d({"time_function_type": 1, "f0": 0.75}, DT=0.02)
    printed = tdt(f"disperse {traces('U_single_d.su', dt=60)} --solver {slow} -o a.npy").err
    assert "times    200 samples at 60 ms\n" in printed


def test_sofi3d_has_taylors_weights_unless_it_names_others(tdt):
    for changes, has_own_weights in (({}, False), ({"FDCOEFF": 2}, True)):
        tdt(f"info --solver {asofi3d(**changes)} --component p --save run.toml --force")
        saved = Path("run.toml").read_text()
        assert "space_order = 8" in saved and ("space_weights" in saved) == has_own_weights


@pytest.mark.parametrize(("kind", "name"), [(2, "a_p.txt"), (3, "a_p.bin")])
def test_sofi2ds_output_without_headers_is_cut_into_traces(tdt, kind, name):
    solver = sofi2d(SOURCE_SHAPE=1, SEIS_FORMAT=kind)
    tdt(f"inverse {traces('a_p.su')} --solver {solver} -o expected.npy")
    samples = su_traces("a_p.su")
    if kind == 2:
        np.savetxt(name, samples.ravel())
    else:
        samples.tofile(name)
    tdt(f"inverse {name} --solver {solver} -o a.npy")
    assert np.allclose(np.load("a.npy"), np.load("expected.npy"), atol=1e-5)


def test_fdelmodcs_averaging_is_in_doubt_only_where_its_version_is_unknown(tdt):
    samples = ricker(np.arange(200) * 3e-3, 12, 0.3)
    write("a_rp.su", su([samples] * 4, dt=3000, fields={169: ("h", 4)}))  # as before 2023
    line = f"inverse a_rp.su --solver {fdelmodc('dt=0.001 ischeme=3 rec_int_p=1')} --wavelet none"
    assert "not to average in time" in tdt(f"{line} -o a.su").err
    assert "not to average in time" not in tdt(f"{line} -o b.su --solver-version 2.1.2").err
