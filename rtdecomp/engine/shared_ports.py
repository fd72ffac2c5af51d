"""Ports that several node types have, so that they read and behave alike."""

from typing import Annotated

from rtdecomp.engine.node import Control
from rtdecomp.engine.parameters import Parameter

Tuning = Annotated[Control, Parameter("The frequency of A4", 380, 480, 440, "Hz")]

# Each instrument has these two, and gives their products with a voice's values to `dsp.expression`.
PressureDepth = Annotated[
    Control, Parameter("MPE: how much louder full pressure makes a note", 0, 24, 9, "dB")
]
TimbreDepth = Annotated[
    Control, Parameter("MPE: how far a finger's slide raises or lowers a note's overtones", 0, 36, 18, "dB")
]

# The rows that the pitch node gives, and that an effect may take.
PARTIAL_COLUMNS = ("index", "frequency", "amplitude")
