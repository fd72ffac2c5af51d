"""What the `tensor` command writes: its folder, and its picture."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from rtdecomp.analysis.tensor.components import Component, describe_components
from rtdecomp.analysis.tensor.masks import Splitter, cut_element
from rtdecomp.base.jobs import spread
from rtdecomp.base.progress import track
from rtdecomp.files.audio_in import AudioReader
from rtdecomp.files.audio_out import AudioWriter, write_audio
from rtdecomp.files.factors import VERSION, Factors, write_factors
from rtdecomp.files.outputs import StrPath, output_paths
from rtdecomp.files.plots import COLOURS, figure
from rtdecomp.files.text import write_csv, write_json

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
    place_in_recording = np.arange(len(factors.clip)) - np.searchsorted(factors.recording, factors.recording)
    starts = place_in_recording * factors.framing.clip_seconds
    write_csv(
        folder / "clips.csv",
        ("clip", "file", "start", *map(_name, range(factors.rank))),
        ((i + 1, str(paths[r]), starts[i], *factors.clip[i]) for i, r in enumerate(factors.recording)),
    )
    report = {"version": VERSION, "rank": factors.rank, "clips": len(factors.clip)}
    report_of_fit = {"relative_error": factors.relative_error, "fit_seconds": factors.fit_seconds}
    write_json(folder / "report.json", report | report_of_fit)


def write_sounds(
    folder: Path, factors: Factors, components: list[Component], paths: Sequence[Path], stems: bool, jobs: int
) -> None:
    """An element for each component and, with `stems`, each recording split into those that occur in it."""
    stem_folders = output_paths([*paths, Path()], folder / "stems", "")
    needed = factors.recording if stems else factors.recording[factors.clip.argmax(axis=0)]
    recordings = [(i, paths[i], stem_folders[i] if stems else None) for i in np.unique(needed).tolist()]
    done = spread(partial(_write_recording, folder, factors, components), recordings, jobs)
    # With one recording, its own bar is the one to show.
    list(track(done, "Writing audio", len(recordings)) if len(recordings) > 1 else done)


def _write_recording(
    folder: Path, factors: Factors, components: list[Component], which: tuple[int, Path, Path | None]
) -> None:
    recording, path, stem_folder = which
    strongest, clips = factors.clip.argmax(axis=0), np.flatnonzero(factors.recording == recording)
    wanted = [one.clips for one in components] if stem_folder else strongest
    chosen = np.flatnonzero([np.isin(where, clips).any() for where in wanted])
    with AudioReader(path) as reader, ExitStack() as stack:
        writers = []
        if stem_folder:
            stem_folder.mkdir(parents=True)
            for name in (*map(_name, chosen), "remainder"):
                writer = AudioWriter(stem_folder / f"{name}.wav", reader.rate, 1, frames=reader.frames)
                writers.append(stack.enter_context(writer))
        split = Splitter(factors, reader.rate, recording, chosen).split(reader.mono_blocks())
        for clip, parts in enumerate(track(split, "Writing audio", len(clips)), clips[0]):
            for writer, part in zip(writers, parts, strict=False):
                writer.write(part)
            for index, part in zip(chosen, parts, strict=False):
                if strongest[index] == clip <= clips[-1]:
                    element = cut_element(part, reader.rate, components[index])
                    write_audio(folder / "elements" / f"{_name(index)}.wav", element, reader.rate)


def plot_factors(factors: Factors, path: StrPath) -> None:
    """Each component's spectrum, rhythm and weight in every clip."""
    framing, components = factors.framing, describe_components(factors)
    edges = np.arange(len(factors.clip) + 1) + 0.5
    with figure(path, 12, 1.5 + 0.42 * factors.rank) as picture:
        spectra, rhythms, clips = picture.subplots(1, 3, sharey=True, width_ratios=(3, 3, 2))
        for index, component in enumerate(components):
            spectrum, rhythm, presence = (
                0.9 * factor[:, index] / max(factor[:, index].max(), 1e-30) - index
                for factor in (factors.frequency, factors.time, factors.clip)
            )
            colour = COLOURS[index % len(COLOURS)]
            spectra.fill_between(framing.frequencies[1:], -index, spectrum[1:], color=colour, lw=0.6)
            rhythms.fill_between(framing.times, -index, rhythm, color=colour, lw=0.6, alpha=0.7)
            rhythms.vlines(component.onsets, -index, 0.9 - index, color="white", lw=0.7)
            clips.stairs(presence, edges, baseline=-index, fill=True, color=colour)
        labels = [f"{number}  {one.note or 'unpitched'}" for number, one in enumerate(components, 1)]
        spectra.set_yticks(0.3 - np.arange(factors.rank), labels)
        spectra.set(
            title="Spectrum", xlabel="Hz", xscale="log", xlim=(25, 20000), ylim=(0.9 - factors.rank, 1)
        )
        spectra.set_xticks(
            [50, 100, 200, 500, 1000, 2000, 5000, 10000], ["50", "100", "200", "500", "1k", "2k", "5k", "10k"]
        )
        rhythms.set(title="Rhythm", xlabel="seconds", xlim=(0, framing.clip_seconds))
        clips.set(title="Weight", xlabel="clip", xlim=edges[[0, -1]])
        clips.locator_params("x", integer=True, min_n_ticks=1)
