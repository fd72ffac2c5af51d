"""CNMF with fixed elements, and CNMF_C, which keeps an element from stuttering (Miyaguchi and others)."""

from collections.abc import Iterator

import numpy as np

from rtdecomp.analysis.collage.target import Target
from rtdecomp.base.arrays import Array
from rtdecomp.base.progress import track
from rtdecomp.dsp.collage.sparse_cnmf import ACTIVATION, convolve, find_dominated, update

# A fixed share of the target counts as explained. Without it, the divergence would have the elements
# blare in order to reach, with their faintest edges, the bands that they cannot play.
_UNPLAYABLE, _FLOOR = 0.02, 1e-9
_NEGLIGIBLE = 1e-4


def first_activations(target: Target, rows: int) -> Array:
    """An entry for each shortlisted element of each frame, in order of time."""
    lists = np.sort(target.shortlists, axis=1)
    is_new = np.diff(lists, axis=1, prepend=-1) > 0
    activations = np.zeros(np.count_nonzero(is_new), ACTIVATION)
    activations["frame"], activations["element"] = np.nonzero(is_new)[0], lists[is_new]
    activations["rows"] = np.minimum(rows, target.elements.bank.table["rows"][activations["element"]])
    power = target.power.sum(1)
    activations["gain"] = (power[activations["frame"] + 1] + power[activations["frame"] + 2] + 1e-8) / (
        rows * lists.shape[1]
    )
    return activations


def model_of(activations: Array, target: Target) -> Array:
    """W * H, in the shape of the target's power."""
    bank, model = target.elements.bank, np.zeros_like(target.power)
    convolve(activations, bank.table, bank.spectra.reshape(-1), model.reshape(-1))
    return model


def fitted_pair(activations: Array, target: Target) -> tuple[Array, Array]:
    """The two spectrograms between which the divergence is taken."""
    return target.power + _FLOOR, model_of(activations, target) + _UNPLAYABLE * target.power + _FLOOR


def minimise(activations: Array, target: Target, beta: float) -> None:
    """One step of majorisation-minimisation (Fagot and others), which cannot raise the beta divergence."""
    bank = target.elements.bank
    wanted, model = fitted_pair(activations, target)
    push = model ** np.float32(beta - 1)
    exponent = 1 / (2 - beta) if beta < 1 else 1.0
    update(
        activations,
        bank.table,
        bank.spectra.reshape(-1),
        (push * wanted / model).ravel(),
        push.ravel(),
        exponent,
    )


def _steps(iterations: int) -> Iterator[int]:
    return track(range(iterations), "Fitting the elements")


def cnmf(target: Target, rows: int, beta: float, iterations: int) -> Array:
    activations = first_activations(target, rows)
    for _ in _steps(iterations):
        minimise(activations, target, beta)
        activations["gain"] = np.maximum(activations["gain"], 1e-20)
    return _audible(activations, target)


def cnmf_c(target: Target, rows: int, beta: float, iterations: int, reach: int) -> Array:
    """Of an element's entries within `reach` frames, all but the largest are damped, ever more strongly."""
    activations = first_activations(target, rows)
    for iteration in _steps(iterations):
        minimise(activations, target, beta)
        dominated = np.zeros(len(activations), np.bool_)
        find_dominated(activations, np.argsort(activations["element"], kind="stable"), reach, dominated)
        activations["gain"][dominated] *= 1 - (iteration + 1) / iterations
        activations = _audible(activations, target)
    return activations


def _audible(activations: Array, target: Target) -> Array:
    power = target.power.sum(1)[activations["frame"] + 2]
    return activations[activations["gain"] > _NEGLIGIBLE * power + 1e-10]
