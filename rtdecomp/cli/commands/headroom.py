from typing import Annotated

import typer

from rtdecomp.cli.common import PLAYING, app
from rtdecomp.cli.playing import PresetName, Set, settings_of


@app.command(rich_help_panel=PLAYING)
def headroom(
    preset: PresetName,
    block: Annotated[int, typer.Option(help="Frames in a block.")] = 128,
    rate: Annotated[int, typer.Option(help="Sample rate.")] = 48000,
    assignments: Set = None,
) -> None:
    """Measure whether a preset will run on this machine at a block size."""
    from rtdecomp.tools.headroom import AMPLE_PEAK, MOST_PEAK, measure_headroom

    found = measure_headroom(preset, rate=rate, block=block, settings=settings_of(assignments))
    print(f"{preset} at {rate} Hz and {block} frames ({1000 * block / rate:.1f} ms a block)")
    print(f"  {found.load:6.2%} of one core")
    for name, share in sorted(found.nodes.items(), key=lambda item: -item[1]):
        print(f"    {share:6.2%} {name}")
    print(f"  {found.peak:6.1%} of the deadline, for the slowest block in a thousand")
    print(f"  {found.latency_ms:.1f} ms of latency, besides the device's")
    if found.peak < AMPLE_PEAK:
        print("Yes, with room to spare.")
    elif found.peak < MOST_PEAK:
        print("Probably, on a quiet machine. A larger block is safer.")
    else:
        print("No: expect dropouts. Try a larger block, or a lower rate.")
