"""A plan as a map from traces to traces, which PyTorch and JAX can record and differentiate."""

import base64
import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from tdtcli.errors import NotFiniteError, TooLargeError, naming_keywords
from tdtcli.options.declaration import given
from tdtcli.options.settings import Settings
from tdtcli.options.wavelet import Samples, Shape
from tdtcli.traces import Array, Axis, first_not_finite
from tdtcli.transforms.batches import shared_operator
from tdtcli.transforms.operators import Operator, result_type
from tdtcli.transforms.sampling import Timing, make_timing


@dataclass(frozen=True)
class Linear:
    description: str  # JSON that makes it again, since a traced program can hold only plain values
    timing: Timing = field(compare=False)
    operator: Operator = field(compare=False)
    jobs: int
    is_adjoint: bool = False

    _in_use: ClassVar[WeakValueDictionary[str, "Linear"]] = WeakValueDictionary()

    @classmethod
    def of(cls, timing: Timing, jobs: int) -> "Linear":
        operator = shared_operator(timing.sampling, timing.settings.method)
        if not timing.is_linear:  # only NumPy arrays have their ends predicted
            return cls("", timing, operator, jobs)
        options = {"direction": timing.settings.direction, **given(timing.settings)}
        description = json.dumps([timing.ending.samples, jobs, options], default=_as_json)
        linear = cls(description, timing, operator, jobs)
        cls._in_use.setdefault(description, linear)
        return linear

    @classmethod
    def described(cls, description: str, is_adjoint: bool) -> "Linear":
        if (linear := cls._in_use.get(description)) is None:
            samples, jobs, options = json.loads(description)
            if wavelet := options.get("wavelet"):
                if "content" in wavelet:
                    wavelet["content"] = base64.b64decode(wavelet["content"])
                options["wavelet"] = (Samples if "content" in wavelet else Shape)(**wavelet)
            linear = cls.of(make_timing(Axis(samples), Settings(**options), True), jobs)
        return linear.transposed if is_adjoint else linear

    @property
    def transposed(self) -> "Linear":
        return replace(self, is_adjoint=not self.is_adjoint)

    @property
    def samples_in(self) -> int:
        return self.timing.axis.samples if self.is_adjoint else self.timing.ending.samples

    @property
    def samples_out(self) -> int:
        return self.timing.ending.samples if self.is_adjoint else self.timing.axis.samples

    @property
    def amplifies_noise(self) -> bool:
        """Whether it amplifies noise in the last samples, as a forward plan's continuation does."""
        is_forward = self.timing.settings.is_forward and not self.is_adjoint
        return is_forward and self.timing.ending.name == "fixed"

    def __call__(self, array: Array, axis: int = -1) -> Array:
        return self.with_peaks(array, axis)[0]

    def with_peaks(self, array: Array, axis: int) -> tuple[Array, Array | None]:
        """The result, and unless this is the adjoint, the peak of each of the array's traces."""
        traces = np.moveaxis(array, axis, -1)
        arguments = traces.reshape(-1, self.samples_in), self.timing.ending, self.jobs
        try:
            with naming_keywords():
                if self.is_adjoint:
                    out, peaks = self.operator.apply_adjoint(*arguments), None
                else:
                    out, peaks = self.operator.apply_with_peaks(*arguments)
        except NotFiniteError:
            raise not_finite_at(first_not_finite(array)) from None
        return np.moveaxis(out.reshape(*traces.shape[:-1], self.samples_out), -1, axis), peaks

    def unchecked(self, traces: Array) -> Array:
        """Transform the traces, giving NaN and no error for one that is not finite or overflows.

        In mixed precision, such a gradient tells the caller to lower the scale of the loss.
        """
        try:
            return self(traces)
        except (NotFiniteError, TooLargeError):
            is_finite = np.isfinite(traces).all(axis=-1, keepdims=True)
        finite = np.where(is_finite, traces, 0).astype(np.result_type(traces, np.float64))
        scales = np.maximum(np.abs(finite).max(axis=-1, keepdims=True), 1)
        with np.errstate(over="ignore", invalid="ignore"):
            out = (self(finite / scales) * scales).astype(result_type(traces.dtype))
        return np.where(is_finite & np.isfinite(out).all(axis=-1, keepdims=True), out, np.nan)


def not_finite_at(index: tuple[int, ...] | None) -> NotFiniteError:
    return NotFiniteError(
        f"The data has a NaN or an infinity at index {index}, which would spread over its whole "
        "trace. Fill or remove that trace; if a solver computed it, check that the run was stable."
    )


def _as_json(value: Any) -> Any:
    """Encode a wavelet, or the bytes of its samples, for JSON."""
    return base64.b64encode(value).decode() if isinstance(value, bytes) else asdict(value)
