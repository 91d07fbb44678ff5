"""Each kernel that this machine can run, against the direct sums."""

import os
import shutil
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from files import gather
from hypothesis import given
from hypothesis import strategies as st
from oracles import relative, ricker

import tdtcli
from tdtcli import TdtError, Transform, native
from tdtcli.formats.seismic import encodings
from tdtcli.kernels import kernel as scratch
from tdtcli.kernels.compiled import Compiled
from tdtcli.kernels.kernel import fast_length
from tdtcli.kernels.prediction import predicted
from tdtcli.transforms import operators

X = gather()

pytestmark = pytest.mark.filterwarnings("ignore::tdtcli.TdtWarning")  # the data is noise
BOTH = pytest.mark.parametrize("direction", ["forward", "inverse"])


@pytest.fixture(params=native.available())
def kernel(request, monkeypatch):
    monkeypatch.setenv("TDT_KERNEL", request.param)
    monkeypatch.setattr(operators, "_operators", {})
    return request.param


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def check(direction, samples, traces=3, **options):
    scratch._scratch.buffers.clear()  # so that a sanitizer sees where the buffers end
    make = getattr(Transform, direction)
    fast, x = make(samples, dt=1, **options), noise(traces, samples)
    # The same padding, which is all that the two methods may differ in.
    direct = replace(fast._linear, operator=operators.Operator(fast._timing.sampling, "direct"))
    y = noise(traces, fast.out_samples)
    assert fast(x).dtype == np.float32
    truth, transposed = direct(x.astype(float)), direct.transposed(y.astype(float))
    for dtype, bound in (("f4", 2e-6), ("f8", 1e-12)):
        scratch._scratch.buffers.clear()
        assert relative(fast(x.astype(dtype)), truth) <= bound, samples
        assert relative(fast.adjoint(y.astype(dtype)), transposed) <= bound, samples
    return fast


def test_the_extension_is_built_wherever_there_is_a_compiler():
    if not shutil.which(os.environ.get("CC", "cc")):
        pytest.skip("there is no compiler")
    assert "portable" in native.available()


@pytest.mark.slow
@BOTH
def test_every_short_length_and_every_radix(kernel, direction):
    for samples in [*range(1, 70), 77, 121, 128, 243, 343, 385, 512, 625, 997]:
        plan = check(direction, samples, 1 + samples % 19, taper=0)
        for used in plan._linear.operator._kernels.values():
            assert isinstance(used, Compiled) == (kernel != "numpy")


@BOTH
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"every": 2.5},
        {"t0": 7.3, "lag": 0.5},
        {"taper": 9.5},
        {"taper": 150},
        {"fmax": 0.02},
        {"out_dt": 1.7},
        {"out_dt": 0.5, "out_samples": 210},
        {"out_samples": 1},
        {"scheme": "central"},
        {"scheme": "crank-nicolson"},
        {"scheme": "lax-wendroff4"},
        {"stencil": "1/2:9/8,3/2:-1/24"},
        {"stencil": "1/2:3/4,3/2:1/12"},
        {"quality": 30},
    ],
    ids=str,
)
def test_each_kernel_matches_the_direct_sums_with_every_option(kernel, direction, options):
    for samples in (150, 225):
        check(direction, samples, **options)


@pytest.mark.parametrize(
    "options", [{"averaged": True}, {"form": "koene"}, {"wavelet": "ricker:0.05:30"}], ids=str
)
def test_the_options_of_the_inverse_alone(kernel, options):
    check("inverse", 300, **options)


@BOTH
@pytest.mark.parametrize("samples", [3846, 40_000])
def test_long_traces_against_double_precision(kernel, direction, samples):
    plan, x = getattr(Transform, direction)(samples, dt=1, taper=0), noise(17, samples)
    assert relative(plan(x), plan(x.astype(float))) <= 2e-6


