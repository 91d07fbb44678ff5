import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from files import gather, write
from oracles import relative

import tdtcli
from tdtcli.formats import slabs

X = gather()


def make(name, datasets, attributes=None, **keywords):
    with h5py.File(name, "w", **keywords) as file:
        for key, value in datasets.items():
            file[key] = value
        for (holder, key), value in (attributes or {}).items():
            file[holder].attrs[key] = value
    return name


def read(name, dataset):
    with h5py.File(name) as file:
        return file[dataset][()]


@pytest.mark.parametrize("dtype", [">f4", "<f8", "<i2", "<c8"])
def test_the_whole_file_is_kept(tdt, dtype):
    x = (1000 * X).astype(dtype)
    with h5py.File("a.h5", "w", userblock_size=512) as file:
        file.attrs["title"] = "a shot"
        traces = file.create_dataset(
            "run/p", data=x, chunks=(2, 50), compression="gzip", shuffle=True
        )
        traces.attrs["unit"], traces.attrs["note"] = np.bytes_("Pa"), "text"
        file["run"].attrs["sampling_rate"] = 500
        file["run/x"] = np.array([3.0, 1, 4, 1])
        file["run/x"].make_scale()
        traces.dims[0].attach_scale(file["run/x"])
        file["same"], file["soft"] = traces, h5py.SoftLink("/run/p")
    tdt("inverse a.h5 --sim-dt 1ms")
    with h5py.File("a.itdt.h5") as file:
        traces = file["run/p"]
        assert relative(traces[()], tdtcli.inverse(x, every=2)) < 2e-6
        assert traces.dtype == dtype.replace("i2", "f4")
        assert (traces.chunks, traces.compression, traces.shuffle) == ((2, 50), "gzip", True)
        assert (traces.attrs["unit"], traces.attrs["note"], file.attrs["title"]) == (
            b"Pa",
            "text",
            "a shot",
        )
        assert file["same"] == file["soft"] == traces
        assert traces.dims[0][0][()].tolist() == [3, 1, 4, 1]
        assert file.userblock_size == 512
        assert json.loads(file.attrs["tdt_provenance"])[0]["sim_dt"] == 0.001


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize(("suffix", "order"), [("h5", "C"), ("npy", "C"), ("npy", "F")])
@pytest.mark.parametrize("budget", [1000, 5000])
def test_time_on_any_axis_in_many_slabs(tdt, monkeypatch, axis, suffix, order, budget):
    monkeypatch.setattr(slabs, "CHUNK_BYTES", budget)
    monkeypatch.setattr(slabs, "_WIDE_BYTES", budget)
    x = np.moveaxis(gather(35, 120).reshape(7, 5, 120), -1, axis)
    make("a.h5", {"p": x})
    np.save("a.npy", np.asarray(x, ">f4", order))
    for out, load in (
        ("h5", lambda n: read(n, "p" if suffix == "h5" else "traces")),
        ("npy", np.load),
    ):
        tdt(f"inverse a.{suffix} --time-axis {axis} --out-samples 130 -o b.{out}")
        assert relative(load(f"b.{out}"), tdtcli.inverse(x, axis=axis, out_samples=130)) < 1e-6


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_what_lies_between_the_traces_is_kept(tdt, dtype):
    names = ["before", "vx", "between", "vz", "after"]
    content = {name: (100 * n * X).astype(dtype) for n, name in enumerate(names, 1)}
    tdt(f"inverse {make('a.h5', content)} --dataset 'v?'")
    for name, x in content.items():
        truth = tdtcli.inverse(x) if name[0] == "v" else x.astype(float)
        assert relative(read("a.itdt.h5", name), truth) < 1e-6


def test_several_arrays_need_a_choice_and_each_has_its_own_history(tdt, refused):
    make("a.h5", {"vx": X, "vz": 2 * X, "density": np.ones((9, 9))})
    refused("inverse a.h5", "/vx (4, 200)", "/density", "--dataset", status=2)
    refused("inverse a.h5 --dataset q", "/vz", status=2)
    tdt("inverse a.h5 --dataset vx -o b.h5")
    assert np.array_equal(read("b.h5", "vz"), 2 * X)
    refused("inverse b.h5 --dataset 'v?'", "--reapply")
    tdt("inverse b.h5 --dataset /vz -o c.h5")
    assert relative(read("c.h5", "vz"), 2 * read("c.h5", "vx")) < 1e-6
    assert len(tdt("info c.h5 --dataset vx --json").json["provenance"]) == 2


