"""The inverse transform of arrays: each kernel, the paper's recipe, and Deepwave."""

import os
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
from common import STEP, noise, relative, report, side_by_side, simulated
from scipy import fft

import tdtcli
from tdtcli import native
from tdtcli.kernels.kernel import fast_length
from tdtcli.transforms import operators

try:
    import torch
    from deepwave.time_dispersion import correct_receivers
except ImportError:
    torch = None

TRACES = 1359


def papers_recipe(gather):
    """Build the N × N matrix and apply it: only the columns that are used, on all cores, and in
    single precision wherever that keeps the accuracy."""
    n = gather.shape[1]
    theta = np.pi * np.arange(n) / n
    phase = np.outer(np.arange(n), -2 * np.sin(theta / 2))
    rows = (np.exp(1j * phase) * np.cos(theta / 2)).astype(np.complex64)
    return gather @ fft.irfft(rows, 2 * n, workers=-1)[:, :n].T


def afresh(function, *arguments, **options):
    """With no plan left from the call before."""
    operators._operators.clear()
    return function(*arguments, **options)


def error(gather, **options):
    """Of some traces against the direct sums, padded to the length that the fast path uses."""
    some, n = gather[:: len(gather) // 8], gather.shape[1]
    padded = np.pad(some, ((0, 0), (0, fast_length(n) - n))).astype(float)
    method = "direct" if n <= 10_000 else "fast"  # float64 is then the reference
    truth = tdtcli.inverse(padded, method=method, **options)[:, :n]
    return relative(tdtcli.inverse(some, **options), truth)


def against_matrices(make, samples):
    gather = make(TRACES, samples)
    rivals = {"recipe": partial(papers_recipe, gather)}
    if torch:
        rivals["Deepwave"] = partial(correct_receivers, torch.from_numpy(gather), STEP)
    # The pause lets BLAS's threads stop spinning.
    times = side_by_side(
        15 if samples < 5000 else 3,
        pause=0.15,
        tdt=partial(afresh, tdtcli.inverse, gather),
        **rivals,
    )
    ratios = ", ".join(f"{times[name] / times['tdt']:.0f}x {name}" for name in rivals)
    case = f"{TRACES} x {samples} {make.__name__}, with set-up"
    report(case, ratios, f"{1e3 * times['tdt']:.0f} ms", error(gather))


def kernels(make, traces, samples):
    gather, plans = make(traces, samples), {}
    for name in native.available():
        with patch.dict(os.environ, TDT_KERNEL=name):
            plans[name] = partial(afresh(tdtcli.Transform.inverse, samples, jobs=1), gather)
            plans[name]()
    times = side_by_side(25, **plans)
    report(
        f"{traces} x {samples} {make.__name__}, one core",
        ", ".join(f"{name} {times['numpy'] / times[name]:.2f}x" for name in list(plans)[1:]),
        f" NumPy's speed; {1e9 * min(times.values()) / gather.size:.1f} ns a sample",
        error(gather),
    )


def against_two_ffts(make, dtype):
    """A reused plan beside SciPy's FFT of the padded traces and its inverse, each on one core."""
    gather = make(TRACES, 3846).astype(dtype)
    length = 2 * fast_length(3846)
    plan = tdtcli.Transform.inverse(3846, jobs=1)
    times = side_by_side(
        25, tdt=partial(plan, gather), ffts=lambda: fft.irfft(fft.rfft(gather, length), length)
    )
    report(
        f"{TRACES} x 3846 {make.__name__}, {dtype}, one core",
        f"{times['tdt'] / times['ffts']:.2f}x the time of two FFTs",
        f"{1e3 * times['tdt']:.0f} ms",
        error(gather, taper=0),
    )


def with_fmax(make, jobs):
    gather = make(TRACES, 3846)
    plans = {
        name: partial(tdtcli.Transform.inverse(3846, dt=STEP, fmax=fmax, jobs=jobs), gather)
        for name, fmax in (("whole", None), ("narrow", 60))
    }
    times = side_by_side(25, **plans)
    report(
        f"{TRACES} x 3846 {make.__name__}, fmax 60, {'one core' if jobs else 'all cores'}",
        f"{times['whole'] / times['narrow']:.2f}x as fast as without",
        f"{1e3 * times['narrow']:.0f} ms",
        error(gather, dt=STEP, fmax=60),
    )


def guards(make):
    """What looking for the time axis and judging the data add to one call."""
    gather = make(TRACES, 3846)
    times = side_by_side(
        40,
        guarded=partial(afresh, tdtcli.inverse, gather),
        bare=lambda: afresh(tdtcli.Transform.inverse, 3846)(gather),
    )
    report(
        f"{TRACES} x 3846 {make.__name__}, one call",
        f"{times['guarded'] / times['bare']:.2f}x a new plan's time",
        f"{1e3 * times['guarded']:.0f} ms",
    )


def loud_ends():
    """What it costs to predict every trace beyond its end."""
    rng = np.random.default_rng(0)
    band = np.exp(-(((np.fft.rfftfreq(4096) - 0.03) / 0.015) ** 2))
    gather = fft.irfft(band * np.exp(2j * np.pi * rng.random((TRACES, band.size))))
    gather = np.ascontiguousarray(gather[:, :3846], np.float32)
    for jobs in (1, None):
        inverse = partial(tdtcli.inverse, gather, dt=STEP, axis=-1, jobs=jobs)
        times = side_by_side(60, predicted=inverse, padded=partial(inverse, taper=0))
        report(
            f"{TRACES} x 3846 ending loud, {'one core' if jobs else 'all cores'}",
            f"{times['predicted'] / times['padded']:.2f}x the time of taper=0",
            f"{1e3 * times['predicted']:.0f} ms",
        )


def observed_data(make):
    """`disperse` beside `inverse`, with the same options."""
    gather = make(TRACES, 3846)
    options = {"dt": STEP, "lag": 0.5, "averaged": True, "wavelet": "ricker:15Hz:0.15s"}
    times = side_by_side(
        40,
        disperse=partial(afresh, tdtcli.disperse, gather, **options),
        inverse=partial(afresh, tdtcli.inverse, gather, **options),
    )
    report(
        f"{TRACES} x 3846 {make.__name__}, disperse",
        f"{times['disperse'] / times['inverse']:.2f}x inverse's time",
        f"{1e3 * times['disperse']:.0f} ms",
    )


def gradient(make):
    """Value and gradient, given the misfit's derivative."""
    gather = make(TRACES, 3846)
    tensor, derivative = torch.tensor(gather, requires_grad=True), torch.tensor(gather)

    def through(correct):
        torch.autograd.grad(correct(tensor), tensor, derivative)

    def on_device_path():
        with patch.dict(os.environ, TDT_KERNEL="device"):
            through(tdtcli.inverse)

    times = side_by_side(
        15,
        pause=0.15,
        plain=partial(tdtcli.inverse, gather),
        tdt=partial(through, tdtcli.inverse),
        device=on_device_path,
        rival=partial(through, lambda traces: correct_receivers(traces, STEP)),
    )
    report(
        f"{TRACES} x 3846 {make.__name__}, value and gradient",
        f"{times['tdt'] / times['plain']:.2f}x one inverse's time",
        f"{times['rival'] / times['tdt']:.0f}x as fast as Deepwave; "
        f"{times['rival'] / times['device']:.1f}x with TDT_KERNEL=device",
    )


def main():
    warnings.simplefilter("ignore", tdtcli.TdtWarning)  # noise fills the band
    if not torch:
        print("Deepwave is not installed, so it is left out.")
    loud_ends()
    for make in (noise, simulated):
        kernels(make, TRACES, 3846)
        kernels(make, 136, 38460)
        against_two_ffts(make, "float32")
        against_two_ffts(make, "float64")
        guards(make)
        with_fmax(make, None)
        observed_data(make)
        if torch:
            gradient(make)
    for make in (noise, simulated):
        for samples in (1000, 3846, 10_000):
            against_matrices(make, samples)


if __name__ == "__main__":
    main()
