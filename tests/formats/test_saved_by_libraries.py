"""One gather, saved in many ordinary ways, and the result read by the library that saved it."""

import warnings

import h5py
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import relative, ricker

import tdtcli

DT = 0.002
UNITS = {"s": 1, "ms": 1e3, "milliseconds": 1e3, "usec": 1e6}
COMMON = {
    "receivers": st.sampled_from([1, 2, 12, 200, 230]),
    "time_first": st.booleans(),
    "out_dt": st.sampled_from([None, 0.001, 0.003]),
}


def shot(receivers):
    offsets = np.linspace(0, 1, receivers)[:, None]
    return ricker(np.arange(200) * DT - 0.12 * offsets, 20, 0.1) / (1 + offsets)


def corrected(tdt, name, out_dt, options=""):
    resampling = f"--out-dt {out_dt}" if out_dt else ""
    return tdt(f"inverse {name} {resampling} {options} -o out{name[name.index('.') :]} --force").err


def check(traces, times, receivers, out_dt, tolerance=1e-6):
    with warnings.catch_warnings(action="ignore"):
        truth = tdtcli.inverse(shot(receivers), dt=DT, out_dt=out_dt, axis=1)
    assert relative(np.reshape(traces, truth.shape), truth) < tolerance
    if times is not None:
        assert np.allclose(times, np.arange(truth.shape[1]) * (out_dt or DT), rtol=0, atol=1e-7)


@given(order=st.sampled_from("CF"), with_times=st.booleans(), text=st.booleans(), **COMMON)
def test_what_numpy_saves_is_read_along_time(
    tdt, order, with_times, text, receivers, time_first, out_dt
):
    array = np.vstack([np.arange(200) * DT] * with_times + [shot(receivers)])
    array = np.asarray(array.T if time_first else array, order=order)
    name, save, load = ("a.txt", np.savetxt, np.loadtxt) if text else ("a.npy", np.save, np.load)
    save(name, array)
    options = "" if with_times else "--dt 2ms"
    if text and not time_first and receivers < 3:  # too few lines to tell by
        assume(len(array) > 2 or not with_times)  # one line of times over one trace is not found
        options += " --time-axis 1 --columns 1-"
    corrected(tdt, name, out_dt, options)
    result = np.atleast_2d(load("out" + name[1:]).T if time_first else load("out" + name[1:]))
    check(result[int(with_times) :], result[0] if with_times else None, receivers, out_dt)


@given(
    kind=st.sampled_from(["dt", "/DT", "/fs", "dt_ms", "T", "time_ms", "column"]),
    chunks=st.sampled_from([None, True]),
    **COMMON,
)
def test_what_h5py_saves_is_read_along_time(tdt, kind, chunks, receivers, time_first, out_dt):
    with h5py.File("a.h5", "w") as file:
        data = shot(receivers).astype("f4")
        file.create_dataset("run/p", data=data.T if time_first else data, chunks=chunks)
        if kind in ("dt", "dt_ms"):
            file["run"].attrs[kind] = DT if kind == "dt" else 2
        elif kind.startswith("/"):
            file[kind] = DT if kind == "/DT" else 500
        else:
            times = np.arange(200) * (2 if kind == "time_ms" else DT)
            file["t" if kind == "column" else f"run/{kind}"] = (
                times[:, None] if kind == "column" else times
            )
    corrected(tdt, "a.h5", out_dt)
    with h5py.File("out.h5") as file:
        traces = file["run/p"][()].T if time_first else file["run/p"][()]
        steps = np.arange(traces.shape[1])
        times = {
            "dt": lambda: steps * file["run"].attrs["dt"],
            "dt_ms": lambda: steps * file["run"].attrs["dt_ms"] / 1e3,
            "/DT": lambda: steps * file["DT"][()],
            "/fs": lambda: steps / file["fs"][()],
            "T": lambda: file["run/T"][()],
            "time_ms": lambda: file["run/time_ms"][()] / 1e3,
            "column": lambda: file["t"][:, 0],
        }[kind]()
    check(traces, times, receivers, out_dt)


