"""Synthetic talkers and singers, with their pitch, voicing and notes. Units are as in pitch_sounds.py."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.partials.history import RATE
from training.instruments import gain, log_uniform
from training.pitch_sounds import (
    STEP,
    Performance,
    Random,
    add_burst,
    decibels,
    formant,
    harmonics,
    per_sample,
    rms,
    vibrato,
    wander,
)

# Each formant's centre in Hz, how far it moves in nepers, and its width in Hz.
_FORMANTS = ((480, 0.33, 90), (1450, 0.3, 120), (2600, 0.1, 180), (3600, 0.07, 300))
# Melodic steps in semitones, and how common each is.
_STEPS, _STEP_CHANCES = (0, 1, 2, 3, 4, 5, 7, 9, 12), (0.2, 0.15, 0.32, 0.12, 0.07, 0.07, 0.04, 0.015, 0.015)


def talker(random: Random, length: int) -> Performance:
    """Spoken syllables, with consonants and breaths between them."""
    centre = np.log2(log_uniform(random, 80, 290))
    line, bends = np.full(length, centre), np.zeros(length)
    envelope, rough, closed = np.zeros(length), np.zeros(length), np.zeros(length)
    noises, syllables, dynamics = np.zeros(length * STEP), [], random.uniform(6, 24)
    start, windy = int(random.choice([0, 400, 2000]) * random.random()), random.choice([0.05, 0.5])
    while start < length - 60:
        span = min(int(log_uniform(random, 60, 600)), length - start)
        here, t = slice(start, start + span), np.arange(span)
        change = max(0, start - 25)
        while change < start + span - 40:
            line[change:] = centre + random.normal(0, 0.16)
            change += int(log_uniform(random, 90, 400))
        fall = log_uniform(random, 15, 130)
        envelope[here] = _swell(random, span, fall) * decibels(random, -dynamics, 0)
        syllables.append(here)
        for distance, lean in ((t, 0.08), (span - t, 0.0)):
            bends[here] += random.normal(lean, 0.13) * np.exp(-distance / log_uniform(random, 12, 70))
            rough[here] += random.random() ** 2 * np.exp(-distance / log_uniform(random, 10, 60))
            closed[here] += (random.random() < 0.5) * (distance < random.uniform(10, 70))
        # The last few cycles lengthen as the folds come to rest.
        bends[here] -= random.uniform(0, 0.3) * np.exp(-np.maximum(0, span - t - 0.15 * fall) / 14)
        for _ in range(random.poisson(span / 350)):
            at, hold = start + random.integers(span), random.integers(25, 90)
            closed[at : at + hold] = 1
            bends[at : at + hold] -= random.uniform(0, 0.12)
            if random.random() < 0.4:
                add_burst(random, noises, at, hold, decibels(random, -35, -14), random.uniform(2000, 5500))
        gap = int(log_uniform(random, 25, 200) if random.random() < 0.7 else log_uniform(random, 200, 1400))
        start += span + gap
        _fill_gap(random, noises, start, gap, windy)

    pitch = gaussian_filter1d(line, random.uniform(25, 60)) + gaussian_filter1d(bends, 5)
    pitch += log_uniform(random, 0.003, 0.022) * wander(random, length, 32)
    pitch += random.uniform(0.02, 0.08) * wander(random, length, 90)
    pitch = np.clip(pitch, np.log2(55), np.log2(1400))
    closed = gaussian_filter1d(np.minimum(closed, 1), random.uniform(3, 10))
    vowels = np.array([wander(random, length, 140) for _ in _FORMANTS])
    audio = _vocal_sound(random, pitch, envelope, rough + random.random() ** 3 * 0.3, closed, vowels, -11)
    voiced = _voicing(audio, syllables, 0.13)
    return Performance(audio / rms(audio[np.repeat(voiced, STEP)]) + noises, pitch, voiced)


def singer(random: Random, length: int) -> Performance:
    """An amateur's phrases, with scoops, falls, drift and vibrato. A note starts where its vowel does."""
    centre = np.log2(log_uniform(random, 95, 620))
    line, bends, loudness = np.full(length, centre), np.zeros(length), np.zeros(length)
    envelope, rough, closed = np.zeros(length), np.zeros(length), np.zeros(length)
    vowels, noises = np.zeros((len(_FORMANTS), length)), np.zeros(length * STEP)
    pace, freedom, dynamics = (
        log_uniform(random, 230, 650),
        log_uniform(random, 0.35, 1.6),
        random.uniform(1, 4.5),
    )
    joins = random.dirichlet([1.2, 2.2, 0.5, 2.4])
    start, windy = int(random.choice([100, 600, 2500]) * random.random()), random.choice([0.05, 0.3])
    onsets, runs, note, join, run_start = [], [], centre, "gap", start
    while start < length - 150:
        span = min(int(np.clip(pace * random.lognormal(0, 0.55), 130, 2500)), length - start)
        step = random.choice(_STEPS, p=_STEP_CHANCES) or 2 * (join == "slur")
        note += (step * np.sign(random.normal(centre - note, 0.3)) + random.normal(0, 0.15)) / 12
        lead = min(start, int(log_uniform(random, 40, 150))) * (join == "voiced")
        if join == "gap":
            # Some syllables open with a hum, as "me" does.
            lead = min(start, int(log_uniform(random, 25, 140))) * (random.random() < 0.25)
            run_start = start - lead
            line[max(0, run_start - 60) :] = note
        else:
            line[max(0, int(start - random.uniform(-0.25, 0.9) * lead + random.normal(0, 10))) :] = note
        loudness[start - lead :] = random.normal(0, dynamics * (0.4 if join == "slur" else 1))
        loudness[start:] += random.normal(-2, 3.5) * np.minimum(1, np.arange(length - start) / span)
        closed[start - lead : start] = random.uniform(0.6, 1.3)
        bends[start - lead : start] -= freedom * random.exponential(0.04)
        if join == "glottal":
            dip = slice(max(0, start - random.integers(25, 80)), start)
            loudness[dip] -= random.uniform(6, 22)
            rough[dip] += random.random()
            bends[dip] -= random.exponential(0.05)
        if join != "slur":
            vowels[:, start - lead :] = random.normal(size=(len(_FORMANTS), 1))
            vowels[:, start:] = random.normal(size=(len(_FORMANTS), 1))
        bends[start : start + span] += freedom * _inflection(random, span, join) / 12
        onsets.append(start)
        start += span
        join = random.choice(["slur", "voiced", "glottal", "gap"], p=joins)
        if join == "gap" or random.random() < 0.12 or start >= length - 150:
            run, t = slice(run_start, start), np.arange(start - run_start)
            envelope[run], join = _swell(random, len(t), log_uniform(random, 15, 150)), "gap"
            runs.append(run)
            for distance in (t, t[::-1]):
                rough[run] += random.random() ** 3 * np.exp(-distance / log_uniform(random, 10, 60))
            bends[run] += freedom * random.normal(-0.04, 0.1) * np.exp(-t[::-1] / log_uniform(random, 15, 80))
            closed[run] += (random.random() < 0.25) * (t[::-1] < random.uniform(20, 120))
            gap = int(
                log_uniform(random, 35, 200) if random.random() < 0.6 else log_uniform(random, 200, 2200)
            )
            start += gap
            _fill_gap(random, noises, start, gap, windy)

    # A voice overshoots the pitch that it moves to.
    glide = log_uniform(random, 12, 38)
    pitch = gaussian_filter1d(line, glide)
    pitch += random.uniform(0, 0.5) * (pitch - gaussian_filter1d(line, 2 * glide))
    pitch += gaussian_filter1d(bends, 7) + vibrato(random, length, random.choice([0.4, 1.3]))
    pitch += log_uniform(random, 0.002, 0.012) * wander(random, length, 32)
    pitch += freedom * random.uniform(0.004, 0.016) * wander(random, length, 130)
    pitch = np.clip(pitch, np.log2(60), np.log2(1400))
    closed = gaussian_filter1d(np.minimum(closed, 1), random.uniform(3, 12))
    vowels = gaussian_filter1d(vowels, random.uniform(8, 25))
    vowels += random.uniform(0.1, 0.5) * np.array([wander(random, length, 200) for _ in _FORMANTS])
    envelope *= gain(gaussian_filter1d(loudness, 10))
    rough += random.random() ** 3 * 0.25
    audio = _vocal_sound(random, pitch, envelope, rough, closed, vowels, random.uniform(-10, -2), 0.25)
    voiced = _voicing(audio, runs, 0.09)
    return Performance(audio / rms(audio[np.repeat(voiced, STEP)]) + noises, pitch, voiced, onsets)


