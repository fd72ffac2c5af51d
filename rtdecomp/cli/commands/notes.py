"""`rtdecomp notes`: the notes of polyphonic music, as CSV or MIDI."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtdecomp.base.music import hz_to_key, note_name
from rtdecomp.base.progress import track
from rtdecomp.cli.common import ANALYSING, Output, Plot, about

if TYPE_CHECKING:
    from rtdecomp.analysis.melody import Notes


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
) -> None:
    """Transcribe polyphonic music to a CSV or MIDI file."""
    from rtdecomp.files.audio_in import AudioReader
    from rtdecomp.files.outputs import refuse_overwriting, staged
    from rtdecomp.files.plots import check_plot_path
    from rtdecomp.files.suffixes import check_score_path

    check_score_path(output)
    check_plot_path(plot)
    refuse_overwriting([output, plot], [source])
    with AudioReader(source) as reader, staged(output) as draft:
        from rtdecomp.analysis.melody import transcribe_notes_blocks
        from rtdecomp.analysis.melody.plot import plot_notes

        seconds = track(reader.mono_blocks(reader.rate), "Transcribing", reader.frames / reader.rate or None)
        with about(source):
            found = transcribe_notes_blocks(seconds, reader.rate, sensitivity=sensitivity, shortest=shortest)
        _write(found, draft, tuning or found.tuning)
        if plot:
            plot_notes(found, plot)
    print(f"{len(found.onset)} notes in {output}")


def _write(found: "Notes", path: Path, tuning: float) -> None:
    from rtdecomp.files.midi import note_messages, write_midi
    from rtdecomp.files.text import write_csv

    keys = [round(hz_to_key(frequency, tuning)) for frequency in found.frequency]
    if path.suffix.lower() == ".csv":
        columns = found.onset, found.offset, found.frequency.round(2), found.velocity, map(note_name, keys)
        write_csv(path, ["onset", "offset", "frequency", "velocity", "note"], zip(*columns, strict=True))
    else:
        write_midi(path, note_messages(zip(found.onset, found.offset, keys, found.velocity, strict=True)))


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=ANALYSING)(notes)
