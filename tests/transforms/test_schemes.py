"""Each scheme steps an equation, and the corrected result meets the analytic solution."""

import re

import numpy as np
import pytest
from equations import FREQUENCIES, oscillation, pulse, three_point
from oracles import gaussian, marched_central, packet, relative, response
from scipy import linalg

import tdtcli

STEP = 0.05
TIMES = np.arange(800) * STEP


def errors(solve, truth, window, step=STEP, t=TIMES, **options):
    """The largest error in a window, without the transforms and with them."""
    corrected = tdtcli.inverse(
        solve(tdtcli.forward(pulse(t), dt=step, **options)), dt=step, **options
    )
    plain, corrected = (np.abs(u - truth) for u in (solve(pulse(t)), corrected))
    shown(plain.max(), corrected.max(), options)
    return plain[..., window].max(), corrected[..., window].max()


def shown(before, after, label):
    """For `pytest -s`, where docs/accuracy.md takes its figures for the whole record."""
    print(f"\n{label or 'leapfrog'}: {before:.1e} to {after:.1e}")
    return before, after


@pytest.mark.parametrize(("step", "a"), [(0.02, 0), (0.02, 4), (0.01, 7.5)])
def test_the_papers_model_equation(step, a):
    t = np.arange(round(20 / step)) * step
    solved = marched_central(tdtcli.forward(gaussian(t, a), scheme="central"), step)
    result = tdtcli.inverse(solved, dt=step, scheme="central", taper=2)
    assert np.abs(result - response(t, a=a))[t <= 17].max() <= 1e-12
    result = tdtcli.inverse(solved, scheme="central")
    assert np.abs(result - response(t, a=a))[t <= 17].max() <= 1e-12


def test_the_error_of_a_leapfrog_run_is_removed():
    def solve(f):
        return three_point(f, STEP, FREQUENCIES**2)

    before, after = errors(solve, oscillation(TIMES), TIMES < 34)
    assert before > 1e-3
    assert after < 1e-6


def test_the_error_of_a_crank_nicolson_run_is_removed():
    rate = 0.02 - 1j * FREQUENCIES

    def solve(f):
        u = np.zeros((len(rate), f.size), complex)
        for n in range(f.size - 1):
            change = STEP * (f[n] + f[n + 1]) / 2
            u[:, n + 1] = ((1 - STEP * rate[:, 0] / 2) * u[:, n] + change) / (
                1 + STEP * rate[:, 0] / 2
            )
        return u

    before, after = errors(solve, response(TIMES, rate), TIMES < 30, scheme="crank-nicolson")
    assert before / after >= 1e4


@pytest.mark.parametrize("corrects_source", [False, True])
def test_the_error_of_a_lax_wendroff_run_is_removed(corrects_source):
    step = 0.125
    t = np.arange(480) * step

    def solve(f):
        if corrects_source:
            f = f + (np.diff(f, 2, prepend=0, append=0) - (step * FREQUENCIES) ** 2 * f) / 12
        return three_point(f, step, FREQUENCIES**2 - step**2 * FREQUENCIES**4 / 12)

    scheme = "lax-wendroff4" + "-source" * corrects_source
    before, after = errors(solve, oscillation(t), (t > 9) & (t < 40), step, t, scheme=scheme)
    assert before / after >= 1e4


@pytest.mark.parametrize(
    ("stencil", "weights"),
    [("1:2/3,2:-1/12", {1: 2 / 3, 2: -1 / 12}), ({0.5: 9 / 8, 1.5: -1 / 24},) * 2],
)
def test_the_error_of_a_run_with_a_given_stencil_is_removed(stencil, weights):
    """These stencils are unstable to march, so all steps of Dv + v = g are solved at once."""
    step = 0.06
    t = np.arange(700) * step
    # On a grid of half steps, so that whole and half offsets are alike.
    halves = 2 * t.size
    terms = [
        (sign * weight / step, round(2 * sign * n))
        for n, weight in weights.items()
        for sign in (1, -1)
    ]
    derivative = sum(weight * np.roll(np.eye(halves), shift, axis=1) for weight, shift in terms)

    def solve(source_at):
        source = np.column_stack([source_at(0.0), source_at(0.5)]).ravel()
        return linalg.solve(derivative + np.eye(halves), source)[::2]

    plain = solve(lambda lag: pulse(t + lag * step))
    solved = solve(lambda lag: tdtcli.forward(pulse(t), stencil=stencil, lag=lag))
    truth = response(t).real
    after = np.abs(tdtcli.inverse(solved, stencil=stencil) - truth).max()
    before, after = shown(np.abs(plain - truth).max(), after, stencil)
    assert before / after >= 1e4