def _inflection(random: Random, span: int, join: str) -> Array:
    """How a note strays, in semitones: a scoop up to it, drift, and the jolt of a consonant."""
    t = np.arange(span)
    stray = random.normal(0, 0.2) * (2 * t / span - 1)
    if join != "slur" and random.random() < 0.5:
        reach = min(log_uniform(random, 35, 130), span / 3)
        stray -= random.exponential(1.0) * np.exp(-((t / reach) ** random.uniform(1, 2)))
    if join == "gap":
        stray += random.normal(0.5, 1.1) * np.exp(-t / log_uniform(random, 10, 35))
    return stray


def _swell(random: Random, span: int, fall: float) -> Array:
    t, rise = np.arange(span), log_uniform(random, 6, 70)
    return (np.minimum(1, (t + 1) / rise) * np.minimum(1, (span - t) / fall)) ** random.uniform(1, 2)


def _fill_gap(random: Random, noises: Array, end: int, gap: int, windy: float) -> None:
    """Add what comes before a syllable: a consonant, a breath, and wind on the microphone."""
    if random.random() < 0.75:
        hold = min(gap + 10, int(log_uniform(random, 10, 160)))
        level, hz = decibels(random, -32, -6), log_uniform(random, 900, 5800)
        add_burst(random, noises, end - hold + 8, hold, level, hz)
    if gap > 250 and random.random() < 0.6:
        level, hz = decibels(random, -40, -18), log_uniform(random, 500, 2500)
        add_burst(random, noises, end - gap + 50, min(gap - 100, 600), level, hz)
    if random.random() < windy:
        hold, hz = int(log_uniform(random, 25, 220)), log_uniform(random, 30, 220)
        add_burst(random, noises, end + 15 - hold, hold, decibels(random, -25, 2), hz)


