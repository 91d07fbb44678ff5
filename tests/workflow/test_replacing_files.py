"""An output replaces a file only when it is whole, and never replaces an input."""

import os
from pathlib import Path

import numpy as np
from files import gather, su, su_samples, write
from oracles import relative

import tdtcli
from tdtcli.options.settings import Settings
from tdtcli.workflow.job import Job
from tdtcli.workflow.output import lease_in, sweep
from tdtcli.workflow.survey import attempt

X = gather()
RIGHT = tdtcli.inverse(X)


def test_an_output_whose_sidecar_cannot_be_placed_is_not_written(tdt, refused):
    np.save("a.npy", X)
    os.mkdir("b.npy.tdt.json")
    refused("inverse a.npy -o b.npy", "b.npy.tdt.json", "Nothing was written")
    write("b.npy", b"precious")
    refused("inverse a.npy -o b.npy --force", "b.npy.tdt.json")


def test_a_refused_output_keeps_its_sidecar(tdt, refused):
    np.save("a.npy", X)
    tdt("forward a.npy -o b.npy")
    refused("inverse a.npy -o b.npy --resume", "already exists")


def test_an_output_is_synced_before_it_replaces_a_file(tdt, monkeypatch):
    calls = []
    for name in ("fsync", "replace"):
        original = getattr(os, name)
        monkeypatch.setattr(
            os, name, lambda *a, name=name, call=original: (calls.append(name), call(*a))[1]
        )
    tdt(f"inverse {write('a.su', su(X))} -o b.su")
    assert not calls
    tdt("inverse a.su -o b.su --force")
    assert calls == ["fsync", "replace"]


def test_a_remote_task_publishes_only_while_its_command_lives(here):
    write("b.su", b"precious")
    job = Job(
        Path(write("a.su", su(X))),
        Path("b.su"),
        Settings("inverse"),
        force=True,
        is_remote=True,
        token="x",
    )
    assert "has ended" in attempt(job).error
    assert Path("b.su").read_bytes() == b"precious"
    lease_in(here, "x").touch()
    assert attempt(job).error is None
    assert relative(su_samples("b.su"), RIGHT) < 1e-6
    sweep([here], "x")
    assert "has ended" in attempt(job).error


def test_the_wavelet_is_an_input_too(refused):
    np.save("w.npy", X[0])
    refused(f"inverse {write('a.su', su(X))} --wavelet w.npy -o w.npy --force", "never", status=2)
