"""The user's cache folder. Everything in it can be deleted, and is then made again."""

import atexit
import functools
import os
import shutil
import tempfile
from pathlib import Path

import platformdirs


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
