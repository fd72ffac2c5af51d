"""Follows the level and the frequency of each partial of a strike, for as long as it rings.

A survey of the first frames cuts the spectrum into bands, one around each peak. A band's level is all the
power in it, so modes too close to tell apart, and the rattle of a can, keep their loudness.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.fft import Fft, hann, make_fft, real_fft
from rtdecomp.dsp.modal.peaks import HIGHEST_HZ, MEAN_OVER_GEOMETRIC_MEAN
from rtdecomp.dsp.vectors import abs2, argmax, greatest

FFT_SIZE = 4096
HOPS_PER_WINDOW = 4
MOST_FRAMES = 1024  # 22 s
MOST_BANDS = 48  # which leaves a bank places for the second modes of the strongest 16
HISTORY = 1 << 16  # samples: from before a strike until its last survey is done
PHASE_FRAME = 1  # its middle is about where a played attack hands over to the modes

_WINDOW_SECONDS = 4096 / 48000  # parts the harmonics of a piano's lowest note, yet shows beats up to 15 Hz
_LOWEST_HZ = 24.0
# Widths, in bins of the window without its padding.
_NEAREST_PEAK, _HALF_BAND, _SURROUNDINGS = 1.7, 3.0, 12
_PEAKS_AT_ONCE = 16
_DEPTH = 3e-4  # amplitude against the strongest partial, -70 dB, under which nothing is followed
_OVER_NOISE = 1.7  # the amplitude that a partial needs, against the noise from before the strike
# Two frames before the strike and this one after it are evenly spaced, so the two predict the third.
_CHECKED_FRAME, _CHECK_SPACING = 2, 6
_STRUCK_CHANGE = 0.5  # of its amplitude: a partial that is nearer to the prediction was not struck

_SETTLED_FRAMES = 10  # a bouncing beater may raise the level until then
_LOOK_BACK_FRAMES = 16  # a beat of any speed rises by at most 5 dB over the greatest of so many
_INTRUDING = 2.5  # a rise in amplitude, 8 dB, over the recent greatest: some other sound has begun
# A hand has stopped the object when the level falls, within so many frames, by 15 dB more than three times
# its usual fall, and stays down for as long again. The dip of a beat is too gradual or too brief for that.
_DAMPING_FRAMES, _DAMPED, _USUAL_FALLS = 8, 0.18, 3.0

BAND = np.dtype(
    [(name, "i8") for name in ("peak", "low", "high")]  # bins; `high` is the first outside
    + [("frames", "i8"), ("ringing", "i8")]  # how many frames are the object's own, and whether more may come
    + [(name, "f8") for name in ("noise", "phase")]  # a power; at the middle of `PHASE_FRAME`
)


class PartialEnvelopes(NamedTuple):
    fft: Fft
    window: Array
    history: Array
    frame: Array
    spectrum: Array
    before: Array  # (2, bins), complex: the two spectra from before the strike
    surveyed: Array  # (2, bins): the mean magnitude, and the same at the peaks that are still candidates
    bands: Array  # the strongest first
    levels: Array  # (bands + 1, frames): amplitudes; the last row is of all bands together
    centres: Array  # (bands, frames): radians a frame
    scalars: Variables


def make_partial_envelopes(rate: float) -> PartialEnvelopes:
    hop, bins = round(min(_WINDOW_SECONDS * rate, FFT_SIZE)) // HOPS_PER_WINDOW, FFT_SIZE // 2 + 1
    window = hann(HOPS_PER_WINDOW * hop)
    scalars = variables(
        rate=float(rate),
        hop=hop,
        heard=0,  # samples
        start=0,  # the strike's first sample
        surveying=0,  # how many frames the survey under way takes; 0 when it is done
        frames=0,  # done, by the survey or since it; the two from before the strike count as -2 and -1
        count=0,  # of bands
        ringing=0,  # how many of them
    )
    return PartialEnvelopes(
        make_fft(FFT_SIZE),
        # Scaled so that the power in a sinusoid's bins sums to its amplitude squared.
        (window * 2 / np.sqrt(FFT_SIZE * np.sum(window**2))).astype(np.float32),
        aligned_zeros(HISTORY),
        aligned_zeros(FFT_SIZE),
        aligned_zeros((2, bins)),
        np.zeros((2, bins), np.complex64),
        np.zeros((2, bins), np.float32),
        np.zeros(MOST_BANDS, BAND),
        np.zeros((MOST_BANDS + 1, MOST_FRAMES), np.float32),
        np.zeros((MOST_BANDS, MOST_FRAMES), np.float32),
        scalars,
    )


@kernel
def record(state: PartialEnvelopes, samples: Array) -> None:
    for i in range(len(samples)):
        state.history[(state.scalars.heard + i) % HISTORY] = samples[i]
    state.scalars.heard += len(samples)


@kernel
def begin_survey(state: PartialEnvelopes, start: int, frames: int) -> None:
    """Find the bands anew, from the first `frames` of the strike at sample `start`."""
    scalars = state.scalars
    scalars.start, scalars.surveying, scalars.frames, scalars.count, scalars.ringing = start, frames, -2, 0, 0
    state.surveyed[:] = 0


@kernel
def _analyse(state: PartialEnvelopes, hops: int) -> None:
    first = state.scalars.start + hops * state.scalars.hop
    for i in range(len(state.window)):
        state.frame[i] = state.history[(first + i) & (HISTORY - 1)] * state.window[i]
    real_fft(state.fft, state.frame, state.spectrum)


@kernel
def _survey(state: PartialEnvelopes, m: int) -> None:
    _analyse(state, m if m >= 0 else _CHECKED_FRAME + m * _CHECK_SPACING)
    real, imag, before = state.spectrum[0], state.spectrum[1], state.before
    for i in range(len(real)):
        if m < 0:
            before[m + 2, i] = complex(real[i], imag[i])
        elif m > 0:
            state.surveyed[0, i] += math.sqrt(real[i] ** 2 + imag[i] ** 2) / (state.scalars.surveying - 1)
    if m == _CHECKED_FRAME:
        for i in range(len(real)):
            # The prediction is before[1] ** 2 / before[0], and both sides are multiplied by that divisor.
            found = complex(real[i], imag[i]) * before[0, i]
            change = found - before[1, i] * before[1, i]
            state.surveyed[1, i] = abs2(change) >= _STRUCK_CHANGE**2 * abs2(found)


@kernel
def _noise_before(before: Array, peak: int, padding: float) -> float:
    """The power in one bin, from a geometric mean, on which a tone that was ringing has little effect."""
    total, count = 0.0, 0
    for step in range(-_SURROUNDINGS, _SURROUNDINGS + 1):
        i = peak + int(step * padding)
        if 0 < i < len(before):
            total, count = total + math.log(abs2(before[i]) + 1e-30), count + 1
    return MEAN_OVER_GEOMETRIC_MEAN * math.exp(total / count)


@kernel
def _mark_peaks(state: PartialEnvelopes) -> None:
    mean, candidates, per_hz = state.surveyed[0], state.surveyed[1], FFT_SIZE / state.scalars.rate
    low, high = int(_LOWEST_HZ * per_hz), min(int(HIGHEST_HZ * per_hz), len(mean) - 1)
    for i in range(len(mean)):
        is_peak = max(low, 1) <= i < high and mean[i - 1] < mean[i] >= mean[i + 1]
        candidates[i] *= mean[i] if is_peak else 0.0


@kernel
def _add_band(state: PartialEnvelopes) -> bool:
    """Make a band of the strongest peak that is left, if it is a partial. False when there are no more."""
    scalars, bands, mean, candidates = state.scalars, state.bands, state.surveyed[0], state.surveyed[1]
    peak, padding = argmax(candidates), FFT_SIZE / len(state.window)
    height = candidates[peak]
    if height <= (_DEPTH * mean[bands[0].peak] if scalars.count else 0.0) or scalars.count == MOST_BANDS:
        return False
    candidates[peak] = 0
    noise = _noise_before(state.before[1], peak, padding)
    if height < _OVER_NOISE * math.sqrt(noise):
        return True
    for other in bands[: scalars.count]:
        apart = abs(peak - other.peak) / padding
        # The Hann window's sidelobes stay under 1 / (pi x (x^2 - 1)) at x bins; a peak needs twice that.
        if apart < _NEAREST_PEAK or height < 2 * mean[other.peak] / (math.pi * apart * (apart * apart - 1)):
            return True

    band, reach = bands[scalars.count], round(_HALF_BAND * padding)
    band.peak, band.low, band.high = peak, max(1, peak - reach), min(len(mean), peak + reach + 1)
    for other in bands[: scalars.count]:
        if other.low < band.high and band.low < other.high:
            lower, upper = (band, other) if peak < other.peak else (other, band)
            valley = lower.peak + 1
            for i in range(valley, upper.peak):
                valley = i if mean[i] < mean[valley] else valley
            lower.high = min(lower.high, valley + (mean[lower.peak] > mean[upper.peak]))
            upper.low = max(upper.low, lower.high)
    band.noise, band.frames, band.ringing = noise * (band.high - band.low), 0, 1
    scalars.count += 1
    return True


@kernel
def _is_damped(total: Array, m: int) -> bool:
    last = m - 2 * _DAMPING_FRAMES
    if last < _SETTLED_FRAMES:
        return False
    usual = (total[last] / (greatest(total[:_SETTLED_FRAMES]) + 1e-30)) ** (_DAMPING_FRAMES / last)
    recent = greatest(total[m - _DAMPING_FRAMES : m + 1])
    return recent < _DAMPED * min(usual, 1) ** _USUAL_FALLS * total[last]


@kernel
def _measure(state: PartialEnvelopes, m: int) -> None:
    """Add frame `m` to each band, and end the bands that hold something other than the object's ring."""
    _analyse(state, m)
    scalars, real, imag, total = state.scalars, state.spectrum[0], state.spectrum[1], 0.0
    for k in range(scalars.count):
        band, levels, power, moment = state.bands[k], state.levels[k], 1e-30, 0.0
        for i in range(band.low, band.high):
            own = real[i] * real[i] + imag[i] * imag[i]
            power, moment = power + own, moment + own * i
        levels[m], total = math.sqrt(power), total + power
        state.centres[k, m] = moment / power * 2 * math.pi * scalars.hop / FFT_SIZE
        if m == PHASE_FRAME:
            to_middle = math.pi * band.peak * len(state.window) / FFT_SIZE
            band.phase = cmath.phase(complex(real[band.peak], imag[band.peak])) + to_middle
        if band.ringing:
            band.frames = m + 1
        if band.ringing and m >= _SETTLED_FRAMES:
            recent = greatest(levels[max(0, m - _LOOK_BACK_FRAMES) : m - HOPS_PER_WINDOW + 1])
            faded = recent < max(_OVER_NOISE * math.sqrt(band.noise), _DEPTH * state.levels[-1, 0])
            if faded or levels[m] > _INTRUDING * recent:
                band.ringing, band.frames = 0, m + 1 - HOPS_PER_WINDOW
    state.levels[-1, m] = math.sqrt(total)

    damped, scalars.ringing = _is_damped(state.levels[-1], m), 0
    for band in state.bands[: scalars.count]:
        if damped:
            band.frames = min(band.frames, m - 2 * _DAMPING_FRAMES - HOPS_PER_WINDOW)
        band.ringing &= not damped and m + 1 < MOST_FRAMES
        scalars.ringing += band.ringing


@kernel
def advance(state: PartialEnvelopes) -> bool:
    """Do about one FFT's worth of the work that is due. False if there was none."""
    scalars, m = state.scalars, state.scalars.frames
    if scalars.surveying and m == scalars.surveying:
        for _ in range(_PEAKS_AT_ONCE):
            if not _add_band(state):
                scalars.surveying, scalars.frames, scalars.ringing = 0, 0, scalars.count
                break
        return True
    if not (scalars.surveying or scalars.ringing):
        return False
    if scalars.start + (m + HOPS_PER_WINDOW) * scalars.hop > scalars.heard:
        return False
    if scalars.surveying:
        _survey(state, m)
        if m + 1 == scalars.surveying:
            _mark_peaks(state)
    else:
        _measure(state, m)
    scalars.frames += 1
    return True
