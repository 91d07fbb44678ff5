"""--solver reads older versions' files, and says so where it does not know a value."""

from pathlib import Path

import numpy as np
import pytest
from files import su, su_traces, write
from oracles import relative, ricker
from parameter_files import (
    asofi3d,
    denise,
    fdelmodc,
    gprmax,
    openswpc,
    save,
    sofi2d,
    specfem2d,
    specfem3d,
    sw4,
    traces,
)

from tdtcli.solvers.registry import read_solver

RICKER = {"time_function_type": 1}
WAVELET = "--wavelet ricker:15Hz:0.1s"
BUILT_IN = "type=Ricker freq=15 t0=0.08"


@pytest.fixture(autouse=True)
def wavelets(here):
    values = ricker(np.arange(600) * 1e-3, 15, 0.1)
    for name in ("w.txt", "w_shot_2.dat"):
        np.savetxt(name, values)
    write("w.su", su([values], dt=1000))


def edited(name, old, new):
    assert old in Path(name).read_text()
    return save(name, Path(name).read_text().replace(old, new))


UNKNOWN = [
    (lambda: openswpc(stftype="'hertz'"), "t.a.Vx.sac", "stftype = 'hertz'", WAVELET),
    (lambda: openswpc(stftype="${KIND}"), "t.a.Vx.sac", "stftype", WAVELET),
    (lambda: openswpc(stf_format="'psmeca'"), "t.a.Vx.sac", "stf_format = 'psmeca'", WAVELET),
    (lambda: openswpc(fn_stf="gone"), "t.a.Vx.sac", "Cannot read gone", WAVELET),
    (lambda: openswpc(dt="${DT}"), "t.a.Vx.sac", "not a number", "--sim-dt 1ms"),
    (lambda: sofi2d(SOURCE_TYPE=8), "a_p.su", "source type 8", "--lag 1"),
    (lambda: sofi2d(SOURCE_FILE="gone"), "a_p.su", "Cannot read gone", "--lag 1"),
    (lambda: sofi2d(DT="STEP"), "a_p.su", "not a number", "--sim-dt 1ms"),
    (lambda: sofi2d(NDT="K"), "a_p.su", "not a number", "--every 3"),
    (lambda: asofi3d(SOURCE_TYPE=0), "a_p.su", "source type 0", "--lag 1"),
    (lambda: denise(kind=7), "a.su.shot2", "source type 7", "--lag 1"),
    (lambda: denise(shape=7), "a.su.shot2", "QUELLART = 7", WAVELET),
    (lambda: fdelmodc("src_type=40"), "a_rp.su", "src_type=40", "--lag 1"),
    (lambda: specfem2d({"time_function_type": 12}), "a.semd", "type = 12", WAVELET),
    (lambda: specfem2d(RICKER, DT="@DT@"), "a.semd", "not a number", "--sim-dt 1ms"),
    (lambda: specfem3d(kind=9), "a.semd", "function 9", WAVELET),
    (lambda: sw4(f"{BUILT_IN}\nrec file=w variables=new"), "w.x", "variables=new", "--lag 0"),
    (lambda: sw4("type=Dirac"), "u.x", "type=Dirac", WAVELET),
]


@pytest.mark.parametrize(("solver", "name", "phrase", "option"), UNKNOWN)
def test_what_is_unknown_is_named_and_its_option_is_enough(
    tdt, refused, solver, name, phrase, option
):
    line = f"inverse {traces(name)} --solver {solver()} -o a.npy"
    refused(line, phrase, option.split()[0])
    tdt(f"{line} {option}")


def test_values_that_only_serve_a_check_may_be_unreadable(tdt):
    line = f"inverse {traces('a_p.su')} --solver {sofi2d(DH='CELL', TIME='END', FDORDER='N')}"
    assert "--every 3 --lag 2.5 --averaged" in tdt(line).described


