"""CNMF with fixed elements, and CNMF_C, which keeps an element from stuttering (Miyaguchi and others)."""

from collections.abc import Iterator

import numpy as np

from rtdecomp.analysis.collage.target import Target
from rtdecomp.arrays import Array
from rtdecomp.dsp.collage.entries import ENTRY, convolve, find_dominated, update
from rtdecomp.progress import track

# A fixed share of the target counts as explained. Without it, the divergence would have the elements
# blare in order to reach, with their faintest edges, the bands that they cannot play.
_UNPLAYABLE, _FLOOR = 0.02, 1e-9
_NEGLIGIBLE = 1e-4


def first_entries(target: Target, rows: int) -> Array:
    """An entry for each shortlisted element of each frame, in order of time."""
    lists = np.sort(target.shortlists, axis=1)
    is_new = np.diff(lists, axis=1, prepend=-1) > 0
    entries = np.zeros(np.count_nonzero(is_new), ENTRY)
    entries["frame"], entries["element"] = np.nonzero(is_new)[0], lists[is_new]
    entries["rows"] = np.minimum(rows, target.elements.bank.table["rows"][entries["element"]])
    power = target.power.sum(1)
    entries["gain"] = (power[entries["frame"] + 1] + power[entries["frame"] + 2] + 1e-8) / (
        rows * lists.shape[1]
    )
    return entries


def model_of(entries: Array, target: Target) -> Array:
    """W * H, in the shape of the target's power."""
    bank, model = target.elements.bank, np.zeros_like(target.power)
    convolve(entries, bank.table, bank.spectra.reshape(-1), model.reshape(-1))
    return model


def fitted_pair(entries: Array, target: Target) -> tuple[Array, Array]:
    """The two spectrograms between which the divergence is taken."""
    return target.power + _FLOOR, model_of(entries, target) + _UNPLAYABLE * target.power + _FLOOR


def minimise(entries: Array, target: Target, beta: float) -> None:
    """One step of majorisation-minimisation (Fagot and others), which cannot raise the beta divergence."""
    bank = target.elements.bank
    wanted, model = fitted_pair(entries, target)
    push = model ** np.float32(beta - 1)
    exponent = 1 / (2 - beta) if beta < 1 else 1.0
    update(
        entries, bank.table, bank.spectra.reshape(-1), (push * wanted / model).ravel(), push.ravel(), exponent
    )


def _steps(iterations: int) -> Iterator[int]:
    return track(range(iterations), "Fitting the elements")


def cnmf(target: Target, rows: int, beta: float, iterations: int) -> Array:
    entries = first_entries(target, rows)
    for _ in _steps(iterations):
        minimise(entries, target, beta)
        entries["gain"] = np.maximum(entries["gain"], 1e-20)
    return _audible(entries, target)


def cnmf_c(target: Target, rows: int, beta: float, iterations: int, reach: int) -> Array:
    """Of an element's entries within `reach` frames, all but the largest are damped, ever more strongly."""
    entries = first_entries(target, rows)
    for iteration in _steps(iterations):
        minimise(entries, target, beta)
        dominated = np.zeros(len(entries), np.bool_)
        find_dominated(entries, np.argsort(entries["element"], kind="stable"), reach, dominated)
        entries["gain"][dominated] *= 1 - (iteration + 1) / iterations
        entries = _audible(entries, target)
    return entries


def _audible(entries: Array, target: Target) -> Array:
    power = target.power.sum(1)[entries["frame"] + 2]
    return entries[entries["gain"] > _NEGLIGIBLE * power + 1e-10]
