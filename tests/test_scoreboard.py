"""The scoreboard notices what gets worse. `make scoreboard` runs its families."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from files import ROOT, gather, su, write

sys.path.append(str(ROOT))

from scoreboard import compare, limits
from scoreboard.compare import Kind
from scoreboard.trials import Run, Trial, figures_of

RIGHT = Trial("family", "case", Run(0, ()), True, False, False, 1e-4)
WRONG = replace(RIGHT, is_right=False, is_warning_due=True, error=0.2)
WARNED = replace(RIGHT, has_warned=True)
REFUSED = replace(WRONG, run=Run(1, ()))


def test_each_kind_of_fault_has_its_figure():
    figures = figures_of([RIGHT, WRONG, WARNED, REFUSED])
    assert figures.pop("error_95") < figures.pop("worst_error") == 0.2
    assert set(figures.values()) == {0.25}


def test_a_figure_above_its_limit_or_with_none_fails():
    allowed = limits.read_limits("[family]\nwrong = 10")
    assert not limits.exceeded("family", {"wrong": 0.1, "refused": 0}, allowed)
    assert len(limits.exceeded("family", {"wrong": 0.11, "refused": 0.01}, allowed)) == 2
    assert limits.exceeded("family", {"wrong": np.nan}, allowed)


def test_a_loosened_limit_is_noticed():
    earlier = {"family": {"wrong": 0.1}}
    assert not limits.loosened(earlier, {"family": {"wrong": 0.05}, "new": {"wrong": 1}})
    for now in ({"family": {"wrong": 0.2}}, {"family": {"refused": 0.1}}, {}):
        assert limits.loosened(earlier, now)


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        (RIGHT, WRONG, Kind.RIGHT_RESULT_IS_NOW_WRONG),
        (RIGHT, REFUSED, Kind.NOW_REFUSED),
        (RIGHT, WARNED, Kind.WARNING_IS_NOW_MISSED_OR_FALSE),
        (RIGHT, replace(RIGHT, error=1e-3), Kind.LARGER_ERROR),
        (REFUSED, RIGHT, Kind.NO_LONGER_REFUSED),
        (WRONG, RIGHT, Kind.BETTER_OR_AS_GOOD),
    ],
)
def test_a_changed_case_is_ranked(old, new, kind):
    assert compare.trial_difference(old, new).kind is kind
    assert compare.trial_difference(old, old) is None


def test_a_commands_samples_headers_json_and_warnings_are_compared(here):
    def kinds(content, run):
        write("new/a.su", content)
        folders = [here / "old", here / "new"]
        return [each.kind for each in compare.command_differences("line", same, run, folders)]

    for folder in ("old", "new"):
        (here / folder).mkdir()
    same = Run(0, (), '{"dt": 0.002}')
    write("old/a.su", original := su(gather()))
    assert kinds(original, replace(same, result='{"dt": 0.002, "new": 1}')) == []
    assert kinds(su(1.01 * gather()), same) == [Kind.SAMPLES_OF_A_COMMAND]
    assert kinds(su(gather(), delay=4), same) == [Kind.JSON_HEADERS_OR_FILE_NAMES]
    assert kinds(original, replace(same, result="{}")) == [Kind.JSON_HEADERS_OR_FILE_NAMES]
    assert kinds(original, replace(same, warnings=("new",))) == [Kind.WARNINGS_OF_A_COMMAND]
    assert kinds(original, replace(same, status=1)) == [Kind.NOW_REFUSED]