@pytest.mark.parametrize(
    ("solver", "name", "phrase"),
    [
        (lambda: specfem2d(RICKER, SIMULATION_TYPE=3), "a.semd", "SIMULATION_TYPE = 3"),
        (lambda: specfem3d(SIMULATION_TYPE=2), "a.semd", "SIMULATION_TYPE = 2"),
        (lambda: specfem3d(NOISE_TOMOGRAPHY=1), "a.semd", "NOISE_TOMOGRAPHY"),
        (lambda: specfem3d(LTS_MODE=".true."), "a.semd", "LTS_MODE"),
        (lambda: specfem3d(LTS_MODE="yes"), "a.semd", "LTS_MODE = yes"),
        (lambda: specfem3d(COUPLE_WITH_INJECTION_TECHNIQUE="T"), "a.semd", "INJECTION"),
        (lambda: specfem2d(RICKER, ACOUSTIC_FORCING=".true."), "a.semd", "ACOUSTIC_FORCING"),
        (lambda: asofi3d(FDORDER_TIME=4), "a_p.su", "Adams-Bashforth"),
        (lambda: fdelmodc("grid_dir=1"), "a_rp.su", "runs backwards"),
        (lambda: fdelmodc("src_random=1"), "a_rp.su", "src_random"),
        (lambda: save("m", "file_cp=a file_den=b file_mig=c"), "a_rp.su", "fdacrtmc"),
        (lambda: sw4(BUILT_IN, "rupture file=a.srf"), "u.x", "The rupture"),
        (lambda: sw4(BUILT_IN, "developer time_order=6"), "u.x", "time_order=6"),
        (lambda: openswpc(green_mode=".true."), "t.a.Vx.sac", "green_mode"),
        (lambda: openswpc(benchmark_mode=".true."), "t.a.Vx.sac", "benchmark_mode"),
        (lambda: sofi2d("5 5 0 9 1 0 1\n5 5 0 9 1 0 2"), "a_p.su", "differ in type"),
        (lambda: edited(denise(), "= m\n", "= m\nx = 0\nx = 0\nx = 0\n"), "a.su.shot2", "order"),
    ],
)
def test_a_setting_that_breaks_the_method_is_refused(refused, solver, name, phrase):
    refused(f"inverse {traces(name)} --solver {solver()}", phrase)


def test_openswpc_reads_values_as_fortran_does(tdt):
    line = f"inverse {traces('t.a.Vx.sac')} --solver {openswpc(stftype='scosine,', dt='1d-3,')}"
    assert "built-in cosine" in tdt(f"{line} -o a.npy").err


def test_a_source_in_a_python_block(tdt, refused):
    save("g.in", Path(gprmax("#python:\nsource()\n#end_python:")).read_text().replace("#hertz", ""))
    np.save("a.npy", ricker(np.arange(425), 0.012, 250))
    line = "inverse a.npy --solver g.in --component Ez"
    refused(line, "#python block", "--wavelet")
    tdt(f"{line} --wavelet ricker:1GHz:1.4ns")


@pytest.mark.parametrize("middle", [[], ["''", 0], ["w.txt", 0]])
def test_specfem2d_reads_its_sources_by_position(tdt, middle):
    specfem2d(NSOURCES=2)
    values = [".false.", 1, 1, 1, 1, *middle, "15.d0", 0.01, 0, 1, 1, 0, 1e10]
    save("DATA/SOURCE", 2 * "".join(f"name{n % 3} = {v} # why\n" for n, v in enumerate(values)))
    printed = tdt(f"inverse {traces('U_single_d.su')} --solver DATA/Par_file").described
    assert "--every 3 --wavelet ricker:15Hz:0.09s" in printed


def test_a_source_with_no_versions_number_of_values_is_read_by_name(tdt):
    specfem2d()
    save("DATA/SOURCE", "source_surf = F\ntime_function_type = 1\nf0 = 15\ntshift = 0.01\n")
    printed = tdt(f"inverse {traces('U_single_d.su')} --solver DATA/Par_file").described
    assert "--wavelet ricker:15Hz:0.09s" in printed


