"""Results are right to the last sample of a record, or a warning says by how much they are not."""

import re
import warnings

import numpy as np
import obspy
import pytest
from equations import oscillation, staggered_run
from files import su, su_samples, su_traces, write
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import packet, plain_sums, relative, ricker
from scipy.special import erf

import tdtcli
from tdtcli import TdtWarning, Transform
from tdtcli.workflow import chunks

pytestmark = pytest.mark.filterwarnings("error::tdtcli.TdtWarning")

N = np.arange(1500.0)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=TdtWarning):
        return function(*arguments, **options)


@pytest.mark.parametrize("every", [1, 2, 4])
def test_sofi2d_cut_anywhere_agrees_with_the_uncut_result(data, every):
    raw = su_traces(data / "sofi2d/elastic_p.su")[:, ::every]
    options = {"every": every, "lag": 0.5, "averaged": True, "axis": -1}
    whole = quietly(tdtcli.inverse, raw, **options)
    errors = [
        relative(quietly(tdtcli.inverse, raw[:, :cut], **options), whole[:, :cut])
        for cut in range(300 // every, 1100 // every, 7)
    ]
    print(f"\nevery {every}: median {np.median(errors):.1e}, largest {max(errors):.1e}")
    assert np.median(errors) <= 2e-4


@pytest.mark.parametrize("every", [1, 2])
@pytest.mark.parametrize(("lag", "averaged"), [(0, False), (0.5, True)])
def test_a_run_that_ends_amid_the_waves(every, lag, averaged):
    traces, truth = staggered_run(0.03, lag, averaged, every, duration=15)
    result = tdtcli.inverse(traces, every=every, lag=lag, averaged=averaged)
    assert np.abs(result - truth).max() < 2e-3 * np.abs(truth).max()


def onset(t):
    return (1 + erf((t - 60) / 12)) / 2


ENDLESS = {
    "step": onset,
    "ramp": lambda t: onset(t) * (t - 60) / 1500,
    **{f"tone {w}": lambda t, w=w: onset(t) * np.sin(w * t + 0.7) for w in (0.003, 0.05, 0.2, 0.3)},
}


def with_a_distant_end(transform, signal, samples):
    t = np.arange(2.0 * samples + 4000)
    fade = (1 - erf((t - t[-1] + 2000) / 300)) / 2
    return transform(signal(t) * fade, taper=0)[:samples]


@pytest.mark.parametrize(("dtype", "samples"), [("f4", 1500), ("f8", 400), ("f8", 20_000)])
@pytest.mark.parametrize("transform", [tdtcli.forward, tdtcli.inverse])
@pytest.mark.parametrize("name", ENDLESS)
def test_a_signal_that_does_not_end(name, transform, dtype, samples):
    truth = with_a_distant_end(transform, ENDLESS[name], samples)
    signal = ENDLESS[name](np.arange(samples)).astype(dtype)
    result = transform(signal)
    assert result.dtype == dtype
    assert np.abs(result - truth).max() <= 1e-4 * np.abs(signal).max()


@pytest.mark.parametrize("transform", [tdtcli.forward, tdtcli.inverse])
@pytest.mark.parametrize("level", [0, 1e-7, 1e-3])
def test_a_trace_that_has_ended_or_ends_in_noise_is_only_padded(transform, level):
    trace = ricker(N, 0.03, 50) + level * np.random.default_rng(0).standard_normal((9, N.size))
    padded = quietly(transform, trace, taper=0)
    assert np.abs(quietly(transform, trace) - padded).max() < 1e-12


@pytest.mark.parametrize("direction", ["forward", "inverse"])
def test_no_taper_gives_the_published_sums(direction):
    step = onset(N[:200])
    result = quietly(getattr(tdtcli, direction), step, taper=0)
    assert relative(result, plain_sums(direction, step).real) < 1e-12


def test_a_wavelet_that_is_lengthened_is_followed_by_zeros():
    with pytest.warns(TdtWarning, match="as long as the run"):
        assert np.abs(tdtcli.forward(onset(N), out_samples=2000)).max() < 2


def mixture(rng, samples):
    """A few of the things that a trace may hold, at sizes that differ widely."""
    n, last = np.arange(samples), samples - 1
    parts = [
        rng.standard_normal(samples),
        np.cumsum(rng.standard_normal(samples)) / samples**0.5,
        np.ones(samples),
        n / samples,
        np.cos(rng.uniform(0, 3.1) * n + rng.uniform(0, 6)),
        1.0 * (n == max(last - rng.integers(8), 0)),
        1.0 * (n > last - rng.integers(40)),
        packet(n, last + rng.uniform(-20, 10), rng.uniform(2, 15), rng.uniform(0, 1)),
        np.exp((n - last) / rng.uniform(1, 30)),
    ]
    sizes = 10 ** rng.uniform(-3, 0, len(parts)) * (rng.random(len(parts)) < 0.25)
    return sizes @ np.array(parts)


SCHEMES = [
    *({"scheme": name} for name in ("leapfrog", "central", "crank-nicolson")),
    *({"scheme": f"lax-wendroff4{kind}"} for kind in ("", "-source", "-sw4")),
    {"stencil": "1/2:9/8,3/2:-1/24"},
    {"scheme": "euler", "dt": 1, "fmax": 0.002},
]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    samples=st.sampled_from([1, 2, 5, 10, 17, 40, 70, 200, 900]),
    transform=st.sampled_from([tdtcli.forward, tdtcli.inverse]),
    options=st.sampled_from(SCHEMES),
    every=st.sampled_from([1, 1, 2, 7.5]),
    dtype=st.sampled_from(["f4", "f8"]),
)
def test_no_result_has_a_peak_that_the_data_does_not_explain(
    seed, samples, transform, options, every, dtype
):
    """The yardstick is the trace's own peak, or that of the plain sums where theirs is larger."""
    rng = np.random.default_rng(seed)
    traces = np.array([mixture(rng, samples) for _ in range(24)], dtype)
    result, padded = (
        quietly(transform, traces, axis=-1, every=every, taper=taper, **options)
        for taper in (None, 0)
    )
    explained = np.maximum(np.abs(traces).max(axis=1), np.abs(padded).max(axis=1))
    peaks = np.abs(result).max(axis=1)
    assert np.all(peaks <= 3 * explained)
    for trace in traces[peaks > 1.5 * explained]:
        with warnings.catch_warnings(record=True, action="always") as warned:
            transform(trace, every=every, **options)
        assert samples < 16 or any("unreliable" in str(each.message) for each in warned)


