"""Runs of real solvers, corrected with their parameter files and nothing else."""

import csv
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from files import su_traces

NEWEST = "--solver-version 2026-08-06"
INDEX = Path(os.environ.get("TDT_TEST_DATA", "missing"), "solvers", "CASES.tsv")
CASES = (
    list(csv.DictReader(INDEX.read_text().splitlines(), delimiter="\t")) if INDEX.exists() else [{}]
)


def reduction(result, folder, name, share=1):
    truth, plain = (np.load(folder / f"{kind}_{name}.npy") for kind in ("reference", "uncorrected"))
    stride = round(truth.shape[1] / result.shape[1])
    truth, plain = truth[:, ::stride], plain[:, ::stride]
    keep = int(share * min(truth.shape[1], result.shape[1]))
    figure = np.linalg.norm((plain - truth)[:, :keep]) / np.linalg.norm(
        result[:, :keep] - truth[:, :keep]
    )
    print(f"\n{folder.name} {name}, {share:.0%} of the record: {figure:,.0f}x")
    return figure


def traces_in(folder):
    paths = sorted(path for path in Path(folder).iterdir() if path.suffix != ".json")
    return np.vstack([su_traces(p) if ".su" in p.name else np.loadtxt(p)[:, 1:].T for p in paths])


@pytest.mark.parametrize(
    "case", CASES, ids=lambda case: f"{case.get('run')}-{case.get('reference')}"
)
def test_the_parameter_file_is_enough(tdt, data, case):
    run = data / "solvers" / case["run"]
    inputs = " ".join(map(str, sorted(run.glob(case["traces"]))))
    printed = tdt(
        f"inverse {inputs} --solver {run / case['parameters']} {NEWEST} --out-dir out"
    ).described
    is_unreliable = "is unreliable in its last" in printed
    assert printed.count("warning") == ("integrating" in case["run"]) + is_unreliable, printed
    assert ("--wavelet" in printed) == ("--wavelet" in case["right_options"])

    tdt(
        f"inverse {inputs} {printed.rpartition('the same as')[2].splitlines()[0]} --out-dir same"
        if "the same as" in printed
        else f"inverse {inputs} --out-dir same"
    )
    assert np.allclose(
        traces_in("same"), traces_in("out"), rtol=0, atol=1e-5 * np.abs(traces_in("out")).max()
    )
    listed = float(case["reduction"])  # which is over the first 90%
    assert reduction(traces_in("out"), run.parent, case["reference"], 0.9) >= 0.6 * listed
    whole = reduction(traces_in("out"), run.parent, case["reference"])
    is_cut_off = case["run"].startswith("fdelmodc")  # 121 samples, which end amid the waves
    assert whole >= (20 if is_cut_off else 0.1 * listed)


@pytest.mark.parametrize("run", ["ftdt", "plain"])
@pytest.mark.parametrize(("folder", "name"), [("sw4", "u"), ("sw4-velocity", "v")])
def test_sw4s_runs_are_corrected(tdt, data, folder, name, run):
    run = data / "solvers" / folder / run
    inputs = " ".join(f"{run}/out/s{n}.txt" for n in range(3))
    printed = tdt(f"inverse {inputs} --solver {run}/sw4.in --out-dir out").err
    assert reduction(traces_in("out"), run.parent, name, 0.75) >= 1000
    assert reduction(traces_in("out"), run.parent, name, 1) >= 10
    assert "warning" not in printed


def test_sw4_is_recognised_in_sac(tdt, data):
    run = data / "solvers/sw4/ftdt"
    assert "comes from SW4" in tdt(f"inverse {run}/out/s1.x -o a.sac").err
    tdt(f"inverse {run}/out/s1.x --solver {run}/sw4.in -o a.npy")
    tdt(f"inverse {run}/out/s1.txt --solver {run}/sw4.in -o b.npy")
    sac, text = np.load("a.npy"), np.load("b.npy")[0]
    assert np.abs(sac - text).max() < 1e-4 * np.abs(text).max()


