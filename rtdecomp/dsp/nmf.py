"""The multiplicative update of NMF, for Cichocki's alpha-beta divergence between a target V and a model M.

    h  <-  h * (W . V^alpha M^(beta - 1)  /  W . M^(alpha + beta - 1)) ^ (1 / alpha)

An alpha of 1 gives the beta divergence of index beta + 1. With both at 1/2 it is Hellinger's distance, and
with both at 1/4 the squared error in loudness. Kernels have that case written out, as square roots vectorise.
"""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import inlined


def update_weights(target: Array, model: Array, alpha: float, beta: float) -> tuple[Array, Array]:
    """What W is multiplied with, for the numerator and for the denominator."""
    denominator = model ** float(alpha + beta - 1)
    return denominator * (target / model) ** float(alpha), denominator


@inlined
def loudness(power: float) -> float:
    """The fourth root of power, which is close to how loud it sounds."""
    return np.sqrt(np.sqrt(power))


@inlined
def loudness_weights(target: float, model: float) -> tuple[float, float]:
    """`update_weights` of one band for the error in loudness. Both arguments are loudness already."""
    inverse_cube = np.float32(1) / (model * model * model)
    return target * inverse_cube, model * inverse_cube  # type: ignore[return-value]


@inlined
def loudness_step(numerator: float, denominator: float) -> float:
    """The factor for a gain, given the sums of its spectrum times each of the `loudness_weights`."""
    return (numerator / (denominator + 1e-30)) ** 4
