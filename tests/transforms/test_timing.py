"""Decimation, start time, lag, averaging, the record's end, and resampling."""

import re

import numpy as np
import pytest
from equations import staggered_run
from files import ROOT, su, su_samples, write
from oracles import packet, relative, summed_rms

import tdtcli

N = np.arange(600)


@pytest.mark.parametrize("lag", [-0.5, 0, 0.5, 1])
@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("every", [1, 3])
def test_lag_averaging_and_decimation_against_the_exact_solution(lag, averaged, every):
    traces, truth = staggered_run(0.05, lag, averaged, every)
    result = tdtcli.inverse(traces, every=every, lag=lag, averaged=averaged)
    keep = int(0.85 * truth.shape[1])
    assert relative(result[:, :keep], truth[:, :keep]) < 2e-5


def test_steps_per_sample_need_not_be_whole():
    whole = tdtcli.inverse(packet(np.arange(3000), 1500, 60, 0.4))
    result = tdtcli.inverse(packet(np.arange(1200) * 2.5, 1500, 60, 0.4), dt=5e-3, sim_dt=2e-3)
    assert relative(result[::2], whole[::5]) < 1e-11


@pytest.mark.parametrize("transform", [tdtcli.forward, tdtcli.inverse])
@pytest.mark.parametrize("options", [{}, {"every": 4, "lag": 0.5}, {"taper": 0.1}])
@pytest.mark.parametrize("zeros", [1, 137, 5000])
def test_a_late_start_is_its_leading_zeros(transform, options, zeros):
    x = np.random.default_rng(0).standard_normal(211)
    padded = transform(np.pad(x, (zeros, 0)), dt=0.004, **options)
    assert relative(transform(x, dt=0.004, t0=zeros * 0.004, **options), padded[zeros:]) < 1e-10


def test_a_record_that_starts_before_zero_starts_with_the_simulation():
    x = packet(N, 300, 20, 1)
    assert np.array_equal(tdtcli.inverse(x, dt=0.1, t0=-9.0), tdtcli.inverse(x))


def test_a_loud_end_rings_only_with_plain_padding():
    traces, truth = staggered_run(0.05, 0, False, every=4)

    def error(**options):
        return relative(tdtcli.inverse(traces, every=4, **options)[:, :-14], truth[:, :-14])

    assert error() < 2e-5
    assert error(taper=0) > 100 * error()


def test_the_continuation_leaves_a_quiet_end_alone():
    x = packet(N, 300, 20, 2.6)
    assert relative(tdtcli.inverse(x, every=4), tdtcli.inverse(x, every=4, taper=0)) < 1e-14


def test_taper_is_a_cosine_over_the_end():
    x = np.random.default_rng(0).standard_normal(600)
    window = np.where(N > 549, (1 + np.cos(np.pi * (N - 549) / 50)) / 2, 1)
    assert relative(tdtcli.inverse(x, dt=0.002, taper=0.1), tdtcli.inverse(x * window)) < 1e-13


@pytest.mark.parametrize("transform", [tdtcli.forward, tdtcli.inverse])
def test_fmax_keeps_what_is_below_and_drops_what_is_well_above(transform):
    low, high = packet(N, 300, 35, 0.3), packet(N, 300, 35, 0.9)
    assert relative(transform(low + high, fmax=0.5 / (2 * np.pi)), transform(low)) < 1e-8


@pytest.mark.parametrize("transform", [tdtcli.forward, tdtcli.inverse])
def test_resampling_keeps_the_true_waveform(transform):
    x = packet(N, 300, 25, 0.3)
    plain = transform(x)
    assert relative(transform(x, out_dt=3), plain[::3]) < 1e-11
    assert relative(transform(x, out_dt=0.25)[::4], plain) < 1e-11
    assert relative(transform(x, out_samples=2000), np.pad(plain, (0, 1400))) < 1e-11
    assert (
        relative(transform(x + packet(N, 250, 25, 1.5), out_dt=3), plain[::3]) < 1e-11
    )  # no alias


