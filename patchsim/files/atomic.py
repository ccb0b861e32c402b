"""Writing files so that a failure never damages what was there.

Every file goes through `replacing`, and Python itself writes the bytes: on a full disk, the C libraries behind NetCDF,
GeoTIFF and figures crash or say nothing.
"""

import errno
import os
import secrets
import stat
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from patchsim.errors import ScenarioError
from patchsim.files.paths import user_path

_PAUSES = (0.02, 0.1, 0.4)  # seconds
_REMEDIES = {
    errno.EACCES: "If it is open, in another program or as a result in Python, close it. Or else choose another name.",
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Make room on the disk, or choose another one."),
}


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a destination that cannot be written, before any work is spent on it."""
    path = user_path(path)
    folder = behind_links(path).parent
    if path.is_dir():
        raise ScenarioError(f"Cannot write {path}: it is a folder. Name a file.")
    if path.exists() and not path.is_file():
        raise ScenarioError(f"Cannot write {path}: it is a device or a pipe. Name a file.")
    if not folder.is_dir():
        raise ScenarioError(f"Cannot write {path}: the folder {folder} does not exist. Create it first.")
    if not os.access(folder, os.W_OK):
        raise ScenarioError(f"Cannot write {path}: no permission to write in {folder}. Choose another folder.")
    return path


def behind_links(path: Path) -> Path:
    """Return the file that writing to `path` changes."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which takes the place of `path` if all goes well.

    If the system refuses, the `OSError` names `path`. Of two writers at once, the later to finish wins.
    """
    path = check_writable(path)
    target = behind_links(path)
    with _temporary_for(target, path) as temporary:
        old = target.stat() if target.exists() else None
        temporary.touch(stat.S_IMODE(old.st_mode) | 0o600 if old else 0o666)  # private from the start, if the old is
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if old and hasattr(os, "chown"):  # on Windows, permissions come from the folder
            for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
                with suppress(OSError):
                    os.chown(temporary, owner, group)
            with suppress(OSError):  # not every disk has modes
                temporary.chmod(stat.S_IMODE(old.st_mode))
        _move(temporary, target)


@contextmanager
def failing_as(path: Path, working: Path) -> Iterator[None]:
    """Report the system's refusals as a failure to save `path`. The names of its working files start with `working`."""
    try:
        yield
    except OSError as error:
        if not error.errno or not os.path.abspath(error.filename or working).startswith(os.path.abspath(working)):
            raise
        remedy = _REMEDIES.get(error.errno, "Check the disk, or choose another folder.")
        message = f"{os.strerror(error.errno)}. It was not saved, and any earlier file is as it was. {remedy}"
        raise OSError(error.errno, message, str(path)) from None


@contextmanager
def _temporary_for(target: Path, path: Path) -> Iterator[Path]:
    """Each temporary file has a lock. That ends with its process, so a free lock marks what a killed writer left."""
    import filelock  # slow to import, and --help needs this module

    def delete(*files: Path) -> None:
        for file in files:
            with suppress(OSError):
                file.unlink()

    prefix = f".patchsim-{zlib.crc32(os.fsencode(target.name)):08x}-"
    for other in target.parent.glob(f"{prefix}*.lock"):
        with suppress(OSError, NotImplementedError):
            with filelock.FileLock(other, timeout=0):
                delete(*target.parent.glob(f"{other.stem}-new*"))
            delete(other)
    stem = target.with_name(prefix + secrets.token_hex(6))
    temporary, lock = Path(f"{stem}-new{path.suffix}"), filelock.FileLock(f"{stem}.lock", timeout=10)
    try:
        with suppress(OSError, NotImplementedError):  # some network disks have no locks, and can be written without
            lock.acquire()
        with failing_as(path, stem):
            yield temporary
    finally:
        delete(temporary)
        lock.release()  # first, as Windows deletes no open file
        delete(Path(lock.lock_file))


def _move(source: Path, target: Path) -> None:
    """On Windows, a virus scanner or another writer may hold either file for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    os.replace(source, target)
