"""The voice's period at the instant that is being heard, and whether it has one.

This is no pitch tracker. A tracker says which note is sung, but says it late. Here its answer is moved to the
heard instant, and made exact, by finding the nearby lag at which the waveform repeats best.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.history import History, append, make_history, past
from rtdecomp.dsp.vectors import energy
from rtdecomp.dsp.voice.correlation import SHORTEST_LAG, SHORTEST_WINDOW_SECONDS, correlate, nearest_peak

LOWEST_PITCH_HZ = 30.0
# Matching hears this band, which has no DC, and peaks wide enough to find with lags of a twelfth of a ms.
_BAND_HZ = (20.0, 2000.0)
_LAGS_A_SECOND = 12000

# How far, as a ratio, a voice may have moved since the tracker heard it: three semitones.
_DRIFT = 1.18
# What a lag's correlation loses for being a whole period from the expected one, which settles near ties.
_DISTANCE_PENALTY = 0.1
# By how much correlation the last period, and twice the tracker's, must beat the tracker's to replace it.
_CONTINUITY_MARGIN, _OCTAVE_MARGIN = 0.05, 0.15

# When the gate closes, the heard instant may not have got there, so voicing lasts while the waveform repeats.
_HOLD_SECONDS, _HOLD_CORRELATION = 0.03, 0.55
# The gate opens some 30 ms into a note, whose start would be heard unshifted. So a sound counts as a note at
# once if it repeats well, near the last note's period, is growing, and is within 25 dB of the recent voice.
_ONSET_CORRELATION, _ONSET_RANGE, _ONSET_GROWTH, _ONSET_POWER = 0.8, 2.2, 1.3, 0.003
_GROWTH_SECONDS, _LOUDNESS_SECONDS = 0.02, 5.0
_SURE_CORRELATION = 0.9  # a period worth remembering for the next onset
# A tracker may take a consonant's hiss for a note. So until its gate has been open this long, the waveform
# must bear it out: fairly well, or surely if the pitch is far from the last note's.
_DOUBT_SECONDS = 0.045
# After this much voicing that the gate has not confirmed, only the gate starts a note.
_UNCONFIRMED_SECONDS = 0.08


class Period(NamedTuple):
    """`scalars.samples` is the period, and `scalars.voiced` the seconds since voicing began, or 0."""

    band: History
    filtered: Array
    scalars: Variables


def make_period(rate: int, tick: int, hop: int, latency: int, length: int) -> Period:
    low, high = (1 - math.exp(-2 * math.pi * hz / rate) for hz in _BAND_HZ)
    scalars = variables(
        rate=float(rate),
        step=hop / rate,
        age=latency - 3 * hop // 2,  # of what is heard a hop or two from now, when the next splices fade
        stride=max(1, round(rate / _LAGS_A_SECOND)),
        low_share=low,
        high_share=high,
        offset=0.0,
        once=0.0,
        twice=0.0,
        samples=rate / 220,
        sure=rate / 220,
        voiced=0.0,
        since_gate=0.0,
        gate_open=0.0,
        unconfirmed=_UNCONFIRMED_SECONDS,
        loudest=0.0,
        lately=0.0,
    )
    return Period(make_history(length), aligned_zeros(tick), scalars)


@kernel
def take_samples(period: Period, samples: Array) -> None:
    scalars = period.scalars
    offset, once, twice = scalars.offset, scalars.once, scalars.twice
    for i in range(len(samples)):
        offset += scalars.low_share * (samples[i] - offset)
        once += scalars.high_share * (samples[i] - offset - once)
        twice += scalars.high_share * (once - twice)
        period.filtered[i] = twice
    scalars.offset, scalars.once, scalars.twice = offset, once, twice
    append(period.band, period.filtered)


@kernel
def _window(band: Array, scalars: Variables, period: float) -> tuple[int, int]:
    """The end and width of the newer of two windows, a period apart, that lie around the heard instant."""
    width = int(max(period, SHORTEST_WINDOW_SECONDS * scalars.rate))
    return len(band) - max(scalars.age - int(width + period) // 2, 0), width


@kernel
def _refine(band: Array, scalars: Variables, expected: float) -> tuple[float, float]:
    """The period within `_DRIFT` of the expected one, and its correlation."""
    expected = min(max(expected, float(SHORTEST_LAG)), scalars.rate / LOWEST_PITCH_HZ)
    end, width = _window(band, scalars, expected)
    lag, best, below = 0, -math.inf, int(expected * (1 - 1 / _DRIFT)) // scalars.stride * scalars.stride
    for other in range(round(expected) - below, int(expected * _DRIFT) + 2, scalars.stride):
        score = correlate(band, end, width, other) - _DISTANCE_PENALTY * abs(other / expected - 1)
        if score > best:
            lag, best = other, score
    period, correlation = nearest_peak(band, end, width, lag, scalars.stride)
    return (period, correlation) if period else (expected, min(correlation, _HOLD_CORRELATION))


@kernel
def _check_tracker(band: Array, scalars: Variables, tracked: float) -> tuple[float, float]:
    """The tracker's period refined, unless twice that or the last one repeats clearly better."""
    period, correlation = _refine(band, scalars, tracked)
    if correlation < 1 - _OCTAVE_MARGIN:
        double, its_correlation = _refine(band, scalars, 2 * period)
        if its_correlation > correlation + _OCTAVE_MARGIN:
            period, correlation = double, its_correlation
    if scalars.voiced and correlation < 1 - _CONTINUITY_MARGIN:
        last, its_correlation = _refine(band, scalars, scalars.samples)
        if its_correlation > correlation + _CONTINUITY_MARGIN:
            period, correlation = last, its_correlation
    return period, correlation


