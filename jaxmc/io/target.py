"""A file that is being written: by one writer at a time, and whole at every moment."""

import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO


def checked_path(argument: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{argument} must be the name of a file, not {path!r}")
    return Path(path).expanduser()


def check_writable(argument: str, path: Path) -> None:
    try:
        if not path.resolve().parent.is_dir():
            cause = "its folder does not exist"
        elif path.exists() and not path.is_file():
            cause = "it is a folder" if path.is_dir() else "it is not an ordinary file"
        elif not os.access(path.resolve().parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            cause = "permission is denied"
        else:
            return
    except OSError as error:
        cause = str(error.strerror)
    raise ValueError(f"{argument}: {path} cannot be written: {cause}")


class _Quiet(io.FileIO):
    """It keeps a failure to itself until the end, because HDF5 can crash on one."""

    failure: OSError | None = None

    def write(self, content: Any, /) -> int:
        rest = whole = memoryview(content).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # not every file system can
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def replace_file(path: Path, write: Callable[[BinaryIO], None]) -> None:
    """Write beside the file, and rename. If anything fails, the older file stays as it was."""
    real = path.resolve()
    partial = real.with_name(real.name + ".partial")
    try:
        partial.unlink(missing_ok=True)
        with _Quiet(partial, "x+") as file:
            try:
                write(file)
            finally:
                if file.failure:
                    raise file.failure
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(real, partial)
        partial.replace(real)
    except BaseException as error:
        with suppress(OSError):
            partial.unlink()
        if not isinstance(error, OSError):
            raise
        kept = ". The file is still as it was last written" if real.exists() else ""
        raise OSError(error.errno, f"{path} could not be written: {error.strerror or error}{kept}") from None
    _sync_folder(real)


@contextmanager
def claimed(argument: str, path: Path) -> Iterator[None]:
    """Refuse a path that cannot be written, or that is being written. A killed writer's claim ends with it."""
    from filelock import FileLock, Timeout

    check_writable(argument, path)
    real = path.resolve()
    lock = FileLock(real.with_name(real.name + ".lock"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(f"{argument}: another run is writing {path}: wait for it, or name another file") from None
    except OSError as error:
        raise ValueError(f"{argument}: {path} cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        with suppress(OSError):  # while it is held; filelock sees that a lock on a removed file is void
            Path(lock.lock_file).unlink()
        lock.release()
