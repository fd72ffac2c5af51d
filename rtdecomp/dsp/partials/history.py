"""The recent input at one fixed rate, so that the analysis is the same for every host rate."""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables
from rtdecomp.dsp.vectors import dot

RATE = 12_000
KEPT = 2048  # samples: more than the longest window
_BANDWIDTH_HZ = 5_800.0  # what aliases from just above lands beyond the last band
_WIDEST_BAND = 0.47  # of a low input rate
_KAISER_BETA = 6.0  # a stopband 63 dB down
_TIMING_STEPS_A_SECOND = 2e6  # the rounding of a sample's time is then 48 dB below a partial at 4.6 kHz
_DC_POLE = 1 - 2 * math.pi * 10 / RATE  # 10 Hz, well below the lowest pitch


class History(NamedTuple):
    """Both rings hold every sample twice, so that any recent stretch is contiguous."""

    raw: Array
    samples: Array
    taps: Array  # a windowed sinc for each fraction of an input sample
    scalars: Variables


def conversion_delay(rate: int) -> int:
    """How many input samples the history lags."""
    return max(8, 8 * round(rate / RATE))


def make_history(rate: int, hop: int) -> History:
    """For input at `rate`, which is analysed each time that `hop` more samples are stored."""
    half, phases = conversion_delay(rate), math.ceil(_TIMING_STEPS_A_SECOND / rate)
    offsets = np.arange(2 * half) - half + (np.arange(phases)[:, None] + 0.5) / phases
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2))
    taps = window * np.sinc(2 * min(_BANDWIDTH_HZ / rate, _WIDEST_BAND) * offsets)
    taps /= taps.sum(axis=1, keepdims=True)
    scalars = variables(rate=rate, hop=hop, owed=hop, due=0, raw_at=0, at=0, last_in=0.0, last_out=0.0)
    return History(aligned_zeros(4 * half), aligned_zeros(2 * KEPT), taps.astype(np.float32), scalars)


@kernel(reorder=True)
def listen(history: History, audio: Array, start: int, stop: int) -> tuple[int, bool]:
    """Take input up to `stop` or the end of a hop. Returns where it stopped, and whether a hop ended."""
    raw, samples, taps, scalars = history
    (phases, length), owed = taps.shape, scalars.owed
    while owed:
        if scalars.due < scalars.rate:
            if start == stop:
                break
            raw[scalars.raw_at] = raw[scalars.raw_at + length] = audio[start]
            scalars.raw_at = scalars.raw_at + 1 if scalars.raw_at + 1 < length else 0
            scalars.due += RATE
            start += 1
            continue
        scalars.due -= scalars.rate
        total = dot(taps[scalars.due * phases // RATE], raw[scalars.raw_at :])
        # The tiny constant keeps the DC blocker's decay out of the subnormals.
        scalars.last_out = _DC_POLE * scalars.last_out + (total - scalars.last_in) + 1e-20
        scalars.last_in = total
        samples[scalars.at] = samples[scalars.at + KEPT] = (
            scalars.last_out if abs(scalars.last_out) > 1e-9 else 0.0
        )
        scalars.at = (scalars.at + 1) % KEPT
        owed -= 1
    scalars.owed = owed if owed else scalars.hop
    return start, owed == 0


@inlined
def recent(history: History) -> Array:
    """The last KEPT samples, oldest first."""
    return history.samples[history.scalars.at : history.scalars.at + KEPT]
