"""`rtdecomp tensor`"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rtdecomp.cli.common import ANALYSING, Jobs, Output, Plot, app
from rtdecomp.errors import RtdecompError, warn
from rtdecomp.files.folders import expand_folders
from rtdecomp.files.outputs import refuse_overwriting, staged_folder
from rtdecomp.files.suffixes import check_plot_path


@app.command(rich_help_panel=ANALYSING)
def tensor(
    inputs: Annotated[list[Path], typer.Argument(help="Clips, songs, or folders of them.")],
    output: Output,
    rank: Annotated[str, typer.Option(metavar="R|auto", help="How many components, from 1 to 64.")] = "auto",
    clip_seconds: Annotated[float, typer.Option(help="Length of a clip; best a whole number of bars.")] = 5.0,
    window: Annotated[int, typer.Option(help="Samples at 44.1 kHz in a frame; try 1024 for drums.")] = 4096,
    exponent: Annotated[
        float, typer.Option(help="Compress the magnitudes by this power; 0.5 brings out quiet sounds.")
    ] = 1.0,
    solver: Annotated[Literal["hals", "gradient"], typer.Option(help="gradient is the paper's.")] = "hals",
    seed: Annotated[int, typer.Option(help="Another seed searches another way.")] = 0,
    stems: Annotated[bool, typer.Option(help="Write every input split into its components.")] = True,
    plot: Plot = None,
    jobs: Jobs = 1,
) -> None:
    """Find the notes and rhythms that a set of clips shares."""
    from rtdecomp.analysis.tensor.components import describe_components
    from rtdecomp.analysis.tensor.decompose import Rank, decompose_streams
    from rtdecomp.analysis.tensor.results import AUDIO_PATTERNS, plot_factors, write_sounds, write_tables
    from rtdecomp.files.audio_in import AudioReader
    from rtdecomp.files.factors import RATE, Framing

    def blocks(path: Path) -> Iterator[Any]:
        with AudioReader(path) as reader:
            yield from reader.mono_blocks(rate=RATE)

    if rank != "auto" and not (rank.isdecimal() and len(rank) < 10):
        raise RtdecompError(f"the rank must be a whole number or auto, not '{rank}'")
    wanted: Rank = "auto" if rank == "auto" else int(rank)
    paths, framing = expand_folders(inputs), Framing(window, clip_seconds, exponent)
    refuse_overwriting([plot], paths)
    check_plot_path(plot)
    with staged_folder(output, replaces=AUDIO_PATTERNS, inputs=paths) as folder:
        streams = [(str(path), blocks(path)) for path in paths]
        in_folders = {str(path) for path in {*paths} - {*inputs}}
        factors = decompose_streams(streams, framing, wanted, solver, seed, optional=in_folders)
        components = describe_components(factors)
        write_tables(folder, factors, components, paths)
        write_sounds(folder, factors, components, paths, stems, jobs)
        if plot:
            plot_factors(factors, plot)
    if not any(one.note for one in components):
        warn("no component has a pitch: the clips hold only noise or drums")
    names = " ".join(one.note or "-" for one in components)
    print(f"Rank {factors.rank}, relative error {factors.relative_error:.3f}: {names}")
