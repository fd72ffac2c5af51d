import math
import signal
import sys
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import IO, Annotated, cast

import typer

from rtdecomp.base.interrupts import interrupt
from rtdecomp.base.stderr import SharedStderr
from rtdecomp.cli.common import PLAYING, app
from rtdecomp.cli.playing import Mpe, PresetName, Save, Set, Stats, channels_of, pairs, settings_of
from rtdecomp.errors import RtdecompError, warn
from rtdecomp.files.outputs import check_writable, refuse_overwriting, staged
from rtdecomp.files.suffixes import check_suffix


def _option(heading: str, metavar: str | None, doc: str, *names: str) -> typer.models.OptionInfo:
    return typer.Option(*names, metavar=metavar, help=doc, rich_help_panel=heading, show_default=False)


_sound, _control = partial(_option, "Sound"), partial(_option, "Control")
_panel, _recording = partial(_option, "Panel"), partial(_option, "Recording")


@app.command(rich_help_panel=PLAYING)
def live(
    preset: PresetName,
    assignments: Set = None,
    seconds: Annotated[float | None, typer.Option(min=0, metavar="S", help="Stop after this long.")] = None,
    stats: Stats = None,
    input: Annotated[str | None, _sound("NAME", "Part of the input device's name.")] = None,
    output: Annotated[str | None, _sound("NAME", "Part of the output device's name.")] = None,
    input_channels: Annotated[str, _sound("N[,N]", "The microphone's channel, or a stereo pair.")] = "1",
    output_channels: Annotated[str | None, _sound("N[,N]", "Where the sound goes; 1,2 by default.")] = None,
    speakers: Annotated[
        bool,
        _sound(None, "Cancel the loudspeakers from the microphone, after a soundcheck of 3 s.", "--speakers"),
    ] = False,
    trim: Annotated[float | None, _sound("DB", "Gain on the input.")] = None,
    rate: Annotated[int | None, _sound("HZ", "Sample rate; the device's own by default.")] = None,
    block: Annotated[int | None, _sound("N", "Frames in a block; see the headroom command.")] = None,
    loop: Annotated[Path | None, _sound("FILE", "Loop this file in place of a microphone.")] = None,
    midi: Annotated[list[str] | None, _control("NAME", "A MIDI controller, or none; all by default.")] = None,
    midi_out: Annotated[str | None, _control("NAME", "Where the preset's notes go.")] = None,
    osc: Annotated[str | None, _control("[HOST:]PORT", "Listen for /NODE/PARAM value.")] = None,
    osc_out: Annotated[str | None, _control("[HOST:]PORT", "Send pitch, notes and modes.")] = None,
    panel: Annotated[
        bool, _panel(None, "Serve the control panel, and print its address.", "--panel")
    ] = False,
    panel_host: Annotated[str | None, _panel("ADDRESS", "0.0.0.0 opens the panel to a tablet.")] = None,
    panel_port: Annotated[int, _panel("PORT", "The panel's port; any free one by default.")] = 0,
    folder: Annotated[
        list[Path] | None, _panel("DIR", "A folder for the panel; by default this one and the preset's.")
    ] = None,
    record: Annotated[Path | None, _recording("FILE", "Record the output.")] = None,
    keep_performance: Annotated[
        bool, _recording(None, "Also keep the dry input and every control change.", "--keep-performance")
    ] = False,
    save: Save = None,
    mpe: Mpe = False,
) -> None:
    """Play a preset, or a set list, from the microphone. Ctrl-C ends it."""
    from rich.console import Console

    from rtdecomp.control.reach import warn_of_unheard
    from rtdecomp.files.text import write_json
    from rtdecomp.hosts.live.api import Live
    from rtdecomp.hosts.live.rescue import rescue
    from rtdecomp.player.instance import files_of, precompile_shipped

    # A shell starts a background job with Ctrl-C ignored, and a closed terminal has to finish the take too.
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name) and (name == "SIGINT" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
            signal.signal(getattr(signal, name), interrupt)
    # MIDI waits this long for a busy Python thread, and the default is 5 ms.
    sys.setswitchinterval(0.0005)
    terminal = cast("IO[str]", SharedStderr())
    console = Console(file=terminal, markup=False, highlight=False, emoji=False, soft_wrap=True)
    player = Live(
        preset,
        settings=({} if trim is None else {"input.trim": f"{trim}dB"}) | settings_of(assignments, mpe),
        input=input,
        output=output,
        input_channels=channels_of("--input-channels", input_channels),
        output_channels=channels_of("--output-channels", output_channels) if output_channels else None,
        rate=rate,
        block=block,
        loop=loop,
        midi=midi or (),
        midi_out=midi_out,
        osc=osc,
        osc_out=osc_out,
        record=record,
        keep_performance=keep_performance,
        speakers=speakers,
        report=console.print,
    )
    host = player._host
    captures, plan = pairs("--save", save, "NODE=FILE"), host.loader.plan
    refuse_overwriting([stats, *captures.values()], [loop, record, preset, *files_of(plan)])
    # Found out after the performance, a bad name would lose what was captured.
    for node, path in captures.items():
        plan.saving(node)
        if suffix := plan.nodes[node].type.save_suffix:
            check_suffix(path, node, [suffix])
        check_writable(path)
    warn_of_unheard(plan, host.sent_ports(plan))
    folders = folder or [Path.cwd(), *([Path(preset).parent] if Path(preset).is_file() else [])]
    last_words: list[str] = []

    def keep_what_was_made() -> None:
        saved = []
        for node, path in captures.items() if host.has_played else ():
            try:
                player.save(node, path)
                saved.append(node)
            except RtdecompError as error:  # One that has captured nothing must not cost another its file.
                warn(f"{path} was not saved: {error}")
        last_words.extend(rescue(host.loader, folders[0], saved))
        with suppress(OSError):  # The terminal may have been closed.
            for message in last_words:
                console.print(message)

    with ExitStack() as around:
        stats_draft = around.enter_context(staged(stats)) if stats else None
        if panel or panel_host:
            from rtdecomp.panel.server import Panel

            page = around.enter_context(Panel(host, folders, panel_host, panel_port))
            page.last_words = last_words
            print(*page.addresses, sep="\n", flush=True)
            # The panel offers them all once the sound has started.
            precompile_shipped()
        around.callback(keep_what_was_made)
        with player, ExitStack() as display:
            if console.is_terminal:
                from rich.live import Live as Display

                from rtdecomp.cli.status_line import status_line

                display.enter_context(
                    Display(get_renderable=lambda: status_line(host), console=console, refresh_per_second=12)
                )
            with suppress(KeyboardInterrupt):
                player.wait(math.inf if seconds is None else seconds)
            # A second Ctrl-C, from an impatient finger, must not cut the take short.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        if stats_draft:
            write_json(stats_draft, host.stats())
