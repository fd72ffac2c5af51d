"""A node as its author wrote it for this release, with events read and sent by the fields' first names."""

from typing import Annotated, NamedTuple

import numpy as np

import rtdecomp
from rtdecomp import plugin
from rtdecomp.plugin import Control, In, Notes, Out, Parameter, Rows, Stereo

COLUMNS = ("key", "velocity", "twice", "thrice")


class Ports(NamedTuple):
    input: Annotated[Stereo, In("The sound")]
    keys: Annotated[Notes, In("Keys that set its level", optional=True, plays=True)]
    rows: Annotated[Rows, In("Another one's rows", optional=True, columns=COLUMNS)]
    out: Annotated[Stereo, Out("The sound, at that level")]
    pressed: Annotated[Rows, Out("A row for each key", columns=COLUMNS)]
    depth: Annotated[Control, Parameter("A further gain", 0, 1, 0.5)]


@plugin.kernel
def process(now, io, span):
    for event in plugin.due(io.keys):
        if event.kind == plugin.NOTE_ON:
            now.level = event.value
            plugin.emit_row(io.pressed, span.start, event.number, event.value, third=2.0, fourth=3.0)
        elif event.kind == plugin.ALL_OFF:
            now.level = 0.0
    for row in plugin.due(io.rows):
        now.level = row.third / row.fourth
    for side in range(2):
        for i in range(span.start, span.stop):
            io.out[side, i] = now.level * io.depth[i] * io.input[side, i]


NODE = plugin.NodeType(
    "Keys set a level.", Ports, lambda *_: plugin.Prepared(plugin.variables(level=0.0)), process
)

if __name__ == "__main__":
    from pathlib import Path

    preset = Path(__file__).with_name("third-party.toml")
    processor = rtdecomp.Processor(preset, 8000, node_types={"delay": NODE}, taps=["first.pressed"])
    processor.send_midi([0x90, 60, 127], at=100)
    heard = processor.process(np.ones(200))[:, 0]
    np.testing.assert_allclose(heard, np.repeat([0, 0.5 * 0.5 * 2 / 3], 100), atol=1e-6)
    rows = processor.read("first.pressed")
    assert rows.dtype.names == ("time", "kind", "number", "value", "third", "fourth")
    assert rows[["time", "number", "value", "third", "fourth"]].tolist() == [(100, 60, 1, 2, 3)]
