"""The main job, in a Python that lacks what Windows lacks and refuses what Windows refuses."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np
import pytest
from files import ROOT, SAMPLE_DATA, gather, su, write

from tdtcli import cli, system

# Spawned workers import this too, since it is a sitecustomize.
LIKE_WINDOWS = """
import mmap, os, signal, sys
import concurrent.futures.process, multiprocessing.popen_spawn_posix  # which need some of these

LACKING = {
    os: "pread pwrite fork sched_getaffinity sysconf getuid fchmod posix_fadvise O_NONBLOCK",
    signal: "SIGHUP SIGPIPE SIGALRM SIGUSR1 setitimer alarm pthread_kill ITIMER_REAL",
    mmap: "MAP_PRIVATE MAP_SHARED PROT_READ",
}
for module, names in LACKING.items():
    for name in names.split():
        vars(module).pop(name, None)
for name in ("fcntl", "resource", "pwd", "termios", "tdtcli.native._loops"):
    sys.modules[name] = None


def is_open(path):
    links = (os.path.realpath(f"/proc/self/fd/{n}") for n in range(256))
    return os.path.realpath(path) in links


def refuse_open_files(event, arguments):
    paths = {"os.rename": arguments[:2], "os.remove": arguments[:1]}.get(event, ())
    if any(isinstance(path, (str, os.PathLike)) and is_open(path) for path in paths):
        raise PermissionError(13, "The file is being used")


def fsync(descriptor, fsync=os.fsync):
    os.write(descriptor, b"")  # fails unless it is open for writing
    fsync(descriptor)


sys.addaudithook(refuse_open_files)
os.fsync = fsync
"""


@pytest.fixture
def like_windows(here):
    Path("site").mkdir()
    if not system.IS_WINDOWS:
        Path("site/sitecustomize.py").write_text(LIKE_WINDOWS)
    paths = os.pathsep.join([str(here / "site"), str(ROOT), os.environ.get("PYTHONPATH", "")])
    variables = {"PYTHONPATH": paths, "PYTHONIOENCODING": "ascii", "TDT_KERNEL": "numpy"}

    def run(line, status=0, **keywords):
        command = [sys.executable, "-m", "tdtcli", *line.split()]
        ran = subprocess.run(command, env=os.environ | variables, capture_output=True, **keywords)
        assert ran.returncode == status, ran.stderr
        return ran.stdout

    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shotgather.segy", "shotgather.h5", "sofi2d/shot_p.su"])
def test_files_and_pipes_get_the_same_bytes(like_windows, tdt, monkeypatch, name):
    monkeypatch.setenv("TDT_KERNEL", "numpy")
    name = Path(shutil.copy(SAMPLE_DATA / name, ".")).name
    tdt(f"inverse {name} -o expected")
    Path("result").write_bytes(b"old")
    like_windows(f"inverse {name} -o result --force")
    piped = like_windows("inverse", input=Path(name).read_bytes())
    assert Path("result").read_bytes() == Path("expected").read_bytes() == piped
    assert not list(Path().glob(".tdt-*"))


def test_a_survey_on_spawned_workers(like_windows):
    names = [write(f"{n}.su", su(gather())) for n in range(8)]
    like_windows(f"inverse {' '.join(names)} --jobs 2 --out-dir out")
    assert sorted(os.listdir("out")) == names


def test_a_failure_leaves_nothing_behind(like_windows):
    np.save("a.npy", np.r_[np.ones(99), np.nan])
    like_windows("inverse a.npy", status=1)
    assert sorted(os.listdir()) == ["a.npy", "site"]


def test_a_report_in_a_narrow_encoding(like_windows):
    assert b"Examples" in like_windows("--help")
    assert b"interval" in like_windows(f"info {write('θ.su', su(gather()))}")


def test_wildcards_that_the_shell_has_left(here, monkeypatch):
    for name in ("a.su", "b.su"):
        write(name, su(gather()))
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["tdt", "inverse", "*.su", "--out-dir", "out"])
    assert cli.run() == 0
    assert sorted(os.listdir("out")) == ["a.su", "b.su"]


def test_a_large_block_of_memory_is_asked_for_without_private_maps(monkeypatch):
    monkeypatch.delattr("mmap.MAP_PRIVATE", raising=False)
    assert system.can_reserve(1 << 20) and not system.can_reserve(1 << 62)


def test_files_on_a_drive_that_numbers_none_are_told_apart():
    first, second = (SimpleNamespace(st_dev=1, st_ino=0, st_size=n, st_mtime_ns=5) for n in (1, 2))
    assert system.identity(first) != system.identity(second)
