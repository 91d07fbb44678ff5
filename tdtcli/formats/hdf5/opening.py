"""Opening HDF5 files and datasets without disturbing them, and finding the files they lie in."""

import errno
import os
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from tdtcli.errors import Notes, TdtError

# What h5py raises for a file that is damaged or cannot be written.
H5PY_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)
_PUT_BACK = "Put that file back beside it."
_DEEPEST = 8  # levels of virtual datasets; more are taken for a loop


def open_file(path: str | Path, writable: bool, locking: bool) -> Any:
    from h5py import File, h5f, h5p

    access = h5p.create(h5p.FILE_ACCESS)
    access.set_file_locking(locking, True)
    access.set_fclose_degree(h5f.CLOSE_STRONG)
    # HDF5's sieve buffer would move 64 kB for each short run of a slab whose time axis is not last.
    access.set_sieve_buf_size(0)
    mode = h5f.ACC_RDWR if writable else h5f.ACC_RDONLY
    return File(h5f.open(os.fsencode(path), mode, fapl=access))


def open_to_read(path: Path, name: str, notes: Notes) -> Any:
    """Open a file, with a warning if its writer still has it locked."""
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


def numeric_datasets(file: Any, path: Path, name: str, notes: Notes) -> dict[str, Any]:
    """Each array of numbers in the file itself, once; links are not followed."""
    from h5py import Dataset

    datasets = {}

    def visit(key: str | bytes, item: Any) -> None:
        if isinstance(item, Dataset) and item.dtype.kind in "iufc" and item.size:
            datasets["/" + os.fsdecode(key)] = item

    file.visititems(visit)
    # HDF5 looks for external storage in the current folder, which may hold another run's.
    for key in [key for key, dataset in datasets.items() if dataset.external]:
        stored = Path(datasets[key].external[0][0])
        if _storage(stored, path) == path.parent / stored:
            datasets[key] = _reopened_with_storage_beside(datasets[key], key)
        elif not stored.resolve().is_relative_to(path.resolve().parent):
            notes.add(
                "storage",
                f"{key} in {name} is stored in {stored}, which is not beside it, so the one in the "
                "current folder is read. Check that it belongs to this run.",
            )
    return datasets


def _reopened_with_storage_beside(dataset: Any, key: str) -> Any:
    """The dataset, opened so that its external storage is looked for beside its file."""
    from h5py import AttributeManager, Dataset, h5d, h5p

    file, keys = dataset.file, list(dataset.attrs)

    class Attributes(AttributeManager):  # type: ignore[misc]
        def __iter__(self) -> Iterator[str]:  # to list them, HDF5 would open it the usual way
            return iter(keys)

    dataset.id.close()
    beside = h5p.create(h5p.DATASET_ACCESS)
    beside.set_efile_prefix(b"${ORIGIN}")
    kind = type("Reopened", (Dataset,), {"attrs": property(Attributes)})
    return kind(h5d.open(file.id, os.fsencode(key), beside), readonly=True)


def _storage(stored: Path, holder: Path) -> Path:
    beside = holder.parent / stored
    if stored.is_file() and not beside.is_file():
        return stored
    return beside


def check_filters(dataset: Any, name: str) -> None:
    """Refuse a dataset whose compression filter is missing, which HDF5 would call damaged."""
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


def other_files(
    file: Any, path: Path, datasets: dict[str, Any], needed: list[str], name: str
) -> tuple[Path, ...]:
    """List the other files that hold parts of this one.

    Those of the needed datasets must be whole, since HDF5 reads whatever is missing as zeros.
    """
    from h5py import ExternalLink

    files, needed_names = set(), set(needed)
    for key, dataset in datasets.items():
        for place, problem in _sources(dataset, path, 0):
            files.add(place)
            if problem and key in needed_names:
                raise TdtError(f"{key} in {name} {problem}")

    def visit(key: str, link: Any) -> None:
        if isinstance(link, ExternalLink):
            files.add(_linked(link.filename, path))

    file.visititems_links(visit)
    return tuple(place for place in files if place.is_file())


def _sources(dataset: Any, path: Path, depth: int) -> Iterator[tuple[Path, str]]:
    """The files that a dataset's values lie in, each with what is wrong with it."""
    if dataset.external:
        yield from _external_sources(dataset, path, is_under_virtual=depth > 0)
    if dataset.is_virtual:
        mappings = {(each.file_name, each.dset_name) for each in dataset.virtual_sources()}
        for file_name, source in mappings:
            yield from _virtual_source(file_name, source, path, depth)


def _external_sources(
    dataset: Any, path: Path, is_under_virtual: bool
) -> Iterator[tuple[Path, str]]:
    left = dataset.nbytes
    for stored, offset, size in dataset.external:
        place, used, problem = _storage(Path(stored), path), min(size, left), ""
        is_whole = not used or (place.is_file() and place.stat().st_size >= offset + used)
        if not is_whole:
            problem = f"is stored in {stored}, which is missing or truncated. {_PUT_BACK}"
        elif is_under_virtual and place.resolve() != Path(stored).resolve():
            problem = f"is virtual, and HDF5 finds {stored} only from {path.parent}. Run it there."
        yield place, problem
        left -= used


def _virtual_source(file_name: str, source: str, path: Path, depth: int) -> list[tuple[Path, str]]:
    """The files of one dataset that a virtual one maps, each with what is wrong with it."""
    place = path if file_name == "." else _linked(file_name, path)
    if "%b" in file_name + source:  # a pattern: the dataset is as long as the parts that exist
        return [(part, "") for part in place.parent.glob(place.name.replace("%b", "*"))]
    if place.is_file() and depth < _DEEPEST:
        with suppress(*H5PY_ERRORS), open_file(place, writable=False, locking=True) as file:
            return [*_sources(file[source], place, depth + 1), (place, "")]
    return [(place, f"is virtual, and its source {source} in {file_name} is missing. {_PUT_BACK}")]


def _linked(file_name: str, holder: Path) -> Path:
    """Where HDF5 looks for a file that another names."""
    named = Path(file_name)
    rest = Path(named.name) if named.is_absolute() else named
    places = (holder.parent / named, holder.parent / rest, rest)
    return next((place for place in places if place.is_file()), places[0])
