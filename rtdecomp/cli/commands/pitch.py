import functools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rtdecomp.base.progress import progress
from rtdecomp.cli.common import ANALYSING, Jobs, Outputs, PitchMethod, Plot, app, for_each_file
from rtdecomp.engine.parameters import Parameter
from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import refuse_overwriting
from rtdecomp.files.suffixes import check_plot_path, check_text_path

if TYPE_CHECKING:
    from rtdecomp.base.arrays import Array
    from rtdecomp.files.audio_in import AudioReader

# A spectrogram up to 4.6 kHz needs no more than this, and a picture of a longer file shows nothing.
_PLOT_RATE, _LONGEST_PLOT = 12_000, 3600


def _blocks(reader: "AudioReader") -> "Iterator[Array]":

    with progress(reader.path.name, reader.frames or None) as advance:
        for block in reader.mono_blocks():
            yield block
            advance(len(block))


def _rows(track: Any) -> Iterator[tuple[float, ...]]:
    columns = track.time.round(6), track.frequency.round(3), track.confidence.round(3)
    return zip(*(column.tolist() for column in columns), strict=True)


def _track_one(
    source: Path, target: Path, *, mode: str, plot: Path | None, several: bool, options: dict[str, Any]
) -> None:
    from rtdecomp.files.audio_in import AudioReader, read_mono
    from rtdecomp.files.text import csv_writer

    if plot and several:
        plot = plot.with_name(f"{target.stem}.{plot.name}")
    refuse_overwriting([target, plot], [source])
    with AudioReader(source) as reader, csv_writer(target, ("time", "frequency", "confidence")) as append:
        if mode == "melody":
            from rtdecomp.analysis.melody.lead import extract_melody_blocks, plot_melody

            melody = extract_melody_blocks(_blocks(reader), reader.rate, **options)
            append(_rows(melody))
            if plot:
                plot_melody(melody, plot)
            return
        from rtdecomp.hosts.pitch import join_tracks, plot_pitch, track_pitch_blocks

        pieces = track_pitch_blocks(_blocks(reader), reader.rate, **options)
        if plot:
            mono, rate = read_mono(source, rate=_PLOT_RATE, longest=_LONGEST_PLOT)
            plot_pitch(whole := join_tracks(pieces), mono, rate, plot)
            pieces = iter([whole])
        for piece in pieces:
            append(_rows(piece))


@app.command(rich_help_panel=ANALYSING)
def pitch(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Audio files.")],
    output: Outputs,
    mode: Annotated[
        Literal["live", "melody"],
        typer.Option(help="live: one voice, as the pitch node hears it. melody: the lead line of a mix."),
    ] = "live",
    lowest: Annotated[
        str | None, typer.Option(metavar="HZ|NOTE", help="The lowest pitch to look for.")
    ] = None,
    highest: Annotated[str | None, typer.Option(metavar="HZ|NOTE", help="The highest.")] = None,
    threshold: Annotated[
        float | None,
        typer.Option(min=0.05, max=0.95, help="The confidence that counts as voiced, in live mode."),
    ] = None,
    plot: Plot = None,
    jobs: Jobs = 1,
    method: Annotated[
        PitchMethod, typer.Option(help="In melody mode, paper uses the published rules and nothing trained.")
    ] = "network",
) -> None:
    """Track pitch into a CSV of time, frequency and confidence."""

    check_text_path(Path(output), ".csv")
    check_plot_path(plot)
    hz = Parameter("A pitch", 1, 20_000, 440, "Hz")
    bounds = {"lowest": lowest, "highest": highest}
    options: dict[str, Any] = {
        name: hz.parse(f"--{name}", text) for name, text in bounds.items() if text is not None
    }
    if threshold is not None:
        if mode != "live":
            raise RtdecompError("--threshold belongs to --mode live")
        options["threshold"] = threshold
    if method != "network":
        if mode != "melody":
            raise RtdecompError(f"--method {method} belongs to --mode melody")
        options["method"] = method
    work = functools.partial(_track_one, mode=mode, plot=plot, several=len(inputs) > 1, options=options)
    for_each_file(work, inputs, output, ".csv", jobs)
