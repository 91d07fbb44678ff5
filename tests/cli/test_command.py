"""The command's help, completion and start-up."""

import os
import re
import subprocess
import sys

import click
import pytest
from files import SAMPLE_DATA, shell

from tdtcli import cli


def test_everyday_options_come_first(tdt):
    text = tdt("inverse --help").out
    places = [text.index(words) for words in ("Everyday", "  --sim-dt TIME", "  --stencil")]
    assert places == sorted(places)
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    flags = [
        p.opts[-1]
        for p in cli.tdt.get_command(None, "inverse").params
        if isinstance(p, click.Option)
    ]
    assert sorted(listed) == sorted([*flags, "--help"])


def test_the_shell_completes_the_names_of_schemes():
    words = {
        "_TDT_COMPLETE": "bash_complete",
        "COMP_WORDS": "tdt inverse --scheme c",
        "COMP_CWORD": "3",
    }
    assert shell("tdt", **words).split() == ["plain,central", "plain,crank-nicolson"]


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy"}),
        (
            ["forward", f"{SAMPLE_DATA}/wavelet.su", "-o", os.devnull],
            {
                "tdtcli.solvers",
                "tdtcli.formats.text",
                "tdtcli.formats.hdf5",
                "tdtcli.cli.info",
                "tdtcli.evidence.resolver",
            },
        ),
    ],
)
def test_heavy_libraries_load_only_where_they_are_used(arguments, unwanted):
    script = (
        f"import sys; from tdtcli import cli; assert not cli.run({arguments}); print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"scipy", "h5py", "obspy", "matplotlib", "tqdm", *unwanted}
