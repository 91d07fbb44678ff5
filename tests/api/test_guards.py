"""The Python interface warns where the command does, and both find the time axis."""

import pickle
import warnings

import h5py
import numpy as np
import obspy
import pytest
from files import SAMPLE_DATA, gather, su, su_samples, write
from oracles import packet, relative, ricker

import tdtcli
from tdtcli import TdtError, TdtWarning, Transform

pytestmark = pytest.mark.filterwarnings("error::tdtcli.TdtWarning")
N = np.arange(600)


def warned(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **keywords)
    assert all(w.category is TdtWarning and w.filename == __file__ for w in caught)
    assert not any("--" in str(w.message) for w in caught)
    return result, [str(w.message) for w in caught]


@pytest.mark.parametrize(
    ("direction", "options", "raises", "near", "phrase"),
    [
        ("forward", {}, packet(N, 300, 9, 2.1), packet(N, 300, 9, 1.5), "outside the band"),
        ("inverse", {}, packet(N, 300, 9, 2.9), packet(N, 300, 9, 2.3), "decimated, pass sim_dt"),
        ("forward", {}, ricker(N, 0.04, 18), ricker(N, 0.04, 30), "onset is lost"),
        ("inverse", {"every": 4}, packet(N, 300, 9, 2.6), packet(N, 300, 9, 2.3), "aliased"),
        ("inverse", {"out_dt": 4}, packet(N, 300, 30, 0.7), packet(N, 300, 30, 0.5), "out_dt"),
        ("forward", {"fmax": 0.05}, packet(N, 300, 30, 0.5), packet(N, 300, 30, 0.3), "by fmax"),
    ],
    ids=range(6),
)
def test_both_routes_give_the_same_warning(tdt, direction, options, raises, near, phrase):
    flags = "".join(f" --{name.replace('_', '-')} {value}" for name, value in options.items())
    np.save("a.npy", raises)
    printed = tdt(f"{direction} a.npy --dt 1 -q{flags}").err
    _, messages = warned(getattr(tdtcli, direction), raises, dt=1, **options)
    assert phrase in " ".join(messages)
    assert len(messages) == printed.count("warning:")
    getattr(tdtcli, direction)(near, dt=1, **options)


@pytest.mark.parametrize("sim_dt", [1.5, 1.5e-6])
def test_a_step_in_the_wrong_unit(sim_dt):
    for call, first in ((tdtcli.inverse, gather()), (Transform.inverse, 200)):
        _, (message,) = warned(call, first, dt=3e-3, sim_dt=sim_dt)
        assert "Correct sim_dt or dt" in message


@pytest.mark.parametrize(
    "options", [{"t0": 0.5}, {"fmax": 60}, {"out_dt": 0.5}, {"taper": 0.1}, {"sim_dt": 5e-4}]
)
def test_seconds_and_hertz_need_the_interval(options):
    result, (message,) = warned(tdtcli.inverse, gather(), **options)
    assert f"so {next(iter(options))} would be in units of a sample" in message
    assert np.array_equal(result, warned(tdtcli.inverse, gather(), dt=1, **options)[0])
    tdtcli.inverse(gather(), t0=-0.1, taper=0, every=2, lag=1)


def test_a_plan_warns_once_and_never_looks_at_the_data():
    plan, messages = warned(Transform.inverse, 600, fmax=60)
    assert len(messages) == 1
    pickle.loads(pickle.dumps(plan))(packet(N, 300, 9, 3))


def test_data_is_checked_beyond_its_start(tdt):
    x = np.tile(packet(np.arange(1000), 500, 30, 0.5), (3500, 1)).astype(np.float32)
    x[1750:] = packet(np.arange(1000), 500, 30, 3)
    assert "edge of the band" in warned(tdtcli.inverse, x)[1][0]
    assert "edge of the band" in tdt(f"inverse {write('a.su', su(x))}").err


def shot(receivers, samples, source, every=1, speed=0.5, spacing=1.0):
    """(time, receiver): a direct wave and a reflection from a source `source` along the line."""
    offset = spacing * (np.arange(receivers) - source * (receivers - 1))
    t = every * np.arange(samples)[:, None]
    paths = (np.hypot(offset, 2), np.hypot(offset, 0.2 * samples * every * speed))
    return sum(ricker(t - path / speed, 0.02, 60) / np.sqrt(path) for path in paths)


