"""Puts a synthetic performer in a room, behind a microphone, with noise, hum, a band and a crowd."""

import functools

import numpy as np
import soxr
from scipy.signal import butter, fftconvolve, lfilter

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.partials.history import RATE
from training import instruments, music
from training.instruments import gain, log_uniform
from training.pitch_soloists import instrument, oscillator
from training.pitch_sounds import (
    STEP,
    Performance,
    Random,
    add_burst,
    decibels,
    harmonics,
    per_sample,
    ringing_noise,
    rms,
    wander,
)
from training.pitch_voices import singer, talker

# Bands and crowds are slow to make, so scenes draw on this many backings and talkers, each at a new speed.
_BACKINGS, _TALKERS = 160, 48


def reverberation(random: Random, audio: Array, longest: float) -> Array:
    """What a room adds, about as loud as `audio`. It rings for up to `longest` seconds."""
    decay = log_uniform(random, longest / 12, longest)
    t = np.arange(int(0.7 * decay * RATE)) / RATE
    noise = random.normal(size=len(t))
    # The first reflections come one by one, and the treble dies first.
    noise *= np.where(random.random(len(t)) < 0.03 + t / random.uniform(0.005, 0.06), 1, 0.1)
    bass = lfilter(*butter(1, log_uniform(random, 400, 3000), fs=RATE), noise)
    tail = (bass + (noise - bass) * gain(-random.uniform(0, 60) * t / decay)) * gain(-60 * t / decay)
    tail *= t > random.uniform(0.002, 0.015)
    wet = fftconvolve(audio.astype(np.float32), tail.astype(np.float32))[: len(audio)]
    return wet * rms(audio) / rms(wet)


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


@functools.cache
def _backing(number: int) -> Array:
    return music.backing(music.Score(np.random.default_rng([1, number]), 0.0)).astype(np.float32)


@functools.cache
def _talker(number: int) -> Array:
    return talker(np.random.default_rng([2, number]), 8000).audio.astype(np.float32)


def _looped(random: Random, audio: Array, samples: int) -> Array:
    return np.resize(np.roll(audio, random.integers(len(audio))), samples)


def band(random: Random, samples: int) -> Array:
    """Other players, as they leak from headphones or across a stage."""
    backing = soxr.resample(
        _backing(random.integers(_BACKINGS)), instruments.RATE * random.uniform(0.8, 1.25), RATE
    )
    audio = _looped(random, backing, samples)
    if random.random() < 0.3:
        audio = lfilter(*butter(2, log_uniform(random, 150, 1500), fs=RATE), audio)
    if random.random() < 0.6:
        audio = audio + decibels(random, -6, 6) * reverberation(random, audio, 2.5)
    return audio / rms(audio)


