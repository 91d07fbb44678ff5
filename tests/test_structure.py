"""Imports run one way, and every option is where its declaration says."""

import ast
import inspect
import re
import typing
from dataclasses import fields

import numpy as np
import pytest
from files import ROOT

import tdtcli
from tdtcli import cli
from tdtcli.api.plan import Options
from tdtcli.api.spelling import naming_keywords
from tdtcli.formats.seismic import su_stamp
from tdtcli.options.declaration import declared
from tdtcli.options.settings import SCHEME_NAMES, Hints, Settings
from tdtcli.options.spelling import flag, option
from tdtcli.transforms import schemes

PACKAGE = ROOT / "tdtcli"
BASICS = [
    "errors",
    "system",
    "units",
    "traces",
    "native",
    "options",
    "evidence",
]
LAYERS = {
    **{name: set(BASICS[:n]) for n, name in enumerate(BASICS)},
    "kernels": {"errors", "traces", "native"},
    "transforms": {*BASICS, "kernels"},
    "checks": {*BASICS, "kernels", "transforms"},
    "formats": set(BASICS),
    "solvers": {*BASICS, "transforms", "checks", "formats"},
    "analysis": {*BASICS, "kernels", "transforms", "checks", "formats"},
    "workflow": {*BASICS, "transforms", "checks", "formats", "solvers", "analysis"},
    "api": {*BASICS, "kernels", "transforms", "checks", "formats", "solvers"},
    "cli": {*BASICS, "transforms", "checks", "formats", "solvers", "analysis", "workflow"},
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
# The public names, the command's entry, and the name that old pickles ask for.
FRONT_DOORS = {"tdtcli", "tdtcli.__main__", "tdtcli.transforms.transform"}
OF_A_SOLVER = ("solver", "solver_version", "source", "component")


def imports_of(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names if node.module in MODULES else ():
                name = f"{node.module}.{alias.name}"
                if alias.name != "__version__":
                    yield name if name in MODULES else node.module


def test_imports_run_one_way():
    for module in MODULES.keys() - FRONT_DOORS:
        layer = module.split(".")[1]
        for imported in imports_of(module):
            assert imported not in FRONT_DOORS, (module, imported)
            assert imported.split(".")[1] in {layer, *LAYERS[layer]}, (module, imported)


def test_no_module_imports_itself_through_others():
    from graphlib import TopologicalSorter

    graph = {module: set(imports_of(module)) for module in MODULES.keys() - FRONT_DOORS}
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


@pytest.mark.parametrize("direction", ["forward", "inverse", "disperse"])
def test_the_signatures_are_the_declaration(direction):
    expected = {
        field.name: field.default
        for field in fields(Settings)
        if (row := declared(Settings).get(field.name)) and direction in row.directions
    }
    # A solver's file can give these three, so a value that the caller gives must be told from none.
    expected |= dict.fromkeys(expected.keys() & {"scheme", "lag", "averaged"})
    expected |= dict.fromkeys(OF_A_SOLVER[: 3 if direction == "forward" else 4])
    _, *keywords = inspect.signature(getattr(tdtcli, direction)).parameters.values()
    assert {p.name: p.default for p in keywords} == expected | dict.fromkeys(
        ("axis", "jobs", "lazy")
    )
    for parameter in keywords:
        assert parameter.kind is parameter.KEYWORD_ONLY
        assert parameter.name in getattr(tdtcli, direction).__doc__
        if parameter.name not in ("axis", "lazy"):
            assert parameter.annotation == typing.get_type_hints(Options)[parameter.name]


def test_a_plan_takes_every_declared_option():
    assert Options.__optional_keys__ == {*declared(Settings), *OF_A_SOLVER, "jobs"}


def test_each_interface_spells_an_option_in_its_own_way():
    for name in Options.__optional_keys__:
        assert option(name, 0) == f"--{name.replace('_', '-')} 0"
        with naming_keywords():
            assert (option(name), option(name, 0)) == (name, f"{name}=0")


def nodes_in(*layers):
    for module, path in MODULES.items():
        if not layers or module.partition(".")[2].startswith(layers):
            yield from ast.walk(ast.parse(path.read_text()))


def test_messages_name_only_real_options():
    calls = [n for n in nodes_in() if isinstance(n, ast.Call) and ast.unparse(n.func) == "option"]
    names = {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}
    assert len(names) > 20
    assert names <= {*Options.__optional_keys__, *declared(Hints), "duration"}


def test_no_message_that_python_can_give_has_a_flag_written_out():
    nodes = list(nodes_in("api", "checks", "evidence", "options", "solvers", "transforms"))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = [str(n.value) for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
    outside_commands = re.sub("`tdt .*?`", "", " ".join(texts))
    assert set(re.findall(r"--[a-z][-\w]+", outside_commands)) == {"--write-processed"}  # gprMax's


def test_every_option_has_its_flags_and_a_code_of_its_own():
    options = declared(Settings) | declared(Hints)
    for name, row in options.items():
        for command in cli.tdt.commands.values():
            flags = {text for parameter in command.params for text in parameter.opts}
            assert (flag(row.flag_name or name) in flags) == (command.name in row.commands)
    codes = [row.stamp_code for row in options.values() if row.stamp_code is not None]
    codes += [code for code, (name, _) in su_stamp.CODES.items() if name not in options]
    codes.append(17)  # the wavelet's shape
    assert sorted(codes) == sorted(su_stamp.CODES)
    assert max(codes) < 64
    assert 22 not in codes  # which marks a record of disperse


def test_every_scheme_has_a_name():
    assert tuple(schemes.SCHEMES) == SCHEME_NAMES


EVERY_SCHEME = {
    **schemes.SCHEMES,
    "Q 5": schemes.attenuating(5),
    "Q 200": schemes.attenuating(200),
    "staggered": schemes.from_stencil(((0.5, 9 / 8), (1.5, -1 / 24))),
    "centred": schemes.from_stencil(((1, 2 / 3), (2, -1 / 12))),
    "steep": schemes.from_stencil(((0.5, 2.5), (1.5, -0.5))),
}


@pytest.mark.parametrize("name", EVERY_SCHEME)
def test_what_a_scheme_declares_is_true_of_its_q(name):
    scheme = EVERY_SCHEME[name]
    theta, h = np.linspace(0.001, 0.98, 200) * scheme.band, 1e-6
    slope = (scheme.q(theta + h) - scheme.q(theta - h)) / (2 * h)
    assert np.abs(scheme.slope(theta) - slope).max() < 1e-7
    assert scheme.q(1e-6) == pytest.approx(1e-6, rel=1e-5)
    assert slope.real.min() > 0
    growth = scheme.q(theta).imag.sum()
    expected = "LATE" if slope.real.max() > 1.1 else "EARLY"
    assert scheme.waves.name.removesuffix("_NEAR_EDGE") == (
        "AMPLIFIED" if growth > 0 else "DAMPED" if growth else expected
    )
