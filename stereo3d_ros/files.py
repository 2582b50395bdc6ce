"""Safe writing: a file is whole or absent, an output has one writer, and no draft stays.

All that is hidden is named .stereo3d-ID.lock, or is the folder .stereo3d-ID beside such a lock. The
system frees a killed process's locks, and so a later write knows which drafts to clear.
"""

import errno
import functools
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from stereo3d_ros.errors import Stereo3DError

PATIENCE = 1.0  # seconds to wait for a lock, which one who clears drafts may hold for a moment
_PREFIX, _LOCK = ".stereo3d-", ".lock"


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same name, which replaces `path` if the block succeeds.

    Write it with Python's own calls: other libraries hide a full disk, or have their own errors.
    """
    if path.exists() and not path.is_file():
        raise Stereo3DError(f"{path} is a folder or a device. Give a file's name.")
    with naming(path), draft_folder(path.parent) as folder:
        draft = folder / path.name
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)


def write_file(path: Path, content: bytes | str) -> None:
    """`atomic_write` for content that is at hand. Text is written as UTF-8."""
    with atomic_write(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A hidden, empty folder in `parent`. It goes with the block, or after a kill with the next."""
    parent.mkdir(parents=True, exist_ok=True)
    _clear_drafts_once(parent.resolve())
    folder = parent / f"{_PREFIX}{uuid.uuid4().hex}"
    with _holding(folder, wait=-1):
        folder.mkdir(0o700)
        yield folder


def clear_drafts(folder: Path) -> None:
    """Remove what killed processes left in `folder`. Those of living ones, and of others, stay."""
    for lock in folder.glob(f"{_PREFIX}*{_LOCK}"):
        with suppress(OSError), _holding(lock.with_suffix(""), wait=0):
            pass


# A folder may get thousands of files, and must not be listed for each.
_clear_drafts_once = functools.lru_cache(clear_drafts)


@contextmanager
def locked_folder(folder: Path, wait: float = 0.0) -> Iterator[None]:
    """Be the only command that writes into `folder`, which is made, and goes again if unused."""
    if folder.exists() and not folder.is_dir():
        raise Stereo3DError(f"{folder} is a file. Give --out a folder.")
    with _locked(folder, folder / f"{_PREFIX}folder", wait):
        yield


@contextmanager
def locked_files(*paths: Path | None) -> Iterator[None]:
    """Be the only command that writes these, from the check of what is there to the last byte."""
    with ExitStack() as stack:
        for path in {path.parent.resolve() / path.name for path in paths if path}:
            name = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:32]
            stack.enter_context(_locked(path, path.parent / f"{_PREFIX}{name}", wait=0))
        yield


def check_replaceable(path: Path, mark: bytes | str, cure: str) -> None:
    """A command may replace an earlier output of its own, which has `mark` near its start."""
    if path.is_dir():
        raise Stereo3DError(f"{path} is a folder. Give a file's name.")
    is_empty = path.is_file() and not path.stat().st_size
    if path.exists() and not (is_empty or is_marked(path, mark)):
        raise Stereo3DError(f"{path} exists, and this command did not write it. {cure}")


def is_marked(path: Path, mark: bytes | str) -> bool:
    """Whether this is a file with `mark` near its start."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return os.fsencode(mark) in file.read(1024)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """The system's error for a failed write names no file, or a draft. Make it name `path`."""
    try:
        yield
    except OSError as error:
        is_draft = _PREFIX in str(error.filename)
        if error.errno and (error.filename is None or is_draft):
            error.filename = str(path)
        raise


def disk_full(path: Path) -> OSError:
    """The usual error, for a library that has its own."""
    return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))


@contextmanager
def _locked(output: Path, stem: Path, wait: float) -> Iterator[None]:
    with ExitStack() as stack:
        for new in [folder for folder in reversed(stem.parents) if not folder.exists()]:
            new.mkdir(exist_ok=True)
            stack.callback(remove_if_empty, new)
        try:
            with naming(output):
                stack.enter_context(_holding(stem, wait + PATIENCE))
        except Timeout:
            raise Stereo3DError(
                f"Another stereo3d command is writing {output}. Wait for it, or write elsewhere."
            ) from None
        clear_drafts(stem.parent)
        yield


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _holding(stem: Path, wait: float) -> Iterator[None]:
    """Hold STEM.lock, and then remove it with the folder STEM. A `wait` of -1 has no end."""
    lock = stem.with_name(stem.name + _LOCK)
    with FileLock(lock, timeout=wait, thread_local=False):
        try:
            yield
        finally:
            shutil.rmtree(stem, ignore_errors=True)
            lock.unlink(missing_ok=True)
