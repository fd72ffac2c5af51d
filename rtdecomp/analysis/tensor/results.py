"""The folder that the `tensor` command writes."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from rtdecomp.analysis.tensor.components import Component
from rtdecomp.analysis.tensor.masks import Splitter, cut_element
from rtdecomp.arrays import Array
from rtdecomp.files.audio_in import AudioReader
from rtdecomp.files.audio_out import AudioWriter, write_audio
from rtdecomp.files.factors import VERSION, Factors, write_factors
from rtdecomp.files.outputs import output_paths
from rtdecomp.files.text import write_csv, write_json
from rtdecomp.progress import progress

# What an earlier result may have left, with another rank or other inputs.
AUDIO_PATTERNS = ("elements/component_*.wav", "stems/*/component_*.wav", "stems/*/remainder.wav")


def _name(index: int | np.integer) -> str:
    return f"component_{index + 1:02}"


def write_tables(folder: Path, factors: Factors, components: list[Component], paths: Sequence[Path]) -> None:
    write_factors(folder / "factors.npz", factors)
    write_csv(
        folder / "components.csv",
        ("component", "note", "frequency", "share", "onsets", "clips"),
        (
            (
                number,
                one.note,
                round(one.frequency, 2),
                round(one.share, 5),
                " ".join(f"{onset:.2f}" for onset in one.onsets),
                " ".join(map(str, one.clips + 1)),
            )
            for number, one in enumerate(components, 1)
        ),
    )
    starts = _places(factors) * factors.framing.clip_seconds
    write_csv(
        folder / "clips.csv",
        ("clip", "file", "start", *map(_name, range(factors.rank))),
        ((i + 1, str(paths[r]), starts[i], *factors.clip[i]) for i, r in enumerate(factors.recording)),
    )
    report = {"version": VERSION, "rank": factors.rank, "clips": len(factors.clip)}
    report_of_fit = {"relative_error": factors.relative_error, "fit_seconds": factors.fit_seconds}
    write_json(folder / "report.json", report | report_of_fit)


def _places(factors: Factors) -> Array:
    """Each clip's position within its recording."""
    return np.arange(len(factors.recording)) - np.searchsorted(factors.recording, factors.recording)


def write_sounds(
    folder: Path, factors: Factors, components: list[Component], paths: Sequence[Path], stems: bool
) -> None:
    """An element for each component and, with `stems`, each recording split into those that occur in it."""
    strongest = factors.clip.argmax(axis=0)
    stem_folders = output_paths([*paths, Path()], folder / "stems", "")
    with progress("Writing audio", len(factors.clip)) as advance:
        for recording, path in enumerate(paths):
            clips = np.flatnonzero(factors.recording == recording)
            wanted = [one.clips for one in components] if stems else strongest
            chosen = np.flatnonzero([np.isin(where, clips).any() for where in wanted])
            if not (stems or len(chosen)):
                advance(len(clips))
                continue
            with AudioReader(path) as reader, ExitStack() as stack:
                writers = []
                if stems:
                    stem_folders[recording].mkdir(parents=True)
                    for name in (*map(_name, chosen), "remainder"):
                        target = stem_folders[recording] / f"{name}.wav"
                        writers.append(
                            stack.enter_context(AudioWriter(target, reader.rate, 1, frames=reader.frames))
                        )
                splitter = Splitter(factors, reader.rate, recording, chosen)
                for clip, parts in enumerate(splitter.split(reader.mono_blocks()), clips[0]):
                    for writer, part in zip(writers, parts, strict=False):
                        writer.write(part)
                    for index, part in zip(chosen, parts, strict=False):
                        if strongest[index] == clip <= clips[-1]:
                            element = cut_element(part, reader.rate, components[index])
                            write_audio(folder / "elements" / f"{_name(index)}.wav", element, reader.rate)
                    advance(1)