@pytest.mark.parametrize("name", ["Uz_file_single.su", "Uz_file_single.bin"])
def test_an_output_without_a_letter_is_known_by_seismotype(tdt, name):
    solver = specfem2d(RICKER, seismotype=2, SU_FORMAT=".true.")
    assert "--every 3 --averaged" in tdt(f"inverse {traces(name)} --solver {solver}").described


def test_old_keys_give_their_warnings():
    solver = specfem2d(RICKER, ATTENUATION_VISCOELASTIC_SOLID=".true.", absorbing_conditions="T")
    assert len(read_solver(Path(solver)).cautions) == 2


def test_a_force_before_specfem3d_4(tdt):
    specfem3d(width=0.04)
    edited("DATA/FORCESOLUTION", "source time function: 1", "")
    printed = tdt(f"inverse {traces('0_dz_SU')} --solver DATA/Par_file").err
    assert "Hz:0.08s" in printed and "December 2022" in printed


@pytest.mark.parametrize("kind", [2, 3])
def test_denises_text_and_binary_output(tdt, kind):
    tdt(f"inverse {traces('a.su.shot2')} --solver {denise()} -o expected.npy")
    x = su_traces("a.su.shot2")
    np.savetxt("a.su.shot2", x.ravel()) if kind == 2 else x.astype("<f4").tofile("a.su.shot2")
    names = "\n# A remark\nany(label=1) = su/a_x"
    edited("denise", f"= 0{names}", f"= {kind}{names}")
    tdt("inverse a.su.shot2 --solver denise -o result.npy")
    assert relative(np.load("result.npy"), np.load("expected.npy")) < 1e-6


@pytest.mark.parametrize(
    "positions",
    [  # of DT, QUELLART, SOURCE_FILE, MFILE and NDT, from the versions' own read_par.c
        (11, 12, 16, 23, 51), (11, 12, 16, 22, 49), (11, 12, 16, 22, 48), (11, 12, 18, 24, 50),
        (9, 10, 18, 24, 53), (9, 10, 18, 21, 49),
    ],
)  # fmt: skip
def test_each_of_denises_layouts(tdt, positions):
    step, _, sources, _, every = positions
    values = dict.fromkeys(range(1, 80), 0) | dict(
        zip(positions, (0.001, 1, "s", "m", 3), strict=True)
    )
    values |= {step - 1: 0.6, sources + 1: 1, every + 1: 1, every + 2: "x.su", every + 3: "y.su"}
    save("d.inp", "#\n" + "".join(f"label = {value}\n" for value in values.values()))
    save("s", "2\n5 0 5 0 9 1 0 1\n5 0 5 0.02 15 1 0 3\n")
    printed = tdt(f"inverse {traces('y.su.shot2')} --solver d.inp").described
    assert "--every 3 --lag 3.5 --wavelet ricker:14.142136Hz:0.12s" in printed


@pytest.mark.parametrize(
    ("component", "lag"), [("Ez", ""), ("Hx", "--lag -0.5 "), ("Iy", "--lag -0.5 ")]
)
def test_gprmax_fields_outside_its_own_file(tdt, component, lag):
    np.save("a.npy", ricker(np.arange(425), 0.012, 250))
    solver = gprmax("#waveform: ricker 1 1e9 pulse")
    printed = tdt(f"inverse a.npy --solver {solver} --component {component}").described
    assert f"e-12 {lag}--wavelet ricker:1e+09Hz" in printed


def test_gprmax_scales_its_step_by_the_stability_factor():
    half = read_solver(Path(gprmax("#time_step_stability_factor: 0.5")))
    assert half.step == pytest.approx(9.434617346998736e-12 / 2, rel=1e-12, abs=0)


def test_fdelmodc_keeps_a_sample_every_4_ms_unless_told_otherwise(tdt):
    edited(fdelmodc(), "dtrcv=0.003", "tmod=0.8")
    assert (
        "--every 4 --lag -3.5"
        in tdt(f"inverse {traces('a_rp.su', dt=4000)} --solver run.sh").described
    )


