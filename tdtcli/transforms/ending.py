"""What happens at the end of a record: a cosine taper, a continuation, or nothing."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tdtcli.transforms.continuation import AvoidGrowth, AvoidNyquist
from tdtcli.transforms.schemes import Array


@dataclass(frozen=True)
class Ending:
    samples: int
    taper: float = 0.0  # in samples
    continuation: AvoidNyquist | AvoidGrowth | None = None

    @property
    def added(self) -> int:
        return self.continuation.added if self.continuation else 0

    def apply(self, traces: Array) -> None:
        """Treat, in place, traces that have room for the added samples."""
        if self.continuation:
            history, factors = self._prediction(traces, self.continuation.factors)
            traces[:, self.samples :] = reduce(np.matmul, factors, history)
        elif self.taper:
            count = min(self.samples, math.ceil(self.taper))
            before_end = np.arange(count)[::-1] / self.taper
            traces[:, self.samples - count :] *= np.sin(np.pi / 2 * before_end) ** 2

    def apply_adjoint(self, traces: Array) -> Array:
        if self.continuation:
            history, factors = self._prediction(traces, self.continuation.factors)
            history += reduce(np.matmul, [f.T for f in factors[::-1]], traces[:, self.samples :])
        else:
            self.apply(traces)
        return traces[:, : self.samples]

    def _prediction(self, traces: Array, factors: tuple[Array, ...]) -> tuple[Array, list[Array]]:
        first = factors[0][-self.samples :]  # before a short record there are only zeros
        return traces[:, self.samples - len(first) : self.samples], [first, *factors[1:]]
