"""What happens at the end of a record: a taper, a continuation, or nothing."""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from tdtcli.arrays import Array
from tdtcli.kernels.prediction import LONGEST_HISTORY
from tdtcli.transforms.continuation import Continuation, Predicted, Quietest
from tdtcli.transforms.passband import smooth_step


def _cosine_step(position: Array) -> Array:
    step: Array = np.sin(np.pi / 2 * position) ** 2
    return step


@dataclass(frozen=True)
class Ending:
    samples: int
    taper: float = 0.0  # in samples
    continuation: Continuation | None = None
    is_smooth: bool = False  # the taper has no kinks, unlike a cosine

    @property
    def added(self) -> int:
        return self.continuation.added if self.continuation else 0

    @property
    def is_predicted(self) -> bool:
        return isinstance(self.continuation, Predicted)

    @property
    def name(self) -> str:
        """For the provenance of a transform that has no taper."""
        if self.continuation is None:
            return "zeros"
        return "predicted" if self.is_predicted else "fixed"

    @property
    def gain(self) -> float:
        """How many times larger than a trace's own samples the added ones can be."""
        return self.continuation.gain if isinstance(self.continuation, Quietest) else 1.0

    @property
    def needs_double(self) -> bool:
        return self.gain > 100

    @property
    def history(self) -> int:
        """How many of the last samples are read or changed."""
        if isinstance(self.continuation, Predicted):
            return min(self.samples, LONGEST_HISTORY)
        count = len(self.continuation.factors[0]) if self.continuation else math.ceil(self.taper)
        return min(self.samples, count)

    def apply(self, traces: Array) -> None:
        """Treat, in place, traces that have room for the added samples."""
        last, continuation = (
            traces[:, self.samples - self.history : self.samples],
            self.continuation,
        )
        if traces.dtype.kind == "c":
            self.apply(traces.real)
            self.apply(traces.imag)
        elif isinstance(continuation, Predicted):
            continuation.extend(traces[:, self.samples - self.history :])
        elif continuation:
            change = reduce(np.matmul, self._factors(), last)
            traces[:, self.samples :] = 0
            traces[:, -change.shape[1] :] += change
        elif self.taper:
            shape = smooth_step if self.is_smooth else _cosine_step
            last *= shape(np.arange(self.history)[::-1] / self.taper)

    def last_samples(self, traces: Array) -> Array:
        """The treated end of these traces, in single precision, and the added samples."""
        last = np.empty((len(traces), self.history + self.added), np.float32)
        if last.size:
            last[:, : self.history] = traces[:, self.samples - self.history :]
            replace(self, samples=self.history).apply(last)
        return last

    def apply_adjoint(self, traces: Array) -> Array:
        if self.continuation:
            factors = [factor.T for factor in self._factors()[::-1]]
            change = reduce(np.matmul, factors, traces[:, -len(factors[0]) :])
            traces[:, self.samples - self.history : self.samples] += change
        else:
            self.apply(traces)
        return traces[:, : self.samples]

    def _factors(self) -> list[Array]:
        assert self.continuation and not isinstance(self.continuation, Predicted)
        first, *others = self.continuation.factors
        return [first[-self.samples :], *others]  # before a short record there are only zeros
