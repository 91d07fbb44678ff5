"""The limits on each family's figures, which may only ever be tightened."""

import tomllib
from pathlib import Path

LIMITS = Path(__file__).with_name("limits.toml")
Limits = dict[str, dict[str, float]]


def read_limits(text: str) -> Limits:
    """The limits as shares. The file has them in percent."""
    families = tomllib.loads(text)
    return {
        family: {name: percent / 100 for name, percent in limits.items()}
        for family, limits in families.items()
    }


def exceeded(family: str, figures: dict[str, float], limits: Limits) -> list[str]:
    """A line for each figure that is above its limit. A figure with no limit must be zero."""
    lines = []
    for name, value in figures.items():
        limit = limits.get(family, {}).get(name, 0.0)
        if not value <= limit * (1 + 1e-9):
            lines.append(f"{family}: {name} is {100 * value:.3g}%, above {100 * limit:.3g}%")
    return lines


def loosened(earlier: Limits, now: Limits) -> list[str]:
    """A line for each limit that is looser than it was."""
    kept = [family for family in earlier if family in now]
    lines = [line for family in kept for line in exceeded(family, now[family], earlier)]
    return lines + [f"{family}: its limits are gone" for family in earlier if family not in now]
