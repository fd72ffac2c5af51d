"""Changing a preset's text without losing its comments or its order."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, InlineTable

from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import staged
from rtdecomp.files.preset import BUILTIN, Preset
from rtdecomp.files.text import decode

_EMPTY_MAPPING = re.compile(
    r"^[ \t]*\[\[[ \t]*midi[ \t]*\]\].*\n(?=(?:[ \t]*(?:#.*)?\n)*[ \t]*(?:\[|\Z))", re.M
)


def _from_folder(path: str, folder: Path) -> str:
    """Relative if the file is near, so that the preset and its samples can move together."""
    if path.startswith(BUILTIN) or not Path(path).is_relative_to(folder.resolve().parent):
        return path
    return Path(os.path.relpath(path, folder.resolve())).as_posix()


def _with_tables(text: str, nodes: Iterable[str]) -> Any:
    """New tables go at the end: tomlkit would put them among dotted keys, which they then swallow."""
    document: Any = tomlkit.parse(text)
    present = document.get("nodes", {})
    missing = [node for node in dict.fromkeys(nodes) if node not in present]
    if not missing or isinstance(present, InlineTable):
        present.update({node: {} for node in missing})
        return document
    return tomlkit.parse(text.rstrip("\n") + "\n" + "".join(f"\n[nodes.{node}]\n" for node in missing))


def preset_text(preset: Preset, values: Mapping[str, Any], folder: Path) -> str:
    """The preset with each `NODE.KEY` set, to be saved in `folder`. A tuple holds the paths of files."""
    document = _with_tables(preset.text, (name.partition(".")[0] for name in values))
    for name, value in values.items():
        node, _, key = name.partition(".")
        if isinstance(value, tuple):
            paths = [_from_folder(path, folder) for path in value]
            value = paths[0] if len(paths) == 1 else paths
        if document["nodes"][node].get(key) != value:
            document["nodes"][node][key] = value
    return tomlkit.dumps(document)


def with_mappings(
    text: str,
    added: Iterable[Mapping[str, Any]],
    freed: str,
    is_dropped: Callable[[Mapping[str, Any]], bool] = lambda table: False,
) -> str:
    """The text with new `[[midi]]` tables, and without those that moved `freed`, or that `is_dropped`."""
    # Without a last line end, tomlkit starts a new table on the last line.
    document: Any = tomlkit.parse(text.rstrip("\n") + "\n")
    if not document.get("midi"):
        document.pop("midi", None)
        document["midi"] = tomlkit.aot()
    tables = document["midi"]
    for index in reversed(range(len(tables))):
        targets = tables[index]["target"]
        if targets not in (freed, [freed]) and not is_dropped(tables[index].unwrap()):
            if isinstance(targets, list) and freed in targets:
                targets.remove(freed)
        elif isinstance(tables, AoT):
            # A table holds the comments above the next one, so it is emptied, and its header dropped below.
            for key in list(tables[index]):
                del tables[index][key]
        else:
            del tables[index]
    for mapping in added:
        tables.append(dict(mapping))
    return _EMPTY_MAPPING.sub("", tomlkit.dumps(document))


def write_preset(path: Path, text: str) -> None:
    """As UTF-8, unless it replaces a file in a legacy code page, whose comments only its own bytes keep."""
    before = path.read_bytes() if path.is_file() else b""
    if b"\r\n" in before:
        text = text.replace("\n", "\r\n")
    try:
        data = text.encode("cp1252" if decode(before)[1] else "utf-8")
    except UnicodeError:
        raise RtdecompError(
            f"{path.name} is not UTF-8, and would be garbled; save under another name"
        ) from None
    with staged(path) as draft:
        draft.write_bytes(data)
