"""What tells instruments apart beside their beta curves: the fast detail that those smooth away."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rtdecomp.analysis.timbre.envelopes import Envelopes
from rtdecomp.base.arrays import Array

# Each trait, with the size below which differences in it mean nothing.
TRAITS = {
    "attack_seconds": 0.006,
    "decay_db_per_second": 3.0,
    "vibrato_cents": 0.6,
    "tremolo_db": 0.05,
    "roughness_db": 0.02,
}
_ATTACK_LEVEL = 0.6  # of the peak: a bowed note reaches it before its swell
_FAST_SECONDS, _SLOW_SECONDS = 0.01, 0.08  # between these two smoothings lies movement of 2 to 20 Hz


def measure_traits(note: Envelopes) -> dict[str, float]:
    cells = note.magnitude.shape[1]
    time = (np.arange(cells) + 0.5) * note.seconds / cells
    level = np.linalg.norm(note.magnitude, axis=0)
    cents, harmonic_db = 1200 * np.log2(note.track), _decibels(note.magnitude)

    def smooth(curve: Array, seconds: float) -> Array:
        return gaussian_filter1d(curve, seconds * cells / note.seconds)

    def wobble(curve: Array) -> Array:
        return np.abs(smooth(curve, _FAST_SECONDS) - smooth(curve, _SLOW_SECONDS))

    values = (
        time[np.argmax(level >= _ATTACK_LEVEL * level.max())],
        -np.polyfit(time, _decibels(level), 1, w=np.sqrt(level))[0],
        np.average(wobble(cents), weights=level),
        np.average(wobble(harmonic_db), weights=note.magnitude),
        np.average(np.abs(harmonic_db - smooth(harmonic_db, _FAST_SECONDS)), weights=note.magnitude),
    )
    return dict(zip(TRAITS, map(float, values), strict=True))


def _decibels(amplitude: Array) -> Array:
    return 20 * np.log10(amplitude + 1e-3 * amplitude.max())