@pytest.mark.parametrize(
    ("line", "least"),
    [
        ("ftdt.h5", 4000),
        ("ftdt.h5 --solver ftdt.in", 4000),
        ("plain.h5 --solver plain.in", 3000),  # what is left is this run's float32 noise
    ],
)
def test_gprmaxs_runs_are_corrected(tdt, data, here, line, least):
    shutil.copytree(
        data / "solvers/gprmax-hertzian", here, dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    here.chmod(0o700)
    assert "spatial error will dominate" in tdt(f"inverse {line} -o out.h5").err

    def fields(name, components):
        with h5py.File(name) as file:
            return np.array([file[f"rxs/rx{n}/{c}"][:] for n in (1, 2) for c in components])

    for components in (["Ez"], ["Hx", "Hy"]):
        before = fields("plain.h5", components) - fields("reference_own_times.h5", components)
        after = fields("out.h5", components) - fields("reference.h5", components)
        print(
            f"\ngprMax {line} {components}: {np.linalg.norm(before) / np.linalg.norm(after):,.0f}x"
        )
        assert np.linalg.norm(before) / np.linalg.norm(after) >= least
    with h5py.File("out.h5") as file:
        assert {field.attrs["TimeSampleOffset"] for field in file["rxs/rx1"].values()} == {0}


def test_a_merged_b_scan_needs_its_input_file(tdt, data):
    folder = data / "solvers/gprmax-bscan"
    assert "--solver" in tdt(f"inverse {folder}/scan_merged.h5 -o a.h5").described
    assert (
        "--averaged"
        in tdt(f"inverse {folder}/scan_merged.h5 --solver {folder}/scan.in -o b.h5").described
    )


def test_sofi2d_with_the_plain_wavelet(tdt, data):
    stem = f"{data}/sofi2d/elastic_p"
    line = f"inverse {stem}_uncorrected.su --wavelet {data}/sofi2d/wavelet.txt --averaged -o out.su"
    assert "warning" not in tdt(line).err
    line = f"compare out.su {stem}_reference.su --baseline {stem}_uncorrected.su --until 2.3"
    assert tdt(f"{line} --json").json["reduction"] >= 250


FDELMODC = "fdelmodc/ftdt/shot_rp.su fdelmodc/half/shot_rp.su"
CALIBRATION = "fdelmodc-calibration/{}/shot_rp.su fdelmodc-calibration/{}/shot_rp.su"


def calibrating(data, files, options):
    return (
        "calibrate " + " ".join(f"{data}/solvers/{name}" for name in files.split()) + f" {options}"
    )


@pytest.mark.parametrize(
    ("files", "options", "lag", "averaged"),
    [
        (FDELMODC, "--every 4 --finer-every 4", -3.5, False),
        (FDELMODC.replace("_rp", "_rvz"), "--every 4 --finer-every 4", -4, False),
        (CALIBRATION.format("ftdt", "half"), "--every 5 --finer-every 5", -4.5, False),
        (CALIBRATION.format("coarse_k8", "half_k8"), "--every 8 --finer-every 8", -7.5, False),
        ("denise/ftdt/p.su.shot1 denise/half/p.su.shot1", "--every 3 --finer-every 3", 2.5, True),
        ("sw4/ftdt/out/s0.txt sw4/half/out/s0.txt", "--scheme lax-wendroff4-sw4", 0, False),
    ],
)
def test_calibrate_is_right(tdt, data, files, options, lag, averaged):
    found = tdt(calibrating(data, files, f"{options} --json")).json
    assert (found["lag"], found["averaged"]) == (lag, averaged)


def test_calibrate_is_right_or_silent_on_one_interval(tdt, data):
    files = FDELMODC.replace("half", "half_same_dtrcv")
    ran = tdt(calibrating(data, files, "--every 4 --finer-every 8"), status=None)
    assert "--lag -3.5\n" in ran.out or (ran.status == 1 and "fit alike" in ran.err)


def test_calibrate_names_what_stands_in_its_way(refused, data):
    sponge = CALIBRATION.format("taper_coarse", "taper_half")
    refused(calibrating(data, sponge, "--every 3 --finer-every 3"), "sponge")
    refused(calibrating(data, FDELMODC, ""), "--every 4 --finer-every 4")
    refused(calibrating(data, CALIBRATION.format("coarse_k8", "half_k8"), ""), "--every 8 --finer")
    refused(calibrating(data, FDELMODC, "--every 5 --finer-every 5"), "--every 4 --finer-every 4")
