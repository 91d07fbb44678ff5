"""Header words are found by name, with or without segyio."""

import sys

import segyio
from files import SAMPLE_DATA

from tdtcli.analysis.header_words import fields_of


def test_each_word_lies_where_segyio_has_it():
    ours = {name: field.position for name, field in fields_of("segy").items()}
    assert len(ours) == 89
    assert ours == {name: getattr(segyio.su, name) for name in ours}


def test_everything_but_segyios_own_names_works_without_it(tdt, refused, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("segyio")]:
        monkeypatch.setitem(sys.modules, name, None)
    gather = SAMPLE_DATA / "shotgather.segy"
    assert "offset" in tdt(f"info {gather} --json").json["headers"]
    tdt(f"inverse {gather} -o a.su")
    tdt("plot a.su --key tracl -o a.png")
    refused("plot a.su --key GroupX -o b.png", "Try offset, gx", status=2)
