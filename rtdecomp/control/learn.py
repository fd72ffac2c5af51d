"""MIDI learn: from what a control sends when it is moved, to a preset's mapping for it."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from rtdecomp.base import midi
from rtdecomp.control.zones import NO_ZONES, Zones
from rtdecomp.engine.parameters import Parameter

# Long enough to tell a fader from a 14-bit fader or an encoder.
LISTENING_SECONDS = 0.5
# Data entry, parameter numbers and channel modes come with other things, and are no control.
_NOT_CONTROLS = {
    midi.DATA_ENTRY,
    midi.DATA_ENTRY_FINE,
    *range(midi.NRPN_FINE, midi.RPN + 1),
    *range(midi.ALL_SOUND_OFF, 128),
}
# Up to eight steps either way, counted from 0 or from 64.
_ENCODER_STEPS = ({*range(1, 9), *range(120, 128)}, {*range(56, 64), *range(65, 73)})


def is_learnable(message: bytes, zones: Zones = NO_ZONES) -> bool:
    status = message[0] & 0xF0
    if zones.is_finger(message):
        return False
    if status == midi.CONTROL_CHANGE:
        return message[1] not in _NOT_CONTROLS
    is_struck = status == midi.KEY_DOWN and message[2] > 0
    return is_struck or status in (midi.KEY_PRESSURE, midi.CHANNEL_PRESSURE, midi.BEND_WHEEL)


def learn(
    messages: Sequence[bytes], target: str, parameter: Parameter, mode: str = "", zones: Zones = NO_ZONES
) -> dict[str, Any]:
    """The `[[midi]]` table for the control that sent `messages`, which are all learnable."""
    # A key has to go down before it can be pressed harder, so for a knob the pressure is what was meant.
    moved = [message for message in messages if message[0] & 0xF0 != midi.KEY_DOWN]
    first = moved[0] if moved and not parameter.choices else messages[0]
    status, table = first[0] & 0xF0, dict[str, Any]()
    if status == midi.CONTROL_CHANGE:
        own = [message for message in messages if message[0] == first[0]]
        numbers = Counter(message[1] for message in own)
        number = numbers.most_common(1)[0][0]
        coarse = number % midi.FINE_OFFSET
        if number < 2 * midi.FINE_OFFSET and coarse in numbers and coarse + midi.FINE_OFFSET in numbers:
            table = {"cc": coarse, "fine": True}
        else:
            table, values = {"cc": number}, [message[2] for message in own if message[1] == number]
            # A fader never sends one value twice running.
            repeats = sum(a == b for a, b in pairwise(values))
            sends_steps = any(set(values) <= steps for steps in _ENCODER_STEPS)
            if repeats >= 2 and sends_steps and not parameter.choices:
                mode = mode or "relative"
            elif parameter.is_switch and values[0] >= midi.SWITCH_ON and values[-1] == 0:  # it sprang back
                mode = mode or "toggle"
    elif status == midi.KEY_DOWN:
        table, mode = {"note": first[1]}, mode or ("toggle" if parameter.is_switch else "")
    else:
        table = {"source": "bend" if status == midi.BEND_WHEEL else "aftertouch"}
    # In an MPE zone the same key comes on another channel each time.
    if status == midi.CONTROL_CHANGE or not zones.is_member(first[0] & 15):
        table["channel"] = (first[0] & 15) + 1
    return {**table, "target": target, **({"mode": mode} if mode else {})}
