"""Decides which of a tracker's onsets are strikes worth capturing, and finds their first sample.

A click or a cough leaves nothing ringing, a hand that stops an object makes it no louder, and a bounce
belongs to the strike before it. None of them may replace a capture.
"""

import math

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.modal.partial_envelopes import HISTORY
from rtdecomp.dsp.modal.strike_and_damping import STRIKE_SECONDS
from rtdecomp.dsp.modal.tracker import RINGING

# A strike doubles the power of any 50 ms in the last 200, which a note's own beats seldom do. Under rumble it
# may do less, if the power of its slope grows eightfold.
_BLOCKS_BEFORE, _RISE, _LEAST_RISE, _SLOPE_RISE = 4, 2.0, 1.1, 8.0
_BOUNCE_SECONDS, _HARDER = 0.25, 4.0  # an onset this soon after a strike is part of it, unless 6 dB harder
_FAINTEST_SHARE = 0.01  # of the last strike's power: 20 dB under it is the object being put down
_FORGOTTEN_SECONDS = 4.0  # in which that memory falls by 4 dB
_RINGING_SHARE = 0.1  # of the input's power that the newly struck modes must reach
LATEST_RING_SECONDS = 0.3  # and by when; the tracker is slow to find a low note's modes
_QUIETEST_POWER = 1e-7  # -70 dBFS
_ONSET_SLOPE = 0.1  # a strike starts where the sound first moves at this share of its greatest speed
_WRAP = HISTORY - 1


def make_strike_gate() -> Variables:
    return variables(
        judged=-1.0,  # the time of the last onset that was
        candidate=-1e9,  # of the last one that was loud enough
        candidate_power=0.0,
        struck=-1e9,  # of the last one that also rang
        power=0.0,
        start=0,  # its first sample
    )


@kernel
def _slope(history: Array, i: int) -> float:
    return history[(i + 1) & _WRAP] - history[i & _WRAP]


@kernel(reorder=True)
def _powers(history: Array, start: int, length: int) -> tuple[float, float]:
    """Of a block of the sound, and of its slope."""
    power = slope = 0.0
    for i in range(start, start + length):
        power, slope = power + history[i & _WRAP] ** 2, slope + _slope(history, i - 1) ** 2
    return power / length, slope / length


@kernel
def _risen_power(history: Array, start: int, length: int) -> float:
    """The power of the block at `start`, or 0 if it is not well over that of the blocks before."""
    most = steepest = 0.0
    for block in range(1, _BLOCKS_BEFORE + 1):
        power, slope = _powers(history, start - block * length, length)
        most, steepest = max(most, power), max(steepest, slope)
    power, slope = _powers(history, start, length)
    return power if power > (_LEAST_RISE if slope > _SLOPE_RISE * steepest else _RISE) * most else 0.0


@kernel
def _first_sample(history: Array, onset: int, reach: int) -> int:
    """Within `reach` samples before `onset`, or twice as many after."""
    first, steepest = onset - reach, 0.0
    for i in range(first, onset + 2 * reach):
        steepest = max(steepest, abs(_slope(history, i)))
    while abs(_slope(history, first)) < _ONSET_SLOPE * steepest:
        first += 1
    return first


@kernel
def is_new_strike(gate: Variables, modes: Array, clock: Variables, history: Array, rate: float) -> bool:
    """Call after each hop, with the tracker's `modes` and `clock`, and the sound so far at `rate`."""
    if gate.judged < clock.onset <= clock.time - STRIKE_SECONDS:
        gate.judged = clock.onset
        power = _risen_power(history, round(clock.onset * rate), int(STRIKE_SECONDS * rate))
        least = _FAINTEST_SHARE * gate.power * math.exp((gate.struck - clock.onset) / _FORGOTTEN_SECONDS)
        if clock.onset - gate.candidate < _BOUNCE_SECONDS:
            least = _HARDER * gate.candidate_power
        if power > least:
            gate.candidate, gate.candidate_power = clock.onset, power
    if not gate.struck < gate.candidate > clock.time - LATEST_RING_SECONDS:
        return False
    ringing = 0.0
    for mode in modes:
        if mode.state == RINGING and mode.struck >= gate.candidate:
            ringing += mode.power * mode.trust / 2
    if ringing <= max(_RINGING_SHARE * clock.input_power, _QUIETEST_POWER):
        return False
    gate.struck, gate.power = gate.candidate, gate.candidate_power
    gate.start = _first_sample(history, round(gate.struck * rate), int(clock.step * rate))
    return True
