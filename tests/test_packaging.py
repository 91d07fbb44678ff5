"""The source distribution is whole, and a wheel made from it does the main job."""

import re
import shutil
import tarfile
from pathlib import Path

import pytest
from files import ROOT, SAMPLE_DATA, shell

from tdtcli import __version__

FOLDERS = ("tdtcli", "tests", "docs", "examples", "benchmarks", "sample_data")
FILES = (
    "pyproject.toml",
    "setup.py",
    "MANIFEST.in",
    "Makefile",
    "README.md",
    "CONTRIBUTING.md",
    "CITATION.cff",
    "LICENSE",
)


def test_the_citation_has_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("compiler", ["cc", "no-compiler"])
def test_the_wheel_does_the_main_job(here, compiler):
    ignored = shutil.ignore_patterns("*.so", "__pycache__", "*.?tdt.*")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, f"source/{name}", ignore=ignored)
    for name in FILES:
        shutil.copy(ROOT / name, "source")
    sources = {str(p.relative_to("source")) for p in Path("source").rglob("*") if p.is_file()}
    shell("python -m build --no-isolation --outdir . source 2>&1", CC=compiler)  # through the sdist
    with tarfile.open(next(here.glob("*.tar.gz"))) as sdist:
        assert sources - {name.partition("/")[2] for name in sdist.getnames()} == set()
    assert "-cp311-abi3-" in next(here.glob("*.whl")).name
    shell("python -m pip install --quiet --no-index --no-deps --target site *.whl")
    site = {"PYTHONPATH": str(here / "site")}
    assert str(here) in shell("python -c 'import tdtcli; print(tdtcli.__file__)'", **site)
    version = shell("site/bin/tdt --version", TDT_KERNEL="", **site)
    assert ("not built" in version) == (not shutil.which(compiler))
    shell(f"site/bin/tdt inverse {SAMPLE_DATA}/shotgather.segy -o a.segy", **site)
    files = f"a.segy {SAMPLE_DATA}/reference.segy --baseline {SAMPLE_DATA}/uncorrected.segy"
    assert (
        int(re.search(r"reduction +(\d+)x", shell(f"site/bin/tdt compare {files}", **site))[1])
        > 300
    )
