"""`disperse` against equations that are really stepped, and as the opposite of `inverse`."""

import pickle

import numpy as np
import pytest
from equations import FREQUENCIES, oscillation, pulse, staggered_run, three_point
from hypothesis import given
from hypothesis import strategies as st
from oracles import packet, relative
from scipy.special import erfc

import tdtcli
from tdtcli import Transform

SCHEMES = [
    {},
    {"scheme": "central"},
    {"scheme": "crank-nicolson"},
    {"scheme": "lax-wendroff4"},
    {"scheme": "lax-wendroff4-source"},
    {"scheme": "lax-wendroff4-sw4"},
    {"stencil": "1/2:9/8,3/2:-1/24"},
    {"quality": 30},
]
solvers = st.fixed_dictionaries(
    {
        "lag": st.sampled_from([-7.5, -1, 0, 0.5, 3]),
        "averaged": st.booleans(),
        "wavelet": st.sampled_from([None, "ricker:0.03Hz:50s", "gaussian:0.04Hz:40s"]),
    }
)
decimations = st.sampled_from([1, 2, 2.5, 4])
intervals = st.sampled_from([0.4, 1, 3])  # of the observed data, in steps


def arrivals(t):
    return np.array([packet(t, centre, 30, 0.17) for centre in (260, 420, 555)])


@pytest.mark.filterwarnings("error::tdtcli.TdtWarning")
@pytest.mark.parametrize("every", [1, 3])
def test_the_exact_solution_becomes_the_run_with_the_plain_wavelet(every):
    step, steps = 0.04, 750
    wavelet = pulse(np.arange(steps) * step)
    run = three_point(wavelet, step, FREQUENCIES**2)[:, ::every]
    observed = oscillation(np.arange(3300) * 0.011)
    options = {"sim_dt": step, "out_dt": every * step, "out_samples": run.shape[1]}
    prepared = tdtcli.disperse(observed, dt=0.011, wavelet=wavelet, **options)
    assert relative(oscillation(np.arange(0, steps, every) * step), run) > 1e-2
    assert relative(prepared, run) < 1e-6


@pytest.mark.parametrize(
    ("lag", "averaged", "every"), [(0, False, 1), (0.5, False, 2), (-1, True, 1), (1.5, True, 3)]
)
def test_the_lag_and_the_averaging_are_added(lag, averaged, every):
    run, _ = staggered_run(0.04, lag, averaged, every)
    _, observed = staggered_run(0.04, lag, averaged, duration=36.0)
    options = {"lag": lag, "averaged": averaged, "out_samples": run.shape[1]}
    prepared = tdtcli.disperse(observed, dt=0.04, out_dt=0.04 * every, every=every, **options)
    assert relative(prepared, run) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@given(solver=solvers, every=decimations, interval=intervals)
def test_inverse_undoes_it(scheme, solver, every, interval):
    observed = arrivals(np.arange(0, 900, interval))
    options = {"sim_dt": 1, **scheme, **solver}
    prepared = tdtcli.disperse(observed, dt=interval, out_dt=every, **options)
    back = tdtcli.inverse(prepared, dt=every, **options)
    assert relative(back, arrivals(np.arange(back.shape[1]) * every)) < 2e-5


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["euler", "backward-euler"])
def test_inverse_undoes_it_for_euler(scheme):
    observed = packet(np.arange(1600), 700, 120, 0.004)
    options = {"dt": 1, "scheme": scheme, "fmax": 0.006, "lag": 0.5}
    prepared = tdtcli.disperse(observed, **options)
    assert relative(prepared, observed) > 1e-2
    assert relative(tdtcli.inverse(prepared, **options), observed) < 1e-4


def test_euler_refuses_a_band_in_which_it_would_amplify_noise():
    with pytest.raises(tdtcli.TdtError, match="more than 4 times") as refusal:
        Transform.disperse(1000, dt=1, scheme="euler", fmax=0.05)
    safe = float(str(refusal.value).split("fmax=")[1].split()[0])
    plan = Transform.disperse(1000, dt=1, scheme="euler", fmax=safe)
    assert 1.5 < np.linalg.norm(plan(np.eye(1000)), 2) <= 4


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@given(solver=solvers, every=decimations, interval=intervals, t0=st.sampled_from([-20, 0, 33]))
def test_the_adjoint_is_exact(scheme, solver, every, interval, t0):
    times = {"dt": interval, "sim_dt": 1, "out_dt": every, "t0": t0, "out_t0": 0}
    plan = Transform.disperse(round(300 / interval), **times, **scheme, **solver)
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal(plan.n_samples), rng.standard_normal(plan.out_samples)
    assert plan(x) @ y == pytest.approx(x @ plan.adjoint(y), abs=1e-10)


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize(
    "wavelet", [None, "ricker:0.04Hz:40s", "sin3:0.03Hz:5s", "fuchs-mueller:0.02Hz:0s"]
)
def test_nothing_is_amplified_more_than_four_times(scheme, wavelet):
    for averaged in (False, True):
        plan = Transform.disperse(300, dt=1, wavelet=wavelet, averaged=averaged, **scheme)
        assert 0.99 < np.linalg.norm(plan(np.eye(300)), 2) <= 4


