"""The conventions of NetCDF and CF, in files that h5py makes as those libraries would."""

import h5py
import numpy as np
from files import gather
from oracles import relative

import tdtcli

X = gather()
TIMES = np.arange(200) * 0.002
FINER = tdtcli.inverse(X, dt=0.002, out_dt=0.001)
BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."


def add_dimension(file, axis, name, values, **attributes):
    scale = file.create_dataset(name, data=values)
    scale.attrs.update(attributes)
    scale.make_scale(name)
    file["p"].dims[axis].attach_scale(scale)
    return scale


def test_a_packed_time_coordinate_is_unpacked(tdt):
    with h5py.File("a.nc", "w") as file:
        file["p"] = X
        packing = {"scale_factor": 0.002, "add_offset": 0.1, "units": "s"}
        add_dimension(file, 1, "time", np.arange(200, dtype="i2"), **packing)
    found = tdt("info a.nc --json").json
    assert np.allclose([found["dt"], found["t0"]], [0.002, 0.1], rtol=1e-12, atol=0)


def test_a_coordinate_belongs_to_its_own_dimension_of_a_square_array(tdt):
    square = gather(200, 200)
    with h5py.File("a.nc", "w") as file:
        file["p"] = square.T
        add_dimension(file, 0, "t", TIMES, units="s")
        add_dimension(file, 1, "x", 25.0 * np.arange(200))
        file["other"] = np.zeros(3)
        file["depth"] = 5.0 * np.arange(200)
        file["depth"].make_scale("depth")
    tdt("inverse a.nc --dataset p --out-dt 1ms -o b.nc")
    with h5py.File("b.nc") as file:
        assert relative(file["p"][()].T, tdtcli.inverse(square, dt=2, out_dt=1, axis=-1)) < 1e-6
        assert np.allclose(file["t"], np.arange(399) * 0.001)
        assert file["x"].shape == file["depth"].shape == (200,)


def test_an_array_that_is_named_as_a_coordinate_is_not_transformed(tdt):
    with h5py.File("a.nc", "w") as file:
        file["p"], file["elevation"] = X, 2 * X
        file["p"].attrs.update(coordinates="elevation", dt=0.002)
    tdt("inverse a.nc -o b.nc")
    with h5py.File("b.nc") as file:
        assert relative(file["p"][()], tdtcli.inverse(X)) < 1e-6
        assert np.array_equal(file["elevation"], 2 * X)


def test_a_valid_range_is_dropped_since_it_would_mask_new_values(tdt):
    with h5py.File("a.nc", "w") as file:
        file["p"] = X
        file["p"].attrs.update(valid_range=[X.min(), X.max()], units="Pa")
    tdt("inverse a.nc -o b.nc")
    with h5py.File("b.nc") as file:
        assert dict(file["p"].attrs) == {"units": "Pa"}


def test_a_time_dimension_with_no_values_is_resized(tdt):
    with h5py.File("a.nc", "w") as file:
        file["p"] = X
        file["p"].attrs["dt"] = 0.002
        file.create_dataset("time", (200,), "f4").make_scale(BARE_DIMENSION)
        file["p"].dims[1].attach_scale(file["time"])
    tdt("inverse a.nc --out-dt 1ms -o b.nc")
    with h5py.File("b.nc") as file:
        assert file["p"].dims[1][0].shape == (399,)
        assert relative(file["p"][()], FINER) < 1e-6


def test_times_and_a_misnamed_rate_with_no_unit_follow_resampling(tdt):
    """SEGY-SAK keeps milliseconds with no unit, and calls their interval sample_rate."""
    with h5py.File("a.nc", "w") as file:
        file["p"] = X
        file.attrs["sample_rate"] = 2.0
        add_dimension(file, 1, "twt", 1000 * TIMES)
    tdt("inverse a.nc --dt 2ms --out-dt 1ms -o b.nc")
    with h5py.File("b.nc") as file:
        assert np.allclose(file["twt"], np.arange(399))
        assert file.attrs["sample_rate"] == 1
        assert relative(file["p"][()], FINER) < 1e-6


def test_a_coordinate_that_counts_samples_still_counts_them(tdt):
    with h5py.File("a.nc", "w") as file:
        file["p"] = X
        add_dimension(file, 1, "time", np.arange(200))
    tdt("inverse a.nc --dt 2ms --out-dt 1ms -o b.nc")
    with h5py.File("b.nc") as file:
        assert np.array_equal(file["time"], np.arange(399))
