"""Presets on disk: finding them, reading them as editors save them, and writing them with their comments."""

import copy
import mimetypes
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

from rtdecomp.errors import RtdecompError, require_choice, unknown, warn
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.text import check_version, decode, read_bytes

VERSION = 1
BUILTIN = "builtin:"
MOST_MAPPINGS = 1024
_LARGEST_FILE = 1 << 20
_KEYS = {
    "version": int,
    "description": str,
    "output": str | list,
    "midi_out": str,
    "nodes": dict,
    "midi": list,
    "controls": list,
}
_BUILT_IN_NODES = ("input", "midi", "output")
# No preset needs half of this. Far beyond it, tomllib takes hours, or Python runs out of stack.
_DEEPEST = 16
_TOO_MANY_DOTS = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_DEEPEST}}}")
# A comment, a string of any of TOML's four kinds, or one left open. The group may be a Windows path.
_TOKEN = re.compile(r'''#.*|"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|'[^'\n]*'|"((?:[^"\\\n]|\\.)*+)"|".*''')
_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')


def _shipped_folder() -> Path:
    package = Path(__file__).parent.parent
    return package / "presets" if (package / "presets").is_dir() else package.parent / "presets"


def shipped_presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_shipped_folder().glob("*.toml"))}


@dataclass(frozen=True)
class Preset:
    """A preset as it was written. `engine.plan` checks what its nodes say."""

    name: str
    text: str
    folder: Path
    path: Path | None = None
    description: str = ""
    output: str | list[str] = ""
    midi_out: str = ""
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    midi: list[dict[str, Any]] = field(default_factory=list)
    overrides: dict[str, Any] = field(default_factory=dict)
    controls: list[dict[str, Any]] = field(default_factory=list)

    @property
    def title(self) -> str:
        return Path(self.name).stem

    def with_settings(self, settings: Mapping[str, Any]) -> "Preset":
        """A copy with each `NODE.KEY` set to a new value."""
        nodes = copy.deepcopy(self.nodes)
        for name, value in settings.items():
            node, dot, key = name.partition(".")
            if not dot:
                raise RtdecompError(f"'{name}' must name a node and its parameter, like output.volume")
            require_choice("node", node, (*nodes, *_BUILT_IN_NODES))
            _check_size(value, name)
            nodes.setdefault(node, {})[key] = list(value) if isinstance(value, tuple) else value
        return replace(self, nodes=nodes, overrides={**self.overrides, **settings})

    def files(self, name: str, value: object, most: int) -> tuple[str, ...]:
        """Absolute paths, from the preset's folder, or from the working folder if set from outside."""
        names = list(value) if isinstance(value, list | tuple) else [value] if value != "" else []
        if len(names) > most or not all(isinstance(one, str | os.PathLike) for one in names):
            raise RtdecompError(
                f"{name} must name {'a file' if most == 1 else f'at most {most} files or folders'}"
            )
        folder = Path.cwd() if name in self.overrides else self.folder
        return tuple(locate(name, str(one), folder) for one in names)


def _check_size(value: object, name: str, depth: int = 0) -> None:
    if depth > _DEEPEST:
        raise RtdecompError(f"{name} has lists or tables more than {_DEEPEST} deep")
    if isinstance(value, int) and value.bit_length() > 64:
        raise RtdecompError(f"{name} has a number that is far too large")
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_size(inner, name, depth + 1)


def with_home(name: StrPath) -> Path:
    """`~` is the home folder. A name like `~nobody` stays as it is."""
    try:
        return Path(name).expanduser()
    except (RuntimeError, ValueError):
        return Path(name)


def locate(name: str, written: str, folder: Path) -> str:
    if written.startswith(BUILTIN):
        return written
    tidy = written.strip().replace("\\", "/")
    # A Mac may spell an accent as a character of its own.
    for spelling in (written, tidy, normalize("NFC", tidy), normalize("NFD", tidy)):
        path = folder / with_home(spelling)
        if spelling and os.path.exists(path):  # noqa: PTH110 (Path.exists raises for an overlong name)
            return os.path.realpath(path)
    raise RtdecompError(f"{name}: there is no file or folder {path if written else 'with an empty name'}")


