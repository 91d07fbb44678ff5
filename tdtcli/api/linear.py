"""A plan as the linear map that PyTorch and JAX differentiate: NumPy in and out, time last."""

from dataclasses import dataclass, replace

import numpy as np

from tdtcli.arrays import Array, first_not_finite
from tdtcli.errors import NotFiniteError, naming_keywords
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.operators import Operator


@dataclass(frozen=True)
class Linear:
    operator: Operator
    ending: Ending
    jobs: int
    is_adjoint: bool = False

    @property
    def transposed(self) -> "Linear":
        return replace(self, is_adjoint=not self.is_adjoint)

    @property
    def samples_in(self) -> int:
        return self.transposed.samples_out

    @property
    def samples_out(self) -> int:
        return self.ending.samples if self.is_adjoint else self.operator.sampling.target.samples

    def __call__(self, array: Array, axis: int = -1) -> Array:
        apply = self.operator.apply_adjoint if self.is_adjoint else self.operator.apply
        traces = np.moveaxis(array, axis, -1)
        try:
            with naming_keywords():
                out = apply(traces.reshape(-1, self.samples_in), self.ending, self.jobs)
        except NotFiniteError:
            raise NotFiniteError(
                f"The data has a NaN or an infinity at index {first_not_finite(array)}, which "
                "would spread over its whole trace. Check that the run was stable."
            ) from None
        return np.moveaxis(out.reshape(*traces.shape[:-1], self.samples_out), -1, axis)
