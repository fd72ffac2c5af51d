"""MIDI bytes: read as the moves of controls, and written from a graph's note events."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from rtdecomp.engine import events

PROGRAM_CHANGE = 0xC0


def is_channel_message(message: bytes) -> bool:
    """Whole, and of the kind that belongs to a channel: not clock, SysEx or a fragment."""
    if not message or not 0x80 <= message[0] < 0xF0:
        return False
    return len(message) == (2 if 0xC0 <= message[0] < 0xE0 else 3) and max(message[1:]) < 0x80


def pack_message(message: bytes) -> int:
    return int.from_bytes(message.ljust(3, b"\0"))


def unpack_message(number: int) -> bytes:
    return number.to_bytes(3)[: 2 if 0xC0 <= number >> 16 < 0xE0 else 3]


class ControlMove(NamedTuple):
    """A control's position, from 0 to 1. `fine_position` has 14 bits, and `turn` is an encoder's steps."""

    source: str
    number: int
    channel: int
    position: float
    fine_position: float = 0.0
    turn: int = 0
    is_fine_byte: bool = False


def _turn(value: int) -> int:
    """Encoders count from 0 (1 is up, 127 down) or from 64 (65 is up, 63 down). No turn is over 31 steps."""
    return value if value < 32 else value - 128 if value >= 96 else value - 64


class ControlReader:
    def __init__(self) -> None:
        self._high_bytes: dict[tuple[str, int, int], int] = {}

    def read(self, message: bytes, device: str = "") -> Iterator[ControlMove]:
        status, channel, first, last = message[0] & 0xF0, (message[0] & 15) + 1, message[1], message[-1]
        if status == 0xB0:
            # A new high byte clears the low one.
            yield ControlMove("cc", first, channel, last / 127, (last << 7) / 16383, _turn(last))
            if first < 32:
                self._high_bytes[device, channel, first] = last
            elif (high := self._high_bytes.get((device, channel, first - 32))) is not None:
                yield ControlMove("cc", first - 32, channel, high / 127, (high << 7 | last) / 16383, 0, True)
        elif status == 0x90 and last:
            yield ControlMove("note", first, channel, 1.0)
            yield ControlMove("key", 0, channel, first / 127)
            yield ControlMove("velocity", 0, channel, last / 127)
        elif status in (0x80, 0x90):
            yield ControlMove("note", first, channel, 0.0)
        elif status == 0xE0:
            offset = (last << 7 | first) - 8192
            yield ControlMove("bend", 0, channel, 0.5 + offset / (16382 if offset > 0 else 16384))
        elif status in (0xA0, 0xD0):
            yield ControlMove("aftertouch", 0, channel, last / 127)


class NoteWriter:
    """Turns note events into MIDI on channel 1, and remembers what has to be ended."""

    def __init__(self) -> None:
        self._sounding: set[int] = set()
        self._bend_range = 2.0
        self._bent = False

    def write(self, event: Any) -> list[bytes]:
        kind, key, value = int(event["kind"]), min(max(int(event["number"]), 0), 127), float(event["value"])
        if kind == events.NOTE_ON:
            ended = self._end({key})
            self._sounding.add(key)
            return [*ended, bytes([0x90, key, min(max(round(127 * value), 1), 127)])]
        if kind == events.NOTE_OFF:
            return self._end({key})
        if kind == events.ALL_OFF:
            return self.finish()
        if kind == events.BEND:
            wheel = min(max(round(8192 + 8192 * value / self._bend_range), 0), 16383)
            self._bent = wheel != 8192
            return [bytes([0xE0, wheel & 127, wheel >> 7])]
        if kind == events.BEND_RANGE:
            self._bend_range = min(max(value, 0.01), 127)
            return self.bend_range()
        return [bytes([0xD0, min(max(round(127 * value), 0), 127)])] if kind == events.PRESSURE else []

    def bend_range(self) -> list[bytes]:
        """RPN 0, and then the null RPN, so that a later data entry changes nothing."""
        semitones, cents = divmod(round(100 * self._bend_range), 100)
        controls = ((101, 0), (100, 0), (6, semitones), (38, cents), (101, 127), (100, 127))
        return [bytes([0xB0, *control]) for control in controls]

    def finish(self) -> list[bytes]:
        centre, self._bent = [bytes([0xE0, 0, 64])] if self._bent else [], False
        return self._end(self._sounding) + centre

    def _end(self, keys: set[int]) -> list[bytes]:
        ending = keys & self._sounding
        self._sounding -= ending
        return [bytes([0x80, key, 0]) for key in sorted(ending)]
