"""What an HDF5 file declares about its times, its packing and its datasets."""

import h5py
import numpy as np
from files import gather
from oracles import relative

import tdtcli

X = gather()
T = np.arange(200) * 0.002
RIGHT = tdtcli.inverse(X)


def hdf5(content, **attributes):
    with h5py.File("a.h5", "w") as file:
        file.attrs.update(attributes)
        for name, value in content.items():
            data, own = value if isinstance(value, tuple) else (value, {})
            file.create_dataset(name, data=data).attrs.update(own)
    return "a.h5"


def test_hdf5_says_its_times_in_many_ways(tdt, refused):
    def times(*arguments, **keywords):
        found = tdt(f"info {hdf5(*arguments, **keywords)} --json").json
        return found["dt"], found["t0"], " ".join(found["warnings"])

    assert times({"p": X, "dt": 0.002, "t0": 0.3}) == (0.002, 0.3, "")
    assert times({"p": X, "Time": (1000 * T[None], {"units": "ms"})}) == (0.002, 0, "")
    assert times({"p": X, "tt": (T, {"units": "seconds since 2020-01-01"})}) == (0.002, 0, "")
    _, t0, warnings = times({"p": X, "tt": (T + 5, {"units": "seconds since 2020-01-01"})})
    assert (t0, "pass --t0 5." in warnings) == (0, True)
    assert times({"p": X}, sampling_rate_in_hertz=500, start_time_in_seconds=-1) == (0.002, -1, "")
    assert times({"p": X, "time": np.arange(200)}) == (None, None, "")
    dt, _, warnings = times({"p": X, "time": (T, {"units": "shakes"})})
    assert (dt, "shakes" in warnings) == (None, True)
    dt, _, warnings = times({"p": X, "time": T}, dt=0.0005)
    assert (dt, "pass it as --sim-dt" in warnings) == (0.002, True)
    refused(f"inverse {hdf5({'p': X, 'time': T**2})}", "do not rise evenly")


def test_packed_and_missing_values(tdt, refused):
    packed = np.rint((X - 0.3) / 1e-4).astype("i2")
    own = {
        "scale_factor": 1e-4,
        "add_offset": 0.3,
        "_FillValue": np.int16(-32768),
        "MATLAB_class": b"int16",
    }
    tdt(f"inverse {hdf5({'p': (packed, own)})} -o b.h5")
    with h5py.File("b.h5") as file:
        assert relative(file["p"][()], RIGHT) < 1e-3
        assert set(file["p"].attrs) == {"_FillValue", "MATLAB_class"}
        assert file["p"].attrs["MATLAB_class"] == b"single"
    packed[2, 7] = -32768
    refused(f"inverse {hdf5({'p': (packed, own)})}", "Trace 3, sample 8", "missing value")


def test_a_string_that_fills_its_type_keeps_its_last_letter(tdt):
    with h5py.File(hdf5({"p": (100 * X).astype("i2")}), "a") as file:
        kind = h5py.h5t.C_S1.copy()
        kind.set_size(4)
        attribute = h5py.h5a.create(file["p"].id, b"units", kind, h5py.h5s.create(h5py.h5s.SCALAR))
        attribute.write(np.array(b"m/s2"), kind)
    tdt("inverse a.h5 -o b.h5")
    with h5py.File("b.h5") as file:
        assert file["p"].attrs["units"] == b"m/s2"


def test_what_is_left_out_is_named_and_not_marked_as_done(tdt, refused):
    names = ["rxs/rx1/Ez", "rxs/rx1/Ix", "tls/tl1/Vtotal", "subgrids/s/rxs/rx1/Ez"]
    hdf5(dict(zip(names, X, strict=True)), dt=1e-12, Iterations=200)
    assert "subgrid has a shorter step" in tdt("inverse a.h5 -o b.h5").err
    with h5py.File("b.h5") as file:
        assert (
            relative(np.array([file[name] for name in names]), np.vstack([RIGHT[:3], X[3]])) < 1e-6
        )
    assert "1 trace" in tdt("inverse b.h5 --dataset 'subgrids/*' -o c.h5").err

    rate = {"sampling_rate": 500.0}
    hdf5(
        {
            f"Waveforms/A.B/A.B..Z__0__1__{tag}": (X[0], rate)
            for tag in ("raw_recording", "synthetic")
        }
    )
    assert "were observed: /Waveforms/A.B/A.B..Z__0__1__raw_recording." in tdt("inverse a.h5").err

    hdf5({"p": X, "wavelet": X[0], "time": T})
    assert "left out /wavelet" in tdt("inverse a.h5 --dataset p -o d.h5").err
    refused("inverse a.h5 --dataset p --out-dt 1ms -o e.h5", "shares its time axis", status=2)


def test_sw4s_downsample_follows_the_interval(tdt):
    hdf5({"DELTA": [0.004], "DOWNSAMPLE": [4], "S/X": X[0], "S/NPTS": [200]})
    tdt("inverse a.h5 --out-dt 2ms -o b.h5")
    with h5py.File("b.h5") as file:
        assert [file[name][0] for name in ("DELTA", "DOWNSAMPLE", "S/NPTS")] == [0.002, 2, 399]


def test_a_missing_filter_is_named(refused):
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset(
            "p", X.shape, "f4", chunks=X.shape, compression=30999, allow_unknown_filter=True
        )
        dataset.id.write_direct_chunk((0, 0), X.tobytes())
    refused("inverse a.h5", "filter 30999", "hdf5plugin")


def test_a_sampling_rate_follows_resampling(tdt):
    tdt(f"inverse {hdf5({'p': X}, sampling_rate=500.0)} --out-dt 0.8ms -o b.h5")
    with h5py.File("b.h5") as file:
        assert file.attrs["sampling_rate"] == 1250


def test_t0_beside_a_frequency_is_a_wavelets_delay(tdt):
    found = tdt(f"info {hdf5({'p': X}, dt=0.002, t0=0.1, f0=10.0)} --json").json
    assert found["t0"] == 0
    assert "may be only the wavelet's delay" in " ".join(found["warnings"])


def test_specfem3ds_times_are_kept_beside_its_pressures(tdt):
    times = np.tile(T[:, None], 4)
    tdt(f"inverse {hdf5({'time_pressure': np.array([times, X.T], 'f4')})} -o b.h5")
    with h5py.File("b.h5") as file:
        assert np.array_equal(file["time_pressure"][0], times.astype("f4"))
        assert relative(file["time_pressure"][1].T, RIGHT) < 1e-6


def test_a_new_start_moves_the_date_and_the_name_of_an_asdf_waveform(tdt):
    name = "Waveforms/A.B/A.B..Z__2021-03-04T05:06:{}__2021-03-04T05:06:{}__observed"
    start = np.datetime64("2021-03-04T05:06:07", "ns").astype("i8")
    hdf5({name.format("07", "26"): (X[0], {"sampling_rate": 10.0, "starttime": start})})
    times = "--origin 2021-03-04T05:06:10 --sim-dt 0.05 --out-samples 101"
    tdt(f"disperse a.h5 {times} --out-t0 0 -o b.h5")
    with h5py.File("b.h5") as file:
        moved = file[name.format("10", "20")]
        assert moved.attrs["starttime"] == start + 3 * 10**9
        expected = tdtcli.disperse(X[0], dt=0.1, t0=-3, sim_dt=0.05, out_t0=0, out_samples=101)
        assert relative(moved[()], expected) < 1e-5
