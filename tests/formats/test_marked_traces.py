"""Traces whose identification code marks them as sweeps or time breaks."""

import numpy as np
import pytest
from files import gather, header, patched, process, segy, su, su_samples, write
from oracles import relative

import tdtcli
from tdtcli.formats.seismic import stream

X = gather()


def marked(codes):
    traces = gather(len(codes))
    return b"".join(
        header(n, trace.size, "<", fields={29: ("h", code)}) + trace.tobytes()
        for n, (code, trace) in enumerate(zip(codes, traces, strict=True))
    )


@pytest.mark.parametrize("codes", [(6, 6, 6, 6), (7, 7, 7, 7), (6, 6, 7, 7)])
@pytest.mark.parametrize("direction", ["inverse", "disperse"])
def test_a_file_in_which_every_trace_is_marked_holds_data(tdt, direction, codes):
    printed = tdt(f"{direction} {write('a.su', marked(codes))} -o b.su").err
    assert "every trace taken as data" in printed and "warning" not in printed
    assert relative(su_samples("b.su"), getattr(tdtcli, direction)(gather())) < 1e-6


def test_so_does_a_pipe(here):
    write("b.su", process("inverse", input=marked([7] * 4)).stdout)
    assert relative(su_samples("b.su"), tdtcli.inverse(gather())) < 1e-6


def test_marks_count_if_a_trace_in_a_later_chunk_has_none(tdt, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK_BYTES", 1100)
    assert "is marked as" in tdt(f"inverse {write('a.su', marked([7, 7, 7, 1]))} -o b.su").err
    assert np.array_equal(su_samples("b.su")[:3], gather()[:3])
    assert relative(su_samples("b.su")[3], tdtcli.inverse(gather()[3])) < 1e-6


def test_forward_transforms_a_sweep_and_keeps_its_time_break(tdt):
    tdt(f"forward {write('a.su', marked([4, 6, 6, 6]))} -o b.su")
    assert np.array_equal(su_samples("b.su")[0], gather()[0])


def test_a_command_that_transforms_nothing_fails(refused, monkeypatch):
    monkeypatch.setattr(stream.TraceReader, "_are_all_marked", lambda self, headers: False)
    write("a.su", su(gather(), fields={29: ("h", 7)}))
    refused("inverse a.su", "no trace to transform")


def with_codes(codes, make=su, start=0):
    content = make(X)
    return patched(
        content,
        "<" if make is su else ">",
        {start + 1040 * n + 29: ("h", code) for n, code in enumerate(codes)},
    )


def test_traces_marked_as_no_wavefield_are_kept_or_refused(tdt, refused):
    for code, phrase in ((111, "spectrum"), (118, "spectrum"), (130, "depth"), (30, "snapshot")):
        refused(f"inverse {write('a.su', with_codes([1, code, 1, 1]))}", "Trace 2", phrase, "trid")
    assert "snapshot" in tdt("info a.su").err
    write("a.sgy", with_codes([4, 6, 1, 30], segy, 3600))
    for command, kept in (("inverse", 2), ("forward", 1)):
        assert "time break" in tdt(f"{command} a.sgy -o {command}.npy").err
        assert np.array_equal(np.load(f"{command}.npy")[:kept], X[:kept])
        assert relative(np.load(f"{command}.npy")[kept:], getattr(tdtcli, command)(X)[kept:]) < 1e-6
    tdt("inverse a.sgy --out-dt 1ms -o fine.npy")
    assert relative(np.load("fine.npy")[:2, ::2], X[:2]) < 1e-5
