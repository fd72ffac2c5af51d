"""How the tracker looks at the history: its hop, four views of the partials, and the level at a pitch."""

import math

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.partials.bands import Group
from rtdecomp.dsp.partials.dmd import RANK
from rtdecomp.dsp.partials.history import KEPT, RATE
from rtdecomp.dsp.vectors import energy

HOP = 96  # 8 ms
LOOK_AHEAD = 336  # 28 ms
BASS, SLOW, MAIN, FRESH = range(VIEWS := 4)
BANDS = (
    Group(BASS, step=52, bands=2, look_ahead=LOOK_AHEAD),
    Group(SLOW, step=24, bands=4, look_ahead=LOOK_AHEAD),
    Group(MAIN, step=15, bands=4, look_ahead=LOOK_AHEAD),
    Group(MAIN, step=8, bands=3, look_ahead=LOOK_AHEAD),
    Group(FRESH, step=10, bands=3),
)
MOST_PARTIALS = 7 * RANK  # in the main view's bands


@kernel
def whole_periods(hz: float) -> int:
    """The fewest samples that cover a hop and hold whole periods, so that a level does not ripple."""
    return int(math.ceil(HOP * hz / RATE) * RATE / hz + 0.5)


@kernel(reorder=True)
def amplitude(samples: Array, lag: int, hz: float) -> float:
    """The amplitude of a sine as loud as the sound `lag` samples back, over whole periods of `hz`."""
    length = whole_periods(hz)
    stretch = samples[KEPT - max(length, lag + length // 2) :]
    return math.sqrt(2 * energy(stretch[:length]) / length)
