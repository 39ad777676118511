"""Writing files so that a crash or a full disk never leaves half of one."""

import errno
import os
import platform
import shutil
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_hippo.errors import HippoError, MachineryError

PARTIAL_PREFIX = ".partial-"


def _own_prefix() -> str:
    """Marks the machine, since several may share a folder."""
    return f"{PARTIAL_PREFIX}{zlib.crc32(platform.node().encode()):08x}-"


def _partial_name() -> str:
    return f"{_own_prefix()}{os.getpid()}-{uuid.uuid4().hex[:8]}"


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _cannot_write(path: Path, error: OSError) -> MachineryError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        advice = "Free some space, then try again."
    elif isinstance(error, PermissionError):
        advice = "If it is open in another program, close it and try again; or choose another folder."
    else:
        advice = "Choose another folder."
    return MachineryError(f"Cannot write {path}: {error.strerror or error}. Earlier results are unchanged. {advice}")


def _move_all(files: list[Path], folder: Path, keep: Path) -> None:
    """All or none: where one file is locked, those already replaced are put back."""
    keep.mkdir()
    moved: list[Path] = []
    for file in files:
        target = folder / file.name
        try:
            if target.is_file():
                shutil.copy2(target, keep / file.name)
            file.replace(target)
        except OSError as error:
            for done in moved:
                (keep / done.name).replace(done) if (keep / done.name).exists() else done.unlink()
            raise _cannot_write(target, error) from error
        moved.append(target)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path, with the same extension, that replaces `path` on success."""
    partial = path.with_name(f"{_partial_name()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        _flush(partial)
        partial.replace(path)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


@contextmanager
def atomic_group(folder: Path) -> Iterator[Path]:
    """Yield a staging folder whose files move into `folder` only once all are written.

    JSON files move last, so a report that exists vouches for the files beside it.
    """
    staging = folder / _partial_name()
    try:
        staging.mkdir(parents=True)
        yield staging
        files = sorted(staging.iterdir(), key=lambda file: file.suffix == ".json")
        for file in files:
            _flush(file)
        _move_all(files, folder, staging / "replaced")
    except OSError as error:
        raise _cannot_write(folder, error) from error
    except HippoError as error:
        raise type(error)(str(error).replace(str(staging), str(folder))) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def walk(
    root: Path, skip: Callable[[Path, str], None] = lambda *_: None
) -> Iterator[tuple[Path, list[str], list[str]]]:
    """As `os.walk`, but sorted, without hidden names, and through links, each folder once. `skip` hears of the rest."""
    visited: set[str] = set()
    unreadable = lambda error: skip(Path(error.filename), "it cannot be read")  # noqa: E731
    for folder, folders, names in os.walk(root, onerror=unreadable, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            skip(Path(folder), "it leads to a folder that is already listed")
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield Path(folder), folders, sorted(name for name in names if not name.startswith("."))


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(text.encode("utf-8"))


def clear_leftovers(folder: Path) -> None:
    """Remove what a killed process of this machine was writing."""
    for path in list(folder.glob(f"{_own_prefix()}*")) + list(folder.glob(f"sub-*/**/{_own_prefix()}*")):
        import psutil

        with suppress(OSError, ValueError):
            if not psutil.pid_exists(int(path.name.split("-")[2])):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
