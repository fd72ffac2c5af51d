"""Text as editors save it, and the versioned JSON and CSV that rtdecomp writes."""

import codecs
import csv
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import StrPath, staged

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: StrPath, largest: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise RtdecompError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise RtdecompError(f"cannot read {str(path)!r}: no file can have that name") from None
    if len(data) > largest:
        raise RtdecompError(f"{path} is larger than the limit of {largest / 2**20:g} MB")
    return data


def decode(data: bytes) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding is a guess (Windows-1252)."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 3 * data.count(0) > len(data):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeError:
        text, guessed = data.decode("cp1252", "replace"), True
    # Looking behind keeps a long run of carriage returns from being scanned again at each one.
    return re.sub(r"(?<!\r)\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a\0"), guessed


def check_version(version: object, newest: int, path: StrPath, kind: str) -> int:
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise RtdecompError(
            f"{path} is not a {kind}: it needs a version number, such as {newest}, without quotes"
        )
    if version > newest:
        raise RtdecompError(f"{path} is a {kind} of version {version}, which needs a newer rtdecomp")
    return version


def read_json(path: StrPath, kind: str, newest: int, largest: int = 16 << 20) -> dict[str, Any]:
    """A stored `kind` of thing ("mode set"), whose `version` is at most `newest`."""
    text, _ = decode(read_bytes(path, largest))
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RtdecompError(f"{path} is not a {kind}, or is damaged: {error}") from None
    check_version(content.get("version") if isinstance(content, dict) else None, newest, path, kind)
    return content


def write_json(path: StrPath, content: dict[str, Any]) -> None:
    with staged(path) as draft:
        text = json.dumps(content, indent=2, allow_nan=False, default=lambda value: value.tolist())
        draft.write_text(text + "\n", "utf-8")


def _cell(value: object) -> object:
    if isinstance(value, float | np.floating):
        return f"{value:.7g}" if isinstance(value, np.float32) else f"{value:.10g}"
    # A spreadsheet would run a file name such as `=cmd()` as a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


@contextmanager
def csv_writer(path: StrPath, header: Sequence[str]) -> Iterator[Callable[[Iterable[Iterable[Any]]], None]]:
    """Yields a function that appends rows. The file appears when the block ends."""
    with staged(path) as draft, draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(map(_cell, header))
        yield lambda rows: table.writerows(map(_cell, row) for row in rows)


def write_csv(path: StrPath, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with csv_writer(path, header) as append:
        append(rows)
