"""Inputs that may be files or folders of them."""

import os
from collections.abc import Callable, Container, Iterable
from pathlib import Path

from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.suffixes import AUDIO_SUFFIXES


def audio_files_in(folder: StrPath, suffixes: Container[str] = AUDIO_SUFFIXES) -> list[Path]:
    """The audio files in a folder and below it, in order, without hidden ones such as `._note.wav`."""
    found, visited = list[Path](), set[str]()
    for place, folders, names in os.walk(folder, followlinks=True):
        # A link may lead back to where it started.
        if (real := os.path.realpath(place)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        found += (Path(place, name) for name in names if not name.startswith("."))
    audio = (path for path in found if path.suffix.lower() in suffixes and path.is_file())
    # By their parts, since Windows would order paths without regard to case, and number elements otherwise.
    return sorted(audio, key=lambda path: path.parts)


def expand_folders(
    inputs: Iterable[Path], files_in: Callable[[Path], list[Path]] = audio_files_in
) -> list[Path]:
    """The inputs, with each folder replaced by the audio files in it."""
    paths = []
    for path in inputs:
        found = files_in(path) if path.is_dir() else [path]
        if not found:
            raise RtdecompError(f"{path} holds no audio files")
        paths += found
    return paths
