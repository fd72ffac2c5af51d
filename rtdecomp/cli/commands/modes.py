from pathlib import Path
from typing import Annotated

import typer

from rtdecomp.cli.common import ANALYSING, Depth, Output, Plot, about, app
from rtdecomp.files.outputs import refuse_overwriting, staged_folder
from rtdecomp.files.suffixes import check_plot_path

_COLUMNS = ("frequency", "t60", "amplitude", "phase", "beat", "onset")
_MOST_LISTED = 8


@app.command(rich_help_panel=ANALYSING)
def modes(
    source: Annotated[
        Path, typer.Argument(metavar="INPUT", help="A recording of something struck or plucked.")
    ],
    output: Output,
    count: Annotated[
        int | None,
        typer.Option("--modes", metavar="N", help="How many modes; by default, all that stand clear."),
    ] = None,
    strike: Annotated[
        int | None, typer.Option(metavar="N", help="Take only this strike, counted from 1.")
    ] = None,
    depth: Depth = None,
    plot: Plot = None,
    method: Annotated[
        str,
        typer.Option(
            metavar="fit|admm_paper", help="Fit damped sinusoids first, or give ADMM the whole sound (slow)."
        ),
    ] = "fit",
    iterations: Annotated[
        int | None, typer.Option(metavar="N", help="Of ADMM: by default 30, or 900 for admm_paper.")
    ] = None,
) -> None:
    """Split a note into damped modes and its attack: a folder of stems, a table and a playable mode set."""
    import numpy as np

    from rtdecomp.analysis.modes.decompose import LONGEST_SECONDS, decompose_modes
    from rtdecomp.analysis.modes.plot import plot_modes
    from rtdecomp.files.audio_in import read_mono
    from rtdecomp.files.audio_out import audio_format, write_audio
    from rtdecomp.files.text import write_csv

    check_plot_path(plot)
    audio_format("attack.wav", depth)
    refuse_overwriting([plot], [source])
    sound, rate = read_mono(source, dtype=np.float64, longest=LONGEST_SECONDS)
    with staged_folder(output, replaces=["mode_[0-9][0-9].wav"], inputs=[source]) as folder:
        with about(source):
            steps = {} if iterations is None else {"iterations": iterations, "paper_iterations": iterations}
            found = decompose_modes(sound, rate, count=count, strike=strike, method=method, **steps)
        write_csv(
            folder / "modes.csv", _COLUMNS, zip(*(getattr(found, name) for name in _COLUMNS), strict=True)
        )
        found.mode_set.save(folder / "modes.json")
        for number, stem in enumerate(found.stems, 1):
            write_audio(folder / f"mode_{number:02}.wav", stem, rate, depth=depth)
        write_audio(folder / "attack.wav", found.attack, rate, depth=depth)
        if plot:
            plot_modes(found, plot)
    times = ", ".join(f"{time:.3f}" for time in found.strikes[:_MOST_LISTED])
    more = f" and {len(found.strikes) - _MOST_LISTED} more times" if len(found.strikes) > _MOST_LISTED else ""
    print(f"{output}: {len(found.stems)} mode{'s' * (len(found.stems) > 1)}, struck at {times} s{more}")
