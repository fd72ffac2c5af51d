"""The `midi` node: turns MIDI bytes into note events, with each channel's pedals and bend range applied."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.engine.events import (
    BEND,
    CHANNEL_NOTE_OFF,
    NOTE_OFF,
    NOTE_ON,
    PRESSURE,
    Events,
    due,
    emit_on_channel,
)
from rtdecomp.engine.node import Control, NodeType, Notes, Out, Prepared, Span
from rtdecomp.engine.parameters import Parameter, count

CHANNELS, KEYS = 16, 128
_WIDEST_BEND_SEMITONES = 48
# The upper half of a status byte.
_KEY_UP, _KEY_DOWN, _KEY_PRESSURE, _CONTROL_CHANGE = 0x8, 0x9, 0xA, 0xB
_CHANNEL_PRESSURE, _BEND_WHEEL = 0xD, 0xE
# Controller numbers. Every one from all-notes-off up ends the channel's notes.
_DATA_ENTRY, _DATA_ENTRY_FINE, _SUSTAIN, _SOSTENUTO = 6, 38, 64, 66
_NRPN_FINE, _NRPN, _RPN_FINE, _RPN = 98, 99, 100, 101
_ALL_SOUND_OFF, _RESET_CONTROLLERS, _ALL_NOTES_OFF = 120, 121, 123
_BEND_RANGE_RPN, _NO_RPN = 0, -1


class Ports(NamedTuple):
    host: Notes
    keys: Annotated[Notes, Out("Keys, bend and aftertouch, with the sustain and sostenuto pedals applied")]
    channel: Annotated[Control, count("The channel whose keys play; 0 is all of them", 0, CHANNELS, 0)]
    bend_range: Annotated[
        Control,
        Parameter(
            "Reach of the bend wheel, unless an RPN sets it",
            0,
            _WIDEST_BEND_SEMITONES,
            2,
            "semitones",
            smoothing=0,
        ),
    ]


class Keyboard(NamedTuple):
    """The first three have a bit for each channel, for each key. So have the two pedals in `scalars`."""

    down: Array
    caught: Array  # by the sostenuto pedal
    sounding: Array
    selected_rpn: Array
    bend_range: Array  # negative until an RPN sets it
    scalars: Variables


def prepare(settings: Any, rate: int) -> Prepared:
    down, caught, sounding = np.zeros((3, KEYS), np.int64)
    rpn, bend_range = np.full(CHANNELS, _NO_RPN), np.full(CHANNELS, -1.0)
    return Prepared(Keyboard(down, caught, sounding, rpn, bend_range, variables(sustain=0, sostenuto=0)))


@kernel
def _end_notes(board: Keyboard, keys: Events, time: int, channel: int, first: int, last: int) -> None:
    """End the notes in a range of keys that neither a finger nor a pedal holds."""
    bit = 1 << channel
    for key in range(first, last):
        if (
            board.sounding[key] & bit
            and not (board.down[key] | board.caught[key] | board.scalars.sustain) & bit
        ):
            board.sounding[key] &= ~bit
            emit_on_channel(
                keys, time, CHANNEL_NOTE_OFF if board.sounding[key] else NOTE_OFF, key, 0.0, channel
            )


@kernel
def _move_sostenuto(board: Keyboard, bit: int, is_down: bool) -> None:
    """As on a piano, it catches the dampers that are up when it goes down, and no later ones."""
    if is_down != (board.scalars.sostenuto & bit != 0):
        board.scalars.sostenuto ^= bit
        for key in range(KEYS):
            board.caught[key] = board.caught[key] & ~bit | (board.sounding[key] & bit if is_down else 0)


@kernel
def _control_change(board: Keyboard, keys: Events, time: int, channel: int, number: int, value: int) -> None:
    bit, is_down = 1 << channel, value >= 64
    silences = number == _ALL_SOUND_OFF or number >= _ALL_NOTES_OFF
    if number == _SUSTAIN:
        board.scalars.sustain = board.scalars.sustain & ~bit | (bit if is_down else 0)
    elif number == _SOSTENUTO:
        _move_sostenuto(board, bit, is_down)
    elif silences or number == _RESET_CONTROLLERS:
        # The pedals are lifted for all-notes-off too: a performer who sends it wants silence.
        board.scalars.sustain &= ~bit
        _move_sostenuto(board, bit, False)
        for key in range(KEYS if silences else 0):
            board.down[key] &= ~bit
        if not silences:
            emit_on_channel(keys, time, BEND, 0, 0.0, channel)
    else:
        _set_bend_range(board, channel, number, value)
        return
    _end_notes(board, keys, time, channel, 0, KEYS)


@kernel
def _set_bend_range(board: Keyboard, channel: int, number: int, value: int) -> None:
    selected = board.selected_rpn[channel]
    if number in (_RPN_FINE, _RPN):
        shift = 7 * (number - _RPN_FINE)
        board.selected_rpn[channel] = (selected & 0x3FFF & ~(127 << shift)) | (value << shift)
    elif number in (_NRPN_FINE, _NRPN):
        board.selected_rpn[channel] = _NO_RPN
    elif number == _DATA_ENTRY and selected == _BEND_RANGE_RPN:
        board.bend_range[channel] = min(value, _WIDEST_BEND_SEMITONES)
    elif number == _DATA_ENTRY_FINE and selected == _BEND_RANGE_RPN:
        board.bend_range[channel] = int(max(board.bend_range[channel], 0)) + value / 100


@kernel
def process(board: Keyboard, io: Ports, span: Span) -> None:
    time = span.start
    for event in due(io.host):
        status, channel = event.number >> 20, (event.number >> 16) & 15
        first, second = (event.number >> 8) & 127, event.number & 127
        listening = io.channel[time] == 0 or io.channel[time] == channel + 1
        # Endings pass on every channel, so that changing channel leaves no note stuck.
        if status == _KEY_UP or (status == _KEY_DOWN and second == 0):
            board.down[first] &= ~(1 << channel)
            _end_notes(board, io.keys, time, channel, first, first + 1)
        elif status == _CONTROL_CHANGE:
            _control_change(board, io.keys, time, channel, first, second)
        elif status == _KEY_DOWN and listening:
            board.down[first] |= 1 << channel
            board.sounding[first] |= 1 << channel
            emit_on_channel(io.keys, time, NOTE_ON, first, second / 127, channel)
        elif status == _BEND_WHEEL and listening:
            reach = board.bend_range[channel] if board.bend_range[channel] >= 0 else io.bend_range[time]
            emit_on_channel(io.keys, time, BEND, 0, ((second << 7 | first) - 8192) / 8192 * reach, channel)
        elif status in (_KEY_PRESSURE, _CHANNEL_PRESSURE) and listening:
            pressure = (second if status == _KEY_PRESSURE else first) / 127
            emit_on_channel(io.keys, time, PRESSURE, 0, pressure, channel)


NODE = NodeType("The MIDI controllers, or the MIDI file.", Ports, prepare, process)
