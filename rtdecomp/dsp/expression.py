"""What a finger's pressure and timbre do to a note, in every instrument: a gain, and a treble shelf.

The shelf moves with the pitch and leaves the fundamental's level alone, so a slide changes only the colour.
"""

import math

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel

# The shelf is half-way at this harmonic, so it acts even on a sound with only a few overtones.
_MIDDLE_HARMONIC = 3.0
# Controllers send 128 steps, a few milliseconds apart. This hides them, and still keeps up with a finger.
_EASE_SECONDS = 0.008
_HIGHEST_CYCLES = 0.45  # a sample; the prewarping has no value at Nyquist

_EXPRESSION = np.dtype(
    [("is_used", "i8")]
    + [(name, "f8") for name in ("ease", "memory", "bass", "treble", "corner")]
    + [(name, "f8") for name in ("wanted_bass", "wanted_treble", "wanted_corner")]
)


def make_expressions(voices: int, rate: float) -> Array:
    expressions = np.zeros(voices, _EXPRESSION)
    expressions["ease"] = 1 - math.exp(-1 / (_EASE_SECONDS * rate))
    return expressions


@kernel
def aim_expression(own: Variables, gain_db: float, shelf_db: float, cycles: float, is_new: bool) -> None:
    """`cycles` is the pitch, a sample. A note that `is_new` starts there, and any other glides."""
    was_used = own.is_used and not is_new
    own.is_used = was_used or gain_db != 0 or shelf_db != 0
    if not own.is_used:
        return
    shelf = 10 ** (shelf_db / 20)
    pole = _MIDDLE_HARMONIC * math.sqrt(shelf)
    at_fundamental = math.sqrt((pole * pole + shelf * shelf) / (pole * pole + 1))
    own.wanted_bass = 10 ** (gain_db / 20) / at_fundamental
    own.wanted_treble = own.wanted_bass * shelf
    warped = pole * math.tan(math.pi * min(cycles, _HIGHEST_CYCLES))
    own.wanted_corner = warped / (1 + warped)
    if not was_used:
        own.memory, own.corner = 0.0, own.wanted_corner
        own.bass, own.treble = (own.wanted_bass, own.wanted_treble) if is_new else (1.0, 1.0)


@kernel
def express(own: Variables, wave: Array) -> None:
    """Filter a voice in place. A note that has had no expression is left as it is, at no cost."""
    for i in range(len(wave) if own.is_used else 0):
        own.bass += own.ease * (own.wanted_bass - own.bass)
        own.treble += own.ease * (own.wanted_treble - own.treble)
        own.corner += own.ease * (own.wanted_corner - own.corner)
        # A trapezoidal one-pole low-pass, which stays well-behaved while its corner moves.
        step = own.corner * (wave[i] - own.memory)
        low = own.memory + step
        own.memory = low + step
        wave[i] = own.bass * low + own.treble * (wave[i] - low)
