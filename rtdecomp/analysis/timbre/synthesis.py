"""A note from a timbre model, by adding up its harmonics."""

import numpy as np

from rtdecomp.base.arrays import Array, check_rate
from rtdecomp.errors import require_range
from rtdecomp.files.timbre_model import LONGEST_NOTE, TimbreModel, check_pitch

CELLS = 2048
PEAK = 0.7


def synthesize_timbre(
    model: TimbreModel, rate: int = 48000, *, pitch: float | None = None, seconds: float | None = None
) -> Array:
    """Mono audio of a note, at the model's own pitch and duration unless others are given.

    Harmonics above Nyquist are left out. The peak is 3 dB below full scale.

    >>> from rtdecomp import load_timbre
    >>> synthesize_timbre(load_timbre("builtin:piano"), 48000, pitch=311, seconds=0.5).shape
    (24000,)
    """
    rate = check_rate(rate)
    pitch = model.pitch if pitch is None else pitch
    seconds = model.seconds if seconds is None else seconds
    check_pitch(pitch, rate)
    require_range("seconds", seconds, 0.01, LONGEST_NOTE)
    time = (np.arange(round(seconds * rate)) + 0.5) / rate
    centres = (np.arange(CELLS) + 0.5) * seconds / CELLS
    audio = np.zeros(len(time))
    for envelope, ratio in zip(model.envelopes(CELLS), model.ratio, strict=True):
        if ratio * pitch < rate / 2:
            audio += np.interp(time, centres, envelope) * np.sin(2 * np.pi * ratio * pitch * time)
    # A beta can start and end at full height, which would click.
    audio *= np.clip(np.minimum(time / 0.5, time[::-1] / 1.5) * pitch, 0, 1)
    return (audio * PEAK / max(np.abs(audio).max(), 1e-12)).astype(np.float32)
