"""JAX arrays. The map is a linear primitive that calls back to the host."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from tdtcli.api.linear import Linear
from tdtcli.arrays import Array

_PRIMITIVE = Primitive("time_dispersion_transform")


def values(array: Any) -> Array | None:
    """None while JAX traces a function, when an array has no values yet."""
    return None if isinstance(array, jax.core.Tracer) else _on_host(array)


def apply(linear: Linear, array: Any, axis: int) -> Any:
    if not jnp.issubdtype(array.dtype, jnp.inexact):
        array = array.astype(float)
    result = _PRIMITIVE.bind(jnp.moveaxis(array, axis, -1), linear=linear)
    return jnp.moveaxis(result, -1, axis)


def _on_host(array: Any) -> Array:
    on_host = np.asarray(array)
    return on_host.astype(np.float32) if array.dtype == jnp.bfloat16 else on_host


def _transformed(traces: Any, linear: Linear) -> Array:
    return linear(_on_host(traces)).astype(traces.dtype, copy=False)


def _at_once(traces: Any, *, linear: Linear) -> Any:
    """Without a callback, so that an error reaches the caller as it is."""
    device = min(traces.devices(), key=lambda d: d.id) if isinstance(traces, jax.Array) else None
    return jax.device_put(_transformed(traces, linear), device)


def _shape_of(traces: Any, *, linear: Linear) -> Any:
    return jax.core.ShapedArray((*traces.shape[:-1], linear.samples_out), traces.dtype)


def _compiled(traces: Any, *, linear: Linear) -> Any:
    result = _shape_of(traces, linear=linear)
    shape = jax.ShapeDtypeStruct(result.shape, result.dtype)
    return jax.pure_callback(lambda given: _transformed(given, linear), shape, traces)


def _transposed(cotangent: Any, _: Any, *, linear: Linear) -> list[Any]:
    return [_PRIMITIVE.bind(ad.instantiate_zeros(cotangent), linear=linear.transposed)]


def _batched(operands: Any, axes: Any, *, linear: Linear) -> tuple[Any, int]:
    return _PRIMITIVE.bind(jnp.moveaxis(operands[0], axes[0], 0), linear=linear), 0


_PRIMITIVE.def_impl(_at_once)
_PRIMITIVE.def_abstract_eval(_shape_of)
mlir.register_lowering(_PRIMITIVE, mlir.lower_fun(_compiled, multiple_results=False))
ad.deflinear2(_PRIMITIVE, _transposed)
batching.primitive_batchers[_PRIMITIVE] = _batched
