"""`tdt disperse` on imitations of field records, whose right samples come from the direct sums."""

import h5py
import numpy as np
import obspy
import pytest
import segyio
from files import su_traces
from oracles import relative

import tdtcli

ORIGIN = obspy.UTCDateTime("2021-03-04T05:06:07.25")
pytestmark = pytest.mark.filterwarnings("ignore:Sample spacing read from SAC")


@pytest.fixture
def prepare(tdt, data):
    """Run `disperse` on one case. Return its messages and its right samples."""

    def run(case, name, options):
        folder = data / "field-data" / case
        options = options.replace("--solver ", f"--solver {folder}/")
        return tdt(f"disperse {folder / name} {options}").err, np.load(folder / "expected.npy")

    return run


@pytest.mark.parametrize(
    ("case", "name", "options", "output", "start"),
    [
        ("calendar-origin", "XX.S01.mseed", "", "a.mseed", -1),
        ("sac-t0", "XX.S01.HHZ.SAC", "--t0 -20", "a.sac", -1),
        ("mseed-to-sac", "XX.S01.HHZ.mseed", "--t0 -20", "a.sac", -1),
        ("early-start", "XX.S01.HHZ.SAC", "--out-t0 -20", "a.sac", -20),
    ],
)
def test_dated_records_keep_their_true_times(prepare, case, name, options, output, start):
    line = f"--solver DATA/Par_file --component d {options} -o {output}"
    printed, expected = prepare(case, name, line)
    stream = obspy.read(output)
    assert "warning" not in printed and "  time 0 " in printed
    assert relative(np.squeeze([trace.data for trace in stream]), expected.squeeze()) < 2e-3
    assert all(abs(trace.stats.starttime - ORIGIN - start) < 1e-4 for trace in stream)
    assert stream[-1].id == "XX.S01..HHZ"


def test_sacs_origin_time_is_the_sources_centre(prepare):
    _, expected = prepare(
        "sac-origin", "obs.sac", "--solver DATA/Par_file --component BHZ -o a.sac"
    )
    trace = obspy.read("a.sac")[0]
    assert relative(trace.data, expected.squeeze()) < 2e-3
    assert trace.stats.sac.b - trace.stats.sac.o == pytest.approx(-1.5)


def test_asdf_takes_the_origin_from_the_source_file(prepare):
    _, expected = prepare("asdf", "obs.h5", "--solver DATA/Par_file --component BHZ -o a.h5")
    with h5py.File("a.h5") as file:
        found = [d[:] for station in file["Waveforms"].values() for d in station.values()]
    assert relative(np.squeeze(found), expected.squeeze()) < 2e-3


@pytest.mark.parametrize("name", ["pretrigger.su", "trimmed.su"])
def test_samples_before_the_trigger_change_nothing(prepare, name):
    _, expected = prepare("pretrigger", name, "--solver DATA/Par_file --component v -o a.su")
    with segyio.su.open("a.su", endian="little", ignore_geometry=True) as file:
        assert relative(file.trace.raw[:], expected) < 2e-3
        assert file.header[0][segyio.su.delrt] == 0


def test_seg2_honours_its_delay(prepare, data):
    _, expected = prepare("seg2", "11.dat", "--solver fwi.inp --component vy -o a.su")
    assert relative(su_traces("a.su"), expected) < 2e-3
    folder = data / "field-data" / "seg2"
    with pytest.warns(UserWarning):  # ObsPy's own, of the header
        stream = obspy.read(folder / "11.dat")
    prepared = tdtcli.disperse(stream, solver=folder / "fwi.inp", component="vy")
    assert relative(np.array([trace.data for trace in prepared]), expected) < 2e-3


def test_a_fibres_named_dimensions_give_the_time_axis(prepare):
    printed, expected = prepare("das", "prodml.h5", "--sim-dt 0.5ms --dt 1ms -o a.h5")
    assert "with the simulation, although" not in printed
    with h5py.File("a.h5") as file:
        assert relative(file["Acquisition/Raw[0]/RawData"][:, ::2], expected) < 2e-3


def test_ultrasound_is_written_as_the_su_that_denise_reads(prepare):
    line = "--dt 40ns --solver fwi.inp --component vy -o obs_y.su.shot1"
    printed, expected = prepare("ultrasound", "scan.npy", line)
    assert relative(su_traces("obs_y.su.shot1"), expected) < 2e-3
    assert "The solver does not read that word" in printed


@pytest.mark.parametrize(("shot", "bound"), [("001", 1.5e-3), ("003", 8e-4)])
def test_each_shot_has_its_own_source_file(tdt, data, here, shot, bound):
    project = data / "other-codes" / "seisflows"
    observed = sorted((project / "waveforms" / shot).iterdir())
    solver = f"--solver {project}/DATA/Par_file --source {project}/DATA/SOURCE_{shot}"
    tdt(f"disperse {' '.join(map(str, observed))} {solver} --sidecar none --out-dir ready")
    assert sorted(path.name for path in here.glob("ready/*")) == [path.name for path in observed]
    ours, solvers = (
        np.array([np.loadtxt(folder / path.name) for path in observed])
        for folder in (here / "ready", project / "coarse" / shot)
    )
    assert np.allclose(ours[..., 0], solvers[..., 0], atol=1e-6)
    assert relative(ours[..., 1], solvers[..., 1]) < bound
