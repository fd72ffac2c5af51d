"""The audio callback: it takes in events, plays the graph, and crossfades to the next one.

PortAudio calls it live, and `render_blocks` calls the same machine code for files and programs.
"""

import functools
import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import types

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.intrinsics import (
    call,
    flush_subnormals,
    frames_at,
    load,
    nanoseconds,
    restore_float_mode,
)
from rtdecomp.compiler.jit import Variables, c_function, kernel, variables
from rtdecomp.engine.events import EVENT, MIDI, MOST_EVENTS, PANIC, SET, SWITCH
from rtdecomp.engine.node import TICK
from rtdecomp.engine.program import MIDI_LIST, PROGRAM, run, set_parameter
from rtdecomp.engine.rings import READ, WRITTEN, Ring, advance, make_ring, reserve, waiting

CROSSFADE_SECONDS = 0.1
BINS_PER_OCTAVE = 64
# A flood of events is spread over the following samples, so that a block's work stays bounded.
_MOST_EVENTS_AT_ONCE = 64
# PortAudio's flags for input and output that ran under or over.
_DROPOUT_FLAGS = 0b1111


class Engine(NamedTuple):
    inbox: Ring  # events from Python, in order of time
    journal: Ring  # the same events, with the time at which each took effect
    monitor: Ring  # frames of input left, input right, output left, output right
    durations: Array  # how many blocks took each time, in bins of log2(nanoseconds)
    loop: Array  # (frames, 2), played in place of the input unless it is empty
    scalars: Variables


def make_engine(rate: int, *, monitor_frames: int = 0, loop: Array | None = None) -> Engine:
    scalars = variables(
        clock=0,
        program=0,
        incoming=0,
        incoming_from=0,
        crossfade=round(CROSSFADE_SECONDS * rate),
        monitoring=int(monitor_frames > 0),
        # Which of the device's channels are used.
        inputs=2,
        input_left=0,
        input_right=1,
        outputs=2,
        output_left=0,
        output_right=1,
        blocks=0,
        dropouts=0,
        busy=0,
        longest=0,
        block_frames=0,
        # When sample 0 was played, by the latest block's reckoning.
        epoch=0,
        sample_period=1e9 / rate,
    )
    return Engine(
        inbox=make_ring(1 << 13, EVENT),
        journal=make_ring(1 << 15 if monitor_frames else 1, EVENT),
        monitor=make_ring(max(monitor_frames, 1), np.float32, 4),
        durations=np.zeros(40 * BINS_PER_OCTAVE, np.int64),
        loop=np.zeros((0, 2), np.float32) if loop is None else loop,
        scalars=scalars,
    )


ENGINE = numba.typeof(make_engine(48000))


