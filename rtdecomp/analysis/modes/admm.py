"""Shares a sound out among modes and attack, by Masuyama, Kusano, Yatabe and Oikawa's ADMM.

    minimise  sum |W[i] x[i]|^2   such that   sum x[i] = sound,   x[i] = 0 before the attack

A mode's weight W is its resonator's denominator over its gain, and the attack's is flat. The code works
with spreads, 1 / |W|^2, because the paper's products of weights overflow.

`share_whole_sound` is the paper's method. `share_out` is for what a fit has left of a sound: it filters that
with the same weights, and runs ADMM only on its start, which is all that the second constraint can change.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from rtdecomp.base.arrays import Array
from rtdecomp.base.progress import track

ITERATIONS = 30  # on what a fit has left
PAPER_ITERATIONS = 900  # on a whole sound; modes 20 Hz apart are the slowest to part
_WIDEST_REACH_HZ = 30.0  # takes in a sagging pitch, and keeps 99% of a stem within 50 Hz
_NEAR_HZ, _AROUND_HZ = 15, 300  # on each side of a mode: its own power, and the noise's
_LEAST_EXCESS = 1e-4  # leaves a mode in plain noise a reach of 0.3 Hz
_SHARPEST_HZ, _BLUNTEST_HZ = 1.0, _WIDEST_REACH_HZ / 4  # half widths, so that the filters settle in time
_NOISE = 2.5  # the mean power near a mode, over the median around it, that noise alone seldom passes
# The unconstrained shares are filters whose response has died after this long, so only this much of the
# sound can feel the constraint at the attack.
_SETTLED_SECONDS = 0.12
_STEP = 0.2  # the paper's rho; it converges fastest between 0.1 and 1
# On a whole sound, rho is a mode's spread this far from its frequency. A large rho parts close modes and a
# small one sharpens their start, so three take turns; the best fixed one found is 20 dB behind.
_PAPER_STEPS_HZ, _TURN_ITERATIONS = (25.0, 150.0, 1500.0), 20
_LEAST_ATTACK = 1e-6  # the attack's spread over the least rho, where the poles explain everything


def solve(sound: Array, spreads: Array, steps: Array, before: int) -> tuple[Array, Array]:
    """The parts, and the share of the sound's energy that rang before the attack at each iteration from 0.

    `sound` is padded with zeros, of which the last `before` stand for the time before the attack. `spreads`
    has a row for each part, at the bins of a real FFT, and `steps` is the paper's rho in each iteration.
    """
    spectrum, last = fft.rfft(sound), 0.0
    parts = fft.irfft(spreads / spreads.sum(0) * spectrum, len(sound))
    dual, early = np.zeros_like(parts[:, -before:]), [np.sum(parts[:, -before:] ** 2)]
    for step in track(steps.tolist(), "ADMM") if len(steps) > ITERATIONS else steps.tolist():
        # The z-update zeroes the time before the attack, so that is the only place where the dual lives.
        dual += parts[:, -before:]
        if step != last:
            dual *= step / last if last else 1  # it is the multiplier times rho
            keep, last = spreads / (spreads + step), step
            shares = keep / keep.sum(0)
        parts[:, -before:] = -dual
        kept = keep * fft.rfft(parts)
        parts = fft.irfft(kept + shares * (spectrum - kept.sum(0)), len(sound))
        early.append(np.sum(parts[:, -before:] ** 2))
    return parts, np.array(early) / (np.sum(sound**2) + 1e-30)


def _padded(sound: Array, rate: int) -> tuple[Array, int]:
    """With zeros for the parts to ring on, and then the samples that stand for the time before the attack."""
    before = round(_SETTLED_SECONDS * rate)
    return np.pad(sound, (0, fft.next_fast_len(len(sound) + 2 * before, real=True) - len(sound))), before


def share_whole_sound(
    sound: Array, poles: Array, amplitudes: Array, unfitted: float, rate: int, iterations: int
) -> tuple[Array, Array]:
    """The modes of a sound that starts at its attack, and the convergence as `solve` gives it.

    The paper does not give its weights. With |W|^2 = |A|^2 / b, for a resonator b / A, true impulse responses
    are the exact optimum. The attack's spread is on the same scale: `unfitted`, the energy that the poles do
    not explain, is its flat power spectrum, as the strongest b times a mode's spread is that mode's.
    """
    padded, before = _padded(sound, rate)
    delay, roots = np.exp(-2j * np.pi * fft.rfftfreq(len(padded))), np.exp(poles / rate)[:, None]
    sines = np.abs(np.sin(np.angle(roots))) + 1e-12
    gains = np.abs(amplitudes)[:, None] * sines + 1e-30
    spreads = gains / np.abs((1 - roots * delay) * (1 - roots.conj() * delay)) ** 2
    steps = np.median(gains / (2 * sines * 2 * np.pi / rate) ** 2) / np.square(_PAPER_STEPS_HZ)
    attack = np.full(len(delay), max(unfitted / gains.max(), _LEAST_ATTACK * steps.min()))
    steps = np.resize(steps.repeat(_TURN_ITERATIONS), iterations)
    parts, convergence = solve(padded, np.vstack([spreads, attack]), steps, before)
    return parts[:-1, : len(sound)], convergence


def _reaches(sound: Array, poles: Array, rate: int) -> Array:
    """The gains: how far from its frequency, in Hz, each mode's claim on the sound equals the attack's.

    It is next to none where the sound is only noise, which a well-fitted mode would be spoilt by taking.
    """
    size = fft.next_fast_len(max(len(sound), rate // 2), real=True)
    power, reaches = np.abs(fft.rfft(sound, size)) ** 2 + 1e-30, []
    halves = np.array([_NEAR_HZ, _AROUND_HZ]) * size / rate
    for middle in poles.imag / (2 * np.pi) * size / rate:
        near, around = (power[max(0, round(middle - half)) : round(middle + half) + 1] for half in halves)
        excess = 1 - _NOISE * np.median(around) / near.mean()
        reaches.append(_WIDEST_REACH_HZ * max(excess, _LEAST_EXCESS) ** 0.5)
    return np.array(reaches, np.float32)


def _spreads(poles: Array, reaches: Array, size: int, rate: int) -> Iterator[Array]:
    """1 / |W|^2 for each mode, at the bins of a real FFT."""
    cosines = np.cos(2 * np.pi * np.arange(size // 2 + 1) / size)
    for pole, reach in zip(poles, reaches, strict=True):
        # Near its pole, this is the resonator's |A|^2 in Hz^2.
        angle, width = pole.imag / rate, np.clip(-pole.real / (2 * np.pi), _SHARPEST_HZ, _BLUNTEST_HZ)
        detuning = (cosines - np.cos(angle)) * (rate / (2 * np.pi * max(np.sin(angle), 1e-4)))
        yield reach**2 / (detuning.astype(np.float32) ** 2 + np.float32(width**2))


def _causal_shares(sound: Array, poles: Array, reaches: Array, rate: int, iterations: int) -> Array:
    """The modes' shares of a short sound."""
    padded, before = _padded(sound, rate)
    spreads = np.array(
        [*_spreads(poles, reaches, len(padded), rate), np.ones(len(padded) // 2 + 1, np.float32)]
    )
    return solve(padded, spreads, np.full(iterations, _STEP), before)[0][:-1, : len(sound)]


def share_out(sound: Array, poles: Array, rate: int, iterations: int = ITERATIONS) -> Iterator[Array]:
    """Each mode's share of a sound that starts at its attack. What they leave is the attack's."""
    sound = sound.astype(np.float32)
    settled, reaches = round(_SETTLED_SECONDS * rate), _reaches(sound, poles, rate)
    heads = _causal_shares(sound[: 2 * settled], poles, reaches, rate, iterations)[:, :settled]
    fade = np.linspace(2, 0, settled, dtype=np.float32).clip(0, 1)[: heads.shape[1]]
    size = fft.next_fast_len(len(sound) + settled, real=True)
    spectrum = fft.rfft(sound, size) / (1 + sum(_spreads(poles, reaches, size, rate)))
    for head, spread in zip(heads, _spreads(poles, reaches, size, rate), strict=True):
        share = fft.irfft(spectrum * spread, size)[: len(sound)]
        share[:settled] += fade * (head - share[:settled])
        yield share
