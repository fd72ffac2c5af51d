"""Small operations on arrays and phasors, for kernels. NumPy's own would allocate, or call a library."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import inlined, kernel


@kernel
def copy(source: Array, target: Array) -> None:
    """To the start of `target`. It goes forwards, so it can move an array's end to its own start."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel(reorder=True)
def dot(first: Array, second: Array) -> float:
    """In single precision, over the length of `first`."""
    total = np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return total  # type: ignore[return-value]


@kernel
def energy(samples: Array) -> float:
    return dot(samples, samples)


@kernel
def greatest(values: Array) -> float:
    """Or 0, if none is above that."""
    most = 0.0
    for value in values:
        most = max(most, value)
    return most


@kernel
def argmax(values: Array) -> int:
    place, most = 0, values[0]
    for i in range(len(values)):
        if values[i] > most:
            place, most = i, values[i]
    return place


@kernel
def interpolate(values: Array, count: int, place: float) -> float:
    """Linearly among the first `count` values, and level beyond their ends."""
    place = min(max(place, 0.0), count - 1.0)
    below = np.uint64(int(place))
    above = min(below + np.uint64(1), np.uint64(count - 1))
    return values[below] + (place - below) * (values[above] - values[below])


@inlined
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag
