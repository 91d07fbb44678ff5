"""The time axis, the interval and the start rest on the best evidence, and a guess is named."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import obspy
import pytest
from files import gather
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import relative, ricker

import tdtcli

DT = 0.002


def with_warnings(transform, data, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return transform(data, **options), " ".join(str(each.message) for each in caught)


def plainly(transform, data, axis=-1, **options):
    return with_warnings(transform, data, axis=axis, **options)[0]


def loaded(name, place=None):
    if place:
        with h5py.File(name) as file:
            return file[place][()]
    if str(name).endswith(".npy"):
        return np.load(name)
    return np.loadtxt(name, delimiter=",", skiprows=1) if ".csv" in str(name) else np.loadtxt(name)


@pytest.fixture
def folder(data):
    return data / "misleading-files"


@pytest.mark.parametrize(
    ("line", "place", "options", "warning"),
    [
        ("inverse h5_count.h5", "data", {}, ""),
        ("inverse h5_timename.h5", "data", {}, ""),
        ("inverse h5_t0.h5", "data", {}, "t0, 125 ms, may be only the wavelet's delay"),
        ("inverse h5_delta.h5 --sim-dt 2ms", "data", {}, ""),
        ("forward reversed.npy", None, {}, "could run along axis 0"),
        ("forward apodised.npy", None, {}, None),
        ("forward graded.npy", None, {}, ""),
        ("inverse transverse.csv", None, {"axis": 0}, ""),
        ("inverse axisem.nc --sim-dt 1ms", "data", {"axis": 0, "every": 2}, ""),
        ("inverse valid_range.nc", "d", {}, ""),
        ("inverse packed_time.nc --fmax 20", "d", {"dt": DT, "fmax": 20}, ""),
        ("inverse seconds_since.nc", "d", {}, "--t0 0.5"),
    ],
)
def test_a_file_with_misleading_names_is_corrected_or_warned_of(
    tdt, folder, line, place, options, warning
):
    direction, name, *flags = line.split()
    printed = tdt(f"{direction} {folder / name} {' '.join(flags)} --out-dir out -q").err
    assert "axis" not in printed if warning is None else warning in printed
    assert bool(printed) == bool(warning) or warning is None, printed
    truth = plainly(getattr(tdtcli, direction), loaded(folder / name, place), **options)
    assert relative(loaded(f"out/{name}", place), truth) < 2e-6
    if name == "valid_range.nc":
        with h5py.File(f"out/{name}") as file:
            assert "valid_range" not in file["d"].attrs


def test_misleading_files_with_times_among_their_samples(tdt, folder):
    assert not tdt(f"inverse {folder}/late_text.txt -o out.txt").err.count("axis")
    table = loaded(folder / "late_text.txt")
    truth = plainly(tdtcli.inverse, table[:, 1:], 0, dt=DT, t0=0.2)
    assert relative(loaded("out.txt"), np.c_[table[:, 0], truth]) < 1e-9

    assert "kept as the times" in tdt(f"inverse {folder}/geos_times.hdf5 -o out.h5").err
    before, after = (
        loaded(f, "pressureNp1AtReceivers")[0] for f in (folder / "geos_times.hdf5", "out.h5")
    )
    assert np.array_equal(after[:, -1], before[:, -1])
    assert relative(after[:, :-1], plainly(tdtcli.inverse, before[:, :-1], 0)) < 1e-9


def test_the_other_misleading_files(tdt, refused, folder):
    assert (
        "--time-axis 0"
        in tdt(f"inverse {folder}/time_first.npy --dt 8ms --sim-dt 2ms -o a.npy").err
    )
    assert "origin time o" in tdt(f"inverse {folder}/origin.sac -o a.sac").err
    assert "warning" not in tdt(f"inverse {folder}/origin.sac --t0 0.4 -o b.sac").err
    for name in ("unwritten_int16.nc", "unwritten_float.nc"):
        refused(f"inverse {folder / name} -o a.nc", "sample 351", "missing value")
    tdt(f"forward {folder}/noisy_wavelet.txt -o a.txt")
    assert np.abs(loaded("a.txt")[-100:]).max() < 5e-3

    traces, bank = folder / "traces_for_wavelets.npy", folder / "wavelet_bank.npy"
    assert "warning" not in tdt(f"inverse {traces} --dt 2ms --wavelet {bank} -o b.npy").err
    truth = tdtcli.inverse(loaded(traces), wavelet=loaded(bank)[10])
    assert relative(loaded("b.npy"), truth) < 2e-6


def survey(receivers, samples, shot, spacing, kind):
    """(receiver, time): a direct wave and a reflection, with what a transform must be told."""
    offset = spacing * (np.arange(receivers) - shot * (receivers - 1))[:, None]
    first = samples // 2 if kind == "late" else 0
    t = first + np.arange(samples)
    paths = (np.hypot(offset, 2), np.hypot(offset, 0.1 * samples))
    traces = sum(ricker(t - 2 * path, 0.03, 45) / np.sqrt(path) for path in paths)
    if "array" in kind:
        traces = traces * np.hanning(receivers)[:, None]
    if "faded" in kind:
        traces = traces * np.minimum(np.linspace(5, 0, samples), 1) ** 2
    if "reversed" in kind:
        traces = traces[:, ::-1]
    transform = tdtcli.forward if "reversed" in kind or "source" in kind else tdtcli.inverse
    return transform, np.ascontiguousarray(traces), {"dt": 1, "t0": first}


KINDS = ["plain", "late", "array", "faded", "reversed", "reversed array", "source", "source array"]
SURVEYS = {
    "receivers": st.sampled_from([3, 8, 12, 48, 120, 260, 700, 1500]),
    "samples": st.sampled_from([90, 150, 400, 2000]),
    "shot": st.sampled_from([0, 0.2, 0.5, 0.9, 1]),
    "spacing": st.sampled_from([0.2, 0.5, 1, 3, 10]),
    "kind": st.sampled_from(KINDS),
}


@pytest.mark.slow
@settings(max_examples=300)
@given(**SURVEYS)
def test_time_last_is_never_turned(**sizes):
    transform, traces, options = survey(**sizes)
    assert "Time is taken to run along" not in with_warnings(transform, traces, **options)[1]


@pytest.mark.slow
@settings(max_examples=300)
@given(**SURVEYS)
def test_time_first_is_turned_or_warned_of(**sizes):
    transform, traces, options = survey(**sizes)
    assume(np.abs(traces).max() > 1e-3)
    assert "Pass axis=0" in with_warnings(transform, traces.T, **options)[1]


@pytest.mark.parametrize("receivers_a_wavelength", [5, 6])
@pytest.mark.parametrize("period", [5, 12, 25])
def test_widely_spaced_receivers_are_not_taken_for_time(period, receivers_a_wavelength):
    """The wave is there at time 0, and never reaches the first receivers."""
    delays = np.arange(200)[::-1, None] * period / receivers_a_wavelength
    traces = ricker(np.arange(150) - delays, 1 / period, 0)
    result, warning = with_warnings(tdtcli.inverse, traces, every=4)
    assert np.array_equal(result, plainly(tdtcli.inverse, traces, every=4))
    assert "could run along axis 0" in warning


def test_coarse_traces_with_time_first_are_turned_if_too_few_to_be_a_record():
    traces = np.outer(ricker(np.arange(300), 1 / 5, 40), [1, -2, 3])
    result, warning = with_warnings(tdtcli.inverse, traces, every=4)
    assert np.array_equal(result, plainly(tdtcli.inverse, traces, axis=0, every=4))
    assert "Time is taken to run along axis 0" in warning


@pytest.mark.parametrize("sources", [1, 3, 40, 900])
@pytest.mark.parametrize("wavelet", [ricker(np.arange(400), 0.03, 60), gather(1, 400)[0] ** 2])
def test_copies_of_a_wavelet_with_time_first_are_turned(sources, wavelet):
    result, _ = with_warnings(tdtcli.forward, np.outer(wavelet, np.ones(sources)))
    assert relative(result[:, -1], tdtcli.forward(wavelet)) < 1e-6


NUMBERS = ["ns", "nt", "npts", "delta", "dt", "fs", "t0", "tstart", "sample_rate", "f0", "epsilon"]
VECTORS = ["time_delays", "T", "t", "times", "time_shift", "twt", "offset", "t_source", "steps"]


@pytest.mark.slow
@settings(max_examples=250)
@given(
    shape=st.sampled_from([(12,), (5, 10), (40,), (20, 30)]),
    time_first=st.booleans(),
    decoys=st.lists(st.sampled_from(NUMBERS + VECTORS), min_size=1, max_size=3, unique=True),
    seed=st.integers(0, 999),
)
def test_a_decoy_in_hdf5_changes_nothing_in_silence(tdt, shape, time_first, decoys, seed):
    rng = np.random.default_rng(seed)
    traces = survey(int(np.prod(shape)), 300, 0, 1, "plain")[1].reshape(*shape, -1)
    truth = plainly(tdtcli.inverse, traces, every=2)
    traces, truth = (np.moveaxis(x, -1, 0) if time_first else x for x in (traces, truth))
    with h5py.File("a.h5", "w") as file:
        file["run/data"], file["run"].attrs["sample_interval"] = traces, DT
        for name in decoys:
            size = rng.choice(traces.shape)
            if name in VECTORS:
                ramp = rng.choice([0, 0.1]) + rng.choice([1e-3, 25]) * np.arange(size)
                file[rng.choice(["", "run/"]) + name] = ramp if rng.random() < 0.7 else np.sin(ramp)
            else:
                value = size if name.startswith("n") else rng.choice([0.1, 12])
                holders = [file, file.attrs, file["run"], file["run/data"].attrs]
                holders[rng.integers(4)][name] = value
    ran = tdt("inverse a.h5 --sim-dt 1ms -o b.h5 --force", status=None)
    if ran.status or relative(loaded("b.h5", "run/data"), truth) > 1e-9:
        words = ran.err.replace("/", " ").replace(",", " ").replace(":", " ").split()
        assert set(decoys) & set(words), ran.err
        assert set(decoys) - {"ns", "nt", "npts", "offset", "steps", "f0", "epsilon"}, ran.err


@given(
    decoys=st.lists(st.sampled_from(VECTORS), min_size=1, max_size=2, unique=True),
    has_times=st.booleans(),
    seed=st.integers(0, 999),
)
def test_a_trace_in_text_is_not_taken_for_times_by_its_name(tdt, decoys, has_times, seed):
    rng = np.random.default_rng(seed)
    assume("times" not in decoys)
    names = list(rng.permutation(["Z", "R", *decoys, *["time"] * has_times]))
    traces = gather(len(names), dtype=float) * (rng.random((len(names), 1)) < 0.8)
    truth = plainly(tdtcli.inverse, traces)
    if has_times:
        traces[names.index("time")] = truth[names.index("time")] = np.arange(200) * DT
    np.savetxt("a.csv", traces.T, delimiter=",", header=",".join(names), comments="")
    assert "warning" not in tdt("inverse a.csv -o b.csv --force").err
    assert np.allclose(loaded("b.csv").T, truth, rtol=0, atol=1e-9)


@pytest.mark.parametrize("order", [1, -1])
def test_rival_clues_are_not_settled_by_their_order(tdt, order):
    def found(*attributes):
        with h5py.File("a.h5", "w", track_order=True) as file:
            file["p"] = survey(60, 150, 1, 3, "late")[1]
            file.attrs.update(attributes[::order])
        report = tdt("info a.h5 --json").json
        return report["samples"], report["dt"], report["t0"], " ".join(report["warnings"])

    _, dt, _, said = found(("dt", 0.001), ("sample_interval", 0.004))
    assert dt == 0.004 and "but dt says 1 ms" in said
    _, dt, _, said = found(("dt", 0.001), ("delta", 0.1))
    assert dt == 0.001 and "delta" not in said
    _, _, t0, said = found(("tstart", 0.3), ("start_time", 0.2), ("dt", DT))
    assert t0 == 0.2 and "tstart says 300 ms" in said


def test_dimension_names_that_disagree_are_listed(tdt):
    with h5py.File("a.h5", "w") as file:
        file["p"] = survey(260, 150, 1, 1, "plain")[1]
        file["p"].dims[0].label, file["p"].dims[1].label = "time_of_shot", "t"
    assert "time_of_shot points to axis 0" in tdt("inverse a.h5").err


def test_obspy_takes_the_start_from_sac():
    trace = obspy.Trace(gather()[0], {"delta": DT, "sac": {"b": np.float32(0.3)}})
    assert relative(tdtcli.inverse(trace).data, tdtcli.inverse(trace.data, dt=DT, t0=0.3)) < 1e-6
    trace.stats.sac.o = -0.1
    assert "pass t0=0.4" in with_warnings(tdtcli.inverse, trace)[1]


@pytest.mark.extras
@pytest.mark.parametrize(
    "attributes",
    [
        {"dt": DT, "t0": 0.3},
        {"sampling_rate": 500, "nt": 200, "tstart": 0.3},
        {"dt_ms": 2, "ns": 4},
    ],
    ids=str,
)
def test_xarray_and_its_file_agree(tdt, attributes):
    xr = pytest.importorskip("xarray")
    data = xr.DataArray(gather(), dims=("x", "n"), name="p", attrs=attributes)
    data.to_netcdf("a.nc")
    tdt("inverse a.nc --sim-dt 1ms --out-dt 1ms -o b.nc")
    result, written = tdtcli.inverse(data, sim_dt=1e-3, out_dt=1e-3), xr.load_dataarray("b.nc")
    xr.testing.assert_allclose(result, written, atol=1e-6)
    assert result.attrs == written.attrs != attributes


@pytest.mark.extras
def test_netcdf_files_read_back_whole(tdt, folder):
    netcdf = pytest.importorskip("netCDF4")
    for name in ("valid_range.nc", "packed_time.nc"):
        tdt(f"inverse {folder / name} --out-dt 1ms --out-dir out")
        with netcdf.Dataset(Path("out", name)) as file:
            assert not np.ma.is_masked(file["d"][:])
            assert np.allclose(file["time"][:], np.arange(799) * 1e-3)
    tdt(f"inverse {folder}/axisem.nc --out-dt 1ms --out-dir out")
    with netcdf.Dataset("out/axisem.nc") as file:
        assert (file["data"].shape, file["time_points"].shape) == ((799, 3, 12), (799,))
