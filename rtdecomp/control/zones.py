"""MPE on the way in: a controller's announcements become parameters, and its fingers are told from knobs."""

import inspect
from collections.abc import Mapping
from typing import NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.base.midi import BEND_WHEEL, CHANNEL_PRESSURE, CHANNELS, CONTROL_CHANGE, KEY_PRESSURE
from rtdecomp.compiler.jit import kernel
from rtdecomp.engine import mpe
from rtdecomp.engine.rpn import entered_bend_range, enters_bend_range

# Places in `ZONE_PARAMETERS`. A zone's bend range is `_BEND_RANGE` places after its size.
_LOWER, _UPPER, _BEND_RANGE = 0, 1, 2


@kernel
def is_expression(status: int, number: int) -> bool:
    """Whether a message would be a finger's bend, pressure or timbre, if it came on a member channel."""
    is_timbre = status == CONTROL_CHANGE and number == mpe.TIMBRE_CONTROLLER
    return is_timbre or status in (BEND_WHEEL, CHANNEL_PRESSURE, KEY_PRESSURE)


@kernel
def is_member(settings: Array, channel: int) -> bool:
    """`settings` are the values of `ZONE_PARAMETERS`."""
    lower, upper = mpe.zone_members(int(settings[_LOWER]), int(settings[_UPPER]))
    return (lower | upper) >> channel & 1 != 0


@kernel
def configure(settings: Array, selected_rpn: int, channel: int, controller: int, value: int) -> None:
    """Obey a control change, if it is a manager's configuration message or a member's bend range."""
    if mpe.announces_zone(selected_rpn, channel, controller):
        own, other = (_LOWER, _UPPER) if channel == mpe.LOWER_MANAGER else (_UPPER, _LOWER)
        settings[own], settings[own + _BEND_RANGE] = min(value, mpe.MOST_MEMBERS), mpe.MEMBER_BEND_SEMITONES
        if value:  # The newer zone takes the channels that both want.
            settings[other] = max(min(settings[other], mpe.MOST_MEMBERS - 1 - value), 0)
    elif enters_bend_range(selected_rpn, controller) and is_member(settings, channel):
        # One member speaks for all those of its zone.
        place = _BEND_RANGE + (_LOWER if channel <= settings[_LOWER] else _UPPER)
        semitones = entered_bend_range(settings[place], controller, value)
        settings[place] = min(semitones, mpe.WIDEST_MEMBER_BEND_SEMITONES)


# These run uncompiled, so that the MIDI thread never waits for the compiler.
_zone_members, _is_expression = inspect.unwrap(mpe.zone_members), inspect.unwrap(is_expression)


class Zones(NamedTuple):
    """For Python. Each zone has a bit for each of its member channels."""

    lower: int = 0
    upper: int = 0

    @classmethod
    def of(cls, values: Mapping[str, float]) -> "Zones":
        """From the present values of a preset's parameters."""
        return cls(*_zone_members(*(int(values.get(name, 0)) for name in mpe.ZONE_PARAMETERS[:_BEND_RANGE])))

    def is_member(self, channel: int) -> bool:
        return bool((self.lower | self.upper) >> channel & 1)

    def is_finger(self, message: bytes) -> bool:
        """Whether a message is the expression of one note."""
        return self.is_member(message[0] & 15) and _is_expression(message[0] & 0xF0, message[1])

    def reached_by(self, channel: int) -> list[int]:
        """The channel itself, and its members if it manages a zone."""
        members = {mpe.LOWER_MANAGER: self.lower, mpe.UPPER_MANAGER: self.upper}.get(channel, 0)
        return [channel, *(member for member in range(CHANNELS) if members >> member & 1)]


NO_ZONES = Zones()
