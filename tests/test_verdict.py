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


def test_python_warns_of_harm_too():
    with pytest.warns(tdtcli.TdtWarning, match="spatial error will dominate"):
        tdtcli.inverse(ricker(np.arange(900), 0.03, 500), space_order=2)
