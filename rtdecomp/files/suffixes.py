"""Extensions, and checks of an output's. Call those early, to refuse a bad name before the work."""

from collections.abc import Collection
from pathlib import Path

from rtdecomp.errors import RtdecompError, unknown
from rtdecomp.files.outputs import StrPath

AUDIO_SUFFIXES = frozenset(
    f".{suffix}"
    for group in (
        "wav wave bwf w64 rf64 aif aiff aifc caf au snd flac wv",
        "ogg oga opus mp3 mp2 m4a aac adts ac3 wma amr 3gp mka",
        "mp4 mov webm mkv",
    )
    for suffix in group.split()
)
MIDI_SUFFIXES = (".mid", ".midi")


def check_suffix(path: StrPath | None, kind: str, suffixes: Collection[str]) -> None:
    if path and (suffix := Path(path).suffix.lower()) not in suffixes:
        raise RtdecompError(f"cannot write {path}: {unknown(f'{kind} extension', suffix, suffixes)}")


def check_score_path(path: StrPath | None) -> None:
    check_suffix(path, "score", (".csv", *MIDI_SUFFIXES))


def check_plot_path(path: StrPath | None) -> None:
    check_suffix(path, "picture", (".png", ".svg", ".pdf", ".jpg"))


def check_text_path(path: Path | None, suffix: str) -> None:
    """Text may take any name but that of audio or MIDI, which `-o *.wav` would otherwise destroy."""
    if path and path.suffix.lower() in (*AUDIO_SUFFIXES, *MIDI_SUFFIXES) and not path.is_dir():
        raise RtdecompError(
            f"cannot write {path}: the result is text, so give it a name that ends in {suffix}"
        )
