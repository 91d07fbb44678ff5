"""The operator against the published sums, and its interface."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import packet, plain_sums, relative

import tdtcli
from tdtcli import TdtError, Transform

BOTH = pytest.mark.parametrize("direction", ["forward", "inverse"])
TOLERANCE = {"float32": 2e-6, "complex64": 2e-6, "float64": 1e-12, "complex128": 1e-12}


def noise(*shape, dtype="float64", seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


@BOTH
@pytest.mark.parametrize("scheme", ["leapfrog", "central"])
@pytest.mark.parametrize("samples", [1, 2, 3, 64, 101])
def test_direct_is_the_published_sums(direction, scheme, samples):
    x = noise(3, samples, dtype="complex128")
    result = getattr(tdtcli, direction)(x, scheme=scheme, method="direct", taper=0)
    assert relative(result, plain_sums(direction, x, scheme)) < 1e-13


@BOTH
@pytest.mark.parametrize("scheme", ["leapfrog", "central"])
@pytest.mark.parametrize("samples", [1, 2, 15, 770, 2048])
def test_fast_is_direct_on_noise_at_fast_lengths(direction, scheme, samples):
    transform = getattr(tdtcli, direction)
    x = noise(3, samples, dtype="complex128")
    truth = transform(x, scheme=scheme, method="direct")
    for dtype, tolerance in TOLERANCE.items():
        part = np.asarray if "complex" in dtype else np.real
        result = transform(part(x).astype(dtype), scheme=scheme)
        assert result.dtype == dtype
        assert relative(result, part(truth)) <= tolerance


@BOTH
@pytest.mark.parametrize("samples", [333, 1009, 2003])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_fast_is_direct_on_smooth_signals_at_any_length(direction, samples, dtype):
    transform = getattr(tdtcli, direction)
    x = packet(np.arange(samples), np.array([[90], [samples / 2]]), 10, 0.6)
    assert relative(transform(x.astype(dtype)), transform(x, method="direct")) <= TOLERANCE[dtype]


@pytest.mark.slow
def test_a_million_samples():
    n = np.arange(1_000_000)
    x = packet(n, 500_000, 4000, 1.0).astype(np.float32)
    moved = tdtcli.inverse(x)
    assert moved**2 @ n / np.sum(moved**2, dtype=float) == pytest.approx(
        500_000 / np.cos(0.5), rel=1e-5
    )
    assert relative(tdtcli.forward(moved), x) < 2e-6


OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "scheme": st.sampled_from(["central", "crank-nicolson", "lax-wendroff4-source"]),
        "every": st.sampled_from([0.5, 2, 3.7]),
        "t0": st.sampled_from([-5, 20, 40]),
        "lag": st.sampled_from([-0.5, 1.5]),
        "taper": st.sampled_from([0, 7.5]),
        "fmax": st.sampled_from([0.03, 0.2]),
    },
)


@BOTH
@given(options=OPTIONS, out_dt=st.sampled_from([None, 0.5, 2]), seed=st.integers(0, 99))
def test_fast_is_direct_with_any_options(direction, options, out_dt, seed):
    transform = getattr(tdtcli, direction)
    x = noise(2, 120, seed=seed)
    truth = transform(x, method="direct", out_dt=out_dt, **options)
    for dtype in ("float32", "float64"):
        assert (
            relative(transform(x.astype(dtype), out_dt=out_dt, **options), truth)
            <= TOLERANCE[dtype]
        )


@BOTH
@pytest.mark.parametrize(
    "options",
    [
        {"fmax": 60},
        {"fmax": 12, "t0": 0.5, "lag": 0.5},
        {"fmax": 40, "every": 3, "out_dt": 0.65e-3},
    ],
)
def test_single_precision_agrees_with_double_in_a_narrow_band(direction, options):
    plan = getattr(Transform, direction)(6000, dt=1.3e-3, taper=0, **options)
    x = noise(40, 6000)
    assert relative(plan(x.astype(np.float32)), plan(x)) <= 2e-6


SCHEMES = [
    *({"scheme": name} for name in ("leapfrog", "central", "crank-nicolson")),
    *({"scheme": name} for name in ("lax-wendroff4", "lax-wendroff4-source")),
    *({"scheme": name, "fmax": 0.03} for name in ("euler", "backward-euler")),
    {"stencil": "1/2:9/8,3/2:-1/24"},
    {"quality": 30},
    {"scheme": "lax-wendroff4-sw4"},
]
EXTRAS = [
    {},
    {"every": 2.5},
    {"t0": 7.3, "lag": 0.5},
    {"taper": 9},
    {"fmax": 0.02},
    {"out_dt": 1.7},
    {"out_dt": 0.5, "out_samples": 210},
    {"method": "direct"},
]


@BOTH
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_dot_product_for_every_scheme_and_option(direction, scheme):
    extras = list(EXTRAS)
    if direction == "inverse":
        real_q = [{"form": "koene"}, {"wavelet": "ricker:0.05:30"}, {"wavelet": [0, 1, 3, 1, 0]}]
        extras += [{"averaged": True}] + real_q * ("fmax" not in scheme)
    for extra in extras:
        operator = getattr(Transform, direction)(90, **scheme | extra).as_linear_operator()
        x, y = (noise(size, dtype="complex128", seed=size) for size in operator.shape[::-1])
        left, right = np.vdot(y, operator @ x), np.vdot(operator.H @ y, x)
        assert abs(left - right) < 1e-12 * np.linalg.norm(operator @ x) * np.linalg.norm(y), extra


def test_adjoint_in_single_precision_is_the_transposed_matrix():
    plan = Transform.inverse(50, every=2, lag=0.5, out_dt=0.5)
    assert relative(plan.adjoint(np.eye(99, dtype=np.float32)), plan(np.eye(50)).T) < 2e-6


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_any_axis_and_the_input_is_untouched(axis):
    x = noise(12, 20, 15).astype(">f8")
    x.flags.writeable = False
    truth = np.moveaxis(plain_sums("inverse", np.moveaxis(x, axis, -1)).real, -1, axis)
    assert relative(tdtcli.inverse(x, axis=axis), truth) < 1e-12


def test_integers_lists_and_no_traces():
    assert relative(tdtcli.forward([1, 2, 3, 4]), plain_sums("forward", np.arange(1, 5))) < 1e-13
    assert tdtcli.inverse(np.empty((0, 9), np.float32)).shape == (0, 9)


@pytest.mark.parametrize("scale", [1e-36, 1e-20, 1e20, 1e36])
def test_extreme_amplitudes_and_dead_traces(scale):
    x = noise(3, 500) * [[scale], [0], [1]]
    result, truth = tdtcli.inverse(x.astype(np.float32)), tdtcli.inverse(x)
    assert max(relative(result[0], truth[0]), relative(result[2], truth[2])) < 2e-6
    assert not result[1].any()


def test_a_plan_gives_the_same_bytes_on_any_thread_or_process():
    x = noise(700, 1000, dtype="float32")
    truth = tdtcli.inverse(x, lag=0.5, jobs=1)
    plan = pickle.loads(pickle.dumps(Transform.inverse(1000, lag=0.5, jobs=3)))
    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(result, truth) for result in pool.map(plan, [x] * 8))


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"scheme": "rk4"}, "leapfrog, central"),
        ({"dt": 0}, "dt must be positive"),
        ({"lag": np.nan}, "lag must be a finite"),
        ({"sim_dt": 1, "every": 2}, "sim_dt and every"),
        ({"taper": 500}, "longer than the record"),
        ({"out_samples": 2.5}, "whole number"),
        ({"out_dt": 1e-9}, "limit"),
        ({"t0": 1e9}, "limit"),
        ({"t0": -1e300}, "Check its unit"),
        ({"scheme": "euler"}, "Pass fmax"),
        ({"stencil": "1/2:1", "scheme": "central"}, "not both"),
        ({"stencil": "1/2:9/8"}, "inconsistent"),
        ({"stencil": "1/2:nan"}, "inconsistent"),
        ({"stencil": "-1/2:-1"}, "whole or half"),
        ({"stencil": "1/0:1"}, "Cannot read"),
        ({"quality": 50, "scheme": "central"}, "leapfrog scheme only"),
        ({"axis": 2}, "no time axis"),
    ],
)
def test_nonsense_is_refused_by_its_keyword(options, phrase):
    with pytest.raises(TdtError, match=phrase):
        tdtcli.inverse(np.zeros(100), **options)


def test_bad_data_is_refused():
    x = np.zeros((50, 4))
    x[17, 2] = np.inf
    with pytest.raises(ValueError, match=r"\(17, 2\)"):
        tdtcli.inverse(x, axis=0)
    with pytest.raises(ValueError, match="takes 4 samples"):
        Transform.inverse(4)(x, axis=0)
    with pytest.raises(ValueError, match="masked"):
        tdtcli.inverse(np.ma.masked_invalid(x))
    with pytest.raises(TypeError, match="simdt"):
        Transform.inverse(4, simdt=1)
