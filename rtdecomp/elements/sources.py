"""Where notes come from: a built-in instrument, a folder, a recording, or arrays."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rtdecomp.base.arrays import Array, as_mono
from rtdecomp.base.music import key_to_hz, note_name
from rtdecomp.builtin.instruments import INSTRUMENTS, builtin_note
from rtdecomp.dsp.collage.bank import UNPITCHED
from rtdecomp.elements.cutting import cut, trimmed
from rtdecomp.elements.pitch import agrees, detect_key, is_clearly_pitched, keys_in_names
from rtdecomp.errors import RtdecompError, unknown, warn
from rtdecomp.files.audio_in import AudioReader
from rtdecomp.files.folders import audio_files_in
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.preset import BUILTIN

LONGEST_CORPUS_HOURS = 3
MOST_FILES = 20_000
# In a folder, a file up to this long is one note. Longer ones, and files named by themselves, are cut.
_LONGEST_NOTE_SECONDS = 6
_BLOCK_SECONDS = 60


class Note(NamedTuple):
    name: str
    audio: Array
    key: float


class Source(NamedTuple):
    """One instrument. Its gaps are filled from its own notes."""

    name: str
    files: tuple[Path, ...] = ()
    arrays: tuple[Array, ...] = ()


def find_source(where: StrPath) -> Source:
    name = os.fspath(where)
    if name.startswith(BUILTIN):
        if name.removeprefix(BUILTIN) not in INSTRUMENTS:
            raise unknown("built-in instrument", name, (BUILTIN + known for known in INSTRUMENTS))
        return Source(name)
    path = Path(name).expanduser()
    if not name or not path.exists():
        hint = f"; did you mean '{BUILTIN}{path.name}'?" if path.name in INSTRUMENTS else ""
        raise RtdecompError(f"cannot read elements from '{name}': there is no such file or folder{hint}")
    files = audio_files_in(path) if path.is_dir() else [path]
    if not files:
        raise RtdecompError(f"the folder {name} holds no audio files")
    if len(files) > MOST_FILES:
        raise RtdecompError(f"{name} holds {len(files)} audio files; the limit is {MOST_FILES}")
    return Source(str(path), tuple(files))


def files_of(names: Sequence[StrPath]) -> list[Path]:
    return [path for name in names for path in find_source(name).files]


def require_corpus_within_limit(seconds: float) -> None:
    if seconds > LONGEST_CORPUS_HOURS * 3600:
        raise RtdecompError(f"the elements are longer in all than the limit of {LONGEST_CORPUS_HOURS} hours")


def seconds_in(sources: Sequence[Source], rate: int) -> float:
    """Roughly how much audio the sources hold, from the files' headers alone."""
    seconds = 0.0
    for source in sources:
        seconds += sum(len(array) for array in source.arrays) / rate
        if not source.files and not source.arrays:
            seconds += 2 * len(INSTRUMENTS[source.name.removeprefix(BUILTIN)].keys)
        for path in source.files:
            with suppress(RtdecompError), AudioReader(path) as reader:  # reported when the file is read
                seconds += reader.frames / reader.rate
    return seconds


def notes_in(source: Source, rate: int) -> Iterator[Note]:
    """Trimmed notes at `rate`. A silent or unreadable file in a folder is skipped with a warning."""
    if not source.files and not source.arrays:
        instrument = source.name.removeprefix(BUILTIN)
        for key in INSTRUMENTS[instrument].keys:
            if key_to_hz(key) < 0.3 * rate:
                yield Note(f"{instrument} {note_name(key)}", builtin_note(instrument, key, rate), key)
    for number, array in enumerate(source.arrays):
        audio = as_mono(array)
        yield from _notes(f"{number}", audio, rate, 0 if len(audio) > _LONGEST_NOTE_SECONDS * rate else None)
    overruled = []
    for path, named in _with_named_keys(source.files):
        alone = str(path) == source.name
        name = path.name if alone else path.relative_to(Path(source.name).parent).as_posix()
        try:
            notes = _notes_in_file(path, name, rate, alone)
            if (first := next(notes, None)) is None:
                raise RtdecompError(f"{path} is silent")
            # A name settles the pitch of a bell or a noisy sample, and only of a file that is one note.
            if named is not None and first.name == name and not agrees(first.key, named):
                if first.key != UNPITCHED:
                    overruled.append(f"{path.name} sounds like {note_name(first.key)}")
                if not is_clearly_pitched(first.audio, rate, first.key):
                    first = first._replace(key=named)
            yield first
            yield from notes
        except RtdecompError as error:
            if alone:
                raise
            warn(f"{error}; skipping it")
    if overruled:
        warn(
            f"in {source.name}, {len(overruled)} of the names differ from the pitch heard ({overruled[0]}); "
            "a clearly harmonic note keeps the pitch heard, and a bell or a noisy one takes its name's"
        )


def _with_named_keys(files: Sequence[Path]) -> list[tuple[Path, int | None]]:
    folders: dict[Path, list[Path]] = {}
    for path in files:
        folders.setdefault(path.parent, []).append(path)
    named = {
        path: key
        for paths in folders.values()
        for path, key in zip(paths, keys_in_names([path.stem for path in paths]), strict=True)
    }
    return [(path, named[path]) for path in files]


def _notes_in_file(path: Path, name: str, rate: int, always_cut: bool) -> Iterator[Note]:
    import soxr

    with AudioReader(path) as reader:
        for number, block in enumerate(reader.mono_blocks(_BLOCK_SECONDS * reader.rate)):
            audio = block if reader.rate == rate else soxr.resample(block, reader.rate, rate)
            is_cut = always_cut or number > 0 or len(audio) > _LONGEST_NOTE_SECONDS * rate
            yield from _notes(name, audio, rate, number * _BLOCK_SECONDS if is_cut else None)


def _notes(name: str, audio: Array, rate: int, cut_from: float | None) -> Iterator[Note]:
    """`cut_from` is where `audio` lies in its recording, in seconds, or None if it is a single note."""
    if not len(audio):
        return
    for start, piece in [(0, audio)] if cut_from is None else cut(audio, rate):
        if len(note := trimmed(piece, rate)):
            label = name if cut_from is None else f"{name} at {cut_from + start / rate:.2f} s"
            yield Note(label, note, detect_key(note, rate))
