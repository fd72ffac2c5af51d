"""The only places on disk that the panel can reach.

The page never sends a path. It picks a name from a list made here, or gives a bare name for a new file.
"""

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from rtdecomp.engine.parameters import Files
from rtdecomp.errors import RtdecompError
from rtdecomp.files.preset import BUILTIN, load_preset, shipped_presets
from rtdecomp.files.suffixes import AUDIO_SUFFIXES

# The folder may be a whole home, so the search is kept short.
_DEPTH = 3
_MOST_FILES = 5000
_MOST_CHOICES = 200
# File systems take 255 bytes, and a second take adds a number to the name. One letter may need four.
_LONGEST_NAME_BYTES = 245
_NEW_NAME = re.compile(r"\w[\w \-()&+,']{0,79}")


class Folders:
    def __init__(self, folders: Sequence[Path]) -> None:
        for folder in folders:
            if not folder.is_dir():
                raise RtdecompError(f"there is no folder {folder}")
        self._roots = list(dict.fromkeys(folder.resolve() for folder in folders))

    def holds(self, path: Path) -> bool:
        """After following links."""
        return any(Path(os.path.realpath(path)).is_relative_to(root) for root in self._roots)

    def label(self, path: str | Path) -> str:
        if str(path).startswith(BUILTIN):
            return str(path)
        for number, root in enumerate(self._roots, 1):
            if Path(path).is_relative_to(root):
                inside = Path(path).relative_to(root).as_posix()
                return inside if len(self._roots) == 1 else f"{number}: {root.name}/{inside}"
        return Path(path).name

    def _files(self) -> list[Path]:
        def breadth_first(root: Path) -> Iterator[Path]:
            level = [root]
            for _ in range(_DEPTH):
                found = [entry for folder in level for entry in _entries(folder)]
                yield from (Path(entry.path) for entry in found if entry.is_file())
                inner = [Path(entry.path) for entry in found if entry.is_dir(follow_symlinks=False)]
                level = inner[:_MOST_CHOICES]

        files = (path for root in self._roots for path in itertools.islice(breadth_first(root), _MOST_FILES))
        return [path for path in files if not path.is_symlink() or self.holds(path)]

    def presets(self) -> dict[str, str | Path]:
        """By label: the user's own, and then the shipped ones."""
        own = [path for path in self._files() if path.suffix.lower() == ".toml"][:_MOST_CHOICES]
        return {
            **{self.label(path): path for path in own if _is_preset(path)},
            **{n: n for n in shipped_presets()},
        }

    def choices(self, setting: Files) -> dict[str, str]:
        """By label, what a node's setting could be changed to."""
        files = [
            path for path in self._files() if path.suffix.lower() in (setting.suffixes or AUDIO_SUFFIXES)
        ]
        if not setting.suffixes:
            files = [*dict.fromkeys(path.parent for path in files), *files]
        built_in = {name if name.startswith(BUILTIN) else BUILTIN + name for name in setting.builtins}
        return {self.label(path): path for path in (*sorted(built_in), *map(str, files[:_MOST_CHOICES]))}

    def new_file(self, name: str, suffix: str) -> Path:
        """A place in the first folder."""
        stem = name.strip().removesuffix(suffix)
        path = self._roots[0] / f"{stem}{suffix}"
        if not _NEW_NAME.fullmatch(stem) or not self.holds(path):
            raise RtdecompError("give a plain name of up to 80 letters, digits, spaces and dashes")
        if len(path.name.encode()) > _LONGEST_NAME_BYTES:
            raise RtdecompError("that name is too long for a file")
        return path


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            first = itertools.islice(entries, _MOST_FILES)
            visible = (entry for entry in first if not entry.name.startswith("."))
            return sorted(visible, key=lambda entry: entry.name)
    except OSError:
        return []


def _is_preset(path: Path) -> bool:
    try:
        load_preset(path)
    except RtdecompError:
        return False
    return True
