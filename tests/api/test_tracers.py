"""Tensors under torch.compile and PyTorch's other tracers, and JAX arrays on several devices."""

import io
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from files import gather
from oracles import relative

import tdtcli
from tdtcli import TdtError, TdtWarning, Transform
from tdtcli.api import array_types
from tdtcli.transforms import on_device, operators

pytestmark = [pytest.mark.extras, pytest.mark.usefixtures("tensor_kernel")]
OPTIONS = {"dt": 0.002, "every": 2, "lag": 0.5, "wavelet": "ricker:30Hz:0.05s", "out_dt": 0.0015}
X = gather(3, 64, float) + 0.1
BOUNDS = {"float32": 2e-6, "float64": 1e-12}


def matrix_of(samples=64, **options):
    """From NumPy in double precision, for rows."""
    return Transform.inverse(samples, **options)(np.eye(samples))


@pytest.fixture(params=["cold plan", "warm plan", "function"])
def transform(request, torch, dtype):
    torch.compiler.reset()
    operators._operators.clear()
    if request.param == "function":
        return lambda x: tdtcli.inverse(x, **OPTIONS)
    plan = Transform.inverse(64, **OPTIONS)
    if request.param == "warm plan":
        plan.adjoint(plan(torch.tensor(X.astype(dtype))))
    return plan


@pytest.mark.parametrize("dtype", BOUNDS)
class TestEachTracer:
    @pytest.fixture(autouse=True)
    def set_up(self, torch, dtype):
        self.x, self.bound = torch.tensor(X.astype(dtype), requires_grad=True), BOUNDS[dtype]
        self.matrix = matrix_of(**OPTIONS)

    def check(self, result, truth):
        assert result.dtype == self.x.dtype
        assert relative(result.detach().numpy(), truth) < self.bound

    def check_value_and_gradient(self, torch, function):
        result = function(self.x)
        self.check(result, X @ self.matrix)
        (gradient,) = torch.autograd.grad((result**2).sum() / 2, self.x)
        self.check(gradient, X @ self.matrix @ self.matrix.T)

    def test_compile(self, torch, transform):
        compiled = torch.compile(lambda x: transform(x), fullgraph=True, backend="aot_eager")
        self.check_value_and_gradient(torch, compiled)
        self.check(compiled(self.x[:2]), X[:2] @ self.matrix)
        self.check_value_and_gradient(torch, transform)  # tracing has left nothing wrong behind

    @pytest.mark.parametrize("strict", [False, True])
    def test_export(self, torch, transform, strict):
        class Model(torch.nn.Module):
            def forward(self, x):
                return transform(x)

        shapes = ({0: torch.export.Dim("traces")},)
        program = torch.export.export(Model(), (self.x,), dynamic_shapes=shapes, strict=strict)
        torch.export.save(program, saved := io.BytesIO())
        loaded = torch.export.load(saved).module()
        self.check_value_and_gradient(torch, loaded)
        self.check(loaded(2 * self.x[:2]), 2 * X[:2] @ self.matrix)

    def test_linearize_and_make_fx(self, torch, transform):
        from torch.fx.experimental.proxy_tensor import make_fx

        x = self.x.detach()
        for traced in (
            torch.func.linearize(transform, x**2)[1],
            make_fx(lambda t: transform(t))(x**2),
        ):
            self.check(traced(x), X @ self.matrix)

    @pytest.mark.parametrize("strategy", ["reverse-mode", "forward-mode"])
    def test_vectorized_jacobian(self, torch, transform, strategy):
        jacobian = torch.autograd.functional.jacobian
        self.check(jacobian(transform, self.x[0], vectorize=True, strategy=strategy), self.matrix.T)

    def test_meta_device(self, torch, transform):
        x = self.x.detach().to("meta").requires_grad_()
        result = transform(x)
        (gradient,) = torch.autograd.grad(result.sum(), x)
        assert result.is_meta and result.shape == (3, self.matrix.shape[1])
        assert gradient.is_meta and (gradient.shape, gradient.dtype) == (x.shape, x.dtype)


def test_the_default_compiler(torch):
    x, matrix = torch.tensor(X, requires_grad=True), matrix_of(**OPTIONS)
    loss = torch.compile(
        lambda t: (tdtcli.inverse(t.T, axis=0, **OPTIONS) ** 2).sum(), fullgraph=True
    )
    loss(x).backward()
    assert relative(x.grad.numpy(), 2 * X @ matrix @ matrix.T) < 1e-12


