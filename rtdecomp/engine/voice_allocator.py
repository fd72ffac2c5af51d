"""Which voice plays which key. Every instrument uses this, so that all answer a keyboard alike.

- A key that is struck again takes its own voice.
- Any other takes the quietest released voice, or else the one that has been held longest.
- A bend moves the voices of its own channel, released ones included.

The pedals are applied earlier, by the `midi` node: a sustained key is simply still held.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.engine.events import ALL_OFF, BEND, CHANNEL_NOTE_OFF, NOTE_OFF, NOTE_ON

NO_VOICE = -1
_CHANNELS = 16

SLOT = np.dtype(
    [
        ("key", "i8"),
        ("channel", "i8"),
        ("held", "i8"),
        ("order", "i8"),  # of its key press among all; 0 before the first
        ("velocity", "f8"),  # 0 to 1
        ("bend", "f8"),  # semitones
        ("level", "f8"),  # the instrument keeps this up to date, on any scale that is 0 for silence
    ]
)


class VoiceAllocator(NamedTuple):
    slots: Array  # one for each voice
    bends: Array  # of each channel, for the notes that start later
    scalars: Variables


def make_voice_allocator(voices: int) -> VoiceAllocator:
    return VoiceAllocator(np.zeros(voices, SLOT), np.zeros(_CHANNELS), variables(presses=0))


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
def take_event(allocator: VoiceAllocator, event: Any) -> int:
    """Apply one event of a `Notes` input to the slots. Returns the voice that it starts, or NO_VOICE."""
    slots, channel = allocator.slots, int(event.channel) % _CHANNELS
    if event.kind == NOTE_ON:
        index = _voice_for(slots, event.number, channel)
        allocator.scalars.presses += 1
        slot = slots[index]
        slot.key, slot.channel, slot.held, slot.order = event.number, channel, 1, allocator.scalars.presses
        slot.velocity, slot.bend = event.value, allocator.bends[channel]
        return index
    if event.kind == BEND:
        allocator.bends[channel] = event.value
    for slot in slots:
        if event.kind == BEND and slot.channel == channel:
            slot.bend = event.value
        ends_key = event.kind == NOTE_OFF or (event.kind == CHANNEL_NOTE_OFF and slot.channel == channel)
        if event.kind == ALL_OFF or (ends_key and slot.key == event.number):
            slot.held = 0
    return NO_VOICE
