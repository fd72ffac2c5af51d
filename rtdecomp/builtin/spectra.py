"""The spectra that live sound can be split into: those of a file of factors, or built-in ones."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import PITCH_CLASSES, key_to_hz
from rtdecomp.dsp.fft import hann
from rtdecomp.errors import require_choice
from rtdecomp.files.factors import RATE, Framing, read_factors
from rtdecomp.files.preset import BUILTIN


class Spectra(NamedTuple):
    framing: Framing
    magnitudes: Array
    """Spectra by bins, raised to the framing's exponent."""
    component: Array
    """For each spectrum, the index of the component that it belongs to."""
    names: tuple[str, ...]
    """Of the components."""


def _notes() -> Spectra:
    """A harmonic tone on every key from C3 to B6. The components are the pitch classes, from C."""
    framing, keys = Framing(2048), np.arange(48, 96)
    time = np.arange(framing.window) / RATE
    power = np.zeros((len(keys), len(framing.frequencies)))
    for k in range(1, 11):
        partials = np.sin(2 * np.pi * k * np.outer(key_to_hz(keys), time)) / k
        power += np.abs(np.fft.rfft(partials * hann(framing.window))) ** 2
    return Spectra(framing, np.sqrt(power), keys % 12, tuple(PITCH_CLASSES))


def _drums() -> Spectra:
    """Kick, snare and hi-hat, each in two tunings."""
    framing = Framing(1024, exponent=0.5)

    def band(centre: float, octaves: float) -> Array:
        return np.exp(-0.5 * (np.log2((framing.frequencies + 30) / (centre + 30)) / octaves) ** 2)

    kicks = [band(hz, 0.7) + 0.001 * band(800, 1.5) for hz in (40, 80)]
    snares = [band(hz, 0.35) + 0.15 * band(10 * hz, 1.3) for hz in (190, 270)]
    hats = [band(hz, 0.5) for hz in (7500, 12000)]
    magnitudes = np.array(kicks + snares + hats) ** framing.exponent
    return Spectra(framing, magnitudes, np.repeat(np.arange(3), 2), ("Kick", "Snare", "Hi-hat"))


BUILT_IN: dict[str, Callable[[], Spectra]] = {"notes": _notes, "drums": _drums}


def load_spectra(source: str) -> Spectra:
    """From `factors.npz`, the folder that holds it, or a name such as `builtin:drums`."""
    if not source.startswith(BUILTIN):
        factors = read_factors(Path(source, "factors.npz") if Path(source).is_dir() else source)
        names = tuple(f"Component {n + 1}" for n in range(factors.rank))
        return Spectra(factors.framing, factors.frequency.T, np.arange(factors.rank), names)
    name = source.removeprefix(BUILTIN)
    require_choice("built-in spectra", name, BUILT_IN)
    return BUILT_IN[name]()
