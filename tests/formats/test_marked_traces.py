"""Traces whose identification code marks them as sweeps or time breaks."""

import numpy as np
import pytest
from files import gather, header, process, su, su_samples, write
from oracles import relative

import tdtcli
from tdtcli.formats.seismic import stream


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