def test_an_aliased_end_is_not_blown_up():
    nyquist = np.cos(3.1 * N[:200])
    assert np.abs(quietly(tdtcli.inverse, nyquist, every=8, scheme="crank-nicolson")).max() < 1.5


@pytest.mark.parametrize("every", [1, 3])
def test_a_result_depends_on_its_own_trace_alone(tdt, monkeypatch, every):
    rng = np.random.default_rng(0)
    traces = np.array([mixture(rng, 300) for _ in range(70)], np.float32)
    options = {"every": every, "axis": -1}
    together = quietly(tdtcli.inverse, traces, jobs=2, **options)
    alone = np.array([quietly(tdtcli.inverse, trace, **options) for trace in traces])
    rounding = 2e-6 * np.abs(traces).max(axis=1, keepdims=True)
    assert np.all(np.abs(together - alone) <= rounding)
    write("a.su", su(traces))
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 9000)
    tdt(f"inverse a.su --every {every} --jobs 2 -o b.su")
    assert np.all(np.abs(su_samples("b.su", 70) - alone) <= rounding)


def test_obspy_traces_are_continued_too():
    step = onset(N)
    assert relative(tdtcli.inverse(obspy.Trace(step)).data, tdtcli.inverse(step)) < 1e-12


@pytest.mark.parametrize("options", [{}, {"lag": 0.5, "fmax": 0.1, "dt": 1}, {"every": 2}], ids=str)
@pytest.mark.parametrize("make", [Transform.forward, Transform.inverse])
def test_a_plan_is_linear_and_has_its_adjoint(make, options):
    plan, a, b = make(300, **options), onset(N[:300]), np.sin(0.2 * N[:300])
    assert relative(quietly(plan, a + 2 * b), quietly(plan, a) + 2 * quietly(plan, b)) < 1e-9
    x, y = np.random.default_rng(0).standard_normal((2, 300))
    assert y @ quietly(plan, x) == pytest.approx(plan.adjoint(y) @ x, rel=1e-9)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("name", ENDLESS)
