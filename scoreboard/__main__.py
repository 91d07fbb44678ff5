"""Print each family's figures, and fail if any is above its limit.

python -m scoreboard [--seed N] [--cases] [TOPIC ...]
"""

import argparse
import sys

from scoreboard.families import TOPICS, run_trials
from scoreboard.limits import LIMITS, exceeded, read_limits
from scoreboard.trials import Trial, by_family, figures_of

COLUMNS = ("refused", "wrong", "missed_warnings", "false_warnings", "error_95", "worst_error")


def print_figures(family: str, cases: int, figures: dict[str, float]) -> None:
    cells = [f"{100 * figures[name]:.3g}%" for name in COLUMNS if name in figures]
    print(f"{family:44}{cases:6}", *(f"{cell:>15}" for cell in cells))


def print_faults(trials: list[Trial]) -> None:
    for trial in trials:
        is_misjudged = trial.is_warning_due not in (None, trial.has_warned)
        if is_misjudged or not trial.is_right:
            print(f"    {trial.case}: {trial.verdict}", trial.run.error, *trial.run.warnings)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m scoreboard")
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(TOPICS)}; by default all")
    parser.add_argument("--seed", type=int, default=0, help="the limits are for seed 0")
    parser.add_argument("--cases", action="store_true", help="list the cases that went wrong")
    arguments = parser.parse_args()

    limits, faults = read_limits(LIMITS.read_text()), []
    print(f"{'family':44}{'cases':>6}", *(f"{name:>15}" for name in COLUMNS))
    for family, trials in by_family(run_trials(arguments.seed, arguments.topics)).items():
        figures = figures_of(trials)
        print_figures(family, len(trials), figures)
        if arguments.cases:
            print_faults(trials)
        faults += exceeded(family, figures, limits)
    print(*faults, f"{len(faults)} figures are above their limits.", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
