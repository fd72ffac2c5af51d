"""What the performer's hands and feet are doing, so that a new preset can be told."""

from rtdecomp.control.messages import BEND_WHEEL, CONTROL_CHANGE, KEY_DOWN, KEY_UP

_SUSTAIN, _PEDAL_DOWN = 64, 64
_ALL_SOUND_OFF, _RESET_CONTROLLERS, _ALL_NOTES_OFF = 120, 121, 123


class HeldKeys:
    def __init__(self) -> None:
        # By channel, and by channel and key: the message that began it.
        self._pedals: dict[int, bytes] = {}
        self._bends: dict[int, bytes] = {}
        self._sounding: dict[tuple[int, int], bytes] = {}
        self._down: set[tuple[int, int]] = set()

    def track(self, message: bytes) -> None:
        status, channel, number, value = message[0] & 0xF0, message[0] & 15, message[1], message[-1]
        if status == KEY_DOWN and value:
            self._sounding[channel, number] = message
            self._down.add((channel, number))
        elif status in (KEY_DOWN, KEY_UP):
            self._down.discard((channel, number))
        elif status == BEND_WHEEL:
            self._bends[channel] = message
        elif status == CONTROL_CHANGE and number == _SUSTAIN and value >= _PEDAL_DOWN:
            self._pedals[channel] = message
        elif status == CONTROL_CHANGE:
            silences = number == _ALL_SOUND_OFF or number >= _ALL_NOTES_OFF
            if silences or number in (_SUSTAIN, _RESET_CONTROLLERS):
                self._pedals.pop(channel, None)
            if number == _RESET_CONTROLLERS:
                self._bends.pop(channel, None)
            self._down = {key for key in self._down if key[0] != channel or not silences}
        self._sounding = {
            key: began for key, began in self._sounding.items() if key in self._down or key[0] in self._pedals
        }

    def messages(self) -> list[bytes]:
        """What brings a new listener to the same point. A key on the pedal is struck and let go."""
        lifted = [
            bytes([KEY_UP | channel, key, 0]) for channel, key in sorted(self._sounding.keys() - self._down)
        ]
        return [*self._pedals.values(), *self._bends.values(), *self._sounding.values(), *lifted]
