"""Test data and timing for the benchmarks."""

import time

import numpy as np

STEP = 1.3e-3  # the paper's


def noise(traces, samples):
    return np.random.default_rng(0).standard_normal((traces, samples), dtype=np.float32)


def simulated(traces, samples):
    """A 1D float32 leapfrog run, with subnormal values ahead of the first arrival."""
    cells = samples // 2
    speed = np.linspace(0.5, 0.95, cells, dtype=np.float32) ** 2
    receivers = np.linspace(1, cells - 2, traces).astype(int)
    square = (np.pi * 15 * (np.arange(samples) * STEP - 0.15)) ** 2
    before, now = np.zeros((2, cells), np.float32)
    gather = np.empty((samples, traces), np.float32)
    for n, amplitude in enumerate((1 - 2 * square) * np.exp(-square)):
        gather[n] = now[receivers]
        before[1:-1] = 2 * now[1:-1] - before[1:-1] + speed[1:-1] * np.diff(now, 2)
        before[1] += amplitude
        before, now = now, before
    return np.ascontiguousarray(gather.T)


def side_by_side(rounds, pause=0.0, pick=np.median, **contenders):
    """Each one's time in seconds. They take turns, so that a busy machine slows all alike."""
    times = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, run in contenders.items():
            time.sleep(pause)
            start = time.perf_counter()
            own = run()
            elapsed = own if isinstance(own, float) else time.perf_counter() - start
            times[name].append(elapsed)
    return {name: float(pick(each)) for name, each in times.items()}


def relative(result, truth):
    return float(np.linalg.norm(result - truth) / np.linalg.norm(truth))


def report(case, figure, detail, error=None):
    accuracy = "" if error is None else f", error {error:.1e}"
    print(f"{case:<44}{figure:<34}{detail}{accuracy}", flush=True)
