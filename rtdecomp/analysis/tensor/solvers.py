"""Two local solvers for the non-negative CP model: HALS, and the paper's block proximal gradient.

Both sweep over the three factors, each a non-negative least-squares problem given the other two.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from rtdecomp.analysis.tensor.spectrograms import Sketch, Spectrograms
from rtdecomp.base.arrays import Array

# In place of 0, so that a component can come back, and products of three stay clear of subnormals.
TINY = 1e-10

Tensor = Spectrograms | Sketch
Step = Callable[[int, Array, Array, Array], Array]


class Model(NamedTuple):
    """`misfit` is the squared error over the tensor's energy."""

    spectra: Array
    rhythms: Array
    presence: Array
    misfit: float = 1.0

    @property
    def rank(self) -> int:
        return len(self.spectra)

    @property
    def factors(self) -> tuple[Array, Array, Array]:
        return self.spectra, self.rhythms, self.presence

    def only(self, components: Array) -> "Model":
        return Model(self.spectra[components], self.rhythms[components], self.presence[components])

    def joined(self, *factors: Array) -> "Model":
        spectra, rhythms, presence = map(np.vstack, zip(self.factors, factors, strict=True))
        return Model(spectra, rhythms, presence)


def activations(rhythms: Array, presence: Array) -> Array:
    """Each component's level in every frame of every clip: the Khatri-Rao product."""
    return (presence[:, :, None] * rhythms[:, None]).reshape(-1, presence.shape[1] * rhythms.shape[1])


def unit(factor: Array) -> Array:
    return factor / np.sqrt(np.einsum("ij,ij->i", factor, factor))[:, None]


def random_model(tensor: Tensor, rank: int, random: np.random.Generator) -> Model:
    """Folded normal entries, scaled to the tensor's size."""
    scale = (tensor.energy / rank**2) ** (1 / 6)
    clips, frames, bins = (np.abs(random.standard_normal((rank, n), np.float32)) for n in tensor.shape)
    return Model(scale * unit(bins), scale * unit(frames), scale * unit(clips))


def _sweep(tensor: Tensor, model: Model, step: Step) -> Model:
    """`step(index, factor, product, gram)` improves a factor whose gradient is `gram @ factor - product`."""
    spectra, rhythms, presence = model.factors
    clip_gram = presence @ presence.T
    product = tensor.over_frames(activations(rhythms, presence))
    spectra = step(0, spectra, product, (rhythms @ rhythms.T) * clip_gram)
    # One pass over the tensor serves both of the other factors.
    projected = tensor.over_bins(spectra).reshape(model.rank, *tensor.shape[:2])
    bin_gram = spectra @ spectra.T
    rhythms = step(1, rhythms, (presence[:, None] @ projected)[:, 0], bin_gram * clip_gram)
    product, gram = (projected @ rhythms[:, :, None])[..., 0], bin_gram * (rhythms @ rhythms.T)
    presence = step(2, presence, product, gram)
    explained = np.sum(presence * (2 * product - gram @ presence), dtype=np.float64)
    return Model(spectra, rhythms, presence, max(0.0, 1 - float(explained) / tensor.energy))


def _hals_step(index: int, factor: Array, product: Array, gram: Array) -> Array:
    """Solve exactly for each component in turn."""
    factor, own = factor.copy(), np.maximum(gram.diagonal(), TINY)[:, None]
    target, others = product / own, gram / own
    np.fill_diagonal(others, 0)
    for row, wanted, overlap in zip(factor, target, others, strict=True):
        np.maximum(wanted - overlap @ factor, TINY, out=row)
    return factor


def hals(tensor: Tensor, model: Model, sweeps: Iterable[int], tolerance: float) -> Model:
    """Hierarchical alternating least squares, until a sweep gains less than `tolerance` in misfit."""
    before = np.inf
    for _ in sweeps:
        model = _sweep(tensor, model, _hals_step)
        if before - model.misfit < tolerance:
            break
        before = model.misfit
    return normalised(model)


def normalised(model: Model) -> Model:
    """The same model, with all the scale in `presence`."""
    scale = np.linalg.norm(model.spectra, axis=1) * np.linalg.norm(model.rhythms, axis=1)
    presence = np.maximum(model.presence * scale[:, None], TINY)
    return Model(unit(model.spectra), unit(model.rhythms), presence, model.misfit)


def proximal_gradient(tensor: Tensor, model: Model, sweeps: Iterable[int], tolerance: float) -> Model:
    """Xu and Yin's method, until ten sweeps together gain less than `tolerance` in misfit."""
    previous, last_lipschitz = list(model.factors), [0.0, 0.0, 0.0]

    def step(momentum: float, index: int, factor: Array, product: Array, gram: Array) -> Array:
        """A projected gradient step from an extrapolated point, as in section 2.3 of the paper."""
        lipschitz = max(float(np.linalg.eigvalsh(gram)[-1]), TINY)
        weight = min(momentum, 0.5 * (last_lipschitz[index] / lipschitz) ** 0.5)
        ahead = factor + weight * (factor - previous[index])
        previous[index], last_lipschitz[index] = factor, lipschitz
        return np.maximum(ahead - (gram @ ahead - product) / lipschitz, TINY)

    t, history = 1.0, [np.inf] * 10
    for _ in sweeps:
        last_t, t = t, (1 + (1 + 4 * t**2) ** 0.5) / 2
        trial = _sweep(tensor, model, partial(step, (last_t - 1) / t))
        if trial.misfit > history[-1]:  # the momentum overshot
            trial = _sweep(tensor, model, partial(step, 0.0))
        model = trial
        if history[-10] - model.misfit < tolerance:
            break
        history.append(model.misfit)
    return normalised(model)
