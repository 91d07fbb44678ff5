"""The docs' commands and examples work, and the installed package does its main job."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest
from files import ROOT, SAMPLE_DATA

from tdtcli import __version__, cli

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = {name: cli.tdt.get_command(None, name) for name in cli.tdt.list_commands(None)}
OUTPUTS = shutil.ignore_patterns("*.?tdt.*")  # left by whoever has followed the README
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def having(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def shell(line, **variables):
    command = ["bash", "-o", "pipefail", "-c", line]
    ran = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PATH": PATH} | variables
    )
    assert ran.returncode == 0, ran.stderr
    assert "warning" not in ran.stderr
    return ran.stdout + ran.stderr


@having("console")
def test_commands_run_and_print_what_is_shown(here, page):
    shutil.copytree(SAMPLE_DATA, "sample_data", ignore=OUTPUTS)
    for entry in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]:
        line, _, shown = entry.replace("\\\n", "").partition("\n")
        printed = shell(line)
        assert all(shown_line in printed for shown_line in shown.splitlines()), printed


@having("python")
def test_python_examples_run(here, page):
    shutil.copytree(SAMPLE_DATA, "sample_data", ignore=OUTPUTS)
    script = "\n".join(blocks(page, "python"))
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed == "".join(blocks(page, "text"))


def test_commands_for_other_peoples_files_are_well_formed():
    texts = [block for page in PAGES for block in blocks(page, "sh")]
    texts += [command.help for command in (cli.tdt, *COMMANDS.values())]
    lines = re.findall(r"^\s*tdt (.*)", "\n".join(texts), re.MULTILINE)
    assert len(lines) > 15
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        COMMANDS[name].make_context(name, arguments)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_documented(tdt, name):
    reference = (ROOT / "docs" / "commands.md").read_text()
    assert "Example" in tdt(f"{name} --help").out
    for option in COMMANDS[name].params:
        if isinstance(option, click.Option):
            assert all(f"`{flag}" in reference for flag in option.opts), option.opts


def test_everyday_options_come_first(tdt):
    text = tdt("inverse --help").out
    places = [text.index(words) for words in ("Everyday", "  --sim-dt TIME", "  --stencil")]
    assert places == sorted(places)
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    flags = [p.opts[-1] for p in COMMANDS["inverse"].params if isinstance(p, click.Option)]
    assert sorted(listed) == sorted([*flags, "--help"])


def test_the_symptoms_page_quotes_the_warnings():
    def words(node):
        texts = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
        return [text for text in texts if isinstance(text, str)]

    page = (ROOT / "docs" / "symptoms.md").read_text().partition("## Warnings")[2]
    quotes = re.findall("`(.*?)`", "".join(re.findall(r"^\| `.*?\|", page, re.MULTILINE)))
    trees = [ast.parse(path.read_text()) for path in (ROOT / "tdtcli").rglob("*.py")]
    source = "\n".join(text for tree in trees for text in words(tree))
    assert [quote for quote in quotes if quote not in source] == []
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)]
    given = [words(call.args[1]) for call in calls if ast.unparse(call.func).endswith("notes.add")]
    spelt_out = [text for text in map(" ".join, given) if len(text) > 45]
    assert len(spelt_out) > 40
    assert [text for text in spelt_out if not any(quote in text for quote in quotes)] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_shell_completion():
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
            {"tdtcli.solvers", "tdtcli.formats.text", "tdtcli.formats.hdf5", "tdtcli.cli.info"},
        ),
    ],
)
def test_heavy_libraries_load_only_where_they_are_used(arguments, unwanted):
    script = (
        f"import sys; from tdtcli import cli; assert not cli.run({arguments}); print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"scipy", "h5py", "obspy", "matplotlib", "tqdm", *unwanted}


@pytest.mark.parametrize("compiler", ["cc", "no-compiler"])
def test_the_wheel_does_the_main_job(here, compiler):
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "tdtcli", "source/tdtcli", ignore=ignored)
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    shell("python -m build --no-isolation --outdir . source 2>&1", CC=compiler)  # through the sdist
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
