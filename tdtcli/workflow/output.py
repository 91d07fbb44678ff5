"""An output that appears whole or not at all, and never at the cost of another file."""

import errno
import os
import re
import stat
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum, auto
from io import BufferedRandom, BufferedWriter, FileIO
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from tdtcli import system
from tdtcli.errors import ClosedPipe, TdtError, UsageError
from tdtcli.formats import provenance
from tdtcli.formats.base import History

_PIECE = 256 << 10


class Replace(Enum):
    """When an output may replace an existing file."""

    NEVER = auto()
    IF_CONTAINED = auto()  # only what the new output starts with, so nothing is lost
    ALWAYS = auto()

    @classmethod
    def if_forced(cls, force: bool) -> "Replace":
        return cls.ALWAYS if force else cls.NEVER


class _File(FileIO):
    """A file that is written in pieces.

    For a larger write, Linux looks for huge pages to cache it in, which is slow in a virtual
    machine.
    """

    def write(self, data: Any, /) -> int:
        return super().write(memoryview(data).cast("B")[:_PIECE])


def is_stream(path: Path | None) -> bool:
    """Whether this is a pipe, a device or a descriptor, which cannot be renamed into place."""
    if path is None or re.fullmatch(r"/dev/std\w+|/(dev|proc/\w+)/fd/\d+", str(path)):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def name_of(path: Path | None) -> str:
    return "standard output" if path is None else str(path)


def check_output(path: Path | None, replace: Replace, inputs: Iterable[os.stat_result]) -> None:
    """Refuse, before any work, an output that cannot or must not be written."""
    try:
        existing = os.stat(1 if path is None else path)
    except (FileNotFoundError, NotADirectoryError):
        existing = None
    except OSError as error:
        raise _cannot_write(path, error) from None
    if existing and _is_among(existing, inputs):
        raise UsageError(
            f"The output, {name_of(path)}, is the same file as the input or a part of it, which "
            "is never replaced. Choose another name with -o or --out-dir."
        )
    if path is not None and not is_stream(path):
        _check_place(path, existing, replace)


def _is_among(file: os.stat_result, others: Iterable[os.stat_result]) -> bool:
    return stat.S_ISREG(file.st_mode) and system.identity(file) in map(system.identity, others)


def _check_place(path: Path, existing: os.stat_result | None, replace: Replace) -> None:
    """Refuse a folder, a missing folder, or a file that must not be replaced."""
    if existing and stat.S_ISDIR(existing.st_mode):
        raise UsageError(f"{path} is a folder. Name a file in it, or pass it as --out-dir.")
    if not (folder := Path(os.path.realpath(path)).parent).is_dir():
        raise TdtError(f"The folder {folder} does not exist. Create it, or write somewhere else.")
    if os.path.lexists(path) and replace is Replace.NEVER:
        raise _exists(path)


