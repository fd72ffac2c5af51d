"""MIDI Polyphonic Expression: which channels belong to single fingers, and what each finger is doing.

A zone is a manager channel, whose messages are for all its notes, and member channels with one note each.
The lower zone's manager is channel 1 and its members follow. The upper's is 16, and its members come before.

The zones are parameters of the `midi` node, which `control.zones` moves when a controller announces them.
So they outlast a panic, and logs and plugins store them as they do any other.
"""

from rtdecomp.base.arrays import Array
from rtdecomp.base.midi import DATA_ENTRY, ZONE_RPN
from rtdecomp.compiler.jit import kernel
from rtdecomp.engine.events import NOTE_BEND, NOTE_PRESSURE, NOTE_TIMBRE, Events, emit_on_channel

LOWER_MANAGER, UPPER_MANAGER = 0, 15
MOST_MEMBERS = 15
# The specification's default, and its limit.
MEMBER_BEND_SEMITONES, WIDEST_MEMBER_BEND_SEMITONES = 48, 96
TIMBRE_CONTROLLER, TIMBRE_CENTRE = 74, 64
# Each zone's size, and then each zone's bend range.
ZONE_PARAMETERS = ("midi.lower_zone", "midi.upper_zone", "midi.lower_bend_range", "midi.upper_bend_range")

# One row for each channel holds these, in this order. All zeros is a finger that changes nothing.
EXPRESSIONS = (NOTE_BEND, NOTE_PRESSURE, NOTE_TIMBRE)


@kernel
def zone_members(lower: int, upper: int) -> tuple[int, int]:
    """From the zones' sizes, a bit for each member channel of each. The upper zone gives way to the lower."""
    if lower:
        upper = max(min(upper, MOST_MEMBERS - 1 - lower), 0)
    return ((1 << lower) - 1) << 1, ((1 << upper) - 1) << (UPPER_MANAGER - upper)


@kernel
def announces_zone(selected_rpn: int, channel: int, controller: int) -> bool:
    """Whether a control change completes an MPE configuration message. Its value is then the zone's size."""
    return selected_rpn == ZONE_RPN and controller == DATA_ENTRY and channel in (LOWER_MANAGER, UPPER_MANAGER)


@kernel
def send_finger(fingers: Array, keys: Events, time: int, channel: int, key: int) -> None:
    """Give a note all of its channel's expression."""
    for index in range(len(EXPRESSIONS)):
        emit_on_channel(keys, time, EXPRESSIONS[index], key, fingers[channel, index], channel)


@kernel
def move_finger(
    fingers: Array, down: Array, keys: Events, time: int, channel: int, kind: int, value: float
) -> None:
    """Only keys that are down follow. A note that rings on, or that a pedal holds, stays as it was left."""
    fingers[channel, kind - NOTE_BEND] = value
    for key in range(len(down)):
        if down[key] >> channel & 1:
            emit_on_channel(keys, time, kind, key, value, channel)
