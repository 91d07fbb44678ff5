"""gprMax's output, with and without its input file."""

import h5py
import numpy as np
import pytest
from oracles import relative, ricker
from parameter_files import (
    gprmax,
    save,
    sofi2d,
)

import tdtcli


def gprmax_output(kind):
    dt, n = 9.434617346998736e-12, np.arange(425)
    with h5py.File("g.h5", "w") as file:
        file.attrs.update(dt=dt, Iterations=425)
        for name, offset in (("Ez", 0), ("Hy", -dt / 2)):
            file[f"rxs/rx1/{name}"] = ricker(n, 0.012, 250)
            file[f"rxs/rx1/{name}"].attrs.update(SampleInterval=dt, TimeSampleOffset=offset)
        plain = ricker(n + 0.5, 0.012, 140)
        file["srcs/src1/excitation/samples"] = tdtcli.forward(plain) if kind == "user" else plain
        file["srcs/src1/excitation"].attrs.update(
            SampleInterval=dt,
            WaveformEvaluationTimeOffset=dt / 2,
            WaveformType=kind.removesuffix(" plain"),
        )
    return dt, ricker(n, 0.012, 250)


@pytest.mark.parametrize(
    ("kind", "options"), [("user", {"averaged": True}), ("ricker", {"wavelet": "ricker:0.012:140"})]
)
def test_gprmax_needs_no_option_and_its_attributes_stay_true(tdt, kind, options):
    dt, trace = gprmax_output(kind)
    printed = tdt(f"inverse g.h5 --out-dt {dt / 2} -o out.h5").err
    assert printed.count("warning") == printed.count("spatial error will dominate") == 1
    with h5py.File("out.h5") as file:
        for name, lag in (("Ez", 0), ("Hy", -0.5)):
            field = file[f"rxs/rx1/{name}"]
            assert dict(field.attrs) == {"SampleInterval": dt / 2, "TimeSampleOffset": 0}
            assert relative(field[::2], tdtcli.inverse(trace, dt=1, lag=lag, **options)) < 1e-6
    tdt("inverse g.h5 --lag 0 -o own.h5")
    with h5py.File("own.h5") as file:
        assert file["rxs/rx1/Hy"].attrs["TimeSampleOffset"] == -dt / 2


def test_gprmax_with_its_input_file(tdt, refused):
    gprmax_output("user plain")
    assert "does not look transformed" in tdt("inverse g.h5").described
    np.savetxt(
        "named.txt",
        np.c_[np.zeros(425), ricker(np.arange(425), 0.012, 140)],
        header="other pulse",
        comments="",
    )
    line = "inverse g.h5 --force --solver"
    assert "--averaged --wavelet named.txt" in tdt(f"{line} {gprmax()}").described
    assert (
        "--every 1 --wavelet"
        in tdt(f"{line} {gprmax('#excitation_file: named.txt cubic 0')}").described
    )
    assert (
        "ricker:1e+09Hz:1.4142136e-09s"
        in tdt(f"{line} {gprmax('#waveform: ricker 1 1e9 pulse')}").described
    )
    refused(f"{line} {sofi2d()}", "comes from gprMax")


def test_gprmax_follows_included_files_and_reads_version_3(tdt, refused):
    gprmax_output("ricker")
    with h5py.File("g.h5", "a") as file:
        del file["srcs"]
        file.attrs["gprMax"] = "3.1.7"
        for field in file["rxs/rx1"].values():
            field.attrs.clear()
    save("wave.in", "#waveform: ricker 1 1e9 pulse\n")
    tdt(f"inverse g.h5 --solver {gprmax('#include_file: wave.in')} -o out.h5")
    with h5py.File("g.h5") as old, h5py.File("out.h5") as new:
        options = {"dt": old.attrs["dt"], "wavelet": "ricker:1GHz:1.4142136ns"}
        for name, lag in (("rxs/rx1/Ez", 0), ("rxs/rx1/Hy", -0.5)):
            assert relative(new[name][()], tdtcli.inverse(old[name][()], lag=lag, **options)) < 1e-6
    save("wave.in", "#include_file: g.in\n")
    refused("inverse g.h5 --solver g.in", "loop")


def test_gprmax_output_with_no_waveform_asks_for_the_input_file(tdt):
    gprmax_output("ricker")
    with h5py.File("g.h5", "a") as file:
        del file["srcs"]
    assert "does not state one waveform" in tdt("inverse g.h5").err


@pytest.mark.parametrize(("conductivity", "is_named"), [(0, False), (0.01, True)])
def test_conductivity_in_gprmax_is_said_to_limit_the_gain(tdt, conductivity, is_named):
    parameters = gprmax(f"#waveform: ricker 1 1e9 pulse\n#material: 4 {conductivity} 1 0 soil")
    limits = tdt(f"estimate --solver {parameters} --json").json["limits"]
    assert any("conductivity" in limit for limit in limits) == is_named
