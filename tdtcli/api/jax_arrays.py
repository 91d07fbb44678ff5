"""JAX arrays, through one linear primitive. Each device transforms the traces that it holds."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from tdtcli import native
from tdtcli.api.array_types import Linear
from tdtcli.kernels.device import Framework
from tdtcli.traces import Array
from tdtcli.transforms.on_device import DeviceTransform, runs_on_device

_PRIMITIVE = Primitive("time_dispersion_transform")
# Before version 0.7 this had another name, and before 0.5 there was no mesh to set.
_set_mesh = getattr(jax, "set_mesh", None) or getattr(jax.sharding, "use_mesh", None)
if hasattr(jax, "shard_map"):
    _shard_map = partial(jax.shard_map, check_vma=False)
else:  # before version 0.6
    from jax.experimental import shard_map

    _shard_map = partial(shard_map.shard_map, check_rep=False)
    shard_map.register_standard_check(_PRIMITIVE)
    shard_map.register_standard_rewrite(_PRIMITIVE)


def is_on_host(array: Any) -> bool:
    if isinstance(array, jax.core.Tracer) or native.is_device_forced():
        return False
    return all(device.platform == "cpu" for device in array.devices())


def values(array: Any) -> Array | None:
    """The values on the host, or None while JAX traces or if another process holds some of them."""
    is_visible = not isinstance(array, jax.core.Tracer) and array.is_fully_addressable
    return _on_host(array) if is_visible else None


def shards(array: Any) -> list[Any]:
    """The array's parts on this process's devices, without their replicas."""
    if isinstance(array, jax.core.Tracer):
        return []
    return [shard.data for shard in array.addressable_shards if shard.replica_id == 0]


def read(shard: Any, index: tuple[int | slice, ...]) -> Array:
    if is_on_host(shard):
        return np.asarray(_on_host(shard)[index])
    with _on_device_of(shard):
        return _on_host(shard[index])


def apply(linear: Linear, array: Any, axis: int) -> Any:
    if not jnp.issubdtype(array.dtype, jnp.inexact):
        array = array.astype(float)
    axis %= array.ndim
    return _PRIMITIVE.bind(array, linear=linear, axis=axis, is_forced=native.is_device_forced())


@contextmanager
def _on_device_of(shard: Any) -> Iterator[None]:
    """Work on a shard at once, whatever function is being traced and whatever mesh is set."""
    with jax.core.eval_context(), ExitStack() as stack:
        if _set_mesh and jax.sharding.get_abstract_mesh().axis_names:
            stack.enter_context(_set_mesh(Mesh(np.array([shard.device]), ("shard",))))
        yield


def _on_host(array: Any) -> Array:
    on_host = np.asarray(array)
    if array.dtype == jnp.bfloat16:
        return on_host.astype(np.float32)
    return on_host


def _through_host(array: Any, linear: Linear, axis: int) -> Array:
    """Transform an array with the kernels for the CPU, wherever it lies."""
    result = linear.unchecked(np.moveaxis(_on_host(array), axis, -1))
    with np.errstate(over="ignore"):
        return np.moveaxis(result, -1, axis).astype(array.dtype, copy=False)


@partial(jax.jit, static_argnums=(1, 2))
def _on_device(array: Any, linear: Linear, axis: int) -> Any:
    """Transform an array in JAX's own FFTs and gathers."""
    if jnp.iscomplexobj(array):
        return jax.lax.complex(*(_on_device(x, linear, axis) for x in (array.real, array.imag)))
    if array.dtype == np.float64:
        dtype = "float64"
    else:
        dtype = "float32"
    # The tables are constants of the compiled program, which JAX keeps for each device.
    framework = Framework(jnp, np.asarray, jnp.conj, _weighted_rows)
    transform = DeviceTransform.kept(
        linear.operator, linear.timing.ending, linear.is_adjoint, dtype, framework, "JAX"
    )
    traces = jnp.moveaxis(array, axis, -1).astype(dtype)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        out = transform(traces.reshape(-1, linear.samples_in))
    out = out.reshape(*traces.shape[:-1], linear.samples_out)
    return jnp.moveaxis(out, -1, axis).astype(array.dtype)


def _weighted_rows(matrix: Any, tables: list[tuple[Any, Any]]) -> Any:
    return jnp.concatenate([(matrix[rows] * weights[..., None]).sum(1) for rows, weights in tables])