def test_gprmax_fields_are_corrected_at_their_own_lags(tdt):
    content = {"rxs/rx1/Ez": X[0], "rxs/rx2/Hx": X.T, "rxs/rx1/Position": [1.0, 2, 3]}
    make("a.out", content, {("/", "dt"): 4e-12, ("/", "Iterations"): 200})
    tdt("inverse a.out --out-dt 2ps")
    assert relative(read("a.itdt.out", "rxs/rx2/Hx").T, tdtcli.inverse(X, out_dt=0.5)) < 1e-6
    with h5py.File("a.itdt.out") as file:
        assert (file.attrs["dt"], file.attrs["Iterations"]) == (2e-12, 399)
        assert file["rxs/rx1/Position"][()].tolist() == [1, 2, 3]


def test_sw4_gives_its_decimation_and_its_scheme(tdt):
    content = {
        "DELTA": np.float32([0.04]),
        "DOWNSAMPLE": [4],
        "S/X": X[0],
        "S/NPTS": [200],
        "S/STX": [1.0, 2, 3],
    }
    assert "--scheme lax-wendroff4" in tdt(f"inverse {make('a.h5', content)} -o wrong.h5").err
    assert "warning" not in tdt("inverse a.h5 --scheme lax-wendroff4-source --out-samples 150").err
    truth = tdtcli.inverse(X[0], every=4, scheme="lax-wendroff4-source")
    assert relative(read("a.itdt.h5", "S/X"), truth[:150]) < 1e-6
    assert read("a.itdt.h5", "S/NPTS") == [150]


def test_asdf_waveforms_are_corrected(tdt):
    names = ("Waveforms/A.B/A.B..Z__raw", "Waveforms/A.B/StationXML", "QuakeML")
    xml = np.arange(100, dtype=np.int8)
    make(
        "a.h5",
        dict(zip(names, (X[0], xml, xml), strict=True)),
        {(names[0], "sampling_rate"): 100.0},
    )
    tdt("inverse a.h5 --sim-dt 5ms")
    assert relative(read("a.itdt.h5", names[0]), tdtcli.inverse(X[0], every=2)) < 1e-6
    assert np.array_equal(read("a.itdt.h5", names[1]), xml)


def test_specfem3ds_datasets_are_found(tdt, refused):
    motion = np.stack([X, 2 * X, 3 * X], axis=-1)
    make("a.h5", {"displ": motion, "press": X, "time": np.float32(-1.5 + 0.05 * np.arange(200))})
    info = tdt("info a.h5 --json").json
    assert (info["traces"], info["samples"], info["dt"], info["t0"]) == (16, 200, 0.05, -1.5)
    tdt("inverse a.h5 --out-dt 25ms")
    assert relative(read("a.itdt.h5", "displ"), tdtcli.inverse(motion, axis=1, out_dt=0.5)) < 1e-6
    assert np.allclose(read("a.itdt.h5", "time"), -1.5 + 0.025 * np.arange(399), atol=1e-6)
    refused("inverse a.h5 --dataset press --out-dt 25ms -o b.h5", "shares its time axis", status=2)


def test_no_other_file_is_ever_written(tdt, refused, here):
    make("other.h5", {"p": X})
    X.tofile("raw.bin")
    with h5py.File("a.h5", "w") as file:
        file["linked"] = h5py.ExternalLink("other.h5", "/p")
        layout = h5py.VirtualLayout(X.shape, X.dtype)
        layout[:] = h5py.VirtualSource("other.h5", "p", X.shape)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("outside", X.shape, X.dtype, external=[("raw.bin", 0, X.nbytes)])
    others = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in here.iterdir()}
    refused("inverse a.h5 --dataset linked", "external link", "other.h5")
    tdt("inverse a.h5 --dataset '*'")
    assert others == {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in others}
    for name in ("virtual", "outside"):
        assert relative(read("a.itdt.h5", name), tdtcli.inverse(X)) < 1e-6
    Path("other.h5").unlink()
    refused("inverse a.h5 --dataset virtual -o b.h5", "missing")


def test_a_read_only_folder(tdt, here):
    (here / "fixed").mkdir()
    Path(make("fixed/a.h5", {"p": X})).chmod(0o444)
    (here / "fixed").chmod(0o555)
    tdt("inverse fixed/a.h5 -o b.h5")
    assert relative(read("b.h5", "p"), tdtcli.inverse(X)) < 1e-6
    assert [path.name for path in (here / "fixed").iterdir()] == ["a.h5"]


