"""Correcting a run that had the plain wavelet."""

import warnings

import numpy as np
import pytest
from equations import three_point
from files import su, write
from hypothesis import given
from hypothesis import strategies as st
from oracles import relative, ricker
from scipy.integrate import cumulative_simpson
from scipy.special import erf

import tdtcli
from tdtcli import TdtError, TdtWarning, Transform

F, DELAY, STEPS = 0.03, 50, 1500  # in steps
N = np.arange(STEPS, dtype=float)


def ormsby(t):
    corners = F * np.array([0.3, 0.6, 2, 2.6])
    low, rising, falling, high = (f**2 * np.sinc(f * (t - 200)) ** 2 for f in corners)
    trapezoid = (high - falling) / (corners[3] - corners[2]) - (rising - low) / (0.3 * F)
    return trapezoid * np.cos(np.pi * np.clip(t / 400 - 0.5, -0.5, 0.5)) ** 2


WAVELETS = {
    "ricker": (lambda t: ricker(t, F, DELAY), 10_000),
    "gaussian": (lambda t: np.exp(-((np.pi * F * (t - DELAY)) ** 2)), 10_000),
    "step": (lambda t: (1 + erf(np.pi * F * (t - DELAY))) / 2, 10_000),
    "sin3": (lambda t: np.sin(np.pi * np.clip(F * t, 0, 1)) ** 3, 50),
    "burst": (
        lambda t: np.sin(2 * np.pi * F * t) * np.sin(np.pi * np.clip(F * t / 4, 0, 1)) ** 2,
        50,
    ),
    "ormsby": (ormsby, 50),
    "ghost": (lambda t: ricker(t, F, DELAY) - ricker(t, F, DELAY + 20), 50),
}


def bank(wavelet):
    """Mixtures of 400 undamped oscillators: stepped, and from Duhamel's integral."""
    rng = np.random.default_rng(0)
    omega = rng.uniform(0.1, 3.5, (400, 1)) * 2 * np.pi * F
    mixing = rng.standard_normal((6, 400)) * omega.T
    t = np.arange(8 * STEPS) / 8
    cos, sin = np.cos(omega * t), np.sin(omega * t)
    even, odd = (cumulative_simpson(wavelet(t) * x, dx=1 / 8, initial=0) for x in (cos, sin))
    exact = (sin * even - cos * odd) / omega
    stepped = three_point(np.pad(wavelet(N), (1, 0)), 1, omega**2)[:, 1:]
    return mixing @ stepped, mixing @ exact[:, ::8]


def reduction(result, raw, truth, share=1):
    keep = int(share * truth.shape[1])
    return relative(raw[:, :keep], truth[:, :keep]) / relative(result[:, :keep], truth[:, :keep])


@pytest.mark.slow
@pytest.mark.parametrize("name", WAVELETS)
def test_a_plain_wavelet_is_corrected_for_on_oscillators(name):
    wavelet, least = WAVELETS[name]
    raw, truth = bank(wavelet)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = tdtcli.inverse(raw, wavelet=wavelet(N))
    alone = reduction(tdtcli.inverse(raw), raw, truth)
    print(f"\n{name}: {alone:.0f}x alone, {reduction(result, raw, truth):,.0f}x with its wavelet")
    assert reduction(result, raw, truth, 0.9) >= least
    assert reduction(result, raw, truth) >= min(least, 500)
    assert ["rerun" in str(w.message) for w in caught] == [True] * (least == 50)
    if name in ("ricker", "gaussian", "step", "sin3"):
        shape = f"{name}:{F * 500}Hz:{DELAY * 2 * (name != 'sin3')}ms"
        assert relative(tdtcli.inverse(raw, dt=2e-3, wavelet=shape), result) < 1e-5


@pytest.fixture(scope="module")
def run():
    return bank(WAVELETS["ricker"][0])


@pytest.mark.parametrize(
    "options", ["w.txt", "w.su", "sparse.su", "late.su", "ricker:15Hz:0.1s", "w.txt --fmax 60"]
)
def test_every_form_of_the_wavelet(tdt, run, options):
    raw, truth = (x[:, ::3] for x in run)
    wavelet = ricker(N, F, DELAY)
    np.savetxt("w.txt", wavelet)
    write("w.su", su([wavelet]))
    write("sparse.su", su([wavelet[::2]], dt=4000))
    write("late.su", su([wavelet[3:]], delay=6))
    write("a.su", su(raw, dt=6000))
    assert "warning" not in tdt(f"inverse a.su --every 3 --wavelet {options} -o b.npy").err
    assert reduction(np.load("b.npy"), raw, truth, 0.9) > 10_000
    assert reduction(np.load("b.npy"), raw, truth) > 1000


