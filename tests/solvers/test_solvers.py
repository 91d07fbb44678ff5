"""Parameter files in, options out. The expected timings were measured on the solvers themselves."""

import os
import tomllib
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

import tdtcli

WAVELET = ricker(np.arange(600) * 1e-3, 15, 0.1)


@pytest.fixture(autouse=True)
def wavelets(here):
    for name in ("w.txt", "w_shot_2.dat"):
        np.savetxt(name, WAVELET)
    np.savetxt("two.txt", np.c_[np.arange(600) * 1e-3, WAVELET])
    np.savetxt("sw4.txt", WAVELET[::3], header="0 0.003 200", comments="")
    write("w.su", su([WAVELET], dt=1000))


RICKER = "--wavelet ricker:15Hz:0.08s"
NEWEST = "--solver-version 2026"
SW4 = "--scheme lax-wendroff4-sw4"
CASES = [
    (sofi2d, {}, "seis_p.su", "--every 3 --lag 2.5 --averaged --wavelet w.txt"),
    (sofi2d, {}, "seis_vx.su.shot1", "--every 3 --lag 2 --averaged --wavelet w.txt"),
    (sofi2d, {"SOURCE_TYPE": 3}, "seis_p.su", "--every 3 --lag 3 --wavelet w.txt"),
    (sofi2d, {"sources": "5 5 0 9 1 0 2"}, "seis_div.su", "--every 3 --lag 2.5 --wavelet w.txt"),
    (
        sofi2d,
        {"SOURCE_SHAPE": 1},
        "a_p.su",
        "--every 3 --lag 3.5 --averaged --wavelet ricker:20Hz:0.085s",
    ),
    (denise, {}, "a.su.shot2", "--every 3 --lag 2.5 --averaged --wavelet w_shot_2.dat"),
    (
        denise,
        {"kind": 3, "shape": 1},
        "a_y.su.shot2",
        "--every 3 --lag 3.5 --wavelet ricker:14.142136Hz:0.12s",
    ),
    (specfem2d, {}, "Uz_file_single_d.su", "--every 3 --wavelet two.txt"),
    (
        specfem2d,
        {"source": {"time_function_type": 1}},
        "Ux_file_single_v.su",
        f"--every 3 --averaged {RICKER}",
    ),
    (
        specfem2d,
        {
            "source": {"time_function_type": 3},
            "USE_TRICK_FOR_BETTER_PRESSURE": ".true.",
            "USER_T0": 0.1,
        },
        "Up_file_single_p.su",
        "--every 3 --wavelet ricker:15Hz:0.1s",
    ),
    (
        specfem2d,
        {"source": {"time_function_type": 1, "tshift": 0.02}, "USER_T0": 0.1},
        "Ux_file_single_d.su",
        "--every 3 --wavelet ricker:15Hz:0.12s",
    ),
    (specfem3d, {"shifts": (0.3,)}, "0_dz_SU", f"--every 3 {RICKER}"),
    (specfem3d, {}, "0_vz_SU", f"--every 3 --averaged {RICKER}"),
    (
        specfem3d,
        {"last": "w.txt", "USE_EXTERNAL_SOURCE_FILE": ".true."},
        "0_p_SU",
        "--every 3 --wavelet w.txt",
    ),
    (fdelmodc, {}, "shot_rp.su", "--every 3 --lag -2.5 --wavelet w.su"),
    (fdelmodc, {}, "shot_rvx.su", "--every 3 --lag -3 --wavelet w.su"),
    (fdelmodc, {"more": "src_type=6"}, "shot_rp.su", "--every 3 --lag -2 --wavelet w.su"),
    (
        fdelmodc,
        {"more": "rec_int_vz=2"},
        "shot_rvz.su",
        "--every 3 --lag -2.5 --averaged --wavelet w.su",
    ),
    (
        fdelmodc,
        {"more": "rec_int_vz=2 rec_int_p=3"},
        "shot_rvz.su",
        "--every 3 --lag -3 --wavelet w.su",
    ),
    (
        fdelmodc,
        {"more": "rec_int_p=1"},
        "shot_rp.su",
        "--every 3 --lag -3 --averaged --wavelet w.su",
    ),
    (
        fdelmodc,
        {"more": "rec_delay=0.03 tmod=0.63"},
        "shot_rp.su",
        "--every 3 --t0 0.03 --lag -2.5 --wavelet w.su",
    ),
    (asofi3d, {}, "s_p.su", "--every 3 --t0 0 --lag 1.5 --wavelet ricker:20Hz:0.085s"),
    (
        asofi3d,
        {"SOURCE_TYPE": 3, "SOURCE_SHAPE": 1, "shift": 7},
        "s_vz.su.shot1",
        "--every 3 --t0 0.007 --lag 1.5 --averaged --wavelet ricker:20Hz:0.085s",
    ),
    (asofi3d, {"SOURCE_SHAPE": 3}, "s_vx.su", "--every 3 --t0 0 --wavelet w.txt"),
    (openswpc, {}, "t.3d.a.Vx.sac", "--every 3 --t0 0 --lag 0.5 --wavelet sin3:10Hz:0.1s"),
    (
        openswpc,
        {"tbeg": -0.1},
        "t.sh.a.Uy.sac",
        "--every 3 --t0 0 --lag 1 --wavelet sin3:10Hz:0.2s",
    ),
    (openswpc, {}, "t.3d.a.Sxz.sac", "--every 3 --t0 0 --wavelet sin3:10Hz:0.1s"),
    (fdelmodc, {"more": "ysrc=5"}, "shot_rp.su", "--every 3 --lag 0.5 --wavelet w.su"),
    (sw4, {}, "v.xv", f"{SW4} --averaged --wavelet sw4.txt"),
    (sw4, {"source": "type=Ricker freq=15 t0=0.08"}, "u.x", f"{SW4} {RICKER}"),
    (
        sw4,
        {"source": "freq=15 t0=0.1", "more": "developer time_order=2"},
        "u.x",
        "--wavelet gaussian-d1:15Hz:0.1s",
    ),
]


