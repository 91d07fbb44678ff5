"""The verdict against real 2D runs and the exact solution."""

import numpy as np
import pytest
from files import su, write
from oracles import ricker
from scipy.special import hankel2

import tdtcli

WEIGHTS = {2: [1], 4: [9 / 8, -1 / 24], 8: [1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168]}
RECEIVERS = np.array([(65, 0), (60, 25), (46, 46)])  # all 65 cells from the source
SIZE = 200


def simulate(order, courant, wavelet):
    """A staggered grid with cells and steps of 1, so that the speed is the Courant number."""

    def derivative(field, axis, shift):
        return sum(
            weight * (np.roll(field, -n - shift, axis) - np.roll(field, n + 1 - shift, axis))
            for n, weight in enumerate(WEIGHTS[order])
        )

    before, now, traces = np.zeros((SIZE, SIZE)), np.zeros((SIZE, SIZE)), []
    for amplitude in wavelet:
        traces.append(now[tuple(RECEIVERS.T)])
        change = courant**2 * sum(derivative(derivative(now, a, 1), a, 0) for a in (0, 1))
        change[0, 0] += amplitude
        before, now = now, 2 * now - before + change
    return np.array(traces).T


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "slowness", "cells", "word"),
    [
        (2, 1, 10, "harmful"),
        (4, 1, 6, "helpful"),
        (4, 3, 4, "harmful"),
        (8, 1, 4, "helpful"),
        (8, 3, 4, "helpful"),
    ],
)
def test_the_prediction_is_the_measured_phase_error(tdt, order, slowness, cells, word):
    courant = 0.99 / (np.sqrt(2) * np.abs(WEIGHTS[order]).sum() * slowness)
    peak = courant / (2.5 * cells)
    travel, delay = 65 / courant, 1.3 / peak
    t = np.arange(round(travel + 2 * delay))
    wavelet = ricker(t, peak, delay)
    omega = 2 * np.pi * np.fft.rfftfreq(16 * t.size)[1:]
    green = -0.25j * hankel2(0, omega * np.hypot(*RECEIVERS.T)[:, None] / courant) / courant**2
    exact = np.fft.irfft(np.pad(green * np.fft.rfft(wavelet, 16 * t.size)[1:], ((0, 0), (1, 0))))
    fade = np.sin(np.pi / 2 * np.minimum((t.size - t) / (0.4 * delay), 1)) ** 2
    truth = np.fft.rfft(exact[:, : t.size] * fade)

    def phase_error(traces):
        phase = np.angle(np.fft.rfft(traces * fade) / truth)
        return np.sqrt(np.average(phase**2, weights=np.abs(truth) ** 2)) / (2 * np.pi)

    raw = simulate(order, courant, wavelet)
    measured = phase_error(raw), phase_error(tdtcli.inverse(raw, wavelet=wavelet))
    grid = f"--cell 1 --space-order {order} --speed {1000 * courant}"
    report = tdt(f"info {write('a.su', su(raw, dt=1000))} {grid} --json").json
    predicted = [
        report["diagnosis"][f"phase_error_{when}"] * travel / t.size for when in ("before", "after")
    ]
    assert report["verdict"] == word == ("harmful" if measured[1] > measured[0] else "helpful")
    assert predicted == pytest.approx(measured, rel=0.3)
    assert ("spatial error will dominate" in tdt(f"inverse a.su {grid}").err) == (word == "harmful")
    print(f"\norder {order}: predicted {np.round(predicted, 5)}, measured {np.round(measured, 5)}")


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ("", "unknown"),
        ("--space-order 8", "unknown"),
        ("--cell 10 --speed 1500", "unknown"),
        ("--space-order 2", "harmful"),
        ("--every 100", "negligible"),
    ],
)
def test_the_verdict_with_part_of_the_grid(tdt, options, word):
    write("a.su", su([ricker(np.arange(900), 0.03, 500)] * 2))
    assert tdt(f"info a.su {options} --json").json["verdict"] == word
    assert f"verdict        {word}. The correction" in tdt(f"info a.su {options}").out


def test_the_break_even_speed_is_where_runs_turn_from_harm_to_help(tdt):
    """The same step, cells and wavelet, in two media on either side of it."""
    peak, t = 0.02, np.arange(460)
    wavelet = ricker(t, peak, 65)
    write("a.su", su([wavelet] * 2, dt=1000))
    grid = "--cell 10 --space-order 4"
    speed = tdt(f"info a.su {grid} --json").json["diagnosis"]["break_even_speed"]
    phrase = f"waves slower than {round(speed, -2):,.0f} (in --cell's unit a second) are made worse"
    assert phrase in tdt(f"info a.su {grid}").out and phrase in tdt(f"inverse a.su {grid}").err
    omega = 2 * np.pi * np.fft.rfftfreq(16 * t.size)[1:]
    for factor in (0.9, 1.15):
        courant = factor * speed * 1e-3 / 10
        green = -0.25j * hankel2(0, omega * 65 / courant) / courant**2
        exact = np.fft.irfft(np.append(0, green * np.fft.rfft(wavelet, 16 * t.size)[1:]))
        raw = simulate(4, courant, wavelet)[0]  # along an axis, which is the worst direction
        keep = round(65 / courant + 130)
        before, after = (
            np.linalg.norm(x[:keep] - exact[:keep])
            for x in (raw, tdtcli.inverse(raw, wavelet=wavelet))
        )
        assert (after > before) == (factor < 1)
    assert tdt(f"info a.su {grid} --speed {0.85 * speed} --json").json["verdict"] == "harmful"


def test_without_a_speed_the_fastest_stable_one_is_taken(tdt):
    write("a.su", su([ricker(np.arange(900), 0.03, 500)] * 2, dt=1000))
    stable = 1000 / (np.sqrt(2) * 7 / 6)
    best, stated = (
        tdt(f"info a.su --space-order 4 {more} --json").json["diagnosis"]["phase_error_after"]
        for more in ("", f"--cell 1 --speed {stable}")
    )
    assert best == pytest.approx(stated)


def test_python_warns_of_harm_too():
    with pytest.warns(tdtcli.TdtWarning, match="spatial error will dominate"):
        tdtcli.inverse(ricker(np.arange(900), 0.03, 500), space_order=2)
