"""The docs' commands and examples work, and every option and warning is documented."""

import ast
import re
import shlex
import shutil
import subprocess
import sys

import click
import pytest
from files import ROOT, SAMPLE_DATA, shell

from tdtcli import cli

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = {name: cli.tdt.get_command(None, name) for name in cli.tdt.list_commands(None)}
OUTPUTS = shutil.ignore_patterns("*.?tdt.*", "*.disp.*")  # left by whoever has followed the README


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def having(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.slow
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
    lines = re.findall(r"^\s*tdt (.*)", "\n".join(texts).replace("\\\n", ""), re.MULTILINE)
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


def test_the_symptoms_page_quotes_real_warnings():
    page = (ROOT / "docs" / "symptoms.md").read_text().partition("## Warnings")[2]
    quotes = re.findall("`(.*?)`", "".join(re.findall(r"^\| [^|]*", page, re.MULTILINE)))
    trees = [ast.parse(path.read_text()) for path in (ROOT / "tdtcli").rglob("*.py")]
    constants = [n.value for tree in trees for n in ast.walk(tree) if isinstance(n, ast.Constant)]
    source = "\n".join(map(str, constants))
    assert len(quotes) == 9
    assert [quote for quote in quotes if quote not in source] == []


def test_the_developers_page_names_real_files_and_functions():
    page = (ROOT / "docs" / "developing.md").read_text().partition("## One file's way")[2]
    steps = re.findall(r"(?:`([\w.]+)` in )?`((?!tests/)\w+/[\w/]+\.py)`", page)
    assert len(steps) > 15
    for name, path in steps:
        source = (ROOT / "tdtcli" / path).read_text()
        assert all(word in source for word in name.split("."))


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