def test_a_plan_continues_a_wavelet_that_does_not_end(name, dtype):
    wavelet = ENDLESS[name](N).astype(dtype)
    with warnings.catch_warnings(record=True, action="always") as warned:
        result = Transform.forward(N.size)(wavelet)
    error = np.abs(result - with_a_distant_end(tdtcli.forward, ENDLESS[name], N.size))
    assert error[:1350].max() <= 1e-5 * np.abs(wavelet).max()
    assert error.max() <= (0.2 if warned else 0.01) * np.abs(wavelet).max()


def test_a_plan_warns_of_the_noise_that_it_amplifies():
    plan, wavelet = Transform.forward(N.size), ricker(N, 0.03, 50)
    gain = np.linalg.norm(plan.as_linear_operator() @ np.eye(N.size), axis=1).max()
    print(f"\nnoise is amplified {gain:.0f} times in the worst sample")
    assert gain < 100
    noise = np.random.default_rng(0).standard_normal(N.size)
    assert np.abs(plan(wavelet + 1e-5 * noise) - plan(wavelet)).max() < 1e-2
    with pytest.warns(TdtWarning, match="unreliable in its last .* one linear rule"):
        plan(wavelet + 1e-3 * noise)


def cut_amid_an_arrival(samples):
    """Traces with 4 steps a sample, of which only the eighth is loud and broadband at 300."""
    n = np.arange(samples)
    traces = np.array([packet(n, 100 + k, 12, 0.5) for k in range(90)])
    band = np.random.default_rng(1).uniform(0.2, 2.3, (60, 1))
    traces[7] += np.cos(band * n + 50 * band**2).sum(axis=0) / 15 * packet(n, 300, 25, 0)
    return traces


def test_the_warning_names_the_trace_and_the_size_of_the_error(tdt):
    np.save("a.npy", traces := cut_amid_an_arrival(300))
    printed = tdt("inverse a.npy --every 4 --lag -3.5 -o b.npy").err
    truth = tdtcli.inverse(cut_amid_an_arrival(600), every=4, lag=-3.5)[:, :300]
    error = np.abs(np.load("b.npy") - truth)[7] / np.abs(traces[7]).max()
    count, size = map(int, re.search(r"last (\d+) samples, by about (\d+)%", printed).groups())
    assert "(trace 8)" in printed
    assert size / 4 < 100 * error.max() < size * 4
    assert error[:-count].max() < 5e-3

    found = tdt("info a.npy --dt 1 --every 4 --lag -3.5 --json").json
    assert [text for text in found["warnings"] if text in printed and "unreliable" in text]
    assert found["diagnosis"]["unreliable_end"] == count
    assert 100 * found["diagnosis"]["end_error"] == pytest.approx(size, rel=0.35)
    with pytest.warns(TdtWarning, match=rf"last {count} samples, by about {size}%"):
        tdtcli.inverse(traces, every=4, lag=-3.5)


def test_another_warning_does_not_hide_it(tdt):
    np.save("a.npy", cut_amid_an_arrival(300) + packet(N[:300], 50, 9, 3))
    printed = tdt("inverse a.npy --every 4 --lag -3.5").err
    assert "aliased" in printed and "unreliable" in printed


