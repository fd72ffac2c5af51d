import math
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.headroom import within_headroom
from rtdecomp.engine.meaning import Meaning, Usage
from rtdecomp.engine.node import Control, In, NodeType, NoSettings, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import Parameter, level
from rtdecomp.engine.tempo import LONGEST_WAIT_BEATS, LONGEST_WAIT_SECONDS, Tempo

# A new time is crossfaded to, since gliding there would bend the pitch.
_CROSSFADE_SECONDS = 0.05
# Full damping is a low-pass at 800 Hz: this is the time constant of its pole.
_DARKEST_SECONDS = 1 / (2 * math.pi * 800)
_TAIL_SECONDS = 120.0


class Ports(NamedTuple):
    input: Annotated[Stereo, In("The sound")]
    out: Annotated[Stereo, Out("The sound and its echoes")]
    tempo: Tempo
    time: Annotated[
        Control, Parameter("From one echo to the next, if `beats` is 0", 0.001, 4, 0.35, "s", "log", 0, True)
    ]
    beats: Annotated[
        Control,
        Parameter(
            "The same in beats of `input.tempo`", 0, LONGEST_WAIT_BEATS, 0, "beats", smoothing=0, main=True
        ),
    ]
    feedback: Annotated[Control, Parameter("Each echo's level against the last", 0, 0.95, 0.35, main=True)]
    damping: Annotated[Control, Parameter("How much darker each echo is than the last", 0, 1, 0.3)]
    ping_pong: Annotated[Control, Parameter("How far the echoes swing from side to side", 0, 1, 0)]
    dry: Annotated[Control, level("Level of the sound itself")]
    wet: Annotated[Control, level("Level of the first echo", 0.3, main=True)]


class State(NamedTuple):
    line: Array  # (frames, 2)
    scalars: Variables


def prepare(settings: NoSettings, rate: int) -> Prepared:
    line = np.zeros((round(LONGEST_WAIT_SECONDS * rate) + 1, 2), np.float32)
    scalars = variables(
        written=0,
        slot=0,
        delay=0,
        old_delay=0,
        fading=0,
        crossfade=round(_CROSSFADE_SECONDS * rate),
        pole=0.0,
        dark_left=0.0,
        dark_right=0.0,
        rate=float(rate),
    )
    # The line is too long to clear on the audio thread. A reset forgets what was `written` instead.
    return Prepared(State(line, scalars), tail=_TAIL_SECONDS, no_reset=(line,))


@kernel
def _read(line: Array, scalars: Variables, delay: int) -> tuple[float, float]:
    if delay > scalars.written:
        return 0.0, 0.0
    slot = scalars.slot - delay + (len(line) if delay > scalars.slot else 0)
    return float(line[slot, 0]), float(line[slot, 1])


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    line, scalars = state
    if span.start == 0:
        seconds = 60.0 * io.beats[0] / io.tempo[0] if io.beats[0] > 0 else io.time[0]
        wanted = min(max(round(seconds * scalars.rate), 1), len(line) - 1)
        if wanted != scalars.delay and not scalars.fading:
            scalars.fading = scalars.crossfade if scalars.delay else 0
            scalars.old_delay, scalars.delay = scalars.delay, wanted
        darkness = io.damping[0] * _DARKEST_SECONDS * scalars.rate
        scalars.pole = math.exp(-1 / darkness) if darkness > 0 else 0.0
    for i in range(span.start, span.stop):
        echo_left, echo_right = _read(line, scalars, scalars.delay)
        if scalars.fading:
            old_left, old_right = _read(line, scalars, scalars.old_delay)
            share = scalars.fading / scalars.crossfade
            echo_left += share * (old_left - echo_left)
            echo_right += share * (old_right - echo_right)
            scalars.fading -= 1
        left, right = within_headroom(io.input[0, i]), within_headroom(io.input[1, i])
        io.out[0, i] = io.dry[i] * left + io.wet[i] * echo_left
        io.out[1, i] = io.dry[i] * right + io.wet[i] * echo_right

        dark_left = scalars.dark_left = echo_left + scalars.pole * (scalars.dark_left - echo_left)
        dark_right = scalars.dark_right = echo_right + scalars.pole * (scalars.dark_right - echo_right)
        # In ping-pong the sound enters on the left, and each echo feeds the other side.
        swing = io.ping_pong[i]
        crossing = swing * (dark_right - dark_left)
        line[scalars.slot, 0] = left + swing * (right - left) / 2 + io.feedback[i] * (dark_left + crossing)
        line[scalars.slot, 1] = right - swing * right + io.feedback[i] * (dark_right - crossing)
        scalars.slot = scalars.slot + 1 if scalars.slot + 1 < len(line) else 0
        scalars.written += 1


def describe(usage: Usage) -> dict[str, Meaning]:
    return {"time": Meaning(unless="beats")}


NODE = NodeType("Echoes, in seconds or in beats.", Ports, prepare, process, describe=describe)
