from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from rtdecomp.base.progress import track
from rtdecomp.cli.common import ANALYSING, Depth, Jobs, Output, Plot, app
from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import refuse_overwriting, staged
from rtdecomp.files.suffixes import check_plot_path, check_score_path, check_text_path

_ELEMENTS = "A folder of notes, a recording to cut, or an instrument such as builtin:marimba."

Target = Annotated[Path, typer.Argument(metavar="TARGET", help="The sound to imitate.")]
Method = Annotated[
    str, typer.Option(metavar="nmf|nmf_d|nmf_dm|cnmf|cnmf_c|cnmf_c_paper", help="How to fit the elements.")
]
Instrumentality = Annotated[float, typer.Option(help="From grains that nearly speak (0) to whole notes (1).")]
Reach = Annotated[int, typer.Option(help="Semitones by which transposition extends each instrument's range.")]


@app.command(rich_help_panel=ANALYSING)
def collage(
    target: Target,
    output: Output,
    elements: Annotated[
        list[str], typer.Option(metavar="PATH", help=f"{_ELEMENTS} Repeat it for several.")
    ] = ["builtin:marimba"],  # noqa: B006
    method: Method = "cnmf_c",
    instrumentality: Instrumentality = 0.5,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE.csv|FILE.mid", help="Also save the score.")
    ] = None,
    scale: Annotated[str, typer.Option(help="Play only this scale, such as major or blues.")] = "chromatic",
    root: Annotated[str, typer.Option(help="The scale's first note.")] = "C",
    reach: Reach = 12,
    beta: Annotated[float, typer.Option(help="The divergence of the cnmf methods, from 0 to 2.")] = 0.5,
    iterations: Annotated[int, typer.Option(help="Updates of the activations.")] = 20,
    plot: Plot = None,
    depth: Depth = None,
) -> None:
    """Imitate a recording with the notes of an instrument, or with pieces of other recordings."""
    import numpy as np

    from rtdecomp.analysis.collage import methods, score, sections
    from rtdecomp.elements.loading import load_elements
    from rtdecomp.elements.sources import files_of
    from rtdecomp.files.audio_in import AudioReader
    from rtdecomp.files.audio_out import AudioWriter, audio_format

    audio_format(output, depth)
    check_plot_path(plot)
    methods.check_options(method, instrumentality, beta, iterations)
    check_score_path(events)
    if events and method not in methods.METHODS_WITH_NOTES:
        raise RtdecompError(
            f"{method} starts no notes; --events needs {', '.join(methods.METHODS_WITH_NOTES)}"
        )
    refuse_overwriting([output, events, plot], [target, *files_of(elements)])
    with ExitStack() as files:
        reader = files.enter_context(AudioReader(target))
        blocks = reader.within_limit(reader.mono_blocks(), methods.LONGEST_TARGET_SECONDS)
        wanted = output, events, plot
        sound, sheet, picture = (path and files.enter_context(staged(path)) for path in wanted)
        loaded = load_elements(elements, reader.rate, reach=reach)
        pieces = methods.collage_sections(
            blocks, loaded, method, instrumentality, beta, iterations, scale, root
        )
        if picture:
            pieces = iter([whole := methods.joined(pieces)])
            score.plot_collage(whole, picture)
        elif reader.frames > sections.SECTION_SECONDS * reader.rate:
            pieces = track(pieces, "Sections", reader.frames / reader.rate // sections.SECTION_SECONDS + 1)
        started, measures, seconds = [], [], []
        with AudioWriter(sound or output, reader.rate, 1, depth=depth, frames=reader.frames) as writer:
            for piece in pieces:
                writer.write(piece.audio)
                started.append(piece.events)
                measures.append((piece.reproducibility, piece.instrumentality, piece.notes_per_second))
                seconds.append(len(piece.target) / reader.rate)
        if sheet:
            score.write_score(np.concatenate(started), loaded.names, sheet)
    likeness, character, density = np.average(measures, 0, seconds)
    notes = f", {density:.1f} notes a second" if method in methods.METHODS_WITH_NOTES else ""
    print(f"reproducibility {likeness:.3f}, instrumentality {character:.3f}{notes}")


@app.command(rich_help_panel=ANALYSING)
def rank_elements(
    target: Target,
    sets: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ELEMENTS]...", help=f"{_ELEMENTS} By default, all the built-in ones."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.csv", help="Also save the table.")
    ] = None,
    method: Method = "cnmf_c",
    instrumentality: Instrumentality = 0.5,
    plot: Plot = None,
    jobs: Jobs = 1,
) -> None:
    """Order sets of elements by how well each would play a recording as a collage."""
    from rtdecomp.analysis.collage import methods, score
    from rtdecomp.builtin.instruments import INSTRUMENTS
    from rtdecomp.elements.sources import files_of
    from rtdecomp.files.audio_in import read_mono
    from rtdecomp.files.preset import BUILTIN
    from rtdecomp.files.text import write_csv

    sets = sets or [BUILTIN + name for name in INSTRUMENTS]
    check_text_path(output, ".csv")
    check_plot_path(plot)
    refuse_overwriting([output, plot], [target, *files_of(sets)])
    audio, rate = read_mono(target, longest=methods.LONGEST_TARGET_SECONDS)
    with ExitStack() as drafts:
        table, picture = (path and drafts.enter_context(staged(path)) for path in (output, plot))
        ranking = methods.rank_elements(
            audio, rate, sets, method=method, instrumentality=instrumentality, jobs=jobs
        )
        if table:
            write_csv(table, methods.Ranked._fields, ranking)
        if picture:
            score.plot_ranking(ranking, picture)
    print("reproducibility  instrumentality  notes/s  elements")
    for name, likeness, character, notes in ranking:
        print(f"{likeness:15.3f}  {character:15.3f}  {notes:7.1f}  {name}")
