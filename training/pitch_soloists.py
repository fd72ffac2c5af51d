"""Synthetic instruments, whistles, struck objects and test tones. Units are as in pitch_sounds.py."""

import numpy as np

from rtdecomp.base.arrays import Array
from training.instruments import gain, log_uniform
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
    vibrato,
    wander,
)

LOWEST, HIGHEST = np.log2(32), np.log2(4450)
# Each mode's frequency over the one that is heard as the pitch.
_MODES = (
    (1, 2.32, 4.25, 6.63, 9.38),  # a glass
    (1, 2.76, 5.40, 8.93),  # a plain bar
    (1, 2.83, 5.42, 8.77),  # a bowl
    (1, 3.98, 9.9),  # a marimba or vibraphone
    (1, 3.0, 6.1),  # a xylophone
)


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


def instrument(random: Random, length: int) -> Performance:
    """Blown, bowed, plucked, struck, whistled or electronic notes, whose releases overlap."""
    styles = ["held", "plucked", "electronic", "struck", "whistled"]
    style = random.choice(styles, p=[0.36, 0.33, 0.09, 0.14, 0.08])
    centre = np.log2(
        log_uniform(random, *{"struck": (150, 3000), "whistled": (700, 4200)}.get(style, (38, 2300)))
    )
    audio, pitch, voiced = np.zeros(length * STEP), np.full(length, centre), np.zeros(length, bool)
    start, note, onsets = int(random.choice([0, 400, 2000]) * random.random()), centre, []
    longest, legato, repeats = random.choice([500, 1500, 4000]), random.random(), random.choice([0.1, 0.6])
    while start < length - 60:
        is_repeat = bool(onsets) and style in ("plucked", "struck", "held") and random.random() < repeats
        if not is_repeat:
            step = random.choice([-1, 1]) * random.choice([1, 2, 2, 3, 4, 5, 7, 12]) / 12
            note = np.clip(note + step * (-1 if step * (note - centre) > 0.15 else 1), LOWEST, HIGHEST)
            gains, level = _spectrum(random, 2**note), decibels(random, -10, 0)
        span = min(int(log_uniform(random, max(120, longest / 6), longest)), length - start)
        release = log_uniform(random, 4, 150 if style == "struck" else 45)
        whole = min(span + int(5 * release), length - start)
        play = {"struck": _struck_object, "whistled": _whistle}.get(style)
        sound, line, envelope = (
            play(random, note, whole) if play else _note(random, style, note, whole, gains)
        )
        envelope *= np.exp(-np.maximum(0, np.arange(len(line)) - span) / release)
        here = slice(start, start + len(line))
        audio[start * STEP : here.stop * STEP] += (
            level * decibels(random, -2, 2) * sound * per_sample(envelope)
        )
        if style not in ("electronic", "whistled"):
            knock, hz = level * decibels(random, -35, -2), log_uniform(random, 90, 3000)
            add_burst(random, audio, start, random.integers(8, 60), knock, hz)
        # A new note takes over once it is heard above what is left of the last.
        heard = start + int(np.argmax(envelope > (0.3 if voiced[start] else 0.05)))
        pitch[heard : here.stop], pitch[here.stop :] = line[heard - start :], line[-1]
        sounding = envelope > np.where(np.arange(len(line)) < span, 0.015, 0.1)
        voiced[heard : here.stop] = sounding[heard - start :]
        onsets.append(heard)
        start += span + (0 if random.random() < legato else int(log_uniform(random, 30, 900)))
    return Performance(audio / rms(audio[np.repeat(voiced, STEP)]), pitch, voiced, onsets)


