"""Which voice plays which key. Every instrument uses this, so that all answer a keyboard alike.

- A key that is struck again takes its own voice.
- Any other takes the quietest released voice, or else the one that has been held longest.
- A bend moves the voices of its own channel, released ones included.
- An MPE finger's bend, pressure and timbre move only its own voice, and only while that is held.

The pedals are applied earlier, by the `midi` node: a sustained key is simply still held.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.midi import CHANNELS
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.engine import events

NO_VOICE = -1

SLOT = np.dtype(
    [
        ("key", "i8"),
        ("channel", "i8"),
        ("held", "i8"),
        ("order", "i8"),  # of its key press among all; 0 before the first
        ("velocity", "f8"),  # 0 to 1
        ("bend", "f8"),  # semitones: its channel's and its finger's together
        ("finger_bend", "f8"),
        ("pressure", "f8"),  # 0 to 1
        ("timbre", "f8"),  # -1 to 1
        ("level", "f8"),  # the instrument keeps this up to date, on any scale that is 0 for silence
    ]
)


class VoiceAllocator(NamedTuple):
    slots: Array  # one for each voice
    bends: Array  # of each channel, for the notes that start later
    next_note: Array  # one slot, with the expression that has come ahead of a key
    scalars: Variables


def make_voice_allocator(voices: int) -> VoiceAllocator:
    return VoiceAllocator(np.zeros(voices, SLOT), np.zeros(CHANNELS), np.zeros(1, SLOT), variables(presses=0))


@kernel
def _voice_for(slots: Array, key: int, channel: int) -> int:
    quietest, oldest, least = NO_VOICE, 0, math.inf
    for index in range(len(slots)):
        slot = slots[index]
        if slot.order and slot.key == key and slot.channel == channel:
            return index
        if not slot.held and slot.level < least:
            quietest, least = index, slot.level
        if slot.order < slots[oldest].order:
            oldest = index
    return oldest if quietest == NO_VOICE else quietest


@kernel
def _take_expression(slot: Variables, event: Any) -> None:
    if event.kind == events.NOTE_BEND:
        slot.finger_bend = event.value
    elif event.kind == events.NOTE_PRESSURE:
        slot.pressure = event.value
    elif event.kind == events.NOTE_TIMBRE:
        slot.timbre = event.value


@kernel
def take_event(allocator: VoiceAllocator, event: Any) -> int:
    """Apply one event of a `Notes` input to the slots. Returns the voice that it starts, or NO_VOICE."""
    slots, bends, ahead = allocator.slots, allocator.bends, allocator.next_note[0]
    channel = int(event.channel) % CHANNELS
    if event.kind == events.NOTE_ON:
        index = _voice_for(slots, event.number, channel)
        allocator.scalars.presses += 1
        slot = slots[index]
        slot.key, slot.channel, slot.held, slot.order = event.number, channel, 1, allocator.scalars.presses
        slot.finger_bend, slot.pressure, slot.timbre = ahead.finger_bend, ahead.pressure, ahead.timbre
        ahead.finger_bend = ahead.pressure = ahead.timbre = 0.0
        slot.velocity, slot.bend = event.value, bends[channel] + slot.finger_bend
        return index
    if event.kind == events.BEND:
        bends[channel] = event.value
    elif event.kind == events.ZONE_BEND:
        for member in range(CHANNELS):
            if event.number >> member & 1:
                bends[member] = event.value
    elif event.number == events.NEXT_NOTE:
        _take_expression(ahead, event)
    for slot in slots:
        if slot.held and slot.key == event.number and slot.channel == channel:
            _take_expression(slot, event)
        slot.bend = bends[slot.channel] + slot.finger_bend
        leaves_channel = event.kind == events.CHANNEL_NOTE_OFF and slot.channel == channel
        ends_key = event.kind == events.NOTE_OFF or leaves_channel
        if event.kind == events.ALL_OFF or (ends_key and slot.key == event.number):
            slot.held = 0
    return NO_VOICE
