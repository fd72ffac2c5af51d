"""A set list: the presets of a show, in order."""

import os
from pathlib import Path

from rtdecomp.errors import RtdecompError, unknown
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import locate, parse_toml, read_toml, shipped_presets, with_home
from rtdecomp.files.text import check_version

VERSION = 1
_PROGRAMS = 128
_KEYS = ("version", "description", "presets")


def read_set_list(name: StrPath) -> list[str]:
    """Shipped names and absolute paths. Empty if `name` is no set list, as when it is a preset."""
    path = with_home(name)
    if name in shipped_presets() or not os.path.isfile(path):  # noqa: PTH113
        return []
    _, content = parse_toml(read_toml(path), str(name))
    if "presets" not in content:
        return []
    check_version(content.get("version"), VERSION, name, "set list")
    for key in content.keys() - set(_KEYS):
        raise RtdecompError(f"{name}: {unknown('key', key, _KEYS)}")
    entries = content["presets"]
    is_names = isinstance(entries, list) and all(isinstance(entry, str) for entry in entries)
    if not (is_names and 0 < len(entries) <= _PROGRAMS):
        raise RtdecompError(f"{name}: presets must list 1 to {_PROGRAMS} names or files")
    return [
        locate(str(name), entry, path.absolute().parent) if Path(entry).suffix else entry for entry in entries
    ]
