"""Synthetic performers with exact pitch labels, for training the live pitch scorer.

Controls are arrays with one value a millisecond. Pitches are in octaves: log2 of Hz.
"""

from typing import NamedTuple

import numba
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.pitch.history import RATE

STEP = RATE // 1000
Random = np.random.Generator


class Performance(NamedTuple):
    audio: Array
    pitch: Array
    voiced: Array


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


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


@numba.njit(fastmath=True)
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


@numba.njit(fastmath=True)
def formant(audio: Array, hz: Array, width: float) -> Array:
    """A moving resonance with unit gain at DC."""
    result, radius = np.empty_like(audio), np.exp(-np.pi * width / RATE)
    last = before = 0.0
    for ms in range(len(hz)):
        pull = 2 * radius * np.cos(2 * np.pi * hz[ms] / RATE)
        for n in range(ms * STEP, (ms + 1) * STEP):
            result[n] = (1 - pull + radius**2) * audio[n] + pull * last - radius**2 * before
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


def voice(random: Random, length: int, speaking: bool) -> Performance:
    """Syllables from a glottal source through moving formants, with consonants and breaths between."""
    centre = np.log2(log_uniform(random, 80, 290) if speaking else log_uniform(random, 95, 620))
    line, bends = np.full(length, centre), np.zeros(length)
    envelope, rough, closed = np.zeros(length), np.zeros(length), np.zeros(length)
    noises, syllables, dynamics = np.zeros(length * STEP), [], random.uniform(6, 24)
    start, windy = int(random.choice([0, 400, 2000]) * random.random()), random.choice([0.05, 0.5])
    while start < length - 60:
        span = int(log_uniform(random, 60, 600) if speaking else log_uniform(random, 120, 1800))
        span = min(span, length - start)
        here, t = slice(start, start + span), np.arange(span)
        change = max(0, start - 25)
        while change < start + span - 40:
            line[change:] = centre + random.normal(0, 0.16 if speaking else 0.25)
            change += int(log_uniform(random, 90, 400) if speaking else log_uniform(random, 130, 1200))
        rise, fall = log_uniform(random, 6, 70), log_uniform(random, 15, 130)
        shape = (np.minimum(1, (t + 1) / rise) * np.minimum(1, (span - t) / fall)) ** random.uniform(1, 2)
        envelope[here] = shape * decibels(random, -dynamics, 0)
        syllables.append(here)
        for distance, lean in ((t, 0.08 if speaking else -0.06), (span - t, 0.0)):
            bends[here] += random.normal(lean, 0.13) * np.exp(-distance / log_uniform(random, 12, 70))
            rough[here] += random.random() ** 2 * np.exp(-distance / log_uniform(random, 10, 60))
            closed[here] += (random.random() < 0.5) * (distance < random.uniform(10, 70))
        if speaking:
            # The last few cycles lengthen as the folds come to rest.
            bends[here] -= random.uniform(0, 0.3) * np.exp(-np.maximum(0, span - t - 0.15 * fall) / 14)
        for _ in range(random.poisson(span / (350 if speaking else 700))):
            at, hold = start + random.integers(span), random.integers(25, 90)
            closed[at : at + hold] = 1
            bends[at : at + hold] -= random.uniform(0, 0.12)
            if random.random() < 0.4:
                add_burst(random, noises, at, hold, decibels(random, -35, -14), random.uniform(2000, 5500))
        gap = int(log_uniform(random, 25, 200) if random.random() < 0.7 else log_uniform(random, 200, 1400))
        start += span + gap
        if random.random() < 0.75:
            hold = min(gap + 10, int(log_uniform(random, 10, 160)))
            level, hz = decibels(random, -32, -6), log_uniform(random, 900, 5800)
            add_burst(random, noises, start - hold + 8, hold, level, hz)
        if gap > 250 and random.random() < 0.6:
            level, hz = decibels(random, -40, -18), log_uniform(random, 500, 2500)
            add_burst(random, noises, start - gap + 50, gap - 100, level, hz)
        if random.random() < windy:
            hold, hz = int(log_uniform(random, 25, 220)), log_uniform(random, 30, 220)
            add_burst(random, noises, start + 15 - hold, hold, decibels(random, -25, 2), hz)

    pitch = gaussian_filter1d(line, random.uniform(25, 60) if speaking else random.uniform(10, 40))
    pitch += gaussian_filter1d(bends, 5) + log_uniform(random, 0.003, 0.022) * wander(random, length, 32)
    pitch += (
        random.uniform(0.02, 0.08) * wander(random, length, 90) if speaking else vibrato(random, length, 1.3)
    )
    pitch = np.clip(pitch, np.log2(55), np.log2(1400))
    closed = gaussian_filter1d(np.minimum(closed, 1), random.uniform(3, 10))
    audio = _vocal_sound(random, pitch, envelope, rough + random.random() ** 3 * 0.3, closed)
    voiced = _voicing(audio, syllables, 0.13 if speaking else 0.09)
    return Performance(audio / rms(audio[np.repeat(voiced, STEP)]) + noises, pitch, voiced)


