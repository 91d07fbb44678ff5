"""Small equations, really stepped, whose exact solutions are known."""

import numpy as np
from oracles import gaussian, response

import tdtcli

FREQUENCIES = np.array([1.0, 2.5, 4.0, 5.5])[:, None]  # of a bank of oscillators, u″ + ω²u = f


def pulse(t):
    return gaussian(t).real


def oscillation(t, omega=FREQUENCIES):
    """The exact u for f = pulse."""
    return response(t, rate=-1j * omega).imag / omega


def three_point(forcing, step, stiffness):
    """u[n+1] − 2u[n] + u[n−1] = h² (forcing[n] − stiffness · u[n])."""
    forcing = np.broadcast_to(forcing, (len(stiffness), forcing.shape[-1]))
    u = np.zeros(forcing.shape)
    for n in range(1, u.shape[1] - 1):
        u[:, n + 1] = (
            2 * u[:, n] - u[:, n - 1] + step**2 * (forcing[:, n] - stiffness[:, 0] * u[:, n])
        )
    return u


def staggered_run(step, lag, averaged, every=1, duration=30.0, seed=0):
    """Traces from a leapfrog solver that records `lag` steps late, with its FTDT wavelet.

    They are mixtures of the modes of some medium, which `seed` chooses. The solver is leapfrog on
    (velocity, displacement), so it has true samples at whole and half steps.
    """
    rng = np.random.default_rng(seed)
    omega, mixing = rng.uniform(1, 7, 40), rng.standard_normal((6, 40))
    steps = round(duration / step)
    on_half_steps = (lag % 1 == 0.5) != averaged
    wavelet = tdtcli.forward(pulse(np.arange(steps + 8) * step), lag=0.5 * on_half_steps)
    u, v, history = np.zeros(40), np.zeros(40), []
    for amplitude in wavelet:
        history.append(u)
        v = v + step * (amplitude - omega**2 * u)
        u = u + step * v
    traces = np.pad(mixing @ np.array(history).T, ((0, 0), (2, 0)))
    if averaged:
        traces = (traces[:, :-1] + traces[:, 1:]) / 2
    first = round(2 + lag - 0.5 * on_half_steps - 0.5 * averaged)
    truth = mixing @ oscillation(np.arange(steps) * step, omega[:, None])
    return traces[:, first : first + steps : every], truth[:, ::every]
