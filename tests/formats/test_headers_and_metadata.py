"""Whatever in a file is not a trace, or says something of its traces, made here kind by kind."""

import os
import struct
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import segyio
from files import COMMAND, gather, header, patched, process, segy, su, su_samples, write
from oracles import relative

import tdtcli
from tdtcli.options.settings import Settings
from tdtcli.workflow.job import Job
from tdtcli.workflow.output import lease_in, sweep
from tdtcli.workflow.survey import attempt

X = gather()
T = np.arange(200) * 0.002
RIGHT = tdtcli.inverse(X)


def table(name, heading, *columns, **keywords):
    np.savetxt(
        name, np.column_stack(columns), header=heading, comments="", delimiter=",", **keywords
    )
    return name


def hdf5(content, **attributes):
    with h5py.File("a.h5", "w") as file:
        file.attrs.update(attributes)
        for name, value in content.items():
            data, own = value if isinstance(value, tuple) else (value, {})
            file.create_dataset(name, data=data).attrs.update(own)
    return "a.h5"


@pytest.mark.parametrize(
    ("heading", "dt"),
    [
        ("Time (msec),a", 2e-3),
        ("time_in_us,a", 2e-6),
        ("t/nanoseconds,a", 2e-9),
        ("TimeMs,a", 2e-3),
        ("Time,a\n(us),(mV)", 2e-6),
        ("time,a\nmin,V", 120),
        ("# time in ms\n# time,a", 2e-3),
        ("Time [shakes],a", None),
        ("time,a\nticks,V", None),
        ("depth (m),a", None),
    ],
)
def test_units_of_text(tdt, heading, dt):
    found = tdt(f"info {table('a.csv', heading, 1000 * T, X[0])} --json").json
    assert (found["dt"], found["traces"]) == (dt, 1)
    assert any("Pass --dt" in text for text in found["warnings"]) == (dt is None)


def test_columns_that_are_no_traces_are_kept_or_chosen(tdt, refused):
    columns = [20 + np.arange(200), X[0], T + 0.04, np.full(200, 1500), X[1]]
    table("a.csv", ",vx,t,x,vz", *columns, fmt=["%d", "%.9e", "%.3f", "%.1f", "%.9e"])
    assert "4 (x) never changes" in tdt("inverse a.csv -o b.csv").err
    right = tdtcli.inverse(X, dt=0.002, t0=0.04)
    columns[1], columns[4] = right[:2]
    assert np.allclose(np.loadtxt("b.csv", delimiter=",", skiprows=1).T, columns, atol=1e-6)
    for chosen in ("vz", "5", "5-"):
        tdt(f"inverse a.csv --columns {chosen} -o c.csv --force")
        assert np.allclose(
            np.loadtxt("c.csv", delimiter=",", skiprows=1).T[[1, 4]], [X[0], right[1]], atol=1e-6
        )
    refused("inverse a.csv --columns vy", "5 (vz)", status=2)
    refused("inverse a.csv --columns t", "is its time", status=2)
    refused("inverse a.csv --columns vz --out-dt 1ms", "2 (vx)", status=2)


def test_a_table_with_one_trace_after_another_is_refused(refused):
    values = X.ravel()
    refused(f"inverse {table('a.csv', '', np.tile(T, 4), values)}", "pass --samples 200")
    for columns in ([np.repeat(T, 4)], [np.repeat(np.arange(4), 200), np.tile(T, 4)]):
        refused(f"inverse {table('a.csv', '', *columns, values)}", "own column")


def test_times_with_too_few_digits_are_refused(refused):
    refused(f"inverse {table('a.csv', '', T / 8000, X[0], fmt='%f')}", "more digits")
    refused(f"inverse {table('a.csv', 'time,p', 0 * T, X[0])}", "more digits")


def test_a_heading_of_numbers_is_not_read_as_samples(tdt):
    for heading, columns in (
        ("0,1,2,3", X),
        (",0,1,2,3", [np.arange(200), *X]),
        ("0", [X[0].round(4)]),
    ):
        Path("a.csv").write_text(
            "\n".join(
                [heading, *(",".join(map(repr, row)) for row in np.transpose(columns).tolist())]
            )
        )
        assert tdt("info a.csv --json").json["samples"] == 200
    table("a.csv", "", T, np.cos(40 * T), fmt="%g")  # starts 0,1
    assert tdt("info a.csv --json").json["samples"] == 200


def test_samples_wrapped_over_lines(tdt):
    np.savetxt("a.txt", X[0].reshape(-1, 8))
    assert "one trace of 200" in tdt("inverse a.txt").err
    assert relative(np.loadtxt("a.itdt.txt").ravel(), RIGHT[0]) < 1e-6


