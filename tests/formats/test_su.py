import numpy as np
import obspy
import pytest
import segyio
from files import gather, records, su, su_samples, write
from oracles import relative

import tdtcli

X = gather()
NAMES = {"<": "little", ">": "big"}


@pytest.mark.parametrize("order", "<>")
def test_other_readers_agree_and_headers_are_kept(tdt, order):
    tdt(f"inverse {write('a.su', su(X, order, delay=100, fields={181: ('f', 3.5)}))}")
    headers, samples = records("a.itdt.su", 4, dtype=order + "f4")
    assert relative(samples, tdtcli.inverse(np.pad(X, ((0, 0), (50, 0))))[:, 50:]) < 1e-6
    assert np.array_equal(headers[:, :212], records("a.su", 4)[0][:, :212])
    with segyio.su.open("a.itdt.su", ignore_geometry=True, endian=NAMES[order]) as file:
        assert np.array_equal(file.trace.raw[:], samples)
    assert np.array_equal([trace.data for trace in obspy.read("a.itdt.su", format="SU")], samples)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("samples", [1028, 2056, 256, 1, 4])
@pytest.mark.parametrize("traces", [1, 3])
@pytest.mark.parametrize("scale", [1, 1e-30, 0])
def test_byte_order_where_the_count_reads_the_same_or_fits_both(tdt, order, samples, traces, scale):
    info = tdt(f"info {write('a.su', su(scale * gather(traces, samples), order))} --json").json
    assert (info["byte_order"], info["traces"], info["samples"]) == (NAMES[order], traces, samples)


@pytest.mark.parametrize("order", "<>")
def test_the_samples_decide_where_the_header_cannot(tdt, order):
    bare = {1: ("i", 0), 29: ("h", 0), 37: ("i", 0)}
    write("a.su", su(gather(2, 1028), order, dt=0, fields=bare))
    assert tdt("info a.su --json").json["byte_order"] == NAMES[order]


@pytest.mark.parametrize(
    ("traces", "samples"), [(1, 32_768), (3, 40_000), (2, 300_000), (2, 55_537)]
)
def test_specfem_with_no_count_and_no_interval(tdt, refused, traces, samples):
    x = gather(traces, samples)
    tdt(f"inverse {write('a.su', su(x, dt=0, fields={115: ('h', -9999)}))}")
    assert relative(su_samples("a.itdt.su", traces), tdtcli.inverse(x)) < 1e-6
    info = tdt("info a.itdt.su --json").json
    assert (info["traces"], info["samples"], info["dt"]) == (traces, samples, None)
    refused("inverse a.su --fmax 10 -o b.su", "--dt", status=2)


def test_a_false_count_that_happens_to_fit_the_size(tdt, refused):
    x = gather(3, 460)  # each is as long as two records of 200
    refused(f"inverse {write('a.su', su(x, fields={115: ('H', 200)}))}", "--samples")
    tdt("inverse a.su --samples 460")
    assert np.array_equal(su_samples("a.itdt.su", 3), tdtcli.inverse(x))


def test_a_count_that_wrapped(tdt):
    assert tdt(f"info {write('a.su', su(gather(3, 70_000)))} --json").json["samples"] == 70_000


@pytest.mark.parametrize("rounded", [312, 313])
def test_a_rounded_interval_is_one_step_per_sample(tdt, rounded):
    ran = tdt(f"inverse {write('a.su', su(X, dt=rounded))} --sim-dt 0.3125ms")
    assert "one step per sample" in ran.err
    assert "warning" not in ran.err
    assert np.array_equal(su_samples("a.itdt.su"), tdtcli.inverse(X))


def test_what_the_header_cannot_hold(tdt, refused):
    np.save("a.npy", X)
    refused("inverse a.npy --dt 0.1s -o b.su", "65,535 us")
    refused("inverse a.npy --dt 4ns -o b.su", "4 ns")
    refused("inverse a.npy --dt 50ms --t0 -48 -o b.su", "32,767 ms")
    warnings = tdt("inverse a.npy --dt 312.5us --t0 2.5ms -o b.su").err
    assert "rounded to 312 us" in warnings
    assert "2.5 ms is written as 2 ms" in warnings
    assert tdt("info b.su --json").json["dt"] == 312.5e-6
    np.save("tiny.npy", X.astype(float) * 1e-60)
    refused("inverse tiny.npy -o c.su", "32-bit")


def test_resampling_updates_d1(tdt):
    tdt(f"inverse {write('a.su', su(X, fields={181: ('f', 0.002)}))} --out-dt 1ms")
    headers = records("a.itdt.su", 4)[0]
    assert headers[0, 114:118].view("<u2").tolist() == [399, 1000]
    assert headers[0, 180:184].view("<f4") == np.float32(0.001)


def test_su_becomes_big_endian_segy_with_its_geometry(tdt):
    tdt(
        f"inverse {write('a.su', su(X, delay=20, fields={215: ('h', 10), 73: ('i', -5)}))} -o b.sgy"
    )
    with segyio.open("b.sgy", ignore_geometry=True) as file:
        assert file.attributes(segyio.su.offset)[:].tolist() == [100, 125, 150, 175]
        assert (file.header[2][segyio.su.sx], file.samples[0]) == (-5, 20)


def test_no_reader_scales_the_delay_by_our_stamp(tdt):
    options = "--every 2 --lag 1 --taper 9ms --fmax 99 --out-samples 190"
    tdt(f"inverse {write('a.su', su(X, delay=20))} {options}")
    with segyio.su.open("a.itdt.su", ignore_geometry=True, endian="little") as file:
        assert file.samples[0] == 20


@pytest.mark.parametrize("suffix", ["su", "segy"])
def test_obspy_reads_new_files(tdt, suffix):
    np.save("a.npy", X)
    tdt(f"inverse a.npy --dt 0.5ms -o b.{suffix}")
    stream = obspy.read(f"b.{suffix}")
    assert np.array_equal([trace.data for trace in stream], tdtcli.inverse(X))
    assert stream[0].stats.delta == 0.0005
    assert "Pass --dt" in tdt(f"inverse a.npy -o c.{suffix}").err


def test_truncation_names_the_place(refused):
    refused(
        f"inverse {write('a.su', su(X)[:-40])}", "1,000 bytes into trace 4", "1,040", "--samples"
    )
    for size in (100, 240, 500):
        refused(f"inverse {write('a.su', su(X)[:size])}", "truncated")
