"""Dynamic mode decomposition of sixteen short complex series at once, one in each SIMD lane.

The delay matrix's leading subspace is carried over from the hop before and refreshed by one step
of orthogonal iteration, which stands in for the SVD of Pogorelyuk and Rowley (MIREX 2016).
"""

from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import inlined, kernel
from rtdecomp.compiler.lanes import (
    LANES,
    conj,
    everywhere,
    inverse,
    inverse_root,
    lanes,
    larger,
    power,
    storage,
)

SAMPLES = 20
DELAYS = 12
RANK = 8  # the most partials in one band
ROOT_STEPS = 11  # a fixed count, so that every hop costs the same
RIDGE = 0.003  # keeps two close poles from taking huge amplitudes that cancel
DAMPED_RIDGE = 1.0  # poles off the unit circle are mostly noise, and must not rob their neighbours

# Added to the covariance's diagonal, this keeps the subspace at full rank in float32. It is least at
# the ends, because a spare direction that lingers there makes the shift operator singular.
_LOADING = (1e-5 * np.sin(np.pi * (np.arange(DELAYS) + 1) / (DELAYS + 1)) ** 2).astype(np.float32)
_TAPER = np.sin(np.pi * (np.arange(SAMPLES) + 1) / (SAMPLES + 1)) ** 0.5
_TAPER = (_TAPER / np.linalg.norm(_TAPER)).astype(np.float32)


class Dmd(NamedTuple):
    """Arrays of lane values. The caller fills `series`, and reads `poles` and `amplitudes`."""

    series: Array
    basis: Array
    poles: Array
    amplitudes: Array
    first_guess: Array
    square: Array
    wide: Array


def make_dmd() -> Dmd:
    """A decomposition that has seen nothing yet."""
    random = np.random.default_rng(0)
    basis, guess = storage(RANK, DELAYS), storage(RANK)
    basis[:] = random.normal(size=basis.shape)
    angles = 2 * np.pi * (np.arange(RANK) + 0.3) / RANK
    # A pure tone's spare poles form one even ring, on which guesses that also do so would stall.
    radii = np.resize([1.25, 0.55], (RANK, 1))
    guess[:] = np.repeat(radii * np.c_[np.cos(angles), np.sin(angles)], LANES)
    square, wide = storage(DELAYS, DELAYS), storage(RANK + 1, SAMPLES)
    return Dmd(storage(SAMPLES), basis, storage(RANK), storage(RANK), guess, square, wide)


@inlined
def decompose(dmd: Dmd) -> None:
    """Find the poles of `dmd.series` and their complex amplitudes."""
    _covariance(dmd.series, dmd.square, dmd.wide)
    _refresh_basis(dmd.square, dmd.basis, dmd.wide)
    _shift_operator(dmd.basis, dmd.square)
    _to_hessenberg(dmd.square)
    _characteristic_polynomials(dmd.square, dmd.wide)
    _find_roots(dmd.wide, dmd.first_guess, dmd.poles)
    _fit_amplitudes(dmd.series, dmd.poles, dmd.amplitudes, dmd.square, dmd.wide)