@pytest.mark.parametrize("history", [10, 11, 37, 64])
def test_the_prediction_of_each_kind_of_end(kernel, history):
    scratch._scratch.buffers.clear()
    n, fade = np.arange(history + 50), np.linspace(1, 0, 50)
    going_on = np.array([1 + 0 * n, 5 + n / 30, np.cos(0.3 * n), np.sin(2 * n)] * 4)
    stopping = np.array([0 * n, n < history - 4, np.nan * n])
    sizes = np.logspace(-200, 200, 19)[:, None]
    added = predicted(sizes * np.vstack([going_on, stopping])[:, :history], fade, 4) / sizes
    assert np.abs(added[:16] - going_on[:, history:] * fade).max() < 1e-6
    assert not added[16:].any()
    growing = predicted(1.2 ** (n[None, :history] - history + 1.0), fade, 4)
    assert 1 < growing.max() <= 4


def test_every_kernel_predicts_as_numpy_does(kernel, monkeypatch):
    smooth = np.cumsum(np.cumsum(noise(200, 64).astype(float), axis=1), axis=1)
    pulses = ricker(np.arange(64), 0.1, np.linspace(30, 63, 50)[:, None])
    history, fade = np.vstack([smooth, pulses, noise(21, 64)]), np.linspace(1, 0, 96)
    added = predicted(history, fade, 1.5)
    assert added[:200].any(axis=1).mean() > 0.9 and not added[250:].any()
    longer = np.hstack([noise(271, 500), history]).astype("c16").real
    assert np.array_equal(predicted(longer, fade, 1.5), added)
    monkeypatch.setenv("TDT_KERNEL", "numpy")
    assert relative(added, predicted(history, fade, 1.5)) < 1e-6