@pytest.mark.parametrize(("solver", "changes", "name", "options"), CASES)
def test_each_output_gets_its_options(tdt, solver, changes, name, options):
    printed = tdt(
        f"inverse {traces(name)} --solver {solver(**changes)} {NEWEST} -o a.npy"
    ).described
    assert f"the same as {options}\n" in printed
    assert printed.count("warning") == printed.count("has gaps in its spectrum")
    tdt(f"inverse {name} {options} -o b.npy")
    assert relative(np.load("a.npy"), np.load("b.npy")) < 1e-6


def test_an_option_beside_it_wins(tdt):
    line = f"inverse {traces('a_p.su')} --solver {sofi2d()} --lag 0 --no-averaged --wavelet none"
    assert "the same as --sim-dt 0.0015\n" in tdt(f"{line} --sim-dt 1.5ms").described


@pytest.mark.parametrize(
    ("solver", "output", "name", "load", "samples"),
    [
        (sofi2d, "w.txt", "a_p.su", np.loadtxt, 600),
        (lambda: sofi2d(SIGNAL_FILE="w.su"), "w.su", "a_p.su", lambda n: su_traces(n)[0], 600),
        (denise, "w_shot_1.dat", "a.su.shot1", np.loadtxt, 600),
        (specfem2d, "two.txt", "Uz_file_single_d.su", lambda n: np.loadtxt(n)[:, 1], 600),
        (fdelmodc, "w.su", "shot_rp.su", lambda n: su_traces(n)[0], 601),
    ],
)
@pytest.mark.parametrize("source", ["ricker:15Hz:0.1s", "short.txt", "sparse.su", "dense.txt"])
def test_the_wavelet_is_written_as_the_solver_reads_it(
    tdt, solver, output, name, load, samples, source
):
    np.savetxt("short.txt", WAVELET[:250], header="one column")
    write("sparse.su", su([WAVELET[::2]], ">", dt=2000))
    t = np.arange(999) * 4e-4
    np.savetxt("dense.txt", np.c_[t, ricker(t, 15, 0.1)])
    printed = tdt(f"forward {source} --solver {solver()} -o {output} --force").err
    assert "warning" not in printed
    assert "Before the run" not in printed
    assert relative(load(output), tdtcli.forward(np.pad(WAVELET, (0, samples - 600)))) < 1e-5
    printed = tdt(f"inverse {traces(name)} --solver {solver()} {NEWEST}").err
    assert "has had the forward transform" in printed
    assert "warning" not in printed
    assert "--wavelet" not in printed


