"""The audio callback: it takes in events, plays the graph, and passes its sound to the room.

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
from rtdecomp.compiler.jit import Variables, aligned_zeros, c_function, kernel, variables
from rtdecomp.dsp.limiter import Limiter, limit, make_limiter
from rtdecomp.engine import room, room_output, transition
from rtdecomp.engine.events import DUCK, EVENT, HELD, MIDI, NOISE, PANIC, SET, SWITCH
from rtdecomp.engine.node import TICK
from rtdecomp.engine.program import PROGRAM
from rtdecomp.engine.rings import READ, WRITTEN, Ring, advance, make_ring, reserve, waiting
from rtdecomp.engine.room import REPLAY, Room

CROSSFADE_SECONDS = 0.1
BINS_PER_OCTAVE = 64
# A flood of events is spread over the following samples, so that a block's work stays bounded.
_MOST_EVENTS_AT_ONCE = 64
# PortAudio's flags for input and output that ran under or over.
_DROPOUT_FLAGS = 0b1111
# Enough for a burst of MIDI, and in the journal for all that happens while Python is held up.
_INBOX_EVENTS, _JOURNAL_EVENTS = 1 << 13, 1 << 15
# Block times are counted up to 2 ** 40 ns, which is 18 minutes.
_DURATION_OCTAVES = 40
_STEREO_FRAME_BYTES = 8


class Engine(NamedTuple):
    inbox: Ring  # events from Python, in order of time
    journal: Ring  # the same events, with the time at which each took effect
    monitor: Ring  # frames of cleaned input left and right, and output left and right
    durations: Array  # how many blocks took each time, in bins of log2(nanoseconds)
    loop: Array  # (frames, 2), played in place of the input unless it is empty
    source: Array  # (2, TICK): the input, as the graphs hear it
    result: Array  # (2, TICK)
    room: Room
    limiter: Limiter
    own_event: Array  # (1,): where the engine writes an event of its own
    scalars: Variables


def make_engine(rate: int, *, monitor_frames: int = 0, loop: Array | None = None) -> Engine:
    scalars = variables(
        clock=0,
        program=0,
        incoming=0,
        incoming_from=0,
        ringing=0,
        ring_gain=0.0,
        ring_fall=0.0,
        crossfade=round(CROSSFADE_SECONDS * rate),
        monitoring=int(monitor_frames > 0),
        # Which of the device's channels are used.
        inputs=2,
        input_left=0,
        input_right=1,
        outputs=2,
        output_left=0,
        output_right=1,
        # The device gets silence, while the graph and any recording go on.
        muted=0,
        blocks=0,
        dropouts=0,
        unflagged_dropouts=0,  # those that only the clock showed, which Python counts
        busy=0,
        longest=0,
        block_frames=0,
        # When sample 0 was played, by the latest block's reckoning.
        epoch=0,
        sample_period=1e9 / rate,
    )
    return Engine(
        inbox=make_ring(_INBOX_EVENTS, EVENT),
        journal=make_ring(_JOURNAL_EVENTS if monitor_frames else 1, EVENT),
        monitor=make_ring(max(monitor_frames, 1), np.float32, 4),
        durations=np.zeros(_DURATION_OCTAVES * BINS_PER_OCTAVE, np.int64),
        loop=np.zeros((0, 2), np.float32) if loop is None else loop,
        source=aligned_zeros((2, TICK)),
        result=aligned_zeros((2, TICK)),
        room=room.make_room(rate),
        limiter=make_limiter(1.0, rate),
        own_event=np.zeros(1, EVENT),
        scalars=scalars,
    )


ENGINE = numba.typeof(make_engine(48000))


@kernel
def _apply(event: Any, scalars: Variables, output: Variables) -> None:
    if event.kind == SWITCH:
        transition.switch(scalars, event.number)
        output.owes_gain = output.owes_noise = 1
    elif event.kind == SET:
        transition.set_everywhere(scalars, event)
    elif event.kind in (DUCK, NOISE):
        room_output.obey(output, event)
    else:
        scalars.ringing = 0 if event.kind == PANIC else scalars.ringing
        newest = scalars.incoming or scalars.program
        for address in (scalars.program, scalars.incoming):
            if address and event.kind == PANIC:
                load(address, PROGRAM).scalars.panicked = 1
            elif address and (event.kind == MIDI or (event.kind == HELD and address == newest)):
                starts_later = scalars.clock < scalars.incoming_from and address == scalars.incoming
                index = 0 if starts_later and address != scalars.ringing else scalars.clock % TICK
                transition.queue_midi(load(address, PROGRAM), event.number, index)


@kernel
def _apply_and_log(event: Any, journal: Ring, scalars: Variables, output: Variables) -> None:
    event.time = scalars.clock
    _apply(event, scalars, output)
    slot = reserve(journal.cursors, len(journal.items), 1)
    if slot >= 0:
        journal.items[slot & (len(journal.items) - 1)] = event
        advance(journal.cursors, WRITTEN, 1)


@kernel
def _take_events(inbox: Ring, journal: Ring, scalars: Variables, output: Variables, frames: int) -> int:
    """Apply the events that are due. Returns how many of `frames` can be played before the next."""
    for _ in range(_MOST_EVENTS_AT_ONCE):
        if not waiting(inbox.cursors):
            return frames
        event = inbox.items[inbox.cursors[READ] & (len(inbox.items) - 1)]
        if event.time > scalars.clock:
            return min(frames, event.time - scalars.clock)
        _apply_and_log(event, journal, scalars, output)
        advance(inbox.cursors, READ, 1)
    return 1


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
    scalars, source, result, done = engine.scalars, engine.source, engine.result, 0
    own_room, output, limiter = engine.room, engine.room.output.scalars, engine.limiter
    while done < len(played):
        start = scalars.clock % TICK
        most = min(len(played) - done, TICK - start)
        frames = _take_events(engine.inbox, engine.journal, scalars, output, most)
        while own_room.scalars.host != REPLAY and room_output.next_event(
            output, engine.own_event[0], start == 0
        ):
            _apply_and_log(engine.own_event[0], engine.journal, scalars, output)
        stop, newest = start + frames, load(scalars.incoming or scalars.program, PROGRAM)
        for i in range(frames):
            left = right = np.float32(0)
            if len(engine.loop):
                position = (scalars.clock + i) % len(engine.loop)
                left, right = engine.loop[position, 0], engine.loop[position, 1]
            elif len(heard):
                left, right = heard[done + i, scalars.input_left], heard[done + i, scalars.input_right]
            source[0, start + i], source[1, start + i] = left, right
        room.hear(own_room, newest, source, start, stop)
        # Each graph has a limiter of its own, so only a sum can be too loud.
        is_sum = scalars.incoming or scalars.ringing or output.noise
        limiter.scalars.ceiling = max(newest.scalars.ceiling, load(scalars.program, PROGRAM).scalars.ceiling)
        transition.play(scalars, source, result, start, stop)
        room.play(own_room, newest, result, start, stop)
        if is_sum or limiter.scalars.gain < 1:
            limit(limiter, result, start, stop)
        room.note_played(own_room, result, start, stop)
        for i in range(frames):
            frame, left, right = played[done + i], result[0, start + i], result[1, start + i]
            # PortAudio leaves the buffer as it found it.
            if scalars.outputs > 2 or scalars.output_left == scalars.output_right:
                frame[:] = 0
            if scalars.muted:
                left = right = np.float32(0)
            elif scalars.output_left == scalars.output_right:
                left = right = np.float32(0.5) * (left + right)
            frame[scalars.output_left], frame[scalars.output_right] = left, right
        if scalars.monitoring:
            _monitor(engine.monitor, source, result, start, stop)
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
        offset = _STEREO_FRAME_BYTES * start
        call(function, (heard + offset, played + offset, min(block, frames - start), 0, 0, address))


@functools.cache
def callback() -> Any:
    """PortAudio's stream callback. Its user data is the address of a packed `Engine`."""
    return c_function(_callback, types.int32, (types.int64,) * 6, title="the engine")


@functools.cache
def render_blocks() -> Any:
    """Feeds interleaved stereo to the callback in blocks, as a sound card would."""
    return c_function(_render_blocks, types.void, (types.int64,) * 6)


def dropouts(engine: Engine) -> int:
    return int(engine.scalars.dropouts + engine.scalars.unflagged_dropouts)


def block_statistics(engine: Engine) -> dict[str, float]:
    """Python. Percentiles are accurate to the width of a bin, about 1%."""
    counts = np.cumsum(engine.durations)
    longest = int(engine.scalars.longest) / 1000

    def percentile(share: float) -> float:
        nanos = 2 ** ((int(np.searchsorted(counts, share * counts[-1])) + 0.5) / BINS_PER_OCTAVE)
        return round(min(nanos / 1000, longest), 2)

    return {
        "blocks": int(engine.scalars.blocks),
        "dropouts": dropouts(engine),
        "block_us_p50": percentile(0.5),
        "block_us_p999": percentile(0.999),
        "block_us_max": round(longest, 2),
        "load": round(
            float(engine.scalars.busy / max(engine.scalars.clock * engine.scalars.sample_period, 1)), 5
        ),
    }
