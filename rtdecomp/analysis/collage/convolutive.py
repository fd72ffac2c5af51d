"""CNMF with fixed elements, and CNMF_C, which keeps an element from stuttering (Miyaguchi and others)."""

from collections.abc import Iterator

import numpy as np

from rtdecomp.analysis.collage.target import Target
from rtdecomp.base.arrays import Array
from rtdecomp.base.progress import track
from rtdecomp.dsp.collage.sparse_cnmf import ACTIVATION, convolve, find_dominated, update
from rtdecomp.dsp.nmf import update_weights

# A fixed share of the target counts as explained. Without it, the divergence would have the elements
# blare in order to reach, with their faintest edges, the bands that they cannot play.
UNPLAYABLE = 0.02
_FLOOR = 1e-9  # of the loudest frame's power, since the divergence is undefined at 0
_NEGLIGIBLE = 1e-4  # of its frame's power: a note 40 dB down is masked


def _started(frames: Array, elements: Array, target: Target, rows: int, each_frame: int) -> Array:
    """Activations whose gains together give the model about the target's power."""
    activations = np.zeros(len(frames), ACTIVATION)
    activations["frame"], activations["element"] = frames, elements
    activations["rows"] = np.minimum(rows, target.elements.bank.table["rows"][elements])
    power = target.power.sum(1)
    activations["gain"] = (power[frames + 1] + power[frames + 2] + 10 * _FLOOR) / (rows * each_frame)
    return activations


def shortlisted(target: Target, rows: int) -> Array:
    """An activation for each shortlisted element of each frame, in order of time, `rows` long at most."""
    lists = np.sort(target.shortlists, axis=1)
    is_new = np.diff(lists, axis=1, prepend=-1) > 0
    return _started(np.nonzero(is_new)[0], lists[is_new], target, rows, lists.shape[1])


def dense(target: Target, elements: Array) -> Array:
    """The paper's H: an activation for each of these elements, whole, in every frame."""
    frames, chosen = np.meshgrid(np.arange(len(target.shortlists)), elements, indexing="ij")
    return _started(
        frames.ravel(), chosen.ravel(), target, target.elements.bank.table["rows"].max(), len(elements)
    )


def model_of(activations: Array, target: Target) -> Array:
    """W * H, in the shape of the target's power."""
    bank, model = target.elements.bank, np.zeros_like(target.power)
    convolve(activations, bank.table, bank.spectra.reshape(-1), model.reshape(-1))
    return model


def fitted_pair(activations: Array, target: Target, unplayable: float = UNPLAYABLE) -> tuple[Array, Array]:
    """The two spectrograms between which the divergence is taken."""
    return target.power + _FLOOR, model_of(activations, target) + unplayable * target.power + _FLOOR


def minimise(activations: Array, target: Target, beta: float, unplayable: float = UNPLAYABLE) -> None:
    """One step of majorisation-minimisation (Fagot and others), which cannot raise the beta divergence."""
    bank = target.elements.bank
    numerator, denominator = update_weights(*fitted_pair(activations, target, unplayable), 1, beta - 1)
    exponent = 1 / (2 - beta) if beta < 1 else 1.0
    update(
        activations, bank.table, bank.spectra.reshape(-1), numerator.ravel(), denominator.ravel(), exponent
    )


def damp_neighbours(activations: Array, reach: int, damping: float) -> None:
    """The paper's constraint: it spares only the largest of an element's activations within `reach`."""
    dominated = np.zeros(len(activations), np.bool_)
    find_dominated(activations, np.argsort(activations["element"], kind="stable"), reach, dominated)
    activations["gain"][dominated] *= damping


def _steps(iterations: int) -> Iterator[int]:
    return track(range(iterations), "Fitting the elements")


def cnmf(target: Target, rows: int, beta: float, iterations: int) -> Array:
    activations = shortlisted(target, rows)
    for _ in _steps(iterations):
        minimise(activations, target, beta)
        activations["gain"] = np.maximum(activations["gain"], 1e-20)
    return _audible(activations, target)


def cnmf_c(target: Target, rows: int, beta: float, iterations: int, reach: int) -> Array:
    """Over the shortlists and the elements' openings, dropping activations as they become inaudible."""
    activations = shortlisted(target, rows)
    for iteration in _steps(iterations):
        minimise(activations, target, beta)
        damp_neighbours(activations, reach, 1 - (iteration + 1) / iterations)
        activations = _audible(activations, target)
    return activations


def cnmf_c_paper(target: Target, elements: Array, beta: float, iterations: int, reach: int) -> Array:
    """Equation 2 and figure 3 of the paper, with nothing added. Its misprinted damping is 1 - (i + 1) / N."""
    activations = dense(target, elements)
    for iteration in _steps(iterations):
        minimise(activations, target, beta, unplayable=0)
        damp_neighbours(activations, reach, 1 - (iteration + 1) / iterations)
        # Smaller gains add nothing to a float32 model, and would slow it by becoming subnormal.
        activations = activations[activations["gain"] > _FLOOR**2]
    return _audible(activations, target)


def _audible(activations: Array, target: Target) -> Array:
    power = target.power.sum(1)[activations["frame"] + 2]
    return activations[(activations["gain"] > _NEGLIGIBLE * power + _FLOOR / 10) & target.power.any()]
