"""A linear transform and its adjoint, record's end included, on a device of PyTorch or JAX."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from tdtcli.kernels.device import Framework, OnDevice
from tdtcli.system import ProcessLock
from tdtcli.transforms.ending import Ending
from tdtcli.transforms.operators import Operator, sums_of

_MOST_GAIN = 1000  # of an ending in single precision, which amplifies rounding as it does noise
_LARGEST_SCALE = 2.0**100
_MOST_KEPT = 16  # transforms on each device, whose memory is scarce
_kept: "dict[tuple[Hashable, ...], DeviceTransform]" = {}  # the least recently used first
_lock = ProcessLock()


def runs_on_device(operator: Operator, ending: Ending, is_double: bool) -> bool:
    """Whether the device kernel can do it. The direct sums and extra digits need the host."""
    return not operator.is_direct and (is_double or ending.gain < _MOST_GAIN)


class DeviceTransform:
    """A transform or its adjoint, for real rows of one type on one device. Get one from `kept`."""

    def __init__(
        self, operator: Operator, ending: Ending, is_adjoint: bool, dtype: str, framework: Framework
    ) -> None:
        sums = sums_of(operator.sampling)
        self._sums = OnDevice(sums.transposed() if is_adjoint else sums, np.dtype(dtype), framework)
        self._xp, self._is_adjoint = framework.xp, is_adjoint
        self._taper = self._continuation = None
        if ending.continuation:  # from the last samples to themselves and the added ones
            matrix = np.eye(ending.history, ending.history + ending.added)
            replace(ending, samples=ending.history).apply(matrix)
            self._continuation = framework.put((matrix.T if is_adjoint else matrix).astype(dtype))
        elif ending.taper:
            ending.apply(taper := np.ones((1, ending.samples), dtype))
            self._taper = framework.put(taper)

    @classmethod
    def kept(
        cls,
        operator: Operator,
        ending: Ending,
        is_adjoint: bool,
        dtype: str,
        framework: Framework,
        device: Hashable,
    ) -> "DeviceTransform":
        """The transform for these arguments. The few that were used last are kept."""
        key = operator.sampling, ending, is_adjoint, dtype, device
        with _lock:
            transform = _kept.pop(key, None) or cls(operator, ending, is_adjoint, dtype, framework)
            _kept[key] = transform
            on_this_device = [other for other in _kept if other[-1] == device]
            for other in on_this_device[:-_MOST_KEPT]:
                del _kept[other]
        return transform

    def __call__(self, traces: Any) -> Any:
        # Scaled, a trace of any size stays clear of overflow and of subnormal values.
        peaks = self._xp.amax(abs(traces), axis=1, keepdims=True)
        scales = self._xp.clip(peaks, 1 / _LARGEST_SCALE, _LARGEST_SCALE)
        if self._is_adjoint:
            return self._ended(self._sums(traces / scales)) * scales
        return self._sums(self._ended(traces / scales)) * scales

    def _ended(self, traces: Any) -> Any:
        """Apply the ending, or its transpose if this is the adjoint."""
        if self._continuation is None:
            if self._taper is None:
                return traces
            return traces * self._taper
        count = len(self._continuation)
        last = (traces[:, -count:, None] * self._continuation).sum(axis=1)
        return self._xp.concatenate([traces[:, :-count], last], axis=1)
