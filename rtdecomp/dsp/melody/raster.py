"""Draws DMD features on a logarithmic frequency axis."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel

# A partial is steady if it stays within about ten cents, plus the error of a low frequency.
STEADY_RATIO, STEADY_HZ = 0.006, 1.5


@kernel(reorder=True, allocates=True)
def steady_part(frequency: Array, magnitude: Array, lag: int) -> Array:
    """How much of each feature is there too, within a few cents, `lag` frames before and after.

    Keys and strings hold their pitch that well, and voices do not.
    """
    frames, count = frequency.shape
    steady = np.zeros_like(magnitude)
    for t in range(frames):
        for i in range(count):
            if magnitude[t, i] == 0:
                continue
            sharpness = np.float32(1 / (STEADY_HZ + STEADY_RATIO * frequency[t, i]))
            for other in (max(t - lag, 0), min(t + lag, frames - 1)):
                found = np.float32(0)
                for j in range(count):
                    distance = abs(frequency[other, j] - frequency[t, i]) * sharpness
                    found += magnitude[other, j] * max(np.float32(1) - distance, np.float32(0))
                steady[t, i] += 0.5 * min(found, magnitude[t, i])
    return steady


@kernel(reorder=True, allocates=True)
def draw(position: Array, magnitude: Array, bins: int) -> Array:
    """Share each magnitude between the two bins around its position, which keeps that position."""
    image = np.zeros((len(position), bins), np.float32)
    for t in range(len(position)):
        for i in range(position.shape[1]):
            if 0 <= position[t, i] < bins - 1:
                below = int(position[t, i])
                share = position[t, i] - below
                image[t, below] += (1 - share) * magnitude[t, i]
                image[t, below + 1] += share * magnitude[t, i]
    return image