@kernel
def _covariance(series: Array, result: Array, scratch: Array) -> None:
    """Covariance of the delay vectors, run forwards and backwards, at a fixed scale."""
    raw, covariance, x = lanes(series), lanes(result), lanes(scratch)[0]
    energy = everywhere(1e-20)
    for n in range(SAMPLES):
        energy += power(raw[n])
    scale = inverse_root(energy * float(DELAYS))
    for n in range(SAMPLES):
        x[n] = raw[n] * scale
    for lag in range(DELAYS):
        for i in range((DELAYS - lag + 1) // 2):
            mirror = DELAYS - 1 - lag - i
            total = everywhere(_LOADING[i] * (lag == 0))
            for n in range(SAMPLES - DELAYS + 1):
                total += x[n + i + lag] * conj(x[n + i]) + x[n + mirror + lag] * conj(x[n + mirror])
            covariance[i + lag, i] = covariance[mirror + lag, mirror] = total
            covariance[i, i + lag] = covariance[mirror, mirror + lag] = conj(total)


@kernel
def _refresh_basis(matrix: Array, vectors: Array, scratch: Array) -> None:
    """One step of orthogonal iteration: multiply, then modified Gram-Schmidt."""
    covariance, basis, product = lanes(matrix), lanes(vectors), lanes(scratch)
    for k in range(RANK):
        for i in range(DELAYS):
            total = everywhere(0.0)
            for j in range(DELAYS):
                total += covariance[i, j] * basis[k, j]
            product[k, i] = total
    for k in range(RANK):
        length = everywhere(1e-24)
        for i in range(DELAYS):
            length += power(product[k, i])
        scale = inverse_root(length)
        for i in range(DELAYS):
            basis[k, i] = product[k, i] * scale
        for later in range(k + 1, RANK):
            shared = everywhere(0.0)
            for i in range(DELAYS):
                shared += conj(basis[k, i]) * product[later, i]
            for i in range(DELAYS):
                product[later, i] -= shared * basis[k, i]


@kernel
def _shift_operator(vectors: Array, result: Array) -> None:
    """The least-squares map that advances the subspace by one sample.

    Without its last row the basis is orthonormal but for a rank-one term, so the pseudoinverse
    needs no solver.
    """
    basis, operator = lanes(vectors), lanes(result)
    last, slack = DELAYS - 1, everywhere(1.0)
    for k in range(RANK):
        slack -= power(basis[k, last])
    correction = inverse(larger(slack, 1e-4))
    for column in range(RANK):
        spill = everywhere(0.0)
        for row in range(RANK):
            total = everywhere(0.0)
            for i in range(last):
                total += conj(basis[row, i]) * basis[column, i + 1]
            operator[row, column] = total
            spill += basis[row, last] * total
        for row in range(RANK):
            operator[row, column] += conj(basis[row, last]) * (spill * correction)


@kernel
def _to_hessenberg(matrix: Array) -> None:
    """Clear everything below the subdiagonal by Givens rotations, which need no branch."""
    a = lanes(matrix)
    for p in range(1, RANK - 1):
        for q in range(p + 1, RANK):
            pivot = a[p, p - 1] + 1e-12
            scale = inverse_root(power(pivot) + power(a[q, p - 1]) + 1e-32)
            c, s = pivot * scale, a[q, p - 1] * scale
            for j in range(p - 1, RANK):
                a[p, j], a[q, j] = conj(c) * a[p, j] + conj(s) * a[q, j], c * a[q, j] - s * a[p, j]
            for i in range(RANK):
                a[i, p], a[i, q] = c * a[i, p] + s * a[i, q], conj(c) * a[i, q] - conj(s) * a[i, p]


@kernel
def _characteristic_polynomials(matrix: Array, result: Array) -> None:
    """Row k gets the polynomial of the leading k-by-k block, lowest power first (La Budde)."""
    h, polynomial = lanes(matrix), lanes(result)
    polynomial[0, 0] = everywhere(1.0)
    for k in range(RANK):
        polynomial[k + 1, 0] = everywhere(0.0)
        for i in range(k + 1):
            polynomial[k + 1, i + 1] = polynomial[k, i]
        chain = everywhere(1.0)
        for m in range(k, -1, -1):
            weight = h[m, k] * chain
            for i in range(m + 1):
                polynomial[k + 1, i] -= weight * polynomial[m, i]
            chain *= h[m, max(m - 1, 0)]


@kernel
def _find_roots(polynomials: Array, first_guess: Array, result: Array) -> None:
    """Aberth's iteration. Roots spread round the unit circle are well conditioned."""
    coefficients, roots, guess = lanes(polynomials)[RANK], lanes(result), lanes(first_guess)
    for k in range(RANK):
        roots[k] = guess[k]
    for _ in range(ROOT_STEPS):
        for k in range(RANK):
            z = roots[k]
            value, slope, repulsion = everywhere(1.0), everywhere(0.0), everywhere(0.0)
            for j in range(RANK - 1, -1, -1):
                slope = slope * z + value
                value = value * z + coefficients[j]
                repulsion += inverse(z - roots[j])
            z -= value * inverse(slope - value * repulsion)
            roots[k] = z * inverse_root(larger(power(z) * 0.25, 1.0))


@kernel
def _fit_amplitudes(series: Array, found: Array, result: Array, square: Array, wide: Array) -> None:
    """Ridge least squares on steady oscillations at the poles' angles."""
    x, poles, amplitudes = lanes(series), lanes(found), lanes(result)
    gram, waves = lanes(square), lanes(wide)
    for k in range(RANK):
        turn = poles[k] * inverse_root(power(poles[k]) + 1e-20)
        phasor, total = everywhere(1.0), everywhere(0.0)
        for n in range(SAMPLES):
            waves[k, n] = phasor * _TAPER[n]
            total += conj(waves[k, n]) * (x[n] * _TAPER[n])
            phasor *= turn
        amplitudes[k] = total
        gram[k, k] = power(power(poles[k]) - 1.0) * DAMPED_RIDGE + (1.0 + RIDGE)
        for j in range(k):
            total = everywhere(0.0)
            for n in range(SAMPLES):
                total += conj(waves[j, n]) * waves[k, n]
            gram[j, k] = total
    for k in range(RANK):
        gram[k, k] = inverse(gram[k, k])
        for row in range(k + 1, RANK):
            factor = conj(gram[k, row]) * gram[k, k]
            amplitudes[row] -= factor * amplitudes[k]
            for column in range(row, RANK):
                gram[row, column] -= factor * gram[k, column]
    for k in range(RANK - 1, -1, -1):
        for column in range(k + 1, RANK):
            amplitudes[k] -= gram[k, column] * amplitudes[column]
        amplitudes[k] *= gram[k, k]
