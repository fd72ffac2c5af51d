from collections.abc import Iterable, Sequence
from typing import Annotated

import typer

from rtdecomp.cli.common import PLAYING, app
from rtdecomp.errors import RtdecompError, warn


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(*(Column(name, overflow="fold") for name in header), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(str, row))
    console = Console(markup=False, highlight=False, emoji=False)
    # In a pipe, a row stays on one line.
    console.width = console.width if console.is_terminal else 1000
    with console.capture() as captured:
        console.print(table)
    print(*(line.rstrip() for line in captured.get().splitlines()), sep="\n")


@app.command(rich_help_panel=PLAYING)
def devices() -> None:
    """List the audio devices and MIDI ports."""
    from rtdecomp.control.ports import list_ports
    from rtdecomp.devices.listing import list_devices

    try:
        rows = [
            (
                d.name,
                d.api,
                f"{d.inputs}{' *' * d.default_input}",
                f"{d.outputs}{' *' * d.default_output}",
                d.rate,
            )
            for d in list_devices()
        ]
        if rows:
            print_table(("Audio device (* default)", "Host API", "Inputs", "Outputs", "Rate"), rows)
        else:
            print("No audio device. Plug one in, or start JACK.")
    except RtdecompError as error:
        warn(str(error))
    try:
        listing = list_ports()
        for kind, names in (("inputs", listing.inputs), ("outputs", listing.outputs)):
            print(f"\nMIDI {kind}:", *(names or ["none"]), sep="\n  ")
    except RtdecompError as error:
        warn(str(error))


@app.command(rich_help_panel=PLAYING)
def presets(
    name: Annotated[str | None, typer.Argument(help="Print this one, to start your own.")] = None,
) -> None:
    """List the shipped presets."""
    from rtdecomp.files.preset import load_preset, shipped_presets

    if name:
        print(load_preset(name).text, end="")
    else:
        print_table(
            ("Preset", "What it does"), ((one, load_preset(one).description) for one in shipped_presets())
        )


@app.command(rich_help_panel=PLAYING)
def nodes(
    name: Annotated[str | None, typer.Argument(help="Show this one's ports and parameters.")] = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the whole reference as Markdown.")
    ] = False,
) -> None:
    """List the node types."""
    from rtdecomp.cli.node_reference import HEADER, all_node_types, node_rows, node_type, reference_page

    if markdown:
        print(reference_page(), end="")
    elif name:
        print(node_type(name).doc, end="\n\n")
        print_table(HEADER, node_rows(node_type(name)))
    else:
        print_table(("Node", "What it does"), ((one, node.doc) for one, node in all_node_types().items()))