def spoiled(array):
    """Arrays that must not be accepted in the place of this one."""
    yield array.ravel()[:1].reshape(())
    yield np.zeros(array.shape, "u1")
    if array.size > 1:
        yield np.ascontiguousarray(array[..., : array.shape[-1] // 4])
    if array.dtype.names or (array.dtype.kind == "i" and array.size):
        yield np.full(array.nbytes, 0x7F, "u1").view(array.dtype).reshape(array.shape)


@pytest.mark.parametrize("name", ["transform", "predict", "from_ibm", "to_ibm"])
def test_the_c_code_refuses_arrays_that_do_not_fit(kernel, monkeypatch, name):
    if kernel == "numpy":
        pytest.skip("this kernel has no C code")
    from tdtcli.native import _loops

    calls, entry = [], getattr(_loops, name)
    monkeypatch.setattr(_loops, name, lambda *arguments: calls.append(arguments))
    Transform.inverse(300, every=2)(noise(5, 300))
    predicted(noise(5, 64), np.ones(96), 4)
    encodings.decode(stored := np.zeros((5, 400), "u1"), encodings.IBM, ">")
    encodings.encode(noise(5, 100), encodings.IBM, ">", stored)
    lanes, arrays, value = calls[0]
    entry(lanes, arrays, value)
    for n, array in enumerate(arrays):
        for bad in spoiled(array):
            is_harmless = bad.shape[:-1] == array.shape[:-1] and bad.dtype == array.dtype
            try:
                entry(lanes, (*arrays[:n], bad, *arrays[n + 1 :]), value)
            except ValueError:
                continue
            assert is_harmless and bad.size < array.size, (n, bad.shape)  # only does less


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_bytes_depend_on_neither_threads_nor_layout(kernel, dtype):
    x = noise(700, 1000).astype(dtype)
    plans = [Transform.inverse(1000, every=2, jobs=jobs) for jobs in (1, 3)]
    expected = plans[0](x)
    unaligned = np.ndarray(x.shape, x.dtype, bytearray(x.nbytes + 1), 1)
    unaligned[...] = x
    backwards = x[::-1].copy()[::-1]
    for same in (x, np.asfortranarray(x), x.astype(f">{dtype}"), unaligned, backwards):
        assert np.array_equal(plans[1](same), expected)
    assert np.array_equal(plans[1](x + 1j * x).imag, expected)


@pytest.mark.parametrize("size", [0, 1e-42, 1e-30, 1e30, 1e37])
def test_a_trace_of_any_size_leaves_its_neighbours_alone(kernel, size):
    plan, x = Transform.inverse(200), noise(20, 200)
    x[5] *= np.float32(size)
    result, truth = plan(x), plan(x.astype(float))
    least = float(np.finfo(np.float32).smallest_subnormal)
    assert np.all(np.abs(result - truth).max(axis=1) <= 2e-6 * np.abs(truth).max(axis=1) + least)
    assert np.float32(1e-40) * np.float32(0.5) > 0  # the processor's mode has been put back


@pytest.mark.parametrize("power", [-1040, -1000, -60, 60, 1000])
def test_doubles_of_any_size_keep_their_digits(kernel, power):
    plan, x = Transform.inverse(200), np.round(noise(20, 200).astype(float) * 64)
    powers = power * (np.arange(20)[:, None] == 5)
    error = np.ldexp(plan(np.ldexp(x, powers)), -powers) - plan(x)
    assert np.abs(error).max() < 1e-9


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("place", [(0, 0), (18, 95), (17, 199)])
@pytest.mark.parametrize("options", [{}, {"every": 2}, {"dt": 1, "taper": 20}], ids=str)
def test_a_value_that_is_not_finite_is_found(kernel, bad, place, options):
    x = noise(19, 200)
    x[place] = bad
    with pytest.raises(TdtError, match="NaN or an infinity"):
        Transform.inverse(200, **options)(x)


@pytest.mark.parametrize("order", "<>")
def test_ibm_floats_have_the_same_bits_in_every_kernel(kernel, order):
    words = np.random.default_rng(0).integers(0, 2**32, (7, 20_001), np.uint32)
    words[0] >>= np.arange(words.shape[1], dtype=np.uint32) % 32
    words[1, :2] = 0, 2**31
    size, power = (words & 0xFFFFFF).astype(float), 4 * (words >> 24 & 127).astype(int) - 280
    with np.errstate(over="ignore"):
        values = (np.where(words >> 31, -1, 1) * np.ldexp(size, power)).astype(np.float32)
    stored = words.astype(order + "u4").view(np.uint8)
    assert np.array_equal(encodings.decode(stored, encodings.IBM, order), values)

    floats = np.nan_to_num(words.view(np.float32))
    encodings.encode(floats, encodings.IBM, order, stored)
    assert np.array_equal(stored.view(order + "u4"), encodings._to_ibm(floats))


@given(st.integers(1, 10**7))
def test_a_fast_length_has_only_the_kernels_radices(samples):
    rest = fast_length(samples)
    assert samples <= rest
    for prime in (2, 3, 5, 7, 11):
        while rest % prime == 0:
            rest //= prime
    assert rest == 1


def test_the_version_names_the_kernel(tdt, kernel):
    assert kernel in tdt("--version").out.lower()


def test_an_unknown_kernel_is_refused(refused, monkeypatch):
    monkeypatch.setenv("TDT_KERNEL", "nunpy")
    refused("--version", "TDT_KERNEL", "numpy", status=2)


def test_a_large_job_says_once_that_the_compiled_kernel_is_missing(tdt, monkeypatch):
    from tdtcli.cli import transform

    for name in "ab":
        np.save(name, np.zeros((4, 100), "f4"))
    monkeypatch.setenv("TDT_KERNEL", "numpy")

    def notices(files):
        return tdt(f"inverse {files} --force --jobs 1").err.count("without a C compiler")

    monkeypatch.setattr(transform, "_LARGE_JOB", 800)
    monkeypatch.setattr(native, "_widest", lambda: 4)
    assert notices("a.npy b.npy") == 0
    monkeypatch.setattr(native, "_widest", lambda: 0)
    assert (notices("a.npy b.npy"), notices("a.npy")) == (1, 0)
    monkeypatch.setattr(transform, "_LARGE_JOB", 400)
    assert (notices("a.npy"), notices("a.npy b.npy"), notices("a.npy -q")) == (1, 1, 0)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fork_while_another_thread_builds_a_kernel(monkeypatch):
    plan, sums_of, parent = tdtcli.Transform.inverse(200, lag=0.123), operators.sums_of, os.getpid()
    is_building, is_forked = threading.Event(), threading.Event()

    def slowly(sampling):
        if os.getpid() == parent:
            is_building.set()
            is_forked.wait()
        return sums_of(sampling)

    monkeypatch.setattr(operators, "sums_of", slowly)
    (thread := threading.Thread(target=plan, args=[X])).start()
    is_building.wait()
    if not (child := os.fork()):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(60)
        os._exit(int(plan(X).shape != X.shape))
    is_forked.set()
    thread.join()
    assert os.waitpid(child, 0)[1] == 0
