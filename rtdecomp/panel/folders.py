"""The only places on disk that the panel can reach.

The page never sends a path. It picks a name from a list made here, or gives a bare name for a new file.
"""

import functools
import itertools
import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from rtdecomp.engine.parameters import Files
from rtdecomp.errors import RtdecompError, collected_warnings
from rtdecomp.files.outputs import is_windows_device
from rtdecomp.files.preset import BUILTIN, load_preset, shipped_presets
from rtdecomp.files.suffixes import AUDIO_SUFFIXES

# The folder may be a whole home, so the search ends after so many, the nearest first.
_MOST_FOLDERS, _MOST_IN_A_FOLDER = 3000, 2000
_MOST_CHOICES = 500
# File systems take 255 bytes, and a second take adds a number to the name. One letter may need four.
_LONGEST_NAME_BYTES = 245
_LONGEST_NAME = 80
# What some system cannot have in a file's name, or would hide, so that a preset can go to any other.
_UNFIT_NAME = re.compile(r'[<>:"/\\|?*]|^[.~]|[. ]$')


class Folders:
    """Its lists are from the last `search`, so that a change of song does not wait for the disk."""

    def __init__(self, folders: Sequence[Path]) -> None:
        for folder in folders:
            if not folder.is_dir():
                raise RtdecompError(f"there is no folder {folder}")
        self._roots = list(dict.fromkeys(folder.resolve() for folder in folders))
        self._found: list[str] | None = None

    def holds(self, path: str | Path) -> bool:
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

    def titles(self, source: str | Path) -> tuple[str, str]:
        """What a menu calls it, and where it says that it is."""
        if not (path := Path(source)).is_absolute():
            return str(source).removeprefix(BUILTIN), "built in"
        root = next((root for root in self._roots if path.is_relative_to(root)), path)
        place = "this folder" if path == root else path.parent.relative_to(root.parent).as_posix()
        return path.stem if path.suffix.lower() == ".toml" else path.name, place

    def search(self) -> list[str]:
        files = (entry for root in self._roots for entry in _breadth_first(root))
        self._found = [entry.path for entry in files if not entry.is_symlink() or self.holds(entry.path)]
        return self._found

    def _files(self, suffixes: Sequence[str]) -> Iterator[str]:
        found, endings = self.search() if self._found is None else self._found, tuple(suffixes)
        return (path for path in found if path.lower().endswith(endings))

    def presets(self) -> dict[str, str | Path]:
        """By label: the user's own, and then the shipped ones."""
        own = (Path(path) for path in itertools.islice(self._files([".toml"]), _MOST_CHOICES))
        return {
            **{self.label(path): path for path in own if is_preset(path)},
            **{n: n for n in shipped_presets()},
        }

    def choices(self, setting: Files) -> dict[str, str]:
        """By label, what a node's setting could be changed to."""
        found = list(self._files(setting.suffixes or list(AUDIO_SUFFIXES)))
        folders = [] if setting.suffixes else list(dict.fromkeys(map(os.path.dirname, found)))
        files = [path for path in found[:_MOST_CHOICES] if not setting.check or _opens(setting.check, path)]
        built_in = {name if name.startswith(BUILTIN) else BUILTIN + name for name in setting.builtins}
        return {self.label(path): path for path in (*sorted(built_in), *folders[:_MOST_CHOICES], *files)}

    def new_file(self, name: str, suffix: str) -> Path:
        """A place in the first folder."""
        stem = name.strip().removesuffix(suffix)
        path = self._roots[0] / f"{stem}{suffix}"
        if not 0 < len(stem) <= _LONGEST_NAME:
            raise RtdecompError(f"give a plain name of 1 to {_LONGEST_NAME} letters")
        if not stem.isprintable() or _UNFIT_NAME.search(stem) or is_windows_device(stem):
            raise RtdecompError('give a plain name, with none of < > : " / \\ | ? * and no dot at either end')
        if len(path.name.encode()) > _LONGEST_NAME_BYTES:
            raise RtdecompError("that name is too long for a file")
        if not self.holds(path):
            raise RtdecompError("give a plain name; this one is a link out of the folder")
        return path


def _breadth_first(root: Path) -> Iterator[os.DirEntry[str]]:
    folders = deque([str(root)])
    for _ in range(_MOST_FOLDERS):
        if not folders:
            return
        for entry in _entries(folders.popleft()):
            if entry.is_dir(follow_symlinks=False):
                folders.append(entry.path)
            elif os.path.isfile(entry) if entry.is_symlink() else entry.is_file():  # noqa: PTH113
                yield entry


def _entries(folder: str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            first = itertools.islice(entries, _MOST_IN_A_FOLDER)
            visible = (entry for entry in first if not entry.name.startswith("."))
            return sorted(visible, key=lambda entry: entry.name)
    except OSError:
        return []


@functools.lru_cache(maxsize=4 * _MOST_CHOICES)
def _opens_as_it_is(read: Callable[[str], object], path: str, *stamp: int) -> bool:
    try:
        with collected_warnings():
            read(path)
    except RtdecompError:
        return False
    return True


def _opens(read: Callable[[str], object], path: str) -> bool:
    try:
        status = Path(path).stat()
    except OSError:
        return False
    return _opens_as_it_is(read, path, status.st_mtime_ns, status.st_size)


def is_preset(path: Path) -> bool:
    return _opens(load_preset, str(path))