@pytest.mark.parametrize("scheme", ["leapfrog", "lax-wendroff4-sw4", "crank-nicolson"])
def test_an_end_that_is_loud_but_predictable_gives_no_warning(tdt, scheme):
    np.save("a.npy", oscillation(N[:620] * 0.05) + onset(N[:620]))
    assert "warning" not in tdt(f"inverse a.npy --scheme {scheme}").err
    found = tdt(f"info a.npy --scheme {scheme} --dt 1 --json").json["diagnosis"]
    assert found["unreliable_end"] == found["end_error"] == 0


def test_resume_does_not_take_an_output_with_another_ending_for_current(tdt, here):
    np.save("a.npy", onset(N))
    tdt("inverse a.npy -o b.npy")
    assert "up to date" in tdt("inverse a.npy -o b.npy --resume").err
    record = here / "b.npy.tdt.json"
    older, count = re.subn(r',\s*"ending": "predicted"', "", record.read_text())
    assert count == 1
    record.write_text(older)
    assert "up to date" not in tdt("inverse a.npy -o b.npy --resume").err
    assert "predicted" in record.read_text()


def test_a_last_sample_that_the_solver_never_wrote_is_predicted():
    tone = ENDLESS["tone 0.2"](N)
    unwritten = np.append(tone[:-1], 0)
    assert np.abs(quietly(tdtcli.inverse, unwritten) - tdtcli.inverse(tone)).max() < 1e-5


def test_a_noisy_end_of_a_decimated_record_does_not_ring_through_it():
    """Only the last samples are noisy, so whatever changes before the middle is ringing."""
    tone = ENDLESS["tone 0.3"](N[:400])
    noise = 0.02 * np.random.default_rng(0).standard_normal((30, 400))
    noise[:, :-3] = 0
    rings = quietly(tdtcli.inverse, tone + noise, every=4, axis=-1) - tdtcli.inverse(tone, every=4)
    assert np.median(np.abs(rings[:, :200]).max(axis=1)) < 1e-5


@pytest.mark.parametrize(("every", "earlier"), [(10, 1), (10, 0), (4, 1), (4, 0), (1, 1)])
def test_a_short_pulse_at_every_distance_from_the_end(every, earlier):
    peaks = 1 / np.random.default_rng(0).uniform(8, 12, (600, 1))
    centres = 749 - np.linspace(0, 60, 600)[:, None]
    long = (earlier * ricker(N, peaks, 50) + ricker(N, peaks, centres)).astype("f4")
    result, truth = (quietly(tdtcli.inverse, x, every=every) for x in (long[:, :750], long))
    print(f"\nevery {every}: {(error := np.abs(result - truth[:, :750]).max()):.3f}")
    assert error < 0.06


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("zeros", [1, 20, 400])
def test_a_padded_trace_is_continued_from_its_last_live_sample(zeros, dtype):
    tones = onset(N) * np.sin(0.2 * N + np.linspace(0, 3.2, 33)[:, None])
    lives = 1000 - zeros - np.arange(33) % 3
    padded = np.where(N[:1000] < lives[:, None], tones[:, :1000], 0).astype(dtype)
    error = np.abs(tdtcli.inverse(padded, padded=True) - tdtcli.inverse(tones)[:, :1000])
    assert error[padded != 0].max() < 1e-3


@pytest.mark.parametrize("zeros", [2, 3, 400])
def test_zeros_are_data_and_a_jump_to_them_is_named_once(tdt, zeros):
    traces = np.array([onset(N) * np.sin(0.2 * N + phase) for phase in (0, 1, 2)])
    traces[0], traces[:, -zeros:] = ricker(N, 0.03, 50), 0
    np.save("a.npy", traces)
    printed = tdt("inverse a.npy -o b.npy").err
    assert printed.count("warning") == 1 and f"jumps to zeros after {1500 - zeros:,}" in printed
    assert "Trace 1 " not in printed
    assert relative(np.load("b.npy"), plain_sums("inverse", traces).real) < 1e-11
    assert "jumps to zeros" in tdt("info a.npy").err
    for option in ("--no-padded", "--taper 0"):
        assert "jumps" not in tdt(f"inverse a.npy {option} -o c.npy --force").err
        assert relative(np.load("c.npy"), np.load("b.npy")) < 1e-11
    with pytest.warns(TdtWarning, match="pass padded=True; if not, confirm that with padded=False"):
        tdtcli.inverse(traces)


