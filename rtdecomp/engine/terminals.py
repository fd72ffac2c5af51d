"""The three nodes that every graph has: `input` and `midi` at its start, and `output` at its end."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from rtdecomp.arrays import ABSURD_LEVEL, Array
from rtdecomp.dsp.jit import Variables, kernel, variables
from rtdecomp.dsp.limiter import limit, make_limiter
from rtdecomp.engine.events import BEND, NOTE_OFF, NOTE_ON, PRESSURE, Events, due, emit
from rtdecomp.engine.node import Control, In, NodeType, Notes, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import GAIN, Parameter, count, level, toggle

# The port of `input` and of `midi` that the host feeds.
FROM_HOST = "host"


class InputPorts(NamedTuple):
    host: Stereo
    out: Annotated[Stereo, Out("The microphone or the file")]
    trim: Annotated[Control, level("Gain before everything else", high=32)]


@kernel
def _admit(state: tuple[()], io: InputPorts, span: Span) -> None:
    for side in range(2):
        for i in range(span.start, span.stop):
            sample = io.host[side, i]
            io.out[side, i] = sample * io.trim[i] if abs(sample) <= ABSURD_LEVEL else np.float32(0)


class OutputPorts(NamedTuple):
    input: Annotated[Stereo, In("What the preset's `output` names")]
    dry: Annotated[Stereo, In("What bypass plays: the input, unless connected otherwise")]
    out: Annotated[Stereo, Out("What is heard")]
    volume: Annotated[Control, level("Master volume", high=1, main=True)]
    bypass: Annotated[Control, toggle("Play the input in place of the preset", smoothing=0.03)]


class OutputSettings(NamedTuple):
    ceiling: Annotated[float, Parameter("The limiter's ceiling", 0.03, 1, 1, GAIN)]


@kernel
def _finish(limiter: Variables, io: OutputPorts, span: Span) -> None:
    for side in range(2):
        for i in range(span.start, span.stop):
            mixed = io.input[side, i] * (np.float32(1) - io.bypass[i]) + io.dry[side, i] * io.bypass[i]
            io.out[side, i] = mixed * io.volume[i]
    limit(limiter, io.out, span.start, span.stop)


class MidiPorts(NamedTuple):
    host: Notes
    keys: Annotated[Notes, Out("Keys, bend and aftertouch, with the sustain pedal applied")]
    channel: Annotated[Control, count("The channel whose keys play; 0 is all of them", 0, 16, 0)]
    bend_range: Annotated[
        Control,
        Parameter("Reach of the bend wheel, unless an RPN sets it", 0, 48, 2, "semitones", smoothing=0),
    ]


class Keyboard(NamedTuple):
    """A bit for each channel: on which a key is down, and on which it sounds (being down or sustained)."""

    down: Array
    sounding: Array
    selected_rpn: Array
    bend_range: Array
    now: Variables


def _prepare_keyboard(settings: Any, rate: int) -> Prepared:
    down, sounding = np.zeros((2, 128), np.int64)
    return Prepared(Keyboard(down, sounding, np.full(16, -1), np.full(16, -1.0), variables(pedals=0)))


@kernel
def _end_notes(board: Keyboard, keys: Events, time: int, channel: int, first: int, last: int) -> None:
    """End the notes in a range of keys that neither a finger nor the pedal holds."""
    bit = 1 << channel
    for key in range(first, last):
        if board.sounding[key] & bit and not (board.down[key] | board.now.pedals) & bit:
            board.sounding[key] &= ~bit
            if not board.sounding[key]:
                emit(keys, time, NOTE_OFF, key, 0.0)


@kernel
def _control_change(board: Keyboard, keys: Events, time: int, channel: int, number: int, value: int) -> None:
    bit = 1 << channel
    if number == 64 and value >= 64:
        board.now.pedals |= bit
    elif number in (64, 120, 121) or number >= 123:
        # The pedal is lifted for all-notes-off too: a performer who sends it wants silence.
        board.now.pedals &= ~bit
        if number == 121:
            emit(keys, time, BEND, 0, 0.0)
        elif number != 64:
            for key in range(128):
                board.down[key] &= ~bit
        _end_notes(board, keys, time, channel, 0, 128)
    elif number in (100, 101):
        shift = 7 * (number - 100)
        board.selected_rpn[channel] = (board.selected_rpn[channel] & 0x3FFF & ~(127 << shift)) | (
            value << shift
        )
    elif number in (98, 99):
        board.selected_rpn[channel] = -1
    elif number == 6 and board.selected_rpn[channel] == 0:
        board.bend_range[channel] = min(value, 48)
    elif number == 38 and board.selected_rpn[channel] == 0:
        board.bend_range[channel] = int(max(board.bend_range[channel], 0)) + value / 100


@kernel
def _read_keyboard(board: Keyboard, io: MidiPorts, span: Span) -> None:
    time = span.start
    for event in due(io.host):
        status, channel = event.number >> 20, (event.number >> 16) & 15
        first, second = (event.number >> 8) & 127, event.number & 127
        listening = io.channel[time] == 0 or io.channel[time] == channel + 1
        # Endings pass on every channel, so that changing channel leaves no note stuck.
        if status == 0x8 or (status == 0x9 and second == 0):
            board.down[first] &= ~(1 << channel)
            _end_notes(board, io.keys, time, channel, first, first + 1)
        elif status == 0xB:
            _control_change(board, io.keys, time, channel, first, second)
        elif status == 0x9 and listening:
            board.down[first] |= 1 << channel
            board.sounding[first] |= 1 << channel
            emit(io.keys, time, NOTE_ON, first, second / 127)
        elif status == 0xE and listening:
            reach = board.bend_range[channel] if board.bend_range[channel] >= 0 else io.bend_range[time]
            emit(io.keys, time, BEND, 0, ((second << 7 | first) - 8192) / 8192 * reach)
        elif status in (0xA, 0xD) and listening:
            emit(io.keys, time, PRESSURE, 0, (second if status == 0xA else first) / 127)


TERMINALS = {
    "input": NodeType(
        "The microphone or the file. Samples that are not finite, or above +60 dBFS, become zero.",
        InputPorts,
        lambda settings, rate: Prepared(()),
        _admit,
    ),
    "midi": NodeType("The MIDI controllers, or the MIDI file.", MidiPorts, _prepare_keyboard, _read_keyboard),
    "output": NodeType(
        "Master volume, bypass, and a limiter with no latency that is transparent below its ceiling.",
        OutputPorts,
        lambda settings, rate: Prepared(make_limiter(settings.ceiling, rate)),
        _finish,
        OutputSettings,
    ),
}
