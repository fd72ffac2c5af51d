"""Measures every harmonic of a tracked pitch, up to the top of a voice's spectrum.

A Hann window of whole periods has its zeros on all the other harmonics, so a few milliseconds suffice.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.partials.oscillators import MOST_PARTIALS

LOWEST_PITCH = 30.0
_HOP_SECONDS = 0.004
_SHORTEST_WINDOW = 0.008
_TOP = 14000.0
# The harmonics that say how far the whole waveform has slipped against the tracked pitch.
_ANCHORS = 8


class Harmonics(NamedTuple):
    """Index k is harmonic k + 1."""

    history: Array  # the input, twice over, so that any stretch of it is contiguous
    work: Array
    phasors: Array  # as they were a hop ago
    amplitude: Array
    drift: Array  # Hz away from a whole multiple of the pitch: stiffness, or breath
    scalars: Variables


def make_harmonics(rate: int, tick: int) -> Harmonics:
    """`scalars.hop` is a whole number of ticks, and `scalars.latency` is how late the resynthesis sounds."""
    hop = tick * max(1, round(_HOP_SECONDS * rate / tick))
    scalars = variables(
        rate=float(rate),
        hop=hop,
        latency=hop + round(_SHORTEST_WINDOW / 2 * rate),
        oldest=0,
        elapsed=0,
        pitch=220.0,
        count=0,
        voiced=0.0,
        was_voiced=0.0,
    )
    history = aligned_zeros(2 * (math.ceil(2 * rate / LOWEST_PITCH) + 1))
    rows = np.zeros((2, MOST_PARTIALS + 1))
    return Harmonics(
        history,
        aligned_zeros((4, MOST_PARTIALS)),
        np.zeros(MOST_PARTIALS, complex),
        rows[0],
        rows[1],
        scalars,
    )


@kernel
def hear(harmonics: Harmonics, samples: Array) -> bool:
    """Take in a span. True when it ends a hop."""
    history, scalars = harmonics.history, harmonics.scalars
    length = len(history) // 2
    if scalars.elapsed == scalars.hop:
        scalars.elapsed = 0
    for sample in samples:
        history[scalars.oldest] = history[scalars.oldest + length] = sample
        scalars.oldest = scalars.oldest + 1 if scalars.oldest + 1 < length else 0
    scalars.elapsed += len(samples)
    return scalars.elapsed == scalars.hop


@kernel
def blend(harmonics: Harmonics, wet: Array, mix: Array, out: Array) -> None:
    """The span just heard: `wet` where it is voiced, and the input itself for consonants and breath."""
    history, scalars = harmonics.history, harmonics.scalars
    first = scalars.oldest + len(history) // 2 - len(out) - scalars.latency
    for i in range(len(out)):
        progress = (scalars.elapsed - len(out) + i + 1) / scalars.hop
        voiced = scalars.was_voiced + progress * (scalars.voiced - scalars.was_voiced)
        out[i] = mix[i] * wet[i] + (1 - mix[i] * voiced) * history[first + i]


@kernel(reorder=True)
def _demodulate(recent: Array, width: float, step: float, count: int, work: Array) -> None:
    """Windowed sums at each multiple of `step` radians a sample, by Horner's rule, into rows 0 and 1."""
    x, y, cos, sin = work[0], work[1], work[2], work[3]
    for k in range(count):
        x[k], y[k], cos[k], sin[k] = 0, 0, math.cos(step * (k + 1)), math.sin(step * (k + 1))
    turn, window = cmath.exp(2j * math.pi / width), 1 + 0j
    for sample in recent:
        window *= turn
        weighted = np.float32(sample * (1 - window.real) * 2 / width)
        for k in range(count):
            turned = x[k] * cos[k] - y[k] * sin[k] + weighted
            y[k] = x[k] * sin[k] + y[k] * cos[k]
            x[k] = turned


@kernel
def measure(harmonics: Harmonics, pitch: float, gate: bool) -> None:
    """Update the amplitudes and drifts, at the end of a hop."""
    history, work, phasors, amplitude, drift, scalars = harmonics
    scalars.was_voiced = scalars.voiced
    scalars.voiced = min(max(scalars.voiced + (0.5 if gate else -0.5), 0.0), 1.0)
    scalars.pitch = pitch
    scalars.count = min(int(min(_TOP, 0.47 * scalars.rate) / pitch), MOST_PARTIALS) if scalars.voiced else 0
    if scalars.count:
        width = max(2, math.ceil(_SHORTEST_WINDOW * pitch)) * scalars.rate / pitch
        end = scalars.oldest + len(history) // 2
        _demodulate(
            history[end - int(width) : end], width, 2 * math.pi * pitch / scalars.rate, scalars.count, work
        )
    expected, slip, weight = 2 * math.pi * pitch * scalars.hop / scalars.rate, 0.0, 1e-30
    for k in range(MOST_PARTIALS):
        phasor = complex(work[0, k], work[1, k]) if k < scalars.count else 0j
        change = phasor * phasors[k].conjugate()
        phasors[k], amplitude[k] = phasor, math.sqrt(phasor.real**2 + phasor.imag**2)
        drift[k] = _wrapped(math.atan2(change.imag, change.real) - (k + 1) * expected) if change else 0.0
        if k < _ANCHORS:
            slip += abs(change) * (k + 1) * drift[k]
            weight += abs(change) * (k + 1) ** 2
    # What all the harmonics share is the tracker's lag, and would blur a corrected pitch.
    for k in range(scalars.count):
        drift[k] = _wrapped(drift[k] - (k + 1) * slip / weight) * scalars.rate / (2 * math.pi * scalars.hop)


@kernel
def hold(harmonics: Harmonics) -> None:
    """In place of `measure`: keep the last hop's sound, perfectly still."""
    scalars = harmonics.scalars
    scalars.was_voiced = scalars.voiced
    scalars.voiced = min(scalars.voiced + 0.5, 1.0)
    for k in range(MOST_PARTIALS):
        harmonics.drift[k], harmonics.phasors[k] = 0, 0


@kernel
def _wrapped(angle: float) -> float:
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)
