"""`rtdecomp timbre fit | synth | match`"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import rtdecomp
from rtdecomp.base.music import hz_to_key, note_name
from rtdecomp.base.progress import track
from rtdecomp.cli.common import ANALYSING, USER_MISTAKE, Depth, Jobs, Output, Plot, about, app, complain
from rtdecomp.engine.parameters import Parameter
from rtdecomp.errors import RtdecompError, warn
from rtdecomp.files.folders import expand_folders
from rtdecomp.files.outputs import refuse_overwriting, staged
from rtdecomp.files.suffixes import check_plot_path, check_text_path

group = typer.Typer(help="Model an instrument's timbre, play it, or name it.", no_args_is_help=True)
app.add_typer(group, name="timbre", rich_help_panel=ANALYSING)

Pitch = Annotated[str | None, typer.Option(metavar="HZ|NOTE", help="The note's pitch.", show_default=False)]


def _hertz(text: str | None) -> float | None:
    from rtdecomp.files.timbre_model import HIGHEST_PITCH, LOWEST_PITCH

    pitch = Parameter("A pitch", LOWEST_PITCH, HIGHEST_PITCH, 440, "Hz")
    return None if text is None else pitch.parse("--pitch", text)


def _fit_file(path: Path, **options: Any) -> "rtdecomp.TimbreModel":
    from rtdecomp.files.audio_in import read_mono
    from rtdecomp.files.timbre_model import LONGEST_NOTE

    with about(path):
        return rtdecomp.fit_timbre(*read_mono(path, longest=LONGEST_NOTE), **options)


@group.command()
def fit(
    inputs: Annotated[list[Path], typer.Argument(help="A note; or several, or their folder, for one model.")],
    output: Output,
    harmonics: Annotated[int, typer.Option(min=1, max=64, help="How many harmonics to model.")] = 8,
    peaks: Annotated[int, typer.Option(min=1, max=4, help="Betas in each harmonic's mixture.")] = 2,
    method: Annotated[
        Literal["demodulation", "cqt"], typer.Option(help="How the envelopes are measured.")
    ] = "demodulation",
    pitch: Pitch = None,
    plot: Plot = None,
    jobs: Jobs = 1,
) -> None:
    """Model how each harmonic of a note rises and falls."""
    from rtdecomp.analysis.timbre.plot import plot_timbre
    from rtdecomp.base.jobs import attempt, spread

    check_text_path(output, ".json")
    paths = expand_folders(inputs)
    refuse_overwriting([output, plot], paths)
    check_plot_path(plot)
    work = partial(
        attempt, partial(_fit_file, harmonics=harmonics, peaks=peaks, method=method, pitch=_hertz(pitch))
    )
    with staged(output) as draft:
        models = []
        for path, found in zip(track(paths, "Notes"), spread(work, paths, jobs), strict=True):
            if not isinstance(found, RtdecompError):
                models.append(found)
            elif path in inputs:
                raise found
            else:
                warn(f"{found}; skipping it")
        if not models:
            raise RtdecompError("none of the files holds a note to model")
        model = models[0] if len(models) == 1 else rtdecomp.merge_timbres(models, peaks=peaks)
        rtdecomp.write_timbre(draft, model)
        if plot:
            plot_timbre(model, plot)
    errors = f"{model.error(single=True):.0%} with one beta"
    if peaks > 1:
        errors += f", {model.error():.0%} with {peaks}"
    print(
        f"{note_name(hz_to_key(model.pitch))} ({model.pitch:.1f} Hz), {model.seconds:.2f} s; error {errors}"
    )


@group.command()
def synth(
    model: Annotated[str, typer.Argument(help="A model's JSON file, or one such as builtin:piano.")],
    output: Output,
    pitch: Pitch = None,
    seconds: Annotated[
        str | None, typer.Option(metavar="S", help="The note's duration, such as 2 or 250ms.")
    ] = None,
    rate: Annotated[int, typer.Option(metavar="HZ", help="Sample rate.")] = 48000,
    depth: Depth = None,
) -> None:
    """Play a note from a model, by default at the pitch and duration that it was fitted at."""
    from rtdecomp.files.timbre_model import LONGEST_NOTE

    duration = Parameter("A duration", 0.01, LONGEST_NOTE, 1, "s")
    length = None if seconds is None else duration.parse("--seconds", seconds)
    refuse_overwriting([output], [model])
    audio = rtdecomp.synthesize_timbre(rtdecomp.load_timbre(model), rate, pitch=_hertz(pitch), seconds=length)
    rtdecomp.write_audio(output, audio, rate, depth=depth)


def _model_named(path: Path) -> "rtdecomp.TimbreModel":
    from rtdecomp.analysis.timbre.library import model_of

    with about(path):
        return model_of(path)


@group.command()
def match(
    inputs: Annotated[list[Path], typer.Argument(help="Notes or models to name, or folders of them.")],
    library: Annotated[
        Path, typer.Option(metavar="DIR", help="A folder of notes or models for each instrument.")
    ],
    output: Output,
    jobs: Jobs = 1,
) -> None:
    """Name the instrument that plays each note."""
    from rtdecomp.analysis.timbre.library import TimbreLibrary, library_files
    from rtdecomp.base.jobs import attempt, spread
    from rtdecomp.files.text import write_csv

    check_text_path(output, ".csv")
    paths = expand_folders(inputs, library_files)
    refuse_overwriting([output], paths + library_files(library))
    with staged(output) as draft:
        known, rows = TimbreLibrary.from_folder(library, jobs=jobs), []
        models = spread(partial(attempt, _model_named), paths, jobs)
        for path, model in zip(track(paths, "Notes"), models, strict=True):
            if isinstance(model, RtdecompError):
                complain(model)
                rows.append((str(path), "", float("nan")))
            else:
                instrument, distance = known.match(model)
                rows.append((str(path), instrument, round(distance, 4)))
        if not (named := sum(bool(instrument) for _, instrument, _ in rows)):
            raise typer.Exit(USER_MISTAKE)
        write_csv(draft, ("file", "instrument", "distance"), rows)
    if named < len(rows):
        raise typer.Exit(USER_MISTAKE)