@pytest.mark.parametrize(("suffix", "delimiter"), [("csv", ","), ("tsv", "\t")])
def test_new_tables_have_the_separator_of_their_name(tdt, suffix, delimiter):
    np.savetxt("a.txt", np.c_[T, X.T])
    for source in (write("a.su", su(X)), "a.txt"):
        tdt(f"inverse {source} -o b.{suffix} --force")
        assert np.allclose(
            np.loadtxt(f"b.{suffix}", delimiter=delimiter), np.c_[T, RIGHT.T], atol=1e-6
        )


def test_a_line_of_times_in_an_array(tdt, refused):
    np.save("a.npy", np.c_[X.T, T + 0.1])
    assert "kept as the times" in tdt("inverse a.npy --out-dt 1ms").err
    *traces, times = np.load("a.itdt.npy").T
    assert np.allclose(times, 0.1 + np.arange(399) * 0.001)
    assert relative(np.array(traces), tdtcli.inverse(X, dt=0.002, t0=0.1, out_dt=0.001)) < 1e-6
    with pytest.warns(tdtcli.TdtWarning, match="Row 0 of the data rises evenly"):
        tdtcli.inverse(np.vstack([T, X]))


def test_hdf5_says_its_times_in_many_ways(tdt, refused):
    def times(*arguments, **keywords):
        found = tdt(f"info {hdf5(*arguments, **keywords)} --json").json
        return found["dt"], found["t0"], " ".join(found["warnings"])

    assert times({"p": X, "dt": 0.002, "t0": 0.3}) == (0.002, 0.3, "")
    assert times({"p": X, "Time": (1000 * T[None], {"units": "ms"})}) == (0.002, 0, "")
    assert times({"p": X, "tt": (T, {"units": "seconds since 2020-01-01"})}) == (0.002, 0, "")
    _, t0, warnings = times({"p": X, "tt": (T + 5, {"units": "seconds since 2020-01-01"})})
    assert (t0, "pass --t0 5." in warnings) == (0, True)
    assert times({"p": X}, sampling_rate_in_hertz=500, start_time_in_seconds=-1) == (0.002, -1, "")
    assert times({"p": X, "time": np.arange(200)}) == (None, None, "")
    dt, _, warnings = times({"p": X, "time": (T, {"units": "shakes"})})
    assert (dt, "shakes" in warnings) == (None, True)
    dt, _, warnings = times({"p": X, "time": T}, dt=0.0005)
    assert (dt, "pass it as --sim-dt" in warnings) == (0.002, True)
    refused(f"inverse {hdf5({'p': X, 'time': T**2})}", "do not rise evenly")


def test_packed_and_missing_values(tdt, refused):
    packed = np.rint((X - 0.3) / 1e-4).astype("i2")
    own = {
        "scale_factor": 1e-4,
        "add_offset": 0.3,
        "_FillValue": np.int16(-32768),
        "MATLAB_class": b"int16",
    }
    tdt(f"inverse {hdf5({'p': (packed, own)})} -o b.h5")
    with h5py.File("b.h5") as file:
        assert relative(file["p"][()], RIGHT) < 1e-3
        assert set(file["p"].attrs) == {"_FillValue", "MATLAB_class"}
        assert file["p"].attrs["MATLAB_class"] == b"single"
    packed[2, 7] = -32768
    refused(f"inverse {hdf5({'p': (packed, own)})}", "Trace 3, sample 8", "missing value")


def test_a_string_that_fills_its_type_keeps_its_last_letter(tdt):
    with h5py.File(hdf5({"p": (100 * X).astype("i2")}), "a") as file:
        kind = h5py.h5t.C_S1.copy()
        kind.set_size(4)
        attribute = h5py.h5a.create(file["p"].id, b"units", kind, h5py.h5s.create(h5py.h5s.SCALAR))
        attribute.write(np.array(b"m/s2"), kind)
    tdt("inverse a.h5 -o b.h5")
    with h5py.File("b.h5") as file:
        assert file["p"].attrs["units"] == b"m/s2"


