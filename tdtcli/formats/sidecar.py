"""Provenance in a file beside the data, NAME.tdt.json, where the data has no room for it."""

import json
import os
import zlib
from pathlib import Path

from tdtcli.errors import Notes
from tdtcli.formats import provenance
from tdtcli.formats.base import History

SUFFIX = ".tdt.json"
_MAX_BYTES = 1 << 20


def path_for(data: Path) -> Path:
    return data.with_name(data.name + SUFFIX)


def content(data: Path, history: History) -> bytes:
    document = {
        "format_version": provenance.FORMAT_VERSION,
        "describes": fingerprint(data),
        "provenance": history,
    }
    return json.dumps(document, indent=2).encode() + b"\n"


def read(data: Path, notes: Notes) -> History:
    path = path_for(data)
    if not os.path.isfile(path):
        path = path_for(data.resolve())
    if not os.path.isfile(path):
        return ()
    try:
        with path.open("rb") as file:
            document = json.loads(file.read(_MAX_BYTES))
        history = provenance.from_json(document["provenance"])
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
        checksum = zlib.crc32(file.read(_MAX_BYTES))
        file.seek(max(size - _MAX_BYTES, file.tell()))
        return {"bytes": size, "crc32": zlib.crc32(file.read(_MAX_BYTES), checksum)}
