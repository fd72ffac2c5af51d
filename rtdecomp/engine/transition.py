"""A change of preset. The next graph fades in, while the last one's input fades out and its tail rings on.

Up to three graphs sound, by their addresses in the engine's scalars: `program`, the `incoming` one, and the
`ringing` one from the change before.
"""

from typing import Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.midi import ALL_NOTES_OFF, CHANNELS, CONTROL_CHANGE
from rtdecomp.compiler.intrinsics import load
from rtdecomp.compiler.jit import Variables, kernel
from rtdecomp.engine.events import MIDI, MOST_EVENTS
from rtdecomp.engine.node import TICK
from rtdecomp.engine.program import MIDI_LIST, PROGRAM, Program, run, set_parameter

# A tail that outlasts its time fades over this share of it.
FADING_SHARE = 0.4


class _Fade(NamedTuple):
    """A gain that moves by `slope` each sample from its value at the tick's start, between `low` and 1."""

    first: float
    slope: float
    low: float


@kernel
def queue_midi(program: Program, message: int, index: int) -> None:
    if program.used[MIDI_LIST] < MOST_EVENTS:
        event = program.events[MIDI_LIST, program.used[MIDI_LIST]]
        event.time, event.kind, event.number = index, MIDI, message
        program.used[MIDI_LIST] += 1


@kernel
def _retire(scalars: Variables, index: int) -> None:
    """The incoming graph takes over. The last one lets go of its keys, and rings."""
    old = load(scalars.program, PROGRAM)
    for channel in range(CHANNELS):
        queue_midi(old, (CONTROL_CHANGE | channel) << 16 | ALL_NOTES_OFF << 8, index)
    scalars.ringing = scalars.program if old.scalars.ring_out else 0
    scalars.ring_gain, scalars.ring_fall = 1 / FADING_SHARE, 1 / (FADING_SHARE * max(old.scalars.ring_out, 1))
    scalars.program, scalars.incoming = scalars.incoming, 0


@kernel
def switch(scalars: Variables, address: int) -> None:
    """Begin the change to a graph that is new, or one that has played before and kept its captures."""
    if address == (scalars.incoming or scalars.program):
        return
    if scalars.incoming:
        _retire(scalars, scalars.clock % TICK)
    scalars.incoming, scalars.incoming_from = address, -(-scalars.clock // TICK) * TICK
    scalars.ring_gain = min(scalars.ring_gain, 1.0)
    scalars.ring_fall = max(scalars.ring_fall, 1 / scalars.crossfade)
    if address != scalars.ringing:
        incoming = load(address, PROGRAM)
        incoming.scalars.panicked, incoming.used[MIDI_LIST] = incoming.scalars.clock > 0, 0


@kernel
def set_everywhere(scalars: Variables, event: Any) -> None:
    """Move a parameter of the newest graph. Its master volume and bypass also rule those that still sound."""
    newest = load(scalars.incoming or scalars.program, PROGRAM)
    set_parameter(newest.ramps[event.number], event.value)
    for address in (scalars.program if scalars.incoming else 0, scalars.ringing):
        if address:
            older = load(address, PROGRAM)
            index = older.scalars.volume if event.number == newest.scalars.volume else -1
            index = older.scalars.bypass if event.number == newest.scalars.bypass else index
            if index >= 0:
                set_parameter(older.ramps[index], event.value)


@kernel
def _add(address: int, source: Array, result: Array, start: int, stop: int, fed: _Fade, heard: _Fade) -> None:
    program = load(address, PROGRAM)
    for i in range(start, stop):
        gain = np.float32(min(max(fed.first + fed.slope * i, fed.low), 1.0))
        program.source[0, i], program.source[1, i] = gain * source[0, i], gain * source[1, i]
    run(program, start, stop)
    for i in range(start, stop):
        gain = np.float32(min(max(heard.first + heard.slope * i, heard.low), 1.0))
        result[0, i] += gain * program.result[0, i]
        result[1, i] += gain * program.result[1, i]


@kernel
def play(scalars: Variables, source: Array, result: Array, start: int, stop: int) -> None:
    """Run every graph that sounds over one part of a tick, and sum them."""
    whole, none, slope = _Fade(1.0, 0.0, 0.0), _Fade(0.0, 0.0, 0.0), 1 / scalars.crossfade
    for i in range(start, stop):
        result[0, i] = result[1, i] = 0
    is_changing = scalars.incoming != 0 and scalars.clock >= scalars.incoming_from
    is_returning = is_changing and scalars.incoming == scalars.ringing
    fed = heard = whole
    share = 0.0
    if is_changing:
        old, new = load(scalars.program, PROGRAM).scalars, load(scalars.incoming, PROGRAM).scalars
        # The new graph plays unheard until it has filled up. An input is faded early by its graph's latency.
        share = (scalars.clock - start - scalars.incoming_from - new.warm_up) * slope
        if old.ring_out:
            fed = _Fade(1 - share - min(old.latency, new.warm_up) * slope, -slope, 0.0)
        else:
            heard = _Fade(1 - share, -slope, 0.0)
        # A graph that is still ringing stays audible, so it is its input that fades in.
        new_fed = _Fade(share + new.latency * slope, slope, 0.0) if is_returning else whole
        new_heard = _Fade(share, slope, scalars.ring_gain if is_returning else 0.0)
        _add(scalars.incoming, source, result, start, stop, new_fed, new_heard)
    _add(scalars.program, source, result, start, stop, fed, heard)
    if scalars.ringing and not is_returning:
        _add(
            scalars.ringing,
            source,
            result,
            start,
            stop,
            none,
            _Fade(scalars.ring_gain, -scalars.ring_fall, 0.0),
        )
        if stop == TICK:
            scalars.ring_gain -= TICK * scalars.ring_fall
            scalars.ringing = scalars.ringing if scalars.ring_gain > 0 else 0
    if is_changing and stop == TICK and share + TICK * slope >= 1:
        _retire(scalars, 0)
