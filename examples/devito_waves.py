"""Elastic and viscoelastic waves in Devito, at the stability limit and at 1/100 of it.

The coarse run is corrected through the `tdt` command. The reference uses no transform.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
from devito_solver import CELL, Model, Solver, loss_per_tau
from scipy.ndimage import gaussian_filter

# The paper's wavelet, 15 Hz delayed by 0.15 s, scaled from its 12.5 m cells.
PEAK, DELAY = 15 * 12.5 / CELL, 0.15 * CELL / 12.5


def ricker(t):
    square = (np.pi * PEAK * (t - DELAY)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def tdt(*arguments):
    command = [sys.executable, "-m", "tdtcli", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def save(path, traces, step):
    with h5py.File(path, "w") as file:
        file.create_dataset("pressure", data=traces).attrs["dt"] = step
    return path


def attenuate(model, constant_q):
    """Give the model its attenuation, and return the values of Q to try in the transforms."""
    loss = loss_per_tau(np.geomspace(0.5, 2, 50)).mean()  # over the wavelet's band
    if constant_q:
        model.tau_p = model.tau_s = np.full_like(model.vp, 1 / (loss * constant_q - 0.5))
        return [constant_q]
    # As in the paper: τ = 2/Q, with Q the smoothed speed scaled to at most 350.
    smooth = (gaussian_filter(speed, 5) for speed in (model.vp, model.vs))
    model.tau_p, model.tau_s = (2 / np.maximum(350 * v / v.max(), 20) for v in smooth)
    true_q = 1 / (loss * model.tau_p) + 0.5 / loss
    return [round(q) for q in (true_q.min(), 1 / np.mean(1 / true_q), true_q.max())]


def corrected_run(solver, step, folder, *options):
    """The source acts half a step after its stated times, and the receivers record on theirs."""
    options = ("--force", "-q", *options)
    start = time.perf_counter()
    tdt("forward", folder / "wavelet.npy", "--lag", 0.5, *options)
    transforming = time.perf_counter() - start
    traces, solving = solver.run(np.load(folder / "wavelet.ftdt.npy"), step)
    save(folder / "coarse.h5", traces, step)
    start = time.perf_counter()
    tdt("inverse", folder / "coarse.h5", "-o", folder / "corrected.h5", *options)
    return solving, transforming + time.perf_counter() - start


def experiment(model, qualities, damping, duration, refinement, folder):
    folder.mkdir(parents=True, exist_ok=True)
    solver, step = Solver(model, PEAK, damping), model.stable_step
    samples = round(duration / step)
    np.save(folder / "wavelet.npy", ricker(np.arange(samples) * step))

    seconds = {}
    for name, k in (("uncorrected", 1), ("reference", refinement)):
        traces, seconds[name] = solver.run(
            ricker((np.arange(samples * k) + 0.5) * step / k), step / k
        )
        save(folder / f"{name}.h5", traces[:, ::k], step)
    seconds["corrected"], seconds["tdt"] = corrected_run(solver, step, folder)

    compare = ["compare", folder / "corrected.h5", folder / "reference.h5", "--json"]
    compare += ["--baseline", folder / "uncorrected.h5"]
    results = {None: json.loads(tdt(*compare, "--plot", folder / "gathers.png", "--force"))}
    for quality in qualities:
        corrected_run(solver, step, folder, "--quality", quality)
        results[quality] = json.loads(tdt(*compare))

    print(f"step {1e3 * step:.2f} ms, {samples} samples")
    print("seconds: " + ", ".join(f"{name} {value:.1f}" for name, value in seconds.items()))
    for quality, result in results.items():
        label = f"--quality {quality:g}" if quality else "corrected"
        reduction, error = result["reduction"], result["relative_l2"]
        print(f"{label:<15} summed RMS error down {reduction:,.0f}x, relative L2 {error:.1e}")
    return {quality: result["reduction"] for quality, result in results.items()}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--viscoelastic", action="store_true", help="three relaxation mechanisms")
    parser.add_argument("--constant-q", type=float, metavar="Q", help="viscoelastic, with one Q")
    parser.add_argument("--model", help="a folder with vp.f32, vs.f32 and rho.f32, in 20 m cells")
    parser.add_argument("--nx", type=int, default=500, help="that model's width in cells")
    parser.add_argument("--duration", type=float, help="in seconds; 4 for --model, else 1.6")
    parser.add_argument("--refinement", type=int, default=100, help="of the reference's step")
    parser.add_argument("--damping", type=float, default=40, help="of the sponge, in 1/s")
    parser.add_argument("--small", action="store_true", help="a model for a quick trial")
    parser.add_argument("--out", type=Path, default=Path("out/devito"))
    given = parser.parse_args(arguments)

    model = Model.layered(*((60, 30) if given.small else (200, 80)))
    if given.model:
        model = Model.read(given.model, given.nx)
    qualities = attenuate(model, given.constant_q) if given.viscoelastic or given.constant_q else []
    duration = given.duration or (4.0 if given.model else 0.8 if given.small else 1.6)
    return experiment(model, qualities, given.damping, duration, given.refinement, given.out)


if __name__ == "__main__":
    main()
