"""Events: what they hold, and how a kernel reads and sends them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import inlined, kernel

# On a `Notes` port. The pedals and velocity 0 are resolved before a node sees them. `channel` counts from 0.
NOTE_ON = 1  # number: the key. value: velocity, 0 to 1. May come again for a key that is still on
NOTE_OFF = 2  # number: the key. May come for a key that is not on
ALL_OFF = 3  # every note ends
BEND = 4  # value: semitones
BEND_RANGE = 5  # value: the most semitones that BEND will reach; sent on as an RPN
PRESSURE = 6  # value: aftertouch, 0 to 1
CHANNEL_NOTE_OFF = 12  # number: a key that ends on this channel, while another channel still sounds it
# One finger's expression, in MPE. number: the key that it holds on this channel, or NEXT_NOTE.
NOTE_BEND = 13  # value: semitones, on top of any BEND
NOTE_PRESSURE = 14  # value: 0 to 1
NOTE_TIMBRE = 15  # value: from dark at -1, through unchanged at 0, to bright at 1
NEXT_NOTE = -1  # in place of a key: the NOTE_ON that follows starts with this value
ZONE_BEND = 16  # follows the BEND of a zone's manager. number: a bit for each member channel that it moves
# On a `Rows` port. Its fields also go by the names of the columns that the port declares.
ROW = 7
# From a host to the engine.
MIDI = 8  # number: the message's three bytes, status highest
SET = 9  # number: the parameter's index. value: its new value
PANIC = 10
SWITCH = 11  # number: the address of the next graph
HELD = 17  # like MIDI, but only the newest graph has yet to hear it
DUCK = 18  # value: the output's gain. number: which ramp leads to it
NOISE = (
    19  # value: its level. number: which of the noises, plus their count times the frames that it has played
)

EVENT = np.dtype(
    [("time", "i8"), ("kind", "i8"), ("number", "i8"), ("value", "f8"), ("third", "f8"), ("fourth", "f8")]
)
# A port holds this many events for one call; further ones are dropped.
MOST_EVENTS = 256

NOTE_COLUMNS = ("key", "value", "channel")


def event_dtype(columns: Sequence[str]) -> np.dtype[Any]:
    """`EVENT` with a port's column names as titles, so that `row.third` is also `row.amplitude`, say."""
    names = EVENT.names or ()
    # NumPy takes no title that is already a name.
    titles = [name if name not in names and columns.count(name) == 1 else None for name in columns]
    titles = [None, None, *titles, *[None] * len(names)][: len(names)]
    return np.dtype({"names": names, "formats": [EVENT[name] for name in names], "titles": titles})


class Events(NamedTuple):
    """An event port. Read it with `due`, and write it with `emit` or `emit_row`."""

    items: Array
    used: Array


@inlined
def due(port: Events) -> Array:
    """The events that fall on the first sample of this call."""
    return port.items[: port.used[0]]


@kernel
def _append(
    port: Events, index: int, kind: int, number: int, value: float, third: float, fourth: float
) -> None:
    if port.used[0] < len(port.items):
        event = port.items[port.used[0]]
        event.time, event.kind, event.number = index, kind, number
        event.value, event.third, event.fourth = value, third, fourth
        port.used[0] += 1


@kernel
def emit(port: Events, index: int, kind: int, number: int, value: float) -> None:
    """Send an event at `index` in the tick, which must lie within the span."""
    _append(port, index, kind, number, value, 0.0, 0.0)


@kernel
def emit_on_channel(port: Events, index: int, kind: int, number: int, value: float, channel: int) -> None:
    _append(port, index, kind, number, value, float(channel), 0.0)


@kernel
def emit_row(port: Events, index: int, number: int, value: float, third: float, fourth: float) -> None:
    """Send a row of a table at `index` in the tick. The rows of one table share their index."""
    _append(port, index, ROW, number, value, third, fourth)