def _uses_host(array: Any, linear: Linear, is_on_cpu: bool) -> bool:
    is_double = array.dtype in (np.float64, np.complex128)
    return is_on_cpu or not runs_on_device(linear.operator, linear.timing.ending, is_double)


def _shape_of(array: Any, linear: Linear, axis: int) -> tuple[int, ...]:
    return (*array.shape[:axis], linear.samples_out, *array.shape[axis + 1 :])


def _with_whole_traces(sharding: Any, axis: int) -> Any:
    spec = [None if n == axis else part for n, part in enumerate(sharding.spec)]
    return NamedSharding(sharding.mesh, PartitionSpec(*spec))


def _result_sharding(sharding: Any, linear: Linear, axis: int) -> Any:
    """The input's sharding, unless time is split between devices and changes its length."""
    is_kept = linear.samples_in == linear.samples_out or not isinstance(sharding, NamedSharding)
    if is_kept:
        return sharding
    return _with_whole_traces(sharding, axis)


def _at_once(array: Any, *, linear: Linear, axis: int, is_forced: bool) -> Any:
    """Transform a concrete array, with no callback, so that errors reach the caller unchanged."""
    array = jnp.asarray(array)
    sharding = _result_sharding(array.sharding, linear, axis)
    if array.sharding.shard_shape(array.shape)[axis] != linear.samples_in:
        array = jax.device_put(array, _with_whole_traces(array.sharding, axis))
    if _uses_host(array, linear, is_on_host(array)):
        results = [
            jax.device_put(_through_host(shard.data, linear, axis), shard.device)
            for shard in array.addressable_shards
        ]
    else:
        results = []
        for shard in array.addressable_shards:
            with _on_device_of(shard.data):
                results.append(_on_device(shard.data, linear, axis))
    shape = _shape_of(array, linear, axis)
    result = jax.make_array_from_single_device_arrays(shape, array.sharding, results)
    if result.sharding == sharding:
        return result
    return jax.device_put(result, sharding)


def _type_of(array: Any, *, linear: Linear, axis: int, is_forced: bool) -> Any:
    """The result's abstract type. It keeps the sharding, and `shard_map`'s varying mesh axes."""
    changes = {"shape": _shape_of(array, linear, axis), "weak_type": False}
    if hasattr(array, "sharding"):
        changes["sharding"] = _result_sharding(array.sharding, linear, axis)
    return array.update(**changes)


def _traced(array: Any, *, linear: Linear, axis: int, is_forced: bool, is_on_cpu: bool) -> Any:
    """The primitive under `jit`: each device transforms whole traces of its own."""

    def transform(shard: Any) -> Any:
        if not _uses_host(shard, linear, is_on_cpu and not is_forced):
            return _on_device(shard, linear, axis)
        result = jax.ShapeDtypeStruct(_shape_of(shard, linear, axis), shard.dtype)
        return jax.pure_callback(partial(_through_host, linear=linear, axis=axis), result, shard)

    sharding = getattr(array.aval, "sharding", None)
    if sharding is None or not any(sharding.spec):
        return transform(array)
    whole = _with_whole_traces(sharding, axis)
    on_each = _shard_map(transform, mesh=whole.mesh, in_specs=whole.spec, out_specs=whole.spec)
    return _reshard(on_each(_reshard(array, whole)), _result_sharding(sharding, linear, axis))


def _reshard(array: Any, sharding: Any) -> Any:
    is_stable = hasattr(jax.sharding, "reshard")  # from JAX 0.7 on
    if is_stable:
        module = jax.sharding
    else:
        module = import_module("jax.experimental.shard")
    return module.reshard(array, sharding)


def _transposed(cotangent: Any, _: Any, *, linear: Linear, **others: Any) -> list[Any]:
    return [_PRIMITIVE.bind(ad.instantiate_zeros(cotangent), linear=linear.transposed, **others)]


def _batched(operands: Any, axes: Any, *, axis: int, **others: Any) -> tuple[Any, int]:
    return _PRIMITIVE.bind(operands[0], axis=axis + (axes[0] <= axis), **others), axes[0]


_PRIMITIVE.def_impl(_at_once)
_PRIMITIVE.def_abstract_eval(_type_of)
for _platform in ("cpu", None):
    _lowering = partial(_traced, is_on_cpu=_platform == "cpu")
    mlir.register_lowering(_PRIMITIVE, mlir.lower_fun(_lowering, False), platform=_platform)
ad.deflinear2(_PRIMITIVE, _transposed)
batching.primitive_batchers[_PRIMITIVE] = _batched
