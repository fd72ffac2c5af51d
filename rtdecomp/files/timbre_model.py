"""The multi-beta timbre model, and its JSON file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.beta_shapes import LARGEST, SMALLEST, beta_shapes
from rtdecomp.errors import RtdecompError, require_range
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.text import read_json, write_json

VERSION = 1
MOST_HARMONICS = 64
MOST_PEAKS = 4
LOWEST_PITCH, HIGHEST_PITCH = 16.0, 8000.0
SHORTEST_NOTE, LONGEST_NOTE = 0.001, 120.0


@dataclass(frozen=True, eq=False)
class TimbreModel:
    """How each harmonic of a note rises and falls, whatever its pitch and duration.

    Harmonic k has the amplitude `weight[k] * Beta(t; alpha[k], beta[k])` as t runs from 0 to 1, and sounds
    at `ratio[k]` times the pitch. `pitch` and `seconds` are those of the note that was modelled.
    """

    pitch: float
    seconds: float
    alpha: Array
    beta: Array
    weight: Array
    ratio: Array
    mixture: Array | None = None
    """Betas that take the place of the single one: harmonics by peaks by (alpha, beta, share)."""
    traits: dict[str, float] = field(default_factory=dict)
    """What the curves leave out and matching needs, such as vibrato."""
    measured: Array | None = field(default=None, repr=False)
    """The envelopes that were fitted, on the scale of `envelopes`. They are not stored."""

    def __post_init__(self) -> None:
        require_range("the pitch", self.pitch, LOWEST_PITCH, HIGHEST_PITCH, "Hz")
        require_range("the duration", self.seconds, SHORTEST_NOTE, LONGEST_NOTE, "s")
        require_range("the number of harmonics", len(self.weight), 1, MOST_HARMONICS)
        _require_all("ratio", self.ratio, 0.1, 4 * MOST_HARMONICS)
        _require_betas(self.alpha, self.beta, self.weight, "weight")
        if self.mixture is not None:
            require_range("the number of peaks", self.mixture.shape[1], 1, MOST_PEAKS)
            _require_betas(self.mixture[..., 0], self.mixture[..., 1], self.mixture[..., 2], "share")
        for name, value in self.traits.items():
            require_range(name, value, -1e9, 1e9)

    def envelopes(self, cells: int, *, single: bool = False) -> Array:
        """Amplitudes, harmonics by equal cells of time. `single` ignores the mixture."""
        if single or self.mixture is None:
            shapes = beta_shapes(self.alpha, self.beta, cells)
        else:
            alpha, beta, share = np.moveaxis(self.mixture, -1, 0)
            shapes = np.sum(share[..., None] * beta_shapes(alpha, beta, cells), axis=1)
        return self.weight[:, None] * shapes

    def error(self, *, single: bool = False) -> float:
        """The norm of what the curves miss of the measured envelopes, over the norm of those."""
        if self.measured is None:
            raise RtdecompError("only a model that has just been fitted has an error")
        missed = self.measured - self.envelopes(self.measured.shape[1], single=single)
        return float(np.linalg.norm(missed) / np.linalg.norm(self.measured))


def _require_all(name: str, values: Array, low: float, high: float) -> None:
    for value in (values.min(), values.max()):
        require_range(name, value, low, high)


def _require_betas(alpha: Array, beta: Array, part: Array, part_name: str) -> None:
    _require_all("alpha", alpha, SMALLEST, LARGEST)
    _require_all("beta", beta, SMALLEST, LARGEST)
    _require_all(part_name, part, 0, 1e6)
    if not np.all(part.sum(axis=-1) > 1e-9):
        raise RtdecompError(f"every {part_name} is 0")


def write_timbre(path: StrPath, model: TimbreModel) -> None:
    """Store a model as JSON."""
    harmonics: list[dict[str, Any]] = [
        {"alpha": alpha, "beta": beta, "weight": weight, "ratio": ratio}
        for alpha, beta, weight, ratio in zip(model.alpha, model.beta, model.weight, model.ratio, strict=True)
    ]
    if model.mixture is not None:
        for harmonic, peaks in zip(harmonics, model.mixture, strict=True):
            harmonic["mixture"] = [{"alpha": a, "beta": b, "share": share} for a, b, share in peaks]
    content = {"version": VERSION, "pitch": model.pitch, "seconds": model.seconds, "traits": model.traits}
    write_json(path, content | {"harmonics": harmonics})


def read_timbre(path: StrPath) -> TimbreModel:
    """Load a model that `write_timbre` stored, or one written by hand."""
    content = read_json(path, "timbre model", VERSION, largest=1 << 20)
    try:
        harmonics = content["harmonics"]
        alpha, beta, weight = _columns(harmonics, "alpha", "beta", "weight")
        return TimbreModel(
            float(content["pitch"]),
            float(content["seconds"]),
            alpha,
            beta,
            weight,
            ratio=np.array([float(harmonic.get("ratio", k)) for k, harmonic in enumerate(harmonics, 1)]),
            mixture=_read_mixture(harmonics),
            traits={name: float(value) for name, value in content.get("traits", {}).items()},
        )
    except KeyError as error:
        raise RtdecompError(f"{path} is not a timbre model: it lacks {error}") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise RtdecompError(f"{path} is a damaged timbre model: {error}") from None


def _columns(entries: list[Any], *names: str) -> Array:
    return np.array([[float(entry[name]) for entry in entries] for name in names])


def _read_mixture(harmonics: list[Any]) -> Array | None:
    peaks = max((len(harmonic.get("mixture", ())) for harmonic in harmonics), default=0)
    if not peaks:
        return None
    require_range("the number of peaks", peaks, 1, MOST_PEAKS)
    mixture = np.tile([1.0, 1.0, 0.0], (len(harmonics), peaks, 1))
    for rows, harmonic in zip(mixture, harmonics, strict=True):
        given = harmonic.get("mixture") or [harmonic | {"share": 1}]
        rows[: len(given)] = _columns(given, "alpha", "beta", "share").T
    return mixture


def check_pitch(pitch: float, rate: int) -> None:
    require_range("the pitch", pitch, LOWEST_PITCH, min(HIGHEST_PITCH, 0.45 * rate), "Hz")
