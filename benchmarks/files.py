"""The `tdt` command as a whole process: large files, many files, memory and start-up.

python benchmarks/files.py [--gigabytes 1] [--largest 10] [--folder DIR]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import segyio
from common import STEP, noise, relative, report, side_by_side, simulated

import tdtcli

TDT = str(Path(sys.executable).with_name("tdt"))
WAVELET = Path(__file__).parents[1] / "sample_data" / "wavelet.su"
SAMPLES = 3846

# Run from a small process: a child's peak memory starts at its parent's.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def timed(command, output=None):
    start = time.perf_counter()
    subprocess.run(command, shell=isinstance(command, str), check=True, capture_output=True)
    elapsed = time.perf_counter() - start
    if output:
        shutil.rmtree(output) if os.path.isdir(output) else os.remove(output)
    return elapsed


def peak_memory(command, output=None):
    """In MB."""
    peak = int(subprocess.check_output([sys.executable, "-c", PEAK, *command])) * 1024 / 1e6
    if output:
        os.remove(output)
    return peak


def copy_time():
    """The better of two: the first may wait for the system to find memory for its pages."""
    return min(timed(["cp", "--reflink=never", "in.su", "out.su"], "out.su") for _ in range(2))


def su_bytes(gather):
    headers = np.zeros((len(gather), 120), "<u2")
    headers[:, 57], headers[:, 58] = gather.shape[1], round(STEP * 1e6)
    return np.hstack([headers.view(np.uint8), gather.view(np.uint8)]).tobytes()


def repeat(path, head, body, times):
    with open(path, "wb") as file:
        file.write(head)
        for _ in range(times):
            file.write(body)


def write_inputs(gather, copies):
    repeat("in.su", b"", su_bytes(gather), copies)
    segyio.tools.from_array2D("in.sgy", gather.copy(), dt=round(STEP * 1e6))  # IBM floats
    ibm = Path("in.sgy").read_bytes()
    repeat("in.sgy", ibm[:3600], ibm[3600:], copies)
    with h5py.File("in.h5", "w") as file:
        traces = file.create_dataset("traces", (copies * len(gather), SAMPLES), "f4")
        for start in range(0, len(traces), len(gather)):
            traces[start : start + len(gather)] = gather
    os.sync()


def file_error(gather, *flags, **options):
    timed([TDT, "inverse", "in.su", "-o", "out.su", *flags])
    written = np.fromfile("out.su", "<f4", 64 * (60 + SAMPLES)).reshape(64, -1)[:, 60:]
    os.remove("out.su")
    return relative(written, tdtcli.inverse(gather[:64].astype(float), dt=STEP, **options))


def large_file(make, gigabytes):
    gather = make(1359, SAMPLES)
    write_inputs(gather, round(gigabytes * 1e9 / gather.nbytes))

    def inverse(suffix, *flags):
        return partial(
            timed, [TDT, "inverse", f"in.{suffix}", "-o", f"out.{suffix}", *flags], f"out.{suffix}"
        )

    times = side_by_side(
        5,
        pick=min,
        cp=copy_time,
        su=inverse("su"),
        fmax=inverse("su", "--fmax", "60"),
        serial=inverse("su", "--jobs", "1"),
        disperse=partial(timed, [TDT, "disperse", "in.su", "-o", "out.su"], "out.su"),
        ibm=inverse("sgy"),
        hdf5=inverse("h5"),
        pipe=partial(timed, f"cat in.su | {TDT} inverse | cat > out.su", "out.su"),
    )
    for name, case, rival, text, error in (
        ("su", "SU", "cp", "cp's time", file_error(gather)),
        ("fmax", "SU, --fmax 60", "cp", "cp's time", file_error(gather, "--fmax=60", fmax=60)),
        ("serial", "SU, --jobs 1", "su", "SU's time", None),
        ("disperse", "SU, tdt disperse", "su", "SU's time", None),
        ("ibm", "IBM SEG-Y", "su", "SU's time", None),
        ("hdf5", "HDF5", "su", "SU's time", None),
        ("pipe", "SU, cat | tdt | cat", "su", "SU's time", None),
    ):
        ratio = f"{times[name] / times[rival]:.2f}x {text}"
        report(f"{gigabytes:g} GB {make.__name__}, {case}", ratio, f"{times[name]:.2f} s", error)
    for name in ("in.su", "in.sgy", "in.h5"):
        os.remove(name)


def memory(sizes):
    body = su_bytes(simulated(1359, SAMPLES))
    for gigabytes in sizes:
        repeat("in.su", b"", body, round(gigabytes * 1e9 / len(body)))
        os.sync()
        copy = copy_time()
        for name, jobs in (("inverse", 2), ("disperse", 2), ("inverse", 8), ("inverse", 32)):
            command = [TDT, name, "-q", "in.su", "-o", "out.su", "--jobs", str(jobs)]
            start = time.perf_counter()
            peak = peak_memory(command, "out.su")
            rate = (time.perf_counter() - start) / gigabytes
            detail = f"{rate:.2f} s a GB; cp {copy / gigabytes:.2f}"
            report(
                f"{gigabytes:g} GB SU, {name} --jobs {jobs}", f"peak memory {peak:.0f} MB", detail
            )
        os.remove("in.su")


def survey(files=2000):
    gather = simulated(48, 1000)
    os.mkdir("shots")
    for n in range(files):
        Path(f"shots/{n}.su").write_bytes(su_bytes(gather))
        np.savetxt(f"shots/{n}.txt", np.column_stack([np.arange(1000) * STEP, gather[n % 24]]))
    for suffix, case in (("su", "48 x 1000 SU"), ("txt", "1000-line text")):
        command = f"{TDT} inverse shots/*.{suffix} --out-dir done"
        times = side_by_side(
            2,
            all=partial(timed, command, "done"),
            one=partial(timed, f"{command} --jobs 1", "done"),
        )
        ratio = f"{times['one'] / times['all']:.2f}x as fast as --jobs 1"
        report(f"{files} files of {case}", ratio, f"{files / times['all']:.0f} files a second")


def start_up():
    times = side_by_side(
        25,
        numpy=partial(timed, [sys.executable, "-c", "import numpy"]),
        forward=partial(timed, [TDT, "forward", WAVELET, "-o", "out.su"], "out.su"),
        help=partial(timed, [TDT, "--help"]),
    )
    for name, case in (("forward", "tdt forward wavelet.su"), ("help", "tdt --help")):
        ratio = f"{times[name] / times['numpy']:.2f}x import numpy"
        report(case, ratio, f"{1e3 * times[name]:.0f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=1)
    parser.add_argument("--largest", type=float, default=10, help="GB; twice this must be free")
    parser.add_argument("--folder", help="where to put the temporary files")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tdtcli.TdtWarning)  # noise fills the band
    with tempfile.TemporaryDirectory(
        dir=arguments.folder and os.path.abspath(arguments.folder)
    ) as folder:
        os.chdir(folder)
        start_up()
        for make in (noise, simulated):
            large_file(make, arguments.gigabytes)
        survey()
        memory((arguments.gigabytes, arguments.largest))


if __name__ == "__main__":
    main()
