import json
import os
import pickle
import zlib
from pathlib import Path

import numpy as np
import pytest
from files import ROOT, cards, gather, process, records, segy, su, write
from hypothesis import given
from hypothesis import strategies as st

import tdtcli
from tdtcli import __version__
from tdtcli.formats import provenance
from tdtcli.formats.seismic import su_stamp
from tdtcli.formats.seismic.headers import swapped
from tdtcli.options.settings import SCHEME_NAMES

X = gather()
MANY = (
    "--stencil 1/2:9/8,3/2:-1/24 --sim-dt 0.123456789ms --lag 1.5 --averaged --taper 10ms "
    "--fmax 80 --out-dt 1ms --out-samples 300 --t0 4ms --method direct"
)


def history(tdt, name):
    return tdt(f"info {name} --json").json["provenance"]


@pytest.mark.parametrize("suffix", ["su", "sgy", "h5", "npy"])
def test_every_setting_is_recorded_in_order(tdt, suffix):
    tdt(f"forward {write('a.su', su(X))} --scheme central -o b.{suffix}")
    tdt(f"inverse b.{suffix} {MANY} --dt 2ms -o c.{suffix}")
    common = {"format_version": 2, "tool_version": __version__}
    first = {
        "direction": "forward",
        "scheme": "central",
        "method": "fast",
        "lag": 0,
        "averaged": False,
        "ending": "predicted",
    }
    second = {
        "direction": "inverse",
        "scheme": "stencil",
        "stencil": "1/2:9/8,3/2:-1/24",
        "method": "direct",
    }
    second |= {"lag": 1.5, "averaged": True, "sim_dt": 0.123456789e-3, "taper": 0.01, "fmax": 80}
    second |= {"dt": 0.002, "t0": 0.004, "out_dt": 0.001, "out_samples": 300}
    assert history(tdt, f"c.{suffix}") == [common | first, common | second]
    assert Path(f"c.{suffix}.tdt.json").exists() == (suffix in ("su", "npy"))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["su", "sgy", "h5", "npy", "txt", "mseed"])
def test_reruns_are_byte_identical(here, suffix):
    write("a.su", su(X))
    for folder in ("one", "two"):
        os.mkdir(folder)
        process("inverse", "a.su", "-o", f"{folder}/b.{suffix}")
    assert [p.read_bytes() for p in sorted((here / "one").iterdir())] == [
        p.read_bytes() for p in sorted((here / "two").iterdir())
    ]


