from pathlib import Path

import numpy as np
import obspy
import pytest
import segyio
from files import cards, gather, header, ibm_value, records, segy, su, write
from hypothesis import given
from hypothesis import strategies as st
from oracles import relative

import tdtcli
from tdtcli import __version__
from tdtcli.formats.seismic import encodings

X = gather()
REV1, REV2 = {3501: ("B", 1)}, {3501: ("B", 2)}


def shape(tdt, name):
    info = tdt(f"info {name} --json").json
    return tuple(info[key] for key in ("traces", "samples", "dt", "t0"))


def read(path, **keywords):
    with segyio.open(path, ignore_geometry=True, **keywords) as file:
        return file.trace.raw[:]


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16])
def test_every_sample_format_in_both_byte_orders(tdt, order, code):
    offset = 100 if code in (10, 11, 12, 15, 16) else 0
    x = X if code in (1, 5, 6) else np.round(100 * X + offset)
    tdt(f"inverse {write('a.sgy', segy(x, order, code))}")
    with segyio.open(
        "a.itdt.sgy", ignore_geometry=True, endian="big" if order == ">" else "little"
    ) as file:
        assert int(file.format) == {1: 1, 6: 6, 9: 6, 12: 6}.get(code, 5)
        assert relative(file.trace.raw[:], tdtcli.inverse(x.astype(float))) < 2e-6


@pytest.mark.parametrize("encoding", ["cp037", "ascii"])
def test_everything_else_comes_out_byte_for_byte(tdt, encoding):
    rng = np.random.default_rng(0)
    junk = {n: ("B", int(rng.integers(1, 256))) for n in range(3261, 3501)}
    unassigned = {n: ("B", int(rng.integers(1, 256))) for n in range(181, 241)}
    before = segy(X, text=cards(encoding), binary=junk, fields=unassigned)
    tdt(f"inverse {write('a.sgy', before)} --lag 0.5")
    after = Path("a.itdt.sgy").read_bytes()
    assert (
        after[160:240]
        .decode(encoding)
        .startswith(f"C 3 TDT/2 {__version__} inverse scheme=leapfrog")
    )
    assert after[240:320].decode(encoding).rstrip() == "C 4 TDT+ ending=predicted"
    assert (after[:160], after[320:3600]) == (before[:160], before[320:3600])
    assert np.array_equal(records("a.itdt.sgy", 4, 3600)[0], records("a.sgy", 4, 3600)[0])
    stream = obspy.read("a.itdt.sgy", format="SEGY")
    assert np.array_equal([trace.data for trace in stream], read("a.itdt.sgy"))


@given(st.lists(st.integers(0, 2**32 - 1), min_size=50, max_size=50))
def test_any_ibm_word_is_decoded_exactly(words):
    words = np.array([[*words, 0x42001000, 0x80000000, 0x21100000, 0x60FFFFFF]], ">u4")
    with np.errstate(over="ignore"):
        truth = ibm_value(words).astype(np.float32)
    assert np.array_equal(encodings.decode(words.view(np.uint8), 1, ">"), truth)


@given(st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=1))
def test_ibm_words_are_the_nearest_and_normalised(values):
    values = np.array([[*values, 1e-44, 1, 15.999999]], np.float32)
    out = np.empty((1, 4 * values.size), np.uint8)
    encodings.encode(values, 1, ">", out)
    words = out.view(">u4").astype(np.int64)
    assert np.all(np.abs(ibm_value(words) - values) <= 16.0 ** ((words >> 24 & 127) - 70) / 2)
    assert np.all((words & 0xF00000 != 0) | (values == 0))


@pytest.mark.parametrize("samples", [40_000, 60_000])
def test_counts_and_intervals_are_unsigned(tdt, samples):
    tdt(f"inverse {write('a.sgy', segy(gather(2, samples), dt=40_000))}")
    assert shape(tdt, "a.itdt.sgy") == (2, samples, 0.04, 0)


@pytest.mark.parametrize("binary", [REV2 | {3269: ("i", 70_000)}, {}], ids=["stated", "wrapped"])
def test_more_than_65535_samples(tdt, binary):
    x = gather(2, 70_000)
    tdt(f"inverse {write('a.sgy', segy(x, binary=binary))} -o b.npy")
    assert relative(np.load("b.npy"), tdtcli.inverse(x)) < 1e-6


def test_long_traces_are_written_as_revision_2_and_refused_for_su(tdt, refused):
    np.save("a.npy", x := gather(2, 70_000))
    tdt("inverse a.npy --dt 1ms -o b.sgy")
    assert relative(read("b.sgy"), tdtcli.inverse(x)) < 1e-6
    refused("inverse a.npy -o b.su", "65,535 samples")


