"""A search for a good minimum, and for the rank.

From a random start HALS often spends two components on a loud note and none on a quiet one. So the model
grows one component at a time, each placed on what is still unexplained. Then it is shaken: a few components
are exchanged for others, in one of three ways, and the result is kept if it fits better.
"""

import numpy as np

from rtdecomp.analysis.tensor.solvers import TINY, Model, activations, hals, normalised, random_model, unit
from rtdecomp.analysis.tensor.spectrograms import Sketch
from rtdecomp.base.arrays import Array
from rtdecomp.base.progress import track
from rtdecomp.errors import RtdecompError

HIGHEST_AUTOMATIC_RANK = 24
WORTH_KEEPING = 0.004  # of the tensor's energy, for a component of an automatic rank
EXACT = 2e-5  # a misfit that leaves nothing but rounding for another component
SHAKES = 36  # bounds the time; real collections stop gaining sooner
PATIENCE = 12  # shakes in a row that gain nothing
CANDIDATES = 6  # for each new component; they are fitted in one product, so six cost little more than one
GAIN = 1e-4  # the least fall in misfit that is a better minimum, and not the same one again
# Sweeps of HALS, and the gain that ends them: after one component has gone, after a few have come, and to
# judge a result. Only the last has to converge.
AFTER_LOSS, AFTER_GROWTH, AFTER_SCATTER, SETTLING = (5, 1e-4), (15, 1e-4), (25, 3e-5), (60, 1e-5)
SCATTERED_LEVEL = 0.3  # random newcomers start weak, or they would upset the components that fit


def search(sketch: Sketch, rank: int | None, random: np.random.Generator) -> Model:
    """The best model found of this rank, or with None, of the rank whose every component is worth keeping."""
    clips, frames, bins = sketch.shape
    model = Model(np.zeros((0, bins), "f4"), np.zeros((0, frames), "f4"), np.zeros((0, clips), "f4"))
    history = [np.inf, np.inf]
    for _ in track(range(rank or HIGHEST_AUTOMATIC_RANK), "Finding components"):
        history.append(model.misfit)
        if model.misfit < EXACT and rank:
            raise RtdecompError(
                f"the clips cannot support a rank of {rank}, since a rank of {model.rank} explains them "
                "completely; choose that, or auto"
            )
        if model.misfit < EXACT or (not rank and history[-3] - model.misfit < WORTH_KEEPING):
            break
        model = _grow(sketch, model, random)
    model = _settle(sketch, model)
    last_gain = 0
    for shake in track(range(SHAKES), "Improving them"):
        if model.misfit < EXACT or shake - last_gain >= PATIENCE:
            break
        exchange = (_grow_and_trim, _drop_and_regrow, _scatter_and_trim)[random.integers(3)]
        shaken = _settle(sketch, exchange(sketch, model, 1 + shake % 3, random))
        if shaken.misfit < model.misfit - GAIN:
            model, last_gain = shaken if rank else _prune(sketch, shaken), shake
    return model if rank else _prune(sketch, model)


def usefulness(sketch: Sketch, model: Model) -> Array:
    """The misfit that removing each component would add, once the others had been rescaled to cover it."""
    gram = np.prod([factor.astype(np.float64) @ factor.T for factor in model.factors], axis=0) / sketch.energy
    return 1 / np.linalg.inv(gram + 1e-12 * np.eye(model.rank)).diagonal()


def _settle(sketch: Sketch, model: Model, effort: tuple[int, float] = SETTLING) -> Model:
    sweeps, tolerance = effort
    return hals(sketch, model, range(sweeps), tolerance)


def _trim(sketch: Sketch, model: Model, count: int) -> Model:
    """Without the `count` least useful components."""
    for _ in range(count):
        keep = np.arange(model.rank) != usefulness(sketch, model).argmin()
        model = _settle(sketch, model.only(keep), AFTER_LOSS)
    return model


def _prune(sketch: Sketch, model: Model) -> Model:
    while model.rank > 1:
        smaller = _settle(sketch, _trim(sketch, model, 1))
        if smaller.misfit - model.misfit > WORTH_KEEPING:
            break
        model = smaller
    return model


def _grow_and_trim(sketch: Sketch, model: Model, count: int, random: np.random.Generator) -> Model:
    for _ in range(count):
        model = _grow(sketch, model, random)
    return _trim(sketch, model, count)


def _drop_and_regrow(sketch: Sketch, model: Model, count: int, random: np.random.Generator) -> Model:
    count = min(count, model.rank - 1)
    model = hals(sketch, model.only(random.permutation(model.rank)[count:]), range(2), GAIN)
    for _ in range(count):
        model = _grow(sketch, model, random)
    return model


def _scatter_and_trim(sketch: Sketch, model: Model, count: int, random: np.random.Generator) -> Model:
    spectra, rhythms, presence = normalised(random_model(sketch, 2 * count, random)).factors
    model = _settle(sketch, model.joined(spectra, rhythms, SCATTERED_LEVEL * presence), AFTER_SCATTER)
    return _trim(sketch, model, 2 * count)


def _grow(sketch: Sketch, model: Model, random: np.random.Generator) -> Model:
    """Add the best of a few rank-one fits to the residual, each started from a badly explained frame."""
    clips, frames, _ = sketch.shape
    residual = sketch.frames - activations(model.rhythms, model.presence).T @ (model.spectra @ sketch.basis)
    chance = np.einsum("ij,ij->i", residual, residual).astype(np.float64) ** 2 + TINY
    seeds = random.choice(len(chance), CANDIDATES, p=chance / chance.sum())
    spectra = np.maximum(residual[seeds] @ sketch.basis.T, TINY)
    presence = (seeds[:, None] // frames == np.arange(clips)).astype(np.float32)
    for _ in range(4):
        projected = ((unit(spectra) @ sketch.basis) @ residual.T).reshape(-1, clips, frames)
        rhythms = unit(np.maximum((presence[:, None] @ projected)[:, 0], TINY))
        presence = unit(np.maximum((projected @ rhythms[:, :, None])[..., 0], TINY))
        spectra = np.maximum((activations(rhythms, presence) @ residual) @ sketch.basis.T, TINY)
    best = np.linalg.norm(spectra, axis=1).argmax()
    grown = model.joined(spectra[best], rhythms[best], presence[best])
    return _settle(sketch, grown, (AFTER_GROWTH[0], AFTER_GROWTH[1] * model.misfit))
