"""The files that solvers write: HDF5 with a chunk for each time step, and text.

python benchmarks/solver_output.py [--megabytes 256]
"""

import argparse
import os
import sys
import tempfile
from functools import partial

import h5py
import numpy as np
from common import STEP, report, side_by_side, simulated
from files import SAMPLES, TDT, peak_memory, timed

PLAIN_COPY = """
import glob, os, numpy
os.mkdir("done")
for name in glob.glob("*.semd"):
    numpy.savetxt("done/" + name, numpy.loadtxt(name))
"""


def appended_hdf5(megabytes):
    gather = simulated(1359, SAMPLES)
    gather = np.resize(gather, (round(megabytes * 1e6 / 4 / SAMPLES), SAMPLES))
    gather *= np.random.default_rng(0).uniform(1, 2, (len(gather), 1))  # no two traces alike
    for name, data in (("steps.h5", gather.T), ("traces.h5", gather)):
        with h5py.File(name, "w") as file:
            file.create_dataset("u", data=data, chunks=(1, data.shape[1]), compression="gzip")

    def command(name, axis):
        return [TDT, "inverse", "-q", name, "-o", "out.h5", f"--time-axis={axis}"]

    times = side_by_side(
        2,
        pick=min,
        steps=partial(timed, command("steps.h5", 0), "out.h5"),
        traces=partial(timed, command("traces.h5", 1), "out.h5"),
    )
    peak = peak_memory(command("steps.h5", 0), "out.h5")
    report(
        f"{megabytes:g} MB HDF5, gzip, a chunk a step",
        f"{times['steps'] / times['traces']:.2f}x a chunk a trace",
        f"{times['steps']:.1f} s, peak memory {peak:.0f} MB",
    )


def text_traces(files=400, lines=5000):
    gather = simulated(24, lines)
    for n in range(files):
        rows = np.column_stack([np.arange(lines) * STEP, gather[n % 12]])
        np.savetxt(f"{n}.semd", rows, ["%15.7f", "%18.8E"])
    times = side_by_side(
        3,
        pick=min,
        tdt=partial(timed, f"{TDT} inverse *.semd --out-dir done --jobs 1", "done"),
        numpy=partial(timed, [sys.executable, "-c", PLAIN_COPY], "done"),
    )
    report(
        f"{files} text traces of {lines} lines, one core",
        f"{times['tdt'] / times['numpy']:.2f}x loadtxt and savetxt",
        f"{times['tdt']:.1f} s",
    )


def text_memory(megabytes=200):
    np.savetxt("table.txt", simulated(round(megabytes * 1e6 / 15.5 / SAMPLES), SAMPLES).T, "%.8e")
    size = os.path.getsize("table.txt") / 1e6
    peak = peak_memory([TDT, "inverse", "-q", "table.txt", "-o", "out.txt"], "out.txt")
    report(f"{size:.0f} MB of text", f"peak memory {peak / size:.2f}x the file", f"{peak:.0f} MB")


def growth():
    """Ten times the datasets, and ten times the samples of an array with time first."""
    trace = simulated(24, 1000)[5]
    for size in (1, 10):
        with h5py.File(f"{size}.h5", "w") as file:
            for n in range(500 * size):
                file[f"traces/{n}"] = trace
        steps = np.arange(5000 * size, dtype=np.float32)[:, None]
        np.save(f"{size}.npy", np.exp(-(((steps - 500 - np.arange(2000, dtype="f4")) / 30) ** 2)))
    for case, suffix, options in (
        ("500 to 5,000 HDF5 datasets", "h5", ["--dataset", "*"]),
        ("5,000 to 50,000 samples, time first", "npy", ["--time-axis", "0"]),
    ):
        out = f"out.{suffix}"
        commands = {f"x{n}": [TDT, "inverse", "-q", f"{n}.{suffix}", "-o", out] for n in (1, 10)}
        runs = {name: partial(timed, [*each, *options], out) for name, each in commands.items()}
        times = side_by_side(3, pick=min, **runs)
        report(case, f"{times['x10'] / times['x1']:.1f}x the time", f"{times['x10']:.1f} s")


def longest_trace():
    step = np.tanh((np.arange(2**24) - 5e4) / 30) + 1
    for dtype, command in (
        ("float32", "forward"),
        ("float32", "inverse"),
        ("float64", "inverse"),
        ("float64", "inverse --scheme crank-nicolson"),
    ):
        np.save("long.npy", step.astype(dtype))
        peak = peak_memory([TDT, *command.split(), "-q", "long.npy", "-o", os.devnull])
        report(
            f"2^24 samples in {dtype}", f"{peak / 2**24 * 1e6:.0f} MB a million samples", command
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=256)
    megabytes = parser.parse_args().megabytes
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        appended_hdf5(megabytes / 4)
        appended_hdf5(megabytes)
        text_traces()
        text_memory()
        growth()
        longest_trace()


if __name__ == "__main__":
    main()