def test_what_is_left_out_is_named_and_not_marked_as_done(tdt, refused):
    names = ["rxs/rx1/Ez", "rxs/rx1/Ix", "tls/tl1/Vtotal", "subgrids/s/rxs/rx1/Ez"]
    hdf5(dict(zip(names, X, strict=True)), dt=1e-12, Iterations=200)
    assert "subgrid has a shorter step" in tdt("inverse a.h5 -o b.h5").err
    with h5py.File("b.h5") as file:
        assert (
            relative(np.array([file[name] for name in names]), np.vstack([RIGHT[:3], X[3]])) < 1e-6
        )
    assert "1 trace" in tdt("inverse b.h5 --dataset 'subgrids/*' -o c.h5").err

    rate = {"sampling_rate": 500.0}
    hdf5(
        {
            f"Waveforms/A.B/A.B..Z__0__1__{tag}": (X[0], rate)
            for tag in ("raw_recording", "synthetic")
        }
    )
    assert "were observed: /Waveforms/A.B/A.B..Z__0__1__raw_recording." in tdt("inverse a.h5").err

    hdf5({"p": X, "wavelet": X[0], "time": T})
    assert "left out /wavelet" in tdt("inverse a.h5 --dataset p -o d.h5").err
    refused("inverse a.h5 --dataset p --out-dt 1ms -o e.h5", "shares its time axis", status=2)


def test_sw4s_downsample_follows_the_interval(tdt):
    hdf5({"DELTA": [0.004], "DOWNSAMPLE": [4], "S/X": X[0], "S/NPTS": [200]})
    tdt("inverse a.h5 --out-dt 2ms -o b.h5")
    with h5py.File("b.h5") as file:
        assert [file[name][0] for name in ("DELTA", "DOWNSAMPLE", "S/NPTS")] == [0.002, 2, 399]


def test_a_missing_filter_is_named(refused):
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset(
            "p", X.shape, "f4", chunks=X.shape, compression=30999, allow_unknown_filter=True
        )
        dataset.id.write_direct_chunk((0, 0), X.tobytes())
    refused("inverse a.h5", "filter 30999", "hdf5plugin")


def with_codes(codes, make=su, start=0):
    content = make(X)
    return patched(
        content,
        "<" if make is su else ">",
        {start + 1040 * n + 29: ("h", code) for n, code in enumerate(codes)},
    )


def test_traces_marked_as_no_wavefield_are_kept_or_refused(tdt, refused):
    for code, phrase in ((111, "spectrum"), (118, "spectrum"), (130, "depth"), (30, "snapshot")):
        refused(f"inverse {write('a.su', with_codes([1, code, 1, 1]))}", "Trace 2", phrase, "trid")
    assert "snapshot" in tdt("info a.su").err
    write("a.sgy", with_codes([4, 6, 1, 30], segy, 3600))
    for command, kept in (("inverse", 2), ("forward", 1)):
        assert "time break" in tdt(f"{command} a.sgy -o {command}.npy").err
        assert np.array_equal(np.load(f"{command}.npy")[:kept], X[:kept])
        assert relative(np.load(f"{command}.npy")[kept:], getattr(tdtcli, command)(X)[kept:]) < 1e-6
    tdt("inverse a.sgy --out-dt 1ms -o fine.npy")
    assert relative(np.load("fine.npy")[:2, ::2], X[:2]) < 1e-5


@pytest.mark.parametrize("suffix", ["sgy", "su"])
def test_the_weighting_factor_is_applied_once(tdt, suffix):
    write("a.sgy", segy(np.rint(X * 2**14), code=3, fields={169: ("h", 14)}))
    tdt(f"inverse a.sgy -o b.{suffix}")
    with (segyio.open if suffix == "sgy" else segyio.su.open)(
        f"b.{suffix}", ignore_geometry=True
    ) as file:
        assert relative(file.trace.raw[:], RIGHT) < 1e-3
        assert file.header[0][segyio.su.trwf] == 0


@pytest.mark.parametrize("endian", ["little", "big"])
def test_segy_goes_to_su_of_either_order_with_its_times_scaled(tdt, endian):
    fields = {215: ("h", -10), 111: ("h", 1230), 99: ("h", -50), 81: ("i", 77)}
    write("a.sgy", segy(X, binary={3501: ("B", 1)}, fields=fields, delay=200))
    tdt(f"inverse a.sgy --endian {endian} -o b.su")
    with segyio.su.open("b.su", ignore_geometry=True, endian=endian) as file:
        words = [getattr(segyio.su, name) for name in ("muts", "sstat", "delrt", "gx")]
        assert [file.header[3][word] for word in words] == [123, -5, 20, 77]
        assert relative(file.trace.raw[:], tdtcli.inverse(X, dt=0.002, t0=0.02)) < 1e-6


