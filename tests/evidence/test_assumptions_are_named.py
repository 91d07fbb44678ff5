"""What tdt passes over or assumes is named."""

import h5py
import numpy as np
import pytest
from files import SAMPLE_DATA, gather, write
from oracles import relative

import tdtcli


def saved(values=(), attributes=(), unit=None):
    with h5py.File("a.h5", "w") as file:
        file["run/p"] = gather()
        file["run"].attrs.update(dict(attributes))
        for name, value in dict(values).items():
            file[name] = value
            if unit:
                file[name].attrs["units"] = unit
    return "a.h5"


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ({"values": {"run/initial_time": 0.3}}, "initial_time is 0.3"),
        ({"values": {"time/start": 0.3}}, "time/start is 0.3"),
        ({"values": {"run/trigger": 30}, "unit": "ms"}, "trigger is 30"),
        ({"attributes": {"acqDelay": 0.3}}, "acqDelay is 0.3"),
        ({"values": {"run/axis1": 0.3 + 0.002 * np.arange(200)}}, "axis1 rises evenly from 0.3"),
        ({"attributes": {"end_time": 0.7, "cpu_time": 3.5, "source_delay": 0.1}}, None),
        ({"attributes": {"time": 0.4, "initial_time": 0, "depth": 0.3}}, None),
        ({"attributes": {"time_order": 2, "n_time": 9, "time_stride": 4}}, None),
        ({"values": {"simulation_time": 3.0, "run/start_depth": 5}, "unit": "s"}, None),
        ({"values": {"run/n": np.arange(1, 201)}}, None),
    ],
)
def test_a_start_that_is_passed_over_is_named(tdt, content, named):
    printed = tdt(f"inverse {saved(**content)} --dt 2ms -o b.h5").err
    assert named in printed and "--t0" in printed if named else "warning" not in printed
    assert "warning" not in tdt("inverse a.h5 --dt 2ms --t0 0 -o c.h5").err


@pytest.mark.parametrize("scale", [1e3, 1e6])
def test_the_interval_shows_the_unit_of_the_times(tdt, scale):
    times = scale * (0.2 + 2e-3 * np.arange(200))
    np.savetxt("a.csv", np.c_[times, gather().T], delimiter=",", header="time,a,b,c,d")
    tdt("inverse a.csv --dt 2ms -o b.npy")
    assert relative(np.load("b.npy"), tdtcli.inverse(gather(), dt=2e-3, t0=0.2)) < 1e-6
    tdt("inverse a.csv --dt 2ms --out-dt 4ms -o b.csv")
    assert np.loadtxt("b.csv", delimiter=",")[:, 0] == pytest.approx(times[::2])


def test_an_interval_that_goes_stale_is_named(tdt):
    line = "--dt 2ms --out-dt 4ms --force"
    assert "no interval in a.h5" in tdt(f"inverse {saved({'grid/h': 2e-3})} {line}").err
    assert "warning" not in tdt(f"inverse {saved(attributes={'dt': 2e-3})} {line}").err
    assert "warning" not in tdt(f"inverse {saved()} {line}").err
    np.savetxt("a.txt", gather().T, header="Schritt 0.002")
    assert "Schritt 0.002" in tdt(f"inverse a.txt {line}").err


def test_lines_that_start_with_coordinates(tdt):
    np.savetxt("a.txt", np.c_[2 + 1.5 * np.arange(12), np.full(12, 20), gather(12)])
    assert "add --columns 3-" in tdt("inverse a.txt -o b.txt").err
    assert "pass --columns 3-" in tdt("inverse a.txt --time-axis 1 -o c.txt").err
    assert "warning" not in tdt("inverse a.txt --time-axis 1 --columns 3- -o d.txt").err
    assert np.array_equal(np.loadtxt("d.txt")[:, :2], np.loadtxt("a.txt")[:, :2])
    assert relative(np.loadtxt("d.txt")[:, 2:], tdtcli.inverse(gather(12))) < 1e-6
    tdt("inverse a.txt --time-axis 1 --columns 3- --out-samples 150 -o e.txt")
    assert relative(np.loadtxt("e.txt"), np.loadtxt("d.txt")[:, :152]) < 1e-6


@pytest.mark.parametrize("row", ["1.00{},000\t-0,500\n", "1,00{}.000 -0.500\n"])
def test_thousands_separators_are_refused(refused, row):
    write("a.txt", "".join(map(row.format, range(10))).encode())
    refused("inverse a.txt", "thousands separators")


def test_integers_are_not_taken_for_floats(refused):
    (9000 * gather(12, 500)).astype("<i2").tofile("a.rd3")
    refused("inverse a.rd3", "not in a format that tdt recognises")
    refused("inverse a.rd3 --format raw --samples 500", "not float32, which is what raw means")


def test_a_doubtful_axis_is_the_only_warning(tdt):
    np.save("a.npy", np.cos(np.arange(900)[:, None] * np.linspace(0.1, 0.5, 40)))
    printed = tdt("inverse a.npy --every 4").err
    assert printed.count("warning") == 1 and "--time-axis 0" in printed


def test_the_summary_says_what_it_assumes_of_the_wavelet(tdt):
    line = f"inverse {SAMPLE_DATA}/uncorrected.segy -o a.su --force"
    assert "assumed  the solver's wavelet came from `tdt forward`" in tdt(line).err
    assert "assumed  the solver's step is the interval" in tdt(line).err
    for wavelet in ("none", SAMPLE_DATA / "wavelet.su"):
        assert "assumed" not in tdt(f"{line} --wavelet {wavelet} --sim-dt 2ms").err
    assert "pass --sim-dt" in tdt(f"disperse {SAMPLE_DATA}/reference.segy -o b.su").err


@pytest.mark.parametrize(
    ("line", "verdict"),
    [
        ("inverse shotgather.segy", "corrected already"),
        ("forward wavelet.su", "a prepared wavelet"),
        ("disperse reference.segy", "prepared observed data"),
    ],
)
def test_info_respects_the_provenance(tdt, line, verdict):
    tdt(line.replace(" ", f" {SAMPLE_DATA}/") + " -o a.su")
    ran = tdt("info a.su --cell 10 --space-order 8 --speed 1500")
    assert verdict in ran.out and "The correction" not in ran.out and not ran.err
    assert "timing error" not in ran.out


def test_the_break_even_speed_is_given_only_where_it_matters(tdt):
    line = f"info {SAMPLE_DATA}/shotgather.segy --space-order 4 --cell"
    assert "slower than" in tdt(f"{line} 10").out
    assert "slower than" not in tdt(f"{line} 10 --speed 3000").out
    assert " m/s" not in tdt(f"{line} 0.01").out


def test_files_with_ambiguous_times_get_a_warning_or_an_error(tdt, refused, data):
    def run(line):
        return tdt(f"inverse {data}/doubtful-files/{line} --out-dir out").err

    assert "initial_time is 7.5e-06" in run("initial_time.uff")
    assert "from 200 ms" in run("unitless_ms.csv --dt 2ms --sim-dt 1ms")
    assert "found no interval" in run("time_group.h5 --dt 80ns --out-dt 160ns")
    assert "(12 traces)" in run("points_as_rows.txt --time-axis 1 --columns 3-")
    refused(f"inverse {data}/doubtful-files/thousands.tsv -o a.npy", "thousands")
    refused(f"inverse {data}/doubtful-files/int16.rd3 -o a.npy", "not in a format")
