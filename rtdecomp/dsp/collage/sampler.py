"""The sampler that plays a live collage: each voice is one element's own waveform.

Its voices belong to no key: the fit starts and steals them, by what each adds to the sound. So the
keyboard's voice allocator only says what each MPE finger does, and a voice follows the finger on its pitch.
"""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel
from rtdecomp.dsp.collage.bank import Bank
from rtdecomp.dsp.expression import aim_expression, express
from rtdecomp.dsp.music import key_to_hz
from rtdecomp.dsp.vectors import copy

MOST_POLYPHONY = 24
# Stolen voices take a moment to fade, beside the ones that replace them.
SLOTS = MOST_POLYPHONY + 16
FREE, SOUNDING, ENDING, STOLEN = range(4)
_SILENT = 1e-3  # of a voice's first amplitude

VOICE = np.dtype(
    [
        ("stage", "i4"),
        ("element", "i4"),
        ("position", "f8"),  # in the element's samples
        ("gain", "f4"),  # of power: the voice's entry in H
        ("first_gain", "f4"),
        ("before", "f4"),  # the gain a hop ago
        ("age", "i4"),  # in hops
        ("pan", "f4"),
        ("polarity", "f4"),
        ("level", "f4"),  # of amplitude, gliding towards the gain
        ("left", "f4"),
        ("right", "f4"),
        ("bend", "f4"),  # in semitones. These three are its finger's
        ("pressure", "f4"),
        ("timbre", "f4"),
    ]
)


@kernel(reorder=True)
def _read(samples: Array, position: float, speed: float, wave: Array) -> None:
    """Samples from `position` on, by cubic interpolation if they fall between. Zeros past the end."""
    count = max(0, min(len(wave), int((len(samples) - 3 - position) / speed)))
    if speed == 1 and position == int(position):
        copy(samples[int(position) :][:count], wave)
    else:
        for i in range(count):
            whole = int(position + i * speed)
            x = position + i * speed - whole
            a, b, c, d = samples[whole - 1], samples[whole], samples[whole + 1], samples[whole + 2]
            wave[i] = b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))
    wave[count:] = 0


@kernel
def _finger_on(key: int, slots: Array, any_octave: bool) -> int:
    """The allocator's slot whose held key lets this one sound, or -1. The nearest wins, then the latest."""
    found, nearest = -1, 0
    for index in range(len(slots)):
        distance = abs(slots[index].key - key)
        if slots[index].held and (distance % 12 if any_octave else distance) == 0:
            is_later = distance == nearest and slots[index].order > slots[found].order
            if found < 0 or distance < nearest or is_later:
                found, nearest = index, distance
    return found


@kernel
def follow_fingers(voices: Array, expressions: Array, bank: Bank, slots: Array, fingers: Variables) -> None:
    """Give each pitched voice the expression of its key. One whose key is let go stays as it was left."""
    for index in range(len(voices)):
        voice = voices[index]
        if voice.stage == FREE:
            continue
        pitch, is_new = bank.table[voice.element].pitch, voice.level < 0
        if is_new:
            voice.bend = voice.pressure = voice.timbre = 0
        if pitch >= 0 and voice.stage == SOUNDING:
            found = _finger_on(int(pitch + 0.5) + round(fingers.transpose), slots, fingers.any_octave != 0)
            if found >= 0:
                slot = slots[found]
                voice.bend, voice.pressure, voice.timbre = slot.finger_bend, slot.pressure, slot.timbre
        cycles = key_to_hz(pitch + fingers.transpose + voice.bend) / fingers.rate
        gain, shelf = fingers.pressure_depth * voice.pressure, fingers.timbre_depth * voice.timbre
        aim_expression(expressions[index], gain, shelf, cycles, is_new)


@kernel(reorder=True)
def play(
    voices: Array, expressions: Array, bank: Bank, controls: Variables, makeup: float, wave: Array, out: Array
) -> float:
    """Fill `out` (2, frames), always of one length, and free the voices that are over. Returns its power."""
    left, right, frames = out[0], out[1], len(wave)
    left[:frames] = right[:frames] = 0
    for slot in range(len(voices)):
        voice = voices[slot]
        if voice.stage == FREE:
            continue
        entry = bank.table[voice.element]
        is_new = voice.level < 0
        goal = makeup * np.sqrt(voice.gain)
        voice.level = goal if is_new else voice.level + controls.glide * (goal - voice.level)
        if voice.stage != SOUNDING and voice.level < _SILENT * np.sqrt(voice.first_gain):
            voice.stage, voice.level = FREE, 0
        pan = voice.pan * controls.spread
        level = voice.polarity * voice.level * entry.scale / np.sqrt(1 + pan * pan)
        to_left, to_right = np.float32(level * (1 - pan)), np.float32(level * (1 + pan))
        from_left, from_right = (to_left, to_right) if is_new else (voice.left, voice.right)
        speed = controls.speed * 2 ** (voice.bend / 12) if voice.bend else controls.speed
        _read(bank.samples[entry.start : entry.start + entry.length], voice.position, speed, wave)
        express(expressions[slot], wave)
        for i in range(frames):
            along = np.float32(i) * np.float32(1 / frames)
            left[i] += wave[i] * (from_left + along * (to_left - from_left))
            right[i] += wave[i] * (from_right + along * (to_right - from_right))
        voice.left, voice.right = to_left, to_right
        voice.position += frames * speed
        if voice.position >= entry.length:
            voice.stage = FREE
    power = np.float32(0)
    for i in range(frames):
        power += left[i] * left[i] + right[i] * right[i]
    return float(power) / (2 * frames)
