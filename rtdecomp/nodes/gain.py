from typing import Annotated, NamedTuple

from rtdecomp.compiler.jit import kernel
from rtdecomp.engine.node import Control, In, NodeType, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import level


class Ports(NamedTuple):
    input: Annotated[Stereo, In("The sound")]
    out: Annotated[Stereo, Out("The sound, louder or softer")]
    level: Annotated[Control, level("Linear gain", high=16, main=True)]


@kernel
def process(state: tuple[()], io: Ports, span: Span) -> None:
    for side in range(2):
        for i in range(span.start, span.stop):
            io.out[side, i] = io.input[side, i] * io.level[i]


NODE = NodeType("Makes a sound louder or softer.", Ports, lambda settings, rate: Prepared(()), process)