def _voicing(audio: Array, syllables: list[slice], edge: float) -> Array:
    """A syllable is voiced between the moments at which it passes `edge` times its usual level."""
    level = np.sqrt(gaussian_filter1d((audio.reshape(-1, STEP) ** 2).mean(axis=1), 4))
    voiced = np.zeros(len(level), bool)
    for here in syllables:
        heard = np.flatnonzero(level[here] > edge * np.percentile(level[here], 80))
        voiced[here][heard[0] + 3 : heard[-1] - 3] = True
    return voiced


def _vocal_sound(
    random: Random,
    pitch: Array,
    envelope: Array,
    rough: Array,
    closed: Array,
    vowels: Array,
    hum_db: float,
    unrest: float = 0.5,
) -> Array:
    """A glottal source through moving formants.

    `rough` adds jitter, shimmer and breath. `closed` turns the vowel into the hum behind a consonant, which
    is about `hum_db` against it. `vowels` has a control of about unit size for each formant. The level
    wanders by up to `unrest` nepers.
    """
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
    source *= per_sample(envelope * np.exp(random.uniform(0.05, unrest) * wander(random, length, 130)))

    vowel, size = source, random.uniform(0.9, 1.2)
    for (centre, spread, width), control in zip(_FORMANTS, vowels, strict=True):
        hz = size * centre * np.exp(spread * np.tanh(control / 1.5) * 1.7)
        vowel = formant(vowel, hz, width * log_uniform(random, 0.6, 2.2))
    vowel = lfilter([1], np.poly(random.uniform([0.3, -0.1], [0.85, 0.6])), vowel)
    hum = formant(source, np.full(length, random.uniform(180, 330)), 200.0)
    hum *= (
        rms(vowel)
        / rms(hum)
        * per_sample(gain(np.minimum(0, hum_db * (1 - 0.6 * wander(random, length, 200)))))
    )
    shut = per_sample(closed)
    return vowel * (1 - 0.985 * shut) + hum * shut
