"""HDF5 datasets whose samples lie in other files."""

import os

import h5py
import numpy as np
from files import gather
from oracles import relative

import tdtcli

X = gather()
RIGHT = tdtcli.inverse(X)


def virtual(name, source):
    with h5py.File(name, "w") as file:
        layout = h5py.VirtualLayout(X.shape, X.dtype)
        layout[:] = h5py.VirtualSource(source, "p", X.shape)
        file.create_virtual_dataset("p", layout)


def stored_outside(name, raw):
    with h5py.File(name, "w") as file:
        file.create_dataset("p", X.shape, X.dtype, external=[(raw, 0, X.nbytes)])


def test_no_part_of_an_input_is_replaced_or_read_as_zeros(tdt, refused, monkeypatch):
    os.mkdir("run")
    X.tofile("run/raw.bin")
    (0 * X).tofile("raw.bin")  # another run's
    stored_outside("run/stored.h5", "raw.bin")
    virtual("run/inner.h5", "stored.h5")
    virtual("run/outer.h5", "inner.h5")
    assert "warning" not in tdt("inverse run/stored.h5 -o stored.npy").err
    refused("inverse run/outer.h5", "only from run")
    with monkeypatch.context() as inside:
        inside.chdir("run")
        tdt("inverse outer.h5 -o ../outer.npy")
        for part in ("inner.h5", "stored.h5", "raw.bin"):
            refused(f"inverse outer.h5 -o {part} --force", "never replaced", status=2)
    for name in ("stored", "outer"):
        assert relative(np.load(f"{name}.npy"), RIGHT) < 1e-6
    X[:3].tofile("run/raw.bin")
    for name in ("stored", "outer"):
        refused(f"inverse run/{name}.h5", "raw.bin", "truncated")
    os.remove("run/raw.bin")
    assert "in the current folder" in tdt("inverse run/stored.h5 -o a.npy").err
    os.remove("run/stored.h5")
    refused("inverse run/outer.h5", "stored.h5 is missing")
    virtual("loop.h5", "loop.h5")
    refused("inverse loop.h5", "missing")
