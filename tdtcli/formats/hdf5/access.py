"""Opening HDF5 files and their datasets without disturbing them or any other file."""

import errno
import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from tdtcli.errors import TdtError
from tdtcli.notes import Notes

# What h5py raises for a file that is damaged or cannot be written.
ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)


def open_file(path: str | Path, writable: bool, locking: bool) -> Any:
    from h5py import File, h5f, h5p

    access = h5p.create(h5p.FILE_ACCESS)
    access.set_file_locking(locking, True)
    access.set_fclose_degree(h5f.CLOSE_STRONG)
    # The sieve would move 64 kB for every short run of a slab whose time axis is not last.
    access.set_sieve_buf_size(0)
    mode = h5f.ACC_RDWR if writable else h5f.ACC_RDONLY
    return File(h5f.open(os.fsencode(path), mode, fapl=access))


def open_to_read(path: Path, name: str, notes: Notes) -> Any:
    try:
        return open_file(path, writable=False, locking=True)
    except OSError as error:
        file = _open_unlocked(path, name)  # some file systems have no locks
        if error.errno in (errno.EAGAIN, errno.EACCES):
            notes.add(
                "locked",
                f"{name} is locked by a program that is writing it, so it may be incomplete. If "
                "that run has not finished, repeat this when it has.",
            )
        return file


def _open_unlocked(path: Path, name: str) -> Any:
    try:
        return open_file(path, writable=False, locking=False)
    except OSError as error:
        # Files in the newest layout are flagged while open for writing, and may be half-written.
        if "already open for write" not in str(error):
            raise
        raise TdtError(
            f"{name} is locked by its writer, or was never closed, and HDF5 will not open it. "
            "Wait for that run to finish; if it has crashed, mend the file with `h5clear -s`."
        ) from None


def numeric_datasets(file: Any) -> dict[str, Any]:
    """Each array of numbers in the file itself, once; links are not followed."""
    from h5py import Dataset

    found = {}

    def visit(name: str | bytes, item: Any) -> None:
        if isinstance(item, Dataset) and item.dtype.kind in "iufc" and item.size:
            found["/" + os.fsdecode(name)] = item

    file.visititems(visit)
    return found


def check_filters(dataset: Any, name: str) -> None:
    """Without its filter, HDF5 reports a compressed dataset as if it were damaged."""
    from h5py import h5z

    creation = dataset.id.get_create_plist()
    for code, _, _, label in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")
        if not h5z.filter_avail(code):
            raise TdtError(
                f"{dataset.name} in {name} is compressed with HDF5 filter {code} "
                f"({label.decode(errors='replace')[:40] or 'no name'}), which is not installed. "
                "pip install hdf5plugin, or repack the file with h5repack -f GZIP=4."
            )


def check_sources(dataset: Any, path: Path, name: str) -> None:
    """HDF5 reads a virtual dataset whose source is missing as zeros, without a word."""
    if not dataset.is_virtual:
        return
    for file_name, source in {(s.file_name, s.dset_name) for s in dataset.virtual_sources()}:
        if "%b" in file_name:  # a pattern: the dataset is as long as the files that exist
            continue
        places = (path.parent / file_name, path.parent / Path(file_name).name, Path(file_name))
        place = path if file_name == "." else next((p for p in places if p.is_file()), None)
        if place is not None:
            with open_file(place, writable=False, locking=True) as file:
                if source in file:
                    continue
        raise TdtError(
            f"{dataset.name} in {name} is virtual, and its source {source} in {file_name} is "
            "missing. Put that file back beside it."
        )
