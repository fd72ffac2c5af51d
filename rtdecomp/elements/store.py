"""Analysed elements on disk, so that a corpus is analysed once. A damaged entry is made again."""

import hashlib
import json
import os
import shutil
import tempfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.cache import cache_folder
from rtdecomp.compiler.kernel_cache import source_digest
from rtdecomp.dsp.collage.bank import Bank, Index
from rtdecomp.elements.building import Elements
from rtdecomp.elements.sources import Source
from rtdecomp.errors import warn

_VERSION = 2
_LARGEST_CACHE = 4 << 30
_ARRAYS = Bank._fields + Index._fields


def entry_for(sources: Sequence[Source], rate: int, reach: int) -> Path:
    """A name that changes with the recordings, the options, and the code that analyses them."""
    digest = hashlib.sha256(source_digest(Elements.__module__).encode())
    files = [(path.resolve(), path.stat()) for source in sources for path in source.files]
    described = [(str(path), status.st_size, status.st_mtime_ns) for path, status in files]
    digest.update(
        json.dumps([_VERSION, rate, reach, [Path(s.name).name for s in sources], described]).encode()
    )
    return cache_folder("elements") / digest.hexdigest()[:24]


def _checksums(arrays: Sequence[Array]) -> list[list[object]]:
    return [
        [zlib.crc32(np.ascontiguousarray(array).data), str(array.dtype), *array.shape] for array in arrays
    ]


def fetch(entry: Path, rate: int) -> Elements | None:
    try:
        contents = json.loads((entry / "contents.json").read_text("utf-8"))
        arrays = [np.asarray(np.load(entry / f"{name}.npy", mmap_mode="c")) for name in _ARRAYS]
        bank, index = Bank(*arrays[: len(Bank._fields)]), Index(*arrays[len(Bank._fields) :])
        is_intact = contents["checksums"] == _checksums(arrays)
        if not is_intact or len(contents["names"]) <= bank.table["source"].max():
            return None
        os.utime(entry)
        for message in contents["warnings"]:
            warn(message)
        return Elements(rate, tuple(contents["names"]), bank, index)
    except Exception:  # NumPy raises many kinds for a damaged header
        return None


def store(entry: Path, elements: Elements, warnings: Sequence[str]) -> None:
    """`fetch` gives the `warnings` again. A full disk, or a second writer, costs only the caching."""
    arrays = [*elements.bank, *elements.index]
    contents = {
        "version": _VERSION,
        "names": elements.names,
        "checksums": _checksums(arrays),
        "warnings": warnings,
    }
    with suppress(OSError), tempfile.TemporaryDirectory(dir=entry.parent, prefix=".") as scratch:
        (draft := Path(scratch) / "entry").mkdir()
        for name, array in zip(_ARRAYS, arrays, strict=True):
            np.save(draft / f"{name}.npy", array)
        (draft / "contents.json").write_text(json.dumps(contents), "utf-8")
        shutil.rmtree(entry, ignore_errors=True)
        draft.rename(entry)
        _drop_least_recent(entry.parent)


def _drop_least_recent(folder: Path) -> None:
    size = 0
    entries = sorted(folder.glob("[0-9a-f]*"), key=lambda entry: -entry.stat().st_mtime)
    for entry in entries:
        size += sum(path.stat().st_size for path in entry.iterdir())
        if size > _LARGEST_CACHE and entry != entries[0]:
            shutil.rmtree(entry, ignore_errors=True)