@pytest.mark.extras
@settings(max_examples=120)
@given(
    times=st.sampled_from([*UNITS, "delta", "date", "none", "beside"]),
    name=st.sampled_from(["time", "Time", "t"]),
    engine=st.sampled_from(["netcdf4", "h5netcdf"]),
    encoding=st.sampled_from(
        [
            {},
            {"zlib": True},
            {"dtype": "i2", "scale_factor": 1e-4, "add_offset": 0.3, "_FillValue": -32768},
        ]
    ),
    unlimited=st.booleans(),
    **COMMON,
)
def test_what_xarray_saves_is_read_along_time(
    tdt, times, name, engine, encoding, unlimited, receivers, time_first, out_dt
):
    xr = pytest.importorskip("xarray")
    steps, dim = np.arange(200), "step" if times == "beside" else name
    coordinate = {
        **{unit: (dim, steps * DT * scale, {"units": unit}) for unit, scale in UNITS.items()},
        "delta": steps * np.timedelta64(2, "ms"),
        "date": np.datetime64("2020-01-01") + steps * np.timedelta64(2, "ms"),
        "beside": (dim, steps * DT),
    }
    coords = {"x": 10.0 * np.arange(receivers)} | (
        {name: coordinate[times]} if times != "none" else {}
    )
    array = xr.DataArray(shot(receivers), coords, ("x", dim), "p", {"units": "m/s2"})
    (array.T if time_first else array).to_netcdf(
        "a.nc", engine=engine, encoding={"p": encoding}, unlimited_dims=[dim] * unlimited
    )
    printed = corrected(tdt, "a.nc", out_dt, "--dt 2ms" * (times == "none"))
    has_nothing_to_update = times == "none" and out_dt is not None
    assert ("found no interval" in printed) == has_nothing_to_update
    assert printed.count("warning") == has_nothing_to_update or "dtype" in encoding
    for reader in ("netcdf4", "h5netcdf"):
        result = xr.load_dataarray("out.nc", engine=reader, decode_timedelta=times == "delta")
        seconds = None
        if times in ("delta", "date"):
            seconds = (result[name] - result[name][0]).values / np.timedelta64(1, "s")
        elif times != "none":
            seconds = result[name].values / UNITS.get(times, 1)
        check(
            result.transpose("x", dim).values,
            seconds,
            receivers,
            out_dt,
            1e-3 if "dtype" in encoding else 1e-6,
        )
        assert result.attrs["units"] == "m/s2"


@pytest.mark.extras
@settings(max_examples=120)
@given(
    times=st.sampled_from(["index", "unnamed", "column", "last", "ms", "none"]),
    labels=st.sampled_from(["numbers", "positions", "names"]),
    index=st.booleans(),
    separator=st.sampled_from([{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}]),
    receivers=COMMON["receivers"],
    out_dt=COMMON["out_dt"],
)
def test_what_pandas_saves_is_read_along_time(
    tdt, times, labels, index, separator, receivers, out_dt
):
    pd = pytest.importorskip("pandas")
    columns = {
        "numbers": range(receivers),
        "positions": 100 + 12.5 * np.arange(receivers),
        "names": [f"r{n}" for n in range(receivers)],
    }[labels]
    frame, seconds = pd.DataFrame(shot(receivers).T, columns=columns), np.arange(200) * DT
    heading = "Time (msec)" if times == "ms" else "time"
    if times in ("index", "unnamed"):
        frame.index, index = pd.Index(seconds, name="time" if times == "index" else None), True
    elif times != "none":
        frame.insert(
            receivers * (times == "last"), heading, seconds * (1e3 if times == "ms" else 1)
        )
    frame.to_csv("a.csv", index=index, **separator)
    printed = corrected(tdt, "a.csv", out_dt, "--dt 2ms" * (times == "none"))
    result = pd.read_csv("out.csv", index_col=0 if index else None, **separator)
    if times in ("index", "unnamed"):
        seconds = result.index
    else:
        seconds = None if times == "none" else result.pop(heading) / (1e3 if times == "ms" else 1)
    if times != "none" or index or receivers > 2 or "warning" not in printed:
        check(result.values.T, seconds, receivers, out_dt)


@pytest.mark.extras
def test_pandas_clock_times_are_named(refused):
    pd = pytest.importorskip("pandas")
    deltas = pd.to_timedelta(np.arange(200) * 2, unit="ms")
    for index in (deltas, pd.Timestamp("2020-01-01") + deltas):
        pd.DataFrame(shot(3).T, index, list("abc")).to_csv("a.csv")
        refused("inverse a.csv", "total_seconds")


def test_a_first_sample_that_is_taken_for_a_coordinate_is_named(tdt):
    np.savetxt("a.txt", shot(2))
    np.savetxt("placed.txt", np.c_[[12.5, 25.0], shot(2)])
    assert "pass --columns 1-" in corrected(tdt, "a.txt", None, "--time-axis 1")
    assert "warning" not in corrected(tdt, "placed.txt", None, "--time-axis 1")