@pytest.mark.parametrize(
    ("name", "options", "until", "least"),
    [
        ("elastic_p", "", 2.3, 1),
        ("elastic_p", "", 1.2, 0.5),
        ("elastic_p", "--lag 0.5", 2.3, 30),
        ("elastic_p", "--lag 0.5", 1.2, 10),
        ("elastic_p", "--lag 0.5 --averaged", 2.3, 250),
        ("elastic_p", "--lag 0.5 --averaged", 1.2, 10_000),
        ("elastic_p_every2", "--every 2 --lag 1.5 --averaged --out-dt 2ms", 2.3, 250),
        ("elastic_p_every2", "--every 2 --lag 1.5 --averaged --out-dt 2ms", 1.2, 10_000),
        ("visco_p", "--lag 0.5 --averaged", 2.3, 160),
        ("visco_p", "--lag 0.5 --averaged", 1.2, 200),
    ],
)
def test_each_timing_option_improves_a_sofi2d_run(tdt, data, name, options, until, least):
    """The reference holds only up to 2.3 s, so the records are cut there, or amid the arrivals."""
    stem, every = name.removesuffix("_every2"), 2 if "every2" in name else 1
    raw, truth, plain = (
        su_samples(data / f"sofi2d/{each}.su", 32)
        for each in (name, f"{stem}_reference", f"{stem}_uncorrected")
    )
    write("a.su", su(raw[:, : round(until / 2e-3 / every)], dt=2000 * every))
    printed = tdt(f"inverse a.su {options} -o cut.npy").err
    # At 1.2 s the first arrival at receiver 15 has only just begun.
    assert printed.count("warning") == printed.count("(trace 15)") <= (until == 1.2)
    tdt(f"inverse {data}/sofi2d/{name}.su {options} -o uncut.npy")
    cut = np.load("cut.npy")
    before, after, uncut = (
        summed_rms(x[:, : cut.shape[1]] - truth[:, : cut.shape[1]])
        for x in (plain, cut, np.load("uncut.npy"))
    )
    print(f"\n{name} {options}, cut at {until} s: {before / after:,.1f}x")
    assert before / uncut >= least
    assert before / after >= min(least, 500)


def test_sofi2d_cut_off_while_loud(data):
    raw, truth = (
        su_samples(data / f"sofi2d/elastic_p{kind}.su", 32) for kind in ("", "_reference")
    )
    result = tdtcli.inverse(raw[:, :600:4], every=4, lag=0.5, averaged=True)
    assert relative(result[:, :138], truth[:, :550:4]) <= 5e-5
    assert relative(result, truth[:, :600:4]) <= 5e-4


def test_forward_gives_the_wavelet_that_sofi2d_was_run_with(tdt, data):
    assert "warning" not in tdt(f"forward {data}/sofi2d/wavelet.txt -o out.txt").err
    assert np.abs(np.loadtxt("out.txt") - np.loadtxt(data / "sofi2d/wavelet_ftdt.txt")).max() < 1e-6


def test_forward_resampling_filters_what_would_alias():
    """The band ends smoothly before the Nyquist frequency, so nothing near it is left to ring."""
    low, near_nyquist = packet(N, 300, 25, 0.3), packet(N, 300, 25, 1.03)
    assert np.abs(tdtcli.forward(near_nyquist, out_dt=3)).max() < 0.2
    result = tdtcli.forward(low + near_nyquist, out_dt=3)
    assert np.abs(result[:30]).max() < 1e-3 * np.abs(result).max()


def documented_lags():
    page = (ROOT / "docs/tutorial.md").read_text("utf-8").replace("−", "-")
    rows = re.findall(r"^\| (.+?) \| ([-\d.]+) \| ([-\d.]+) \|$", page, re.MULTILINE)
    return {
        field: {"before": float(before), "after": float(after)} for field, before, after in rows
    }


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize(
    ("row", "is_first"), [(0, True), (1, True), (1, False), (2, False), (3, True)]
)
def test_each_lag_in_the_tutorial(row, is_first, when):
    """An oscillator, u″ = −ω²u + s, or staggered: a′ = −ωb + s for the driven field, b′ = ωa."""
    lags = documented_lags()
    assert len(lags) == 4
    field = list(lags)[row]
    step, omega = 0.05, 4.0
    t = np.arange(600) * step
    wavelet = np.exp(-((2 * (t - 3)) ** 2))
    a = b = 0.0
    records = []
    is_displacement, is_driven = "displacement" in field, "the source drives" in field
    for sample in wavelet:
        before = a if is_driven or is_displacement else b
        if is_displacement:  # b is the displacement of the step before
            a, b = 2 * a - b + step**2 * (sample - omega**2 * a), a
        elif is_driven == is_first:
            a += step * (sample - omega * b)
            b += step * omega * a
        else:
            b += step * omega * a
            a += step * (sample - omega * b)
        records.append(before if when == "before" else a if is_driven or is_displacement else b)
    size = np.sqrt(np.pi) / 2 * np.exp(-(omega**2) / 16) / (omega if is_displacement else 1)
    exact = size * (np.cos if is_driven else np.sin)(omega * (t - 3))
    corrected = tdtcli.inverse(records, wavelet=wavelet, lag=lags[field][when])
    assert relative(corrected[120:], exact[120:]) < 1e-4
