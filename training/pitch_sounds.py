"""What the synthetic soloists of the live pitch tracker are made of.

Controls are arrays with one value a millisecond. Pitches are in octaves: log2 of Hz. The players in
training/instruments.py move every 5 ms and keep their pitch to themselves, which suits a band. A tracker that
answers after 13 ms has to be taught each millisecond of an attack, so its soloists are made here.
"""

from typing import NamedTuple

import numba
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.partials.history import RATE
from training.instruments import log_uniform

STEP = RATE // 1000
Random = np.random.Generator


class Performance(NamedTuple):
    audio: Array
    pitch: Array
    voiced: Array
    onsets: list[int] | None = None  # when each note starts; None where notes have no meaning, as in speech
    is_voice: bool = False


def decibels(random: Random, low: float, high: float) -> float:
    return 10 ** (random.uniform(low, high) / 20)


def wander(random: Random, length: int, period: float) -> Array:
    """A smooth random control of about unit size that changes every `period` milliseconds."""
    knots = random.normal(size=int(length / period) + 3)
    line = np.interp(np.arange(length) / period + random.random(), np.arange(len(knots)), knots)
    return 1.3 * gaussian_filter1d(line, min(period / 4, 10))


def per_sample(control: Array) -> Array:
    return np.interp(np.arange(len(control) * STEP) / STEP, np.arange(len(control)), control)


def rms(audio: Array) -> float:
    return float(np.sqrt(np.mean(audio**2))) + 1e-9


@numba.njit(fastmath=True, cache=True)
def harmonics(pitch: Array, gains: Array, tilt: Array, ratios: Array, phases: Array) -> Array:
    """A sum of partials. `tilt` is the gain lost from each to the next."""
    audio = np.zeros(len(pitch) * STEP)
    phase, turn, weight = np.exp(1j * phases), np.empty(len(gains), np.complex128), np.empty(len(gains))
    for ms in range(len(pitch)):
        hz, count = 2 ** pitch[ms], 0
        angle, loss = 2 * np.pi * hz / RATE, 1.0
        while count < len(gains) and hz * ratios[count] < 0.47 * RATE:
            turn[count], weight[count] = np.exp(1j * angle * ratios[count]), gains[count] * loss
            loss *= tilt[ms]
            count += 1
        for n in range(ms * STEP, (ms + 1) * STEP):
            for k in range(count):
                phase[k] *= turn[k]
                audio[n] += weight[k] * phase[k].real
    return audio


@numba.njit(fastmath=True, cache=True)
def formant(audio: Array, hz: Array, width: float) -> Array:
    """A moving resonance with unit gain at DC."""
    result, radius = np.empty_like(audio), np.exp(-np.pi * width / RATE)
    last = before = 0.0
    for ms in range(len(hz)):
        feedback = 2 * radius * np.cos(2 * np.pi * hz[ms] / RATE)
        for n in range(ms * STEP, (ms + 1) * STEP):
            result[n] = (1 - feedback + radius**2) * audio[n] + feedback * last - radius**2 * before
            last, before = result[n], last
    return result


def ringing_noise(random: Random, samples: int, hz: float, width: float) -> Array:
    radius = np.exp(-np.pi * width / RATE)
    poles = [1, -2 * radius * np.cos(2 * np.pi * hz / RATE), radius**2]
    noise = lfilter([1, -random.random()], poles, random.normal(size=samples))
    return noise / rms(noise)


def add_burst(random: Random, audio: Array, start: int, length: int, level: float, hz: float) -> None:
    """A consonant, breath or knock. Times are in milliseconds."""
    place = audio[max(0, start) * STEP : max(0, start + length) * STEP]
    if len(place):
        ramp = np.linspace(0, 1, len(place))
        shape = np.exp(-5 * ramp) if length < 40 else np.sin(np.pi * ramp) ** 0.7
        place += level * shape * ringing_noise(random, len(place), hz, log_uniform(random, 0.15, 1) * hz)


def vibrato(random: Random, length: int, deepest: float) -> Array:
    speed = random.uniform(4, 7.5) * (1 + 0.06 * wander(random, length, 300))
    depth = deepest / 12 * random.random() ** 2 * np.clip(0.6 + 0.5 * wander(random, length, 500), 0, 1.2)
    return depth * np.sin(2 * np.pi * np.cumsum(speed) / 1000)
