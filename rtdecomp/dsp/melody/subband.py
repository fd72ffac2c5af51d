"""DMD of narrow complex sub-bands, where a handful of delays resolves every partial.

With delayed observables, K = Z' Z^+ is a companion matrix: its last row predicts the next sample,
and its eigenvalues are the roots of that predictor. A ridge stands in for the truncated SVD.
"""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.vectors import abs2

# Relative to the mean singular value squared: what lies 50 dB below the band's content is noise.
OPERATOR_RIDGE = 1e-5
# Keeps two nearly equal eigenvalues from taking huge amplitudes of opposite sign.
AMPLITUDE_RIDGE = 0.02
SILENT = 1e-18
# Aberth's iteration converges cubically, so the error left is far smaller than its last step.
SETTLED_STEP_SQUARED, MOST_ITERATIONS = 1e-4, 30
# The first roots are turned by this share of their spacing: a symmetric start can stall.
START_TURN = 0.3


@kernel(reorder=True)
def _solve(matrix: Array, vector: Array) -> None:
    """Solve a positive definite system, given by its upper triangle, in place."""
    size = len(vector)
    for i in range(size):
        scale = 1.0 / matrix[i, i].real
        for j in range(i + 1, size):
            factor = matrix[i, j].conjugate() * scale
            for k in range(j, size):
                matrix[j, k] -= factor * matrix[i, k]
            vector[j] -= factor * vector[i]
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, size):
            total -= matrix[i, j] * vector[j]
        vector[i] = total * (1.0 / matrix[i, i].real)


@kernel(reorder=True)
def _fit_operator(frame: Array, taper: Array, gram: Array, row: Array) -> bool:
    """Fit the companion row to the snapshots, forwards and backwards. False if they are silent."""
    delays = len(row)
    trace = 0.0
    for i in range(delays):
        for j in range(i, delays + 1):
            total = 0j
            for t in range(len(taper)):
                forwards = frame[t + i].conjugate() * frame[t + j]
                backwards = frame[t + delays - i] * frame[t + delays - j].conjugate()
                total += taper[t] * (forwards + backwards)
            if j < delays:
                gram[i, j] = total
            else:
                row[i] = total
        trace += gram[i, i].real
    if trace < SILENT:
        return False
    for i in range(delays):
        gram[i, i] += OPERATOR_RIDGE * trace / delays
    _solve(gram, row)
    return True


@kernel(reorder=True)
def _refine_eigenvalues(row: Array, roots: Array) -> None:
    """Aberth's iteration on the companion polynomial, from the last frame's eigenvalues."""
    delays = len(row)
    for _ in range(MOST_ITERATIONS):
        largest = 0.0
        for i in range(delays):
            z, value, slope, repulsion = roots[i], 1 + 0j, 0j, 0j
            for k in range(delays - 1, -1, -1):
                slope = slope * z + value
                value = value * z - row[k]
            for j in range(delays):
                gap = z - roots[j]
                repulsion += gap.conjugate() * (1.0 / (abs2(gap) + 1e-20))
            slope -= value * repulsion
            step = value * slope.conjugate() * (1.0 / (abs2(slope) + 1e-30))
            roots[i] = z - step
            largest = max(largest, abs2(step))
        if largest < SETTLED_STEP_SQUARED:
            return


@kernel(reorder=True)
def _fit_amplitudes(
    frame: Array, window: Array, roots: Array, modes: Array, gram: Array, amplitudes: Array
) -> None:
    """Weighted least squares of the frame on steady oscillators at the eigenvalues' angles."""
    for i in range(len(roots)):
        turn = roots[i] * (1.0 / np.sqrt(abs2(roots[i]) + 1e-30))
        phasor, total = 1 + 0j, 0j
        for t in range(len(window)):
            modes[i, t] = phasor
            total += window[t] * phasor.conjugate() * frame[t]
            phasor *= turn
        amplitudes[i] = total
        gram[i, i] = 1.0 + AMPLITUDE_RIDGE
        for j in range(i):
            total = 0j
            for t in range(len(window)):
                total += window[t] * modes[j, t].conjugate() * modes[i, t]
            gram[j, i] = total
    _solve(gram, amplitudes)


@kernel(reorder=True, allocates=True)
def sliding_dmd(
    band: Array, hop: int, taper: Array, window: Array, eigenvalues: Array, magnitudes: Array
) -> None:
    """Fill one row of eigenvalues and magnitudes for each frame of `band`.

    `window` weights a frame's samples and sums to 1; `taper` weights its snapshots.
    """
    frames, delays = eigenvalues.shape
    gram = np.empty((delays, delays), np.complex128)
    modes = np.empty((delays, len(window)), np.complex128)
    row = np.empty(delays, np.complex128)
    roots = np.empty(delays, np.complex128)
    for i in range(delays):
        roots[i] = np.exp(2j * np.pi * (i + START_TURN) / delays)
    for t in range(frames):
        frame = band[t * hop : t * hop + len(window)]
        heard = _fit_operator(frame, taper, gram, row)
        if heard:
            _refine_eigenvalues(row, roots)
            _fit_amplitudes(frame, window, roots, modes, gram, row)
        for i in range(delays):
            eigenvalues[t, i] = roots[i]
            magnitudes[t, i] = np.sqrt(abs2(row[i])) * (1.0 + AMPLITUDE_RIDGE) if heard else 0.0
