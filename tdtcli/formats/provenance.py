"""The record that each transform leaves: its versions, its direction and its settings.

Every carrier gives back the same dictionary, in which a setting that is absent had its default. The
carriers are text cards, a header stamp, an attribute, or else a sidecar: the file NAME.tdt.json.
"""

import json
import math
import os
import re
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from tdtcli.errors import Notes
from tdtcli.formats.base import History, Record
from tdtcli.options.declaration import TRANSFORMS

FORMAT_VERSION = 2
DEFAULTS = {"scheme": "leapfrog", "method": "fast", "lag": 0.0, "averaged": False}
_LINE = rf"TDT/(\d{{1,4}}) (\S+) ({'|'.join(TRANSFORMS)})((?: \w+=\S+)*).*"
_HEAD = ("format_version", "tool_version", "direction")


def new_record(version: int, tool: str, direction: str, settings: dict[str, Any]) -> Record:
    given = {name: value for name, value in settings.items() if value is not None}
    return {**dict(zip(_HEAD, (version, tool, direction), strict=True)), **DEFAULTS, **given}


def latest(history: History) -> str | None:
    """The direction of the last transform that the data has had, if any."""
    return history[-1]["direction"] if history else None


def repeated(earlier: Sequence[str], direction: str) -> str | None:
    """The earlier transform that this one would repeat, unless another has undone it.

    >>> repeated(["disperse"], "disperse"), repeated(["inverse", "disperse"], "inverse")
    ('disperse', None)
    """
    for done in reversed(earlier):
        if {done, direction} == {"inverse", "disperse"}:
            return None
        if done == direction or (done, direction) == ("forward", "disperse"):
            return done
    return None


def head_of(record: Record) -> Record:
    return {name: value for name, value in record.items() if name in _HEAD}


def settings_of(record: Record) -> dict[str, Any]:
    return {name: value for name, value in record.items() if name not in _HEAD}


def describe(record: Record) -> str:
    """
    >>> describe(new_record(1, "0.1.0", "inverse", {"lag": 0.5, "averaged": True}))
    'inverse scheme=leapfrog method=fast lag=0.5 averaged=true'
    """
    words = (
        f"{name}={value if isinstance(value, str) else json.dumps(value)}"
        for name, value in settings_of(record).items()
    )
    return " ".join([record["direction"], *words])


def to_line(record: Record) -> str:
    """A record as one line of words, for formats that keep their history as text."""
    return f"TDT/{record.get('format_version')} {record.get('tool_version')} {describe(record)}"


def from_lines(lines: Iterable[str]) -> History:
    """The records among some lines, which `to_line` wrote."""
    records = []
    for line in lines:
        if match := re.fullmatch(_LINE, line):
            words = (word.split("=", 1) for word in match[4].split())
            settings = {name: _value(name, value) for name, value in words if name != "direction"}
            records.append(new_record(int(match[1]), match[2], match[3], settings))
    return tuple(records)


def _value(name: str, text: str) -> Any:
    is_literal = re.fullmatch(r"true|false|-?(0|[1-9]\d{0,20})(\.\d+)?(e[+-]?\d\d?)?", text)
    if is_literal and name not in ("stencil", "columns"):
        return json.loads(text)
    return text


def from_json(value: Any) -> History:
    """Check records that came from a file. Raises ValueError for anything else."""
    if not isinstance(value, list) or not all(_is_record(record) for record in value):
        raise ValueError("not a list of records")
    return tuple(value)


def _is_record(record: Any) -> bool:
    return (
        isinstance(record, dict)
        and record.get("direction") in TRANSFORMS
        and all(math.isfinite(value) for value in record.values() if isinstance(value, float))
    )


SIDECAR_SUFFIX = ".tdt.json"
_MAX_SIDECAR_BYTES = 1 << 20


def sidecars_of(data: Path) -> dict[str, Path]:
    """The path of a file's sidecar, by its kind."""
    name = data.name + SIDECAR_SUFFIX
    return {"visible": data.with_name(name), "hidden": data.with_name(f".{name}")}


def sidecar_content(data: Path, history: History) -> bytes:
    """The bytes of the sidecar for a finished file."""
    document = {
        "format_version": FORMAT_VERSION,
        "describes": fingerprint(data),
        "provenance": history,
    }
    return json.dumps(document, indent=2).encode() + b"\n"


def read_sidecar(data: Path, notes: Notes) -> History:
    """The history in a file's sidecar. One that is unreadable or stale only gives a warning."""
    files = [data]
    if data.is_symlink():
        files.append(data.resolve())
    paths = (path for file in files for path in sidecars_of(file).values())
    if (path := next(filter(os.path.isfile, paths), None)) is None:
        return ()
    try:
        with path.open("rb") as file:
            document = json.loads(file.read(_MAX_SIDECAR_BYTES))
        history = from_json(document["provenance"])
        if document["describes"] == fingerprint(data):
            return history
        problem = f"was written for other content than {data.name} has now"
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        problem = "cannot be read as provenance"
    notes.add(
        "sidecar",
        f"{path} {problem}, so it is ignored. Make sure that the data has not been transformed "
        "already, then delete it.",
    )
    return ()


def fingerprint(data: Path) -> dict[str, int]:
    """The data's size and a checksum of its ends, which show that a new run has replaced it."""
    with data.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        checksum = zlib.crc32(file.read(_MAX_SIDECAR_BYTES))
        file.seek(max(size - _MAX_SIDECAR_BYTES, file.tell()))
        return {"bytes": size, "crc32": zlib.crc32(file.read(_MAX_SIDECAR_BYTES), checksum)}
