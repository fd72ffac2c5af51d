import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from rtdecomp.cli.common import PLAYING, Depth, Jobs, Outputs, app, for_each_file
from rtdecomp.cli.playing import Mpe, PresetName, Save, Set, Stats, pairs, settings_of


def _render_one(source: Path, target: Path, *, preset: str, several: bool, **options: Any) -> None:
    from rtdecomp.hosts.render import render_file

    def own(path: str | Path | None) -> Path | None:
        """With several inputs, each has its own copy of a side result, with its stem in front."""
        return Path(path).with_name(f"{target.stem}.{Path(path).name}") if path and several else path  # type: ignore[return-value]

    for name in ("stats", "midi_out"):
        options[name] = own(options[name])
    for name in ("taps", "save"):
        options[name] = {key: own(path) for key, path in options[name].items()}
    render_file(preset, source, target, **options)


@app.command(rich_help_panel=PLAYING)
def render(
    preset: PresetName,
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Audio files.")],
    output: Outputs,
    assignments: Set = None,
    midi_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Play this MIDI file too.")] = None,
    midi_out: Annotated[
        Path | None, typer.Option(metavar="FILE.mid", help="Save the notes that it sends.")
    ] = None,
    performance: Annotated[
        Path | None, typer.Option(metavar="FILE.jsonl", help="Move the controls as in this live performance.")
    ] = None,
    block: Annotated[int, typer.Option(help="Frames in a block. The sound does not depend on it.")] = 512,
    tap: Annotated[list[str] | None, typer.Option(metavar="NODE.PORT=FILE", help="Save a port.")] = None,
    save: Save = None,
    stats: Stats = None,
    extension: Annotated[
        str,
        typer.Option(
            "--format", metavar="wav|flac|aiff|ogg|mp3", help="Format of files written into a folder."
        ),
    ] = "wav",
    depth: Depth = None,
    jobs: Jobs = 1,
    mpe: Mpe = False,
) -> None:
    """Play files through a preset."""
    from rtdecomp.control.reach import warn_of_unheard
    from rtdecomp.files.audio_out import audio_format
    from rtdecomp.hosts.performance_log import is_performance
    from rtdecomp.player.instance import plan_preset
    from rtdecomp.player.precompile import precompile

    settings = settings_of(assignments, mpe)
    suffix = f".{extension.lstrip('.').lower()}"
    audio_format(f"output{suffix}")
    taps = pairs("--tap", tap, "NODE.PORT=FILE")
    if not is_performance(preset):
        plan = plan_preset(preset, settings)
        warn_of_unheard(plan, taps)
        if jobs > 1:
            precompile([plan])  # Or every job would.
    work = functools.partial(
        _render_one,
        preset=preset,
        several=len(inputs) > 1,
        settings=settings,
        midi_file=midi_file,
        midi_out=midi_out,
        performance=performance,
        taps=taps,
        save=pairs("--save", save, "NODE=FILE"),
        stats=stats,
        block=block,
        depth=depth,
    )
    for_each_file(work, inputs, output, suffix, jobs)
