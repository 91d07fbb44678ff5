"""The paper's model equation, u′ + u = f, and a wave packet under the inverse transform."""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import hilbert

import tdtcli

CASES = ((0.02, 0), (0.02, 4), (0.02, 7.5), (0.01, 7.5))  # step, and the source's frequency a
METHODS = ("Euler", "central", "central with tdt")


def source(t, a):
    return np.exp(-((t - 5) ** 2) / 0.2 + 2j * np.pi * a * (t - 5)) / np.sqrt(0.2 * np.pi)


def exact(t, a):
    """The source convolved with e^−t, by a Gauss rule on each step that is exact to rounding."""
    step = t[1]
    nodes, weights = np.polynomial.legendre.leggauss(12)
    ago = (nodes + 1) * step / 2
    gains = source(t[:, None] - ago, a) @ (weights * np.exp(-ago) * step / 2)
    u = np.zeros_like(gains)
    for n in range(1, t.size):
        u[n] = np.exp(-step) * u[n - 1] + gains[n]
    return u


def euler(f, step):
    v = np.zeros_like(f)
    for n in range(f.size - 1):
        v[n + 1] = v[n] + step * (f[n] - v[n])
    return v


def central(f, step):
    v = np.zeros_like(f)
    for n in range(1, f.size - 1):
        v[n + 1] = v[n - 1] + 2 * step * (f[n] - v[n])
    return v


def corrected(f, step):
    v = central(tdtcli.forward(f, scheme="central"), step)
    return tdtcli.inverse(v, scheme="central")


def four_cases(folder):
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    panels = figure.subplots(2, len(CASES), sharex=True, sharey="row", height_ratios=(1, 2))
    print("Largest error over the whole record")
    print(f"{'step':>6}{'a':>5}" + "".join(f"{name:>18}" for name in METHODS))
    table = {}
    for (step, a), (above, below) in zip(CASES, panels.T, strict=True):
        t = np.arange(round(20 / step)) * step
        u, f = exact(t, a), source(t, a)
        out_of_band = 2 * np.pi * a * step > 0.9
        with warnings.catch_warnings():
            if out_of_band:  # this case shows the method failing, which tdt would warn of
                warnings.simplefilter("ignore", tdtcli.TdtWarning)
            errors = [np.abs(solve(f, step) - u) for solve in (euler, central, corrected)]
        table[step, a] = [error.max() for error in errors]
        print(f"{step:>6}{a:>5}" + "".join(f"{error:>18.1e}" for error in table[step, a]))

        above.plot(t, u.real / np.abs(u).max(), color="black", linewidth=0.8)
        above.set_title(f"step {step}, a = {a}" + (": out of band" if out_of_band else ""))
        for name, error in zip(METHODS, errors, strict=True):
            below.semilogy(t, np.maximum(error, 1e-18), label=name, linewidth=0.8)
        below.set(xlabel="t", ylim=(1e-18, 1e4))
    panels[0, 0].set_ylabel("Solution (scaled)")
    panels[1, 0].set_ylabel("Error")
    panels[1, 0].legend(loc="upper left")
    figure.savefig(folder / "model_equation.png", dpi=110)
    return table


def wave_packet(folder, time=600, theta=1.6):
    """The leapfrog ITDT moves a packet at (t, θ) to (t/q′, q)."""
    n = np.arange(1200)
    before = np.exp(-(((n - time) / 50) ** 2) / 2) * np.cos(theta * (n - time))
    after = tdtcli.inverse(before)
    predicted = time / np.cos(theta / 2), 2 * np.sin(theta / 2)
    analytic = hilbert(after)
    peak = np.abs(analytic).argmax()
    measured = peak, np.angle(analytic[peak + 1] / analytic[peak])
    print(f"\nA packet at t = {time}, θ = {theta} moves to")
    for name, (t, frequency) in (("predicted", predicted), ("measured", measured)):
        print(f"{name:>12}: t = {t:.1f}, frequency {frequency:.4f}")

    figure = Figure(figsize=(8, 5), layout="constrained")
    in_time, in_both = figure.subplots(2, sharex=True, height_ratios=(1, 2))
    frequencies = np.linspace(1.2, 1.9, 141)
    windows = np.exp(-(((n[:, None] - n[::4]) / 40) ** 2) / 2)
    for trace, label, colour in ((before, "recorded", "C1"), (after, "after the ITDT", "C0")):
        in_time.plot(n, trace, color=colour, linewidth=0.6, label=label)
        energy = np.abs(trace * np.exp(-1j * np.outer(frequencies, n)) @ windows)
        in_both.contour(n[::4], frequencies, energy / energy.max(), (0.3, 0.6, 0.9), colors=colour)
    in_both.annotate("", predicted, (time, theta), arrowprops={"arrowstyle": "->"})
    in_both.plot(*predicted, "k+", markersize=12, label="(t/q′, q)")
    in_both.set(xlabel="Time (steps)", ylabel="Frequency (radians per step)", xlim=(350, 1150))
    in_time.set_ylabel("Amplitude")
    in_time.legend(loc="upper right")
    in_both.legend()
    figure.savefig(folder / "wave_packet.png", dpi=110)
    return predicted, measured


if __name__ == "__main__":
    out = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
    out.mkdir(parents=True, exist_ok=True)
    four_cases(out)
    wave_packet(out)
