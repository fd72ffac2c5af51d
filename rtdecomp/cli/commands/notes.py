"""`rtdecomp notes`: the notes of polyphonic music or of one line, as CSV or MIDI."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rtdecomp.base.progress import track
from rtdecomp.cli.common import ANALYSING, Output, PitchMethod, Plot, about, app
from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import refuse_overwriting, staged, staged_folder
from rtdecomp.files.suffixes import check_plot_path, check_score_path

if TYPE_CHECKING:
    from rtdecomp.analysis.notes.transcription import Notes


@app.command(rich_help_panel=ANALYSING)
def notes(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="An audio file.", show_default=False)],
    output: Output,
    sensitivity: Annotated[float, typer.Option(min=0, max=1, help="Higher keeps more doubtful notes.")] = 0.5,
    shortest: Annotated[float, typer.Option(min=0, max=2, help="Drop notes under this many seconds.")] = 0.07,
    tuning: Annotated[
        float | None,
        typer.Option(
            min=380, max=500, metavar="HZ", help="A4, for keys and names.", show_default="as played"
        ),
    ] = None,
    plot: Plot = None,
    mode: Annotated[
        Literal["polyphonic", "melody"],
        typer.Option(help="polyphonic: every note. melody: one voice, or the lead line of a mix."),
    ] = "polyphonic",
    bend: Annotated[
        bool, typer.Option("--bend", help="In melody mode, write pitch bend to the MIDI file.")
    ] = False,
    method: Annotated[
        PitchMethod, typer.Option(help="paper: the published rules, with nothing trained.")
    ] = "network",
    library: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Name each note's instrument, from a folder of notes for each."),
    ] = None,
    stems: Annotated[
        Path | None, typer.Option(metavar="DIR", help="With --library, write each instrument's sound here.")
    ] = None,
) -> None:
    """Transcribe music, or a hummed tune, to a CSV or MIDI file."""
    from rtdecomp.files.audio_in import AudioReader

    check_score_path(output)
    check_plot_path(plot)
    if bend and (mode != "melody" or output.suffix.lower() == ".csv"):
        raise RtdecompError("--bend needs --mode melody and a MIDI file as the output")
    if stems and not library:
        raise RtdecompError("--stems needs --library, which names the instruments")
    inputs = [source, *(_library_files(library, stems) if library else [])]
    refuse_overwriting([output, plot], inputs)
    with AudioReader(source) as reader, staged(output) as draft, ExitStack() as stack:
        from rtdecomp.analysis.instruments.library import NoteLibrary
        from rtdecomp.analysis.notes.score import plot_notes, write_notes
        from rtdecomp.analysis.notes.transcription import transcribe_notes_blocks

        folder = stack.enter_context(staged_folder(stems, inputs=inputs)) if stems else None
        models = NoteLibrary.load(library).models if library else None
        seconds = track(reader.mono_blocks(reader.rate), "Transcribing", reader.frames / reader.rate or None)
        with about(source):
            found = transcribe_notes_blocks(
                seconds,
                reader.rate,
                sensitivity=sensitivity,
                shortest=shortest,
                mode=mode,
                method=method,
                library=models,
            )
        write_notes(draft, found, tuning=tuning, bend=bend)
        if plot:
            plot_notes(found, plot)
        if folder and models:
            _write_stems(source, found, list(models), folder)
    sung_to = f", with A4 at {tuning or found.tuning:.1f} Hz" if found.melody and len(found.onset) else ""
    print(f"{len(found.onset)} notes in {output}{sung_to}")


def _library_files(library: Path, stems: Path | None) -> list[Path]:
    from rtdecomp.analysis.timbre.library import library_files

    files = library_files(library)
    if stems and stems.resolve().is_relative_to(library.resolve()):
        raise RtdecompError(f"--stems {stems} lies in the library, where the stems would be taken for notes")
    return files


def _write_stems(source: Path, found: "Notes", names: list[str], folder: Path) -> None:
    """An instrument that never plays gets a silent file, so that none is left over from an earlier run."""
    from rtdecomp.analysis.instruments.library import REST
    from rtdecomp.analysis.notes.stems import split_instruments_blocks
    from rtdecomp.files.audio_in import AudioReader
    from rtdecomp.files.audio_out import AudioWriter

    with AudioReader(source) as reader, ExitStack() as stack:
        writers = {
            name: stack.enter_context(
                AudioWriter(folder / f"{name}.wav", reader.rate, 1, frames=reader.frames)
            )
            for name in (*names, REST)
        }
        seconds = track(reader.mono_blocks(reader.rate), "Stems", reader.frames / reader.rate or None)
        for stems in split_instruments_blocks(seconds, reader.rate, found):
            for name, writer in writers.items():
                writer.write(stems.get(name, 0 * stems[REST])[:, None])
