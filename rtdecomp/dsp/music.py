"""Keys and velocities, for kernels."""

import math
from types import FunctionType

from rtdecomp.base import music
from rtdecomp.compiler.jit import inlined, kernel

NO_NOTE = -1
_VELOCITY_RANGE_DB = 48.0  # from a whisper to a shout

key_to_hz = inlined(music.key_to_hz)
# The same code, with the logarithm of a number in place of the one that also takes arrays.
hz_to_key = inlined(
    FunctionType(music.hz_to_key.__code__, vars(music) | {"log2": math.log2}, None, (music.A4_HZ,))
)


@kernel
def velocity_of(level: float) -> float:
    """The velocity, up to 1, of a note whose level is given against that of full velocity."""
    return min(max(1 + level / _VELOCITY_RANGE_DB, 1 / 127), 1.0)
