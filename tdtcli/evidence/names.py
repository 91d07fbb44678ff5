"""What people call time and its units, in headings, attributes and the names of dimensions."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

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
_NO_UNIT |= {"points", "grid", "coord", "coords", "coordinate", "series", "base"}
RATES = {"hz": 1.0, "hertz": 1.0, "khz": 1e-3, "mhz": 1e-6, "ghz": 1e-9}  # seconds a cycle

Meaning = Literal["interval", "rate", "start", "count", "every", "frequency", "anisotropy"]
_MEANINGS: dict[Meaning, str] = {
    "interval": "dt delta deltat timestep sampleinterval samplinginterval samplingperiod",
    "rate": "samplingrate samplerate fs samplingfrequency samplefrequency",
    "start": "t0 tstart starttime begintime",
    "count": "nt ns npts nsamples numsamples numberofsamples samplecount iterations tindex",
    # These two only show that `t0` and `delta` beside them mean something else.
    "frequency": "f0 fc fp fm fpeak fdom freq frequency peakfrequency",
    "anisotropy": "epsilon eps",
}
_BY_NAME = {name: meaning for meaning, names in _MEANINGS.items() for name in names.split()}
# The name of a record's start has one of the first words, and no other word but the second ones.
_STARTS = {"start", "begin", "beg", "initial", "first", "delay", "trigger"}
_STARTS |= {"tmin", "tzero", "tbeg", "tbegin", "tinit", "toffset"}
_BESIDE_A_START = {*_TIME, "record", "recording", "rec", "acq", "acquisition", "trace", "sample"}
_BESIDE_A_START |= {"output", "seismogram", "data", "window", "of", "in"}
_STARTS_BESIDE_TIME = {"offset", "min", "zero", "0", "origin", "shift", "init"}  # as in time_offset
_LOOSE = {"delta", "fs", "t0"}
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")


class Unit(NamedTuple):
    """A unit as a file writes it."""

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
    may_be_plural = len(name) > 3 and name not in _SECONDS
    if may_be_plural:
        name = name.removesuffix("s")
    return Unit(text.strip(), _SECONDS.get(name), bool(since))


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


def names_in(text: str) -> list[str]:
    """
    >>> names_in("time, locus"), names_in("['Distance (m)', 'Time (s)']")
    (['time', 'locus'], ['Distance (m)', 'Time (s)'])
    """
    text = text.strip()
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1]
    return [name.strip(" '\"") for name in text.split(",")]


def has_one_time(names: list[str]) -> bool:
    """Whether these could name an array's axes: a word or two each, and exactly one for time."""
    are_short = all(1 <= len(words_of(name)) <= 2 for name in names)
    return are_short and sum(map(is_plainly_time, names)) == 1


def may_be_start(name: str) -> bool:
    """Whether the whole of this name could mean the time at which the record starts.

    >>> [may_be_start(name) for name in ("initial_time", "acqDelay", "t_min", "delay_ms")]
    [True, True, True, True]
    >>> [may_be_start(name) for name in ("time", "time_order", "start_depth", "offset")]
    [False, False, False, False]
    """
    words = set(words_of(name))
    if words & _TIME:
        starts = _STARTS | _STARTS_BESIDE_TIME
    else:
        starts = _STARTS
    others = words - starts - _BESIDE_A_START
    return bool(words & starts) and all(unit_of(word).seconds for word in others)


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
    if last == "twt":
        return Unit("milliseconds, by habit", None)
    return None


def is_plainly_time(name: str) -> bool:
    """Whether a name means time, and has no word that could make it another kind of time.

    >>> [is_plainly_time(name) for name in ("t", "time_ms", "time_points", "time_delays")]
    [True, True, True, False]
    """
    known = {*_TIME, *_NO_UNIT, "simulation", "elapsed"}
    return is_time(name) and all(w in known or unit_of(w).seconds for w in words_of(name))


@lru_cache(maxsize=4096)
def meaning_of(name: str) -> tuple[Meaning, bool, str] | None:
    """What a number of this name is, whether the name has other uses, and the unit it ends in.

    >>> meaning_of("sampling_rate_in_kHz"), meaning_of("delta")
    (('rate', False, 'khz'), ('interval', True, ''))
    """
    words = [word for word in words_of(re.sub("(?<=[kM])Hz", "hz", name)) if word != "in"]
    if meaning := _BY_NAME.get("".join(words)):
        return meaning, "".join(words) in _LOOSE, ""
    meaning = _BY_NAME.get("".join(words[:-1]))
    is_unit = words and (words[-1] in RATES or unit_of(words[-1]).seconds)
    if meaning and meaning != "count" and is_unit:
        return (meaning, False, words[-1])
    return None
