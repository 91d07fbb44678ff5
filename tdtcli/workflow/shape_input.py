"""A named wavelet, such as ricker:15Hz:0.1s, in the place of an input file."""

import math
from collections.abc import Iterator

from tdtcli.errors import Notes, UsageError
from tdtcli.formats.base import Gather, Match, Reader, Source
from tdtcli.options.settings import Hints
from tdtcli.options.wavelet import Shape
from tdtcli.solvers.description import RunDescription
from tdtcli.traces import Axis
from tdtcli.transforms import wavelets
from tdtcli.workflow.job import Job


class ShapeReader(Reader):
    """Gives a named wavelet's samples as if they were in a file."""

    format = "text"  # what it is written as, unless the user says otherwise
    traces = 1

    def __init__(self, shape: Shape, job: Job, notes: Notes) -> None:
        self.name, self.hints, self.notes = str(shape), job.hints, notes
        settings, run = job.settings, RunDescription()
        if job.solver:
            run = job.solver.describe(None, settings)
        dt = settings.dt or settings.sim_dt or run.sim_dt
        if dt is None:
            raise UsageError(f"{shape} needs the solver's step. Pass --sim-dt or --solver.")
        duration = wavelets.duration(shape)
        if samples := settings.out_samples or run.wavelet_samples(dt):
            duration = samples * (settings.out_dt or dt)
        count = math.ceil(duration / dt - 1e-6)
        self.check_samples(count)
        wavelets.require_sensible(shape, dt, count)
        self.shape = (count,)
        self._gather = Gather(Axis(count, dt, 0.0), 0, wavelets.sampled(shape, dt, count)[None])

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        return Match.NO

    def gathers(self) -> Iterator[Gather]:
        yield self._gather
