"""How a record ends: amid waves, with an unwritten sample, in a taper, a mute or padding."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

import tdtcli
from scoreboard.families.waves import SPECTRA, inverse_sums, largest_error, leapfrog_and_true
from scoreboard.trials import Trial, call

TRACES, REPEATS = 3, 6
SAMPLINGS = [(1, 45), (1, 24), (2, 15), (3, 12), (5, 9)]  # steps a sample, and samples a period
RIGHT, NEEDS_WARNING, NEEDS_NONE = 0.01, 0.03, 0.003  # errors, as shares of a trace's peak
WINDOWS = {
    "linear": lambda ramp: ramp,
    "sine": lambda ramp: np.sin(np.pi / 2 * ramp),
    "Hann": lambda ramp: np.sin(np.pi / 2 * ramp) ** 2,
}


class Record(NamedTuple):
    """A few traces, with their right result. That may be shorter than they are."""

    family: str
    traces: np.ndarray
    truth: np.ndarray
    jumps_to_zeros: bool = False
    is_padded: bool = False


def trials(rng: np.random.Generator) -> Iterator[Trial]:
    for (every, period), wavelet, repeat in product(SAMPLINGS, SPECTRA, range(REPEATS)):
        samples = int(rng.choice([256, 330, 420]))
        dtype = rng.choice(["f4", "f8"])
        case = f"{wavelet}, {period} samples a period, every {every}, {dtype}, number {repeat}"
        for record in _records(rng, wavelet, every, period, samples):
            yield _trial(record._replace(traces=record.traces.astype(dtype)), case, every)


def _trial(record: Record, case: str, every: int) -> Trial:
    options = {"padded": True} if record.is_padded else {}
    run = call(tdtcli.inverse, record.traces, every=every, axis=-1, **options)
    error = 1.0
    if run.status == 0:
        error = largest_error(run.result[:, : record.truth.shape[1]], record.truth)
    is_due = None
    if record.jumps_to_zeros or error > NEEDS_WARNING:
        is_due = True
    elif error < NEEDS_NONE:
        is_due = False
    has_warned = run.has_warned("unreliable", "zeros")
    return Trial(f"end: {record.family}", case, run, error < RIGHT, has_warned, is_due, error)


def _records(
    rng: np.random.Generator, wavelet: str, every: int, period: int, samples: int
) -> Iterator[Record]:
    def waves(first: float, last: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        """A direct wave, and so many arrivals between these two samples."""
        arrivals = rng.uniform(first, last, (TRACES, count + 1))
        arrivals[:, 0] = 4 * period
        sizes = rng.uniform(0.25, 1, arrivals.shape) * rng.choice([-1, 1], arrivals.shape)
        return leapfrog_and_true(wavelet, period, arrivals, sizes, every, samples)

    yield Record("at rest", *waves(4 * period, max(samples - 6 * period, 4 * period), 2))
    yield Record("a pulse", *waves(samples - 3 * period, samples, 1))
    coda, true = waves(4 * period, samples + 2 * period, 3 * samples // period)
    yield Record("a coda", coda, true)
    unwritten = np.pad(coda[:, :-1], ((0, 0), (0, 1)))
    yield Record("the last sample unwritten", unwritten, true[:, :-1])

    number, live = np.arange(samples), int(rng.integers(samples - 60, samples - 2))
    cut = coda * (number < live)
    yield Record("a mute", cut, inverse_sums(cut, every), jumps_to_zeros=True)
    yield Record("padding that is stated", cut, true[:, :live], is_padded=True)
    ramp = np.clip((samples - 1 - number) / rng.integers(15, 70, (TRACES, 1)), 0, 1)
    faded = coda * WINDOWS["Hann"](ramp)
    yield Record("a taper to the last sample", faded, inverse_sums(faded, every))
    for name, window in WINDOWS.items():
        tapered = coda * window(np.clip((live - number) / rng.integers(6, 50, (TRACES, 1)), 0, 1))
        yield Record(f"a {name} taper, then zeros", tapered, inverse_sums(tapered, every))
