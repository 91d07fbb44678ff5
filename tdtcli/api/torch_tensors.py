"""PyTorch tensors. The map is linear, so its derivatives are itself and its adjoint."""

from typing import Any

import torch

from tdtcli.api.linear import Linear
from tdtcli.arrays import Array


def values(tensor: Any) -> Array | None:
    """None inside `torch.vmap` and its kin, where a tensor has no values of its own."""
    try:
        return _on_host(tensor)
    except RuntimeError:
        return None


def apply(linear: Linear, tensor: Any, axis: int) -> Any:
    if not (tensor.is_floating_point() or tensor.is_complex()):
        tensor = tensor.double()
    return _Apply.apply(tensor.movedim(axis, -1), linear).movedim(-1, axis)


def _on_host(tensor: Any) -> Array:
    tensor = tensor.detach().cpu().resolve_conj().resolve_neg()
    array: Array = (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()
    return array


class _Apply(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(traces: Any, linear: Linear) -> Any:
        result = torch.from_numpy(linear(_on_host(traces)))
        return result.to(traces.device, traces.dtype)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, Linear], output: Any) -> None:
        context.linear = inputs[1]

    @staticmethod
    def backward(context: Any, gradient: Any) -> tuple[Any, None]:
        return _Apply.apply(gradient, context.linear.transposed), None

    @staticmethod
    def jvp(context: Any, tangent: Any, _: None) -> Any:
        return _Apply.apply(tangent, context.linear)

    @staticmethod
    def vmap(info: Any, axes: tuple[int, None], traces: Any, linear: Linear) -> tuple[Any, int]:
        return _Apply.apply(traces.movedim(axes[0], 0), linear), 0
