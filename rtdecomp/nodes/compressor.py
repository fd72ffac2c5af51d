"""Feed-forward, with a soft knee, smoothed in decibels (Giannoulis, Massberg and Reiss, 2012)."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.headroom import within_headroom
from rtdecomp.engine.node import Control, In, NodeType, NoSettings, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import Parameter

_DB_PER_NEPER = 20 / math.log(10)
# Keeps the logarithm of silence finite.
_SILENCE = 1e-9


class Ports(NamedTuple):
    input: Annotated[Stereo, In("The sound")]
    out: Annotated[Stereo, Out("The sound, more even")]
    reduction: Annotated[Control, Out("How far it is turning the sound down", "dB", (0.0, 24.0))]
    threshold: Annotated[
        Control, Parameter("The peak level above which it acts", -60, 0, -18, "dB", main=True)
    ]
    ratio: Annotated[Control, Parameter("Decibels in, for each one out", 1, 20, 3, curve="log", main=True)]
    knee: Annotated[Control, Parameter("The range over which it sets in", 0, 24, 6, "dB")]
    attack: Annotated[Control, Parameter("Time constant of turning down", 0.0005, 0.2, 0.005, "s", "log")]
    release: Annotated[Control, Parameter("Time constant of letting go", 0.01, 2, 0.12, "s", "log")]
    makeup: Annotated[Control, Parameter("Gain afterwards", 0, 24, 0, "dB", main=True)]


def prepare(settings: NoSettings, rate: int) -> Prepared:
    return Prepared(variables(reduction=0.0, rise=0.0, fall=0.0, rate=float(rate)))


@kernel
def _wanted_reduction(over: float, ratio: float, knee: float) -> float:
    """In dB, for a level that is `over` the threshold."""
    if 2 * over >= knee:
        return (1 - 1 / ratio) * over
    return (1 - 1 / ratio) * (over + knee / 2) ** 2 / (2 * knee) if 2 * over > -knee else 0.0


@kernel
def process(scalars: Variables, io: Ports, span: Span) -> None:
    if span.start == 0:
        scalars.rise = 1 - math.exp(-1 / (io.attack[0] * scalars.rate))
        scalars.fall = 1 - math.exp(-1 / (io.release[0] * scalars.rate))
    for i in range(span.start, span.stop):
        left, right = within_headroom(io.input[0, i]), within_headroom(io.input[1, i])
        # One gain for both sides keeps the image still.
        level = _DB_PER_NEPER * math.log(np.float32(max(abs(left), abs(right), _SILENCE)))
        change = _wanted_reduction(level - io.threshold[i], io.ratio[i], io.knee[i]) - scalars.reduction
        scalars.reduction += (scalars.rise if change > 0 else scalars.fall) * change
        gain = math.exp(np.float32((io.makeup[i] - scalars.reduction) * (1 / _DB_PER_NEPER)))
        io.out[0, i], io.out[1, i], io.reduction[i] = gain * left, gain * right, scalars.reduction


NODE = NodeType("Evens out loud and soft.", Ports, prepare, process)
