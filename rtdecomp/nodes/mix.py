from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.engine.meaning import Meaning, Usage
from rtdecomp.engine.node import Control, In, NodeType, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import Parameter, level


class Ports(NamedTuple):
    a: Annotated[Stereo, In("The first channel")]
    b: Annotated[Stereo, In("The second channel", optional=True)]
    c: Annotated[Stereo, In("The third channel", optional=True)]
    d: Annotated[Stereo, In("The fourth channel", optional=True)]
    out: Annotated[Stereo, Out("Their sum")]
    a_level: Annotated[Control, level("Level of a", main=True)]
    b_level: Annotated[Control, level("Level of b", main=True)]
    c_level: Annotated[Control, level("Level of c", main=True)]
    d_level: Annotated[Control, level("Level of d", main=True)]
    a_pan: Annotated[Control, Parameter("Balance of a, from left to right", -1, 1, 0)]
    b_pan: Annotated[Control, Parameter("Balance of b", -1, 1, 0)]
    c_pan: Annotated[Control, Parameter("Balance of c", -1, 1, 0)]
    d_pan: Annotated[Control, Parameter("Balance of d", -1, 1, 0)]


@kernel
def _add(out: Array, source: Array, level: Array, pan: Array, span: Span) -> None:
    part, one = slice(span.start, span.stop), np.float32(1)
    levels, pans = level[part], pan[part]
    for side in range(2):
        into, samples, toward = out[side, part], source[side, part], np.float32(2 * side - 1)
        for i in range(len(into)):
            into[i] += samples[i] * levels[i] * min(one + toward * pans[i], one)


@kernel
def process(state: tuple[()], io: Ports, span: Span) -> None:
    for i in range(span.start, span.stop):
        io.out[0, i] = io.out[1, i] = 0
    _add(io.out, io.a, io.a_level, io.a_pan, span)
    _add(io.out, io.b, io.b_level, io.b_pan, span)
    _add(io.out, io.c, io.c_level, io.c_pan, span)
    _add(io.out, io.d, io.d_level, io.d_pan, span)


def describe(usage: Usage) -> dict[str, Meaning]:
    """A channel goes by the name of what it is connected to."""
    meanings = {}
    for channel, sources in usage.inputs.items():
        for key in ("level", "pan"):
            name, reason = (
                f"{' + '.join(sources)} {key}",
                "" if sources else f"nothing is connected to {channel}",
            )
            meanings[f"{channel}_{key}"] = Meaning(name.capitalize(), reason)
    return meanings


NODE = NodeType(
    "Four channels, each with a fader and a balance.",
    Ports,
    lambda settings, rate: Prepared(()),
    process,
    describe=describe,
)
