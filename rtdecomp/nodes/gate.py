import math
from typing import Annotated, NamedTuple

from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.engine.node import Control, In, NodeType, NoSettings, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import Parameter

# Once open, the gate stays so down to 6 dB below the threshold, or a fading note would make it chatter.
_HYSTERESIS = 0.5


class Ports(NamedTuple):
    input: Annotated[Stereo, In("The sound")]
    out: Annotated[Stereo, Out("The sound while it is above the threshold")]
    open: Annotated[Control, Out("How far open the gate is")]
    threshold: Annotated[Control, Parameter("The peak level that opens it", -96, 0, -50, "dB", main=True)]
    attack: Annotated[Control, Parameter("Time to open", 0.0001, 0.5, 0.001, "s", "log")]
    hold: Annotated[Control, Parameter("Time for which it stays open", 0, 2, 0.05, "s", "square")]
    release: Annotated[Control, Parameter("Time to close", 0.005, 5, 0.1, "s", "log")]


def prepare(settings: NoSettings, rate: int) -> Prepared:
    return Prepared(variables(opening=0.0, holding=0, threshold=0.0, rate=float(rate)))


@kernel
def process(scalars: Variables, io: Ports, span: Span) -> None:
    if span.start == 0:
        scalars.threshold = math.pow(10, io.threshold[0] / 20)
    for i in range(span.start, span.stop):
        peak = max(abs(io.input[0, i]), abs(io.input[1, i]))
        if peak > scalars.threshold * (_HYSTERESIS if scalars.holding else 1):
            scalars.holding = 1 + int(io.hold[i] * scalars.rate)
        if scalars.holding:
            scalars.holding -= 1
            scalars.opening = min(scalars.opening + 1 / (io.attack[i] * scalars.rate), 1.0)
        else:
            scalars.opening = max(scalars.opening - 1 / (io.release[i] * scalars.rate), 0.0)
        gain = scalars.opening**2 * (3 - 2 * scalars.opening)
        io.out[0, i], io.out[1, i], io.open[i] = gain * io.input[0, i], gain * io.input[1, i], gain


NODE = NodeType("Shuts out the room between phrases.", Ports, prepare, process)
