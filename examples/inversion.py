"""The transforms in waveform inversion: a corrected misfit, its adjoint source and its gradient.

With d = ITDT(solve(m, FTDT(wavelet))) and J = ½‖d − observed‖², the adjoint source is the ITDT's
adjoint applied to the residual. The FTDT is close to that, but not close enough for a gradient.
"""

import numpy as np

import tdtcli

CELLS, CELL, STEP, SAMPLES = 200, 10.0, 4e-3, 300
SOURCE, RECEIVERS = 60, [40, 100, 140]


def laplacian(u):
    return np.diff(u, 2, prepend=0, append=0) / CELL**2


def solve(speed_squared, forcing):
    """Leapfrog for u″ = c² (∇²u + forcing) in 1D; both are (time, cell)."""
    u = np.zeros((SAMPLES + 1, CELLS))
    for n in range(SAMPLES - 1):
        acceleration = speed_squared * (laplacian(u[n]) + forcing[n])
        u[n + 1] = 2 * u[n] - u[n - 1] + STEP**2 * acceleration  # u[-1] is the spare, zero row
    return u[:SAMPLES]


def at(cells, signals):
    forcing = np.zeros((SAMPLES, CELLS))
    forcing[:, cells] = signals
    return forcing


def main():
    square = (np.pi * 15 * (np.arange(SAMPLES) * STEP - 0.12)) ** 2
    forcing = at(SOURCE, tdtcli.forward((1 - 2 * square) * np.exp(-square)))
    itdt = tdtcli.Transform.inverse(SAMPLES, dt=STEP)  # one plan for every shot and iteration

    # The last samples depend on what was not recorded, so the misfit fades out before them.
    left = SAMPLES - itdt.end_samples - np.arange(SAMPLES)[:, None]
    window = np.sin(np.pi / 2 * np.clip(left / 30, 0, 1)) ** 2

    x = np.arange(CELLS)
    start = np.full(CELLS, 2000.0**2)
    truth = start * (1 + 0.1 * np.exp(-(((x - 110) / 12) ** 2)))
    observed = itdt(solve(truth, forcing)[:, RECEIVERS], axis=0)

    def misfit(model):
        field = solve(model, forcing)
        residual = itdt(field[:, RECEIVERS], axis=0) - observed
        return np.sum(window * residual**2) / 2, window * residual, field

    def gradient(model, field, adjoint_source):
        adjoint = solve(model, at(RECEIVERS, adjoint_source)[::-1])[::-1]
        return np.sum(adjoint * (laplacian(field) + forcing), axis=0) / model

    _, residual, field = misfit(start)
    change = 1e-6 * start * np.exp(-(((x - 90) / 25) ** 2))
    by_differences = (misfit(start + change)[0] - misfit(start - change)[0]) / 2

    print("Relative error of the gradient against finite differences, by adjoint source")
    errors = {}
    for name, adjoint_source in (
        ("itdt.adjoint(residual)", itdt.adjoint(residual, axis=0)),
        ("forward(residual)", tdtcli.forward(residual, axis=0, taper=0)),
        ("residual", residual),
    ):
        errors[name] = abs(gradient(start, field, adjoint_source) @ change / by_differences - 1)
        print(f"{name:>24}: {errors[name]:.1e}")
    return errors


if __name__ == "__main__":
    main()