@kernel
def _onset_period(band: Array, scalars: Variables) -> float:
    """The shortest period near the last note's at which the sound repeats about as well as at any, or 0."""
    longest = min(scalars.sure * _ONSET_RANGE, scalars.rate / LOWEST_PITCH_HZ)
    period, best, before, here = 0, -1.0, math.inf, math.inf
    for lag in range(int(scalars.sure / _ONSET_RANGE) + 1, int(longest), scalars.stride):
        end, width = _window(band, scalars, float(lag))
        after = correlate(band, end, width, lag)
        if before < here >= after and here > best + _CONTINUITY_MARGIN:
            period, best = lag - scalars.stride, here
        before, here = here, after
    return float(period) if best > _ONSET_CORRELATION else 0.0


@kernel(reorder=True)
def _heard_power(band: Array, scalars: Variables) -> float:
    half = int(SHORTEST_WINDOW_SECONDS * scalars.rate)
    around = band[len(band) - max(scalars.age, half) - half :]
    return np.float64(energy(around[: 2 * half]))


@kernel
def follow_period(period: Period, frequency: float, gate: bool) -> None:
    """Once a hop, with the tracker's latest word."""
    scalars, band = period.scalars, past(period.band)
    power, voiced, tracked, correlation = _heard_power(band, scalars), False, 0.0, 0.0
    scalars.loudest *= 1 - scalars.step / _LOUDNESS_SECONDS
    scalars.since_gate += scalars.step
    scalars.gate_open = scalars.gate_open + scalars.step if gate else 0.0
    may_guess = scalars.unconfirmed < _UNCONFIRMED_SECONDS
    if gate:
        tracked, correlation = _check_tracker(band, scalars, scalars.rate / frequency)
        is_near = 1 / _ONSET_RANGE < tracked / scalars.sure < _ONSET_RANGE
        needed = _SURE_CORRELATION if not is_near else -1.0 if scalars.voiced else _HOLD_CORRELATION
        voiced = correlation > needed or scalars.gate_open > _DOUBT_SECONDS
    if voiced:
        scalars.samples, scalars.since_gate, scalars.unconfirmed = tracked, 0.0, 0.0
        scalars.loudest = max(scalars.loudest, power)
        if correlation > _SURE_CORRELATION:
            scalars.sure = tracked
    elif scalars.voiced:
        scalars.samples, correlation = _refine(band, scalars, scalars.samples)
        is_guess = scalars.since_gate > scalars.voiced + scalars.step / 2
        scalars.unconfirmed += scalars.step * is_guess
        may_hold = may_guess if is_guess else scalars.since_gate < _HOLD_SECONDS
        voiced = correlation > _HOLD_CORRELATION and may_hold
    elif may_guess and power > max(_ONSET_POWER * scalars.loudest, _ONSET_GROWTH * scalars.lately):
        guess = _onset_period(band, scalars)
        if guess:
            scalars.samples, voiced = _refine(band, scalars, guess)[0], True
    scalars.lately += (power - scalars.lately) * scalars.step / _GROWTH_SECONDS
    scalars.voiced = scalars.voiced + scalars.step if voiced else 0.0