def test_more_than_32767_traces(tdt):
    np.save("a.npy", x := gather(40_000, 6))
    tdt("inverse a.npy --time-axis 1 --dt 1ms -o b.sgy")
    assert shape(tdt, "b.sgy")[0] == 40_000
    with segyio.open("b.sgy", ignore_geometry=True) as file:
        assert file.header[39_999][segyio.su.tracl] == 40_000
        assert relative(file.trace[39_999], tdtcli.inverse(x[-1])) < 1e-6


@pytest.mark.parametrize("microseconds", [20, 29, 57, 113, 1001])
def test_an_interval_is_not_truncated(tdt, microseconds):
    np.save("a.npy", X)
    tdt(f"inverse a.npy --dt {microseconds}us -o b.sgy")
    with segyio.open("b.sgy", ignore_geometry=True) as file:
        assert file.bin[segyio.su.hdt] == file.header[3][segyio.su.dt] == microseconds


def test_an_interval_that_is_not_whole_microseconds(tdt):
    write("a.sgy", segy(X, binary={3507: ("i", 77), 3529: ("i", 5)}))  # junk in revision 0
    assert "revision 2" in tdt("inverse a.sgy --out-dt 312.5us --out-samples 300").err
    assert shape(tdt, "a.itdt.sgy") == (4, 300, 312.5e-6, 0)


@pytest.mark.parametrize(
    ("revision", "delay", "scalar", "t0"),
    [
        (1, 1000, -10, 0.1),
        (1, 3, 100, 0.3),
        (1, 300, -2536, 0.3),
        (0, 300, -10, 0.3),
        (2, 8, 0, 0.008),
    ],
)
def test_the_delays_scalar(tdt, revision, delay, scalar, t0):
    content = segy(X, binary={3501: ("B", revision)}, delay=delay, fields={215: ("h", scalar)})
    tdt(f"inverse {write('a.sgy', content)}")
    assert relative(read("a.itdt.sgy"), tdtcli.inverse(X, dt=0.002, t0=t0)) < 1e-6
    tdt("inverse a.sgy -o b.su")
    assert shape(tdt, "b.su")[3] == t0


@pytest.mark.parametrize(
    "quirk",
    [
        {"fields": {115: ("H", 0), 117: ("H", 0)}},
        {"fields": {115: ("H", 462)}},
        {"fields": {115: ("H", 460)}},  # two such records are exactly as long as one of these
        {"binary": {3217: ("H", 0), 3221: ("H", 0)}},
        {"binary": {3221: ("H", 999)}},
        {"binary": {3505: ("h", 1234), 3269: ("i", 99), 3273: ("d", 5.0)}},
        {
            "binary": {3502: ("B", 2), 3273: ("d", 2000.0), 3217: ("H", 1)},
            "fields": {117: ("H", 0)},
        },
        {"text": bytes(3200)},
        {"text": bytes(range(200)) * 16},
    ],
)
@pytest.mark.parametrize("traces", [5, 6])
def test_headers_that_conflict_or_say_nothing(tdt, quirk, traces):
    x = gather(traces)
    tdt(f"inverse {write('a.sgy', segy(x, **quirk))} -o b.npy")
    assert relative(np.load("b.npy"), tdtcli.inverse(x)) < 1e-6
    assert shape(tdt, "a.sgy") == (traces, 200, 0.002, 0)


def test_the_times_in_a_damaged_header_are_not_obeyed(tdt):
    content = bytearray(segy(X))
    content[3600 + 1040 : 3600 + 1280] = np.random.default_rng(0).bytes(240)
    assert "The file fits 200" in tdt(f"inverse {write('a.sgy', content)}").err
    assert relative(read("a.itdt.sgy"), tdtcli.inverse(X)) < 1e-6


@pytest.mark.parametrize("lengths", [(100, 50, 150), (100, 150, 50), (100, 260), (260, 100, 100)])
def test_lengths_that_vary_and_still_add_up_to_whole_traces(tdt, lengths):
    traces = [gather(1, samples)[0] for samples in lengths]
    for content in (segy(traces), su(traces, ">")):
        tdt(f"inverse {write('a', content)} -o b --force")
        last = np.frombuffer(Path("b").read_bytes()[-4 * lengths[-1] :], ">f4")
        assert relative(last, tdtcli.inverse(traces[-1])) < 1e-6


def test_a_conflict_that_nothing_settles_is_named(tdt, refused):
    write("a.sgy", segy(X, binary={3221: ("H", 150)}, fields={115: ("H", 170)}))
    refused("inverse a.sgy", "170", "150", "--samples")
    tdt("inverse a.sgy --samples 200 -o b.npy")
    assert relative(np.load("b.npy"), tdtcli.inverse(X)) < 1e-6


END = "((  seg: endTEXt ))".ljust(3200)