def test_a_wavelet_gets_the_solvers_heading_or_is_refused(tdt, refused):
    assert (
        "#excitation_file: g.txt"
        in tdt(f"forward ricker:1GHz:1.5ns --solver {gprmax('')} -o g.txt").err
    )
    lines = Path("g.txt").read_text().splitlines()
    assert (lines[0], len(lines) - 1) == ("pulse", 425)  # as many iterations as gprMax makes
    tdt(f"forward ricker:15Hz:0.1s --solver {sw4()} --sim-dt 3ms")
    assert Path("ricker.ftdt.txt").read_text().splitlines()[0] == "0 0.003 200"
    assert "chooses its own step" in tdt("forward sw4.txt --solver sw4.in").err
    refused("forward ricker:15Hz:0.1s --solver sw4.in -o a.txt", "--sim-dt", status=2)
    refused(f"forward w.txt --solver {fdelmodc()} -o a.txt", "as SU", status=2)
    refused(f"forward {traces('a.su')} --solver {sofi2d()} -o a.txt", "one wavelet", status=2)


def test_a_wavelet_transformed_elsewhere_or_for_another_run(tdt):
    np.savetxt("w.txt", tdtcli.forward(WAVELET))
    line = f"inverse {traces('a_p.su')} --solver {sofi2d()} --force"
    assert "the same as --every 3 --lag 2.5 --averaged\n" in tdt(line).described
    tdt("forward ricker:15Hz:0.1s --sim-dt 2ms --scheme central -o w.txt --force")
    assert "central scheme and was transformed for a step of 2 ms" in tdt(line).described


@pytest.mark.parametrize(
    ("solver", "changes", "name", "phrase"),
    [
        (sofi2d, {"FDORDER_TIME": 4}, "a_p.su", "Adams-Bashforth"),
        (sofi2d, {"NDT": 2}, "a_p.su", "every 2 ms (2 × 1 ms), and they have one every 3 ms"),
        (sofi2d, {"TIME": 0.9}, "a_p.su", "records 300 samples, and they have 200"),
        (sofi2d, {"TIME": 0.615}, "a_p.su", "records 205 samples, and they have 200"),
        (sofi2d, {"DT": "soon"}, "a_p.su", "not a number"),
        (
            sofi2d,
            {"SOURCE_SHAPE": 6, "sources": "5 5 0 1 2 1 1 1"},
            "a_p.su",
            "samples as --wavelet",
        ),
        (sofi2d, {"SOURCE_SHAPE": 4, "sources": "5 5 0 9 1\n5 5 0 8 1"}, "a_p.su", "differ in"),
        (
            sofi2d,
            {"SIGNAL_FILE": "gone.txt"},
            "a_p.su",
            "gone.txt, the wavelet of sofi, is missing",
        ),
        (sofi2d, {"SOURCE_FILE": "gone"}, "a_p.su", "Cannot read gone"),
        (specfem2d, {"time_stepping_scheme": 2}, "a.semd", "Runge-Kutta"),
        (specfem2d, {"initialfield": ".true."}, "a.semd", "initialfield"),
        (specfem2d, {"source": {"vx": 5}}, "a.semd", "move"),
        (specfem2d, {"source": {"name_of_source_file": "w.txt"}}, "a.semd", "every other line"),
        (specfem3d, {"USE_LDDRK": ".true."}, "a.semd", "Runge-Kutta"),
        (fdelmodc, {"more": "dt=soon"}, "a_rp.su", "not a number"),
        (sofi2d, {"ITERMAX": 1}, "a_p.su", "is for IFOS3D or an early IFOS2D"),
        (specfem3d, {"NCHUNKS": 6}, "a.semd", "is for SPECFEM3D_GLOBE"),
        (lambda: save("DATA/Par_file_faults", "") and specfem3d(), {}, "a.semd", "rupture"),
        (openswpc, {"pw_mode": ".true."}, "t.a.Vx.sac", "pw_mode"),
        (lambda: "w.txt", {}, "a.su", "not the parameter file"),
    ],
)
def test_a_run_that_cannot_be_corrected_is_refused_with_its_cause(
    refused, solver, changes, name, phrase
):
    refused(f"inverse {traces(name)} --solver {solver(**changes)}", phrase)


def test_an_output_that_has_lost_its_name(tdt, refused):
    refused(f"inverse {traces('a.su')} --solver {sofi2d()}", "Pass --component", status=2)
    assert "--every 3 --lag 2 --wavelet" in tdt("inverse a.su --solver sofi --lag 2").described


