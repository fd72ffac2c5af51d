"""The user's cache folder. Everything in it can be deleted, and is then made again."""

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

_UNUSED_SECONDS = 30 * 24 * 3600
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def cache_folder(name: str) -> Path:
    """A writable folder: under `RTDECOMP_CACHE` or the user's cache, or else one that lasts for this run."""
    folder = Path(os.environ.get("RTDECOMP_CACHE") or platformdirs.user_cache_dir("rtdecomp")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        root = tempfile.mkdtemp(prefix="rtdecomp-")
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        (folder := Path(root, name)).mkdir()
    return folder


def clear_unused(name: str) -> None:
    for path in cache_folder(name).iterdir():
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                path.unlink()


def read_entry(path: Path) -> bytes | None:
    """What `write_entry` stored, unless it is missing or damaged."""
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
            os.utime(path)
            return stored[_CHECKSUM_BYTES:]
    return None


def write_entry(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """For an export: the object code or the packed samples that `make` gave for this key before."""
    if (content := read_entry(path := cache_folder("export") / key)) is None:
        write_entry(path, content := make())
    return content
