"""A run description says the same to every command, and its faults are named."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from files import ROOT, SAMPLE_DATA, segy, su, su_traces, write
from oracles import relative, ricker
from parameter_files import save, sofi2d, traces

import tdtcli

RUN = SAMPLE_DATA / "sofi2d"
STORED = ROOT / "tests" / "description_1" / "sofi2d.toml"
KEYS = {"version": 1, "sim_dt": 0.001, "every": 3, "lag": 3.5, "averaged": "true"}
KEYS |= {"wavelet": '"ricker:20Hz:0.085s"', "samples": 200, "format": '"su"', "endian": '"big"'}


def description(**changes):
    lines = (f"{key} = {value}\n" for key, value in (KEYS | changes).items() if value is not None)
    return save("run.toml", "".join(lines))


def test_version_1_corrects_a_real_run_in_both_directions(tdt):
    tdt(f"inverse {RUN}/shot_p.su --solver {STORED} -o a.su")
    tdt(f"disperse {RUN}/reference_p.su --solver {STORED} -o b.su")
    assert relative(su_traces("a.su"), su_traces(RUN / "reference_p.su")) < 1.5e-3
    assert relative(su_traces("b.su"), su_traces(RUN / "shot_p.su")) < 1.5e-3
    in_python = tdtcli.inverse(su_traces(RUN / "shot_p.su"), solver=STORED)
    assert relative(in_python, su_traces("a.su")) < 1e-6


def test_observed_data_get_the_solvers_times_format_and_byte_order(tdt):
    observed = ricker(np.arange(1500) * 5e-4, 20, 0.3)[None]
    write("obs.sgy", segy(observed, dt=500))
    tdt(f"disperse obs.sgy --solver {description()} --out-dir ready")
    words = np.fromfile("ready/obs.su", ">u2")
    assert (words[57], words[58]) == (200, 3000)
    options = {"sim_dt": 1e-3, "lag": 3.5, "averaged": True, "wavelet": "ricker:20Hz:0.085s"}
    expected = tdtcli.disperse(observed, dt=5e-4, out_dt=3e-3, out_samples=200, **options)
    assert relative(np.fromfile("ready/obs.su", ">f4")[60:], expected[0]) < 1e-5
    tdt("disperse obs.sgy --solver run.toml --out-dt 2ms --out-samples 90 -o own.npy")
    assert np.load("own.npy").shape == (1, 90)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(tdt, encoding):
    Path("source").mkdir()
    np.savetxt("source/w.txt", ricker(np.arange(600) * 1e-3, 20, 0.085))
    text = Path(description(wavelet='"source/w.txt"')).read_text()
    windows = text.replace("\n", "\r\n").replace('"source/w.txt"', r"'source\w.txt'")
    write("windows.toml", windows.encode(encoding))
    for name in ("run", "windows"):
        tdt(f"inverse {traces('a.su')} --solver {name}.toml -o {name}.npy")
    assert np.array_equal(np.load("run.npy"), np.load("windows.npy"))


@pytest.mark.parametrize(
    ("changes", "phrases"),
    [
        ({"lags": 1}, ["unknown key lags", "Did you mean lag?"]),
        ({"lag": '"1.5"'}, ["lag in run.toml must be a number"]),
        ({"averaged": 1}, ["averaged in run.toml must be true or false"]),
        ({"samples": 200.5}, ["samples in run.toml must be a whole number"]),
        ({"sim_dt": -1}, ["run.toml", "sim_dt"]),
        ({"sim_dt": None}, ["has no sim_dt"]),
        ({"version": 2}, ["has version 2", "Upgrade"]),
        ({"version": None}, ["needs the line version = 1"]),
        ({"format": '"seg2"'}, ["format", "seg2"]),
        ({"wavelet": '"gone.txt"'}, ["gone.txt"]),
        ({"wavelet": "ricker"}, ["not valid TOML"]),
        ({"every": 2}, ["contradicts the traces", "2 ms"]),
        ({"samples": 300}, ["contradicts the traces", "300 samples"]),
    ],
)
def test_a_fault_is_named(refused, changes, phrases):
    refused(f"inverse {traces('a.su')} --solver {description(**changes)}", *phrases)


def test_saving_replaces_nothing_without_force(tdt, refused):
    line = f"info --solver {sofi2d(SOURCE_SHAPE=1)} --component p --save {description(lag=9)}"
    refused(line, "run.toml", "--force")
    tdt(f"{line} --force")
    assert "lag = 3.5 " in Path("run.toml").read_text()


def test_a_description_moves_with_its_wavelet(tdt):
    np.savetxt("w.txt", ricker(np.arange(600) * 1e-3, 20, 0.085))
    Path("saved").mkdir()
    tdt(f"info {traces('a_p.su')} --solver {sofi2d()} --save saved/run.toml")
    tdt("inverse a_p.su --solver sofi -o theirs.npy")
    Path("w.txt").unlink()
    shutil.move("saved", "moved")
    tdt("inverse a_p.su --solver moved/run.toml -o saved.npy")
    assert np.array_equal(np.load("saved.npy"), np.load("theirs.npy"))


def test_every_warns_where_it_counts_in_the_field_datas_interval(tdt):
    write("obs.su", su(ricker(np.arange(400) * 2e-3, 20, 0.3)[None]))
    warning = "another interval, pass that as --out-dt"
    assert warning in tdt("disperse obs.su --every 2 -o a.su").err
    assert warning not in tdt("disperse obs.su --every 2 --out-dt 3ms -o b.su").err


@pytest.mark.parametrize(
    ("case", "name", "step", "bound"),
    [("ifos2d-explosion", "s_p.su.shot1", 2.4, 3e-3), ("fdacrtmc-force", "rcv_rvz.su", 1.44, 7e-3)],
)
def test_two_runs_of_another_code_describe_it(tdt, data, case, name, step, bound):
    run = data / "other-codes" / case
    steps = f"--sim-dt {step}ms --finer-sim-dt {step / 2}ms"
    tdt(f"calibrate {run / name} {run / 'half' / name} {steps} --save run.toml")
    tdt(f"inverse {run / name} --solver run.toml -o a.su")
    assert relative(su_traces("a.su"), np.load(run / "reference.npy")) < bound
    interval = np.fromfile(run / "observed.su", "<u2")[58]
    write("observed.sgy", segy(su_traces(run / "observed.su"), dt=int(interval)))
    for observed in (run / "observed.su", "observed.sgy"):
        tdt(f"disperse {observed} --solver run.toml --out-dir ready --force")
        assert relative(su_traces("ready/observed.su"), su_traces(run / name)) < bound
