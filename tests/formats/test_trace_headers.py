"""Trace header words that scale samples or times, or that hold tdt's stamp."""

from pathlib import Path

import numpy as np
import pytest
import segyio
from files import gather, segy, su, write
from oracles import relative

import tdtcli

X = gather()
RIGHT = tdtcli.inverse(X)


@pytest.mark.parametrize("suffix", ["sgy", "su"])
def test_the_weighting_factor_is_applied_once(tdt, suffix):
    write("a.sgy", segy(np.rint(X * 2**14), code=3, fields={169: ("h", 14)}))
    tdt(f"inverse a.sgy -o b.{suffix}")
    with (segyio.open if suffix == "sgy" else segyio.su.open)(
        f"b.{suffix}", ignore_geometry=True
    ) as file:
        assert relative(file.trace.raw[:], RIGHT) < 1e-3
        assert file.header[0][segyio.su.trwf] == 0


@pytest.mark.parametrize("endian", ["little", "big"])
def test_segy_goes_to_su_of_either_order_with_its_times_scaled(tdt, endian):
    fields = {215: ("h", -10), 111: ("h", 1230), 99: ("h", -50), 81: ("i", 77)}
    write("a.sgy", segy(X, binary={3501: ("B", 1)}, fields=fields, delay=200))
    tdt(f"inverse a.sgy --endian {endian} -o b.su")
    with segyio.su.open("b.su", ignore_geometry=True, endian=endian) as file:
        words = [getattr(segyio.su, name) for name in ("muts", "sstat", "delrt", "gx")]
        assert [file.header[3][word] for word in words] == [123, -5, 20, 77]
        assert relative(file.trace.raw[:], tdtcli.inverse(X, dt=0.002, t0=0.02)) < 1e-6


# Bytes 213 to 240 as Seismic Unix's own programs left them: the first after suswapbytes and
# segywrite, in big-endian files, and the second in a little-endian one after an XDR round trip.
@pytest.mark.parametrize(
    ("stamp", "content", "start"),
    [
        ("727d44454000448287023200", su(X, ">"), 0),
        ("727d44454000448287023200", segy(X), 3600),
        ("7d7245440040824402870032", su(X), 0),
        ("7d7245440040824402870032", segy(X), 3600),
        ("717dd9654000010a033a6f12003f0000", su(X, ">"), 0),
    ],
    ids=range(5),
)
def test_the_stamp_survives_seismic_unix(refused, stamp, content, start):
    words = bytes.fromhex(stamp).rjust(28, b"\0")
    refused(
        f"inverse {write('a', content[: start + 212] + words + content[start + 240 :])}", "already"
    )


def test_header_words_by_name(tdt, refused):
    def shot(gx, scalar=-10):
        return b"".join(
            su([trace], fields={81: ("i", x), 71: ("h", scalar)})
            for trace, x in zip(X, gx, strict=True)
        )

    write("a.su", shot([100, 200, 400, 800]))
    assert tdt("info a.su --json").json["headers"]["gx"] == [100, 800]
    assert "gx=100..800" in tdt("info a.su").out
    assert not tdt(f"compare a.su {write('b.su', shot([10, 20, 40, 80], 1))}").err
    assert (
        "trace 4 has gx 80 in a.su, but 90"
        in tdt(f"compare a.su {write('b.su', shot([10, 20, 40, 90], 1))}").err
    )
    tdt("plot a.su --key GroupX -o a.svg")
    assert "gx" in Path("a.svg").read_text()
    refused("plot a.su --key nonsense", "No trace header word", status=2)
    refused("plot a.su --key tracl", "cannot be an axis", status=2)
