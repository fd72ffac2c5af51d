"""Contours grown straight from DMD features, as in section 3 of Pogorelyuk and Rowley."""

import numpy as np
from numpy.typing import NDArray

from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.melody.tracks import Floats, harmonic_of, weigh_frame


@kernel(reorder=True, allocates=True)
def grow_from_feature(
    frequency: Floats,
    magnitude: Floats,
    taken: NDArray[np.bool_],
    seed: tuple[int, int],
    fade: float,
    glides: bool,
) -> tuple[int, Floats, Floats]:
    """The first frame, the salience and the pitch of the contour whose fundamental is the feature `seed`.

    It grows both ways until its salience falls under `fade` times the seed's, or a fundamental that is not
    yet `taken` is lacking. It looks at the seed's frequency, or if it `glides` at its own last pitch.
    """
    frame, slot = seed
    salience, pitch = np.zeros(len(frequency), np.float32), np.zeros(len(frequency), np.float32)
    first, last = frame, frame
    for direction in (1, -1):
        t = frame if direction > 0 else frame - 1
        guess = frequency[frame, slot]
        while 0 <= t < len(frequency):
            salience[t], pitch[t] = weigh_frame(frequency[t], magnitude[t], guess)
            free = 0.0
            for i in range(frequency.shape[1]):
                if not taken[t, i] and harmonic_of(frequency[t, i], guess) == 1:
                    free += magnitude[t, i]
            if salience[t] < fade * salience[frame] or free < fade * fade * magnitude[frame, slot]:
                break
            for i in range(frequency.shape[1]):
                if harmonic_of(frequency[t, i], guess) == 1:
                    taken[t, i] = True
            first, last = min(first, t), max(last, t)
            if glides:
                guess = pitch[t]
            t += direction
    return first, salience[first : last + 1].copy(), pitch[first : last + 1].copy()
