"""Keeps a live collage at its target's level, in power and in its peaks."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, inlined, kernel, variables

_MAKEUP_SECONDS, _MAKEUP_GLIDE_SECONDS = 0.08, 0.01  # follows syllables, and not a waveform's periods
_LEAST_MAKEUP, _MOST_MAKEUP = 0.5, 4.0  # more would turn a hopeless fit into loud noise
_LEAST_RATIO = 0.01  # between the target's power and the collage's, for the two to be compared
# Plucks, and grains that happen to meet in phase, peak up to 10 dB over a voice of the same power.
_MOST_OVER_PEAK = 1.5
_PEAK_MEMORY_SECONDS = 1.5  # longer than a phrase's gaps, so that only outliers are turned down
_DUCK_SECONDS, _RECOVERY_SECONDS = 0.0005, 0.03  # as quick as an element's own attack; over a few periods


def make_leveller() -> Variables:
    return variables(wanted=0.0, played=0.0, makeup=1.0, peak=0.0, duck=1.0)


@inlined
def match_level(leveller: Variables, wanted: float, played: float, seconds: float) -> None:
    """Steer `makeup` by two powers: where the elements fit badly, the best fit is too quiet."""
    played /= leveller.makeup**2
    # Neither a tail after the input nor a gap before the next note says how well the elements fit.
    if _LEAST_RATIO * played < wanted and _LEAST_RATIO * wanted < played:
        leveller.wanted += seconds / _MAKEUP_SECONDS * (wanted - leveller.wanted)
        leveller.played += seconds / _MAKEUP_SECONDS * (played - leveller.played)
        goal = min(max(np.sqrt(leveller.wanted / leveller.played), _LEAST_MAKEUP), _MOST_MAKEUP)
        leveller.makeup += min(1.0, seconds / _MAKEUP_GLIDE_SECONDS) * (goal - leveller.makeup)


@kernel
def match_peaks(leveller: Variables, target: Array, out: Array, is_sounding: bool, rate: float) -> None:
    """Turn `out` (2, frames) down where it would peak far over the recent `target`, whose samples lead it."""
    frames = out.shape[1]
    # After the target has stopped, what still rings is left alone.
    peak = leveller.peak * (1 - is_sounding * frames / (_PEAK_MEMORY_SECONDS * rate))
    highest = np.float32(1e-20)
    for i in range(frames):
        peak = max(peak, abs(target[i]))
        highest = max(highest, abs(out[0, i]), abs(out[1, i]))
    leveller.peak, duck, goal = peak, leveller.duck, min(_MOST_OVER_PEAK * peak / highest, 1.0)
    speed = min(1 / ((_DUCK_SECONDS if goal < duck else _RECOVERY_SECONDS) * rate), 1.0)
    for i in range(frames if min(duck, goal) < 0.999 else 0):
        duck += speed * (goal - duck)
        out[0, i] *= duck
        out[1, i] *= duck
    leveller.duck = duck
