"""The kernel in PyTorch's and JAX's own operations, on a GPU too if TDT_TEST_DEVICE names one."""

import os

import numpy as np
import pytest
from files import gather
from oracles import relative

import tdtcli
from tdtcli import TdtError, TdtWarning, Transform
from tdtcli.transforms.operators import Operator

pytestmark = pytest.mark.extras
DEVICE = os.environ.get("TDT_TEST_DEVICE", "cpu")
SCHEMES = [{"scheme": name} for name in ("leapfrog", "central", "crank-nicolson", "lax-wendroff4")]
SCHEMES += [{"stencil": "1/2:9/8,3/2:-1/24"}, {"quality": 30}]
OPTIONS = {
    "every": [0.5, 2, 3.5], "lag": [-1, 0.5], "t0": [17], "taper": [0, 1], "fmax": [0.01, 0.1],
    "out_dt": [0.6, 2], "out_samples": [1, 33, 700],
}  # fmt: skip
INVERSE_OPTIONS = {"averaged": [True], "form": ["koene"], "wavelet": ["ricker:0.05:1"]}


@pytest.fixture(autouse=True)
def forced(monkeypatch):
    monkeypatch.setenv("TDT_KERNEL", "device")


@pytest.fixture(params=["torch", "jax"])
def put(request):
    framework = request.getfixturevalue(request.param)
    if request.param == "torch":
        return lambda x: framework.tensor(x, device=DEVICE)
    return lambda x: framework.device_put(x, framework.devices(DEVICE)[0])


def fetched(result):
    return np.asarray(result.cpu() if hasattr(result, "cpu") else result)


@pytest.mark.parametrize("seed", range(30))
def test_any_plan_and_its_adjoint_match_the_host(put, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    is_inverse, dtype = seed % 3 > 0, ("f4", "f8")[seed % 2]
    choices = OPTIONS | (INVERSE_OPTIONS if is_inverse else {})
    options = {key: rng.choice(values) for key, values in choices.items() if rng.random() < 0.3}
    options |= SCHEMES[rng.integers(len(SCHEMES))]
    samples = int(rng.choice([2, 9, 64, 131, 500]))
    plan = (Transform.inverse if is_inverse else Transform.forward)(samples, dt=1, **options)
    gain = plan._timing.ending.gain
    for apply, length in ((plan, samples), (plan.adjoint, plan.out_samples)):
        x = rng.standard_normal((3, length)).astype(dtype)
        truth = apply(x.astype(float))
        with monkeypatch.context() as patch:
            if dtype == "f8" or gain < 1000:
                patch.delattr(Operator, "_run")
            result = fetched(apply(put(x)))
        assert result.dtype == dtype
        scale = max(np.linalg.norm(truth), 0.1 * np.linalg.norm(x))  # a narrow band keeps little
        # An ending that amplifies noise amplifies rounding too.
        bound = 1e-12 + 1e-14 * gain if dtype == "f8" else 2e-5 if 100 < gain < 1000 else 2e-6
        assert np.linalg.norm(result - truth) < bound * scale


def test_a_wavelet_that_does_not_end(put):
    plan, step = Transform.forward(1000), (1 + np.tanh(np.arange(1000) / 10 - 10)).astype("f4")
    error = fetched(plan(put(step))) - plan(step.astype(float))
    print(f"\n{np.abs(error).max() / 2:.1e}")
    assert np.abs(error).max() < 2e-5 * step.max()


@pytest.mark.parametrize("size", [0, 1e-30, 1e37])
def test_traces_of_any_size(put, size):
    x = gather(2, 300, float) * [[size], [1]]
    result, truth = fetched(tdtcli.inverse(put(x.astype("f4")))), Transform.inverse(300)(x)
    assert np.all(np.abs(result - truth).max(axis=1) <= 2e-6 * np.abs(truth).max(axis=1))
    assert Transform.inverse(300)(put(x[:0])).shape == (0, 300)


def test_what_is_copied_to_the_host(put, monkeypatch):
    from tdtcli.api import array_types, guards

    x = np.tile(gather(20, 2000), (25, 1))
    x[333, -20:] = np.linspace(0, 1, 20)
    data, copied = put(x), []
    kind = array_types.type_and_array(data)[0]
    on_host = kind._on_host
    monkeypatch.setattr(kind, "_on_host", lambda part: copied.append(on_host(part)) or copied[-1])
    for plan in (Transform.inverse(2000), Transform.forward(2000)):
        plan.adjoint(plan(data))
    assert not copied
    with pytest.warns(TdtWarning, match="unreliable in its last"):
        tdtcli.inverse(data)
    assert 0 < sum(part.size for part in copied) < 12 * 2000
    assert len(guards.traces_from_device(kind, data, -1)) <= 7
    x[17, 3] = np.nan
    with pytest.raises(TdtError, match=r"index \(17, 3\)"):
        tdtcli.inverse(put(x))


@pytest.mark.parametrize("device", [DEVICE, "meta"])
def test_the_operations_that_pytorch_runs(torch, device):
    from torch.utils._python_dispatch import TorchDispatchMode

    from tdtcli.api.torch_tensors import on_device

    names, types = set(), set()

    class Recorder(TorchDispatchMode):
        def __torch_dispatch__(self, operation, _, arguments=(), keywords=None):
            result = operation(*arguments, **(keywords or {}))
            names.add(operation.name())
            types.add(getattr(result, "dtype", None))
            return result

    x = torch.ones(3, 200, device=device)
    for plan in (Transform.forward(200), Transform.inverse(200, every=2)):
        with Recorder():
            result = on_device(plan._linear.transposed, on_device(plan._linear, x))
        assert (result.device, result.shape) == (x.device, x.shape)
    assert "aten::_fft_r2c" in names
    assert not [
        n for n in names if any(w in n for w in ("scatter", "index_add", "index_put", "mm"))
    ]
    assert not types & {torch.float64, torch.complex128}


def test_the_gradient_stays_on_the_device_and_repeats(torch):
    x = torch.tensor(gather(40, 300), device=DEVICE, requires_grad=True)
    plan = Transform.inverse(300, every=2)
    first, second = (torch.autograd.grad(plan(x), x, x)[0] for _ in range(2))
    assert first.device == x.device and torch.equal(first, second)
    assert relative(fetched(first), plan.adjoint(gather(40, 300))) < 2e-6
