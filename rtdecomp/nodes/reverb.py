from typing import Annotated, NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, kernel
from rtdecomp.dsp.headroom import within_headroom
from rtdecomp.dsp.reverb import DAMPED_HZ, Reverb, make_reverb, reverberate, set_decay
from rtdecomp.engine.node import TICK, Control, In, NodeType, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import Parameter, level

_LONGEST_DECAY = 20


class Ports(NamedTuple):
    input: Annotated[Stereo, In("The sound")]
    out: Annotated[Stereo, Out("The sound in a room")]
    decay: Annotated[
        Control, Parameter("Time to fall by 60 dB", 0.3, _LONGEST_DECAY, 1.8, "s", "log", 0.1, main=True)
    ]
    damping: Annotated[
        Control,
        Parameter(
            f"How much sooner the treble dies: at 1, in a tenth of the time at {DAMPED_HZ} Hz", 0, 1, 0.4
        ),
    ]
    width: Annotated[Control, Parameter("From mono to fully stereo", 0, 1, 1)]
    dry: Annotated[Control, level("Level of the sound itself")]
    wet: Annotated[Control, level("Level of the reverberation", 0.25, main=True)]


class Settings(NamedTuple):
    predelay: Annotated[float, Parameter("The gap before the room answers", 0, 0.25, 0.02, "s")]


class State(NamedTuple):
    reverb: Reverb
    heard: Array  # (2, TICK): each tick's input is reverberated at the start of the next


def prepare(settings: Settings, rate: int) -> Prepared:
    state = State(make_reverb(rate, TICK, settings.predelay), aligned_zeros((2, TICK)))
    # To -90 dB, where a render stops.
    return Prepared(state, tail=1.5 * _LONGEST_DECAY)


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    if span.start == 0:
        set_decay(state.reverb, io.decay[0], io.damping[0])
        reverberate(state.reverb, state.heard)
    room = state.reverb.out
    for i in range(span.start, span.stop):
        left, right = within_headroom(io.input[0, i]), within_headroom(io.input[1, i])
        narrowing = 0.5 * (1 - io.width[i]) * (room[1, i] - room[0, i])
        io.out[0, i] = io.dry[i] * left + io.wet[i] * (room[0, i] + narrowing)
        io.out[1, i] = io.dry[i] * right + io.wet[i] * (room[1, i] - narrowing)
        state.heard[0, i], state.heard[1, i] = left, right


NODE = NodeType("A room, a hall or a cathedral around the sound.", Ports, prepare, process, Settings)
