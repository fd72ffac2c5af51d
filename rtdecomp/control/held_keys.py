"""What the performer's hands and feet are doing, so that a new preset can be told."""

from rtdecomp.base import midi
from rtdecomp.control.zones import NO_ZONES, Zones

# Of the notes on the pedal, only the latest are passed on: a graph takes only so many messages at once.
_MOST_SUSTAINED = 32


class HeldKeys:
    def __init__(self) -> None:
        self._pedals: dict[int, bytes] = {}
        # By channel, the last message of each kind: the bend, and for an MPE finger its pressure and timbre.
        self._expression: dict[int, dict[int, bytes]] = {}
        # By channel and key: the message that began it, and for one on the pedal, all that play it again.
        self._down: dict[tuple[int, int], bytes] = {}
        self._sustained: dict[tuple[int, int], list[bytes]] = {}

    @property
    def down(self) -> list[int]:
        return sorted({key for _, key in self._down})

    @property
    def has_pedal(self) -> bool:
        return bool(self._pedals)

    def track(self, message: bytes, zones: Zones = NO_ZONES) -> None:
        status, channel, number, value = message[0] & 0xF0, message[0] & 15, message[1], message[-1]
        if status == midi.KEY_DOWN and value:
            self._sustained.pop((channel, number), None)
            self._down[channel, number] = message
        elif status in (midi.KEY_DOWN, midi.KEY_UP):
            began = self._down.pop((channel, number), None)
            if began and channel in self._pedals:
                finger = self._expression.get(channel, {}) if zones.is_member(channel) else {}
                self._sustained[channel, number] = [*finger.values(), began, message]
        elif status == midi.BEND_WHEEL or (zones.is_finger(message) and status != midi.KEY_PRESSURE):
            self._expression.setdefault(channel, {})[status] = message
        elif status == midi.CONTROL_CHANGE:
            for reached in zones.reached_by(channel):
                self._control_change(reached, number, value)

    def _control_change(self, channel: int, number: int, value: int) -> None:
        silences = number == midi.ALL_SOUND_OFF or number >= midi.ALL_NOTES_OFF
        if number == midi.SUSTAIN and value >= midi.SWITCH_ON:
            self._pedals[channel] = bytes([midi.CONTROL_CHANGE | channel, number, value])
        elif silences or number in (midi.SUSTAIN, midi.RESET_CONTROLLERS):
            self._pedals.pop(channel, None)
            self._sustained = {key: played for key, played in self._sustained.items() if key[0] != channel}
        if number == midi.RESET_CONTROLLERS:
            self._expression.pop(channel, None)
        if silences:
            self._down = {key: began for key, began in self._down.items() if key[0] != channel}

    def messages(self) -> list[bytes]:
        """What brings a new listener to the same point. A key on the pedal is struck and let go."""
        return [
            *self._pedals.values(),
            *(message for played in [*self._sustained.values()][-_MOST_SUSTAINED:] for message in played),
            *(message for latest in self._expression.values() for message in latest.values()),
            *self._down.values(),
        ]
