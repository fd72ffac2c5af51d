"""Maximum-likelihood beta distributions, and mixtures of them, for envelopes.

An envelope is a histogram over equal cells of the interval from 0 to 1. Its last axis is time.
"""

import numpy as np
from scipy.special import betaln, digamma, zeta

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.beta_shapes import LARGEST, SMALLEST, mean_log_time

NEWTON_STEPS = 40  # a step at most doubles a parameter, and the largest is 13 doublings from the start
EM_STEPS = 80  # the curves have stopped moving visibly


def fit_beta(envelope: Array) -> tuple[Array, Array]:
    """Alpha and beta of each envelope, from the two digamma equations. Silence gives 1 and 1."""
    sample = _as_sample(envelope)
    log_time = mean_log_time(sample.shape[-1])
    alpha = beta = np.full(sample.shape[:-1], 0.5)
    for _ in range(NEWTON_STEPS):
        alpha, beta = _newton_step(alpha, beta, sample @ log_time, sample @ log_time[::-1])
    return alpha, beta


def fit_mixture(envelope: Array, peaks: int) -> tuple[Array, Array, Array]:
    """Alpha, beta and share of `peaks` betas for each envelope, by expectation-maximisation."""
    sample = _as_sample(envelope)[..., None, :]
    log_time = mean_log_time(sample.shape[-1])
    # Start from overlapping slices of equal mass.
    quantile = np.cumsum(sample, axis=-1) - sample / 2
    claim = np.exp(-4 * (quantile * peaks - np.arange(peaks)[:, None] - 0.5) ** 2)
    alpha, beta = fit_beta(sample * claim)
    share = np.full(alpha.shape, 1 / peaks)
    for _ in range(EM_STEPS):
        score = (np.log(share) - betaln(alpha, beta))[..., None]
        score = score + (alpha - 1)[..., None] * log_time + (beta - 1)[..., None] * log_time[::-1]
        claim = np.exp(score - score.max(axis=-2, keepdims=True))
        part = sample * claim / claim.sum(axis=-2, keepdims=True) + 1e-30
        share = part.sum(axis=-1)
        early, late = part @ log_time / share, part @ log_time[::-1] / share
        alpha, beta = _newton_step(alpha, beta, early, late)
    return alpha, beta, share


def _as_sample(envelope: Array) -> Array:
    lifted = envelope + 1e-30
    return lifted / lifted.sum(axis=-1, keepdims=True)


def _newton_step(alpha: Array, beta: Array, early: Array, late: Array) -> tuple[Array, Array]:
    """One step towards E[log t] = `early` and E[log (1 - t)] = `late`."""
    both, cross = digamma(alpha + beta), zeta(2, alpha + beta)
    miss_a, miss_b = early - digamma(alpha) + both, late - digamma(beta) + both
    curve_a, curve_b = zeta(2, alpha) - cross, zeta(2, beta) - cross
    determinant = curve_a * curve_b - cross**2
    step_a = (curve_b * miss_a + cross * miss_b) / determinant
    step_b = (cross * miss_a + curve_a * miss_b) / determinant
    damping = 1 / np.maximum(1, -2 * np.minimum(step_a / alpha, step_b / beta))  # at most halve
    alpha, beta = alpha + damping * step_a, beta + damping * step_b
    return np.clip(alpha, SMALLEST, LARGEST), np.clip(beta, SMALLEST, LARGEST)
