"""Changing a preset's text without losing its comments or its order."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomlkit

from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import staged
from rtdecomp.files.preset import BUILTIN, Preset
from rtdecomp.files.text import decode


def _from_folder(path: str, folder: Path) -> str:
    """Relative if the file is near, so that the preset and its samples can move together."""
    if path.startswith(BUILTIN) or not Path(path).is_relative_to(folder.resolve().parent):
        return path
    return Path(os.path.relpath(path, folder.resolve())).as_posix()


def preset_text(preset: Preset, values: Mapping[str, Any], folder: Path) -> str:
    """The preset with each `NODE.KEY` set, to be saved in `folder`. A tuple holds the paths of files."""
    document: Any = tomlkit.parse(preset.text)
    for name, value in values.items():
        node, _, key = name.partition(".")
        if isinstance(value, tuple):
            paths = [_from_folder(path, folder) for path in value]
            value = paths[0] if len(paths) == 1 else paths
        if "nodes" not in document:
            document["nodes"] = tomlkit.table(is_super_table=True)
        if node not in document["nodes"]:
            document["nodes"][node] = {}
        if document["nodes"][node].get(key) != value:
            document["nodes"][node][key] = value
    return tomlkit.dumps(document)


def with_mappings(text: str, added: Iterable[Mapping[str, Any]], freed: str) -> str:
    """The text with new `[[midi]]` tables, and without the mappings that moved the parameter `freed`."""
    document: Any = tomlkit.parse(text)
    if not document.get("midi"):
        document.pop("midi", None)
        document["midi"] = tomlkit.aot()
    tables, comments = document["midi"], list[str]()
    for index in reversed(range(len(tables))):
        targets = tables[index]["target"]
        if targets in (freed, [freed]):
            comments[:0] = [
                line for line in tables[index].as_string().split("\n") if line.lstrip().startswith("#")
            ]
            del tables[index]
        elif isinstance(targets, list) and freed in targets:
            targets.remove(freed)
    for mapping in added:
        tables.append(dict(mapping))
    return "\n".join([tomlkit.dumps(document).rstrip("\n"), *comments, ""])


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