def test_a_stencil_finds_its_band():
    x = np.random.default_rng(0).standard_normal(200)
    for stencil, scheme in (("1:1/2", "central"), ("1/2:1", "leapfrog")):
        assert (
            relative(tdtcli.forward(x, stencil=stencil), tdtcli.forward(x, scheme=scheme)) < 1e-12
        )


def euler_solver(scheme, step):
    def solve(f):
        v = np.zeros_like(f)
        for n in range(f.size - 1):
            explicit = v[n] + step * (f[n] - v[n])
            v[n + 1] = explicit if scheme == "euler" else (v[n] + step * f[n + 1]) / (1 + step)
        return v

    return solve


@pytest.mark.parametrize("scheme", ["euler", "backward-euler"])
def test_euler_works_in_the_band_that_its_refusal_names(scheme):
    step = 0.005
    t = np.arange(4000) * step
    arguments = (euler_solver(scheme, step), response(t).real, t < 20, step, t)
    with pytest.raises(ValueError, match="larger than the result") as refusal:
        errors(*arguments, scheme=scheme, fmax=12)
    for fmax in (2.5, float(re.search(r"up to fmax=([\d.]+)", str(refusal.value))[1])):
        before, after = errors(*arguments, scheme=scheme, fmax=fmax)
        assert before / after >= 1000


def test_euler_needs_a_narrower_band_in_single_precision():
    trace = response(np.arange(4000) * 0.005).real
    assert np.isfinite(tdtcli.inverse(trace, dt=0.005, scheme="backward-euler", fmax=3)).all()
    with pytest.raises(ValueError, match="float32"):
        tdtcli.inverse(trace.astype(np.float32), dt=0.005, scheme="backward-euler", fmax=3)


def test_koene_form_corrects_too_but_wraps_late_high_frequencies():
    solved = three_point(tdtcli.forward(pulse(TIMES)), STEP, FREQUENCIES**2)
    result = tdtcli.inverse(solved, dt=STEP, taper=4, form="koene")
    assert np.abs(result - oscillation(TIMES))[:, TIMES < 30].max() < 1e-5

    late = packet(np.arange(1000), 850, 25, 2.45)  # belongs at 2,500, and the period is 2,000
    assert np.abs(tdtcli.inverse(late, form="koene")).max() > 0.1
    assert np.abs(tdtcli.inverse(late)).max() < 1e-6


@pytest.mark.parametrize("variant", [1, 2])
def test_the_error_of_two_coupled_schemes_is_removed(variant):
    """u₁′ = −u₁ − 3u₂ + f with central differences, and u₂′ = 2u₁ − Cu₂ with backward Euler."""
    step, size, decay = 0.04, 600, 1.5
    t = np.arange(size) * step
    rates, modes = np.linalg.eig([[1, 3], [-2, decay]])
    truth = (modes @ (np.linalg.inv(modes)[:, :1] * response(t, rates[:, None]))).real

    one = np.eye(size)
    central = (np.roll(one, 1, axis=1) - np.roll(one, -1, axis=1)) / (2 * step)
    backward = (one - np.roll(one, -1, axis=1)) / step

    def error(kernel):
        convolve = linalg.toeplitz(kernel[size - 1 :], kernel[size - 1 :: -1])
        damping = decay * (one if variant == 1 else convolve)
        system = np.block([[central + one, 3 * one], [-2 * convolve, backward + damping]])
        source = np.append(tdtcli.forward(pulse(t), scheme="central"), 0 * t)
        solved = linalg.solve(system, source).reshape(2, -1)
        return np.abs(tdtcli.inverse(solved, scheme="central") - truth).max()

    kernel = tdtcli.nonmatching_kernel(
        size,
        scheme="central",
        auxiliary="backward-euler",
        dt=step,
        decay=decay if variant == 1 else None,
    )
    before, after = shown(error(np.eye(2 * size - 1)[size - 1]), error(kernel), f"G {variant}")
    assert before > 1e-3
    assert after < 1e-7


