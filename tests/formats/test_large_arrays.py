"""Arrays that do not fit in memory are read in few passes and small pieces."""

import subprocess

import h5py
import numpy as np
import pytest
from files import COMMAND, gather
from oracles import relative

import tdtcli
from tdtcli.formats import slabs


def test_a_large_npy_opens_under_a_memory_cap(here):
    np.lib.format.open_memmap("a.npy", "w+", "f4", (800_000, 1000))[::1000] = gather(1, 1000)
    ran = subprocess.run(
        ["bash", "-c", 'ulimit -v 2000000; "$@" info a.npy --json', "-", *COMMAND],
        capture_output=True,
    )
    assert b'"traces": 800000' in ran.stdout, ran.stderr


@pytest.mark.parametrize(
    ("source", "target"), [("npy", "npy"), ("h5", "npy"), ("npy", "h5"), ("h5", "h5")]
)
def test_a_long_array_with_time_first_is_passed_over_once(tdt, monkeypatch, source, target):
    monkeypatch.setattr(slabs, "_WIDE_BYTES", 40_000)
    monkeypatch.setattr(slabs, "_BLOCK_BYTES", 30_000)
    traces, made = np.ascontiguousarray(gather(33, 2000).T), []
    np.save("a.npy", traces)
    with h5py.File("a.h5", "w") as file:
        file["traces"] = traces
    start = slabs.Staged.__init__
    monkeypatch.setattr(slabs.Staged, "__init__", lambda *a: made.append(start(*a)))
    tdt(f"inverse a.{source} --time-axis 0 -o b.{target}")
    result = np.load("b.npy") if target == "npy" else h5py.File("b.h5")["traces"][()]
    assert relative(result, tdtcli.inverse(traces, axis=0)) < 1e-6
    assert len(made) == 2


def test_info_copies_only_the_traces_that_it_looks_at(tdt, monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("p", data=np.tile(gather(50, 300).T, 100), chunks=(1, 5000))
    sizes, close = [], slabs.Staged.close
    monkeypatch.setattr(slabs.Staged, "close", lambda s: (sizes.append(s._size), close(s)))
    assert tdt("info a.h5 --time-axis 0 --json").json["traces"] == 5000
    assert sizes == [64 * 300 * 4]