def _voicing(audio: Array, syllables: list[slice], edge: float) -> Array:
    """A syllable is voiced between the moments at which it passes `edge` times its usual level."""
    level = np.sqrt(gaussian_filter1d((audio.reshape(-1, STEP) ** 2).mean(axis=1), 4))
    voiced = np.zeros(len(level), bool)
    for here in syllables:
        heard = np.flatnonzero(level[here] > edge * np.percentile(level[here], 80))
        voiced[here][heard[0] + 3 : heard[-1] - 3] = True
    return voiced


def _vocal_sound(random: Random, pitch: Array, envelope: Array, rough: Array, closed: Array) -> Array:
    """`rough` adds jitter, shimmer and breath; `closed` turns the vowel into a hum behind a consonant."""
    length, number = len(pitch), np.arange(1.0, 61)
    period = max(2.0, 1000 / 2 ** pitch.mean())
    jittered = pitch + (0.002 + 0.04 * rough) * wander(random, length, period)
    gains = number ** -random.uniform(0.6, 2.0) * np.exp(random.normal(0, 0.3, 60))
    gains[0] *= decibels(random, -8, 8)
    tilt = 1 - random.uniform(0, 0.5) * (1 - np.minimum(1, 2 * envelope)) ** 2
    source = harmonics(jittered, gains, tilt, number, random.normal(0, random.uniform(0, 0.7), 60))
    cycle = 2 * np.pi * np.cumsum(per_sample(2**jittered)) / RATE
    doubling = np.clip(wander(random, length, 150) - 1, 0, 0.6) * (random.random() < 0.3) + 0.3 * rough
    source *= 1 + per_sample(doubling) * np.cos(cycle / 2 + random.uniform(0, 6))
    source *= per_sample(np.exp((0.02 + 0.35 * rough) * wander(random, length, period)))
    breath = per_sample(decibels(random, -42, -16) * (1 + 4 * rough)) * (1 + 0.6 * np.cos(cycle))
    source += breath * lfilter([1, -0.5], [1, -random.uniform(0.3, 0.9)], random.normal(size=len(source)))
    source *= per_sample(envelope * np.exp(random.uniform(0.1, 0.5) * wander(random, length, 130)))

    vowel, size = source, random.uniform(0.9, 1.2)
    for centre, spread, width in ((480, 0.33, 90), (1450, 0.3, 120), (2600, 0.1, 180), (3600, 0.07, 300)):
        hz = size * centre * np.exp(spread * np.tanh(wander(random, length, 140) / 1.5) * 1.7)
        vowel = formant(vowel, hz, width * log_uniform(random, 0.6, 2.2))
    vowel = lfilter([1], np.poly(random.uniform([0.3, -0.1], [0.85, 0.6])), vowel)
    hum = formant(source, np.full(length, random.uniform(180, 330)), 200.0)
    hum *= rms(vowel) / rms(hum) * per_sample(np.exp(np.minimum(0, -1.3 + 0.8 * wander(random, length, 200))))
    shut = per_sample(closed)
    return vowel * (1 - 0.985 * shut) + hum * shut