@pytest.mark.parametrize(
    ("binary", "extended", "more", "trailer"),
    [
        (REV1 | {3505: ("h", 2)}, cards() * 2, b"", b""),
        ({3505: ("h", 1)}, cards(), b"", b""),
        (REV1 | {3505: ("h", -1)}, cards() + END.encode(), b"", b""),
        (REV1 | {3505: ("h", -1)}, END.encode("cp037"), b"", b""),
        (REV2 | {3521: ("Q", 4000)}, b"x" * 400, b"", b""),
        (REV2 | {3507: ("i", 2)}, b"", b"y" * 480, b""),
        (REV2 | {3507: ("H", 1)}, b"", b"y" * 240, b""),
        (REV2 | {3502: ("B", 1), 3507: ("H", 1), 3509: ("H", 9)}, b"", b"y" * 240, b""),
        (REV2 | {3529: ("i", 2)}, b"", b"", cards() * 2),
        (REV2 | {3529: ("i", -1), 3513: ("Q", 4)}, b"", b"", cards()),
    ],
    ids=range(10),
)
def test_extended_text_more_headers_and_trailers(tdt, binary, extended, more, trailer):
    before = segy(X, binary=binary, extended=extended, more=more) + trailer
    tdt(f"inverse {write('a.sgy', before)}")
    after, start = Path("a.itdt.sgy").read_bytes(), 3600 + len(extended)
    assert len(after) == len(before)
    assert after[3200:start] == before[3200:start]
    assert after.endswith(trailer)
    layout = (4, start, 240 + len(more), ">f4", len(trailer))
    headers, samples = records("a.itdt.sgy", *layout)
    assert np.array_equal(headers, records("a.sgy", *layout)[0])
    assert relative(samples, tdtcli.inverse(X)) < 1e-6


@pytest.mark.parametrize("kind", ["su", "sgy"])
@pytest.mark.parametrize(
    "options", [{"sim_dt": 5e-4, "lag": 0.5}, {"taper": 0.02}, {"out_dt": 0.003}]
)
@pytest.mark.parametrize("direction", ["forward", "inverse"])
def test_each_trace_on_its_own_time_axis(tdt, kind, options, direction):
    rng = np.random.default_rng(1)
    axes = [
        (int(rng.integers(60, 200)), int(rng.choice([1000, 2000])), int(rng.integers(-9, 99)))
        for _ in range(40)
    ]
    traces = [rng.standard_normal(samples).astype(">f4") for samples, _, _ in axes]
    content = segy(traces[:1], dt=axes[0][1])[:3600] * (kind == "sgy")
    for n, ((samples, dt, delay), trace) in enumerate(zip(axes, traces, strict=True)):
        content += header(n, samples, ">", dt, delay) + trace.tobytes()
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    assert (
        "own time axes" in tdt(f"{direction} {write(f'a.{kind}', content)} {flags} -o b.{kind}").err
    )

    rest = Path(f"b.{kind}").read_bytes()[3600 * (kind == "sgy") :]
    for (_, dt, delay), trace in zip(axes, traces, strict=True):
        truth = getattr(tdtcli, direction)(
            trace.astype(float), dt=dt / 1e6, t0=delay / 1e3, **options
        )
        assert int.from_bytes(rest[114:116]) == truth.size
        assert relative(np.frombuffer(rest, ">f4", truth.size, 240), truth) < 4e-6
        rest = rest[240 + 4 * truth.size :]
    assert not rest


def test_su_data_in_a_file_named_sgy(tdt):
    tdt(f"inverse {write('a.sgy', su(X))}")
    assert tdt("info a.itdt.sgy --json").json["format"] == "su"


@pytest.mark.parametrize(
    ("binary", "phrase"),
    [
        ({3225: ("H", 4)}, "obsolete"),
        ({3225: ("H", 99)}, "format code 99"),
        (REV2 | {3269: ("i", 2**31 - 1)}, "limit is 16,777,216"),
        (REV2 | {3507: ("i", 60_000)}, "limit is 255"),
        (REV2 | {3529: ("i", 2**30)}, "limit is 10,000"),
        (REV2 | {3521: ("Q", 2**60)}, "limit is 10,000"),
        (REV1 | {3505: ("h", 32_000)}, "limit is 10,000"),
        (REV1 | {3505: ("h", -1)}, "EndText"),
    ],
)
def test_impossible_claims_are_refused(refused, binary, phrase):
    refused(f"inverse {write('a.sgy', segy(X, binary=binary))}", phrase)


def test_an_absurd_delay_is_refused(refused):
    content = segy(X, binary=REV1, delay=30_000, fields={215: ("h", 10_000)})
    refused(f"inverse {write('a.sgy', content)}", "limit is 1,048,576", "--t0")


@pytest.mark.parametrize("size", [100, 3599, 3600, 3700, 4000, -1])
def test_a_truncated_file_is_refused(refused, size):
    refused(f"inverse {write('a.sgy', segy(X)[:size])}", "a.sgy")
