"""Random singers, instruments, drums and rooms, by additive synthesis. No recording is used."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

from rtdecomp.analysis.contours.features import RATE
from rtdecomp.base.music import key_to_hz

Array = NDArray[np.float64]
CONTROL_RATE = 200
STRIDE = RATE // CONTROL_RATE
TOP = 6800


class Note(NamedTuple):
    onset: float
    offset: float
    key: float


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def gain(decibels: Array | float) -> Array:
    return np.exp(np.asarray(decibels) * (np.log(10) / 20))


def unit(audio: Array) -> Array:
    return audio / (audio.std() + 1e-9)


def wander(rng: Generator, frames: int, speed: float, columns: int = 1) -> Array:
    """Smooth noise of about unit size, that changes `speed` times a second."""
    place = np.arange(frames) * speed / CONTROL_RATE + rng.random()
    knots = rng.normal(size=(int(place[-1]) + 2, columns))
    index = place.astype(int)
    blend = (0.5 - 0.5 * np.cos(np.pi * (place - index)))[:, None]
    curve = knots[index] * (1 - blend) + knots[index + 1] * blend
    return curve[:, 0] if columns == 1 else curve


def smooth(curve: Array, seconds: float) -> Array:
    half = max(1, round(seconds * CONTROL_RATE / 2))
    window = np.hanning(2 * half + 1)
    return np.convolve(np.pad(curve, half, "edge"), window / window.sum(), "valid")


@njit(fastmath=True)
def _oscillate(pitch: Array, ratios: Array, levels: Array, phases: Array) -> Array:
    out = np.zeros(len(pitch) * STRIDE)
    x, y = np.cos(phases), np.sin(phases)
    cos, sin = np.empty_like(x), np.empty_like(x)
    level, slope = np.zeros_like(x), np.empty_like(x)
    for t in range(len(pitch)):
        for k in range(len(x)):
            frequency = pitch[t] * ratios[k]
            if t == 0 or pitch[t] != pitch[t - 1]:
                cos[k], sin[k] = np.cos(2 * np.pi * frequency / RATE), np.sin(2 * np.pi * frequency / RATE)
            slope[k] = ((levels[t, k] if frequency < 7800 else 0.0) - level[k]) / STRIDE
        for n in range(STRIDE):
            total = 0.0
            for k in range(len(x)):
                x[k], y[k] = x[k] * cos[k] - y[k] * sin[k], x[k] * sin[k] + y[k] * cos[k]
                level[k] += slope[k]
                total += level[k] * y[k]
            out[t * STRIDE + n] = total
    return out


def oscillate(rng: Generator, pitch: Array, ratios: Array, levels: Array) -> Array:
    return _oscillate(pitch, ratios, levels, rng.uniform(0, 2 * np.pi, len(ratios)))


def harmonics(pitch: float) -> Array:
    return np.arange(1.0, np.clip(TOP // pitch, 1, 48) + 1)


def add(track: Array, sound: Array, seconds: float) -> None:
    start = round(seconds * RATE)
    sound, start = sound[max(-start, 0) :], max(start, 0)
    track[start : start + len(sound)] += sound[: max(len(track) - start, 0)]


def noise(rng: Generator, length: int, centre: float, octaves: float) -> Array:
    size = fft.next_fast_len(length, real=True)
    distance = np.log2((fft.rfftfreq(size, 1 / RATE) + 1) / centre) / octaves
    return unit(fft.irfft(fft.rfft(rng.normal(size=size)) / (1 + distance**4), size)[:length])


class Body:
    """An instrument's lasting colour: slope, resonances, weak lows and weak even harmonics."""

    def __init__(self, rng: Generator) -> None:
        self.slope = rng.uniform(0, 9)
        self.corner, self.steepness = log_uniform(rng, 500, 5000), rng.uniform(0.5, 4)
        self.low_cut = log_uniform(rng, 30, 600)
        self.hollow = rng.uniform(8, 30) * (rng.random() < 0.2)
        self.scatter = rng.uniform(1, 6)
        self.resonances = rng.normal(size=60) * rng.uniform(1, 6)
        # Whistles and simple synthesisers have few harmonics, and small speakers lose the first.
        self.harmonics = rng.choice([1, rng.integers(3, 9), 64], p=[0.05, 0.08, 0.87])
        self.fundamental = -rng.uniform(15, 60) * (rng.random() < (0.35 if 4 < self.harmonics < 9 else 0.04))
        self.fundamental *= self.harmonics > 4

    def spectrum(self, rng: Generator, pitch: float, ratios: Array) -> Array:
        frequency = pitch * ratios
        decibels = -self.slope * np.log2(ratios) + rng.normal(size=len(ratios)) * self.scatter
        decibels += np.interp(6 * np.log2(frequency / 20), np.arange(60), self.resonances)
        decibels[1::2] -= self.hollow / (1 + (frequency[1::2] / 1800) ** 2)
        decibels[0] += self.fundamental * (len(ratios) > 4)
        decibels[self.harmonics :] -= 90
        levels = gain(decibels) / np.sqrt(1 + (frequency / self.corner) ** (2 * self.steepness))
        levels /= np.sqrt(1 + (self.low_cut / frequency) ** 3)
        return levels / np.linalg.norm(levels)