def _keep_backslashes(match: re.Match[str]) -> str:
    """People write a Windows path with single backslashes, and a preset has no use for `\\n` or `\\t`."""
    inside = match[1]
    if inside is None or "\\" not in _ESCAPE.sub("", inside):
        return match[0]
    return '"' + re.sub(r'\\"|\\', lambda found: found[0] if len(found[0]) > 1 else "\\\\", inside) + '"'


def _question_encoding(text: str, name: str) -> None:
    """A legacy code page is harmless in prose, but a name read in the wrong one names another thing."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not line.isascii()]
    for number, line in lines:
        code = _TOKEN.sub(lambda token: "" if token[0].startswith("#") else token[0], line)
        if "\ufffd" in code and not code.lstrip().startswith("description"):
            raise RtdecompError(f"{name}, line {number}: cannot tell the file's encoding; save it as UTF-8")
    for number, line in lines[:1]:
        warn(f"{name} is not UTF-8, so line {number} was read as Windows-1252: {line.strip()[:80]}")


def read_toml(path: StrPath) -> str:
    if (mimetypes.guess_type(Path(path).name)[0] or "").startswith("audio/"):
        raise RtdecompError(f"{path} is audio, not a preset; a preset such as full-rig comes first")
    text, guessed = decode(read_bytes(path, _LARGEST_FILE))
    if guessed:
        _question_encoding(text, str(path))
    return text


def parse_toml(text: str, name: str) -> tuple[str, dict[str, Any]]:
    """The text made valid, and what it says."""
    text = _TOKEN.sub(_keep_backslashes, text)
    # Text copied from a web page has no-break spaces between its words.
    text = re.sub(f"{_TOKEN.pattern}|\xa0", lambda token: " " if token[0] == "\xa0" else token[0], text)
    if _TOO_MANY_DOTS.search(_TOKEN.sub("_", text)):
        raise RtdecompError(f"{name} has a name with more than {_DEEPEST} parts between its dots")
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        hint = " (use straight quotes)" if re.search("[\u201c\u201d\u2018\u2019]", line) else ""
        if re.search(r"=\s*-?[\d.]+ ?[a-z%]", line, re.I):
            hint += ' (a value with a unit needs quotes, like "-6dB")'
        raise RtdecompError(f"{name} is not valid TOML: {error}{': ' if line else ''}{line}{hint}") from None
    _check_size(content, name)
    return text, content


def parse_preset(text: str, name: str = "the preset", folder: Path | None = None) -> Preset:
    text, content = parse_toml(text, name)
    check_version(content.pop("version", None), VERSION, name, "preset")
    if "presets" in content:
        raise RtdecompError(f"{name} is a set list, which only live can start with; name one of its presets")
    for key, value in content.items():
        if key not in _KEYS:
            raise RtdecompError(f"{name}: {unknown('key', key, _KEYS)}")
        if not isinstance(value, _KEYS[key]):
            raise RtdecompError(f"{name}: {key} cannot be {value!r}")
    if not all(isinstance(table, dict) for table in content.get("nodes", {}).values()):
        raise RtdecompError(f"{name}: each node is a table, written like [nodes.NAME]")
    mappings = content.get("midi", [])
    if len(mappings) > MOST_MAPPINGS or not all(isinstance(table, dict) for table in mappings):
        raise RtdecompError(f"{name}: each MIDI mapping is a [[midi]] table, and at most {MOST_MAPPINGS} fit")
    if not all(isinstance(table, dict) for table in content.get("controls", [])):
        raise RtdecompError(f'{name}: each of the controls is a table, like {{ target = "output.volume" }}')
    if "output" not in content:
        raise RtdecompError(f'{name} needs an output above its first table, such as output = "input"')
    return Preset(name, text, folder or Path.cwd(), **content)


def load_preset(name: StrPath) -> Preset:
    """A shipped preset by its name, or a TOML file."""
    shipped = shipped_presets()
    path = shipped.get(name) if isinstance(name, str) else None
    if path is None:
        path = with_home(name)
        if not path.suffix and len(path.parts) == 1 and not os.path.isfile(path):  # noqa: PTH113
            raise unknown("preset", str(name), shipped)
    path = path.absolute()
    return replace(parse_preset(read_toml(path), str(name), path.parent), path=path)
