"""Each warning about the data and the step is given when it should be, and not otherwise."""

import numpy as np
import pytest
from equations import staggered_run
from files import SAMPLE_DATA, gather, su, write
from oracles import gaussian, marched_central, packet, ricker

import tdtcli

X = gather()
T = np.arange(1000) * 0.02
N = np.arange(600)


def solved(a):
    return marched_central(tdtcli.forward(gaussian(T, a), scheme="central"), 0.02)[:500]


@pytest.mark.parametrize(
    ("command", "phrase", "raises", "near"),
    [
        ("forward --scheme central --dt 20ms", "7.96 Hz", gaussian(T, 7.5), gaussian(T, 6)),
        ("inverse --scheme central --dt 20ms", "edge of the band", solved(7.5), solved(4)),
        ("forward", "before the first sample", ricker(N, 0.04, 18), ricker(N, 0.04, 30)),
        ("forward --dt 1 --t0 3000", "onset", packet(N, 100, 10, 0.8), packet(N, 400, 20, 0.5)),
        ("inverse --every 4", "aliased", packet(N, 300, 9, 2.7), packet(N, 300, 9, 2.3)),
        ("inverse --dt 1 --out-dt 4", "--out-dt", packet(N, 300, 30, 0.7), packet(N, 300, 30, 0.5)),
        (
            "inverse --dt 1 --fmax 0.05",
            "removed by --fmax",
            packet(N, 300, 30, 0.5),
            packet(N, 300, 30, 0.3),
        ),
    ],
    ids=range(7),
)
def test_each_warning_about_data_and_a_near_miss(tdt, command, phrase, raises, near):
    np.save("bad.npy", raises)
    np.save("good.npy", near)
    assert tdt(f"{command} bad.npy").err.count(phrase) == 1
    assert "warning" not in tdt(f"{command} good.npy").err


@pytest.mark.parametrize(
    ("raises", "near", "phrase"),
    [
        ("0.5", "2ms", "250 times longer"),
        ("2.1ms", "2ms", "longer"),
        ("0.5us", "20us", "a wrong unit"),
    ],
)
def test_each_warning_about_the_step_and_a_near_miss(tdt, raises, near, phrase):
    write("a.su", su(X))
    assert phrase in tdt(f"inverse a.su --sim-dt {raises} -o b.su -q").err
    assert not tdt(f"inverse a.su --sim-dt {near} -o c.su -q").err
    assert any(phrase in w for w in tdt(f"info a.su --sim-dt {raises} --json").json["warnings"])


def test_a_record_that_ends_loud_is_healthy(tdt):
    np.save("a.npy", staggered_run(0.05, 0, False, every=4)[0])
    assert "warning" not in tdt("inverse a.npy --every 4").err


@pytest.mark.parametrize(
    "line", ["forward wavelet.su", "inverse shotgather.segy", "inverse shotgather.h5"]
)
def test_the_sample_data_is_healthy(tdt, line):
    command, name = line.split()
    assert not tdt(f"{command} {SAMPLE_DATA / name} --out-dir out -q").err
    assert tdt(f"info {SAMPLE_DATA / name} --json").json["warnings"] == []
