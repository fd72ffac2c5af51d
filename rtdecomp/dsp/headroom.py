"""The most that an effect takes in."""

from rtdecomp.compiler.jit import kernel

# +18 dBFS is beyond any mix. One faulty sample above it would otherwise ring on, and hold the limiter down.
_LOUDEST = 8.0


@kernel
def within_headroom(sample: float) -> float:
    return min(max(sample, -_LOUDEST), _LOUDEST)
