"""Writing files so that a crash or a full disk never leaves half of one."""

import os
import platform
import shutil
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_hippo.errors import HippoError

PARTIAL_PREFIX = ".partial-"


def _own_prefix() -> str:
    """Marks the machine, since several may share a folder."""
    return f"{PARTIAL_PREFIX}{zlib.crc32(platform.node().encode()):08x}-"


def _partial_name() -> str:
    return f"{_own_prefix()}{os.getpid()}-{uuid.uuid4().hex[:8]}"


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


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
        raise HippoError(f"Cannot write {path}: {error.strerror or error}.") from error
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
        for file in files:
            file.replace(folder / file.name)
    except OSError as error:
        raise HippoError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    except HippoError as error:
        raise HippoError(str(error).replace(str(staging), str(folder))) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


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
