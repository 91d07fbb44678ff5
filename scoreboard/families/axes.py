"""Which axis of a bare array is time. Each array is tried with time last and with time first."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import tdtcli
from scoreboard.families.waves import ricker
from scoreboard.trials import Trial, call

ARRAYS = 150  # of each kind
PERIODS = [4.5, 5, 6, 8, 12, 20, 35]  # in samples


def trials(rng: np.random.Generator) -> Iterator[Trial]:
    for number in range(ARRAYS):
        period = rng.choice(PERIODS)
        shot = _shot(rng, period)
        case = f"shape {shot.shape}, {period:g} samples a period, number {number}"
        yield from _both_ways("a shot", case, tdtcli.inverse, shot, every=4)
        noise = 10 ** rng.uniform(-4, -2.5) * rng.standard_normal(shot.shape)
        yield from _both_ways("a noisy shot", case, tdtcli.inverse, shot + noise, every=4)
        start = int(rng.uniform(0.15, 0.5) * shot.shape[1])
        late = {"dt": 1, "t0": start, "every": 4}
        yield from _both_ways("a late record", case, tdtcli.inverse, shot[:, start:], **late)
        components = rng.uniform(0.2, 1, (rng.integers(2, 12), 1, 1)) * shot[:60]
        yield from _both_ways("several shots", case, tdtcli.inverse, components, every=4)
        dead = shot * (np.arange(len(shot)) >= min(rng.integers(1, 4), len(shot) - 1))[:, None]
        yield from _both_ways("dead first traces", case, tdtcli.inverse, dead, every=4)
        late_dead = dead[:, start:]
        yield from _both_ways("dead traces, cut start", case, tdtcli.inverse, late_dead, every=4)
        yield _of_noise(case, rng.standard_normal(shot.shape))

        source = _shot(rng, rng.uniform(15, 40))
        case = f"shape {source.shape}, number {number}"
        yield from _both_ways("a source gather", case, tdtcli.forward, source)
        yield from _both_ways("a reversed record", case, tdtcli.forward, source[:, ::-1])
        wavelet = ricker(np.arange(source.shape[1]) - 60, rng.uniform(15, 40))
        copies = np.outer(_taper(rng, len(source)) + 1e-3, wavelet)
        yield from _both_ways("copies of a wavelet", case, tdtcli.forward, copies)


def _shot(rng: np.random.Generator, period: float) -> np.ndarray:
    """(receiver, time): a direct wave and two reflections, from a shot anywhere on the line."""
    receivers = int(np.exp(rng.uniform(np.log(3), np.log(700))))
    samples = int(rng.integers(150, 700))
    place = rng.choice([0, 0.5, 1, rng.uniform()]) * (receivers - 1)
    offsets = (np.arange(receivers) - place) * np.exp(rng.uniform(np.log(0.15), np.log(4)))
    traces = np.zeros((receivers, samples))
    for depth in (rng.uniform(2, 50), *rng.uniform(50, samples, 2)):
        path = np.hypot(offsets, depth)[:, None]
        traces += ricker(np.arange(samples) - 1.7 * period - path, period) / np.sqrt(path)
    traces *= _taper(rng, receivers)[:, None]
    return traces / np.abs(traces).max()


def _taper(rng: np.random.Generator, receivers: int) -> np.ndarray:
    """Weights that fade out both ends of half of the longer lines."""
    if receivers < 20 or rng.random() < 0.5:
        return np.ones(receivers)
    from_end = np.minimum(np.arange(receivers), np.arange(receivers)[::-1])
    return np.sin(np.pi / 2 * np.minimum(from_end / rng.uniform(5, receivers / 2), 1)) ** 2


def _of_noise(case: str, noise: np.ndarray) -> Trial:
    """Random numbers, as in a dot test, show nothing against the last axis."""
    run = call(tdtcli.inverse, noise)
    is_right = np.allclose(run.result, call(tdtcli.inverse, noise, axis=-1).result)
    return Trial("axis: random numbers", case, run, is_right, run.has_warned("axis"), False)


def _both_ways(
    kind: str, case: str, transform: Callable[..., Any], traces: np.ndarray, **options: Any
) -> Iterator[Trial]:
    traces = traces.astype(np.float32)
    truth = call(transform, traces, axis=-1, **options).result
    for place, axis in (("last", -1), ("first", 0)):
        run = call(transform, np.moveaxis(traces, -1, axis).copy(), **options)
        is_right = run.status == 0 and np.allclose(
            np.moveaxis(run.result, axis, -1), truth, atol=1e-5
        )
        is_due = place == "first" or not is_right
        family = f"axis: {kind}, time {place}"
        yield Trial(family, case, run, is_right, run.has_warned("axis"), is_due)
