"""The three nodes that every graph has: `input` and `midi` at its start, and `output` at its end."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import ABSURD_LEVEL
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.limiter import Limiter, limit, make_limiter
from rtdecomp.engine import keyboard
from rtdecomp.engine.meaning import Meaning, Usage, unused
from rtdecomp.engine.node import Control, In, Mono, NodeType, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import GAIN, Parameter, choice, level, toggle, trigger
from rtdecomp.engine.room import GUARD_CHOICES
from rtdecomp.engine.tempo import FASTEST_BPM, SLOWEST_BPM

# The port of `input` and of `midi` that the host feeds.
FROM_HOST = "host"
_LONGEST_LOOKAHEAD_MS = 1.5
# A preset's latency is promised in round figures, such as 10 or 15 ms, which a look-ahead must not pass.
_LATENCY_STEP_MS = 5


class InputPorts(NamedTuple):
    host: Stereo
    out: Annotated[Stereo, Out("The microphone or the file")]
    first: Annotated[Mono, Out("Input 1 alone, or a file's left channel")]
    second: Annotated[Mono, Out("Input 2 alone, or a file's right channel")]
    trim: Annotated[Control, level("Gain before everything else", high=32)]
    tempo: Annotated[
        Control,
        Parameter("What beats are counted by", SLOWEST_BPM, FASTEST_BPM, 120, "BPM", "log", smoothing=0),
    ]
    tap: Annotated[Control, trigger("Press it on each beat to set the tempo")]
    speakers: Annotated[
        Control, toggle("Cancel the loudspeakers from the microphone, after a soundcheck of 3 s", main=True)
    ]
    howl_guard: Annotated[
        Control,
        choice("Turn a howl down: never, only live or with `speakers` on, or always", GUARD_CHOICES, "live"),
    ]


@kernel
def _admit(state: tuple[()], io: InputPorts, span: Span) -> None:
    for side in range(2):
        for i in range(span.start, span.stop):
            sample = io.host[side, i]
            io.out[side, i] = sample * io.trim[i] if abs(sample) <= ABSURD_LEVEL else np.float32(0)
    for i in range(span.start, span.stop):
        io.first[i], io.second[i] = io.out[0, i], io.out[1, i]


def _describe_input(usage: Usage) -> dict[str, Meaning]:
    return unused("no node counts beats", ("tempo", "tap"), "tempo" not in usage.outputs)


class OutputPorts(NamedTuple):
    input: Annotated[Stereo, In("What the preset's `output` names")]
    dry: Annotated[Stereo, In("What bypass plays: the input, unless connected otherwise")]
    out: Annotated[Stereo, Out("What is heard")]
    volume: Annotated[Control, level("Master volume", high=1, main=True)]
    bypass: Annotated[Control, toggle("Play the input in place of the preset", smoothing=0.03)]


class OutputSettings(NamedTuple):
    ceiling: Annotated[float, Parameter("The limiter's ceiling", 0.03, 1, 1, GAIN)]
    lookahead: Annotated[
        float,
        Parameter(
            "How far the limiter looks ahead, which adds to the latency. Left unset, it is 0 in a preset "
            f"with no latency, and otherwise stops at the next multiple of {_LATENCY_STEP_MS} ms in all",
            0,
            _LONGEST_LOOKAHEAD_MS,
            _LONGEST_LOOKAHEAD_MS,
            "ms",
        ),
    ]
    ring_out: Annotated[
        float,
        Parameter("The longest that this preset's tail sounds on after a change of preset", 0, 60, 8, "s"),
    ]


def fitting_lookahead(latency: int, rate: int) -> float:
    """The milliseconds of look-ahead that a graph with `latency` samples can afford."""
    latency_ms = 1000 * latency / rate
    return min(
        math.ceil(latency_ms / _LATENCY_STEP_MS) * _LATENCY_STEP_MS - latency_ms, _LONGEST_LOOKAHEAD_MS
    )


def _prepare_output(settings: OutputSettings, rate: int) -> Prepared:
    # Rounded down, but not for a rounding error.
    lookahead = math.floor(round(settings.lookahead * rate / 1000, 6))
    return Prepared(make_limiter(settings.ceiling, rate, lookahead), latency=lookahead)


@kernel
def _finish(limiter: Limiter, io: OutputPorts, span: Span) -> None:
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
        describe=_describe_input,
    ),
    "midi": keyboard.NODE,
    "output": NodeType(
        "Master volume, bypass, and a limiter that is transparent below its ceiling.",
        OutputPorts,
        _prepare_output,
        _finish,
        OutputSettings,
    ),
}
