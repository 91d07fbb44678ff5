"""Madagascar's RSF, and binary files with no header."""

import os
import shutil
from pathlib import Path

import numpy as np
from files import gather, process, su, write
from oracles import relative

import tdtcli

X = gather()
RIGHT = tdtcli.inverse(X)


RSF = 'sfspike\n\n\tn1=200 d1=2 o1=0 unit1="ms" label1="Time"\n\tn2=9 n2=4 in="{}"\n'


def rsf(name, binary, more=""):
    Path(name).write_text(f'sfspike\n\n\tn1=200 d1=0.002 n2=4 in="{binary}" {more}\n', "utf-8")
    return name


def words_in(name):
    return dict(word.split("=", 1) for word in Path(name).read_text("utf-8").split() if "=" in word)


def test_rsf_in_files_and_pipes(tdt, refused):
    write("a.rsf", RSF.format("a.rsf@").encode())
    X.tofile("a.rsf@")
    tdt("inverse a.rsf --out-dt 1ms --sim-dt 2ms -o b.rsf")
    text, samples = Path("b.rsf").read_bytes(), Path("b.rsf@").read_bytes()
    words = dict(word.split("=", 1) for word in text.decode().split() if "=" in word)
    assert text.startswith(RSF.format("a.rsf@").encode())
    assert [words[key] for key in ("n1", "d1", "unit1", "n2", "in")] == [
        "399",
        "1",
        '"ms"',
        "4",
        f'"{Path("b.rsf@").resolve()}"',
    ]
    assert (
        relative(np.frombuffer(samples, "f4").reshape(4, -1), tdtcli.inverse(X, dt=2, out_dt=1))
        < 1e-6
    )
    refused("inverse b.rsf", "already")
    refused("inverse a.rsf -o a.rsf@ --force", "same file", status=2)
    piped = process(
        "inverse", "--out-dt", "1ms", input=RSF.format("stdin").encode() + b"\f\f\4" + X.tobytes()
    )
    assert piped.stdout.endswith(samples)
    assert b"warning" not in piped.stderr

    tdt(f"forward {write('a.su', su(X, delay=8))} -o c.rsf")
    found = tdt("info c.rsf --json").json
    assert [found[key] for key in ("traces", "dt", "t0")] == [4, 0.002, 0.008]
    X[:3].tofile("a.rsf@")
    refused("inverse a.rsf", "describes 3,200 bytes")
    os.remove("a.rsf@")
    refused("inverse a.rsf", "a.rsf@, is missing")


def test_an_rsf_file_has_a_binary_of_its_own(tdt, refused, here):
    os.mkdir("Größe")
    X.astype("f8").tofile("Größe/à.rsf@")
    rsf("a.rsf", "Größe/à.rsf@", 'data_format="native_double" esize=8')
    assert "warning" not in tdt("inverse a.rsf -o Größe/b.rsf").err
    words = words_in("Größe/b.rsf")
    assert (words["in"], words["data_format"]) == (f'"{here}/Größe/b.rsf@"', '"native_double"')
    assert (
        relative(np.fromfile("Größe/b.rsf@").reshape(4, -1), tdtcli.inverse(X.astype("f8"))) < 1e-12
    )
    assert "up to date" in tdt("inverse a.rsf -o Größe/b.rsf --resume").err

    write("c.rsf@", b"precious")
    for name in ("c.rsf", "Größe/à.rsf"):
        before = Path(f"{name}@").read_bytes()
        tdt(f"inverse a.rsf -o {name} --force")
        assert Path(f"{name}@").read_bytes() == before
        assert words_in(name)["in"].endswith('.2.rsf@"')
    os.mkdir("c.rsf.tdt.json")
    np.savetxt("t.csv", X.T, delimiter=",", header='a,b"x,c,d', comments="")
    refused("inverse t.csv --columns 'b\"x' -o c.rsf --force", "c.rsf.tdt.json")
    tdt("inverse t.csv --columns 'b\"x' -o d.rsf")
    assert all(line.count('"') in (0, 2) for line in Path("d.rsf").read_text().splitlines())
    assert tdt("info d.rsf --json").json["provenance"][0]["columns"] == 'b"x'

    os.rename("Größe", "moved")
    assert "warning" not in tdt("info moved/b.rsf").err
    rsf("moved/e.rsf", "gone/à.rsf@", 'data_format="native_double" esize=8')
    assert "moved/à.rsf@ is read instead" in tdt("info moved/e.rsf").err


def test_an_rsf_binary_that_may_not_be_the_headers_own_is_named(tdt):
    X.tofile("a.rsf@")
    rsf("a.rsf", Path("a.rsf@").absolute())
    os.mkdir("copy")
    shutil.copy("a.rsf", "copy")
    (2 * X).tofile("copy/a.rsf@")
    assert "copy/a.rsf@ is read" in tdt("inverse copy/a.rsf -o b.rsf").err
    shutil.copy("b.rsf", "kept.rsf")
    tdt("inverse a.rsf -o b.rsf --force")
    assert "has changed since" in tdt("info kept.rsf").err


def test_raw_binary_is_read_with_its_length_given(tdt, refused):
    quiet = np.where(np.abs(X) < 1e-9, -0.0, X).astype("<f4")
    np.vstack([quiet] * 13).tofile("a.bin")  # as many bytes as 40 traces of SU
    refused("inverse a.bin --samples 200", "--format raw")
    refused("inverse a.bin --format raw", "--samples", status=2)
    refused("inverse a.bin --format raw --samples 201", "into trace 52")
    refused("inverse a.bin --format raw --samples 200 --endian big", "--endian little")
    tdt("inverse a.bin --format raw --samples 200")
    assert relative(np.fromfile("a.itdt.bin", "<f4").reshape(-1, 200)[:4], RIGHT) < 1e-6
    refused("inverse a.itdt.bin --format raw --samples 200", "already")
    X.astype("f8").tofile("double.bin")
    refused("inverse double.bin --format raw --samples 200", "float64")
    tdt(f"inverse {write('b.su', su(X))} --out-format raw")
    assert Path("b.itdt.bin").read_bytes() == RIGHT.tobytes()


def test_an_rsf_file_may_hold_its_samples_behind_its_header(tdt):
    write("a.rsf", RSF.format("stdin").encode() + b"\f\f\4" + X.tobytes())
    tdt("inverse a.rsf -o b.npy")
    assert relative(np.load("b.npy"), RIGHT) < 1e-6
