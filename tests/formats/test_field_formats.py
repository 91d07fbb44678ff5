"""What the files of field instruments declare is used, or the format is named."""

import io
import struct
from pathlib import Path

import h5py
import numpy as np
import obspy
import pytest
from files import su_traces, write
from obspy.io.sac import SACTrace
from oracles import relative, ricker

import tdtcli

NOISE = np.random.default_rng(0).standard_normal((60, 90)).astype("f4")
FAIRFIELD = Path(obspy.__file__).parent / "io/rg16/tests/data/three_chans_six_traces.fcnt"
FULL_SEED = Path(obspy.__file__).parent / "io/mseed/tests/data/fullseed.mseed"


@pytest.mark.parametrize(
    ("holder", "name", "value"),
    [
        ("das/data", "Dimensions", ["time", "locus"]),
        ("das/data", "dims", "time,distance"),
        ("das", "_dims", "time, channel"),
        ("das", "dimensionNames", np.array([b"time", b"distance"])),
    ],
)
def test_an_attribute_that_names_each_axis_decides(tdt, holder, name, value):
    with h5py.File("a.h5", "w") as file:
        file["das/data"] = NOISE
        file[holder].attrs[name] = value
    assert "--time-axis" not in tdt("disperse a.h5 --dt 1ms --sim-dt 0.5ms -o b.h5").err
    expected = tdtcli.disperse(NOISE, axis=0, dt=1e-3, sim_dt=5e-4)
    with h5py.File("b.h5") as file:
        assert relative(file["das/data"][:], expected) < 1e-5


def test_an_axis_that_nothing_declares_is_named(tdt):
    np.save("a", NOISE)
    printed = tdt("disperse a.npy --dt 1ms --sim-dt 0.5ms").err
    assert "axis 1" in printed and "--time-axis" in printed


def seg2(samples, delay):
    def strings(*texts):
        entries = (struct.pack("<H", len(text) + 3) + text.encode() + b"\0" for text in texts)
        return b"".join(entries).ljust(96, b"\0")

    start = struct.pack("<HHHHB2sB2s18xI", 0x3A55, 1, 4, 1, 1, b"\0\0", 1, b"\n\0", 132)
    trace = struct.pack("<HHIIB19x", 0x4422, 128, 4 * samples.size, samples.size, 4)
    trace += strings("SAMPLE_INTERVAL 0.002", f"DELAY {delay}")
    dates = strings("ACQUISITION_DATE 04/MAR/2021", "ACQUISITION_TIME 05:06:07")
    return start + dates + trace + samples.astype("<f4").tobytes()


def test_seg2_is_read_from_its_trigger_and_written_as_su(tdt, refused):
    t = np.arange(400) * 2e-3
    write("11.dat", seg2(ricker(t - 0.1, 20, 0.3), -0.1))
    tdt("disperse 11.dat --sim-dt 1ms --out-samples 300 --out-dir ready")
    expected = tdtcli.disperse(ricker(t, 20, 0.3), dt=2e-3, sim_dt=1e-3, out_samples=300)
    assert relative(su_traces("ready/11.dat")[0], expected) < 1e-5
    refused("disperse ready/11.dat --reapply --out-format seg2", "cannot write", status=2)


@pytest.mark.parametrize(
    ("start", "phrases"),
    [
        (struct.pack("<5H", 0x07FF, 128, 2048, 32, 1), ["DZT", "'gssi'"]),
        (struct.pack("<5H", 0x00FF, 1024, 512, 16, 0), ["DZT", "'gssi'"]),
        (struct.pack("<6f", 1, 0.25, 3000, 0, 0, 2), ["DT1", "'pe'"]),
        (b"   1SD2.1RECORD", ["SEG-D", "SEG-Y"]),
        (bytes.fromhex("0123 8036 000000000000 21 20 63 05 06 07"), ["SEG-D", "SEG-Y"]),
    ],
)
def test_a_format_that_is_not_read_is_named(refused, start, phrases):
    refused(f"disperse {write('line1.dat', start + NOISE.tobytes())}", *phrases)


def test_each_interface_spells_the_option_in_the_advice_on_converting(refused):
    name = write("line1.dat", struct.pack("<5H", 0x00FF, 1024, 512, 16, 0) + NOISE.tobytes())
    with pytest.raises(tdtcli.TdtError, match=r"interval as dt\.$"):
        tdtcli.inverse(np.zeros(100), dt=1, wavelet=name)
    refused(f"disperse {name}", "interval as --dt.")


@pytest.mark.skipif(not FAIRFIELD.exists(), reason="this ObsPy has no test data")
def test_a_real_seg_d_file_is_named_and_converts_as_the_message_says(tdt, refused):
    refused(f"disperse {FAIRFIELD} -o a.su", "SEG-D", "format='MSEED'")
    obspy.read(FAIRFIELD).write("a.mseed", format="MSEED")
    assert tdt("info a.mseed --json").json["dt"] == 0.002


def test_sac_whose_numbers_spell_the_marks_of_dt1_is_still_sac(tdt):
    samples = np.round(100 * ricker(np.arange(200), 0.05, 90)).astype("f4")
    SACTrace(delta=1, b=2, data=samples).write("a.sac")
    assert tdt("info a.sac --json").json["format"] == "sac"


@pytest.mark.parametrize(
    ("start", "phrase"),
    [
        (b"CDF\x01", "nccopy"),
        (b"MATLAB 5.0 MAT-file, Platform", "-v7.3"),
        (b"MS\x03", "miniSEED 3"),
        (b"TIMESERIES _A___, 396 samples, 500 sps", "SLIST"),
    ],
)
def test_a_foreign_format_is_named(refused, start, phrase):
    refused(f"inverse {write('a.dat', start + bytes(range(256)) * 20)}", phrase)


@pytest.mark.filterwarnings("ignore::UserWarning")  # ObsPy's, about any SEG-2 delay
def test_an_obspy_trace_from_seg2_starts_at_its_delay():
    t = np.arange(400) * 2e-3
    (trace,) = obspy.read(io.BytesIO(seg2(ricker(t - 0.1, 20, 0.3), -0.1)), "SEG2")
    result = tdtcli.disperse(trace, sim_dt=1e-3, out_samples=300)
    expected = tdtcli.disperse(ricker(t, 20, 0.3), dt=2e-3, sim_dt=1e-3, out_samples=300)
    assert relative(result.data, expected) < 1e-5
    assert float(result.stats.seg2["DELAY"]) == 0
    assert result.stats.starttime == trace.stats.starttime


@pytest.mark.skipif(not FULL_SEED.exists(), reason="this ObsPy has no test data")
def test_full_seed_is_said_to_lose_its_station_headers(tdt):
    assert "keep the input for those" in tdt(f"inverse {FULL_SEED} -o a.mseed").err
    assert [trace.id for trace in obspy.read("a.mseed")] == [t.id for t in obspy.read(FULL_SEED)]