def test_extension_1_overrides_and_follows_resampling(tdt):
    revision_2 = {3501: ("B", 2), 3507: ("i", 1), 3221: ("H", 7)}
    content = segy(X[:1], binary=revision_2)[:3600]
    for n, trace in enumerate([X[0], X[1, :180]]):
        extension = (
            patched(bytes(232), ">", {137: ("I", trace.size), 145: ("d", 312.5)}) + b"SEG00001"
        )
        content += header(n, 7, ">") + extension + trace.astype(">f4").tobytes()
    found = tdt(f"info {write('a.sgy', content)} --json").json
    assert (found["traces"], found["samples"], found["dt"]) == (2, 200, 312.5e-6)
    tdt("inverse a.sgy --out-dt 625us -o b.sgy")
    out = Path("b.sgy").read_bytes()
    assert len(out) == 3600 + 2 * 480 + 4 * (100 + 90)
    assert struct.unpack_from(">I4xd", out, 3600 + 880 + 240 + 136) == (90, 625)


def test_revision_2s_interval_card_and_byte_order(tdt, refused):
    exact = {3501: ("B", 2), 3273: ("d", 312.5)}
    for own, dt in ((0, 312.5e-6), (313, 312.5e-6), (2000, 2e-3)):
        assert tdt(f"info {write('a.sgy', segy(X, binary=exact, dt=own))} --json").json["dt"] == dt
    refused(
        f"inverse {write('a.sgy', segy(X, binary={3297: ('I', 0x02010403)}))}", "swapped in pairs"
    )
    tdt(f"inverse {write('a.su', su(X))} --out-dt 312.5us -o b.sgy")
    assert "C39 SEG-Y_REV2.0" in Path("b.sgy").read_bytes()[:3200].decode("cp037")
    assert "segyio" in tdt("inverse a.su --dt 40ms -o c.sgy").err
    assert "1970" in tdt("inverse a.su --t0 20ms -o c.mseed").err


# Bytes 213 to 240 as Seismic Unix's own programs left them: the first after suswapbytes and
# segywrite, in big-endian files, and the second in a little-endian one after an XDR round trip.
@pytest.mark.parametrize(
    ("stamp", "content", "start"),
    [
        ("727d44454000448287023200", su(X, ">"), 0),
        ("727d44454000448287023200", segy(X), 3600),
        ("7d7245440040824402870032", su(X), 0),
        ("7d7245440040824402870032", segy(X), 3600),
        ("717dd9654000010a033a6f12003f0000", su(X, ">"), 0),
    ],
    ids=range(5),
)
def test_the_stamp_survives_seismic_unix(refused, stamp, content, start):
    words = bytes.fromhex(stamp).rjust(28, b"\0")
    refused(
        f"inverse {write('a', content[: start + 212] + words + content[start + 240 :])}", "already"
    )


@pytest.mark.parametrize(
    ("start", "phrase"),
    [
        (b"CDF\x01", "nccopy"),
        (b"MATLAB 5.0 MAT-file, Platform", "-v7.3"),
        (b"MS\x03", "miniSEED 3"),
        (b"TIMESERIES _A___, 396 samples, 500 sps", "SLIST"),
    ],
)
def test_a_foreign_format_is_named(refused, start, phrase):
    refused(f"inverse {write('a.dat', start + bytes(range(256)) * 20)}", phrase)


def test_a_large_npy_opens_under_a_memory_cap(here):
    np.lib.format.open_memmap("a.npy", "w+", "f4", (800_000, 1000))[::1000] = gather(1, 1000)
    ran = subprocess.run(
        ["bash", "-c", 'ulimit -v 2000000; "$@" info a.npy --json', "-", *COMMAND],
        capture_output=True,
    )
    assert b'"traces": 800000' in ran.stdout, ran.stderr


RSF = 'sfspike\n\n\tn1=200 d1=2 o1=0 unit1="ms" label1="Time"\n\tn2=9 n2=4 in="{}"\n'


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


def test_header_words_by_name(tdt, refused):
    def shot(gx, scalar=-10):
        return b"".join(
            su([trace], fields={81: ("i", x), 71: ("h", scalar)})
            for trace, x in zip(X, gx, strict=True)
        )

    write("a.su", shot([100, 200, 400, 800]))
    assert tdt("info a.su --json").json["headers"]["gx"] == [100, 800]
    assert "gx=100..800" in tdt("info a.su").out
    assert not tdt(f"compare a.su {write('b.su', shot([10, 20, 40, 80], 1))}").err
    assert (
        "trace 4 has gx 80 in a.su, but 90"
        in tdt(f"compare a.su {write('b.su', shot([10, 20, 40, 90], 1))}").err
    )
    tdt("plot a.su --key GroupX -o a.svg")
    assert "gx" in Path("a.svg").read_text()
    refused("plot a.su --key nonsense", "No trace header word", status=2)
    refused("plot a.su --key tracl", "cannot be an axis", status=2)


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