@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_a_file_locked_by_its_writer(tdt, version):
    make("a.h5", {"p": X}, libver=version)
    hold = (
        f"import h5py; f = h5py.File('a.h5', 'r+', libver='{version}'); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        try:
            # HDF5 itself refuses a file in the newest layout until it is closed.
            assert "locked" in tdt("inverse a.h5", status=int(version == "latest")).err
        finally:
            writer.communicate(b"\n")
    if version == "latest":
        tdt("inverse a.h5")
    assert relative(read("a.itdt.h5", "p"), tdtcli.inverse(X)) < 1e-6


def test_a_truncated_empty_or_absurdly_long_file_is_refused(refused):
    content = Path(make("a.h5", {"p": X})).read_bytes()
    refused(f"inverse {write('cut.h5', content[:3000])}", "truncated")
    refused(f"inverse {make('none.h5', {'name': 'text'})}", "no array")
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("p", (2, 10**12), "f4", chunks=(1, 1000))
    refused("inverse huge.h5", "limit")


@pytest.mark.parametrize(
    ("shape", "chunks", "axis", "flags"),
    [
        ((120, 301), (1, 301), 0, ""),
        ((120, 301), (7, 200), 0, "--out-dt 0.5ms"),
        ((120, 17, 19), (1, 17, 19), 0, ""),
        ((301, 120), (301, 1), 1, "--out-samples 50"),
    ],
)
def test_chunks_across_the_traces_are_unpacked_once(tdt, monkeypatch, shape, chunks, axis, flags):
    for module, name in ((slabs, "_WIDE_BYTES"), (slabs, "CHUNK_BYTES"), (slabs, "_BLOCK_BYTES")):
        monkeypatch.setattr(module, name, 4000)
    data = np.random.default_rng(0).standard_normal(shape).astype(">f4")
    for name, storage in (("a.h5", {"chunks": chunks, "compression": "gzip"}), ("b.h5", {})):
        with h5py.File(name, "w") as file:
            file.create_dataset("u", data=data, **storage)
    tdt(f"inverse b.h5 --dt 1ms --time-axis {axis} {flags}")

    touched = {"__getitem__": 0, "__setitem__": 0}

    def counting(method, real):
        def call(dataset, index, *values):
            if isinstance(index, tuple) and not any(part.step for part in index):
                sides = zip(index, dataset.shape, dataset.chunks, strict=True)
                touched[method] += np.prod(
                    [len({n // c for n in range(s)[p]}) for p, s, c in sides]
                )
            return real(dataset, index, *values)

        return call

    with monkeypatch.context() as patch:
        for method in touched:
            patch.setattr(h5py.Dataset, method, counting(method, getattr(h5py.Dataset, method)))
        tdt(f"inverse a.h5 --dt 1ms --time-axis {axis} {flags}")
    with h5py.File("a.h5") as old, h5py.File("a.itdt.h5") as new, h5py.File("b.itdt.h5") as plain:
        assert (new["u"].chunks, new["u"].compression) == (chunks, "gzip")
        assert np.allclose(new["u"], plain["u"], rtol=0, atol=1e-5)
        assert list(touched.values()) == [file["u"].id.get_num_chunks() for file in (old, new)]


def test_no_room_for_the_temporary_copy(refused, monkeypatch):
    from tdtcli.formats import slabs

    monkeypatch.setattr(slabs, "_WIDE_BYTES", 4000)
    monkeypatch.setattr("tempfile.tempdir", "missing")
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("u", data=np.zeros((120, 301), "f4"), chunks=(1, 301))
    refused("inverse a.h5 --time-axis 0", "cut across its traces", "TMPDIR")


def test_each_of_several_appended_datasets_is_transformed(tdt, monkeypatch):
    monkeypatch.setattr("tdtcli.formats.slabs._WIDE_BYTES", 4000)
    fields = dict(zip("uv", np.random.default_rng(0).standard_normal((2, 120, 60)), strict=True))
    with h5py.File("a.h5", "w") as file:
        for name, data in fields.items():
            file.create_dataset(name, data=data, chunks=(1, 60))
    tdt("inverse a.h5 --time-axis 0 --dataset '*'")
    with h5py.File("a.itdt.h5") as file:
        for name, data in fields.items():
            assert np.allclose(file[name], tdtcli.inverse(data, axis=0))
