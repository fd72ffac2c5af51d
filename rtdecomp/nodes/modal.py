import math
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.modal.bank import ring
from rtdecomp.dsp.modal.decay_fit import LOG_1000
from rtdecomp.dsp.modal.mode_playback import ModePlayback, Shape, make_mode_playback, steer
from rtdecomp.dsp.modal.tracker import MOST_MODES, Tracker, end_tick, is_measured, make_tracker, split
from rtdecomp.engine.events import Events, emit_row
from rtdecomp.engine.meaning import Meaning, Usage, unused
from rtdecomp.engine.node import (
    TICK,
    Control,
    In,
    Mono,
    NodeType,
    NoSettings,
    Out,
    Prepared,
    Rows,
    Span,
    Stereo,
)
from rtdecomp.engine.parameters import Parameter, count, level, toggle

_REPORT_SECONDS = 0.05
_CROSSFADE_SECONDS = 0.03
_LONGEST_SUSTAIN = 30
# A knob that is nearly centred still gives the exact split.
_NEARLY = 0.005


class Ports(NamedTuple):
    input: Annotated[Stereo, In("The sound to split; the modes are found in the mean of its channels")]
    out: Annotated[Stereo, Out("Modes and attack, at their levels")]
    ring: Annotated[Mono, Out("The modes alone, before their level")]
    attack: Annotated[Stereo, Out("What the modes do not explain, before its level")]
    modes: Annotated[
        Rows,
        Out(
            "The modes in the input, 20 times a second, ascending; index 0 opens a table",
            columns=("index", "frequency", "t60", "amplitude"),
        ),
    ]
    modes_level: Annotated[Control, level("Level of the modes", main=True)]
    attack_level: Annotated[Control, level("Level of the attack", main=True)]
    transpose: Annotated[Control, Parameter("Moves the modes", -24, 24, 0, "semitones", main=True)]
    decay: Annotated[Control, Parameter("Multiplies every mode's decay time", 0.1, 10, 1, "", "log")]
    sustain: Annotated[
        Control,
        Parameter(
            "The least t60: makes even a voice ring on", 0, _LONGEST_SUSTAIN, 0, "s", "square", main=True
        ),
    ]
    freeze: Annotated[Control, toggle("Holds the modes as they are, for ever", main=True)]
    inharmonicity: Annotated[Control, Parameter("Squeezes or stretches the overtones", -0.5, 0.5, 0)]
    brightness: Annotated[Control, Parameter("Tilts the modes, by 6 dB an octave at 1", -2, 2, 0)]
    most_modes: Annotated[Control, count("The most modes to track", 1, MOST_MODES, MOST_MODES)]


class State(NamedTuple):
    tracker: Tracker
    playback: ModePlayback
    mono: Array
    reshaped: Array
    scalars: Variables


def prepare(settings: NoSettings, rate: int) -> Prepared:
    scalars = variables(shaped=0.0, fade=0.0, next_report=0.0, reported=0)
    mono, reshaped = np.zeros(TICK, np.float32), np.zeros(TICK, np.float32)
    return Prepared(
        State(make_tracker(rate, TICK), make_mode_playback(), mono, reshaped, scalars), tail=_LONGEST_SUSTAIN
    )


@kernel
def _report(modes: Array, time: float, port: Events, scalars: Variables) -> None:
    """Send the table of modes. When the last mode has gone, one row of zeros clears it."""
    rows, previous = 0, 0.0
    while True:
        lowest, frequency = -1, math.inf
        for k in range(MOST_MODES):
            if previous < modes[k].frequency < frequency and is_measured(modes[k], time):
                lowest, frequency = k, modes[k].frequency
        if lowest < 0:
            break
        emit_row(
            port, TICK - 1, rows, frequency, LOG_1000 / modes[lowest].decay, math.sqrt(modes[lowest].power)
        )
        rows, previous = rows + 1, frequency
    if scalars.reported and not rows:
        emit_row(port, TICK - 1, 0, 0.0, 0.0, 0.0)
    scalars.reported = rows


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    start, stop, scalars, clock = span.start, span.stop, state.scalars, state.tracker.scalars
    for i in range(start, stop):
        state.mono[i] = np.float32(0.5) * (io.input[0, i] + io.input[1, i])
        state.reshaped[i] = 0
    split(state.tracker.bank, clock, state.mono[start:stop], io.ring[start:stop])
    if scalars.shaped > 0 or scalars.fade > 0:
        for which in range(len(state.playback.banks)):
            ring(state.playback.banks[which], state.mono[start:stop], state.reshaped[start:stop])
    for i in range(start, stop):
        # With nothing changed, the tracked modes themselves are heard, and the parts sum to the input.
        scalars.shaped = min(max(scalars.shaped + scalars.fade, 0.0), 1.0)
        tracked = io.ring[i]
        io.ring[i] = tracked + scalars.shaped * (state.reshaped[i] - tracked)
        for side in range(2):
            io.attack[side, i] = io.input[side, i] - tracked
            io.out[side, i] = io.ring[i] * io.modes_level[i] + io.attack[side, i] * io.attack_level[i]

    if stop < TICK:
        return
    end_tick(state.tracker, state.mono, int(io.most_modes[-1]))
    # The tracker works in a hop's last tick, so the playback takes one halfway through.
    if clock.filled != clock.hop // (2 * TICK) * TICK:
        return
    shape = Shape(
        np.float64(io.transpose[-1]),
        np.float64(io.decay[-1]),
        np.float64(io.sustain[-1]),
        np.float64(io.inharmonicity[-1]),
        np.float64(io.brightness[-1]),
        io.freeze[-1] > 0.5,
    )
    change = abs(shape.transpose) + abs(shape.decay - 1) + abs(shape.inharmonicity) + abs(shape.brightness)
    changed = shape.frozen or change + shape.sustain > _NEARLY
    scalars.fade = (1 if changed else -1) / (_CROSSFADE_SECONDS * clock.rate)
    steer(
        state.playback,
        state.tracker.modes,
        state.tracker.bank[0],
        clock,
        shape,
        changed or scalars.shaped > 0,
    )
    if clock.time >= scalars.next_report:
        scalars.next_report += _REPORT_SECONDS
        _report(state.tracker.modes, clock.time, io.modes, scalars)


def describe(usage: Usage) -> dict[str, Meaning]:
    return unused(
        "it acts only on the port `out`", ("modes_level", "attack_level"), "out" not in usage.outputs
    )


NODE = NodeType(
    "Splits a sound into ringing modes and attack, and plays with the modes.",
    Ports,
    prepare,
    process,
    describe=describe,
)
