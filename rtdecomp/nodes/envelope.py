import math
from typing import Annotated, NamedTuple

from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.engine.node import Control, In, Mono, NodeType, NoSettings, Out, Prepared, Span
from rtdecomp.engine.parameters import GAIN, Parameter


class Ports(NamedTuple):
    input: Annotated[Mono, In("The sound to follow")]
    level: Annotated[Control, Out("Its peak amplitude", GAIN, (0.0, 1.0), "square")]
    attack: Annotated[Control, Parameter("Time constant of a rise", 0.0001, 1, 0.005, "s", "log")]
    release: Annotated[Control, Parameter("Time constant of a fall", 0.001, 10, 0.1, "s", "log", main=True)]


def prepare(settings: NoSettings, rate: int) -> Prepared:
    return Prepared(variables(peak=0.0, level=0.0, rise=0.0, fall=0.0, rate=float(rate)))


@kernel
def process(scalars: Variables, io: Ports, span: Span) -> None:
    if span.start == 0:
        scalars.rise = 1 - math.exp(-1 / (io.attack[0] * scalars.rate))
        scalars.fall = math.exp(-1 / (io.release[0] * scalars.rate))
    for i in range(span.start, span.stop):
        # Holding the peak first makes the level of a steady tone independent of the two times.
        scalars.peak = max(abs(io.input[i]), scalars.peak * scalars.fall)
        scalars.level += scalars.rise * (scalars.peak - scalars.level)
        io.level[i] = scalars.level


NODE = NodeType("Follows a sound's level, to drive parameters.", Ports, prepare, process)
