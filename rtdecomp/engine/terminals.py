"""The three nodes that every graph has: `input` and `midi` at its start, and `output` at its end."""

from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import ABSURD_LEVEL
from rtdecomp.compiler.jit import Variables, kernel
from rtdecomp.dsp.limiter import limit, make_limiter
from rtdecomp.engine import keyboard
from rtdecomp.engine.node import Control, In, NodeType, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import GAIN, Parameter, level, toggle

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


TERMINALS = {
    "input": NodeType(
        "The microphone or the file. Samples that are not finite, or above +60 dBFS, become zero.",
        InputPorts,
        lambda settings, rate: Prepared(()),
        _admit,
    ),
    "midi": keyboard.NODE,
    "output": NodeType(
        "Master volume, bypass, and a limiter with no latency that is transparent below its ceiling.",
        OutputPorts,
        lambda settings, rate: Prepared(make_limiter(settings.ceiling, rate)),
        _finish,
        OutputSettings,
    ),
}
