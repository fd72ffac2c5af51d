"""Each band is a trapezoidal state-variable filter (Simper, 2013), which stays smooth while it is swept.

Its response is that of the biquad of the same name in Bristow-Johnson's Audio EQ Cookbook.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.headroom import within_headroom
from rtdecomp.engine.meaning import Meaning, Usage
from rtdecomp.engine.node import TICK, Control, In, NodeType, NoSettings, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import Parameter

_HIGH_PASS, _LOW_SHELF, _BELL, _HIGH_SHELF = range(4)
_BANDS = 5
# Butterworth: the steepest that does not overshoot.
_FLAT_Q = math.sqrt(0.5)
# Of the sample rate. A band cannot lie at Nyquist or above.
_HIGHEST_SHARE = 0.49
# The narrowest bell at the lowest frequency falls by 60 dB in about this long.
_TAIL_SECONDS = 2.0
_FIELDS = "hz gain q keep cross feed direct band low left_band left_low right_band right_low"
_BAND = np.dtype([(name, "f8") for name in _FIELDS.split()])


def _frequency(doc: str, default: float) -> Parameter:
    return Parameter(doc, 40, 16000, default, "Hz", "log")


def _gain(doc: str) -> Parameter:
    return Parameter(doc, -18, 18, 0, "dB", main=True)


class Ports(NamedTuple):
    input: Annotated[Stereo, In("The sound")]
    out: Annotated[Stereo, Out("The sound, filtered")]
    high_pass: Annotated[
        Control, Parameter("Cuts rumble below this, by 12 dB an octave", 10, 4000, 20, "Hz", "log", main=True)
    ]
    low_gain: Annotated[Control, _gain("Gain of the low shelf")]
    low_frequency: Annotated[Control, _frequency("Where the low shelf has half its gain", 200)]
    bell1_gain: Annotated[Control, _gain("Gain of the first bell")]
    bell1_frequency: Annotated[Control, _frequency("Its centre", 400)]
    bell1_q: Annotated[Control, Parameter("Its sharpness", 0.2, 12, 1, curve="log")]
    bell2_gain: Annotated[Control, _gain("Gain of the second bell")]
    bell2_frequency: Annotated[Control, _frequency("Its centre", 3000)]
    bell2_q: Annotated[Control, Parameter("Its sharpness", 0.2, 12, 1, curve="log")]
    high_gain: Annotated[Control, _gain("Gain of the high shelf")]
    high_frequency: Annotated[Control, _frequency("Where the high shelf has half its gain", 8000)]


class State(NamedTuple):
    bands: Array
    no_gain: Array
    flat_q: Array
    rate: float


def prepare(settings: NoSettings, rate: int) -> Prepared:
    constant = np.zeros(TICK, np.float32), np.full(TICK, _FLAT_Q, np.float32)
    return Prepared(State(np.zeros(_BANDS, _BAND), *constant, float(rate)), tail=_TAIL_SECONDS)


@kernel
def _design(band: Any, shape: int, rate: float) -> None:
    """The output is a mix of the `direct` input, and the filter's `band` and `low` outputs."""
    root = math.pow(10, band.gain / 40)
    step, damping = math.tan(math.pi * min(band.hz / rate, _HIGHEST_SHARE)), 1 / band.q
    if shape == _HIGH_PASS:
        band.direct, band.band, band.low = 1.0, -damping, -1.0
    elif shape == _LOW_SHELF:
        step /= math.sqrt(root)
        band.direct, band.band, band.low = 1.0, damping * (root - 1), root * root - 1
    elif shape == _BELL:
        damping /= root
        band.direct, band.band, band.low = 1.0, damping * (root * root - 1), 0.0
    else:
        step *= math.sqrt(root)
        band.direct, band.band, band.low = root * root, damping * (1 - root) * root, 1 - root * root
    solved = 2 / (1 + step * (step + damping))
    band.keep, band.cross, band.feed = solved - 1, solved * step, solved * step * step


@kernel
def _advance(band: Any, sample: float, held_band: float, held_low: float) -> tuple[float, float, float]:
    """One sample's output, and what the two integrators then hold. Each gives the mean of its two states."""
    high = sample - held_low
    next_band = band.keep * held_band + band.cross * high
    next_low = held_low + band.cross * held_band + band.feed * high
    filtered = band.band * (held_band + next_band) + band.low * (held_low + next_low)
    return band.direct * sample + 0.5 * filtered, next_band, next_low


@kernel
def _run(
    band: Any, shape: int, knobs: tuple[Array, Array, Array], out: Array, span: Span, rate: float
) -> None:
    hz, gain, q = knobs
    left_band, left_low = band.left_band, band.left_low
    right_band, right_low = band.right_band, band.right_low
    for i in range(span.start, span.stop):
        if hz[i] != band.hz or gain[i] != band.gain or q[i] != band.q:
            band.hz, band.gain, band.q = hz[i], gain[i], q[i]
            _design(band, shape, rate)
        if gain[i] == 0 and shape != _HIGH_PASS:
            left_band = left_low = right_band = right_low = 0.0
            continue
        out[0, i], left_band, left_low = _advance(band, out[0, i], left_band, left_low)
        out[1, i], right_band, right_low = _advance(band, out[1, i], right_band, right_low)
    band.left_band, band.left_low = left_band, left_low
    band.right_band, band.right_low = right_band, right_low


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    bands, no_gain, flat_q, rate = state
    for i in range(span.start, span.stop):
        io.out[0, i], io.out[1, i] = within_headroom(io.input[0, i]), within_headroom(io.input[1, i])
    _run(bands[0], _HIGH_PASS, (io.high_pass, no_gain, flat_q), io.out, span, rate)
    _run(bands[1], _LOW_SHELF, (io.low_frequency, io.low_gain, flat_q), io.out, span, rate)
    _run(bands[2], _BELL, (io.bell1_frequency, io.bell1_gain, io.bell1_q), io.out, span, rate)
    _run(bands[3], _BELL, (io.bell2_frequency, io.bell2_gain, io.bell2_q), io.out, span, rate)
    _run(bands[4], _HIGH_SHELF, (io.high_frequency, io.high_gain, flat_q), io.out, span, rate)


def describe(usage: Usage) -> dict[str, Meaning]:
    shapes = "low_frequency", "bell1_frequency", "bell1_q", "bell2_frequency", "bell2_q", "high_frequency"
    return {key: Meaning(needs=f"{key.partition('_')[0]}_gain") for key in shapes}


NODE = NodeType(
    "An equaliser: a high-pass, two shelves and two bells.", Ports, prepare, process, describe=describe
)