def test_a_wavelets_file_may_have_a_delay_and_copies_of_one_trace(tdt, refused):
    wavelet, line = su_traces("w.su")[0], f"inverse {traces('a.su')} --every 3 --force"
    write("late.su", su([wavelet, -2 * wavelet], dt=1000, delay=40))
    tdt(f"{line} --wavelet late.su -o a.npy")
    tdt(f"{line} --wavelet ricker:15Hz:0.14s -o b.npy")
    assert relative(np.load("a.npy"), np.load("b.npy")) < 1e-5
    write("two.su", su([wavelet, wavelet + 0.01 * np.roll(wavelet, 9)], dt=1000))
    refused(f"{line} --wavelet two.su", "several different traces")


def test_advice_on_a_contradiction_is_safe_to_follow(tdt, refused):
    line = f"--solver {sofi2d()} -o out.npy --force"
    wrong_header = f"inverse {traces('a_p.su', dt=1000)} {line}"
    assert "--sim-dt" not in refused(wrong_header, "run that wrote them", "pass --dt 0.003")
    assert "do not look resampled" in tdt(f"{wrong_header} --sim-dt 1ms").described
    assert "warning" not in tdt(f"{wrong_header} --dt 0.003").described

    write("a_p.su", su([ricker(np.arange(100) * 6e-3, 12, 0.3)], dt=6000))
    refused(f"inverse a_p.su {line}", "resampled them, pass --sim-dt 0.001")
    assert "warning" not in tdt(f"inverse a_p.su {line} --sim-dt 0.001").described

    np.savetxt("a_p.dat", su_traces(traces("a.su")).ravel())
    assert "--sim-dt" not in refused(f"inverse a_p.dat {line}", "pass --samples 200")
    assert "pass --samples 200" in tdt(f"inverse a_p.dat {line} --sim-dt 1ms --dt 3ms").described
    assert "(4 traces)" in tdt(f"inverse a_p.dat {line} --samples 200").described


@pytest.mark.parametrize(
    ("name", "output", "parameters", "phrase"),
    [
        (
            "denise-older-layout",
            "vy.su.shot1",
            "d.inp",
            "--lag 1 --averaged --wavelet ricker:14.14",
        ),
        (
            "denise-second-shot-header",
            "vy.su.shot2",
            "d.inp",
            "--lag 1 --averaged --wavelet ricker",
        ),
        ("denise-text-output", "vy.su.shot1", "d.inp", "times    400 samples"),
        ("fdelmodc-script-cd", "work/a_rp.su", "run.sh", "work/w.su"),
        ("gprmax-python-block", "m.out", "m.in", "#python block"),
        ("openswpc-unknown-wavelet", "t.3d.s1.Vz.sac", "in.inf", "stftype = 'other'"),
        ("specfem2d-nt-deltat", "S0001.AA.BXZ.semd", "", "--every 1 --wavelet ricker:10Hz:0.12s"),
        ("specfem2d-old-subsampling", "AA.S0001.BXZ.semd", "", "--every 4 --dt 0.004 --wavelet"),
        ("specfem2d-su-without-letter", "Uz_file_single.su", "", "--every 1 --averaged --wavelet"),
        ("specfem3d-old-gaussian-force", "0_dz_SU", "", "Hz:0.08s"),
    ],
)
def test_real_runs_of_older_versions_get_their_options(tdt, data, name, output, parameters, phrase):
    run = data / "users-runs" / name
    line = f"inverse {run / output} --solver {run / (parameters or 'DATA/Par_file')} -o a.npy"
    is_refused = name.startswith(("gprmax", "openswpc"))
    assert phrase in tdt(line, status=int(is_refused)).described
    if name.startswith("gprmax"):
        tdt(f"{line} --wavelet ricker:1GHz:1.4ns")


def test_a_spike_through_a_butterworth_filter(tdt, data):
    run = data / "users-runs" / "denise-spike-gain"
    printed = tdt(f"inverse {run}/vy.su.shot2 --solver {run}/d.inp -o a.npy").err
    assert relative(np.load("a.npy"), np.load(run / "reference.npy")) < 8e-4
    assert "warning" not in printed
