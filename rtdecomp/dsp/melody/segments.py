"""Cuts a pitch curve into the stretches that each hold one pitch."""

import numpy as np
from numpy.typing import NDArray

from rtdecomp.compiler.jit import kernel

Real = NDArray[np.float64]


@kernel(allocates=True)
def steady_segments(keys: Real, weight: Real, cut_cost: Real, levels: Real, cap: float) -> NDArray[np.bool_]:
    """Where the segments of the cheapest partition begin, by Viterbi.

    Each segment takes one of `levels`. A frame costs its weight times its distance from that level, up to
    `cap`. A cut before frame t costs `cut_cost[t]`, so a negative one is made even where the level stays.
    """
    total = np.zeros(len(levels))
    began = np.zeros(len(levels), np.intp)
    previous = np.zeros(len(keys), np.intp)
    for t in range(len(keys)):
        best = np.argmin(total)
        previous[t] = began[best]
        after_cut = total[best] + cut_cost[t]
        for j in range(len(levels)):
            if t > 0 and after_cut < total[j]:
                total[j], began[j] = after_cut, t
            total[j] += weight[t] * min(abs(keys[t] - levels[j]), cap)
    begins = np.zeros(len(keys), np.bool_)
    begins[0] = True
    start = began[np.argmin(total)]
    while start > 0:
        begins[start] = True
        start = previous[start]
    return begins