class Output:
    """Write to `file`, then `publish`. Leaving the block any other way leaves nothing behind."""

    def __init__(
        self,
        path: Path | None,
        replace: Replace,
        token: str = "",
        needs_seek: bool = False,
        needs_lease: bool = False,
    ) -> None:
        self.path, self._replace, self._token = path, replace, token
        self.is_stream = is_stream(path)
        self._needs_seek, self._needs_lease = needs_seek, needs_lease
        self._temporaries: list[Path] = []
        self._beside: dict[Path, BufferedRandom | None] = {}  # None removes that file
        self._files: list[BufferedWriter[FileIO] | BufferedRandom] = []

    def __enter__(self) -> Self:
        try:
            self._open()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def _open(self) -> None:
        """Open a temporary file beside the output, or else the stream."""
        if self.path is not None and not self.is_stream:
            self._target = Path(os.path.realpath(self.path))  # write through a link, not over it
            self.file: BufferedWriter[FileIO] | BufferedRandom = self._temporary(
                self._target.parent
            )
            return
        if self.path is None:
            raw = FileIO(1, "w", closefd=False)
        else:
            raw = FileIO(self.path, "a")
        system.widen_pipe(raw.fileno())
        self.file = self.stream = BufferedWriter(raw)
        self._files.append(self.stream)
        if self._needs_seek:
            import tempfile

            self.file = self._temporary(Path(tempfile.gettempdir()))

    def _name_in(self, folder: Path) -> Path:
        # Its name is unlike the output's, so a file left by SIGKILL is not mistaken for that.
        self._temporaries.append(folder / f".tdt-{self._token}{os.urandom(6).hex()}.part")
        return self._temporaries[-1]

    def _temporary(self, folder: Path) -> BufferedRandom:
        file = BufferedRandom(_File(str(self._name_in(folder)), "x+"))
        self._files.append(file)
        return file

    def second_file(self, path: Path) -> BufferedRandom:
        """Open a second file, which is published under this name together with the output."""
        file = self._beside[path] = self._temporary(path.parent)
        return file

    def publish(self, history: History = (), sidecar: str = "visible") -> None:
        """Give the output its name; with `history`, a sidecar of this kind too."""
        self.file.flush()
        if self.path is None or self.is_stream:
            if self._needs_seek:
                self._copy_to_stream()
            return
        self.file.close()  # a network file system reports a full disk only now
        data, sidecars = self._temporaries[0], provenance.sidecars_of(self._target)
        for path, file in self._beside.items():
            assert file
            file.close()
            self._check_replacing(Path(file.name), path, path)
        self._beside |= dict.fromkeys(filter(os.path.lexists, sidecars.values()))  # now stale
        if history and sidecar in sidecars:
            with self.second_file(sidecars[sidecar]) as file:
                file.write(provenance.sidecar_content(data, history))
        if self._needs_lease and not lease_in(self._target.parent, self._token).exists():
            raise TdtError(f"The command that asked for {self.path} has ended.")
        self._rename_all(data, self.path)

    def _copy_to_stream(self) -> None:
        self.file.seek(0)
        while chunk := self.file.read(1 << 20):
            self.stream.write(chunk)
        self.stream.flush()

    def _rename_all(self, data: Path, name: Path) -> None:
        """Rename the files beside the output first, since that can still be taken back."""
        places = {path: self._name_in(path.parent) for path in self._beside}
        try:
            for path, kept in places.items():
                self._place(path, kept)
            self._rename(data, name)
        finally:
            if self._is_unpublished(data):
                for path, kept in places.items():
                    self._put_back(path, kept)

    def _is_unpublished(self, data: Path) -> bool:
        return data.exists() and not (self._target.exists() and data.samefile(self._target))

    def _place(self, path: Path, kept: Path) -> None:
        """Give a file beside the output its new content, and move the old to `kept`."""
        try:
            if os.path.isfile(path) or os.path.islink(path):
                os.replace(path, kept)
            if file := self._beside[path]:
                os.replace(file.name, path)
        except OSError as error:
            raise _cannot_write(path, error) from None

    def _put_back(self, path: Path, kept: Path) -> None:
        """Undo as much of `_place` as has been done, which only the files can show."""
        if os.path.lexists(kept):
            os.replace(kept, path)
        elif (file := self._beside[path]) and not os.path.exists(file.name):
            path.unlink(missing_ok=True)

    def _check_replacing(self, new: Path, old: Path, name: Path) -> None:
        """Refuse to replace `old` if that is not allowed. Otherwise make `new` ready for it."""
        if old.exists():
            contained = self._replace is Replace.IF_CONTAINED and _starts_with(new, old)
            if not (contained or self._replace is Replace.ALWAYS):
                raise _exists(name)
            system.sync(new)  # without this, a power cut could lose both contents
            with suppress(OSError):
                new.chmod(stat.S_IMODE(old.stat().st_mode))

    def _rename(self, data: Path, path: Path) -> None:
        """Give the data its name. A link comes first, since it fails if the name is taken."""
        with suppress(OSError):  # the name is taken, or this file system has no links
            os.link(data, self._target)
            data.unlink()
            return
        self._check_replacing(data, self._target, path)
        os.replace(data, self._target)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        for file in self._files:
            with suppress(OSError):
                file.raw.close()  # not the buffer: what it still holds is unwanted
        for path in self._temporaries:  # once closed, since Windows removes no open file
            with suppress(OSError):
                path.unlink()
        if self.is_stream and system.is_closed_pipe(error):
            raise ClosedPipe from None
        if isinstance(error, OSError):
            raise _cannot_write(self.path, error) from None


def lease_in(folder: Path, token: str) -> Path:
    """The path of a file without which a cluster's workers, which outlive us, must not publish."""
    return folder / f".tdt-{token}lease.part"


def sweep(folders: Iterable[Path], token: str) -> None:
    """Remove the temporary files of one run's workers, which may have been killed."""
    for folder in set(folders):
        with suppress(OSError):  # first, so that nothing made from now on is published
            lease_in(folder, token).unlink()
        for path in folder.glob(f".tdt-{token}*.part"):
            with suppress(OSError):
                path.unlink()


def _starts_with(whole: Path, part: Path) -> bool:
    """Whether the file `whole` starts with all the bytes of the file `part`."""
    with whole.open("rb") as first, part.open("rb") as second:
        while chunk := second.read(1 << 20):
            if chunk != first.read(len(chunk)):
                return False
    return True


def _exists(path: Path) -> TdtError:
    return TdtError(f"{path} already exists. Pass --force to replace it, or choose another name.")


def _cannot_write(path: Path | None, error: OSError) -> TdtError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    remedy = "Check its permissions, and that no other program has it open."
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Make room there, or write somewhere else."
    return TdtError(f"Cannot write {name_of(path)}: {reason}. {remedy}")
