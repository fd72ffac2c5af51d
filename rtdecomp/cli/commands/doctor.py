import platform
import shutil
import sys
import textwrap
from importlib import metadata
from typing import Annotated

import typer

import rtdecomp
from rtdecomp.cli.common import PLAYING, app
from rtdecomp.cli.playing import PresetName, channels_of
from rtdecomp.errors import RtdecompError

# Wider lines are hard to read, and a bug report's page would wrap them.
_WIDEST = 100


def _versions() -> list[str]:
    """For a bug report. It names no user, computer or folder."""
    from rtdecomp.devices.listing import portaudio

    system = f"macOS {platform.mac_ver()[0]}" if sys.platform == "darwin" else platform.platform(terse=True)
    libraries = [f"Python {platform.python_version()}"]
    for name in ("numba", "sounddevice", "python-rtmidi", "supriya-midi"):
        libraries += [f"{name} {found.version}" for found in metadata.distributions(name=name)][:1]
    try:
        libraries.append(portaudio().get_portaudio_version()[1].split(",")[0])
    except RtdecompError:
        libraries.append("no PortAudio")
    machine = "" if platform.machine() in system else f" ({platform.machine()})"
    return [f"rtdecomp {rtdecomp.__version__} on {system}{machine}", ", ".join(libraries)]


@app.command(rich_help_panel=PLAYING)
def doctor(
    preset: PresetName = "full-rig",
    input: Annotated[str | None, typer.Option(metavar="NAME", help="Part of the input's name.")] = None,
    output: Annotated[str | None, typer.Option(metavar="NAME", help="Part of the output's name.")] = None,
    input_channels: Annotated[
        str | None, typer.Option(metavar="N[,N]", help="The microphone's channel; 1 by default.")
    ] = None,
    rate: Annotated[int | None, typer.Option(metavar="HZ", help="Sample rate.")] = None,
    block: Annotated[int | None, typer.Option(metavar="N", help="Frames in a block.")] = None,
) -> None:
    """Check the microphone, the output, MIDI and the speed, and say what to do next. It plays no sound."""
    from rtdecomp.cli.shell import command

    findings = rtdecomp.check_setup(
        preset,
        input=input,
        output=output,
        input_channels=channels_of("--input-channels", input_channels or "1"),
        rate=rate,
        block=block,
        report=lambda message: print(message, file=sys.stderr, flush=True),
    )
    print(*_versions(), sep="\n", end="\n\n")
    width = min(max(shutil.get_terminal_size((_WIDEST, 0)).columns, 40), _WIDEST) - 1
    for finding in findings:
        head = f"{'ok' if finding.level == 'ok' else finding.level.upper():6}{finding.topic:12}"
        lines = textwrap.wrap(finding.text, width - len(head), break_on_hyphens=False)
        print(head + f"\n{' ' * len(head)}".join(lines))

    given = {"input": input, "output": output, "input-channels": input_channels, "rate": rate, "block": block}
    options = [word for name, value in given.items() if value for word in (f"--{name}", value)]
    if any(finding.level == "fix" for finding in findings):
        print(
            "\nPut right what is marked FIX, and check again:",
            command("doctor", preset, *options),
            sep="\n  ",
        )
    else:
        options += ["--speakers"] * any(finding.topic == "Speakers" for finding in findings)
        print("\nYou are ready to sing:", command("live", preset, *options, "--panel"), sep="\n  ")
