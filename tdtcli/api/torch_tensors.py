"""PyTorch tensors, through one operator that PyTorch's tracers can record.

The map is linear, so its derivatives are itself and its adjoint.
"""

from functools import partial
from typing import Any

import torch

from tdtcli import native
from tdtcli.api.array_types import Linear, untraced
from tdtcli.kernels.device import Framework
from tdtcli.traces import Array
from tdtcli.transforms.on_device import DeviceTransform, runs_on_device

# Samples in a block of traces. On the CPU it stays in cache; elsewhere it only bounds the memory.
_BLOCK_ON_CPU, _BLOCK = 2**18, 2**24


def is_on_host(tensor: Any) -> bool:
    return tensor.device.type == "cpu" and not native.is_device_forced()


def values(tensor: Any) -> Array | None:
    """The values on the host, or None in `torch.vmap`, in a tracer or on the meta device."""
    try:
        return _on_host(tensor)
    except RuntimeError:
        return None


def shards(tensor: Any) -> list[Any]:
    if values(tensor[..., :0]) is not None:
        return [tensor.detach()]
    return []


def read(shard: Any, index: tuple[int | slice, ...]) -> Array:
    return _on_host(shard[index])


def apply(linear: Linear, tensor: Any, axis: int) -> Any:
    if not (tensor.is_floating_point() or tensor.is_complex()):
        has_doubles = tensor.device.type != "mps"  # Apple's GPUs
        if has_doubles:
            tensor = tensor.double()
        else:
            tensor = tensor.float()
    result = _Apply.apply(tensor.movedim(axis, -1), linear.description, linear.is_adjoint)
    return result.movedim(-1, axis)


def _on_host(tensor: Any) -> Array:
    tensor = tensor.detach().cpu().resolve_conj().resolve_neg()
    array: Array = (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()
    return array


def _transform(traces: Any, description: str, is_adjoint: bool) -> Any:
    """The operator's body: transform along the last axis, on the device if that can be done."""
    linear = Linear.described(description, is_adjoint)
    is_double = traces.real.dtype == torch.float64
    if is_on_host(traces) or not runs_on_device(linear.operator, linear.timing.ending, is_double):
        result = torch.from_numpy(linear.unchecked(_on_host(traces)))
        return result.to(traces.device, traces.dtype).contiguous()
    return on_device(linear, traces)


def on_device(linear: Linear, traces: Any) -> Any:
    """Transform along the last axis in PyTorch's own operations, a block of traces at a time."""
    if traces.is_complex():
        return torch.complex(on_device(linear, traces.real), on_device(linear, traces.imag))
    dtype, device = "float64" if traces.dtype == torch.float64 else "float32", traces.device
    # `conj` only sets a flag, which is ignored inside an operator that a tracer is watching.
    put, conjugate = partial(torch.tensor, device=device), torch.conj_physical
    framework = Framework(torch, put, conjugate, _weighted_rows)
    transform = DeviceTransform.kept(
        linear.operator, linear.timing.ending, linear.is_adjoint, dtype, framework, device
    )
    result = traces.new_empty((*traces.shape[:-1], linear.samples_out))
    rows, out = traces.reshape(-1, linear.samples_in), result.view(-1, linear.samples_out)
    if device.type == "cpu":
        samples = _BLOCK_ON_CPU
    else:
        samples = _BLOCK
    count = max(samples // max(linear.samples_in, linear.samples_out), 8)
    for first in range(0, len(rows), count):
        out[first : first + count] = transform(rows[first:][:count].to(getattr(torch, dtype)))
    return result


def _weighted_rows(matrix: Any, tables: list[tuple[Any, Any]]) -> Any:
    """`embedding_bag` gathers, multiplies and adds in one pass."""
    real = torch.view_as_real(matrix.contiguous()).flatten(1)
    bag = partial(torch.nn.functional.embedding_bag, weight=real, mode="sum")
    sums = torch.cat([bag(rows, per_sample_weights=weights) for rows, weights in tables])
    return torch.view_as_complex(sums.unflatten(1, (-1, 2)))


def _empty_result(traces: Any, description: str, is_adjoint: bool) -> Any:
    samples = Linear.described(description, is_adjoint).samples_out
    return traces.new_empty((*traces.shape[:-1], samples))


class _Apply(torch.autograd.Function):  # type: ignore[misc]
    """The operator with the rules that `torch.func` needs, which an operator cannot hold itself."""

    @staticmethod
    def forward(traces: Any, description: str, is_adjoint: bool) -> Any:
        return torch.ops.tdt.transform.default(traces, description, is_adjoint)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, str, bool], output: Any) -> None:
        _, ctx.description, ctx.is_adjoint = inputs

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> tuple[Any, None, None]:
        return _Apply.apply(gradient, ctx.description, not ctx.is_adjoint), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Any, *_: None) -> Any:
        return _Apply.apply(tangent, ctx.description, ctx.is_adjoint)

    @staticmethod
    def vmap(info: Any, axes: tuple[int, None, None], traces: Any, *plan: Any) -> tuple[Any, int]:
        return _Apply.apply(traces.movedim(axes[0], 0), *plan), 0


_LIBRARY = torch.library.Library("tdt", "FRAGMENT")
_SCHEMA = "transform(Tensor traces, str description, bool is_adjoint) -> Tensor"
if hasattr(torch.Tag, "cudagraph_unsafe"):  # it keeps tables, and some options use the host
    _LIBRARY.define(_SCHEMA, tags=(torch.Tag.cudagraph_unsafe,))
else:
    _LIBRARY.define(_SCHEMA)
_LIBRARY.impl("transform", untraced(_transform), "CompositeExplicitAutograd")
_LIBRARY.impl("transform", _empty_result, "Meta")
if hasattr(torch.library, "register_autograd"):  # an exported program calls the bare operator
    torch.library.register_autograd(
        "tdt::transform", _Apply.backward, setup_context=_Apply.setup_context, lib=_LIBRARY
    )
