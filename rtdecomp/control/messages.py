"""MIDI messages, written from a graph's note events."""

from typing import Any

import numba
import numpy as np

from rtdecomp.base import midi
from rtdecomp.compiler.intrinsics import load, pack
from rtdecomp.compiler.jit import Variables, kernel
from rtdecomp.engine import events
from rtdecomp.engine.mpe import MEMBER_BEND_SEMITONES, TIMBRE_CENTRE, TIMBRE_CONTROLLER
from rtdecomp.engine.short_calls import short_call

_ALL_CHANNELS = (1 << midi.CHANNELS) - 1
# What General MIDI gives a receiver until an RPN says otherwise.
_USUAL_BEND_SEMITONES = 2.0
# Not an event of the graph: it asks for the RPNs again.
_REPEAT_BEND_RANGES = -1

# All zeros is a new writer. `sounding`, `bent` and `used` have a bit for each channel.
WRITER = np.dtype(
    [
        ("sounding", "i8", midi.KEYS),
        ("bend_range", "f8", midi.CHANNELS),
        ("bent", "i8"),
        ("used", "i8"),
        ("count", "i8"),
        # A plugin sends the messages one by one: how many it has, and their time.
        ("taken", "i8"),
        ("time", "i8"),
        # Enough to end every note and centre every wheel.
        ("messages", "i8", midi.CHANNELS * (midi.KEYS + 1)),
    ]
)
WRITER_TYPE = numba.from_dtype(WRITER)


@kernel
def _send(writer: Variables, status: int, first: int, second: int) -> None:
    writer.messages[writer.count] = status << 16 | first << 8 | second
    writer.count += 1


@kernel
def _rounded(value: float, low: int, high: int) -> int:
    return int(np.rint(min(value, high))) if value > low else low


@kernel
def _end_note(writer: Variables, key: int, channels: int) -> None:
    for channel in range(midi.CHANNELS):
        if (writer.sounding[key] & channels) >> channel & 1:
            _send(writer, midi.KEY_UP | channel, key, 0)
    writer.sounding[key] &= ~channels


@kernel
def _send_bend_range(writer: Variables, channel: int) -> None:
    """RPN 0, and then the null RPN, so that a later data entry changes nothing."""
    cents = int(np.rint(100 * (writer.bend_range[channel] or _USUAL_BEND_SEMITONES)))
    for controller, value in (
        (midi.RPN, midi.BEND_RANGE_RPN),
        (midi.RPN_FINE, midi.BEND_RANGE_RPN),
        (midi.DATA_ENTRY, cents // 100),
        (midi.DATA_ENTRY_FINE, cents % 100),
        (midi.RPN, midi.NULL_RPN),
        (midi.RPN_FINE, midi.NULL_RPN),
    ):
        _send(writer, midi.CONTROL_CHANGE | channel, controller, value)


@kernel
def write_event(writer: Variables, kind: int, number: int, value: float, channel_number: float) -> None:
    """Replace the writer's `messages` with those for one note event, packed as by `pack_message`."""
    key, channel = min(max(number, 0), midi.KEYS - 1), _rounded(channel_number, 0, midi.CHANNELS - 1)
    bit = 1 << channel
    writer.count = writer.taken = 0
    writer.used |= bit
    if kind == events.NOTE_ON:
        _end_note(writer, key, bit)
        writer.sounding[key] |= bit
        _send(writer, midi.KEY_DOWN | channel, key, _rounded(127 * value, 1, 127))
    elif kind in (events.NOTE_OFF, events.CHANNEL_NOTE_OFF):
        _end_note(writer, key, _ALL_CHANNELS if kind == events.NOTE_OFF else bit)
    elif kind in (events.BEND, events.NOTE_BEND):
        if kind == events.NOTE_BEND and writer.bend_range[channel] != MEMBER_BEND_SEMITONES:
            writer.bend_range[channel] = MEMBER_BEND_SEMITONES
            _send_bend_range(writer, channel)
        reach = writer.bend_range[channel] or _USUAL_BEND_SEMITONES
        wheel = _rounded(midi.BEND_CENTRE + midi.BEND_CENTRE * value / reach, 0, midi.LARGEST_14_BITS)
        writer.bent = writer.bent & ~bit | (bit if wheel != midi.BEND_CENTRE else 0)
        _send(writer, midi.BEND_WHEEL | channel, wheel & 127, wheel >> 7)
    elif kind == events.BEND_RANGE:
        writer.bend_range[channel] = min(value, 127.0) if value > 0.01 else 0.01  # an RPN counts in cents
        _send_bend_range(writer, channel)
    elif kind in (events.PRESSURE, events.NOTE_PRESSURE):
        _send(writer, midi.CHANNEL_PRESSURE | channel, _rounded(127 * value, 0, 127), 0)
    elif kind == events.NOTE_TIMBRE:
        timbre = _rounded(TIMBRE_CENTRE * (1 + value), 0, 127)
        _send(writer, midi.CONTROL_CHANGE | channel, TIMBRE_CONTROLLER, timbre)
    elif kind == events.ALL_OFF:
        for key in range(midi.KEYS):
            _end_note(writer, key, _ALL_CHANNELS)
        for channel in range(midi.CHANNELS):
            if writer.bent >> channel & 1:
                _send(writer, midi.BEND_WHEEL | channel, 0, midi.BEND_CENTRE >> 7)
        writer.bent = 0
    elif kind == _REPEAT_BEND_RANGES:
        for channel in range(midi.CHANNELS):
            if writer.used >> channel & 1:
                _send_bend_range(writer, channel)


def _write_event_at(address: int, kind: int, number: int, value: float, channel: float) -> int:
    writer = load(address, WRITER_TYPE)
    write_event(writer, kind, number, value, channel)
    return writer.count


class NoteWriter:
    """Turns note events into MIDI, each on its own channel, and remembers what has to be ended."""

    def __init__(self) -> None:
        self._writer = np.zeros(1, WRITER)[0]
        self._packed, self._call = pack(self._writer), short_call(_write_event_at)

    def write(self, event: Any) -> list[bytes]:
        """`event` is a record of a `Notes` port."""
        return self._write(*(event[name].item() for name in ("kind", "number", "value", "third")))

    def bend_range(self) -> list[bytes]:
        """The RPNs again, on every channel that has been used, for a receiver that may have missed them."""
        return self._write(_REPEAT_BEND_RANGES)

    def finish(self) -> list[bytes]:
        return self._write(events.ALL_OFF)

    def _write(self, kind: int, number: int = 0, value: float = 0.0, channel: float = 0.0) -> list[bytes]:
        count = self._call(self._packed.ctypes.data, kind, number, value, channel)
        return [midi.unpack_message(message) for message in self._writer["messages"][:count].tolist()]
