"""Puts a synthetic performer in a room, behind a microphone, with noise, hum and other players."""

import numpy as np
from scipy.signal import butter, fftconvolve, lfilter

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.pitch.history import RATE
from training.pitch_sounds import (
    STEP,
    Performance,
    Random,
    add_burst,
    decibels,
    harmonics,
    instrument,
    log_uniform,
    oscillator,
    per_sample,
    ringing_noise,
    rms,
    voice,
    wander,
)


def reverberate(random: Random, audio: Array) -> Array:
    decay = log_uniform(random, 0.06, 0.9)
    t = np.arange(int(0.7 * decay * RATE)) / RATE
    tail = random.normal(size=len(t)) * 10 ** (-3 * t / decay) * (t > random.uniform(0.002, 0.015))
    response = tail / np.linalg.norm(tail) * decibels(random, -30, -5)
    response[0] = 1
    return fftconvolve(audio, response)[: len(audio)]


def microphone(random: Random, audio: Array, lowest: float) -> Array:
    """Loses some bass or treble, but leaves the sound at `lowest` Hz and above recognisable."""
    if random.random() < 0.5:
        corner = min(log_uniform(random, 40, 400), 2.5 * lowest)
        audio = lfilter(*butter(random.integers(1, 4), corner, "high", fs=RATE), audio)
    if random.random() < 0.2:
        audio = lfilter(*butter(4, random.uniform(2200, 4500), fs=RATE), audio)
    if random.random() < 0.08:
        audio = np.tanh(audio / rms(audio) * random.uniform(0.1, 0.7))
    return audio


def room_noise(random: Random, samples: int) -> Array:
    white = random.normal(size=samples)
    rumble = lfilter([1], [1, -(1 - log_uniform(random, 0.01, 0.5))], random.normal(size=samples))
    if random.random() < 0.3:
        hz = log_uniform(random, 25, 250)
        rumble = ringing_noise(random, samples, hz, hz * random.uniform(0.2, 1))
    noise = rumble / rms(rumble) + decibels(random, -35, 3) * white
    if random.random() < 0.25:
        noise *= per_sample(np.exp(0.4 * wander(random, samples // STEP, 300)))
    return noise / rms(noise)


def mains_hum(random: Random, length: int) -> Array:
    number = np.arange(1.0, random.choice([2, 4, 6, 20]))
    gains = number ** -random.uniform(0.3, 2) * np.exp(random.normal(0, 0.7, len(number)))
    pitch = np.full(length, np.log2(random.choice([50, 60]) + random.normal(0, 0.05)))
    hum = harmonics(pitch, gains, np.ones(length), number, random.uniform(0, 6.3, len(number)))
    return hum / rms(hum)


def band(random: Random, length: int) -> Array:
    """Other players, as they leak from headphones or across a stage."""
    audio = sum(instrument(random, length).audio for _ in range(3))
    for beat in range(0, length, random.integers(200, 600)):
        add_burst(random, audio, beat, 39, decibels(random, -10, 10), log_uniform(random, 60, 5000))
    if random.random() < 0.5:
        bass = instrument(random, length, np.log2(random.uniform(50, 100))).audio
        audio = lfilter(*butter(2, log_uniform(random, 100, 600), fs=RATE), audio + 2 * bass)
    return audio / rms(audio)


def scene(random: Random, length: int) -> Performance:
    """`length` milliseconds of one labelled performer, as a microphone would hear it."""
    if random.random() < 0.07:
        audio, pitch, voiced = oscillator(random, length)
        hiss = decibels(random, -90, -30) * (random.random() < 0.4) * random.normal(size=len(audio))
        return Performance((decibels(random, -36, -3) * (audio + hiss)).astype(np.float32), pitch, voiced)
    kind = random.random()
    audio, pitch, voiced = voice(random, length, kind < 0.38) if kind < 0.68 else instrument(random, length)
    if random.random() < 0.65:
        audio = reverberate(random, audio)
    audio = microphone(random, audio, 2 ** pitch.min())
    # A faint low note cannot be told from hum or a leaking bass line, so low performers are louder.
    level = decibels(random, -36 if np.median(pitch) < np.log2(85) else -52 if kind < 0.68 else -46, -8)
    audio *= level / rms(audio[np.repeat(voiced, STEP)])
    if kind > 0.98:
        audio, voiced = 0 * audio, np.zeros_like(voiced)
    if random.random() < 0.93:
        noisy = random.random() < 0.4
        audio += (
            level * decibels(random, *((-20, -3) if noisy else (-60, -20))) * room_noise(random, len(audio))
        )
    if random.random() < 0.4:
        audio += min(level * decibels(random, -50, -12), 0.008) * mains_hum(random, length)
    if random.random() < 0.2:
        audio += level * decibels(random, -50, -22) * band(random, length)
    if random.random() < 0.3:
        # A stream or a file often opens with digital silence.
        audio[: min(random.integers(300), np.argmax(voiced)) * STEP] = 0
    return Performance(audio.astype(np.float32), pitch, voiced)
