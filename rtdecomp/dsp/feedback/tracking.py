"""How well the expected echo fits: whether it is a little early or late, and whether it is wrong altogether.

Both come from the cross-spectrum of the error and the expected echo. A voice is strong in few bins, at
unrelated phases, and so averages out; a wrong path shows in all the bins alike. The reference's delay then
follows the strongest arrival: slowly for two clocks that drift, and fast for a singer who moves.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback.band_trust import TIMED_SHARE
from rtdecomp.dsp.feedback.reference import Reference
from rtdecomp.dsp.fft import SlidingSpectrum, analyse, hann, make_sliding_spectrum, push
from rtdecomp.dsp.vectors import greatest

# What any loudspeaker plays.
_LOWEST_HZ, _HIGHEST_HZ = 150, 8000
# Bins this far under the strongest hold only the window's leakage.
_LEAKAGE = 2e-7
# An echo with less than this share of a bin's power says little, and counts for less.
_FAINT_SHARE = 0.1
# The last of a dying echo is mostly error, and can do no harm. It counts little once it is 12 dB under its
# recent peak, which falls by 10 dB a second.
_DYING_SHARE, _PEAK_FALL = 0.06, 0.975
# A bin is weighted by its error's usual power, since the present one would hide the very error that is looked
# for. Only an onset of this many times that power counts at once.
_ERROR_SMOOTHING, _ONSET_POWER = 0.3, 4.0
# Three or four blocks, since a howl can reach full scale in ten.
_MISMATCH_SMOOTHING = 0.3
# For a still room, a small sway and a wide one: the share of a block's timing error that goes into the delay,
# the share of the speed that is kept, the evidence at which a block counts half, and the lowest bin that is
# used. The low bins follow a fast movement best, but a voice misleads them.
_STILL, _SWAYING, _SWINGING = range(3)
_DELAY_GAIN, _SPEED_KEPT = (0.02, 0.15, 0.3), (0.995, 0.99, 0.99)
_HALF_EVIDENCE, _LOWEST_TIMED_BIN = (20.0, 1.5, 1.5), (48, 48, 24)
# The speed's gain is this times the square of the delay's, which is a little under critical damping.
_SPEED_GAIN = 0.4
# A speed that lasts is the clocks' drift, and goes over into that within about 5 s.
_DRIFT_GAIN = 0.002
# The room moves while the delay is this far from where it has lately rested, and for this long after. From
# this far on, the sway is a wide one.
_MOVED_SAMPLES, _MOVING_SECONDS, _WIDE_SAMPLES = 0.6, 2.0, 1.0
# A new place becomes the resting one over this time. A sway is remembered for this long, as it will come
# again.
_RESTING_SECONDS, _SWAY_SECONDS = 6.0, 4.0


class Tracking(NamedTuple):
    error: SlidingSpectrum
    echo: SlidingSpectrum
    echo_peaks: Array  # (bins,)
    error_powers: Array
    weights: Array  # how much each bin counts
    scalars: Variables


def make_tracking(rate: int, block: int) -> Tracking:
    first, last = (min(round(2 * block * hz / rate), block) for hz in (_LOWEST_HZ, _HIGHEST_HZ))
    scalars = variables(
        first=first,
        last=last,
        block_seconds=block / rate,
        mismatch=0.0,  # 0 for a true path, and near -1 for a wrong one
        lateness=0.0,  # samples
        sureness=0.0,  # from 0 to 1, and a factor in the lateness
        speed=0.0,  # samples a block
        away=0.0,  # samples from the resting place
        sway=0.0,  # the most of that, lately
        moving_seconds=0.0,  # left
    )
    error, echo = (make_sliding_spectrum(hann(2 * block)) for _ in range(2))
    peaks, powers, weights = (aligned_zeros(block + 1) for _ in range(3))
    return Tracking(error, echo, peaks, powers, weights, scalars)


@kernel
def rest(tracking: Tracking) -> None:
    scalars = tracking.scalars
    scalars.speed = scalars.away = scalars.sway = scalars.moving_seconds = scalars.mismatch = 0.0


@kernel
def _pace(scalars: Variables) -> int:
    return _STILL if scalars.moving_seconds <= 0 else _SWINGING if scalars.sway > _WIDE_SAMPLES else _SWAYING


@kernel(reorder=True)
def _weigh(tracking: Tracking, held: Array) -> None:
    """A bin counts about 1 at most, however loud. A held note says the same wrong thing in every block."""
    peaks, powers, weights = tracking.echo_peaks, tracking.error_powers, tracking.weights
    real, imag = tracking.error.spectrum[0], tracking.error.spectrum[1]
    echo_real, echo_imag = tracking.echo.spectrum[0], tracking.echo.spectrum[1]
    for k in range(len(weights)):
        weights[k] = real[k] * real[k] + imag[k] * imag[k]
    floor = np.float32(_LEAKAGE * greatest(weights) + 1e-20)
    for k in range(len(weights)):
        echo_power = echo_real[k] * echo_real[k] + echo_imag[k] * echo_imag[k]
        peaks[k] = max(echo_power, np.float32(_PEAK_FALL) * peaks[k])
        usual = max(powers[k], weights[k] / np.float32(_ONSET_POWER))
        powers[k] += np.float32(_ERROR_SMOOTHING) * (weights[k] - powers[k])
        say = (np.float32(1) - held[k]) * echo_power / (echo_power + floor)
        weights[k] = say * say / (usual + echo_power + np.float32(_DYING_SHARE) * peaks[k] + floor)


@kernel(reorder=True)
def compare(tracking: Tracking, error: Array, echo: Array, held: Array) -> None:
    """Set `weights`, `mismatch` and `lateness`. `held` is the share of each bin's power that repeats."""
    push(tracking.error, error)
    push(tracking.echo, echo)
    analyse(tracking.error)
    analyse(tracking.echo)
    _weigh(tracking, held)
    scalars, left, expected = tracking.scalars, tracking.error.spectrum, tracking.echo.spectrum
    pace, weights = _pace(scalars), tracking.weights
    in_phase, echo_share, turned, evidence = 0.0, 1e-20, 0.0, _HALF_EVIDENCE[pace]
    for k in range(scalars.first, scalars.last):
        in_phase += weights[k] * (left[0, k] * expected[0, k] + left[1, k] * expected[1, k])
        echo_share += weights[k] * (expected[0, k] ** 2 + expected[1, k] ** 2) + _FAINT_SHARE
    for k in range(
        _LOWEST_TIMED_BIN[pace], scalars.last if pace == _SWINGING else int(TIMED_SHARE * len(echo))
    ):
        radians = k * (math.pi / len(echo))
        turned += weights[k] * radians * (left[0, k] * expected[1, k] - left[1, k] * expected[0, k])
        evidence += weights[k] * radians * radians * (expected[0, k] ** 2 + expected[1, k] ** 2)
    scalars.mismatch += _MISMATCH_SMOOTHING * (in_phase / echo_share - scalars.mismatch)
    scalars.lateness, scalars.sureness = turned / evidence, 1 - _HALF_EVIDENCE[pace] / evidence


@kernel
def follow(tracking: Tracking, reference: Reference, has_moved: bool, is_sure: bool, block: int) -> None:
    """The drift outlasts a relearning, so it is moved only while the echo `is_sure`."""
    scalars, seconds = tracking.scalars, tracking.scalars.block_seconds
    is_moving = has_moved or abs(scalars.away) > _MOVED_SAMPLES
    scalars.moving_seconds = _MOVING_SECONDS if is_moving else scalars.moving_seconds - seconds
    pace = _pace(scalars)
    step = _DELAY_GAIN[pace] * scalars.lateness
    # With the sureness in it twice, the damping stays the same for a faint echo.
    scalars.speed *= _SPEED_KEPT[pace]
    scalars.speed += _SPEED_GAIN * _DELAY_GAIN[pace] * scalars.sureness * step
    reference.scalars.delay += step + scalars.speed
    reference.scalars.drift += _DRIFT_GAIN * scalars.speed / block if is_sure and pace != _SWINGING else 0.0
    scalars.away = (1 - seconds / _RESTING_SECONDS) * scalars.away + step + scalars.speed
    scalars.sway = max(abs(scalars.away), (1 - seconds / _SWAY_SECONDS) * scalars.sway)
