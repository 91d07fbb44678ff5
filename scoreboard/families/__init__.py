"""The families of cases: one module for each thing that tdt infers."""

import contextlib
import tempfile
from collections.abc import Sequence

import numpy as np

from scoreboard.families import axes, clock, ends, scripts, times
from scoreboard.trials import Trial

TOPICS = {"ends": ends, "axes": axes, "times": times, "clock": clock, "scripts": scripts}


def run_trials(seed: int, topics: Sequence[str] = ()) -> list[Trial]:
    """Run the families of these topics, or of all, each in an empty folder."""
    trials = []
    for topic in topics or TOPICS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            trials += TOPICS[topic].trials(np.random.default_rng(seed))
    return trials
