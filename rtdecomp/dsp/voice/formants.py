"""A filter that moves the formants of a shifted voice. It has minimum phase, so that it adds no latency."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel
from rtdecomp.dsp.fft import Fft, inverse_real_fft, make_fft
from rtdecomp.dsp.fir import minimum_phase
from rtdecomp.dsp.vectors import copy, energy
from rtdecomp.dsp.voice.harmonics import WIDEST_LOG_GAIN, Harmonics, formant_log_gain

_TAPS_MULTIPLE = 32  # what one turn of a vectorised loop takes
_TAPER_SHARE = 0.4  # of the taps, faded out so that cutting the response off leaves no ripple
_WEIGHED_HARMONICS = 96  # for the loudness; higher ones hold next to none of a voice's power
# A filter that was made for a vowel can meet a consonant, and make a burst of it. So the output's power,
# averaged over a few milliseconds, is kept within 5 dB of the input's, which a vowel never strays from.
_MOST_POWER_GAIN, _POWER_SECONDS = 3.0, 0.004

_STATE = np.dtype([(name, "f8") for name in ("progress", "step", "power_in", "power_out", "cut")])


class FormantFilters(NamedTuple):
    """One filter for each voice, and the scratch space that they share."""

    fft: Fft
    spectrum: Array
    cepstrum: Array
    response: Array
    taper: Array
    goertzel: Array  # (3, _WEIGHED_HARMONICS)
    taps: Array  # (voices, 2, length): the old and the new filter, each backwards
    inputs: Array  # (voices, length + tick)
    states: Array  # the fade from the old filter to the new, and the cut that stops a burst
    power_share: float  # of a tick, in the average power


def make_formant_filters(count: int, seconds: float, rate: int, tick: int) -> FormantFilters:
    """Filters this many `seconds` long. They shape the spectrum down to about 1 / `seconds` Hz."""
    length = max(round(seconds * rate / _TAPS_MULTIPLE), 1) * _TAPS_MULTIPLE
    size = 2 ** math.ceil(math.log2(2 * length))  # the cepstrum is symmetric, so only half of it is new
    taper = np.minimum(np.arange(length, 0, -1) / (_TAPER_SHARE * length), 1).astype(np.float32)
    taps = aligned_zeros((count, 2, length))
    taps[..., -1] = 1
    return FormantFilters(
        make_fft(size),
        aligned_zeros((2, size // 2 + 1)),
        aligned_zeros(size),
        aligned_zeros(length),
        taper,
        aligned_zeros((3, _WEIGHED_HARMONICS)),
        taps,
        aligned_zeros((count, length + tick)),
        np.zeros(count, _STATE),
        1 - math.exp(-tick / (_POWER_SECONDS * rate)),
    )


@kernel(reorder=True)
def _loudness_gain(response: Array, harmonics: Harmonics, cycles: float, work: Array) -> float:
    """What makes the harmonics, at multiples of `cycles` a sample, as loud after the filter as before.

    The gain can be steep, so it is found at each harmonic itself, by Goertzel's recursion.
    """
    twice_cos, last, earlier = work[0], work[1], work[2]
    turn, phasor = cmath.exp(2j * math.pi * cycles), 1 + 0j
    for k in range(len(last)):
        phasor *= turn
        twice_cos[k], last[k], earlier[k] = 2 * phasor.real, 0, 0
    for tap in response:
        for k in range(len(last)):
            last[k], earlier[k] = tap + twice_cos[k] * last[k] - earlier[k], last[k]
    before = after = 1e-30
    for k in range(min(harmonics.scalars.count, len(last), int(0.5 / cycles))):
        a, b = np.float64(last[k]), np.float64(earlier[k])
        before += harmonics.power[k]
        after += harmonics.power[k] * abs(a * a + b * b - twice_cos[k] * a * b)
    return min(math.sqrt(before / after), math.exp(WIDEST_LOG_GAIN))


@kernel
def aim_formants(
    formants: FormantFilters,
    index: int,
    harmonics: Harmonics,
    period: float,
    ratio: float,
    wanted: float,
    samples: int,
) -> None:
    """Shifting has moved the formants by `ratio`. Within `samples`, have them moved by `wanted` instead."""
    fft, spectrum, cepstrum, response, taper = formants[:5]
    old, new, state = formants.taps[index, 0], formants.taps[index, 1], formants.states[index]
    length, gain = len(taper), 1.0
    if ratio == wanted:
        for n in range(length):
            response[n] = n == 0
    else:
        envelope, count = harmonics.envelope, harmonics.scalars.count
        spacing, moved = period / ratio / len(cepstrum), ratio / wanted
        for b in range(spectrum.shape[1]):
            # The gain is level below the fundamental, or keeping the loudness would bring up rumble.
            number = max(b * spacing, 1.0)
            spectrum[0, b], spectrum[1, b] = formant_log_gain(envelope, count, number, number * moved), 0
        inverse_real_fft(fft, spectrum, cepstrum)
        minimum_phase(cepstrum, response)
        for n in range(length):
            response[n] *= taper[n]
        gain = _loudness_gain(response, harmonics, ratio / period, formants.goertzel)
    reached = np.float32(min(state.progress, 1.0))
    for n in range(length):
        old[n] = (np.float32(1) - reached) * old[n] + reached * new[n]
        new[n] = gain * response[length - 1 - n]
    state.progress, state.step = 0.0, 1 / samples


@kernel(reorder=True)
def _stop_burst(state: Variables, share: float, before: Array, after: Array) -> None:
    state.power_in += share * (energy(before) - state.power_in)
    state.power_out += share * (energy(after) - state.power_out)
    allowed, last = _MOST_POWER_GAIN * state.power_in, state.cut
    state.cut = 1 - math.sqrt(allowed / state.power_out) if state.power_out > allowed else 0.0
    for i in range(len(after) if last or state.cut else 0):
        after[i] *= 1 - last - (state.cut - last) * (i + 1) / len(after)


@kernel(reorder=True)
def filter_formants(formants: FormantFilters, index: int, tick: Array) -> None:
    """In place."""
    old, new, state = formants.taps[index, 0], formants.taps[index, 1], formants.states[index]
    inputs = formants.inputs[index]
    arriving = inputs[len(old) : len(old) + len(tick)]
    copy(inputs[len(tick) :], inputs)
    copy(tick, arriving)
    for i in range(len(tick)):
        recent, by_old, by_new = inputs[i + 1 :], np.float32(0), np.float32(0)
        for n in range(len(old)):
            by_old += old[n] * recent[n]
            by_new += new[n] * recent[n]
        tick[i] = by_old + min(state.progress + (i + 1) * state.step, 1.0) * (by_new - by_old)
    state.progress += len(tick) * state.step
    _stop_burst(state, formants.power_share, arriving, tick)
