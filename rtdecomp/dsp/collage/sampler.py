"""The sampler that plays a live collage: each voice is one element's own waveform.

Its voices belong to no key: the fit starts and steals them, by what each adds to the sound. So it has no use
for the keyboard's voice allocator.
"""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel
from rtdecomp.dsp.collage.bank import Bank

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
    ]
)


@kernel(reorder=True)
def _read(samples: Array, position: float, speed: float, wave: Array) -> None:
    """Samples from `position` on, by cubic interpolation if they fall between. Zeros past the end."""
    count = max(0, min(len(wave), int((len(samples) - 3 - position) / speed)))
    if speed == 1 and position == int(position):
        ahead = samples[int(position) :]
        for i in range(count):
            wave[i] = ahead[i]
    else:
        for i in range(count):
            whole = int(position + i * speed)
            x = position + i * speed - whole
            a, b, c, d = samples[whole - 1], samples[whole], samples[whole + 1], samples[whole + 2]
            wave[i] = b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))
    for i in range(count, len(wave)):
        wave[i] = 0


@kernel(reorder=True)
def play(voices: Array, bank: Bank, controls: Variables, makeup: float, wave: Array, out: Array) -> float:
    """Fill `out` (2, frames), always of one length, and free the voices that are over. Returns its power."""
    left, right, frames = out[0], out[1], len(wave)
    for i in range(frames):
        left[i] = right[i] = 0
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
        _read(bank.samples[entry.start : entry.start + entry.length], voice.position, controls.speed, wave)
        for i in range(frames):
            along = np.float32(i) * np.float32(1 / frames)
            left[i] += wave[i] * (from_left + along * (to_left - from_left))
            right[i] += wave[i] * (from_right + along * (to_right - from_right))
        voice.left, voice.right = to_left, to_right
        voice.position += frames * controls.speed
        if voice.position >= entry.length:
            voice.stage = FREE
    power = np.float32(0)
    for i in range(frames):
        power += left[i] * left[i] + right[i] * right[i]
    return float(power) / (2 * frames)