@given(solver=solvers, every=decimations, seed=st.integers(0, 99))
def test_a_predicted_end_does_not_amplify_noise_either(solver, every, seed):
    noise = np.random.default_rng(seed).standard_normal((20, 400))
    prepared = tdtcli.disperse(noise, dt=1, sim_dt=1, out_dt=every, **solver)
    assert np.sqrt(np.mean(prepared**2, axis=0)).max() < 4


@pytest.mark.parametrize("frequency", [0.9, 1.5, 2.5, 5.0])  # radians a step
def test_what_the_output_cannot_carry_is_removed_and_not_aliased(frequency):
    t = np.arange(0, 900, 0.25)
    options = {"dt": 0.25, "sim_dt": 1, "out_dt": 4}
    alone = tdtcli.disperse(arrivals(t), **options)
    both = tdtcli.disperse(arrivals(t) + packet(t, 400, 60, frequency), **options)
    assert np.abs(both - alone).max() < 1e-6


def test_the_direct_sums_agree():
    observed = np.random.default_rng(0).standard_normal((3, 400))
    options = {"dt": 0.5, "sim_dt": 1, "out_dt": 2, "lag": 1.5, "averaged": True, "taper": 0}
    direct = tdtcli.disperse(observed, method="direct", **options)
    assert relative(tdtcli.disperse(observed, **options), direct) < 1e-12
    single = tdtcli.disperse(observed.astype("f4"), **options)
    assert single.dtype == "f4" and relative(single, direct) < 2e-6


def coda(samples, every):
    """Waves below π/4 radians a step that go on to the last sample."""
    theta = 2 * np.pi * np.fft.rfftfreq(2 * samples)
    top = min(np.pi / 4 * every, 0.75 * np.pi)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((8, theta.size)))
    waves = np.fft.irfft(np.exp(-7 * (theta / top) ** 2) * (theta < top) * phases)[:, :samples]
    n = np.arange(samples) / samples
    return waves * erfc((0.15 - n) / 0.03) * erfc((n - 0.85) / 0.03)


@pytest.mark.parametrize("direction", ["inverse", "disperse"])
@pytest.mark.parametrize("scheme", [*SCHEMES[:4], {"lag": -3}, {"averaged": True}], ids=str)
@pytest.mark.parametrize(("samples", "every"), [(300, 1), (3000, 1), (300, 4), (1000, 2)])
def test_samples_before_end_samples_need_no_later_data(direction, scheme, samples, every):
    long = coda(2 * samples + 400, every)
    options = {"dt": every, "sim_dt": 1, **scheme}
    truth = getattr(tdtcli, direction)(long, taper=0, axis=-1, **options)[:, :samples]
    plan = getattr(Transform, direction)(samples, **options)
    error = np.abs(plan(long[:, :samples]) - truth).max(axis=0) / np.abs(truth).max()
    assert plan.end_samples < samples / 2
    assert error[: -plan.end_samples].max() < 2e-3


def test_with_enough_data_no_sample_rests_on_the_end():
    assert Transform.disperse(1500, out_samples=1000).end_samples == 0
    assert Transform.disperse(1000).end_samples > 0


def test_data_that_ends_too_soon_is_named():
    with pytest.warns(tdtcli.TdtWarning, match=r"ends 100 s before .* last \d+ samples depend"):
        tdtcli.disperse(arrivals(np.arange(800)), dt=1, out_samples=900)


def test_a_plan_can_be_pickled():
    plan = Transform.disperse(900, dt=1, out_dt=2, every=2, wavelet="ricker:0.03Hz:50s")
    observed = arrivals(np.arange(900))
    assert np.array_equal(pickle.loads(pickle.dumps(plan))(observed), plan(observed))


@pytest.mark.extras
def test_a_tensor_has_the_adjoint_as_its_gradient(torch, tensor_kernel):
    options = {"dt": 0.5, "sim_dt": 1, "out_dt": 2, "lag": 0.5, "wavelet": "ricker:0.03Hz:50s"}
    observed = torch.tensor(arrivals(np.arange(0, 900, 0.5)), requires_grad=True)
    prepared, plan = tdtcli.disperse(observed, **options), Transform.disperse(1800, **options)
    (prepared**2 / 2).sum().backward()
    expected = plan(observed.detach().numpy())
    assert relative(prepared.detach().numpy(), expected) < 1e-10
    assert relative(observed.grad.numpy(), plan.adjoint(expected)) < 1e-10


@pytest.mark.extras
def test_a_jax_array(jax, tensor_kernel):
    plan, observed = Transform.disperse(900, lag=0.5), arrivals(np.arange(900))
    assert relative(np.asarray(jax.jit(plan)(jax.numpy.asarray(observed))), plan(observed)) < 1e-10
