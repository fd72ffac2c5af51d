from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from rtdecomp.cli.common import PLAYING, app
from rtdecomp.errors import RtdecompError


@app.command(rich_help_panel=PLAYING)
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")] = Path(
        "rtdecomp-demo"
    ),
    play: Annotated[bool, typer.Option(help="Play the result, if there is an audio output.")] = True,
) -> None:
    """Send a made-up phrase through pitch, collage and modes. Needs no device or file."""
    from rtdecomp.cli.shell import command
    from rtdecomp.tools import demo

    audio, parts = demo.make_demo(output)
    print(f"Wrote {output / 'demo.png'} and {output / 'demo.wav'}:")
    print(*(f"  {seconds:4.0f} s  {title}" for seconds, title in parts), sep="\n")
    phrase = output / "phrase.wav"
    suggestions = {
        "Check your microphone and headphones": ("doctor",),
        "Sing into it (without headphones, add --speakers)": ("live", "full-rig", "--panel"),
        "Play with no microphone": ("live", "full-rig", "--panel", "--loop", phrase),
        "Hear a file on a marimba": ("render", "collage", phrase, "-o", "marimba.wav"),
        "List the other sounds": ("presets",),
    }
    print("\nTry next.")
    for purpose, arguments in suggestions.items():
        print(f"{purpose}:\n  {command(*arguments)}", flush=True)
    if play:
        try:
            with suppress(KeyboardInterrupt):
                demo.play(audio)
        except RtdecompError as error:
            print(f"\nIt was not played: {error}.")
