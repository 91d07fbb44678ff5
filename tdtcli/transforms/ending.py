"""What happens at the end of a record: a taper, a continuation, or nothing."""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from tdtcli.arrays import Array
from tdtcli.transforms.continuation import AvoidBandEdge, Continuation, GoOnSmoothly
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
    is_linear: bool = False  # a wavelet is continued even if it has ended, as derivatives need

    @property
    def added(self) -> int:
        return self.continuation.added if self.continuation else 0

    def needs_double(self, traces: Array | None) -> bool:
        """Whether the added samples can dwarf these traces' own, or any traces' for None."""
        if not isinstance(self.continuation, GoOnSmoothly):
            return isinstance(self.continuation, AvoidBandEdge)
        return traces is None or bool(self._go_on(traces).any())

    def _go_on(self, traces: Array) -> Array:
        assert self.continuation
        own = np.abs(traces[:, : self.samples])
        last = own[:, -len(self.continuation.factors[0]) :]
        goes_on: Array = last.max(axis=1) > GoOnSmoothly.ended * own.max(axis=1)
        return goes_on | self.is_linear

    def apply(self, traces: Array) -> None:
        """Treat, in place, traces that have room for the added samples."""
        if self.continuation:
            history, factors = self._prediction(traces, self.continuation.factors)
            if isinstance(self.continuation, GoOnSmoothly):
                history = history * self._go_on(traces)[:, None]
            change = reduce(np.matmul, factors, history)
            traces[:, self.samples :] = 0
            traces[:, -change.shape[1] :] += change
        elif self.taper:
            count = min(self.samples, math.ceil(self.taper))
            before_end = np.arange(count)[::-1] / self.taper
            shape = smooth_step if self.is_smooth else _cosine_step
            traces[:, self.samples - count :] *= shape(before_end)

    def last_samples(self, traces: Array) -> Array:
        """The treated end of these traces, in single precision, and the added samples."""
        count = (
            self.continuation.factors[0].shape[0] if self.continuation else math.ceil(self.taper)
        )
        if count > self.samples or isinstance(self.continuation, GoOnSmoothly):
            count = self.samples
        last = np.empty((len(traces), count + self.added), np.float32)
        if last.size:
            last[:, :count] = traces[:, self.samples - count :]
            replace(self, samples=count).apply(last)
        return last

    def apply_adjoint(self, traces: Array) -> Array:
        if self.continuation:
            history, factors = self._prediction(traces, self.continuation.factors)
            history += reduce(
                np.matmul, [f.T for f in factors[::-1]], traces[:, -factors[-1].shape[1] :]
            )
        else:
            self.apply(traces)
        return traces[:, : self.samples]

    def _prediction(self, traces: Array, factors: tuple[Array, ...]) -> tuple[Array, list[Array]]:
        first = factors[0][-self.samples :]  # before a short record there are only zeros
        return traces[:, self.samples - len(first) : self.samples], [first, *factors[1:]]