def _spectrum(random: Random, hz: float) -> Array:
    number = np.arange(1.0, 41)
    gains = number ** -random.uniform(0.2, 2.5) * np.exp(random.normal(0, random.uniform(0, 0.9), 40))
    gains *= 1 + random.choice([0, 3, 12]) / (
        1 + (np.log2(number * hz / log_uniform(random, 250, 2500)) * 2) ** 2
    )
    kind = random.random()
    if hz < 130 and random.random() < 0.3:
        gains[0] *= decibels(random, -20, 0)
    if kind < 0.12:
        gains[1 : random.choice([4, 40]) : 2] *= decibels(random, -40, -10)
    elif kind < 0.3 and hz < 450:
        gains[0] *= decibels(random, -30, -8)
    elif 0.3 < kind < 0.36 and hz < 800:
        gains[0] = 0
        gains[random.integers(5, 12) :] = 0
    elif 0.36 < kind < 0.44 and hz < 300:
        gains[random.integers(1, 4)] = gains.max() * decibels(random, 6, 22)
    elif 0.44 < kind < 0.58:
        gains[random.integers(1, 4) :] *= decibels(random, -70, -20)
    return gains / np.linalg.norm(gains)


def instrument(random: Random, length: int, centre: float | None = None) -> Performance:
    """Blown, bowed, plucked or electronic notes, whose releases overlap."""
    centre = centre or random.uniform(np.log2(42), np.log2(1900))
    style = random.choice(["held", "plucked", "electronic"], p=[0.5, 0.35, 0.15])
    audio, pitch, voiced = np.zeros(length * STEP), np.full(length, centre), np.zeros(length, bool)
    start, note = int(random.choice([0, 400, 2000]) * random.random()), centre
    longest, legato = random.choice([500, 1500, length]), random.random()
    while start < length - 60:
        note = np.clip((note + centre) / 2 + random.normal(0, 0.3), np.log2(39), np.log2(2050))
        span = min(int(log_uniform(random, max(120, longest / 6), longest)), length - start)
        release = log_uniform(random, 4, 45)
        sound, line, envelope = _note(random, style, note, min(span + int(5 * release), length - start))
        envelope *= np.exp(-np.maximum(0, np.arange(len(line)) - span) / release)
        level, here = decibels(random, -10, 0), slice(start, start + len(line))
        audio[start * STEP : here.stop * STEP] += level * sound * per_sample(envelope)
        if style != "electronic":
            knock, hz = level * decibels(random, -35, -2), log_uniform(random, 90, 3000)
            add_burst(random, audio, start, random.integers(8, 60), knock, hz)
        # A new note takes over once it is heard above what is left of the last.
        heard = start + int(np.argmax(envelope > (0.3 if voiced[start] else 0.05)))
        pitch[heard : here.stop], pitch[here.stop :] = line[heard - start :], line[-1]
        voiced[heard : here.stop] = (envelope > np.where(np.arange(len(line)) < span, 0.015, 0.1))[
            heard - start :
        ]
        start += span + (0 if random.random() < legato else int(log_uniform(random, 30, 900)))
    return Performance(audio / rms(audio[np.repeat(voiced, STEP)]), pitch, voiced)


def oscillator(random: Random, length: int) -> Performance:
    """One long, exact tone, as from a synthesiser or a signal generator."""
    note, number = random.uniform(np.log2(39), np.log2(2050)), np.arange(1.0, 41)
    gains = number ** -random.choice([0.0, 1.0, 2.0, random.uniform(0, 2)])
    harmonic_count = random.choice([1, 1, random.integers(2, 14), random.integers(5, 8), 40])
    gains[harmonic_count:] = 0
    if harmonic_count > 4 and note < np.log2(800):
        gains[0] *= random.choice([0, 0.1, 1])
    pitch = note + vibrato(random, length, 1.0) * (random.random() < 0.35)
    phases = random.uniform(0, 2 * np.pi, 40) if random.random() < 0.5 else np.full(40, np.pi / 2)
    audio = harmonics(pitch, gains, np.ones(length), number, phases)
    voiced = np.arange(length) >= random.choice([0, 600]) * random.random()
    return Performance(audio / rms(audio) * np.repeat(voiced, STEP), pitch, voiced)


