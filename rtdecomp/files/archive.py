"""Named arrays in an `.npz` file that carries a version. Nothing in it is ever unpickled."""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import StrPath, staged
from rtdecomp.files.text import check_version


def write_archive(path: StrPath, version: int, arrays: Mapping[str, Any]) -> None:
    """The same arrays always give the same bytes."""
    with staged(path) as draft, draft.open("wb") as file:
        np.savez(file, version=version, **arrays)


@contextmanager
def open_archive(path: StrPath, kind: str, newest: int, largest: int) -> Iterator[Mapping[str, Any]]:
    """Yields the arrays. One that is missing or of the wrong form, when it is used, counts as damage."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > largest:
                raise RtdecompError(f"{path} is larger than the limit of {largest >> 20} MB")
        with np.load(path, allow_pickle=False) as stored:
            check_version(stored["version"].item(), newest, path, kind)
            yield stored
    except OSError as error:
        raise RtdecompError(f"cannot read {path}: {error.strerror or error}") from None
    except RtdecompError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError, MemoryError) as error:
        raise RtdecompError(f"{path} is not a {kind}, or is damaged: {error}") from None
