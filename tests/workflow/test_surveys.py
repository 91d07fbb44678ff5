"""Many files, here and on a Dask cluster on the loopback interface."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from files import COMMAND, LARGE, gather, process, su, su_samples, wait_for, write

import tdtcli
from tdtcli.system import usable_cores
from tdtcli.workflow import survey

X = gather()


def shots(count, traces=X):
    os.mkdir("shots")
    return [write(f"shots/{n}.su", su((n + 1) * traces)) for n in range(count)]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_bad_file_is_reported_and_the_rest_go_on(here):
    names = shots(30)
    write(names[7], su(X)[:-9])
    np.savetxt("shots/w.txt", X[0])
    for jobs in (1, 2):
        ran = process(
            "inverse", *names, "shots/w.txt", "--out-dir", f"by{jobs}", "--jobs", jobs, status=1
        )
        assert b"shots/7.su ends" in ran.stderr
        assert b"30 written, 0 skipped, 1 failed" in ran.stderr
    assert contents("by1") == contents("by2")
    assert "7.su" not in contents("by2")
    assert np.array_equal(su_samples("by2/29.su"), tdtcli.inverse(30 * X))


def test_clashes_are_caught_before_any_work(refused):
    shots(2)
    write("1.su", su(X))
    refused("inverse shots/0.su shots/1.su 1.su --out-dir out", "clash", "out/1.su", status=2)
    refused(f"inverse 1.su {write('1.itdt.su', su(X))} --force", "same file", status=2)


def test_sidecars_in_a_shell_pattern_are_passed_over(tdt):
    np.save("a.npy", X)
    tdt("forward a.npy --out-dir b")
    tdt("inverse b/a.npy b/a.npy.tdt.json --out-dir c")
    assert sorted(contents("c")) == ["a.npy", "a.npy.tdt.json"]


@pytest.mark.parametrize("kind", ["su", "segy", "hdf5", "npy", "text"])
def test_resume_redoes_only_what_is_not_finished_and_current(tdt, kind):
    line = f"inverse {' '.join(shots(5))} --out-dir out --out-format {kind} --lag 0.5 --resume"
    tdt(line)
    whole = contents("out")
    assert "0 written, 5 skipped" in tdt(line).err

    outputs = sorted(path for path in Path("out").iterdir() if path.suffix != ".json")
    outputs[0].unlink()
    os.truncate(outputs[1], outputs[1].stat().st_size - 1040)  # for SU, one whole trace
    os.truncate(outputs[2], 100)
    os.utime(outputs[3], (0, 0))
    assert "4 written, 1 skipped" in tdt(line).err
    assert contents("out") == whole
    assert "5 written" in tdt(line.replace("0.5", "1")).err


def test_resume_does_not_replace_what_tdt_did_not_write(tdt, refused):
    os.mkdir("out")
    write("out/0.su", su(7 * X))
    refused(f"inverse {shots(1)[0]} --out-dir out --resume", "--force")
    tdt("inverse shots/0.su --out-dir out --resume --force")
    assert "up to date" in tdt("inverse shots/0.su --out-dir out --resume --force").err


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_survey_leaves_only_whole_files(here, number):
    names = shots(10, LARGE[:40])
    command = [*COMMAND, "inverse", *names, "--out-dir", "out", "--jobs", "2", "--method", "direct"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as running:
        wait_for(lambda: list(here.glob("out/*.su")))
        running.send_signal(number)
        assert running.wait(60) == 128 + number
        assert running.stderr.read() == b"tdt: interrupted\n"
    assert all(
        len(content) == Path("shots", name).stat().st_size
        for name, content in contents("out").items()
    )


@pytest.fixture
def scheduler(tmp_path_factory):
    """A scheduler's address, its process and its two workers'."""
    pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("dask")
    common = ["--scheduler-file", folder / "address.json", "--host", "127.0.0.1", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]

    def start(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *common, *options]
        return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)

    started = [start("scheduler", "--port", "0")]
    try:
        started += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_for(
            lambda: (folder / "address.json").exists() and (folder / "address.json").stat().st_size
        )
        address = json.loads((folder / "address.json").read_text())["address"]
        with sys.modules["distributed"].Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, started
    finally:
        for running in started:
            running.kill()
            running.wait()


@pytest.mark.extras
def test_a_cluster_gives_the_same_bytes_even_if_a_worker_is_killed(here, scheduler):
    address, (_, worker, _) = scheduler
    names = shots(12, LARGE)
    np.savetxt("shots/w.txt", X[0])
    names.append("shots/w.txt")
    process("inverse", *names, "--out-dir", "local", "--lag", 0.5)

    command = [
        *COMMAND,
        "inverse",
        *names,
        "--out-dir",
        "remote",
        "--lag",
        "0.5",
        "--scheduler",
        address,
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as running:

        def both_are_writing():
            return len([p for p in here.glob("remote/.tdt-*") if "probe" not in p.name]) == 2

        wait_for(both_are_writing)
        worker.kill()
        assert running.wait(100) == 0, running.stderr.read()
    assert contents("remote") == contents("local")

    # Each process has a folder of its own under this name, as each node has a /tmp.
    for line in (
        ["/proc/self/cwd/shots/0.su", "--out-dir", "seen"],
        ["shots/0.su", "--out-dir", "/proc/self/cwd/mine"],
    ):
        assert (
            b"workers cannot see"
            in process("inverse", *line, "--scheduler", address, status=1).stderr
        )


@pytest.mark.extras
def test_a_scheduler_that_dies(here, scheduler):
    address, (head, *_) = scheduler
    options = ["--out-dir", "out", "--method", "direct", "--scheduler", address]
    command = [*COMMAND, "inverse", *shots(20, LARGE[:9]), *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as running:
        wait_for(lambda: list(here.glob("out/*.su")))
        head.kill()
        assert running.wait(100) == 1
        (message,) = running.stderr.read().splitlines()
    assert b"--resume" in message


@pytest.mark.extras
def test_an_unreachable_scheduler(refused, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(survey, "CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        refused(f"inverse {shots(1)[0]} --scheduler {address}", "Cannot reach", address)


def test_a_missing_extra(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    refused(f"inverse {shots(1)[0]} --scheduler 127.0.0.1:1", "tdtcli[cluster]", status=2)


@pytest.mark.parametrize(("quota", "cores"), [("max 100000", 8), ("250000 100000", 3)])
def test_only_the_allowed_cores_are_used(here, monkeypatch, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr("tdtcli.system._QUOTA", Path(write("cpu.max", quota.encode())))
    assert usable_cores() == cores
