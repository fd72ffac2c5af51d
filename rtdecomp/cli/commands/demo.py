import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from rtdecomp.cli.common import PLAYING
from rtdecomp.errors import RtdecompError


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")] = Path(
        "rtdecomp-demo"
    ),
    play: Annotated[bool, typer.Option(help="Play the result, if there is an audio output.")] = True,
) -> None:
    """Send a made-up phrase through pitch, collage and modes. Needs no device or file."""
    import shutil

    from rtdecomp.hosts import demo

    audio, parts = demo.make_demo(output)
    print(f"Wrote {output / 'demo.png'} and {output / 'demo.wav'}:")
    print(*(f"  {seconds:4.0f} s  {title}" for seconds, title in parts), sep="\n")
    # After `make demo`, the command is in an environment that has not been activated.
    command = (
        "rtdecomp" if shutil.which("rtdecomp") or sys.argv[0].endswith(".py") else shlex.quote(sys.argv[0])
    )
    phrase = shlex.quote(str(output / "phrase.wav"))
    print(
        "\nTry next:",
        f"  {command} live full-rig --panel    # sing into it; without headphones, add --speakers",
        f"  {command} live full-rig --panel --loop {phrase}    # no microphone needed",
        f"  {command} render collage {phrase} -o marimba.wav",
        f"  {command} presets",
        sep="\n",
        flush=True,
    )
    if play:
        try:
            with suppress(KeyboardInterrupt):
                demo.play(audio)
        except RtdecompError as error:
            print(f"\nIt was not played: {error}.")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PLAYING)(demo)
