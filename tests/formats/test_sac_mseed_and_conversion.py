"""SAC, miniSEED, NumPy, ObsPy's objects, and conversion between all formats."""

import io
import re
from pathlib import Path

import h5py
import numpy as np
import obspy
import pytest
import segyio
from files import ROOT, gather, patched, segy, su, su_samples, write
from hypothesis import given
from hypothesis import strategies as st
from obspy.io.sac import SACTrace
from oracles import relative

import tdtcli

X = gather()
RIGHT = tdtcli.inverse(X)
SUFFIXES = ["su", "sgy", "h5", "npy", "txt", "sac", "mseed"]


def save(suffix, x):
    name = f"in.{suffix}"
    if suffix in ("su", "sgy"):
        write(name, su(x) if suffix == "su" else segy(x))
    elif suffix == "h5":
        with h5py.File(name, "w") as file:
            file.create_dataset("traces", data=x).attrs["dt"] = 0.002
    elif suffix == "npy":
        np.save(name, x)
    elif suffix == "txt":
        np.savetxt(name, np.column_stack([0.002 * np.arange(x.shape[1]), x.T]))
    else:
        traces = [obspy.Trace(row, {"delta": 0.002, "station": f"S{n}"}) for n, row in enumerate(x)]
        obspy.Stream(traces).write(name, format=suffix.upper())
    return name


def load(name, traces):
    suffix = name.split(".")[-1]
    if suffix == "su":
        count = Path(name).read_bytes()[114:116]
        is_big = 240 + 4 * int.from_bytes(count) == Path(name).stat().st_size // traces
        return su_samples(name, traces, ">" if is_big else "<")
    if suffix == "sgy":
        with segyio.open(name, ignore_geometry=True) as file:
            return file.trace.raw[:]
    if suffix == "h5":
        with h5py.File(name) as file:
            return file["traces"][()]
    if suffix == "txt":
        return np.loadtxt(name, ndmin=2).T[-traces:]
    return (
        np.load(name) if suffix == "npy" else np.array([trace.data for trace in obspy.read(name)])
    )


@pytest.mark.parametrize("source", SUFFIXES)
@pytest.mark.parametrize("target", SUFFIXES)
def test_any_format_converts_to_any_other(tdt, refused, source, target):
    x = X[:1] if "sac" in (source, target) else X
    tdt(f"inverse {save(source, x)} --every 2 -o out.{target}" + " --dt 2ms" * (source == "npy"))
    assert relative(load(f"out.{target}", len(x)), tdtcli.inverse(x, every=2)) < 1e-6
    info = tdt(f"info out.{target} --json").json
    assert (info["traces"], info["samples"]) == x.shape
    assert info["dt"] == 0.002 or target == "npy" or (target == "txt" and len(x) == 1)
    assert [record["every"] for record in info["provenance"]] == [2]
    refused(f"inverse out.{target}", "already", "--reapply")


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(traces=st.integers(1, 5), samples=st.integers(5, 250), scale=st.integers(-25, 25))
def test_write_then_read(tdt, suffix, traces, samples, scale):
    shape = (1 if suffix == "sac" else traces, samples)
    x = (np.random.default_rng(samples).standard_normal(shape) * 10.0**scale).astype(np.float32)
    np.save("x.npy", x)
    np.save("truth.npy", tdtcli.inverse(x))
    tdt(f"inverse x.npy --dt 2ms -o out.{suffix} --force")
    assert tdt(f"compare out.{suffix} truth.npy --json").json["relative_l2"] < 1e-8


@pytest.mark.parametrize("order", ["little", "big"])
def test_sac_keeps_its_header_bit_for_bit(tdt, order):
    SACTrace(delta=4e-7, b=2e-5, kstnm="ABC", data=X[0]).write("a.sac", byteorder=order)
    tdt("inverse a.sac")
    assert Path("a.itdt.sac").read_bytes()[:632] == Path("a.sac").read_bytes()[:632]
    assert tdt("info a.itdt.sac --json").json["dt"] == 4e-7
    assert relative(SACTrace.read("a.itdt.sac").data, tdtcli.inverse(X[0], t0=50)) < 1e-6
    tdt("inverse a.sac --out-dt 200ns -o b.sac")
    resampled = SACTrace.read("b.sac")
    assert (resampled.npts, resampled.delta) == (399, np.float32(2e-7))


def test_integer_miniseed_becomes_float(tdt):
    header = {"delta": 0.025, "station": "ABC", "starttime": obspy.UTCDateTime(2020, 5, 1)}
    counts = np.round(1e4 * X[0]).astype(np.int32)
    obspy.Trace(counts, header).write("a.mseed", encoding="STEIM2", reclen=512, byteorder="<")
    tdt("inverse a.mseed")
    (trace,) = obspy.read("a.itdt.mseed")
    assert all(trace.stats[key] == value for key, value in header.items())
    assert (trace.stats.mseed.record_length, trace.stats.mseed.byteorder) == (512, "<")
    assert relative(trace.data, tdtcli.inverse(counts)) < 1e-6