@kernel
def _apply(event: Any, scalars: Variables) -> None:
    if event.kind == SWITCH:
        scalars.program = scalars.incoming or scalars.program
        scalars.incoming, scalars.incoming_from = event.number, -(-scalars.clock // TICK) * TICK
    elif event.kind == SET:
        set_parameter(load(scalars.incoming or scalars.program, PROGRAM).ramps[event.number], event.value)
    else:
        for address in (scalars.program, scalars.incoming):
            if address:
                program = load(address, PROGRAM)
                if event.kind == PANIC:
                    program.scalars.panicked = 1
                elif event.kind == MIDI and program.used[MIDI_LIST] < MOST_EVENTS:
                    slot = program.used[MIDI_LIST]
                    program.events[MIDI_LIST, slot] = event
                    starts_later = address == scalars.incoming and scalars.clock < scalars.incoming_from
                    program.events[MIDI_LIST, slot].time = 0 if starts_later else scalars.clock % TICK
                    program.used[MIDI_LIST] += 1


@kernel
def _take_events(inbox: Ring, journal: Ring, scalars: Variables, frames: int) -> int:
    """Apply the events that are due. Returns how many of `frames` can be played before the next."""
    for _ in range(_MOST_EVENTS_AT_ONCE):
        if not waiting(inbox.cursors):
            return frames
        event = inbox.items[inbox.cursors[READ] & (len(inbox.items) - 1)]
        if event.time > scalars.clock:
            return min(frames, event.time - scalars.clock)
        event.time = scalars.clock
        _apply(event, scalars)
        slot = reserve(journal.cursors, len(journal.items), 1)
        if slot >= 0:
            journal.items[slot & (len(journal.items) - 1)] = event
            advance(journal.cursors, WRITTEN, 1)
        advance(inbox.cursors, READ, 1)
    return 1


@kernel
def _bring_in(scalars: Variables, source: Array, result: Array, start: int, stop: int) -> None:
    """The next graph plays unheard until it has filled up, and then fades in."""
    incoming = load(scalars.incoming, PROGRAM)
    for side in range(2):
        for i in range(start, stop):
            incoming.source[side, i] = source[side, i]
    heard = incoming.scalars.clock - incoming.scalars.warm_up
    run(incoming, start, stop)
    for side in range(2):
        for i in range(start, stop):
            share = min(max((heard + i) / scalars.crossfade, 0.0), 1.0)
            result[side, i] += share * (incoming.result[side, i] - result[side, i])
    if stop == TICK and heard + TICK >= scalars.crossfade:
        scalars.program, scalars.incoming = scalars.incoming, 0


@kernel
def _monitor(ring: Ring, source: Array, result: Array, start: int, stop: int) -> None:
    position = reserve(ring.cursors, len(ring.items), stop - start)
    if position >= 0:
        for i in range(start, stop):
            frame = ring.items[(position + i - start) & (len(ring.items) - 1)]
            frame[0], frame[1], frame[2], frame[3] = source[0, i], source[1, i], result[0, i], result[1, i]
        advance(ring.cursors, WRITTEN, stop - start)


@kernel
def _play(engine: Engine, heard: Array, played: Array) -> None:
    scalars, done = engine.scalars, 0
    while done < len(played):
        start = scalars.clock % TICK
        frames = _take_events(engine.inbox, engine.journal, scalars, min(len(played) - done, TICK - start))
        program = load(scalars.program, PROGRAM)
        source, result = program.source, program.result
        for i in range(frames):
            left = right = np.float32(0)
            if len(engine.loop):
                position = (scalars.clock + i) % len(engine.loop)
                left, right = engine.loop[position, 0], engine.loop[position, 1]
            elif len(heard):
                left, right = heard[done + i, scalars.input_left], heard[done + i, scalars.input_right]
            source[0, start + i], source[1, start + i] = left, right
        run(program, start, start + frames)
        if scalars.incoming and scalars.clock >= scalars.incoming_from:
            _bring_in(scalars, source, result, start, start + frames)
        for i in range(frames):
            frame, left, right = played[done + i], result[0, start + i], result[1, start + i]
            # PortAudio leaves the buffer as it found it.
            if scalars.outputs > 2:
                frame[:] = 0
            if scalars.output_left == scalars.output_right:
                frame[0] = 0
                left = right = np.float32(0.5) * (left + right)
            frame[scalars.output_left], frame[scalars.output_right] = left, right
        if scalars.monitoring:
            _monitor(engine.monitor, source, result, start, start + frames)
        scalars.clock += frames
        done += frames


def _callback(heard: int, played: int, frames: int, times: int, flags: int, address: int) -> int:
    began, mode = nanoseconds(), flush_subnormals()
    engine = load(address, ENGINE)
    scalars = engine.scalars
    # These are C's `unsigned long`, which on Windows leaves the upper half of the register undefined.
    frames &= 0xFFFFFFFF
    scalars.dropouts += (flags & _DROPOUT_FLAGS) != 0
    scalars.block_frames, scalars.epoch = frames, began - int(scalars.clock * scalars.sample_period)
    _play(
        engine,
        frames_at(heard, frames if heard else 0, scalars.inputs),
        frames_at(played, frames, scalars.outputs),
    )
    took = nanoseconds() - began
    engine.durations[min(int(math.log2(took + 1) * BINS_PER_OCTAVE), len(engine.durations) - 1)] += 1
    scalars.blocks += 1
    scalars.busy += took
    scalars.longest = max(scalars.longest, took)
    restore_float_mode(mode)
    return 0


def _render_blocks(function: int, address: int, heard: int, played: int, frames: int, block: int) -> None:
    for start in range(0, frames, block):
        call(function, (heard + 8 * start, played + 8 * start, min(block, frames - start), 0, 0, address))


@functools.cache
def callback() -> Any:
    """PortAudio's stream callback. Its user data is the address of a packed `Engine`."""
    return c_function(_callback, types.int32, (types.int64,) * 6, title="the engine")


@functools.cache
def render_blocks() -> Any:
    """Feeds interleaved stereo to the callback in blocks, as a sound card would."""
    return c_function(_render_blocks, types.void, (types.int64,) * 6)


def block_statistics(engine: Engine) -> dict[str, float]:
    """Python. Percentiles are accurate to the width of a bin, about 1%."""
    counts = np.cumsum(engine.durations)
    longest = int(engine.scalars.longest) / 1000

    def percentile(share: float) -> float:
        nanos = 2 ** ((int(np.searchsorted(counts, share * counts[-1])) + 0.5) / BINS_PER_OCTAVE)
        return round(min(nanos / 1000, longest), 2)

    return {
        "blocks": int(engine.scalars.blocks),
        "dropouts": int(engine.scalars.dropouts),
        "block_us_p50": percentile(0.5),
        "block_us_p999": percentile(0.999),
        "block_us_max": round(longest, 2),
        "load": round(
            float(engine.scalars.busy / max(engine.scalars.clock * engine.scalars.sample_period, 1)), 5
        ),
    }
