"""Files that other programs saved, each of a kind that is easy to misread."""

import h5py
import numpy as np
import pytest


@pytest.fixture
def folder(data):
    return data / "awkward-files"


@pytest.mark.parametrize(
    ("name", "traces", "samples", "dt", "t0", "warning"),
    [
        ("kwave128.h5", 128, 400, 2e-8, None, ""),
        ("devito_wide.npy", 500, 400, None, None, "axis 0"),
        ("nc_time_dim.nc", 201, 400, None, None, ""),
        ("mat_t.mat", 201, 400, 2e-3, 0, ""),
        ("rows.txt", 12, 400, None, None, "--time-axis 1"),
        ("x_datetime.nc", 12, 400, 2e-3, 0, ""),
        ("segysak.seisnc", 12, 400, None, None, "Pass --dt"),
        ("x_ms.nc", 12, 400, 2e-3, 0, ""),
        ("u_Timemsec.csv", 1, 400, 2e-3, 0, ""),
        ("scope.csv", 1, 400, 8e-9, 0, ""),
        ("pd_sliced_t.csv", 1, 380, 2e-3, 0.04, ""),
        ("v73_tw.mat", 2, 400, 2e-3, 0, "kept as the times"),
        ("coords.csv", 1, 400, 2e-3, 0, "2 (x), 3 (z)"),
        ("pd_series.csv", 1, 400, None, None, "pandas"),
        ("pd_default.csv", 12, 400, None, None, ""),
        ("gprmax_tl.out", 5, 400, 1.9e-12, None, "spatial error"),
        ("bscan_merged.out", 36, 400, 4.717e-12, None, "spatial error"),
        ("x_packed.nc", 12, 400, 2e-3, 0, ""),
        ("dt_dataset.h5", 12, 400, 2e-3, 0.3, ""),
        ("salvus_receivers.h5", 36, 400, 2e-3, -0.08, ""),
        ("sfdd.asc", 1, 400, None, None, "one trace of 400"),
        ("fullseed.mseed", 3, 602, 0.05, 0, "full SEED"),
        ("Uz_23x400.bin --format raw --samples 400", 23, 400, None, None, ""),
    ],
)
def test_the_traces_and_their_times_are_found(tdt, folder, name, traces, samples, dt, t0, warning):
    printed = tdt(f"inverse {folder}/{name} --out-dir out -q").err
    assert warning in printed if warning else not printed, printed
    for place in (folder, "out"):
        found = tdt(f"info {place}/{name} --json").json
        assert [found[key] for key in ("traces", "samples", "dt", "t0")] == pytest.approx(
            [traces, samples, dt, t0]
        )


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("coarse_time_us.txt", "save the times with more digits"),
        ("seisflows244.semd", "save the times with more digits"),
        ("seissol_fused.dat", "repeats"),
        ("x_fill.nc", "missing value"),
        ("slist.ascii", "SLIST"),
        ("Uz_23x400.bin", "--format raw"),
        ("Uz_23x400.bin --samples 400", "--format raw"),
        ("x_nc3.nc", "NetCDF-3"),
        ("v5.mat", "-v7.3"),
        ("a.rsf", "binary"),
        ("alpha.sac", "alphanumeric SAC"),
        ("v3.mseed", "miniSEED 3"),
        ("spectrum.su", "identification code"),
        ("stamp_swapped.su", "already had the inverse"),
        ("stamp_segywrite.sgy", "already had the inverse"),
    ],
)
def test_a_file_that_cannot_be_read_rightly_is_refused(refused, folder, name, phrase):
    refused(f"inverse {folder}/{name} -o out", phrase)


@pytest.mark.parametrize(
    ("line", "place", "key", "value"),
    [
        ("nc_units_int.nc", "v", "units", b"m/s2"),
        ("v73_int.mat", "d", "MATLAB_class", b"single"),
        ("x_datetime.nc --dt 2ms --out-dt 1ms", "time", "calendar", b"proleptic_gregorian"),
        ("x_datetime.nc --dt 2ms --out-dt 1ms", "time", None, np.arange(799)),
        ("segysak.seisnc --dt 2ms --out-dt 1ms", "twt", None, 2 * np.arange(799)),
        ("segysak.seisnc --dt 2ms --out-dt 1ms", "/", "sample_rate", 2),
        ("segysak.seisnc --dt 2ms --out-dt 1ms", "/", "ns", 799),
        ("salvus_receivers.h5 --dt 2ms --out-dt 1ms", "point", "sampling_rate_in_hertz", 1000),
        ("kwave128.h5 --out-dt 10ns", "Nt", None, 799),
        ("cyl.out --out-dt 10ps", "rxs/rx1/Ix", None, np.zeros(301)),
    ],
)
def test_the_output_keeps_what_is_not_a_trace(tdt, folder, line, place, key, value):
    tdt(f"inverse {folder}/{line} -o out")
    with h5py.File("out") as file:
        assert np.all((file[place].attrs[key] if key else file[place][()]) == value)


def test_madagascars_own_files(tdt, refused, data):
    folder = data / "solvers" / "madagascar"
    for name in ("ftdt/dat.rsf", "jdata4/piped.rsf", "ftdt/wav.rsf"):
        found = tdt(f"info {folder / name} --json").json
        assert (found["samples"], found["dt"]) == (480, 0.00136)
    refused(f"inverse {folder}/jdata4/dat.rsf -o a.rsf", "jdata")
    tdt(f"inverse {folder}/plain/dat.rsf --wavelet {folder}/plain/wav.rsf -o a.npy")
    truth, plain = (np.load(folder / f"{kind}_p.npy") for kind in ("reference", "uncorrected"))
    errors = [np.linalg.norm((x - truth[:, :480])[:, :430]) for x in (plain, np.load("a.npy").T)]
    print(f"\nsfawefd2d: {errors[0] / errors[1]:.0f}x")
    assert errors[0] > 50 * errors[1]
