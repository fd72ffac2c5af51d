"""From recordings to factors."""

import time
from collections.abc import Container, Iterable, Sequence
from contextlib import closing
from itertools import chain
from typing import Any, Literal, get_args

import numpy as np
import soxr
from numpy.typing import ArrayLike

from rtdecomp.analysis.tensor.search import HIGHEST_AUTOMATIC_RANK, search, usefulness
from rtdecomp.analysis.tensor.solvers import TINY, Model, hals, proximal_gradient, random_model
from rtdecomp.analysis.tensor.spectrograms import Sketch, Spectrograms
from rtdecomp.analysis.tensor.split_notes import splits_a_note
from rtdecomp.base.arrays import Array, as_mono, check_rate
from rtdecomp.base.progress import track
from rtdecomp.dsp.stft import pieces
from rtdecomp.errors import RtdecompError, require_choice, require_range, warn
from rtdecomp.files.factors import MOST_COMPONENTS, RATE, Factors, Framing

Solver = Literal["hals", "gradient"]
Rank = int | Literal["auto"]

NEGLIGIBLE = 2e-4  # of the tensor's energy: 37 dB down, a component is not heard beside the rest
# In directions. With fewer, the sketch's minimum is not the tensor's.
_SKETCH_SPARE, _SKETCH_PER_COMPONENT = 28, 3
# Caps that a fit seldom reaches. A sweep over the whole tensor is dear, so polishing stops sooner.
_SWEEPS, _GRADIENT_SWEEPS, _POLISHING_SWEEPS = 200, 500, 10
_CONVERGED, _POLISHED = 1e-6, 1e-5  # gains in misfit; the first is float32's own rounding


def decompose_tensor(
    recordings: ArrayLike | Sequence[ArrayLike],
    rate: int,
    *,
    rank: Rank = "auto",
    window: int = 4096,
    clip_seconds: float = 5.0,
    exponent: float = 1.0,
    solver: Solver = "hals",
    seed: int = 0,
) -> Factors:
    """Explain recordings as a few components, each with a spectrum, a rhythm and a weight in every clip.

    `recordings` is a list of arrays, or one array. Each is converted to 44.1 kHz and cut into clips.
    `window` is in samples at that rate. An `exponent` below 1 compresses the magnitudes, so that quiet and
    high sounds count for more. The `solver` "gradient" is the paper's, from one random start.

    N. Richardson, "Low-rank decompositions of musical STFT tensors", 2022.

    >>> time = np.arange(44100) / 44100
    >>> clips = [np.sin(2 * np.pi * hz * time) * np.exp(-3 * time) for hz in (110, 165, 110)]
    >>> factors = decompose_tensor(clips, 44100, clip_seconds=1)
    >>> factors.rank, factors.clip.argmax(axis=1).tolist()
    (2, [0, 1, 0])
    """
    rate = check_rate(rate)
    several: Sequence[Any] = recordings if isinstance(recordings, list | tuple) else [recordings]
    streams = [(f"recording {index}", _at_common_rate(audio, rate)) for index, audio in enumerate(several)]
    return decompose_streams(streams, Framing(window, clip_seconds, exponent), rank, solver, seed)


def _at_common_rate(audio: ArrayLike, rate: int) -> Iterable[Array]:
    mono = as_mono(audio)
    yield mono if rate == RATE else soxr.resample(mono, rate, RATE)


def decompose_streams(
    recordings: Sequence[tuple[str, Iterable[Array]]],
    framing: Framing,
    rank: Rank,
    solver: Solver,
    seed: int,
    optional: Container[str] = (),
) -> Factors:
    """The same for named streams of mono blocks at `RATE`, of which only one is held at a time.

    A stream whose name is in `optional` is skipped with a warning if it gives no clip.
    """
    if rank != "auto":
        require_range("the rank", rank, 1, MOST_COMPONENTS)
    require_choice("solver", solver, get_args(Solver))
    require_range("the seed", seed, 0, 2**32)
    with closing(Spectrograms(framing)) as tensor:
        origins = _gather(tensor, recordings, optional)
        started = time.perf_counter()
        model = _fit(tensor, None if rank == "auto" else rank, solver, np.random.default_rng(seed))
        seconds = time.perf_counter() - started
    order = np.argsort(-np.linalg.norm(model.presence, axis=1), kind="stable")
    frequency, rhythm, clip = (np.where(one > 10 * TINY, one, 0)[order].T.copy() for one in model.factors)
    return Factors(
        frequency, rhythm, clip, origins, np.array(tensor.peaks), framing, model.misfit**0.5, seconds
    )


def _gather(
    tensor: Spectrograms, recordings: Sequence[tuple[str, Iterable[Array]]], optional: Container[str]
) -> Array:
    """Fill the tensor, and return the index of each clip's recording."""
    framing, origins, silent = tensor.framing, list[int](), []
    for index, (name, blocks) in enumerate(track(recordings, "Reading")):
        first = len(origins)
        clips = (clip for clip in pieces(blocks, framing.clip_samples) if len(clip) >= framing.window)
        try:
            if (head := next(clips, None)) is None:
                raise RtdecompError(
                    f"{name} is shorter than the window of {1000 * framing.window / RATE:.0f} ms"
                )
        except RtdecompError as error:
            if name not in optional:
                raise
            warn(f"{error}; skipping it")
            continue
        for clip in chain([head], clips):
            tensor.append(clip)
            origins.append(index)
        if not any(tensor.peaks[first:]):
            silent.append(name)
    if recordings and not origins:
        raise RtdecompError("none of the files gives a clip")
    if not tensor.energy:
        raise RtdecompError(f"{silent[0]} is silent" if len(silent) == 1 else "there is nothing but silence")
    for name in silent:
        warn(f"{name} is silent")
    return np.array(origins)


def _fit(tensor: Spectrograms, rank: int | None, solver: Solver, random: np.random.Generator) -> Model:
    sketch = Sketch(tensor, _SKETCH_SPARE + _SKETCH_PER_COMPONENT * (rank or HIGHEST_AUTOMATIC_RANK), random)
    # The search also finds or checks the rank for the paper's solver, which then starts afresh.
    model = search(sketch, rank, random)
    while rank is None and (splits := splits_a_note(model, tensor.framing)).any():
        model = hals(sketch, model.only(~splits), range(_SWEEPS), _CONVERGED)
    useful = int(np.sum(usefulness(sketch, model) > NEGLIGIBLE))
    if useful < model.rank:
        warn(f"the clips support only about {useful} of the {model.rank} components; try a rank of auto")
    if solver == "gradient":
        start = random_model(tensor, model.rank, random)
        return proximal_gradient(tensor, start, track(range(_GRADIENT_SWEEPS), "Fitting"), _CONVERGED)
    model = hals(sketch, model, range(_SWEEPS), _CONVERGED)
    return hals(tensor, model, track(range(_POLISHING_SWEEPS), "Polishing"), _POLISHED)