def oscillator(random: Random, length: int) -> Performance:
    """A few long, exact tones, as from a synthesiser or a signal generator."""
    audio, pitch, voiced = np.zeros(length * STEP), np.full(length, 8.0), np.zeros(length, bool)
    start, onsets, number = int(random.choice([0, 600]) * random.random()), [], np.arange(1.0, 41)
    longest = random.choice([1000, 2000, 2 * length])
    while start < length - 60:
        span = min(int(random.uniform(0.3, 1) * longest), length - start)
        # Low tones are the hard ones, as their harmonics crowd each band.
        note = random.uniform(
            *((np.log2(55), np.log2(110)) if random.random() < 0.3 else (LOWEST, np.log2(5600)))
        )
        gains = number ** -random.choice([0.0, 1.0, 2.0, random.uniform(0, 2), random.uniform(0, 0.5)])
        harmonic_count = random.choice([1, random.integers(2, 16), random.integers(5, 16), 40])
        gains[harmonic_count:] = 0
        if harmonic_count > 4 and np.log2(45) < note < np.log2(800):
            gains[0] *= random.choice([0, 0.1, 1, 1])
        line = note + vibrato(random, span, 1.2) * (random.random() < 0.3)
        phases = random.uniform(0, 2 * np.pi, 40) if random.random() < 0.5 else np.full(40, np.pi / 2)
        sound = harmonics(line, gains, np.ones(span), number, phases)
        if random.random() < 0.15:
            tremolo = np.sin(2 * np.pi * random.uniform(3, 9) * np.arange(span) / 1000)
            sound *= per_sample(gain(random.uniform(2, 8) * tremolo))
        audio[start * STEP : (start + span) * STEP] = sound / rms(sound) * decibels(random, -6, 0)
        # Above the last band there is nothing to follow, and no other pitch may stand in for it.
        pitch[start:], voiced[start : start + span] = line[-1], note < np.log2(4600)
        pitch[start : start + span] = line
        onsets += [start] * bool(voiced[start])
        start += span + int(log_uniform(random, 10, 500))
    return Performance(audio, pitch, voiced, onsets)


def _whistle(random: Random, note: float, length: int) -> tuple[Array, Array, Array]:
    """Nearly a sine, on a breath."""
    t = np.arange(length)
    line = (
        note + vibrato(random, length, 0.8) + log_uniform(random, 0.001, 0.012) * wander(random, length, 40)
    )
    line = np.minimum(line + random.normal(-0.03, 0.05) * np.exp(-t / log_uniform(random, 15, 70)), HIGHEST)
    gains = np.array([1, decibels(random, -50, -20), decibels(random, -60, -30)])
    sound = harmonics(line, gains, np.ones(length), np.arange(1.0, 4), np.zeros(3))
    sound += decibels(random, -45, -15) * ringing_noise(
        random, len(sound), 2**note, random.uniform(150, 1500)
    )
    envelope = (1 - np.exp(-(t + 1) / log_uniform(random, 8, 50))) * gain(2 * wander(random, length, 90))
    return sound, line, envelope


def _struck_object(random: Random, note: float, length: int) -> tuple[Array, Array, Array]:
    """A glass, a bell or a bar. It has no harmonic series, so its pitch is its lowest strong mode."""
    t, line = np.arange(length), np.full(length, note)
    ratios = np.array(_MODES[random.integers(len(_MODES))]) ** random.normal(1, random.choice([0.005, 0.06]))
    if random.random() < 0.25:
        ratios = np.cumprod(np.r_[1, random.uniform(2.1, 2.9), random.uniform(1.2, 1.9, 3)])
    gains = np.r_[1, gain(random.uniform(-22, 3, len(ratios) - 1))]
    tilt = np.exp(-t / log_uniform(random, 60, 4000))
    sound = harmonics(line, gains, tilt, ratios, random.uniform(0, 6.3, len(ratios)))
    if random.random() < 0.5:
        # A rim that is not quite round splits each mode in two.
        split = line + random.normal(0, 0.004)
        sound += harmonics(split, gains * random.uniform(0.1, 0.7), tilt, ratios, np.zeros(len(ratios)))
    return sound, line, np.exp(-t / log_uniform(random, 100, 1500))


def _note(random: Random, style: str, note: float, length: int, gains: Array) -> tuple[Array, Array, Array]:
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
        line = np.clip(line + random.normal(0, 0.7) * t / 1000, LOWEST, HIGHEST)
    phases = random.uniform(0, 2 * np.pi, 40) * (random.random() < 0.7)
    sound = harmonics(line, gains, tilt, number, phases)
    if style != "plucked" and random.random() < 0.25:
        tremolo = np.sin(2 * np.pi * (random.uniform(3, 9) * t / 1000 + random.random()))
        sound *= per_sample(gain(random.uniform(1, 7) * (tremolo - 0.5)))
    if style == "plucked" and random.random() < 0.5:
        # The strings of one piano key beat against each other.
        detuned = line + random.normal(0, 0.003)
        sound += harmonics(detuned, gains * random.uniform(0.1, 0.9, 40), tilt, number, phases)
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