def test_quality_with_the_models_own_q():
    """Modes of a medium of nearly constant Q, with memory variables averaged over the step."""
    quality, times = 40.0, 1 / (3.0 * 4.0 ** np.arange(-3, 4))
    t = np.arange(1200) * STEP

    def modulus(omega, tau):
        relaxing = 1j * np.multiply.outer(omega, times)
        return 1 + tau * np.sum(relaxing / (1 + relaxing), axis=-1)

    one = modulus(3.0, 1) - 1
    tau = 1 / (quality * one.imag - one.real)
    omega = 2 * np.pi * np.fft.rfftfreq(64 * t.size, STEP)
    stiffness = FREQUENCIES[1:] ** 2
    truth = np.fft.irfft(
        np.fft.rfft(pulse(t), 64 * t.size) / (stiffness * modulus(omega, tau) - omega**2)
    )

    def error(**options):
        v, stress, memory = np.zeros(3), np.zeros(3), np.zeros((3, times.size))
        u, traces, a = np.zeros(3), [], STEP / (2 * times)
        for amplitude in tdtcli.forward(pulse(t), **options):
            traces.append(u)
            v = v + STEP * (amplitude - stiffness[:, 0] * stress)
            new = ((1 - a) * memory - 2 * a * tau * v[:, None]) / (1 + a)
            stress = stress + STEP * ((1 + tau * times.size) * v + (memory + new).sum(axis=1) / 2)
            u, memory = u + STEP * v, new
        return relative(tdtcli.inverse(np.array(traces).T, **options), truth[:, : t.size])

    before, after = shown(error(), error(quality=quality), "quality")
    assert before / after >= 3


def test_a_steep_stencil_does_not_wrap_round():
    """Its q′ is 3 here, so this packet belongs at 2,700: beyond twice the record."""
    late = packet(np.arange(1000), 900, 12, 2.6)
    options = {"stencil": "1/2:2.875,3/2:-0.625", "taper": 0}
    assert np.abs(tdtcli.forward(late, **options)).max() < 1e-6
    assert np.abs(tdtcli.forward(late, out_samples=4000, **options)[2000:]).max() > 0.1


@pytest.mark.parametrize("options", [{"quality": 3}, {"stencil": "1:2/3,2:-1/12"}], ids=str)
def test_the_inverse_undoes_the_forward_transform(options):
    x = packet(np.arange(600), 300, 20, 0.7)
    assert relative(tdtcli.inverse(tdtcli.forward(x, **options), **options), x) < 1e-11


def test_sw4s_scheme_to_the_records_end():
    """It takes f″ exactly, and a velocity as a central difference."""
    step, omega, options = 0.125, FREQUENCIES, {"scheme": "lax-wendroff4-sw4"}
    t = np.arange(481) * step
    f = tdtcli.forward(pulse(t), **options)
    curvature = np.fft.irfft(-((2 * np.pi * np.fft.rfftfreq(t.size)) ** 2) * np.fft.rfft(f), t.size)
    u = three_point(
        f + (curvature - (step * omega) ** 2 * f) / 12, step, omega**2 - step**2 * omega**4 / 12
    )
    truth = oscillation(t)
    error = np.abs(tdtcli.inverse(u, **options) - truth)
    shown(np.abs(u - truth).max(), error.max(), options)
    assert np.abs(u - truth)[:, 72:400].max() / error[:, 72:400].max() >= 1e4
    assert error[:, 400:].max() < 1e-3 * np.abs(truth).max()

    velocity = tdtcli.inverse(np.gradient(u, step, axis=1)[:, :-1], averaged=True, **options)
    truth = (oscillation(t + 1e-5) - oscillation(t - 1e-5)) / 2e-5
    assert np.abs(velocity[:, 72:400] - truth[:, 72:400]).max() < 1e-6