def struck(rng: Generator, notes: list[Note], length: int) -> Array:
    """A piano, a guitar, a bass or tuned bars."""
    body, track = Body(rng), np.zeros(length)
    body.slope += rng.uniform(0, 5)
    body.low_cut = min(body.low_cut, log_uniform(rng, 40, 400))
    stiffness, ring = log_uniform(rng, 1e-5, 6e-4), log_uniform(rng, 0.25, 2.5)
    release, damping = log_uniform(rng, 0.015, 0.15), log_uniform(rng, 500, 6000)
    beating, dynamics = rng.uniform(0, 3), rng.uniform(1, 4.5)
    knock = noise(rng, RATE // 2, log_uniform(rng, 150, 2500), 2) * log_uniform(rng, 0.02, 0.5)
    knock_shape = np.exp(-np.arange(RATE // 8) / (RATE * log_uniform(rng, 0.005, 0.04)))
    bars = [1, rng.choice([2.76, 3.98, 4.0]), rng.uniform(8.5, 10.5)] if rng.random() < 0.1 else None
    for onset, offset, key in notes:
        pitch = float(key_to_hz(key + rng.normal() * 0.03))
        ratios = harmonics(pitch)[:32]
        ratios = ratios * np.sqrt(1 + stiffness * (pitch / 260) * (ratios**2 - 1))
        if bars:
            ratios = np.array(bars)
        t = np.arange(int((offset - onset + 5 * release) * CONTROL_RATE) + 2)[:, None] / CONTROL_RATE
        fading = (
            t
            * (1 + pitch * ratios / damping)
            * rng.lognormal(0, 0.3, len(ratios))
            * np.sqrt(pitch / 260)
            / ring
        )
        levels = body.spectrum(rng, pitch, ratios) / (1 + fading) ** 2
        levels *= gain(beating * wander(rng, len(t), 3, len(ratios) + 1)[:, 1:])
        levels *= np.exp(-np.maximum(t - (offset - onset), 0) / release)
        velocity = gain(rng.normal() * dynamics)
        add(track, velocity * oscillate(rng, np.full(len(t), pitch), ratios, levels), onset)
        add(track, velocity * knock[rng.integers(RATE // 4) :][: len(knock_shape)] * knock_shape, onset)
    return track


def sustained(rng: Generator, notes: list[Note], length: int, players: int = 1, human: bool = True) -> Array:
    """A wind, a bowed string or an organ; with several players, a section or a pad."""
    body, track = Body(rng), np.zeros(length)
    attack, release = log_uniform(rng, 0.015, 0.12), log_uniform(rng, 0.012, 0.07)
    vibrato = log_uniform(rng, 0.03, 0.3) * (rng.random() < (0.45 if human else 0.2))
    unrest, dynamics = (rng.uniform(0.3, 1.5), rng.uniform(1, 3)) if human else (rng.uniform(0, 0.25), 1.5)
    tremolo, swell = rng.uniform(0, 3) * (rng.random() < 0.3), rng.uniform(0, 18) * (rng.random() < 0.5)
    breath = noise(rng, length, log_uniform(rng, 500, 4000), 2) * log_uniform(rng, 0.003, 0.06)
    for onset, offset, key in notes:
        t = np.arange(int((offset - onset + 5 * release) * CONTROL_RATE) + 2) / CONTROL_RATE
        shape = (1 - np.exp(-t / (attack * rng.uniform(0.3, 1)))) * np.exp(
            -np.maximum(t - (offset - onset), 0) / release
        )
        shape *= gain(unrest * 1.5 * wander(rng, len(t), 2.5) + rng.normal() * dynamics - 1)
        shape *= gain(tremolo * np.sin(2 * np.pi * rng.uniform(4, 6.5) * t))
        shape *= gain(-swell * np.exp(-t / rng.uniform(0.05, 0.3)))
        ratios = harmonics(float(key_to_hz(key)))[:32]
        spectrum = body.spectrum(rng, float(key_to_hz(key)), ratios)
        for _ in range(players):
            swing = (
                vibrato
                * np.sin(2 * np.pi * (rng.uniform(4.5, 7) * t + rng.random()))
                * np.minimum(t / 0.25, 1)
            )
            bend = rng.normal() * (0.07 * unrest + 0.06 * (players > 1)) + swing
            if human:
                bend += unrest * (0.03 * wander(rng, len(t), 8) + 0.25 * rng.normal() * np.exp(-t / 0.04))
            # Vibrato sweeps each partial over the body's resonances; soft playing is duller.
            colour = unrest * 1.5 * wander(rng, len(t), 6, len(ratios) + 1)[:, 1:] + 10 * swing[
                :, None
            ] * rng.normal(size=len(ratios))
            brightness = np.minimum(shape, 1)[:, None] ** (rng.uniform(0, 0.3) * np.log2(ratios))
            sound = oscillate(
                rng, key_to_hz(key + bend), ratios, spectrum * gain(colour) * brightness * shape[:, None]
            )
            sound += np.resize(np.roll(breath, rng.integers(length)), len(sound)) * np.repeat(shape, STRIDE)
            add(track, sound, onset)
    return track


def singer(rng: Generator, notes: list[Note], length: int) -> tuple[Array, Array]:
    """A voice with glides, vibrato, vowels and consonants, and its pitch (0 where it rests)."""
    frames = length // STRIDE
    time = np.arange(frames) / CONTROL_RATE
    key, loudness, depth = np.full(frames, notes[0].key), np.zeros(frames), np.zeros(frames)
    vowels, hiss = np.tile([500.0, 1500, 2600, 3500], (frames, 1)), np.zeros(frames)
    operatic = rng.random() < 0.2
    vibrato = rng.uniform(0.5, 1.6) if operatic else log_uniform(rng, 0.05, 0.7)
    freedom, tract = rng.uniform(0.3, 1.3), rng.uniform(0.88, 1.15)
    for onset, offset, target in notes:
        start = max(int(onset * CONTROL_RATE), 0)
        since, left = time[start:] - onset, np.maximum(offset - time[start:], 0)
        scoop = rng.normal(-0.7, 1.3) * np.exp(-since / rng.uniform(0.02, 0.1))
        fall = rng.normal(-0.5, 1.2) * np.exp(-left / rng.uniform(0.02, 0.08))
        key[start:] = target + freedom * (rng.normal() * 0.2 + scoop + fall)
        depth[start:] = (
            vibrato * rng.uniform(0.4, 1.2) * np.clip(since / (0.1 if operatic else 0.35) - 0.3, 0, 1)
        )
        swell = (
            rng.normal() * 3.5
            + rng.normal(-2, 4) * since / (offset - onset)
            - rng.uniform(0, 12) * np.exp(-left / 0.06)
        )
        loudness[start:] = gain(np.clip(swell, -30, 9)) * (left > 0)
        vowels[start:] = rng.uniform([280, 800, 2300, 3200], [850, 2300, 3100, 4000])
        consonant, kind = slice(start, start + int(rng.uniform(0.03, 0.11) * CONTROL_RATE)), rng.random()
        if kind < 0.35:
            loudness[consonant], hiss[consonant] = 0, log_uniform(rng, 0.03, 0.5)
        elif kind < 0.65:
            loudness[consonant] *= rng.uniform(0.25, 0.7)
            vowels[consonant, 0] = 250
    swing = np.sin(2 * np.pi * np.cumsum(rng.uniform(4.5, 7) + 0.4 * wander(rng, frames, 2)) / CONTROL_RATE)
    key = smooth(key, rng.uniform(0.04, 0.14)) + smooth(depth, 0.1) * swing
    key += freedom * (
        0.14 * wander(rng, frames, 5) + 0.08 * wander(rng, frames, 16) + 0.04 * wander(rng, frames, 60)
    )
    pitch, ratios = key_to_hz(key), harmonics(float(key_to_hz(key.min())))
    frequency = pitch[:, None] * ratios
    levels = ratios ** -rng.uniform(0.5, 1.7) / np.sqrt(1 + (log_uniform(rng, 50, 450) / frequency) ** 4)
    for formant, width in zip(vowels.T, rng.uniform([70, 90, 130, 180], [180, 220, 320, 400]), strict=True):
        centre = tract * smooth(formant, 0.08)[:, None]
        levels = levels * centre**2 / np.sqrt((centre**2 - frequency**2) ** 2 + (width * frequency) ** 2)
    levels *= 1 + (frequency / 3000) ** 4 * rng.uniform(0, 2)
    levels *= gain(2.5 * wander(rng, frames, 10, len(ratios)))
    levels[:, 0] *= gain(rng.uniform(-4, 9))
    envelope = smooth(loudness, rng.uniform(0.025, 0.06)) * gain(1.2 * wander(rng, frames, 14))
    levels *= (envelope / np.linalg.norm(levels, axis=1))[:, None]
    voice = oscillate(rng, pitch, ratios, levels)
    voice += (
        noise(rng, length, log_uniform(rng, 1500, 4000), 1.5)
        * np.repeat(envelope, STRIDE)
        * log_uniform(rng, 0.01, 0.12)
    )
    voice += noise(rng, length, log_uniform(rng, 2000, 6000), 1) * np.repeat(smooth(hiss, 0.03), STRIDE)
    return voice, pitch * (envelope > 0.08)


def drums(rng: Generator, beat: float, length: int) -> Array:
    track, t = np.zeros(length), np.arange(RATE // 2) / RATE
    kit = [
        (rng.uniform(45, 80), 200, 0.2, 0.35),
        (rng.uniform(150, 260), 2000, 1.5, 0.25),
        (rng.uniform(80, 400), 800, 0.3, 0.08),
        (3000, 7000, 4, 0.7),
    ]
    for pitch, colour, noisiness, density in kit:
        tone = np.sin(2 * np.pi * np.cumsum(pitch * (1 + rng.random() * np.exp(-t / 0.03))) / RATE) * (
            pitch < 1000
        )
        hit = unit(
            (tone + noisiness * noise(rng, len(t), colour, 2)) * np.exp(-t / log_uniform(rng, 0.02, 0.12))
        )
        hit *= gain(rng.normal(-10 if pitch > 1000 else 0, 4))
        for seconds in np.arange(0, length / RATE, beat / 2):
            if rng.random() < density:
                add(track, hit * rng.uniform(0.5, 1), seconds)
    return track


def room(rng: Generator, audio: Array, wettest: float) -> Array:
    """Reverberation, at most `wettest` dB against the direct sound."""
    t = np.arange(RATE) / RATE
    response = (
        rng.normal(size=RATE) * gain(-60 * t / log_uniform(rng, 0.25, 2)) * (t > rng.uniform(0.003, 0.03))
    )
    response *= gain(wettest - rng.uniform(0, 20)) / np.linalg.norm(response)
    response[0] = 1
    size = fft.next_fast_len(len(audio) + RATE, real=True)
    return fft.irfft(fft.rfft(audio, size) * fft.rfft(response, size), size)[: len(audio)]


def microphone(rng: Generator, audio: Array) -> Array:
    """An uneven response, and noise."""
    octave = np.log2(fft.rfftfreq(len(audio), 1 / RATE) / 20 + 1)
    coloured = fft.irfft(fft.rfft(audio) * gain(np.interp(octave, np.arange(10), rng.normal(size=10) * 3)))
    hiss = noise(rng, len(audio), log_uniform(rng, 60, 3000), 3)
    return unit(coloured) + hiss * gain(rng.uniform(-75, -20))