def _note(random: Random, style: str, note: float, length: int) -> tuple[Array, Array, Array]:
    """One note's steady sound, pitch and envelope."""
    t, number = np.arange(length), np.arange(1.0, 41)
    line, tilt, envelope = np.full(length, note), np.ones(length), np.minimum(1, (t + 1) / 3)
    if style == "plucked":
        number *= np.sqrt(1 + log_uniform(random, 1e-5, 6e-4) * (number**2 - 1))
        envelope *= (1 + t / log_uniform(random, 40, 1500)) ** -random.uniform(0.8, 1.6)
        tilt -= random.uniform(0, 0.5) * (1 - np.exp(-t / 400))
        line += random.uniform(0, 0.015) * np.exp(-t / 80)
    elif style == "held":
        envelope = (1 - np.exp(-(t + 1) / log_uniform(random, 5, 70))) ** random.uniform(1, 2)
        if random.random() < 0.4:
            # A column of air builds up exponentially from a whisper.
            envelope = np.minimum(1, (t + 1) / 5) / (
                1 + decibels(random, 15, 45) * np.exp(-t / random.uniform(5, 16))
            )
        tilt -= random.uniform(0, 0.5) * (1 - envelope)
        envelope *= np.exp(random.uniform(0, 0.4) * wander(random, length, 120))
        scoop = random.normal(-0.025, 0.04) * np.exp(-t / log_uniform(random, 15, 80))
        line += vibrato(random, length, 0.6) + scoop
        line += log_uniform(random, 3e-4, 4e-3) * wander(random, length, 12)
    elif random.random() < 0.3:
        line = np.clip(line + random.normal(0, 0.7) * t / 1000, np.log2(39), np.log2(2050))
    gains, phases = _spectrum(random, 2**note), random.uniform(0, 2 * np.pi, 40) * (random.random() < 0.7)
    sound = harmonics(line, gains, tilt, number, phases)
    if style == "held":
        # The harmonics of a real instrument speak one by one, and swell against each other.
        other = harmonics(line, gains * np.exp(random.normal(-0.5, 1.1, 40)), tilt, number, phases)
        blend = np.exp(-t / log_uniform(random, 10, 200)) + 0.15 * np.abs(wander(random, length, 90))
        sound += per_sample(blend) * (other * rms(sound) / rms(other) - sound)
        hiss = ringing_noise(random, len(sound), log_uniform(random, 300, 3000), 1500)
        sound += decibels(random, -50, -20) * hiss * per_sample(1 + 4 * np.exp(-t / 40))
        if random.random() < 0.2:
            # A bow scratches, and a low flute breathes, until the note has grown.
            scratch = ringing_noise(random, len(sound), log_uniform(random, 250, 1500), 500)
            sound += decibels(random, -20, -4) * scratch * per_sample(np.exp(-t / 200))
        if note > np.log2(500) and random.random() < 0.6:
            sound += _lower_resonances(random, line, envelope)
    elif style == "plucked" and random.random() < 0.4:
        # A struck bar, or an instrument's body, rings briefly at unrelated frequencies.
        ratios = np.sort(np.exp(random.uniform(-0.7, 2.4, 3)))
        ring = harmonics(
            line, random.random(3) * decibels(random, -20, 8), np.ones(length), ratios, phases[:3]
        )
        sound += ring * per_sample(np.exp(-t / log_uniform(random, 8, 80)))
    return sound, line, envelope


def _lower_resonances(random: Random, line: Array, envelope: Array) -> Array:
    """An overblown pipe also whispers at the note that is fingered, most of all before it speaks."""
    length, register = len(line), random.choice([2, 2, 3, 4])
    ratios = np.arange(1.0, 9) / register * (1 + random.normal(0, 0.006, 8))
    gains = np.exp(random.normal(0, 0.6, 8)) / np.arange(1, 9)
    unsteady = line + random.uniform(0, 0.02) * wander(random, length, 20)
    whisper = harmonics(unsteady, gains, np.ones(length), ratios, random.uniform(0, 6.3, 8))
    fading = np.exp(-np.arange(length) / random.uniform(50, 130))
    level = decibels(random, -50, -30) + decibels(random, -32, -10) * fading
    return whisper * per_sample(level * np.exp(0.4 * wander(random, length, 25)) / np.maximum(envelope, 0.02))
