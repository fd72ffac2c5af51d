"""Shares a sound out among modes and attack, by Masuyama, Kusano, Yatabe and Oikawa's ADMM.

    minimise  sum |W[i] x[i]|^2   such that   sum x[i] = sound,   x[i] = 0 before the attack

A mode's weight W is its resonator's denominator over its gain, and the attack's is flat. The code works
with spreads, 1 / |W|^2, because the paper's products of weights overflow.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from rtdecomp.base.arrays import Array

ITERATIONS = 30
_WIDEST_REACH_HZ = 30.0
_NOISE = 2.5  # the mean power near a mode, over the median around it, that noise alone seldom passes
# The unconstrained shares are filters whose response has died after this long, so only this much of the
# sound can feel the constraint at the attack.
_SETTLED_SECONDS = 0.12
_STEP = 0.2  # the paper's rho; it converges fastest between 0.1 and 1


def _reaches(sound: Array, poles: Array, rate: int) -> Array:
    """The gains: how far from its frequency, in Hz, each mode's claim on the sound equals the attack's.

    It is next to none where the sound is only noise, which a well-fitted mode would be spoilt by taking.
    """
    size = fft.next_fast_len(max(len(sound), rate // 2), real=True)
    power, reaches = np.abs(fft.rfft(sound, size)) ** 2 + 1e-30, []
    for pole in poles:
        near, around = (
            power[max(0, round(middle - half)) : round(middle + half) + 1]
            for middle, half in np.array([(pole.imag / (2 * np.pi), hz) for hz in (15, 300)]) * size / rate
        )
        excess = 1 - _NOISE * np.median(around) / near.mean()
        reaches.append(_WIDEST_REACH_HZ * max(excess, 1e-4) ** 0.5)
    return np.array(reaches, np.float32)


def _spreads(poles: Array, reaches: Array, size: int, rate: int) -> Iterator[Array]:
    """1 / |W|^2 for each mode, at the bins of a real FFT."""
    cosines = np.cos(2 * np.pi * np.arange(size // 2 + 1) / size)
    for pole, reach in zip(poles, reaches, strict=True):
        # Near its pole, this is the resonator's |A|^2 in Hz^2. No mode is taken to be sharper than 1 Hz.
        angle, width = pole.imag / rate, np.clip(-pole.real / (2 * np.pi), 1, _WIDEST_REACH_HZ / 4)
        detuning = (cosines - np.cos(angle)) * (rate / (2 * np.pi * max(np.sin(angle), 1e-4)))
        yield reach**2 / (detuning.astype(np.float32) ** 2 + np.float32(width**2))


def _causal_shares(sound: Array, poles: Array, reaches: Array, rate: int, iterations: int) -> Array:
    """The modes' shares of a short sound. The end of the FFT's padding is the time before the attack."""
    settled = round(_SETTLED_SECONDS * rate)
    size = fft.next_fast_len(len(sound) + 2 * settled, real=True)
    spreads = np.array([*_spreads(poles, reaches, size, rate), np.ones(size // 2 + 1, np.float32)])
    keep = spreads / (spreads + np.float32(_STEP))
    shares = keep / keep.sum(0)
    spectrum = fft.rfft(sound, size)
    parts = fft.irfft(spreads / spreads.sum(0) * spectrum, size)
    before_attack = np.s_[:, -settled:]
    dual = np.zeros_like(parts[before_attack])
    for _ in range(iterations):
        # The z-update zeroes the time before the attack, so that is the only place where the dual lives.
        dual += parts[before_attack]
        parts[before_attack] = -dual
        kept = keep * fft.rfft(parts)
        parts = fft.irfft(kept + shares * (spectrum - kept.sum(0)), size)
    return parts[:-1, : len(sound)]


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
