"""The parts that revision 2 added to SEG-Y."""

import struct
from pathlib import Path

import numpy as np
import pytest
from files import gather, header, patched, process, segy, su, write
from oracles import relative

import tdtcli

X = gather()
RIGHT = tdtcli.inverse(X)


REVISION_2 = {3501: ("B", 2)}


def through_file_and_pipe(tdt, content):
    assert "warning" not in tdt(f"inverse {write('a.sgy', content)} -o b.npy --force").err
    assert relative(np.load("b.npy"), RIGHT) < 1e-6
    out = process("inverse", input=content).stdout
    assert len(out) == len(content)
    return out


def test_extension_1_overrides_and_follows_resampling(tdt):
    revision_2 = {3501: ("B", 2), 3507: ("i", 1), 3221: ("H", 7)}
    content = segy(X[:1], binary=revision_2)[:3600]
    for n, trace in enumerate([X[0], X[1, :180]]):
        extension = (
            patched(bytes(232), ">", {137: ("I", trace.size), 145: ("d", 312.5)}) + b"SEG00001"
        )
        content += header(n, 7, ">") + extension + trace.astype(">f4").tobytes()
    found = tdt(f"info {write('a.sgy', content)} --json").json
    assert (found["traces"], found["samples"], found["dt"]) == (2, 200, 312.5e-6)
    tdt("inverse a.sgy --out-dt 625us -o b.sgy")
    out = Path("b.sgy").read_bytes()
    assert len(out) == 3600 + 2 * 480 + 4 * (100 + 90)
    assert struct.unpack_from(">I4xd", out, 3600 + 880 + 240 + 136) == (90, 625)


def test_revision_2s_interval_card_and_byte_order(tdt, refused):
    exact = {3501: ("B", 2), 3273: ("d", 312.5)}
    for own, dt in ((0, 312.5e-6), (313, 312.5e-6), (2000, 2e-3)):
        assert tdt(f"info {write('a.sgy', segy(X, binary=exact, dt=own))} --json").json["dt"] == dt
    refused(
        f"inverse {write('a.sgy', segy(X, binary={3297: ('I', 0x02010403)}))}", "swapped in pairs"
    )
    tdt(f"inverse {write('a.su', su(X))} --out-dt 312.5us -o b.sgy")
    assert "C39 SEG-Y_REV2.0" in Path("b.sgy").read_bytes()[:3200].decode("cp037")
    assert "segyio" in tdt("inverse a.su --dt 40ms -o c.sgy").err
    assert "1970" in tdt("inverse a.su --t0 20ms -o c.mseed").err


@pytest.mark.parametrize("offset", [0, 3600, 3728])
def test_segy_with_a_tape_label(tdt, offset):
    label = b"   1SY2.0RECORDB2".ljust(128)
    content = label + segy(X, binary=REVISION_2 | {3521: ("Q", offset)})
    assert through_file_and_pipe(tdt, content).startswith(label)


@pytest.mark.parametrize("records", [0, 1, 13])  # 13 are as long as 40 traces
@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_segy_with_an_unknown_number_of_trailers(tdt, records, encoding):
    trailer = "((SEG: User Data ver 1.0))".ljust(3200).encode(encoding) * records
    content = segy(X, binary=REVISION_2 | {3529: ("i", -1)}) + trailer
    assert through_file_and_pipe(tdt, content).endswith(trailer)


@pytest.mark.parametrize("counts", [(1, 1, 1, 1), (3, 1, 2, 0), (2, 2, 3, 3)])
@pytest.mark.parametrize("samples", [0, 200])
def test_segy_with_fewer_additional_headers_than_its_most(tdt, counts, samples):
    content = segy(X[:1], binary=REVISION_2 | {3507: ("i", 3)})[:3600]
    for n, count in enumerate(counts):
        first = patched(bytes(232), ">", {137: ("I", samples), 157: ("H", count)}) + b"SEG00001"
        content += header(n, 200, ">") + first + b"x" * 240 * ((count or 3) - 1)
        content += X[n].astype(">f4").tobytes()
    through_file_and_pipe(tdt, content)