def test_padding_is_recorded_and_refused_where_nothing_is_predicted(tdt, refused):
    write("a.su", su([onset(N) * (N < 1400)]))
    tdt("inverse a.su --padded -o b.su")
    assert tdt("info b.su --json").json["provenance"][0]["padded"] is True
    refused("inverse a.su --padded --taper 0", "Cut the padding off", status=2)
    with pytest.raises(tdtcli.TdtError, match="Cut the padding off"):
        Transform.inverse(100, padded=True)


def test_an_unwritten_last_sample_is_predicted_at_every_phase():
    tones = onset(N) * np.sin(0.25 * N + np.linspace(0, np.pi, 200)[:, None])
    unwritten = np.where(N < 1499, tones, 0)
    assert np.abs(tdtcli.inverse(unwritten) - tdtcli.inverse(tones)).max() < 1e-3


def test_padding_among_the_hard_ends_is_data_with_a_warning(tdt, data):
    name = data / "hard-ends/zero-padded/in.npy"
    assert "jumps to zeros after 2,000 samples" in tdt(f"inverse {name} -o a.npy").err
    tdt(f"inverse {name} --taper 0 -o b.npy")
    assert relative(np.load("a.npy"), np.load("b.npy")) < 1e-6


def test_the_zeros_after_a_wavelet_or_a_mute_are_kept():
    cut = np.where(N < 700, ENDLESS["tone 0.2"](N), 0)
    for transform in (tdtcli.forward, tdtcli.disperse):
        plan = getattr(Transform, transform.__name__)(N.size)
        assert relative(quietly(transform, cut), quietly(plan, cut)) < 1e-4


def test_a_faint_trace_is_judged_by_its_own_peak(tdt):
    faint = 0.03 * cut_amid_an_arrival(300)[7]
    loud = onset(N[:300]) * np.sin(0.7 * N[:300] + np.arange(100)[:, None])
    np.save("alone.npy", faint)
    np.save("among.npy", np.vstack([loud, faint]))
    alone, among = (
        re.findall(r"last \d+ samples, by about \d+%", tdt(f"inverse {name}.npy --every 4").err)
        for name in ("alone", "among")
    )
    assert alone == among != []


@pytest.mark.parametrize(
    ("name", "options", "samples", "bound"),
    [
        ("ghost-pulse", "--dt 4ms --every 10", 750, 0.02),
        ("muted", "", 1000, 0.01),
        ("muted-false-alarm", "--dt 7.2ms --every 4", 250, 1e-4),
        ("zero-padded", "--padded", 2000, 0.01),
        ("faint-trace", "--dt 1.8ms", 500, 0.01),
    ],
)
def test_muted_padded_and_faint_ends_match_the_longer_record(
    tdt, data, name, options, samples, bound
):
    folder = data / "hard-ends" / name
    assert "warning" not in tdt(f"inverse {folder}/in.npy {options} -o a.npy").err
    tdt(f"inverse {folder}/long.npy {options} -o b.npy")
    result, truth = (np.load(file)[..., :samples] for file in ("a.npy", "b.npy"))
    assert (np.abs(result - truth).max(axis=-1) < bound * np.abs(truth).max(axis=-1)).all()


def test_info_counts_the_samples_that_need_later_data(tdt):
    np.save("a.npy", oscillation(N[:600] * 0.05))
    count = Transform.inverse(600, every=2).end_samples
    assert tdt("info a.npy --every 2 --json").json["end_samples"] == count
    assert f"the last {count} samples depend" in tdt("info a.npy --every 2").out
