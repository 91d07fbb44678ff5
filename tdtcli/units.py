"""Times, frequencies, counts and names as people write and read them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

TIME_UNITS = {"s": 0, "ms": -3, "us": -6, "µs": -6, "μs": -6, "ns": -9, "ps": -12}
FREQUENCY_UNITS = {"Hz": 0, "hz": 0, "kHz": 3, "MHz": 6, "GHz": 9}


def parse_quantity(text: str, units: dict[str, int]) -> float:
    """Read a number with an optional unit, as the float nearest to what was written.

    >>> parse_quantity("0.02ms", TIME_UNITS)
    2e-05
    """
    match = re.fullmatch(r"\s*([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,3}))?\s*(\S*)\s*", text)
    if not match or (match[3] and match[3] not in units):
        raise ValueError(text)
    return float(f"{match[1]}e{int(match[2] or 0) + units.get(match[3], 0)}")


def decimal(value: object) -> float:
    """The number that was meant: float32's 0.002 is 0.002, not 0.0020000000949."""
    return float(str(value))


def rounded(value: float, digits: int = 15) -> float:
    """The value to so many significant digits. The default only undoes arithmetic's rounding.

    >>> rounded(3 * 0.1), rounded(1234.5, 2)
    (0.3, 1200.0)
    """
    return float(f"{value:.{digits}g}")


def seconds(value: float, digits: int = 6) -> str:
    """
    >>> seconds(0.0003125), seconds(2.5)
    ('312.5 us', '2.5 s')
    """
    for unit in ("s", "ms", "us", "ns", "ps"):
        scaled = value / 10.0 ** TIME_UNITS[unit]
        if abs(scaled) >= 1 - 1e-9 or value == 0:
            break
    return f"{rounded(scaled, digits):g} {unit}"


_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def nanoseconds(time: float) -> int:
    return round(time * 1e9)


def parse_date(text: str) -> int:
    """Read an ISO 8601 time, in UTC unless it says otherwise, as nanoseconds since 1970."""
    moment = datetime.fromisoformat(text)
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return 1000 * (since // timedelta(microseconds=1))


def moment_of(date: int) -> datetime:
    return _EPOCH + timedelta(microseconds=(date + 500) // 1000)


def date_text(date: int) -> str:
    """
    >>> date_text(parse_date("2021-03-04T06:06:07.25+01:00"))
    '2021-03-04T05:06:07.25'
    """
    moment = moment_of(date).replace(tzinfo=None)
    return moment.isoformat(timespec="microseconds").rstrip("0").rstrip(".")


def hertz(value: float) -> str:
    for unit in ("GHz", "MHz", "kHz", "Hz"):
        scaled = value / 10.0 ** FREQUENCY_UNITS[unit]
        if abs(scaled) >= 1:
            break
    return f"{rounded(scaled, 3):g} {unit}"


def counted(count: int, noun: str) -> str:
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def listed(names: Sequence[str], most: int = 6) -> str:
    """
    >>> listed("abcd", 3)
    'a, b, c and 1 more'
    """
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most:,} more"


def printable(text: str) -> str:
    r"""Text from a file or its name, with nothing left that a terminal would obey.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def percent(share: float) -> str:
    return f"{rounded(100 * share, 2):g}%"