def crowd(random: Random, samples: int) -> Array:
    """Talkers at many distances, and glasses."""
    audio = np.zeros(samples)
    for _ in range(int(log_uniform(random, 4, 30))):
        audio += gain(random.normal(0, 4)) * _looped(random, _talker(random.integers(_TALKERS)), samples)
    audio = _looped(
        random, soxr.resample(audio / rms(audio), RATE * random.uniform(0.9, 1.35), RATE), samples
    )
    for _ in range(random.poisson(2)):
        at, hz = random.integers(samples // STEP), log_uniform(random, 500, 5000)
        add_burst(random, audio, at, 39, decibels(random, 0, 14), hz)
    audio = audio + decibels(random, -6, 10) * reverberation(random, audio, 2.0)
    return audio / rms(audio)


def _trained_singer(random: Random, length: int) -> Performance:
    """The lead of the melody model's songs: a second kind of voice, so that neither is learnt by heart."""
    notes, now, centre = [], random.uniform(0, 1.5), random.uniform(44, 76)
    while now < length / 1000 - 0.3:
        span = log_uniform(random, 0.15, 1.2)
        notes.append(instruments.Note(now, now + span, centre + random.normal(0, 3)))
        now += span + (random.random() < 0.25) * log_uniform(random, 0.1, 1.5)
    audio, hz = instruments.singer(
        random, notes, (length + 10) * instruments.RATE // 1000 // instruments.STRIDE * instruments.STRIDE
    )
    audio = soxr.resample(audio, instruments.RATE, RATE)[: length * STEP]
    # Each control value holds for its whole step, and the level ramps to it.
    now, times = np.arange(length), (np.arange(len(hz)) + 0.5) * 1000 / instruments.CONTROL_RATE
    pitch, voiced = np.interp(now, times[hz > 0], np.log2(hz[hz > 0])), np.interp(now, times, hz > 0) > 0.5
    return Performance(audio / rms(audio[np.repeat(voiced, STEP)]), pitch, voiced)


def _quiet_verse(random: Random, voiced: Array) -> Array:
    """A gain that falls by 10 to 24 dB in one of the rests."""
    rests = np.flatnonzero(~voiced & (np.cumsum(voiced) > 800) & (np.arange(len(voiced)) < 0.7 * len(voiced)))
    start = random.choice(rests) if len(rests) else len(voiced)
    return per_sample(np.where(np.arange(len(voiced)) < start, 1.0, decibels(random, -24, -10)))


def scene(random: Random, length: int) -> Performance:
    """`length` milliseconds of one labelled performer, as a microphone would hear it."""
    performers = [oscillator, talker, singer, _trained_singer, instrument]
    performer = performers[random.choice(5, p=[0.09, 0.17, 0.41, 0.07, 0.26])]
    audio, pitch, voiced, onsets, _ = performer(random, length)
    if performer is oscillator:
        hiss = decibels(random, -90, -30) * (random.random() < 0.4) * random.normal(size=len(audio))
        return Performance(
            (decibels(random, -44, -3) * (audio + hiss)).astype(np.float32), pitch, voiced, onsets
        )
    is_voice = performer is not instrument
    company = random.choice([None, band, crowd], p=[0.5, 0.33, 0.17] if is_voice else [0.82, 0.13, 0.05])
    # Everything else is set against the performer's softer level, so that a quiet verse can be heard.
    dynamics = _quiet_verse(random, voiced) if random.random() < 0.15 else np.ones(1)
    audio = audio * dynamics
    if random.random() < (0.22 if is_voice else 0.1):
        audio = audio + decibels(random, -12, -3) * reverberation(random, audio, 3.5)
    elif random.random() < 0.55:
        audio = audio + decibels(random, -30, -8) * reverberation(random, audio, 0.9)
    audio = microphone(random, audio, 2 ** pitch.min())
    # A faint low note cannot be told from hum or a leaking bass line, so low performers are louder.
    level = decibels(random, -38 if np.median(pitch) < np.log2(85) else -52 if is_voice else -46, -8)
    level = max(level, gain(-58) / dynamics.min())
    audio *= level / rms((audio / dynamics)[np.repeat(voiced, STEP)])
    level *= dynamics.min()
    if random.random() < 0.025:
        audio, voiced, onsets = 0 * audio, np.zeros_like(voiced), []
    if random.random() < 0.93:
        noisy = random.random() < (0.1 if company else 0.35)
        audio += (
            level * decibels(random, *((-20, -3) if noisy else (-60, -20))) * room_noise(random, len(audio))
        )
    if random.random() < 0.35:
        audio += min(level * decibels(random, -50, -12), 0.006) * mains_hum(random, length)
    if company:
        loud = is_voice and random.random() < 0.7
        audio += level * decibels(random, *((-17, -7) if loud else (-40, -15))) * company(random, len(audio))
    if random.random() < 0.2:
        # A stream or a file often opens with digital silence.
        audio[: min(random.integers(300), np.argmax(voiced)) * STEP] = 0
    return Performance(audio.astype(np.float32), pitch, voiced, onsets, is_voice)
