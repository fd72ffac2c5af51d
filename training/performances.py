"""Random performances with exact labels, on recorded notes and on modelled strings, for the chord network."""

import numpy as np
from numba import njit
from numpy.random import Generator
from scipy.signal import butter, lfilter, oaconvolve

from rtdecomp.analysis.contours.features import RATE
from rtdecomp.base.music import key_to_hz
from training import players
from training.instruments import (
    CONTROL_RATE,
    STRIDE,
    Array,
    Body,
    add,
    drums,
    gain,
    harmonics,
    log_uniform,
    microphone,
    noise,
    oscillate,
    room,
    unit,
    wander,
)
from training.music import LENGTH, SECONDS, Score, ensemble
from training.players import Stroke
from training.samples import OVERSAMPLING, Bank

# A row for each note: onset, offset, key, and the RMS amplitude of its start, or NaN if that is unknown.
Labels = Array


@njit
def _read(sound: Array, start: float, speeds: Array) -> Array:
    out, place = np.zeros(len(speeds) * STRIDE), start
    for n in range(len(out)):
        below = int(place)
        if below + 1 >= len(sound):
            break
        out[n] = sound[below] + (place - below) * (sound[below + 1] - sound[below])
        place += speeds[n // STRIDE]
    return out


class Sampler:
    """Recorded notes. Each instrument is built a little larger or smaller, and each note is coloured anew."""

    def __init__(self, rng: Generator, bank: Bank, is_held: bool = False) -> None:
        self.bank, self.keys = bank, np.array([key for key, _ in bank])
        self.size, self.comb = rng.normal() * 2, rng.uniform(0.2, 0.9)
        self.corner = log_uniform(rng, 900, 12000)
        self.decay = 0 if is_held else log_uniform(rng, 0.1, 3)

    def tone(self, rng: Generator, stroke: Stroke, keys: Array) -> Array:
        recorded, sound = self.bank[
            abs(self.keys - stroke.key - self.size + rng.normal(size=len(self.keys))).argmin()
        ]
        skipped = rng.uniform(0.06, 0.25) * RATE * OVERSAMPLING * stroke.is_slurred
        tone = _read(sound, skipped, OVERSAMPLING * 2 ** ((keys - recorded) / 12))
        # Where a string is plucked, or a microphone stands, weakens some of the harmonics.
        delay = max(1, round(rng.uniform(0.08, 0.5) * RATE / key_to_hz(stroke.key)))
        tone[delay:] += rng.uniform(-1, 0.7) * self.comb * tone[:-delay]
        pole = np.exp(-2 * np.pi * self.corner * gain(min(stroke.decibels, 6) * 0.7) / RATE)
        tone = lfilter([1], [1, -pole], tone)
        return tone * np.exp(-self.decay * np.arange(len(tone)) / RATE)


class String:
    """A stiff string that is plucked or struck. Each partial is a pair that beats and decays at two rates."""

    def __init__(self, rng: Generator, is_piano: bool) -> None:
        self.body, self.is_piano = Body(rng), is_piano
        self.body.slope, self.body.hollow = rng.uniform(2, 11), 0
        self.body.harmonics, self.body.fundamental = 64, 0
        self.body.low_cut = log_uniform(rng, 60, 200)
        self.stiffness = log_uniform(rng, 1.5e-4, 5e-4) if is_piano else log_uniform(rng, 1e-5, 1.2e-4)
        self.ring, self.damping = log_uniform(rng, 0.4, 2.5), log_uniform(rng, 700, 6000)
        self.place, self.mistuning = 0.12 if is_piano else rng.uniform(0.1, 0.3), log_uniform(rng, 2e-4, 2e-3)

    def tone(self, rng: Generator, stroke: Stroke, keys: Array) -> Array:
        pitch = float(key_to_hz(stroke.key))
        numbers = harmonics(pitch)[:30]
        stiffness = self.stiffness * (
            max(pitch / 260, 0.6) ** 1.4 if self.is_piano else rng.lognormal(0, 0.5)
        )
        ratios = numbers * np.sqrt(1 + stiffness * (numbers**2 - 1))
        levels = self.body.spectrum(rng, pitch, ratios)
        levels *= 0.12 + abs(np.sin(np.pi * numbers * self.place * rng.lognormal(0, 0.25)))
        levels *= numbers ** (min(stroke.decibels, 6) / 25)
        if self.is_piano:
            levels /= 1 + (pitch * numbers / rng.uniform(1000, 3000)) ** 2
        t = np.arange(len(keys))[:, None] / CONTROL_RATE + 0.15 * stroke.is_slurred
        rates = (1 + pitch * ratios / self.damping) * np.sqrt(pitch / 200) / self.ring
        rates *= rng.lognormal(0, 0.6, len(ratios))
        beat = 2 * np.pi * pitch * ratios * self.mistuning * rng.normal(size=len(ratios))
        fast, slow = np.exp(-3 * rates * t), rng.uniform(0.1, 0.9, len(ratios)) * np.exp(-0.6 * rates * t)
        return oscillate(
            rng,
            key_to_hz(keys),
            ratios,
            levels * np.sqrt(fast**2 + slow**2 + 2 * fast * slow * np.cos(beat * t)),
        )


def _resonances(rng: Generator, frequencies: Array, longest: float) -> Array:
    """The knock of a wooden body."""
    t = np.arange(RATE // 4)[:, None] / RATE
    decays = longest * rng.uniform(0.3, 1, len(frequencies)) * (frequencies.min() / frequencies) ** 0.6
    sizes = rng.lognormal(0, 0.7, len(frequencies)) * (frequencies.min() / frequencies) ** 0.3
    return (np.sin(2 * np.pi * frequencies * t) * np.exp(-t / decays)) @ sizes


def perform(
    rng: Generator, instrument: Sampler | String, strokes: list[Stroke], kind: str
) -> tuple[Array, Labels]:
    """`kind` is "guitar", "piano" or "held"."""
    track, knocks, labels = np.zeros(LENGTH), np.zeros(LENGTH), []
    release = log_uniform(
        rng, *{"guitar": (0.008, 0.04), "piano": (0.025, 0.15), "held": (0.015, 0.07)}[kind]
    )
    click = noise(rng, RATE, log_uniform(rng, 800, 5000), 2) * log_uniform(rng, 0.02, 0.7) * (kind != "held")
    out_of_tune = rng.normal(size=128) * {"guitar": 0.07, "piano": 0.03, "held": 0.08}[kind]
    for stroke in strokes:
        if stroke.onset > SECONDS or stroke.offset < 0 or not 20.6 < stroke.key < 108.4:
            continue
        length = min(stroke.offset, SECONDS) - stroke.onset
        t = np.arange(int((length + 5 * release) * CONTROL_RATE) + 2) / CONTROL_RATE
        keys = np.full(len(t), stroke.key + out_of_tune[round(stroke.key)])
        keys += stroke.vibrato * np.sin(2 * np.pi * rng.uniform(4.5, 7) * t) * np.minimum(t / 0.2, 1)
        # A string that is plucked hard starts sharp.
        keys += (stroke.scoop + rng.uniform(0, 0.15) * (kind == "guitar")) * np.exp(-t / 0.07)
        shape = np.exp(-np.maximum(t - length, 0) / release)
        if kind == "guitar" and rng.random() < 0.3:  # the finger lifts slowly, or slides away
            keys -= rng.uniform(0, 1) * np.clip((t - length + 0.02) / 0.05, 0, 1)
        if kind == "held":
            shape *= gain(2 * wander(rng, len(t), 3))
        if stroke.is_muted:
            shape *= np.exp(-t / 0.008)
        tone = instrument.tone(rng, stroke, keys)
        tone *= gain(stroke.decibels) / (tone[: RATE // (4 if kind == "held" else 10)].std() + 1e-6)
        tone *= np.interp(np.arange(len(tone)) / RATE, t, shape)
        if stroke.is_slurred:
            fade = min(round(RATE * rng.uniform(0.005, 0.03)), len(tone))
            tone[:fade] *= np.linspace(0, 1, fade)
        add(track, tone, stroke.onset)
        force = gain(stroke.decibels * 0.7 + rng.normal() * 4) * (0.2 if stroke.is_slurred else 1)
        burst = click[rng.integers(RATE // 2) :][:480] * np.exp(-np.arange(480) / rng.uniform(20, 120))
        add(track, force * burst, stroke.onset - rng.uniform(0, 0.01))
        add(knocks, np.array([force]), stroke.onset)
        add(knocks, np.array([force * rng.uniform(0, 0.3)]), stroke.offset)
        if not stroke.is_muted:
            labels.append((stroke.onset, stroke.offset, stroke.key, gain(stroke.decibels)))
    if kind != "held":
        for _ in range(rng.poisson(1)):  # a slap on the body, or a pedal
            add(knocks, np.array([log_uniform(rng, 0.3, 3)]), rng.uniform(0, SECONDS))
        modes = np.r_[
            rng.uniform(85, 125), rng.uniform(170, 240), np.geomspace(250, 1200, 9) * rng.lognormal(0, 0.1, 9)
        ]
        if kind == "piano":
            modes = np.geomspace(60, 1500, 30) * rng.lognormal(0, 0.1, 30)
        body = _resonances(rng, modes, log_uniform(rng, 0.025, 0.14))
        track += oaconvolve(knocks, body / body[: RATE // 20].std())[:LENGTH] * log_uniform(rng, 0.02, 0.5)
    if kind == "guitar":
        for _ in range(rng.poisson(0.7)):  # a finger squeaks along a wound string
            frames = rng.integers(8, 30)
            pitch = log_uniform(rng, 500, 2500) * 2 ** (0.4 * wander(rng, frames, 15))
            squeak = oscillate(rng, pitch, np.arange(1.0, 4), np.hanning(frames)[:, None] * rng.random(3))
            add(track, squeak * log_uniform(rng, 0.03, 0.4), rng.uniform(0, SECONDS))
    return track, np.array(labels).reshape(-1, 4)


def _choose(rng: Generator, banks: list[Bank]) -> Bank:
    return banks[rng.integers(len(banks))]


def _guitar(score: Score, banks: dict[str, list[Bank]]) -> tuple[Array, Labels]:
    rng, source = score.rng, score.rng.random()
    strokes = (
        players.guitar_chords(score)
        if rng.random() < 0.62
        else players.guitar_solo(score, rng.uniform(43, 76))
    )
    family = "recorded guitar" if source < 0.4 else "guitar"
    instrument = Sampler(rng, _choose(rng, banks[family])) if source < 0.65 else String(rng, is_piano=False)
    track, labels = perform(rng, instrument, [s for s in strokes if s.key > 36.5], "guitar")
    if rng.random() < 0.06:  # an amplifier that is driven a little
        drive = track.std() * rng.uniform(1, 4) + 1e-9
        track = drive * np.tanh(track / drive)
    return track, labels


def _piano(score: Score, banks: dict[str, list[Bank]]) -> tuple[Array, Labels]:
    rng, source = score.rng, score.rng.random()
    # The first piano has the most, and the longest, recordings.
    bank = banks["piano"][0] if source < 0.35 else _choose(rng, banks["piano" if source < 0.6 else "keys"])
    instrument = Sampler(rng, bank) if source < 0.7 else String(rng, is_piano=True)
    return perform(rng, instrument, players.piano(score), "piano")


def _line(score: Score, banks: dict[str, list[Bank]], family: str) -> tuple[Array, Labels]:
    sampler = Sampler(score.rng, _choose(score.rng, banks[family]), is_held=family == "held")
    strokes = players.line(score, score.rng.uniform(sampler.keys.min() + 4, sampler.keys.max() - 8))
    return perform(score.rng, sampler, strokes, "held" if family == "held" else "guitar")


def _early_reflections(rng: Generator, audio: Array) -> Array:
    t = np.arange(RATE // 10) / RATE
    response = rng.normal(size=len(t)) * np.exp(-t / log_uniform(rng, 0.004, 0.03))
    response *= log_uniform(rng, 0.15, 1.2) / np.linalg.norm(response)
    response[0] = 1
    return oaconvolve(audio, response)[:LENGTH] / np.linalg.norm(response)


def performance(rng: Generator, banks: dict[str, list[Bank]]) -> tuple[Array, Labels]:
    """Audio of about unit level, and its notes."""
    score, kind = Score(rng, np.clip(rng.normal(0.02, 0.11), -0.33, 0.33)), rng.random()
    if kind < 0.12:
        audio, notes = ensemble(rng)
        return audio, np.array([(*note, np.nan) for note in notes]).reshape(-1, 4)
    if kind < 0.52:
        parts = [_guitar(score, banks)]
    elif kind < 0.82:
        parts = [_piano(score, banks)]
    else:
        parts = [_line(score, banks, "held") for _ in range(rng.integers(1, 5))]
        parts += [_piano(score, banks)] if len(parts) < 3 and rng.random() < 0.6 else []
    if rng.random() < 0.07:
        parts = [*parts[: rng.integers(2)], _line(score, banks, "bass")]
    mix, labels = sum(audio for audio, _ in parts), np.vstack([notes for _, notes in parts])
    if rng.random() < 0.15:  # the player comes in late, over the noise of the room
        start = rng.integers(RATE // 2, 2 * RATE)
        first = min(labels[:, 0].min(initial=0), 0)
        mix = np.r_[np.zeros(start), mix * np.minimum(np.arange(LENGTH) / 32, 1)][:LENGTH]
        labels = labels[labels[:, 1] > 0.03]
        labels[:, :2] = np.maximum(labels[:, :2], max(first, 0)) + start / RATE
    labels[:, 3] /= mix.std() + 1e-9
    mix = unit(mix)
    if is_unplayed := rng.random() < 0.03:
        mix, labels = noise(rng, LENGTH, log_uniform(rng, 60, 3000), 3), labels[:0]
        mix *= gain(rng.uniform(0, 8) * np.repeat(wander(rng, LENGTH // STRIDE, 3), STRIDE)) * 0.05
    if rng.random() < (0.4 if is_unplayed else 0.05):
        mix += unit(drums(rng, score.beat, LENGTH)) * log_uniform(rng, 0.1, 0.6)
    if rng.random() < 0.1:
        hum = np.arange(1.0, 8) * rng.choice([50, 60])
        levels = np.tile(rng.lognormal(0, 1, len(hum)) / hum * hum[0], (LENGTH // STRIDE, 1))
        mix += unit(oscillate(rng, np.ones(len(levels)), hum, levels)) * log_uniform(rng, 0.003, 0.06)
    mix = room(rng, _early_reflections(rng, mix), 0 if kind < 0.52 else 7)
    if rng.random() < 0.3:  # a small microphone, or a small soundboard
        mix = lfilter(*butter(2, log_uniform(rng, 60, 220), "high", fs=RATE), mix)
    return microphone(rng, mix), labels