def test_compiled_code_follows_its_arguments(torch):
    def compiled(function, **options):
        torch.compiler.reset()
        return torch.compile(function, backend="aot_eager", **{"fullgraph": True, **options})

    called = compiled(lambda x, lag: tdtcli.inverse(x, lag=lag, stencil={0.5: 1.0}))
    made = compiled(lambda x, lag: Transform.inverse(x.shape[1], lag=lag)(x), fullgraph=False)
    given = compiled(lambda x, plan: plan(x))
    for samples, lag in ((64, 0.5), (64, 1.5), (50, 2.5)):
        x, truth = (
            torch.tensor(X[:, :samples]),
            X[:, :samples] @ matrix_of(samples=samples, lag=lag),
        )
        for result in (called(x, lag), made(x, lag), given(x, Transform.inverse(samples, lag=lag))):
            assert relative(result.numpy(), truth) < 1e-12
    z = torch.tensor(X * (1 + 2j))
    result = compiled(lambda x: tdtcli.inverse(x.conj()))(z)
    assert relative(result.numpy(), (1 - 2j) * X @ matrix_of()) < 1e-12
    gradient = compiled(torch.func.grad(lambda x: tdtcli.inverse(x).sum()))(torch.tensor(X[0]))
    assert relative(gradient.numpy(), matrix_of().sum(axis=1)) < 1e-12


def test_numpy_inside_compiled_code_keeps_its_digits(torch):
    wavelet = gather(1, 64, float)[0]

    def work(x):
        source = torch.from_numpy(tdtcli.forward(wavelet, lag=0.25))
        return tdtcli.inverse(x + source, wavelet=wavelet, lag=0.25)

    operators._operators.clear()
    result = torch.compile(work, backend="aot_eager")(torch.tensor(X))
    operators._operators.clear()
    assert torch.equal(result, work(torch.tensor(X)))


def test_a_warning_points_at_the_caller(torch):
    torch.compiler.reset()  # which loads the compiler
    with pytest.warns(TdtWarning) as caught:
        tdtcli.inverse(torch.tensor(gather(20).T))
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("value", [np.inf, np.nan, 3.4e38])
def test_an_overflow_in_a_gradient_makes_the_scaler_skip_the_step(torch, value):
    x = torch.tensor(X, dtype=torch.float32, requires_grad=True)
    optimizer, scaler = torch.optim.SGD([x], lr=1), torch.amp.GradScaler("cpu", init_scale=1.0)
    derivative = torch.ones(3, 253)
    derivative[1] = value
    with torch.autocast("cpu"):
        result = tdtcli.inverse(x, dt=1, out_dt=0.25)
    scaler.scale(result).backward(derivative)
    assert x.grad.isfinite().all(dim=1).tolist() == [True, False, True]
    scaler.step(optimizer)
    scaler.update()
    assert scaler.get_scale() == 0.5
    assert np.array_equal(x.detach().numpy(), X.astype("f4"))


def test_an_infinity_passes_through_a_gradient_in_jax(jax):
    pull_back = jax.vjp(tdtcli.inverse, jax.numpy.asarray(X))[1]
    derivative = jax.numpy.ones(X.shape).at[1, 5].set(np.inf)
    for (gradient,) in (pull_back(derivative), jax.jit(pull_back)(derivative)):
        assert np.isfinite(gradient).all(axis=1).tolist() == [True, False, True]
    with pytest.raises(TdtError, match=r"index \(1, 5\)"):
        tdtcli.inverse(derivative)


@pytest.mark.parametrize("options", [{}, {"method": "direct"}], ids=str)
def test_jax_calls_back_only_for_the_host(jax, tensor_kernel, options):
    loss = jax.value_and_grad(lambda x: (tdtcli.inverse(tdtcli.forward(x), **options) ** 2).sum())
    traced = jax.jit(loss).trace(jax.numpy.ones((2, 200), "float32"))
    for platform in ("cpu", "cuda")[: 1 if options else 2]:
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        is_on_device = not options and (tensor_kernel == "device" or platform == "cuda")
        assert ("callback" not in text) == is_on_device
        assert "scatter" not in text and "dot_general" not in text and "xf64" not in text


def test_an_array_that_a_jitted_function_closes_over(jax):
    array = jax.numpy.asarray(X)
    result = jax.jit(lambda scale: scale * tdtcli.inverse(array, **OPTIONS))(2.0)
    assert relative(np.asarray(result), 2 * X @ matrix_of(**OPTIONS)) < 1e-12