@pytest.mark.parametrize(
    ("solver", "changes", "name", "keyword"),
    [
        (sofi2d, {"ABS_TYPE": 2, "FW": 20}, "a_p.su", "ABS_TYPE 1"),
        (sofi2d, {"L": 1}, "a_p.su", "--quality"),
        (sofi2d, {"FDORDER": 2}, "a_p.su", "spatial error will dominate"),
        (specfem2d, {"STACEY_ABSORBING_CONDITIONS": ".true."}, "a.semd", "STACEY"),
        (specfem3d, {"ATTENUATION": ".true."}, "a.semd", "ATTENUATION"),
        (fdelmodc, {"more": "src_injectionrate=0"}, "a_rp.su", "src_injectionrate=1"),
        (fdelmodc, {"more": "ischeme=3"}, "a_rp.su", "free surface top=1"),
        (sofi2d, {"SOURCE_SHAPE": 1, "sources": "5 5 0 9 1\n5 5 0.1 9 1"}, "a_p.su", "Their mean"),
        (fdelmodc, {"more": "left=4"}, "a_rp.su", "left=2"),
        (fdelmodc, {"more": "src_type=7"}, "a_rp.su", "src_type=7"),
    ],
)
def test_what_caps_the_gain_is_said_once(tdt, solver, changes, name, keyword):
    inputs = f"{traces(name)} {traces('b' + name)}"
    assert tdt(f"inverse {inputs} --solver {solver(**changes)} -q").err.count(keyword) == 1


def test_specfem_text_and_its_long_intervals(tdt, refused):
    t = np.arange(200) * 3e-3
    np.savetxt("a.semv", np.c_[t - 0.08, ricker(t, 12, 0.3)])
    assert "verdict" in tdt(f"info a.semv --solver {specfem2d({'time_function_type': 1})}").out
    refused(f"inverse a.semv --solver {specfem2d({'time_function_type': 1, 'f0': 10})}", "f0")
    slow = specfem2d({"time_function_type": 1, "f0": 0.75}, DT=0.02)
    assert "--dt 0.06" in tdt(f"inverse {traces('U_single_d.su', dt=60)} --solver {slow}").described


def test_it_is_found_from_another_folder(tdt, here):
    specfem2d()
    os.mkdir("elsewhere")
    os.chdir("elsewhere")
    assert "../two.txt" in tdt(f"inverse {traces('U_single_d.su')} --solver ../DATA/Par_file").err


def test_an_error_is_said_once_for_many_files(tdt):
    names = " ".join(traces(f"{n}.su") for n in range(30))
    printed = tdt(f"inverse {names} --solver {sofi2d()}", status=1).err
    assert printed.count("Cannot tell which") == 1
    assert "the same for 29 more files: 1.su, 2.su" in printed


def test_what_the_solver_wrote_overrules_what_is_rebuilt(tdt):
    t = np.arange(600) * 1e-3
    np.savetxt("a.semd", np.c_[t[::3] - 0.08, ricker(t[::3], 12, 0.3)])
    line = f"inverse a.semd --force --solver {specfem3d(PRINT_SOURCE_TIME_FUNCTION='.true.')}"
    for frequency, wavelet in ((15, "ricker:15Hz:0.08s"), (16, "plot_source_time_function.txt")):
        np.savetxt("plot_source_time_function.txt", np.c_[t - 0.08, ricker(t, frequency, 0.08)])
        assert f"--wavelet {wavelet}" in tdt(line).described
    printed = tdt(f"inverse a.semd --force --solver {specfem3d(width=14)}").described
    assert "Their own start is taken" in printed and "ricker:14Hz:0.08s" in printed

    save("OUTPUT_FILES/output_solver.txt", " start time: -0.120000000      seconds\n")
    printed = tdt(
        f"inverse {traces('0_p_SU')} --solver {specfem3d(kind=None, width=0.04)}"
    ).described
    assert "warning" not in printed and "--wavelet gaussian:12.955212Hz:0.12s" in printed

    write("m_source_signal.3.su.shot2", su([WAVELET], dt=1000))
    printed = tdt(f"inverse {traces('a.su.shot2')} --solver {denise(shape=6)}").described
    assert "--lag 3.5 --averaged --wavelet m_source_signal.3.su.shot2" in printed


def test_traces_one_after_another_in_text(tdt, refused):
    x, t = su_traces(traces("a.su")) * np.arange(1, 5)[:, None], np.arange(200) * 3e-3 - 0.08
    blocks = (
        f" A.S{n}.BXZ.semv\n" + "".join(f"{a:.3f} {b:.9e}\n" for a, b in zip(t, trace, strict=True))
        for n, trace in enumerate(x)
    )
    name = save("all_seismograms_v_main.ascii", "".join(blocks))
    refused(f"inverse {name}", "pass --samples")
    assert "(4 traces)" in tdt(f"inverse {name} --solver {specfem3d()} -o b.ascii").described
    assert Path("b.ascii").read_text().splitlines()[201] == " A.S1.BXZ.semv"
    result = np.loadtxt("b.ascii", comments="A")[:, 1].reshape(4, 200)
    options = {"dt": 3e-3, "every": 3, "averaged": True, "wavelet": "ricker:15Hz:0.08s"}
    assert relative(result, tdtcli.inverse(x, **options)) < 1e-6


