"""The summary shows each setting on a labelled line."""

import numpy as np
from files import su, write
from oracles import ricker
from parameter_files import sofi2d, traces


def rows(printed):
    lines = [line for line in printed.splitlines() if line.startswith("  ")]
    return [(line[2:11].strip(), line[11:]) for line in lines]


def test_the_step_the_wavelet_and_the_times_each_have_a_line(tdt):
    write("obs_p.su", su([ricker(0.002 * np.arange(450), 20, 0.4)], delay=-100))
    printed = tdt(f"disperse obs_p.su --solver {sofi2d(SOURCE_SHAPE=1)} -o a.su").err
    assert printed.startswith("tdt: disperse of obs_p.su -> a.su (1 trace)\n")
    shown = dict(rows(printed))
    assert shown["solver"] == "SOFI2D, pressure"
    assert shown["step"] == "1 ms (3 steps per sample), leapfrog, lag 3.5, averaged"
    assert shown["wavelet"].startswith("ricker:20Hz:0.085s")
    assert shown["times"] == "450 samples at 2 ms from -100 ms  ->  200 samples at 3 ms"
    assert shown["time 0"].startswith("100 ms after the first sample")
    assert "assumed" not in shown


def test_many_files_share_their_lines(tdt):
    names = " ".join(traces(f"{n}.su", samples=150 + n) for n in range(9))
    shown = rows(tdt(f"inverse {names} --sim-dt 1ms --wavelet none --jobs 1").err)
    assert [label for label, _ in shown] == ["step", "wavelet", *["times"] * 5]
    assert shown[-1] == ("times", "and 5 others")


def test_quiet_prints_no_summary(tdt):
    assert tdt(f"inverse {traces('a.su')} --quiet").err == ""
