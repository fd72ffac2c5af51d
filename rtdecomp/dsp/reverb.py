"""A feedback delay network of 16 lines (Jot and Chaigne, 1991), fed through three diffusing stages.

Every stage is the same: 16 delays, and then a Hadamard matrix. Only the last feeds back. Each delay loses
what its length in time should lose, so every mode decays alike and none is left ringing.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.vectors import copy

LINES = 16
# Each diffuser turns one echo into 16. The tank's lines add up to 1.3 s, which is 1.3 modes in every hertz.
_STAGE_SECONDS = ((0.0, 0.007), (0.0, 0.019), (0.0, 0.047), (0.037, 0.127))
_TANK = len(_STAGE_SECONDS) - 1
# `damping` shortens the decay at this frequency, by up to this share.
DAMPED_HZ, MOST_DAMPING = 8000, 0.9
_NEPERS_IN_60_DB = math.log(1000)
# Each side is a sum of all the lines, since one line alone would echo at its own length. The signs are a bent
# function, which leaves every line's echo equally faint, and for the right side one that is orthogonal to it.
_BENT = np.kron([1, 1, 1, -1], [1, 1, 1, -1])
_OUTPUT_MIX = np.array([_BENT, _BENT * np.resize([1, -1], LINES)], np.float32) / np.float32(math.sqrt(LINES))
# `place` counts within a ring of `size` samples, which begins at `first` in the memory.
_LINE = np.dtype(
    [(name, "i8") for name in ("first", "size", "place", "delay")]
    + [(name, "f8") for name in ("seconds", "sign", "gain", "next_gain")]
)


class Reverb(NamedTuple):
    lines: Array  # (stages, LINES)
    memory: Array
    sound: Array  # (LINES, step): each channel on its way through the stages
    returned: Array  # (LINES, step): what comes out of the tank
    out: Array  # (2, step)
    poles: Array
    damped: Array
    scalars: Variables


def make_reverb(rate: int, step: int, predelay: float) -> Reverb:
    """It works on `step` samples at a time."""
    rng, lines = np.random.default_rng(1), np.zeros((len(_STAGE_SECONDS), LINES), _LINE)
    for stage, (shortest, longest) in zip(lines, _STAGE_SECONDS, strict=True):
        # One length from each sixteenth of the range: spread evenly, but in no simple ratios.
        stage["seconds"] = (
            shortest + (longest - shortest) * (rng.permutation(LINES) + rng.random(LINES)) / LINES
        )
        stage["sign"] = rng.choice([-1, 1], LINES)
    lines["delay"] = np.round(lines["seconds"] * rate)
    # The caller is one step late already.
    lines["delay"][0] += max(round(predelay * rate) - step, 0)
    lines["size"] = (lines["delay"] // step + 2) * step
    # Each ring is followed by a copy of its first step, so that any step of it can be read in one piece.
    ends = np.cumsum(lines["size"] + step).reshape(lines.shape)
    lines["first"] = ends - lines["size"] - step
    scalars = variables(
        decay=0.0,
        damping=0.0,
        feed=0.0,
        next_feed=0.0,
        cosine=math.cos(min(2 * math.pi * DAMPED_HZ / rate, math.pi)),
        diffusion_seconds=float(lines["seconds"][:_TANK].mean(axis=1).sum()),
        round_seconds=float(lines["seconds"][_TANK].mean()),
    )
    sound, returned = aligned_zeros((2, LINES, step))
    poles, damped = aligned_zeros((2, LINES))
    return Reverb(
        lines,
        aligned_zeros(int(ends.max())),
        sound,
        returned,
        aligned_zeros((2, step)),
        poles,
        damped,
        scalars,
    )


@kernel
def set_decay(reverb: Reverb, decay: float, damping: float) -> None:
    """The gains glide to their new values over the next step."""
    scalars = reverb.scalars
    if decay == scalars.decay and damping == scalars.damping:
        return
    loss = _NEPERS_IN_60_DB / decay
    extra_loss = loss / (1 - MOST_DAMPING * damping) - loss
    for stage in range(len(reverb.lines)):
        for line in reverb.lines[stage]:
            # The Hadamard matrix gains the square root of its size.
            line.next_gain = line.sign * math.exp(-loss * line.seconds) / math.sqrt(LINES)
    for index in range(LINES):
        # The one-pole low-pass that keeps this share of the power at the damped frequency.
        kept = math.exp(-2 * extra_loss * reverb.lines[_TANK, index].seconds)
        middle = 1 - kept * scalars.cosine
        reverb.poles[index] = (1 - kept) / (middle + math.sqrt(middle * middle - (1 - kept) ** 2))
    # However long the decay, the reverberation has about the energy of the sound that made it.
    scalars.next_feed = math.sqrt(1 - math.exp(-2 * loss * scalars.round_seconds))
    scalars.next_feed *= math.exp(loss * scalars.diffusion_seconds)
    scalars.decay, scalars.damping = decay, damping


@kernel
def _write(lines: Array, memory: Array, sound: Array) -> None:
    for index in range(LINES):
        line = lines[index]
        for lap in range(2 if line.place == 0 else 1):
            copy(sound[index], memory[line.first + line.place + lap * line.size :])


@kernel(reorder=True)
def _read(lines: Array, memory: Array, sound: Array) -> None:
    step = sound.shape[1]
    for index in range(LINES):
        line, samples = lines[index], sound[index]
        ring = memory[line.first + line.place - line.delay + (line.size if line.delay > line.place else 0) :]
        gain, slope = np.float32(line.gain), np.float32((line.next_gain - line.gain) / step)
        if line.next_gain == line.gain:
            for i in range(step):
                samples[i] = gain * ring[i]
        else:
            for i in range(step):
                samples[i] = (gain + slope * np.float32(np.int32(i))) * ring[i]
        line.gain = line.next_gain


@kernel
def _hadamard(sound: Array) -> None:
    """Two passes of four-point butterflies."""
    for stride, spacing in ((1, 4), (4, 1)):
        for group in range(4):
            first = group * spacing
            a, b = sound[first], sound[first + stride]
            c, d = sound[first + 2 * stride], sound[first + 3 * stride]
            for i in range(len(a)):
                near_sum, near_gap, far_sum, far_gap = a[i] + b[i], a[i] - b[i], c[i] + d[i], c[i] - d[i]
                a[i], b[i] = near_sum + far_sum, near_gap + far_gap
                c[i], d[i] = near_sum - far_sum, near_gap - far_gap


@kernel(reorder=True)
def _damp(sound: Array, poles: Array, damped: Array) -> None:
    # Four lines at a time, since each sample has to wait for the one before.
    for first in range(0, LINES, 4):
        a, b, c, d = sound[first], sound[first + 1], sound[first + 2], sound[first + 3]
        pole_a, pole_b, pole_c, pole_d = poles[first], poles[first + 1], poles[first + 2], poles[first + 3]
        held = damped[first:]
        held_a, held_b, held_c, held_d = held[0], held[1], held[2], held[3]
        for i in range(len(a)):
            held_a = a[i] = a[i] + pole_a * (held_a - a[i])
            held_b = b[i] = b[i] + pole_b * (held_b - b[i])
            held_c = c[i] = c[i] + pole_c * (held_c - c[i])
            held_d = d[i] = d[i] + pole_d * (held_d - d[i])
        held[0], held[1], held[2], held[3] = held_a, held_b, held_c, held_d


@kernel(reorder=True)
def reverberate(reverb: Reverb, stereo: Array) -> None:
    """Take in a step of `stereo`, and fill `reverb.out`."""
    lines, memory, sound, returned, out, poles, damped, scalars = reverb
    step = sound.shape[1]
    feed, slope = np.float32(scalars.feed), np.float32((scalars.next_feed - scalars.feed) / step)
    scalars.feed = scalars.next_feed
    for index in range(LINES):
        samples, side = sound[index], stereo[index & 1]
        for i in range(step):
            samples[i] = (feed + slope * np.float32(np.int32(i))) * side[i]
    for stage in range(_TANK):
        _write(lines[stage], memory, sound)
        _read(lines[stage], memory, sound)
        _hadamard(sound)
    _read(lines[_TANK], memory, returned)
    _damp(returned, poles, damped)
    _hadamard(returned)
    left, right = out[0], out[1]
    out[:] = 0
    for index in range(LINES):
        samples, back = sound[index], returned[index]
        to_left, to_right = _OUTPUT_MIX[0, index], _OUTPUT_MIX[1, index]
        for i in range(step):
            samples[i] += back[i]
            left[i] += to_left * samples[i]
            right[i] += to_right * samples[i]
    _write(lines[_TANK], memory, sound)
    for stage in range(len(lines)):
        for line in lines[stage]:
            line.place = line.place + step if line.place + step < line.size else 0
