"""The `midi` node: turns MIDI bytes into note events, with pedals, bend ranges and MPE zones applied."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from rtdecomp.base import midi
from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.engine import events, mpe
from rtdecomp.engine.events import Events, due, emit_on_channel
from rtdecomp.engine.node import Control, NodeType, Notes, Out, Prepared, Span
from rtdecomp.engine.parameters import Parameter, count
from rtdecomp.engine.rpn import NO_RPN, entered_bend_range, enters_bend_range, select_rpn

_WIDEST_BEND_SEMITONES = 48
_FINGER_BEND = mpe.WIDEST_MEMBER_BEND_SEMITONES, mpe.MEMBER_BEND_SEMITONES
_UNSET = -1.0


def _zone_size(doc: str) -> Parameter:
    return count(doc, 0, mpe.MOST_MEMBERS, 0)


def _reach(doc: str, widest: int, default: int) -> Parameter:
    return Parameter(doc, 0, widest, default, "semitones", smoothing=0)


class Ports(NamedTuple):
    host: Notes
    keys: Annotated[Notes, Out("Keys, bend and aftertouch, with the sustain and sostenuto pedals applied")]
    channel: Annotated[Control, count("The channel whose keys play; 0 is all of them", 0, midi.CHANNELS, 0)]
    bend_range: Annotated[
        Control, _reach("Reach of the bend wheel, unless an RPN sets it", _WIDEST_BEND_SEMITONES, 2)
    ]
    lower_zone: Annotated[Control, _zone_size("MPE: how many channels, from 2 up, carry one finger each")]
    upper_zone: Annotated[Control, _zone_size("MPE: how many channels, from 15 down, carry one finger each")]
    lower_bend_range: Annotated[Control, _reach("Reach of a finger's bend in the lower zone", *_FINGER_BEND)]
    upper_bend_range: Annotated[Control, _reach("Reach of a finger's bend in the upper zone", *_FINGER_BEND)]


class Keyboard(NamedTuple):
    """The first three have a bit for each channel, for each key. So have the pedals and the zones."""

    down: Array
    caught: Array  # by the sostenuto pedal
    sounding: Array
    selected_rpn: Array
    bend_range: Array  # negative until an RPN sets it
    fingers: Array
    scalars: Variables


def prepare(settings: Any, rate: int) -> Prepared:
    down, caught, sounding = np.zeros((3, midi.KEYS), np.int64)
    rpn, bend_range = np.full(midi.CHANNELS, NO_RPN), np.full(midi.CHANNELS, _UNSET)
    scalars = variables(sustain=0, sostenuto=0, lower_members=0, upper_members=0)
    fingers = np.zeros((midi.CHANNELS, len(mpe.EXPRESSIONS)))
    return Prepared(Keyboard(down, caught, sounding, rpn, bend_range, fingers, scalars))


@kernel
def _end_notes(board: Keyboard, keys: Events, time: int, channel: int, first: int, last: int) -> None:
    """End the notes in a range of keys that neither a finger nor a pedal holds."""
    bit = 1 << channel
    for key in range(first, last):
        held = board.down[key] | board.caught[key] | board.scalars.sustain
        if board.sounding[key] & ~held & bit:
            board.sounding[key] &= ~bit
            kind = events.CHANNEL_NOTE_OFF if board.sounding[key] else events.NOTE_OFF
            emit_on_channel(keys, time, kind, key, 0.0, channel)


@kernel
def _move_sostenuto(board: Keyboard, bit: int, is_down: bool) -> None:
    """As on a piano, it catches the dampers that are up when it goes down, and no later ones."""
    if is_down != (board.scalars.sostenuto & bit != 0):
        board.scalars.sostenuto ^= bit
        for key in range(midi.KEYS):
            board.caught[key] = board.caught[key] & ~bit | (board.sounding[key] & bit if is_down else 0)


@kernel
def _members_of(scalars: Variables, channel: int) -> int:
    """A bit for each channel that this one manages."""
    if channel == mpe.LOWER_MANAGER:
        return scalars.lower_members
    return scalars.upper_members if channel == mpe.UPPER_MANAGER else 0


@kernel
def _is_member(scalars: Variables, channel: int) -> bool:
    return (scalars.lower_members | scalars.upper_members) >> channel & 1 != 0


@kernel
def _bend(scalars: Variables, keys: Events, time: int, channel: int, semitones: float) -> None:
    emit_on_channel(keys, time, events.BEND, 0, semitones, channel)
    members = _members_of(scalars, channel)
    if members:
        emit_on_channel(keys, time, events.ZONE_BEND, members, semitones, channel)


@kernel
def _pedal_or_mode(board: Keyboard, keys: Events, time: int, channel: int, number: int, value: int) -> None:
    bit, is_down = 1 << channel, value >= midi.SWITCH_ON
    silences = number == midi.ALL_SOUND_OFF or number >= midi.ALL_NOTES_OFF
    if number == midi.SUSTAIN:
        board.scalars.sustain = board.scalars.sustain & ~bit | (bit if is_down else 0)
    elif number == midi.SOSTENUTO:
        _move_sostenuto(board, bit, is_down)
    elif silences or number == midi.RESET_CONTROLLERS:
        # The pedals are lifted for all-notes-off too: a performer who sends it wants silence.
        board.scalars.sustain &= ~bit
        _move_sostenuto(board, bit, False)
        if silences:
            for key in range(midi.KEYS):
                board.down[key] &= ~bit
        elif _is_member(board.scalars, channel):
            for kind in mpe.EXPRESSIONS:
                mpe.move_finger(board.fingers, board.down, keys, time, channel, kind, 0.0)
        else:
            _bend(board.scalars, keys, time, channel, 0.0)
    else:
        return
    _end_notes(board, keys, time, channel, 0, midi.KEYS)


@kernel
def _control_change(board: Keyboard, keys: Events, time: int, channel: int, number: int, value: int) -> None:
    selected = board.selected_rpn[channel] = select_rpn(board.selected_rpn[channel], number, value)
    if enters_bend_range(selected, number):
        semitones = entered_bend_range(board.bend_range[channel], number, value)
        board.bend_range[channel] = min(semitones, _WIDEST_BEND_SEMITONES)
    elif mpe.announces_zone(selected, channel, number):
        board.bend_range[channel] = _UNSET  # A zone that is announced starts from the usual ranges.
    reached = 1 << channel | _members_of(board.scalars, channel)
    for each in range(midi.CHANNELS):
        if reached >> each & 1:
            _pedal_or_mode(board, keys, time, each, number, value)


@kernel
def _follow_zones(board: Keyboard, keys: Events, time: int, lower_size: int, upper_size: int) -> None:
    """A channel that joins or leaves a zone ends its notes and forgets its expression."""
    lower, upper = mpe.zone_members(lower_size, upper_size)
    changed = (lower ^ board.scalars.lower_members) | (upper ^ board.scalars.upper_members)
    if not changed:
        return
    board.scalars.lower_members, board.scalars.upper_members = lower, upper
    emit_on_channel(keys, time, events.ZONE_BEND, changed, 0.0, 0)
    for channel in range(midi.CHANNELS):
        if changed >> channel & 1:
            _pedal_or_mode(board, keys, time, channel, midi.ALL_NOTES_OFF, 0)
            board.bend_range[channel] = _UNSET
            board.fingers[channel] = 0


@kernel
def process(board: Keyboard, io: Ports, span: Span) -> None:
    time, scalars, fingers, messages = span.start, board.scalars, board.fingers, due(io.host)
    if time == 0 or len(messages):
        _follow_zones(board, io.keys, time, int(io.lower_zone[time]), int(io.upper_zone[time]))
    for event in messages:
        status, channel = (event.number >> 16) & 0xF0, (event.number >> 16) & 15
        first, second = (event.number >> 8) & 127, event.number & 127
        chosen, is_finger = int(io.channel[time]) - 1, _is_member(scalars, channel)
        listening = chosen < 0 or chosen == channel or _members_of(scalars, chosen) >> channel & 1 != 0
        # Endings pass on every channel, so that changing channel leaves no note stuck.
        if status == midi.KEY_UP or (status == midi.KEY_DOWN and second == 0):
            board.down[first] &= ~(1 << channel)
            _end_notes(board, io.keys, time, channel, first, first + 1)
        elif status == midi.CONTROL_CHANGE and is_finger and first == mpe.TIMBRE_CONTROLLER:
            timbre = second / mpe.TIMBRE_CENTRE - 1
            mpe.move_finger(fingers, board.down, io.keys, time, channel, events.NOTE_TIMBRE, timbre)
        elif status == midi.CONTROL_CHANGE:
            _control_change(board, io.keys, time, channel, first, second)
        elif status == midi.KEY_DOWN and listening:
            board.down[first] |= 1 << channel
            board.sounding[first] |= 1 << channel
            if is_finger:
                mpe.send_finger(fingers, io.keys, time, channel, events.NEXT_NOTE)
            emit_on_channel(io.keys, time, events.NOTE_ON, first, second / 127, channel)
        elif status == midi.BEND_WHEEL and listening:
            wheel = ((second << 7 | first) - midi.BEND_CENTRE) / midi.BEND_CENTRE
            if is_finger:
                reach = io.lower_bend_range if scalars.lower_members >> channel & 1 else io.upper_bend_range
                mpe.move_finger(
                    fingers, board.down, io.keys, time, channel, events.NOTE_BEND, wheel * reach[time]
                )
            else:
                own = board.bend_range[channel]
                _bend(scalars, io.keys, time, channel, wheel * (own if own >= 0 else io.bend_range[time]))
        elif status in (midi.KEY_PRESSURE, midi.CHANNEL_PRESSURE) and listening:
            pressure = (second if status == midi.KEY_PRESSURE else first) / 127
            if not is_finger:
                emit_on_channel(io.keys, time, events.PRESSURE, 0, pressure, channel)
            elif status == midi.CHANNEL_PRESSURE:
                mpe.move_finger(fingers, board.down, io.keys, time, channel, events.NOTE_PRESSURE, pressure)
            elif board.down[first] >> channel & 1:  # Some plugin hosts pass a finger's pressure on this way.
                emit_on_channel(io.keys, time, events.NOTE_PRESSURE, first, pressure, channel)


NODE = NodeType("The MIDI controllers, or the MIDI file.", Ports, prepare, process)