def test_a_second_transform_needs_reapply(tdt, refused):
    tdt(f"inverse {write('a.su', su(X))} -o b.su")
    refused("inverse b.su", "already had the inverse", "--reapply")
    tdt("inverse b.su --reapply -o c.su")
    assert [record["direction"] for record in history(tdt, "c.su")] == ["inverse"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("content", [su(X), segy(X)], ids=["su", "segy"])
@pytest.mark.parametrize("options", ["--lag 0.5", MANY])
def test_a_repeat_is_refused_across_a_pipe(here, content, options):
    once = process("inverse", *options.split(), input=content).stdout
    twice = process("inverse", input=once, status=1)
    assert b"--reapply" in twice.stderr
    assert not twice.stdout


def test_the_stamp_survives_a_byte_swap_and_a_window(tdt):
    tdt(f"inverse {write('a.su', su(X))} --sim-dt 0.5ms --lag 0.5 --averaged -o b.su")
    headers, samples = records("b.su", 4)
    write("c.su", np.hstack([swapped(headers), samples.astype(">f4").view(np.uint8)])[2:].tobytes())
    assert tdt("info c.su --json").json["byte_order"] == "big"
    assert history(tdt, "c.su") == history(tdt, "b.su") != []
    assert not Path("b.su.tdt.json").exists()


def test_corrected_traces_are_noticed_behind_raw_ones(tdt, refused):
    tdt(f"inverse {write('a.su', su(X))} -o b.su")
    refused(f"inverse {write('c.su', su(X) + Path('b.su').read_bytes())}", "Trace 5", "already")


FULL_SU = su(X, fields=dict.fromkeys(range(213, 241, 2), ("H", 7)))


@pytest.mark.parametrize(
    ("content", "kept"),
    [(FULL_SU, 240), (segy(X, text=cards(filled=40)), 3840)],
    ids=["su", "segy"],
)
def test_no_room_means_a_sidecar_or_a_note(tdt, refused, content, kept):
    tdt(f"inverse {write('a', content)} -o b")
    assert Path("b").read_bytes()[:kept] == content[:kept]
    assert json.loads(Path("b.tdt.json").read_text())["provenance"][0]["direction"] == "inverse"
    refused("inverse b", "already")
    assert b"no room" in process("inverse", input=content).stderr


def test_a_sidecar_does_not_outlive_its_data(tdt):
    np.save("a.npy", X)
    tdt("inverse a.npy -o b.npy")
    np.save("b.npy", 2 * X)
    assert "other content" in tdt("inverse b.npy").err
    tdt("inverse a.npy -o b.npy --out-format su --force")
    assert not Path("b.npy.tdt.json").exists()
    write("a.npy.tdt.json", b"[" * 100_000)
    assert "cannot be read" in tdt("inverse a.npy").err


@pytest.mark.parametrize("name", ["wavelet.su", "wavelet.sgy", "wavelet.h5", "wavelet.txt"])
@pytest.mark.parametrize("version", [1, 2])
def test_every_format_version_stays_readable(tdt, version, name):
    """These files are never written again: they stand for what users have on their disks."""
    assert history(tdt, ROOT / "tests" / f"format_{version}" / name) == [
        {
            "format_version": version,
            "tool_version": "0.1.0",
            "direction": direction,
            "scheme": "central",
            "method": "fast",
            "lag": 0.5,
            "averaged": direction == "inverse",
            "every": 2,
        }
        for direction in ("forward", "inverse")
    ]


@pytest.mark.parametrize("name", ["wavelet.su", "wavelet.sgy", "wavelet.h5", "wavelet.txt"])
@pytest.mark.parametrize("version", [1, 2])
def test_every_version_stops_a_second_application(tdt, refused, version, name):
    path = ROOT / "tests" / f"format_{version}" / name
    refused(f"inverse {path} -o {name}", "already had the inverse")
    tdt(f"inverse {path} -o {name} --reapply")
    assert history(tdt, name)[:2] == history(tdt, path)
    assert [record["format_version"] for record in history(tdt, name)] == [version, version, 2]


SETTINGS = st.fixed_dictionaries(
    {},
    optional={
        "scheme": st.sampled_from(SCHEME_NAMES),
        "averaged": st.booleans(),
        "lag": st.sampled_from([-3.5, 0.3, 1e-3, 400.5]),
        "sim_dt": st.sampled_from([5e-4, 9.43e-12, 2.0]),
        "quality": st.sampled_from([50.0, 206.9]),
        "out_samples": st.integers(1, 2**23),
        "time_axis": st.integers(-3, 3),
    },
).filter(lambda settings: len(settings) <= 5)


@given(settings=SETTINGS, version=st.sampled_from([1, 2]))
def test_a_stamp_holds_any_five_settings(settings, version):
    records = (provenance.new_record(version, "1.12.3", "inverse", settings),)
    words, is_whole = su_stamp.stamp(records, 14)
    assert is_whole
    assert su_stamp.read(tuple(words))[0] == records


def test_a_stamp_from_a_later_release_is_read_as_far_as_it_is_known():
    """Inverse; option 63 as a float32; scheme 200; a lag of 50 hundredths."""
    body = bytes.fromhex("1000 83 ff3f800000 41c8 870032 00")
    words = (0x7D72, 7 << 12 | zlib.crc32(body) & 0xFFF, *np.frombuffer(body, ">u2").tolist())
    ((record,), _) = su_stamp.read(words)
    assert (record["direction"], record["scheme"], record["lag"]) == ("inverse", "other", 0.5)
    assert record["partial"]


def test_a_plan_pickled_by_the_first_release_loads():
    pickled = (ROOT / "tests" / "format_1" / "plan.pickle").read_bytes()
    assert np.array_equal(pickle.loads(pickled)(X), tdtcli.inverse(X, every=2, lag=0.5))


def test_plans_with_wavelets_that_release_2_pickled():
    named, sampled = pickle.loads((ROOT / "tests" / "format_2" / "plans.pickle").read_bytes())
    x = gather(2, 60, float)
    make = tdtcli.Transform.inverse
    assert np.array_equal(named(x), make(60, dt=0.002, wavelet="ricker:25Hz:0.04s")(x))
    assert np.array_equal(sampled(x), make(60, wavelet=[0, 1, 2, 1, 0])(x))
