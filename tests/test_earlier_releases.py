"""Results that an earlier release got right."""

import contextlib
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from files import gather
from oracles import relative, ricker

import tdtcli

SHOTS = [(n + 1) * gather() for n in range(3)]


def in_rsf(tdt, name):
    tdt(f"forward {name} --reapply -o seen.npy --force")
    return np.load("seen.npy")


def expected(shot):
    return tdtcli.forward(tdtcli.inverse(shot))


@pytest.mark.parametrize("force", ["", "--force"])
def test_rsf_outputs_that_are_renamed_keep_their_samples(tdt, force):
    for n, shot in enumerate(SHOTS):
        np.save("in.npy", shot)
        tdt(f"inverse in.npy -o tmp.rsf {force}")
        os.rename("tmp.rsf", f"{n}.out.rsf")
    for n, shot in enumerate(SHOTS):
        assert relative(in_rsf(tdt, f"{n}.out.rsf"), expected(shot)) < 1e-5


def test_a_binary_that_has_lost_its_header_is_kept_and_named(tdt):
    np.save("in.npy", SHOTS[0])
    assert "warning" not in tdt("inverse in.npy -o out.rsf").err
    assert "warning" not in tdt("inverse in.npy -o out.rsf --force").err
    old = Path("out.rsf@").read_bytes()
    os.remove("out.rsf")
    np.save("in.npy", SHOTS[1])
    assert "The new samples are in out.2.rsf@" in tdt("inverse in.npy -o out.rsf").err
    assert Path("out.rsf@").read_bytes() == old


def test_a_copied_or_moved_rsf_folder_is_whole(tdt):
    np.save("0.npy", SHOTS[0])
    np.save("1.npy", SHOTS[1])
    os.mkdir("run")
    tdt("inverse 0.npy -o run/a.rsf")
    shutil.copytree("run", "copy")
    tdt("inverse 1.npy -o run/a.rsf --force")
    assert relative(in_rsf(tdt, "copy/a.rsf"), expected(SHOTS[0])) < 1e-5
    tdt("inverse 0.npy -o copy/a.rsf --force")
    os.rename("run", "moved")
    assert relative(in_rsf(tdt, "moved/a.rsf"), expected(SHOTS[1])) < 1e-5
    assert "warning" not in tdt("info moved/a.rsf").err


@pytest.mark.parametrize("is_done", [False, True])
@pytest.mark.parametrize("renames", range(3))
def test_a_signal_at_any_rename_leaves_one_whole_rsf_file(tdt, monkeypatch, renames, is_done):
    from tdtcli.cli import Stopped

    np.save("0.npy", SHOTS[0])
    np.save("1.npy", SHOTS[1])
    tdt("inverse 0.npy -o a.rsf")
    calls, replace = [], os.replace

    def interrupted(*paths):
        calls.append(paths)
        if is_done or len(calls) != renames + 1:
            replace(*paths)
        if len(calls) == renames + 1:
            raise Stopped(signal.SIGTERM)

    with monkeypatch.context() as patch, contextlib.suppress(Stopped):
        patch.setattr(os, "replace", interrupted)
        tdt("inverse 1.npy -o a.rsf --force")
    assert "warning" not in tdt("info a.rsf").err
    assert min(relative(in_rsf(tdt, "a.rsf"), expected(shot)) for shot in SHOTS[:2]) < 1e-5
    assert not list(Path().glob(".tdt*"))


@pytest.mark.parametrize("samples", [400, 1000])
@pytest.mark.parametrize("receivers", [25, 61, 121, 241])
@pytest.mark.parametrize("spacing", [0.3, 1, 3])
def test_forward_turns_a_split_spread_with_time_first(samples, receivers, spacing):
    offsets = spacing * np.abs(np.arange(receivers) - receivers // 2)
    shot = ricker(np.arange(samples)[:, None] - 2 * offsets, 0.03, 45) / np.sqrt(1 + offsets)
    assert relative(tdtcli.forward(shot), tdtcli.forward(shot, axis=0)) < 1e-12


def test_a_pulse_that_has_just_ended_is_not_continued():
    long = ricker(np.arange(1050), 0.12, np.array([[50], [741.8]])).sum(axis=0).astype("f4")
    error = tdtcli.inverse(long[:750], every=10) - tdtcli.inverse(long, every=10)[:750]
    assert np.abs(error).max() < 0.02


def test_a_trace_that_was_tapered_to_zero_has_ended():
    n = np.arange(1000)
    trace = np.sin(0.13 * n) * np.sin(np.pi / 2 * np.clip(np.minimum(n, 999 - n) / 20, 0, 1)) ** 2
    longer = np.pad(trace, (0, 1000))
    assert np.abs(tdtcli.inverse(trace) - tdtcli.inverse(longer)[:1000]).max() < 1e-6


@pytest.fixture
def chunked():
    xarray, _ = pytest.importorskip("xarray"), pytest.importorskip("dask")
    return lambda data: xarray.DataArray(data, dims=("x", "time")).chunk(x=2)


@pytest.mark.extras
@pytest.mark.parametrize(
    "transform", [tdtcli.inverse, tdtcli.forward, tdtcli.Transform.inverse(200)]
)
def test_the_result_for_a_dask_array_is_loaded(chunked, transform):
    result = transform(chunked(gather()))
    assert result[1, 90].item() == pytest.approx(transform(gather())[1, 90])
    result.values[...] = 0
    assert not result.values.any()
    spoiled = gather()
    spoiled[3, 17] = np.nan
    with pytest.raises(tdtcli.TdtError, match=r"\(3, 17\)"):
        transform(chunked(spoiled))


@pytest.mark.extras
def test_shots_from_one_reused_file_differ(chunked, here):
    xarray, results = pytest.importorskip("xarray"), []
    for shot in SHOTS:
        chunked(shot).to_netcdf("shot.nc")
        with xarray.open_dataarray("shot.nc", chunks={"x": 2}) as data:
            results.append(tdtcli.inverse(data))
    for result, shot in zip(results, SHOTS, strict=True):
        assert relative(result.values, tdtcli.inverse(shot)) < 1e-6