@pytest.mark.parametrize("receivers", [1, 2, 5, 48, 400, 401, 900])
def test_time_first_is_found_at_any_width(tdt, receivers):
    x = shot(receivers, 400, 0.4, spacing=0.25)
    truth = tdtcli.inverse(x, axis=0)
    result, (message,) = warned(tdtcli.inverse, x)
    assert "along axis 0" in message
    assert np.array_equal(result, truth)

    np.save("c.npy", x)
    np.save("f.npy", np.asfortranarray(x))
    with h5py.File("a.h5", "w") as file:
        file["p"] = x[None]
    for name, axis in (("c.npy", 0), ("f.npy", 0), ("a.h5", 1)):
        printed = tdt(f"inverse {name} -o out.npy --force").err
        assert f"time along axis {axis}" in printed
        assert printed.count("warning") == printed.count(f"--time-axis {axis}") == (receivers > 1)
        assert relative(np.load("out.npy"), truth) < 1e-12
        assert tdt("info out.npy --json").json["provenance"][0]["time_axis"] == axis
    assert "up to date" in tdt("inverse a.h5 -o out.npy --resume").err


def test_a_wavelet_as_a_column():
    wavelet = ricker(N, 0.04, 50)
    result, _ = warned(tdtcli.forward, wavelet[:, None])
    assert np.array_equal(result[:, 0], tdtcli.forward(wavelet))


def test_quiet_receivers_do_not_pass_for_time(tdt):
    late = shot(300, 500, 0.8).T[:, 200:]  # loud at its start, and silent at its first receiver
    result, (message,) = warned(tdtcli.inverse, late, dt=1, t0=200)
    assert "could run along axis 0" in message
    assert np.array_equal(result, warned(tdtcli.inverse, late, dt=1, t0=200, axis=1)[0])
    np.save("late.npy", late)
    assert "axis 1" in tdt("inverse late.npy --dt 1 --t0 200").err
    dead = shot(300, 500, 0, spacing=0.2).T[:, 150:]
    dead[0] = 0
    for x in (dead, np.stack([0 * dead, 0 * dead, dead])):
        assert not any("Time is taken" in message for message in warned(tdtcli.inverse, x)[1])


def test_doubt_is_named_where_nothing_is_at_rest(tdt, refused):
    tones = np.cos(np.arange(200)[:, None] * np.random.default_rng(0).uniform(0.1, 0.5, 300))
    np.save("narrow.npy", tones[:, :4])
    refused("inverse narrow.npy", "--time-axis 0", status=2)
    for width in (20, 300):
        np.save(f"{width}.npy", tones[:, :width])
        assert "--time-axis 0" in tdt(f"inverse {width}.npy").err
        assert "Pass axis=0" in warned(tdtcli.inverse, tones[:, :width])[1][0]


def test_the_sample_data_raises_no_warning():
    stream = obspy.read(SAMPLE_DATA / "shotgather.segy")
    tdtcli.inverse(np.array([trace.data for trace in stream]))
    tdtcli.forward(obspy.read(SAMPLE_DATA / "wavelet.su"))
    corrected = tdtcli.inverse(stream)
    assert "already had the inverse" in warned(tdtcli.inverse, corrected)[1][0]


def test_obspy_data_is_judged_too():
    stream = obspy.Stream([obspy.Trace(packet(N, 300, 9, 3))] * 3)
    assert ["edge of the band" in text for text in warned(tdtcli.inverse, stream)[1]] == [True]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("elastic_p", {}),
        ("visco_p", {}),
        ("elastic_p_halfstep", {}),
        ("elastic_p_every2", {"every": 2}),
    ],
)
def test_sofi2d_raises_no_warning(data, name, options):
    traces = su_samples(data / f"sofi2d/{name}.su", 32)
    assert tdtcli.inverse(traces, lag=0.5, averaged=True, **options).shape == traces.shape
    tdtcli.forward(np.loadtxt(data / "sofi2d/wavelet.txt"))


def test_words_that_only_look_right_are_refused():
    with pytest.raises(TdtError, match="Unknown direction 'invers'"):
        Transform("invers", 100, {})
    for value in ("no", "False", 0.5, [False]):
        with pytest.raises(TdtError, match="averaged must be True or False"):
            tdtcli.inverse(gather(), averaged=value)


def test_an_array_with_no_axes_is_a_number():
    plain = {"dt": 0.5, "every": 2, "lag": 0.5, "out_samples": 90, "averaged": True, "axis": 1}
    wrapped = {name: np.array(value) for name, value in (plain | {"jobs": 1}).items()}
    assert np.array_equal(tdtcli.inverse(gather(), **wrapped), tdtcli.inverse(gather(), **plain))
    assert Transform.forward(np.array(7)).n_samples == 7


def test_a_plan_tells_its_sizes():
    plan = Transform.inverse(101, dt=0.004, every=4, out_dt=0.001)
    assert (plan.n_samples, plan.dt, plan.out_samples, plan.out_dt) == (101, 0.004, 401, 0.001)
    plan = Transform.forward(50)
    assert (plan.n_samples, plan.dt, plan.out_samples, plan.out_dt) == (50, 1, 50, 1)
