"""PyTorch, JAX and xarray in, the same kind out, with every derivative."""

import numpy as np
import pytest
from files import gather
from oracles import relative

import tdtcli
from tdtcli import TdtError, TdtWarning, Transform

pytestmark = [pytest.mark.extras, pytest.mark.usefixtures("tensor_kernel")]
X = gather(3, 40, float)
CASES = [
    ("inverse", {}),
    ("inverse", {"every": 2, "lag": 0.5, "averaged": True}),
    ("inverse", {"t0": 3, "taper": 5, "out_dt": 0.7, "fmax": 0.2}),
    ("inverse", {"wavelet": "ricker:0.1:12", "method": "direct"}),
    ("inverse", {"scheme": "crank-nicolson", "form": "koene"}),
    ("inverse", {"scheme": "backward-euler", "fmax": 0.03}),
    ("inverse", {"scheme": "lax-wendroff4-sw4", "samples": 64}),
    ("forward", {"quality": 30, "out_samples": 30}),
    ("forward", {"stencil": "1/2:9/8,3/2:-1/24", "samples": 128}),
]
each_case = pytest.mark.parametrize(("direction", "options"), CASES, ids=str)


def case(direction, options):
    options = {"dt": 1, **options}
    x = gather(2, options.pop("samples", 40), float)
    expected = getattr(Transform, direction)(x.shape[1], **options)(x)
    return x, lambda data, **more: getattr(tdtcli, direction)(data, **options, **more), expected


