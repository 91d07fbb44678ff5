"""`tdt disperse` on files of field data."""

import csv
import os
from pathlib import Path

import h5py
import numpy as np
import obspy
import pytest
import segyio
from files import process, records, segy, su, su_traces, write
from obspy.io.sac import SACTrace
from oracles import relative, ricker
from parameter_files import denise, fdelmodc, save, sofi2d, specfem2d, traces

import tdtcli

INDEX = Path(os.environ.get("TDT_TEST_DATA", "missing"), "solvers", "CASES.tsv")
ROWS = csv.DictReader(INDEX.read_text().splitlines(), delimiter="\t") if INDEX.exists() else []
SU_CASES = [row for row in ROWS if ".su" in row["traces"]] or [{}]
# As `sofi2d(SOURCE_SHAPE=1)` has it, for pressure.
SOFI = {"sim_dt": 1e-3, "lag": 3.5, "averaged": True, "wavelet": "ricker:20Hz:0.085s"}


def waves(t):
    return np.array([ricker(t, 20, delay) for delay in (0.25, 0.3, 0.35, 0.4)])


def as_the_solver_has_them():
    return tdtcli.disperse(waves(np.arange(900) * 1e-3), dt=1e-3, out_dt=3e-3, **SOFI)[:, :200]


def field_data(samples=400, dt=2e-3):
    """Noisy and clipped, with a static offset, a muted trace and a dead one."""
    rng = np.random.default_rng(0)
    data = np.clip(
        np.tile(waves(np.arange(samples) * dt), (3, 1)) + 0.1 * rng.standard_normal((12, samples)),
        -0.6,
        0.6,
    )
    data[2] += 0.3
    data[4, : samples // 3] = data[4, -samples // 4 :] = data[7] = 0
    return data.astype("f4")


def test_segy_becomes_the_su_that_the_solver_reads(tdt):
    geometry = {73: ("i", 1234), 81: ("i", 5678), 71: ("h", -10)}
    write("a_p.sgy", segy(3 * waves(np.arange(400) * 2e-3), fields=geometry))
    printed = tdt(f"disperse a_p.sgy --solver {sofi2d(SOURCE_SHAPE=1)} --out-dir ready").err
    assert "warning" not in printed and "rest on" not in printed
    with segyio.su.open("ready/a_p.su", ignore_geometry=True, endian="little") as file:
        words = [segyio.su.sx, segyio.su.gx, segyio.su.scalco, segyio.su.offset, segyio.su.dt]
        assert [file.header[1][word] for word in words] == [1234, 5678, -10, 125, 3000]
        assert relative(file.trace.raw[:], 3 * as_the_solver_has_them()) < 1e-5


def test_without_a_solver_the_interval_and_the_headers_are_kept(tdt):
    write("a.su", su(field_data()))
    printed = tdt("disperse a.su --sim-dt 1ms --lag 0.5").err
    (before, _), (after, samples) = records("a.su", 12), records("a.disp.su", 12)
    assert np.array_equal(before[:, :212], after[:, :212])
    assert np.array_equal(samples, tdtcli.disperse(field_data(), dt=2e-3, sim_dt=1e-3, lag=0.5))
    assert "samples depend on a prediction" in printed and "kept up to 180 Hz" in printed


def test_field_data_is_neither_warned_of_nor_amplified_nor_spread(tdt):
    data = field_data()
    write("a_p.su", su(data))
    assert "warning" not in tdt(f"disperse a_p.su --solver {sofi2d(SOURCE_SHAPE=1)}").err
    prepared = su_traces("a_p.disp.su")
    assert not prepared[7].any()
    assert np.abs(prepared[4, :30]).max() < 0.02  # well inside the mute
    assert (prepared.std(axis=1) <= 1.2 * data[:, :300].std(axis=1)).all()
    assert np.abs(prepared).max() < 1.5 * np.abs(data).max()


def test_the_time_axis_is_not_guessed_from_the_samples(tdt):
    data = waves(np.arange(400) * 2e-3).repeat(20, axis=0).T
    np.save("a.npy", data)
    assert "Time is taken to run along axis 0" in tdt("inverse a.npy").err
    assert "80 samples" in tdt("disperse a.npy").err
    assert np.array_equal(tdtcli.disperse(data), tdtcli.disperse(data, axis=-1))


def saved(suffix, data, dt, t0):
    """Write with another program, and return a function that reads samples and start likewise."""
    name, times = f"a_p.{suffix}", t0 + dt * np.arange(data.shape[1])
    if suffix in ("su", "sgy"):
        write(name, {"su": su, "sgy": segy}[suffix](data, delay=round(1e3 * t0)))
        return lambda path: read_headers(path, suffix)
    if suffix == "txt":
        np.savetxt(name, np.c_[times, data.T])
        return lambda path: (np.loadtxt(path)[:, 1:].T, np.loadtxt(path)[0, 0])
    if suffix == "sac":
        SACTrace(data=data[0].astype("f4"), delta=dt, b=t0).write(name)
        return lambda path: (obspy.read(path)[0].data[None], obspy.read(path)[0].stats.sac.b)
    with h5py.File(name, "w") as file:
        file["p"], file["time"] = data, times
    return lambda path: (h5py.File(path)["p"][:], h5py.File(path)["time"][0])


def read_headers(path, suffix):
    opener = segyio.su.open if suffix == "su" else segyio.open
    with opener(path, ignore_geometry=True, endian="little" if suffix == "su" else "big") as file:
        return file.trace.raw[:], file.header[0][segyio.su.delrt] / 1e3


@pytest.mark.parametrize("t0", [-0.05, 0.1])
@pytest.mark.parametrize("suffix", ["su", "sgy", "txt", "sac", "h5"])
def test_data_that_starts_early_or_late_is_moved_to_the_output_start(tdt, suffix, t0):
    read = saved(suffix, waves(t0 + np.arange(450) * 2e-3), 2e-3, t0)
    options = "--sim-dt 1ms --lag 3.5 --averaged --wavelet ricker:20Hz:0.085s"
    tdt(f"disperse a_p.{suffix} {options} --out-dt 3ms --out-samples 200 --out-t0 0")
    samples, start = read(f"a_p.disp.{suffix}")
    assert start == pytest.approx(0, abs=1e-7)
    assert relative(samples, as_the_solver_has_them()[: len(samples)]) < 1e-5


@pytest.mark.parametrize("delay", [-50, 100])
def test_the_solver_gives_the_output_start(tdt, delay):
    write("a_p.su", su(waves(delay / 1e3 + np.arange(450) * 2e-3), delay=delay))
    assert "warning" not in tdt(f"disperse a_p.su --solver {sofi2d(SOURCE_SHAPE=1)}").err
    samples, start = read_headers("a_p.disp.su", "su")
    assert start == 0 and relative(samples, as_the_solver_has_them()) < 1e-5


def test_what_the_times_leave_open_is_said(tdt, refused):
    t = -0.05 + np.arange(400) * 2e-3
    np.savetxt("early.txt", np.c_[t, ricker(t, 15, 0.2)])
    assert "pass --out-t0 0" in tdt("disperse early.txt").err
    solver = sofi2d(SOURCE_SHAPE=1)
    write("short_p.su", su(field_data(250)))
    assert "ends 99 ms before the output" in tdt(f"disperse short_p.su --solver {solver}").err
    write("late_p.su", su(field_data(), delay=5000))
    refused(f"disperse late_p.su --solver {solver}", "no time in common", "--t0", status=2)
    np.save("bare_p.npy", field_data())
    refused(f"disperse bare_p.npy --solver {solver}", "Pass --dt", status=2)


@pytest.mark.parametrize("suffix", ["su", "sgy", "h5", "npy"])
def test_it_is_refused_twice_and_undone_by_inverse(tdt, refused, suffix):
    write("a.su", su(waves(np.arange(400) * 2e-3)))
    options = "--sim-dt 1ms --out-dt 3ms --lag 3.5 --averaged --wavelet ricker:20Hz:0.085s"
    tdt(f"disperse a.su {options} -o b.{suffix}")
    refused(f"disperse b.{suffix} -o c.su", "already had the disperse transform")
    assert "undoes" in tdt(f"inverse b.{suffix} -o c.su --endian little").err
    assert relative(su_traces("c.su"), waves(np.arange(267) * 3e-3)) < 1e-5
    history = tdt("info c.su --json").json["provenance"]
    assert [record["direction"] for record in history] == ["disperse", "inverse"]
    tdt("disperse c.su -o d.su")


@pytest.mark.slow
def test_inverse_undoes_it_with_the_same_solver(tdt):
    write("a_p.su", su(waves(np.arange(400) * 2e-3)))
    solver = sofi2d(SOURCE_SHAPE=1)
    tdt(f"disperse a_p.su --solver {solver} --out-dir ready")
    tdt(f"inverse ready/a_p.su --solver {solver} -o back.su")
    assert relative(su_traces("back.su"), waves(np.arange(200) * 3e-3)) < 1e-5


def test_a_pipe_and_a_survey_give_the_same_bytes(tdt):
    for shot in (1, 2):
        write(f"obs_p.su.shot{shot}", su(field_data()))
    options = f"--solver {denise(kind=3, shape=1, second='0 15')}"
    line = f"disperse obs_p.su.shot1 obs_p.su.shot2 {options} --out-dir ready --resume"
    assert "2 written" in tdt(line).err
    assert "2 skipped" in tdt(line).err
    piped = process("disperse", *options.split(), "--component", "p", input=su(field_data()))
    assert piped.stdout == Path("ready/obs_p.su.shot2").read_bytes()


def test_the_verdict_on_the_grid(tdt):
    write("a_p.su", su(field_data()))
    coarse = sofi2d(SOURCE_SHAPE=1, FDORDER=2)
    assert "does harm" in tdt(f"disperse a_p.su --solver {coarse} --speed 2000").err
    fine = sofi2d(SOURCE_SHAPE=1, FDORDER=12)
    assert "warning" not in tdt(f"disperse a_p.su --solver {fine} --speed 4000 --force").err


@pytest.mark.parametrize(("name", "lag"), [("p", 1.5), ("x", 1), ("y", 1)])
def test_denise_reads_observed_data_at_every_step(tdt, name, lag):
    path = Path(denise(shape=1))
    path.write_text(path.read_text().replace("= 0", "= 1", 1))  # MODE
    write(f"obs_{name}.su.shot2", su(field_data()))
    assert (
        f"--lag {lag:g} " in tdt(f"disperse obs_{name}.su.shot2 --solver {path} -o b.su").described
    )
    assert su_traces("b.su").shape == (12, 600)


def test_an_adjoint_run_is_accepted_for_observed_data_only(tdt, refused):
    solver = specfem2d({"time_function_type": 1}, SIMULATION_TYPE=3)
    t = -0.08 + np.arange(400) * 2e-3
    np.savetxt("AA.S1.BXZ.semv", np.c_[t, ricker(t, 15, 0.2)])
    assert (
        "--averaged" in tdt(f"disperse AA.S1.BXZ.semv --solver {solver} --out-dir ready").described
    )
    assert np.loadtxt("ready/AA.S1.BXZ.semv")[:, 0] == pytest.approx(-0.08 + 3e-3 * np.arange(200))
    refused(f"inverse AA.S1.BXZ.semv --solver {solver}", "SIMULATION_TYPE = 3")


def test_a_migration_script_is_read_for_its_forward_run(tdt, refused):
    write("w.su", su(waves(np.arange(600) * 1e-3)[:1], dt=1000))
    forward = Path(fdelmodc()).read_text()
    backward = forward.replace("dtrcv=0.003", "dtrcv=0.001 grid_dir=1")
    write("obs_rp.su", su(field_data()))
    line = "disperse obs_rp.su --solver-version 2026-01-01 --solver"
    refused(f"{line} {save('back.sh', backward)}", "only runs backwards")
    stepped = backward.replace("grid_dir=1", "grid_dir=1 dt=0.001")
    printed = tdt(f"{line} {save('both.sh', forward + stepped)}").described
    assert "--out-dt 0.003" in printed and "does not name obs_rp.su as its file_src" in printed


@pytest.mark.parametrize("change", ["", "dt=0.001 file_src=obs_rp.su"])
def test_data_for_fdelmodcs_backward_run_have_every_step_and_no_lag(tdt, refused, change):
    """In a real migration the image's error was 0.006, and 0.11 with half a step of lag."""
    write("w.su", su(waves(np.arange(600) * 1e-3)[:1], dt=1000))
    forward = Path(fdelmodc()).read_text()
    script = save("both.sh", forward + forward.replace("tmod=", f"grid_dir=1 {change} tmod="))
    write("obs_rp.su", su(field_data()))
    line = f"disperse obs_rp.su --solver {script} --wavelet none -o a.su --solver-version"
    refused(f"{line} 2.1.2", "backward run", "Pass --lag", status=2)
    assert "warning" not in tdt(f"{line} 2026").err
    tdt("disperse obs_rp.su --sim-dt 1ms --out-dt 1ms --out-samples 602 -o b.su")
    assert np.array_equal(su_traces("a.su"), su_traces("b.su"))


@pytest.mark.parametrize("command", ["inverse", "disperse"])
def test_component_says_what_a_file_is(tdt, refused, command):
    line = f"{command} {traces('line7.su')} --solver {sofi2d(SOURCE_SHAPE=1)} --force"
    refused(line, "Pass --component with one of p, vx", status=2)
    refused(f"{line} --component strain", "has no output 'strain'", status=2)
    refused(f"{command} line7.su --component p", "Pass --solver", status=2)
    for word, lag in (("p", 3.5), ("pressure", 3.5), ("vy", 3), ("velocity", 3), ("HHZ", 3)):
        assert f"--lag {lag} " in tdt(f"{line} --component {word}").described


def test_component_wins_over_the_name(tdt):
    line = f"inverse {traces('a_p.su')} --solver {sofi2d(SOURCE_SHAPE=1)} --component vx"
    assert "--lag 3 " in tdt(line).described


@pytest.mark.parametrize("case", SU_CASES, ids=lambda c: f"{c.get('run')}-{c.get('reference')}")
def test_a_reference_becomes_the_solvers_own_output(tdt, data, case):
    run = data / "solvers" / case["run"]
    own, name = su_traces(run / case["traces"]), Path(case["traces"]).name
    dt = int(np.fromfile(run / case["traces"], "<u2", 1, offset=116)[0])
    reference = np.load(run.parent / f"reference_{case['reference']}.npy")
    write(name, su(reference, dt=dt))
    tdt(f"disperse {name} --solver {run / case['parameters']} --solver-version 2026-08-06 -o b.su")
    prepared = su_traces("b.su")
    assert prepared.shape == own.shape
    common, most = min(own.shape[1], reference.shape[1]), int(0.9 * own.shape[1])
    early, whole = relative(prepared[:, :most], own[:, :most]), relative(prepared, own)
    closer = relative(reference[:, :common], own[:, :common]) / whole
    print(f"\n{case['run']} {case['reference']}: {early:.1e}, whole {whole:.1e}, {closer:.0f}x")
    assert early < 3e-3 and closer > 30


def test_a_shot_of_a_denise_inversion(tdt, data):
    folder = data / "observed"
    line = f"disperse {folder}/obs_p.su.shot1 --solver {folder}/fwi.inp --out-dir ready"
    assert "warning" not in tdt(line).err
    error = relative(su_traces("ready/obs_p.su.shot1"), su_traces(folder / "p.su.shot1"))
    print(f"\nDENISE's inversion: {error:.1e}")
    assert error < 2e-3


def late_pulse():
    return ricker(np.arange(600) * 2e-3, 30, 0.8)


def test_inverse_finds_the_start_that_disperse_gave_miniseed(tdt):
    obspy.Trace(late_pulse(), {"delta": 2e-3}).write("a.mseed")
    tdt("disperse a.mseed --sim-dt 2ms --out-t0 0.4 -o b.mseed")
    tdt("inverse b.mseed -o c.npy")
    assert relative(np.load("c.npy"), late_pulse()[200:]) < 1e-4


def test_inverse_finds_the_start_that_disperse_gave_a_bare_trace():
    prepared = tdtcli.disperse(obspy.Trace(late_pulse(), {"delta": 2e-3}), out_t0=0.4)
    assert relative(tdtcli.inverse(prepared).data, late_pulse()[200:]) < 1e-4


@pytest.mark.extras
def test_inverse_finds_the_start_that_disperse_gave_a_data_array_with_no_times():
    data = pytest.importorskip("xarray").DataArray(late_pulse(), dims="time", attrs={"dt": 2e-3})
    prepared = tdtcli.disperse(data, out_t0=0.4)
    assert prepared.attrs["start_time"] == 0.4
    assert relative(tdtcli.inverse(prepared).values, late_pulse()[200:]) < 1e-4