def test_it_is_recorded_and_tells_wavelets_apart(tdt, here, run):
    write("a.su", su(run[0]))
    tdt("inverse a.su --wavelet ricker:15Hz:0.1s --lag 0.5 --averaged --every 1 -o b.su")
    record = tdt("info b.su --json").json["provenance"][0]
    assert (record["wavelet"], record["wavelet_frequency"], record["wavelet_delay"]) == (
        "ricker",
        15,
        0.1,
    )
    assert not (here / "b.su.tdt.json").exists()
    for delay, word in ((50, "->"), (50, "up to date"), (51, "->")):
        np.savetxt("w.txt", ricker(N, F, delay))
        assert word in tdt("inverse a.su --wavelet w.txt -o c.su --resume").err


@pytest.mark.slow
@given(
    seed=st.integers(0, 999), length=st.sampled_from([2, 7, 60, 900]), every=st.sampled_from([1, 4])
)
def test_no_wavelet_blows_the_result_up(seed, length, every):
    rng = np.random.default_rng(seed)
    wavelet = (
        np.cumsum(rng.standard_normal(length))
        if seed % 2
        else np.sin(N[1 : length + 1] * seed / 999 + 1)
    )
    x = rng.standard_normal((2, 300))
    plain = np.linalg.norm(tdtcli.inverse(x, every=every))
    assert np.linalg.norm(tdtcli.inverse(x, every=every, wavelet=wavelet)) < 4 * plain


def test_a_narrow_band_in_single_precision_takes_a_wavelet():
    plan = Transform.inverse(8000, dt=1e-3, fmax=40, wavelet="sin3:12Hz:2s")
    x = np.random.default_rng(0).standard_normal((20, 8000))
    assert relative(plan(x.astype(np.float32)), plan(x)) < 2e-6


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"wavelet": "ricker:15Hz"}, "frequency and its delay"),
        ({"wavelet": "riker:15Hz:0.1s"}, "neither a file nor a shape"),
        ({"wavelet": "ricker:15Hz:100"}, "after the end"),
        ({"wavelet": "ricker:15kHz:0.1s"}, "under 4 steps"),
        ({"wavelet": np.zeros(9)}, "all zeros"),
        ({"wavelet": np.ones((2, 9))}, "one row"),
        ({"wavelet": np.r_[np.zeros(2000), 1, 0]}, "silent until"),
        ({"wavelet": [0, 1, 0], "scheme": "euler", "fmax": 1}, "Run the solver again"),
    ],
)
def test_nonsense_is_refused(run, options, phrase):
    with pytest.raises(TdtError, match=phrase):
        tdtcli.inverse(run[0], dt=2e-3, **options)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"wavelet": "ricker:3Hz:0.5s"}, "cannot have had"),
        ({"wavelet": tdtcli.forward(ricker(N, F, DELAY))}, "a second time"),
        ({"wavelet": ricker(N, F, DELAY), "every": 2}, "as many samples as a trace"),
    ],
    ids=range(3),
)
def test_a_wavelet_that_does_not_fit_is_pointed_out(run, options, phrase):
    with pytest.warns(TdtWarning, match=phrase):
        tdtcli.inverse(run[0], dt=2e-3, **options)


def test_a_wavelet_with_too_short_a_delay(run):
    with pytest.warns(TdtWarning, match="starts with a jump"):
        tdtcli.inverse(run[0][:, :400], dt=1.6e-3, wavelet="step:19.4Hz:0.032s")


def test_a_wavelets_file_gives_mistakes_away(tdt, refused, run):
    write("a.su", su(run[0][:, ::3], dt=6000))
    write("w.su", su([ricker(N, F, DELAY)]))
    assert "were decimated" in tdt("inverse a.su --wavelet w.su").err
    tdt("forward w.su")
    refused("inverse a.su --wavelet w.ftdt.su -o b.su", "twice", status=2)
    refused("inverse a.su --wavelet a.su -o b.su", "several different traces")