@pytest.mark.parametrize("suffix", ["sac", "mseed", "npy"])
@pytest.mark.parametrize("cut", [4, 512, 3000])
def test_a_truncated_file_is_refused(refused, suffix, cut):
    name = save(suffix, gather(1, 3000))
    refused(f"inverse {write(name, Path(name).read_bytes()[:-cut])}", name)


def test_what_a_format_cannot_hold(refused):
    refused(f"inverse {save('su', X)} -o out.sac", "one trace", status=2)
    refused(f"inverse {save('npy', X)} -o out.mseed", "--dt", status=2)
    refused(f"inverse {save('npy', X * 1j)} -o out.su", "complex", status=2)
    refused("inverse in.su --out-samples 1 -o out.txt", "single row")
    write("mixed.su", su(X) + su(X, delay=8))
    for suffix in ("npy", "h5", "txt"):
        refused(f"inverse mixed.su -o out.{suffix}", "one time axis", "trace 5")


def test_npy_is_never_unpickled(refused):
    class Trap:
        def __reduce__(self):
            return open, ("sprung", "w")

    np.save("a.npy", np.array([Trap()]), allow_pickle=True)
    refused("inverse a.npy", "array of numbers")


def test_obspy_objects_come_back_transformed(here):
    stream = obspy.Stream(
        [obspy.Trace(X[0].copy(), {"delta": 0.004, "station": "A"}), obspy.Trace(X[1, :150])]
    )
    stream[1].stats.delta = 0.002
    result = tdtcli.inverse(stream, sim_dt=0.001, out_dt=0.002)
    assert isinstance(result, obspy.Stream)
    assert np.array_equal(
        result[0].data, tdtcli.inverse(X[0], dt=0.004, sim_dt=0.001, out_dt=0.002)
    )
    assert np.array_equal(result[1].data, tdtcli.inverse(X[1, :150], every=2))
    assert (result[0].stats.station, result[0].stats.delta, result[0].stats.npts) == (
        "A",
        0.002,
        399,
    )
    assert np.array_equal(stream[0].data, X[0])
    assert "processing" not in stream[0].stats

    late = obspy.read(write("a.su", su(X, delay=100)), format="SU")[0]
    assert np.array_equal(tdtcli.forward(late).data, tdtcli.forward(X[0], dt=0.002, t0=0.1))


def sac_version_7(changes=()):
    content = (ROOT / "tests/solvers/runs/openswpc/t.psv.s1.Vz.sac").read_bytes()
    footer = np.r_[0.096, -0.48, 11.904, np.zeros(19)].astype("<f8").tobytes()
    words = np.frombuffer(content, "<i4").copy()
    for offset, value in {304: 7, **dict(changes)}.items():
        words[offset // 4] = value
    return write("in.sac", words.tobytes() + footer)


def test_sac_states_the_time_of_its_last_sample_after_resampling(tdt):
    tdt(f"inverse {sac_version_7()} --t0 0 --out-dt 0.048 --out-samples 101 -o a.sac")
    expected = pytest.approx([0.048, -0.48, -0.48 + 4.8])
    assert np.fromfile("a.sac", "<f4", 8)[[0, 5, 6]] == expected
    assert np.fromfile("a.sac", "<f8", 3, offset=632 + 4 * 101) == expected


@pytest.mark.parametrize("changes", [{420: 0}, {340: 2}])
def test_sac_that_is_not_an_even_time_series_is_refused(refused, changes):
    refused(f"inverse {sac_version_7(changes)}", "not an evenly sampled")


def test_resampled_times_keep_their_unit(tdt):
    gather().tofile("a.bin")
    Path("a.rsf").write_text('n1=200 n2=4 d1=2 unit1="ms" label1="Time" in="a.bin"\n')
    tdt("inverse a.rsf --out-dt 1ms -o b.rsf")
    assert re.findall(r"d1=(\S+)", Path("b.rsf").read_text()) == ["2", "1"]

    with h5py.File("a.h5", "w") as file:
        file["traces"], file["time"] = gather(), 2.0 * np.arange(200)
        file["time"].attrs["units"] = "ms"
    tdt("inverse a.h5 --out-dt 1ms -o b.h5")
    with h5py.File("b.h5") as file:
        assert np.allclose(file["time"], np.arange(399))


def test_miniseed_starts_later_if_the_output_does(tdt):
    obspy.Trace(gather()[0], {"delta": 0.002}).write("a.mseed", format="MSEED")
    tdt("disperse a.mseed --out-t0 0.05 -o b.mseed")
    assert obspy.read("b.mseed")[0].stats.starttime == obspy.UTCDateTime(0.05)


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
