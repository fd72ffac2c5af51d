"""The audio callback: it takes in events, plays the graph, and crossfades to the next one.

PortAudio calls it live, and `render_blocks` calls the same machine code for files and programs.
"""

import functools
import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import types

from rtdecomp.arrays import Array
from rtdecomp.dsp.intrinsics import (
    call,
    flush_subnormals,
    frames_at,
    load,
    nanoseconds,
    restore_float_mode,
)
from rtdecomp.dsp.jit import Variables, c_function, kernel, variables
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


class Deck(NamedTuple):
    inbox: Ring  # events from Python, in order of time
    journal: Ring  # the same events, with the time at which each took effect
    monitor: Ring  # frames of input left, input right, output left, output right
    durations: Array  # how many blocks took each time, in bins of log2(nanoseconds)
    loop: Array  # (frames, 2), played in place of the input unless it is empty
    now: Variables


def make_deck(rate: int, *, monitor_frames: int = 0, loop: Array | None = None) -> Deck:
    now = variables(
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
    return Deck(
        inbox=make_ring(1 << 13, EVENT),
        journal=make_ring(1 << 15 if monitor_frames else 1, EVENT),
        monitor=make_ring(max(monitor_frames, 1), np.float32, 4),
        durations=np.zeros(40 * BINS_PER_OCTAVE, np.int64),
        loop=np.zeros((0, 2), np.float32) if loop is None else loop,
        now=now,
    )


DECK = numba.typeof(make_deck(48000))


@kernel
def _apply(event: Any, now: Variables) -> None:
    if event.kind == SWITCH:
        now.program = now.incoming or now.program
        now.incoming, now.incoming_from = event.number, -(-now.clock // TICK) * TICK
    elif event.kind == SET:
        set_parameter(load(now.incoming or now.program, PROGRAM).ramps[event.number], event.value)
    else:
        for address in (now.program, now.incoming):
            if address:
                program = load(address, PROGRAM)
                if event.kind == PANIC:
                    program.now.panicked = 1
                elif event.kind == MIDI and program.used[MIDI_LIST] < MOST_EVENTS:
                    slot = program.used[MIDI_LIST]
                    program.events[MIDI_LIST, slot] = event
                    starts_later = address == now.incoming and now.clock < now.incoming_from
                    program.events[MIDI_LIST, slot].time = 0 if starts_later else now.clock % TICK
                    program.used[MIDI_LIST] += 1


@kernel
def _take_events(inbox: Ring, journal: Ring, now: Variables, frames: int) -> int:
    """Apply the events that are due. Returns how many of `frames` can be played before the next."""
    for _ in range(_MOST_EVENTS_AT_ONCE):
        if not waiting(inbox.cursors):
            return frames
        event = inbox.items[inbox.cursors[READ] & (len(inbox.items) - 1)]
        if event.time > now.clock:
            return min(frames, event.time - now.clock)
        event.time = now.clock
        _apply(event, now)
        slot = reserve(journal.cursors, len(journal.items), 1)
        if slot >= 0:
            journal.items[slot & (len(journal.items) - 1)] = event
            advance(journal.cursors, WRITTEN, 1)
        advance(inbox.cursors, READ, 1)
    return 1


@kernel
def _bring_in(now: Variables, source: Array, result: Array, start: int, stop: int) -> None:
    """The next graph plays unheard until it has filled up, and then fades in."""
    incoming = load(now.incoming, PROGRAM)
    for side in range(2):
        for i in range(start, stop):
            incoming.source[side, i] = source[side, i]
    heard = incoming.now.clock - incoming.now.warm_up
    run(incoming, start, stop)
    for side in range(2):
        for i in range(start, stop):
            share = min(max((heard + i) / now.crossfade, 0.0), 1.0)
            result[side, i] += share * (incoming.result[side, i] - result[side, i])
    if stop == TICK and heard + TICK >= now.crossfade:
        now.program, now.incoming = now.incoming, 0


@kernel
def _monitor(ring: Ring, source: Array, result: Array, start: int, stop: int) -> None:
    position = reserve(ring.cursors, len(ring.items), stop - start)
    if position >= 0:
        for i in range(start, stop):
            frame = ring.items[(position + i - start) & (len(ring.items) - 1)]
            frame[0], frame[1], frame[2], frame[3] = source[0, i], source[1, i], result[0, i], result[1, i]
        advance(ring.cursors, WRITTEN, stop - start)


@kernel
def _play(deck: Deck, heard: Array, played: Array) -> None:
    now, done = deck.now, 0
    while done < len(played):
        start = now.clock % TICK
        frames = _take_events(deck.inbox, deck.journal, now, min(len(played) - done, TICK - start))
        program = load(now.program, PROGRAM)
        source, result = program.source, program.result
        for i in range(frames):
            left = right = np.float32(0)
            if len(deck.loop):
                position = (now.clock + i) % len(deck.loop)
                left, right = deck.loop[position, 0], deck.loop[position, 1]
            elif len(heard):
                left, right = heard[done + i, now.input_left], heard[done + i, now.input_right]
            source[0, start + i], source[1, start + i] = left, right
        run(program, start, start + frames)
        if now.incoming and now.clock >= now.incoming_from:
            _bring_in(now, source, result, start, start + frames)
        for i in range(frames):
            frame, left, right = played[done + i], result[0, start + i], result[1, start + i]
            # PortAudio leaves the buffer as it found it.
            if now.outputs > 2:
                frame[:] = 0
            if now.output_left == now.output_right:
                frame[0] = 0
                left = right = np.float32(0.5) * (left + right)
            frame[now.output_left], frame[now.output_right] = left, right
        if now.monitoring:
            _monitor(deck.monitor, source, result, start, start + frames)
        now.clock += frames
        done += frames


def _callback(heard: int, played: int, frames: int, times: int, flags: int, address: int) -> int:
    began, mode = nanoseconds(), flush_subnormals()
    deck = load(address, DECK)
    now = deck.now
    # These are C's `unsigned long`, which on Windows leaves the upper half of the register undefined.
    frames &= 0xFFFFFFFF
    now.dropouts += (flags & _DROPOUT_FLAGS) != 0
    now.block_frames, now.epoch = frames, began - int(now.clock * now.sample_period)
    _play(deck, frames_at(heard, frames if heard else 0, now.inputs), frames_at(played, frames, now.outputs))
    took = nanoseconds() - began
    deck.durations[min(int(math.log2(took + 1) * BINS_PER_OCTAVE), len(deck.durations) - 1)] += 1
    now.blocks += 1
    now.busy += took
    now.longest = max(now.longest, took)
    restore_float_mode(mode)
    return 0


def _render_blocks(function: int, address: int, heard: int, played: int, frames: int, block: int) -> None:
    for start in range(0, frames, block):
        call(function, (heard + 8 * start, played + 8 * start, min(block, frames - start), 0, 0, address))


@functools.cache
def callback() -> Any:
    """PortAudio's stream callback. Its user data is the address of a packed `Deck`."""
    return c_function(_callback, types.int32, (types.int64,) * 6, title="the engine")


@functools.cache
def render_blocks() -> Any:
    """Feeds interleaved stereo to the callback in blocks, as a sound card would."""
    return c_function(_render_blocks, types.void, (types.int64,) * 6)


def block_statistics(deck: Deck) -> dict[str, float]:
    """Python. Percentiles are accurate to the width of a bin, about 1%."""
    counts = np.cumsum(deck.durations)
    longest = int(deck.now.longest) / 1000

    def percentile(share: float) -> float:
        nanos = 2 ** ((int(np.searchsorted(counts, share * counts[-1])) + 0.5) / BINS_PER_OCTAVE)
        return round(min(nanos / 1000, longest), 2)

    return {
        "blocks": int(deck.now.blocks),
        "dropouts": int(deck.now.dropouts),
        "block_us_p50": percentile(0.5),
        "block_us_p999": percentile(0.999),
        "block_us_max": round(longest, 2),
        "load": round(float(deck.now.busy / max(deck.now.clock * deck.now.sample_period, 1)), 5),
    }