def test_attenuation_in_sw4_is_said_to_limit_the_gain(tdt):
    parameters = sw4("type=Gaussian freq=60 t0=0.1", "attenuation nmech=3")
    limits = tdt(f"estimate --solver {parameters} --sim-dt 3ms --json").json["limits"]
    assert any("attenuation" in limit for limit in limits)


def test_fdelmodc_is_read_from_a_par_file_and_its_models(tdt):
    write("w.su", su([ricker(np.arange(600) * 1e-3, 12, 0.12)], dt=1000))
    for name, speed in (("cp.su", 2000), ("cs.su", 1100)):
        write(name, su(np.full((3, 20), speed), fields={181: ("f", 7.5)}))
    words = "file_cp=cp.su file_cs=cs.su file_den=ro.su file_src=w.su tmod=0.6 dtrcv=0.003"
    save("run.par", words.replace(" ", "\n"))
    tdt(f"info {traces('a_rp.su')} --solver run.par --save run.toml")
    run = tomllib.loads(Path("run.toml").read_text())
    assert [run[key] for key in ("sim_dt", "every", "cell", "speed")] == [0.001, 3, 7.5, 1100]


@pytest.mark.parametrize(
    ("solver", "changes"),
    [
        (specfem2d, {"source": {"time_function_type": 1}, "seismotype": "2,4"}),
        (
            specfem3d,
            {
                "SAVE_SEISMOGRAMS_DISPLACEMENT": ".false.",
                "SAVE_SEISMOGRAMS_ACCELERATION": ".false.",
            },
        ),
    ],
)
def test_a_channel_code_means_the_motion_that_specfem_records(tdt, solver, changes):
    line = (
        f"disperse {traces('field.su', samples=300)} --solver {solver(**changes)} --component BHZ"
    )
    assert ", velocity\n" in tdt(line).err


def test_specfem3ds_pressure_with_no_start_time_may_come_from_a_fluid(tdt):
    parameters, warning = specfem3d(kind=None, width=0.05), "is taken to lie in a solid"
    assert warning in tdt(f"inverse {traces('0_p_SU')} --solver {parameters} -o p.su").err
    assert warning not in tdt(f"inverse {traces('0_dz_SU')} --solver {parameters} -o d.su").err


def test_a_source_file_with_every_shot_gives_each_shot_its_own_wavelet(tdt):
    parameters = sofi2d(SOURCE_SHAPE=1, RUN_MULTIPLE_SHOTS=1)
    line = f"inverse {traces('a_p.su.shot2')} --solver {parameters} -o b.su --force --source"
    save("both.dat", "5 5 0 10 1\n5 5 0 15 1")
    save("own.dat", "5 5 0 15 1")
    both, own = (tdt(f"{line} {name}").err for name in ("both.dat", "own.dat"))
    assert "ricker:15Hz" in own and both == own


def test_specfem_with_no_number_of_steps_takes_traces_of_any_length(tdt):
    parameters = specfem2d({"time_function_type": 1}, NSTEP="unknown")
    assert "150 samples" in tdt(f"inverse {traces('a.semd', 150)} --solver {parameters}").err


def test_a_late_window_of_a_record_may_be_shorter_than_the_run(tdt, refused):
    parameters = sofi2d(SOURCE_SHAPE=1)
    refused(
        f"inverse {traces('a_p.su', 150)} --solver {parameters}", "if their start is, pass --t0"
    )
    assert "150 samples" in tdt(f"inverse a_p.su --solver {parameters} --t0 0.15").err
    write("b_p.su", su(su_traces("a_p.su"), dt=3000, delay=150))
    assert "150 samples" in tdt(f"inverse b_p.su --solver {parameters}").err


def test_only_the_later_parts_of_fdelmodcs_record_are_refused(tdt, refused):
    write("w.su", su([ricker(np.arange(600) * 1e-3, 12, 0.12)], dt=1000))
    in_parts = fdelmodc("rec_ntsam=200")
    refused(f"inverse {traces('a_001_rp.su')} --solver {in_parts}", "Join the parts", status=2)
    tdt(f"inverse {traces('a_rp.su')} --solver {in_parts}")
    tdt(f"inverse a_001_rp.su --solver {fdelmodc()}")
