"""Inputs that may be files or folders of them."""

from collections.abc import Callable, Iterable
from pathlib import Path

from rtdecomp.errors import RtdecompError
from rtdecomp.files.audio_in import audio_files_in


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
