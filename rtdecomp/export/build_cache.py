"""Object code and packed samples, kept from one export to the next."""

import functools
import hashlib
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rtdecomp.base.cache import cache_folder

_UNUSED_SECONDS = 30 * 24 * 3600
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def _folder() -> Path:
    """The folder, cleared of what has long gone unused."""
    folder = cache_folder("export")
    for path in folder.iterdir():
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                path.unlink()
    return folder


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gave for this key before. A damaged entry is made again."""
    path = _folder() / key
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
            os.utime(path)
            return stored[_CHECKSUM_BYTES:]
    made = make()
    with suppress(OSError):
        path.write_bytes(hashlib.sha256(made).digest() + made)
    return made