SHARDED = """
import jax, numpy as np, tdtcli
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
set_mesh = getattr(jax, "set_mesh", None) or jax.sharding.use_mesh
if hasattr(jax, "shard_map"):
    shard_map = jax.shard_map
else:
    from jax.experimental.shard_map import shard_map
x = np.random.default_rng(0).standard_normal((8, 4, 64), np.float32)
def check(result, truth, sharding):
    assert result.sharding.is_equivalent_to(sharding, 3), (result.sharding, sharding)
    assert np.linalg.norm(result - truth) < 2e-6 * np.linalg.norm(truth)
plan, longer = tdtcli.Transform.inverse(64, lag=0.5), tdtcli.Transform.inverse(64, out_samples=71)
for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((2, 2), ("a", "b"), axis_types=(kind, kind))
    for spec in (P("a", "b"), P(None, "b"), P("a", None, "b")):
        array = jax.device_put(x, sharding := NamedSharding(mesh, spec))
        whole = NamedSharding(mesh, P(*tuple(spec)[:2]))
        check(tdtcli.inverse(array, lag=0.5), plan(x), sharding)
        check(longer(array), longer(x), whole)
        with set_mesh(mesh):
            check(plan(array), plan(x), sharding)
            if kind is AxisType.Explicit:
                check(jax.jit(plan)(array), plan(x), sharding)
            on_each = shard_map(plan, mesh=mesh, in_specs=whole.spec, out_specs=whole.spec)
            gradient = jax.grad(lambda a: (on_each(a) ** 2).sum() / 2)
            for function in (gradient, jax.jit(gradient)):
                check(function(jax.device_put(x, whole)), plan.adjoint(plan(x)), whole)
"""


def test_jax_keeps_the_sharding(jax, tensor_kernel):
    if not hasattr(jax.sharding, "AxisType"):
        pytest.skip("this JAX has no explicit sharding")
    devices = {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", SHARDED], env=os.environ | devices, check=True)


def test_a_dask_array_stays_lazy_if_asked():
    xr, dask = pytest.importorskip("xarray"), pytest.importorskip("dask")
    data = xr.DataArray(gather(8).T[:150] + 0.5, {"time": 0.002 * np.arange(150)}, ("time", "x"))
    options = {"sim_dt": 0.001, "out_dt": 0.0005}
    plan = Transform.inverse(150, dt=0.002, **options)

    def refuse(*_, **__):
        raise AssertionError("computed")

    for transform in (
        lambda d: tdtcli.inverse(d, lazy=True, **options),
        lambda d: plan.adjoint(plan(d, lazy=True), lazy=True),
    ):
        with dask.config.set(scheduler=refuse):
            lazy = transform(data.chunk(time=40, x=3))
        expected = transform(data)
        assert (lazy.chunks, lazy.dtype) == (((len(expected),), (3, 3, 2)), expected.dtype)
        xr.testing.assert_allclose(lazy.compute(), expected, atol=1e-6)
    xr.testing.assert_allclose(lazy.compute(scheduler="processes", num_workers=1), expected)

    noise = data.copy(data=np.random.default_rng(0).standard_normal(data.shape)).chunk(x=2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lazy = tdtcli.inverse(noise, sim_dt=0.001, lazy=True)
        lazy.compute(scheduler="synchronous")
    assert sum("aliased" in str(warning.message) for warning in caught) == 1
    assert lazy.compute(scheduler="processes", num_workers=1).shape == data.shape


def test_a_dask_array_that_is_too_large_to_load_stays_lazy(monkeypatch):
    xr, _ = pytest.importorskip("xarray"), pytest.importorskip("dask")
    data = xr.DataArray(gather(8), dims=("x", "time")).chunk(x=3)
    data[7, 17] = np.nan
    monkeypatch.setattr("tdtcli.api.data_arrays.usable_memory", lambda: 7 * data.nbytes)
    lazy = tdtcli.inverse(data)
    with pytest.raises(TdtError, match=r"index \(7, 17\)"):
        lazy.compute()
    assert tdtcli.inverse(data[:7], lazy=False).chunks is None


def test_an_older_framework_is_named(torch, monkeypatch):
    monkeypatch.setattr(torch, "__version__", "2.1.2+cpu")
    array_types._handler.cache_clear()
    with pytest.warns(TdtWarning, match=r"needs PyTorch 2.4 or later, and this is 2.1.2"):
        tdtcli.inverse(torch.tensor(X))


def test_a_device_keeps_the_tables_of_only_a_few_transforms(torch, monkeypatch):
    monkeypatch.setenv("TDT_KERNEL", "device")
    monkeypatch.setattr(on_device, "_kept", {})
    for lag in range(20):
        Transform.inverse(64, lag=lag / 8)(torch.tensor(X))
    assert len(on_device._kept) == 16
