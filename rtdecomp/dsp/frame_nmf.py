"""Frame-wise NMF: one spectrum as a non-negative sum of fixed ones, and the mask that remixes them.

Its spectra are few and fixed, so coordinate descent on their Gram matrix never touches the bins again. The
multiplicative update of `nmf` would, at every step, and could not bring a component back from zero.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, kernel
from rtdecomp.dsp.vectors import dot

# Each frame starts from the last one's answer, so a few are enough.
_SWEEPS = 12


class FrameNmf(NamedTuple):
    spectra: Array  # (rank, bins), of unit length
    gram: Array
    exponent: float
    heard: Array  # the frame's magnitudes, raised to the exponent
    likeness: Array  # spectra @ heard
    activations: Array
    model: Array
    power: Array  # the sum of the components' squares
    remixed: Array


def make_frame_nmf(spectra: Array, exponent: float) -> FrameNmf:
    rank, bins = spectra.shape
    unit = (spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-12)).astype(np.float32)
    unit[unit < 1e-9] = 0
    scratch = map(aligned_zeros, (bins, rank, rank, bins, bins, bins))
    return FrameNmf(unit, unit @ unit.T, float(exponent), *scratch)


@kernel(reorder=True)
def _raise_to(values: Array, power: float) -> None:
    """The usual powers vectorise; any other costs a call for each value."""
    if power == 0.5:
        for k in range(len(values)):
            values[k] = math.sqrt(values[k])
    elif power == 2:
        for k in range(len(values)):
            values[k] *= values[k]
    elif power != 1:
        for k in range(len(values)):
            values[k] **= np.float32(power)


@kernel(reorder=True)
def activate(nmf: FrameNmf, spectrum: Array) -> None:
    """Fit `activations` to a complex `spectrum` (2, bins) by least squares, one at a time."""
    real, imag, heard, activations = spectrum[0], spectrum[1], nmf.heard, nmf.activations
    for k in range(len(heard)):
        heard[k] = math.sqrt(real[k] * real[k] + imag[k] * imag[k])
    _raise_to(heard, nmf.exponent)
    for r in range(len(activations)):
        nmf.likeness[r] = dot(nmf.spectra[r], heard)
    for _ in range(_SWEEPS):
        for r in range(len(activations)):
            activations[r] = max(0.0, activations[r] + nmf.likeness[r] - dot(nmf.gram[r], activations))


@kernel(reorder=True)
def remix(nmf: FrameNmf, gains: Array, rest: float, reach: float, spectrum: Array) -> None:
    """Scale each component's share of `spectrum` by its gain, and what none explains by `rest`.

    The components claim up to `reach` times the magnitude that they predict, and share that by their squares,
    as a Wiener filter would. This uses up `heard`.
    """
    model, power, remixed, explained = nmf.model, nmf.power, nmf.remixed, nmf.heard
    for k in range(len(model)):
        model[k], power[k], remixed[k] = 1e-15, 1e-30, 0
    for r in range(len(gains)):
        shape, level = nmf.spectra[r], nmf.activations[r]
        change = np.float32(gains[r] - rest)
        for k in range(len(model) if level > 0 else 0):
            part = level * shape[k]
            model[k] += part
            power[k] += part * part
            remixed[k] += change * part * part
    allowance = np.float32(reach**-nmf.exponent)
    for k in range(len(model)):
        explained[k] = model[k] / max(model[k], allowance * explained[k])
    _raise_to(explained, 1 / nmf.exponent)
    real, imag = spectrum[0], spectrum[1]
    for k in range(len(model)):
        gain = np.float32(rest) + explained[k] * (remixed[k] / power[k])
        real[k] *= gain
        imag[k] *= gain
