"""The ports and settings of every effect that follows a pitch node: correct, harmoniser and resynth."""

from typing import Annotated, NamedTuple

from rtdecomp.dsp.voice.period import LOWEST_PITCH_HZ
from rtdecomp.engine.node import Control, In, Mono
from rtdecomp.engine.parameters import Parameter, toggle

Sung = Annotated[Mono, In("The sound that the pitch node hears")]
SungPitch = Annotated[Control, Parameter("The input's pitch", LOWEST_PITCH_HZ, 2100, 220, "Hz", "log", 0)]
Voiced = Annotated[Control, toggle("Whether the input has a pitch")]
Lookahead = Annotated[float, Parameter("Its latency. More keeps the starts of notes cleaner", 2, 30, 8, "ms")]


class Settings(NamedTuple):
    lookahead: Lookahead