@each_case
def test_torch_derivatives(torch, direction, options):
    x, transform, expected = case(direction, options)
    tensor = torch.tensor(x, requires_grad=True)
    assert relative(transform(tensor).detach().numpy(), expected) < 1e-9
    assert torch.autograd.gradcheck(transform, tensor, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(
        lambda t: transform(t) ** 2, tensor, fast_mode=True, check_fwd_over_rev=True
    )
    stack = torch.stack([tensor, 2 * tensor], dim=-1)
    assert torch.allclose(torch.vmap(transform, in_dims=-1)(stack)[1], 2 * transform(tensor))
    one = tensor[0].detach()
    assert torch.allclose(torch.func.jacrev(transform)(one), torch.func.jacfwd(transform)(one))


@pytest.mark.parametrize(
    "name", ["float16", "bfloat16", "float32", "complex64", "complex128", "int32"]
)
def test_torch_keeps_its_type(torch, name):
    tensor = torch.tensor(100 * X.T).to(getattr(torch, name))
    for result in (tdtcli.inverse(tensor, axis=0), Transform.inverse(40)(tensor, 0)):
        assert result.dtype == (torch.float64 if name == "int32" else tensor.dtype)
        assert relative(result.to(torch.complex128).numpy(), tdtcli.inverse(100 * X).T) < 0.02


def test_torch_complex_gradients_and_plans(torch):
    plan = Transform.inverse(40, every=2, out_samples=30)
    tensor = torch.tensor(X * (1 + 2j), requires_grad=True)
    assert torch.autograd.gradcheck(lambda t: plan.adjoint(plan(t.conj()) ** 2), tensor)
    result = plan(tensor)
    result *= 2
    assert result.requires_grad


def test_tensors_are_judged_too(torch):
    tensor = torch.tensor(gather(20).T, requires_grad=True)
    with pytest.warns(TdtWarning, match="Pass axis=0"):
        tdtcli.inverse(tensor)
    with pytest.warns(TdtWarning, match="Pass axis=0"):
        torch.vmap(tdtcli.forward)(tensor[None, :, :1])
    with pytest.raises(TdtError, match="detached"):
        tdtcli.inverse(X, wavelet=tensor[:, 0])
    with pytest.raises(TdtError, match="NaN"):
        tdtcli.inverse(tensor.T / 0)
    wavelet = tensor[:, 0].detach()
    assert np.array_equal(
        tdtcli.inverse(gather(), wavelet=wavelet), tdtcli.inverse(gather(), wavelet=wavelet.numpy())
    )


@each_case
def test_jax_derivatives(jax, direction, options):
    from jax.test_util import check_grads

    x, transform, expected = case(direction, options)
    array = jax.numpy.asarray(x)
    for result in (transform(array), jax.jit(transform)(array), jax.vmap(transform, 1)(array.T)):
        assert isinstance(result, jax.Array)
        assert relative(np.asarray(result), expected) < 1e-9
    check_grads(
        lambda a: transform(jax.numpy.asarray(a)) ** 2,
        (array,),
        order=2,
        eps=1e-8,
        atol=1e-3,
        rtol=1e-4,
    )
    gradient = jax.jit(jax.vmap(jax.grad(lambda a: (transform(a) ** 2).sum())))(array)
    matrix = jax.jacfwd(transform)(array[0])
    assert relative(np.asarray(gradient), 2 * expected @ np.asarray(matrix)) < 1e-6


@pytest.mark.parametrize("name", ["bfloat16", "float32", "complex64", "int32"])
def test_jax_keeps_its_type(name):
    jax = pytest.importorskip("jax")
    array = jax.numpy.asarray(100 * X.T).astype(name)
    for transform in (
        lambda a: tdtcli.inverse(a, axis=0),
        jax.jit(lambda a: Transform.inverse(40)(a, 0)),
    ):
        result = transform(array)
        assert (result.dtype, result.devices()) == (
            "float32" if name == "int32" else name,
            array.devices(),
        )
        assert relative(np.asarray(result.astype("complex64")), tdtcli.inverse(100 * X).T) < 0.02


@pytest.mark.parametrize("kind", ["s", "ms", "delta", "date", "beside"])
def test_xarray_gives_and_gets_its_times(kind):
    xr = pytest.importorskip("xarray")

    def coordinate(milliseconds):
        deltas = (1000 * milliseconds).astype("timedelta64[us]")
        return {
            "s": ("time", milliseconds / 1e3),
            "ms": ("time", milliseconds, {"units": "ms"}),
            "delta": ("time", deltas),
            "date": ("time", np.datetime64("2020-01-01") + deltas),
            "beside": ("n", milliseconds / 1e3),
        }[kind]

    times = coordinate(20 + 2.0 * np.arange(200))
    data = xr.DataArray(
        gather().T, {"time": times, "x": [5, 6, 7, 8]}, (times[0], "x"), "p", {"units": "Pa"}
    )
    options = {"dt": 0.002, "t0": 0.02 * (kind != "date"), "sim_dt": 0.001, "out_dt": 0.0005}
    values = tdtcli.inverse(gather(), **options).T
    coords = {"time": coordinate(20 + 0.5 * np.arange(797)), "x": [5, 6, 7, 8]}
    expected = xr.DataArray(values, coords, data.dims, "p", data.attrs)
    plan = Transform.inverse(200, **options)
    for result in (tdtcli.inverse(data, sim_dt=0.001, out_dt=0.0005), plan(data)):
        xr.testing.assert_allclose(result, expected)
        assert (result.name, result.attrs, result.time.attrs) == ("p", data.attrs, data.time.attrs)
    xr.testing.assert_allclose(plan.adjoint(expected).time, data.time)


def test_a_data_array_with_a_wrong_time_coordinate_is_refused():
    xr = pytest.importorskip("xarray")
    data = xr.DataArray(gather(), {"t": np.arange(200) * 0.002}, ("x", "t"))
    with pytest.raises(TdtError, match="not what"):
        Transform.inverse(200, dt=0.004)(data)
    with pytest.raises(TdtError, match="evenly"):
        tdtcli.inverse(data.assign_coords(t=data.t**2))
    with pytest.raises(TdtError, match="no dimension 'time'"):
        tdtcli.inverse(data, axis="time")
    with pytest.raises(TdtError, match="each DataArray"):
        tdtcli.inverse(data.to_dataset(name="p"))
    data.t.attrs["units"] = "shakes"
    with pytest.warns(TdtWarning, match="shakes"):
        tdtcli.inverse(data)


def test_snapshots_of_tensors_have_gradients(torch):
    history = torch.tensor(gather(3, 900, float), requires_grad=True)
    taken = tdtcli.Snapshots([400], sim_dt=1, fmax=0.15)
    for step in range(taken.steps):
        taken.add(step, history[:, step])
    stored = tdtcli.inverse(history, dt=1, fmax=0.15)[:, 400]
    assert torch.allclose(taken.fields[0], stored, rtol=0, atol=1e-6)
    gradients = [
        torch.autograd.grad(field.sum(), history)[0] for field in (taken.fields[0], stored)
    ]
    assert torch.allclose(*gradients, rtol=0, atol=1e-6)
