"""Files that lie in several parts, or that have unusual but valid ones."""

import io
import os
import shutil
import signal
import threading
from pathlib import Path

import h5py
import numpy as np
import obspy
import pytest
from files import gather, header, patched, process, segy, su, write
from oracles import relative

import tdtcli
from tdtcli.formats import slabs
from tdtcli.transforms import operators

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


def test_the_wavelet_is_an_input_too(refused):
    np.save("w.npy", X[0])
    refused(f"inverse {write('a.su', su(X))} --wavelet w.npy -o w.npy --force", "never", status=2)


def rsf(name, binary, more=""):
    Path(name).write_text(f'sfspike\n\n\tn1=200 d1=0.002 n2=4 in="{binary}" {more}\n', "utf-8")
    return name


def words_in(name):
    return dict(word.split("=", 1) for word in Path(name).read_text("utf-8").split() if "=" in word)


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


REVISION_2 = {3501: ("B", 2)}


def through_file_and_pipe(tdt, content):
    assert "warning" not in tdt(f"inverse {write('a.sgy', content)} -o b.npy --force").err
    assert relative(np.load("b.npy"), RIGHT) < 1e-6
    out = process("inverse", input=content).stdout
    assert len(out) == len(content)
    return out


@pytest.mark.parametrize("offset", [0, 3600, 3728])
def test_segy_with_a_tape_label(tdt, offset):
    label = b"   1SY2.0RECORDB2".ljust(128)
    content = label + segy(X, binary=REVISION_2 | {3521: ("Q", offset)})
    assert through_file_and_pipe(tdt, content).startswith(label)


@pytest.mark.parametrize("records", [0, 1, 13])  # 13 are as long as 40 traces
@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_segy_with_an_unknown_number_of_trailers(tdt, records, encoding):
    trailer = "((SEG: User Data ver 1.0))".ljust(3200).encode(encoding) * records
    content = segy(X, binary=REVISION_2 | {3529: ("i", -1)}) + trailer
    assert through_file_and_pipe(tdt, content).endswith(trailer)


@pytest.mark.parametrize("counts", [(1, 1, 1, 1), (3, 1, 2, 0), (2, 2, 3, 3)])
@pytest.mark.parametrize("samples", [0, 200])
def test_segy_with_fewer_additional_headers_than_its_most(tdt, counts, samples):
    content = segy(X[:1], binary=REVISION_2 | {3507: ("i", 3)})[:3600]
    for n, count in enumerate(counts):
        first = patched(bytes(232), ">", {137: ("I", samples), 157: ("H", count)}) + b"SEG00001"
        content += header(n, 200, ">") + first + b"x" * 240 * ((count or 3) - 1)
        content += X[n].astype(">f4").tobytes()
    through_file_and_pipe(tdt, content)


@pytest.mark.parametrize("place", [0, 512, None])
@pytest.mark.parametrize("kind", ["noise", "empty"])
def test_miniseed_with_records_that_hold_no_samples(tdt, kind, place):
    file = io.BytesIO()
    obspy.Trace(X[0], {"delta": 0.002}).write(file, "MSEED", reclen=512, byteorder=">")
    content = file.getvalue()
    extra = b"000007".ljust(512) if kind == "noise" else patched(content[:512], ">", {31: ("H", 0)})
    place = len(content) if place is None else place
    write("a.mseed", content[:place] + extra + content[place:])
    assert "warning" not in tdt("inverse a.mseed -o b.mseed").err
    (trace,) = obspy.read("b.mseed")
    assert relative(trace.data, RIGHT[0]) < 1e-6


@pytest.mark.parametrize("gap", [",", " ", "\t"])
@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("has_heading", [False, True])
def test_a_table_with_a_column_of_labels(tdt, gap, place, has_heading):
    rows = [[f"{n * 0.002:.3f}", *map(repr, x)] for n, x in enumerate(X[:2].T.tolist())]
    rows = [["time", "vx", "vz"]] * has_heading + rows
    lines = (gap.join([*row[:place], "id" if "vx" in row else "E01", *row[place:]]) for row in rows)
    Path("a.txt").write_text("\n".join(lines) + "\n")
    for options, stride in (("", 1), ("--out-dt 1ms", 2)):
        assert "warning" not in tdt(f"inverse a.txt -o b.txt --force {options}").err
        cells = np.array([line.split(gap) for line in Path("b.txt").read_text().splitlines()])
        assert set(cells[int(has_heading) :, place]) == {"E01"}
        numbers = np.delete(cells[int(has_heading) :: stride], place, axis=1).astype(float).T
        assert np.allclose(numbers, [np.arange(200) * 0.002, *RIGHT[:2]], atol=1e-6)


def test_a_table_with_a_labelled_trace_on_each_line(tdt, refused):
    traces = gather(12)
    lines = (f"rec{n}," + ",".join(map(repr, x)) for n, x in enumerate(traces.tolist()))
    Path("a.csv").write_text("\n".join(lines) + "\n")
    tdt("inverse a.csv -o b.csv --time-axis 1")
    result = np.loadtxt("b.csv", delimiter=",", usecols=range(1, 201))
    assert relative(result, tdtcli.inverse(traces)) < 1e-6
    Path("long.csv").write_text(
        "".join(f"rec{n // 200},{x!r}\n" for n, x in enumerate(X.ravel().tolist()))
    )
    refused("inverse long.csv", "labels in column 1", "own column")


def test_a_stream_keeps_the_headers_of_its_segy_file(here):
    stream = obspy.read(write("a.sgy", segy(X, code=1, binary={3201: ("i", 77)})), "SEGY")
    tdtcli.inverse(stream, out_dt=0.001).write("b.sgy", "SEGY")
    stats = obspy.read("b.sgy", "SEGY").stats
    assert (stats.textual_file_header[:160], stats.data_encoding) == (
        stream.stats.textual_file_header[:160],
        1,
    )
    words = stats.binary_file_header
    assert (words.job_identification_number, words.sample_interval_in_microseconds) == (77, 1000)
    assert words.number_of_samples_per_data_trace == 399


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


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fork_while_another_thread_builds_a_kernel(monkeypatch):
    plan, sums_of, parent = tdtcli.Transform.inverse(200, lag=0.123), operators.sums_of, os.getpid()
    is_building, is_forked = threading.Event(), threading.Event()

    def slowly(sampling):
        if os.getpid() == parent:
            is_building.set()
            is_forked.wait()
        return sums_of(sampling)

    monkeypatch.setattr(operators, "sums_of", slowly)
    (thread := threading.Thread(target=plan, args=[X])).start()
    is_building.wait()
    if not (child := os.fork()):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(60)
        os._exit(int(plan(X).shape != X.shape))
    is_forked.set()
    thread.join()
    assert os.waitpid(child, 0)[1] == 0
