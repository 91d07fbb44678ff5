"""Public files that other programs wrote."""

import csv
import os
from pathlib import Path

import h5py
import numpy as np
import obspy
import pytest
import segyio
from oracles import relative

import tdtcli

FOLDER = Path(os.environ.get("TDT_TEST_DATA", "missing"), "real-files")
INDEX = FOLDER / "INDEX.tsv"
ROWS = (
    list(csv.DictReader(INDEX.read_text().splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE))
    if INDEX.exists()
    else [{}]
)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.get("file"))
def test_a_real_file_is_corrected_and_keeps_its_headers(tdt, data, row):
    source = FOLDER / row["file"]
    tdt(f"inverse {source} --out-dir out")
    output = Path("out", source.name)
    for path in (source, output):
        info = tdt(f"info {path} --json").json
        assert (info["traces"], info["samples"]) == (int(row["traces"]), int(row["samples"]))
        assert info["dt"] == (pytest.approx(float(row["dt"]), rel=1e-6) if row["dt"] else None)
        assert info["byte_order"] == (row["byte_order"] or None)
    assert info["provenance"][0]["direction"] == "inverse"

    check = {"SEGY": check_records, "SU": check_records, "HDF5": check_hdf5, "ASCII": check_text}
    for before, after, *lag in check.get(row["kind"], check_obspy)(source, output, info):
        truth = tdtcli.inverse(before.astype(float), dt=info["dt"], t0=info["t0"], lag=sum(lag))
        assert np.abs(after - truth).max() <= 3e-6 * np.abs(truth).max() + 1e-37


def check_records(source, output, info):
    is_segy, order = info["format"] == "segy", info["byte_order"]
    contents = [np.fromfile(path, np.uint8) for path in (source, output)]
    codes = [int.from_bytes(c[3224:3226].tobytes(), order) if is_segy else 5 for c in contents]
    sizes = [{3: 2, 6: 8, 7: 3, 8: 1}.get(code, 4) * info["samples"] for code in codes]
    more = 240 * (int(contents[0][3507]) if is_segy and contents[0][3500] == 2 else 0)
    start = contents[0].size - info["traces"] * (240 + more + sizes[0])
    kept = 240 + more if is_segy else 212
    before, after = (c[start:].reshape(info["traces"], -1)[:, :kept] for c in contents)
    assert np.array_equal(before, after)
    for position in np.flatnonzero(contents[0][:start] != contents[1][:start]):
        assert position in (3224, 3225) or (position < 3200 and contents[0][position] in b"\0 @")

    opener = segyio.open if is_segy else segyio.su.open
    if more or codes[0] == 7 or "unknown-count" in source.name:  # beyond segyio
        return
    arrays = []
    for path in (source, output):
        with opener(path, ignore_geometry=True, endian=order) as file:
            arrays.append(file.trace.raw[:])
    yield arrays


def check_hdf5(source, output, info):
    changed = 0
    with h5py.File(source) as before, h5py.File(output) as after:
        names, new_names = [], []
        before.visit(names.append)
        after.visit(new_names.append)
        assert names == new_names
        for name in names:
            old, new = before[name], after[name]
            assert repr(dict(old.attrs)) == repr(dict(new.attrs))
            if not isinstance(old, h5py.Dataset):
                continue
            assert (old.chunks, old.compression, old.fletcher32) == (
                new.chunks,
                new.compression,
                new.fletcher32,
            )
            if name == "time_pressure":
                assert np.array_equal(old[0], new[0])
                changed += 4
                yield old[1].T, new[1].T
            elif name.endswith("__observed"):
                assert np.array_equal(old[()], new[()])
                changed += 1
            elif old.shape == (info["samples"],):
                changed += 1
                is_magnetic = "gprMax" in before.attrs and name.split("/")[-1][0] in "HI"
                yield old[()], new[()], -0.5 * is_magnetic
            else:
                assert np.array_equal(old[()], new[()])
    assert changed == info["traces"]


def check_text(source, output, info):
    before, after = np.loadtxt(source).T, np.loadtxt(output).T
    assert np.array_equal(before[0], after[0])
    yield before[1:], after[1:]


def check_obspy(source, output, info):
    (before,), (after,) = obspy.read(source), obspy.read(output)
    assert (before.id, before.stats.starttime) == (after.id, after.stats.starttime)
    assert relative(after.data, tdtcli.inverse(before).data) < 2e-6
    yield before.data, after.data
