"""Sings measured harmonics at another pitch, with another spacing, balance or throat."""

import math
from typing import NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.partials.harmonics import Harmonics
from rtdecomp.dsp.partials.oscillators import MOST_PARTIALS, aim

# A partial keeps this much of its own level, so that a pure tone survives leaving its only formant.
OWN_SHARE = 0.05


class Change(NamedTuple):
    ratio: float  # of the new pitch to the old
    formants: float  # 1 leaves them where they are, and 0 moves them with the partials
    throat: float  # a further ratio for the formants alone
    stretch: float  # partial n goes to n ** stretch times the pitch
    balance: float  # from -1, odd harmonics only, to 1, even ones only


@kernel
def parity_gain(number: int, balance: float) -> float:
    return min(1.0, 1 - balance if number % 2 else 1 + balance)


@kernel
def sing(harmonics: Harmonics, change: Change, gain: float, bank: Array, work: Array) -> None:
    """Aim a bank at the changed harmonics, as loud as the measured ones. `work` is (2, MOST_PARTIALS)."""
    amplitude, scalars = harmonics.amplitude, harmonics.scalars
    cycles, level = work[0], work[1]
    before = after = 1e-30
    transposed = change.ratio**change.formants / change.throat
    for k in range(MOST_PARTIALS):
        cycles[k] = level[k] = 0
        if not scalars.count or not gain:
            continue
        spread = 1.0 if change.stretch == 1 else (k + 1.0) ** (change.stretch - 1)
        # Where this partial reads the spectral envelope, in harmonics from 0.
        place = (k + 1) * transposed * spread**change.formants - 1
        below = min(max(int(place), 0), MOST_PARTIALS - 1)
        share = max(place - below, 0.0)
        if place < scalars.count:
            level[k] = ((1 - share) * amplitude[below] + share * amplitude[below + 1]) * min(place + 1, 1.0)
        level[k] = max(level[k], OWN_SHARE * amplitude[k])
        drift = harmonics.drift[below + (share > 0.5)]
        cycles[k] = ((k + 1) * spread * change.ratio * scalars.pitch + drift) / scalars.rate
        before += amplitude[k] ** 2
        after += level[k] ** 2
    gain *= scalars.voiced * math.sqrt(before / after)
    for k in range(MOST_PARTIALS):
        aim(bank, k, cycles[k], gain * level[k] * parity_gain(k + 1, change.balance), scalars.hop)
