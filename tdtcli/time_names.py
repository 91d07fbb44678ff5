"""What people call time and its units, in headings, attributes and the names of dimensions."""

import re
from typing import NamedTuple

_UNITS = {
    1.0: "s sec second",
    1e-3: "ms msec millisec millisecond",
    1e-6: "us µs μs usec µsec μsec mus microsec microsecond",
    1e-9: "ns nsec nanosec nanosecond",
    1e-12: "ps psec picosec picosecond",
    1e-15: "fs fsec femtosecond",
    60.0: "min minute",
    3600.0: "h hr hour",
    86400.0: "d day",
}
_SECONDS = {name: scale for scale, names in _UNITS.items() for name in names.split()}
_TIME = {"t", "time", "times", "twt", "tvec", "taxis", "timestamp", "zeit", "temps", "tiempo"}
_COUNTS = {"step", "steps", "timestep", "timesteps", "sample", "samples", "it", "nt", "iteration"}
_NO_UNIT = {"axis", "array", "vec", "vector", "value", "values", "rel", "relative", "sim", "in"}
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")


class Unit(NamedTuple):
    text: str
    seconds: float | None  # None for a unit that is not known to be one of time
    is_calendar: bool = False  # it counts from a date, which says nothing of the simulation


def unit_of(text: str) -> Unit:
    """
    >>> unit_of("Milliseconds since 2020-01-01").seconds, unit_of("shakes").seconds
    (0.001, None)
    """
    name, since, _ = text.strip().lower().partition(" since ")
    name = name.strip("()[]{}. ")
    plural = _SECONDS.get(name.removesuffix("s")) if len(name) > 3 else None
    return Unit(text.strip(), _SECONDS.get(name, plural), bool(since))


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETS.sub(" ", name))
    return re.findall(r"[^\W_]+", spaced.lower())


def is_time(name: str) -> bool:
    """
    >>> [is_time(name) for name in ("Time (ms)", "t_array", "simTime", "t1", "arrival time")]
    [True, True, True, False, False]
    """
    words = [word for word in words_of(name) if word not in ("sim", "simulation", "elapsed")]
    return bool(words) and words[0] in _TIME and not counts_samples(name) and "0" not in words


def counts_samples(name: str) -> bool:
    """Whether this names the number of a step or sample, which runs along time too."""
    return "".join(words_of(name)) in _COUNTS


def unit_in(name: str) -> Unit | None:
    """The unit that a name gives, as in `Time (msec)`, `t/us` or `time_in_ms`.

    >>> unit_in("time_in_ms").seconds, unit_in("Time (shakes)").seconds, unit_in("time axis")
    (0.001, None, None)
    """
    if bracketed := _BRACKETS.search(name):
        return unit_of(bracketed[1])
    *others, last = words_of(name) or [""]
    if (unit := unit_of(last)).seconds and (others or len(last) > 2):
        return unit
    if is_time(name) and last not in _NO_UNIT | _TIME:
        return unit
    return Unit("milliseconds, by habit", None) if last == "twt" else None


def doubt_about(unit: Unit, where: str) -> str:
    return (
        f"The unit of {where} ({unit.text}) is not a unit of time that tdt is sure of, so the "
        "interval counts as unknown. Pass --dt, and --t0 if the record starts late."
    )
