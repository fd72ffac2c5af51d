"""Driedger's three constraints on an H of shape (target frames, element frames)."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel


@kernel(reorder=True)
def restrict_repetition(h: Array, reach: int, damping: float, out: Array) -> None:
    """Damp an entry unless it is the largest use of its element frame within `reach` target frames."""
    for frame in range(len(h)):
        here, result = h[frame], out[frame]
        result[:] = 0
        for other in range(max(0, frame - reach), min(len(h), frame + reach + 1)):
            near = h[other]
            for k in range(len(here)):
                result[k] = near[k] if near[k] > result[k] else result[k]
        for k in range(len(here)):
            result[k] = here[k] if here[k] >= result[k] else here[k] * np.float32(damping)


@kernel(reorder=True)
def restrict_polyphony(h: Array, damping: float, strongest: Array) -> None:
    """Damp all but the largest `len(strongest)` entries of each target frame."""
    last = len(strongest) - 1
    for frame in range(len(h)):
        here = h[frame]
        strongest[:] = 0
        least = np.float32(0)
        for k in range(len(here)):
            if here[k] > least:
                place = last
                while place > 0 and strongest[place - 1] < here[k]:
                    strongest[place] = strongest[place - 1]
                    place -= 1
                strongest[place] = here[k]
                least = strongest[last]
        for k in range(len(here)):
            here[k] = here[k] if here[k] >= least else here[k] * np.float32(damping)


@kernel(reorder=True)
def favour_continuity(h: Array, reach: int, out: Array) -> None:
    """Average along the diagonals, on which an element plays on at its own pace."""
    share = np.float32(1 / (2 * reach + 1))
    for frame in range(len(h)):
        out[frame] = 0
        for shift in range(max(-reach, -frame), min(reach + 1, len(h) - frame)):
            near, result = h[frame + shift, max(0, shift) :], out[frame, max(0, -shift) :]
            for k in range(min(len(near), len(result))):
                result[k] += share * near[k]
