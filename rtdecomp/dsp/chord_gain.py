"""Keeps chords in bounds: turns an instrument down while many keys sound, and leaves a single key alone.

A chord may be as powerful as its loudest key, or as a key at the level `threshold` if that is more. The gain
follows the voices' levels and not their waveform, so it neither distorts nor needs to look ahead.
"""

import math

from rtdecomp.compiler.jit import Variables, kernel, variables

# As quick as the quickest attack, so that the gain is down before a struck chord peaks.
_FALL_SECONDS = 0.0007
# Slow enough that the keys still held do not jump out when others are let go.
_RISE_SECONDS = 0.15


def make_chord_gain(threshold: float, rate: float) -> Variables:
    """`threshold` is one of the voices' levels. `rate` is how often a second the gain is asked for."""
    fall, rise = (1 - math.exp(-1 / (seconds * rate)) for seconds in (_FALL_SECONDS, _RISE_SECONDS))
    return variables(threshold=float(threshold), gain=1.0, goal=1.0, fall=fall, rise=rise)


@kernel
def aim_chord_gain(chord: Variables, power: float, loudest: float) -> None:
    """`power` is the sum of the squares of the voices' levels, and `loudest` the highest level.

    Call it at the start of each tick and after each key press, which keeps the sound free of the block size.
    """
    allowed = max(loudest, chord.threshold)
    chord.goal = allowed / math.sqrt(power) if power > allowed * allowed else 1.0


@kernel
def next_chord_gain(chord: Variables) -> float:
    chord.gain += (chord.goal - chord.gain) * (chord.fall if chord.goal < chord.gain else chord.rise)
    return chord.gain
