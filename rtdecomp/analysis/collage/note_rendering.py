"""From the activations of H to sound: choosing the notes worth playing, and playing them."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from rtdecomp.analysis.collage.convolutive import model_of
from rtdecomp.analysis.collage.target import Target
from rtdecomp.base.arrays import Array
from rtdecomp.base.progress import track
from rtdecomp.dsp.collage.bank import ONSET_ROW
from rtdecomp.dsp.collage.sparse_cnmf import add_note, revise
from rtdecomp.dsp.mel_bands import band_spectrogram

_SWEEPS, _SETTLING_SWEEPS = 12, 4  # the last few keep to the budget, and only refit
_LEAST_PRICE = 0.004  # share of the surrounding squared loudness that a note must explain
_PRICE_EXPONENT = 0.7  # under 1, since dropping notes makes the rest worth more
_SHORTEST_FADE_SECONDS, _LONGEST_FADE_SECONDS, _FADE_SHARE = 0.025, 0.3, 1 / 6  # as a damper would end it


def choose_notes(activations: Array, target: Target, most: int, least_rows: int, most_rows: int) -> Array:
    """At most `most` entries, each with the start, gain and length that best fit the target's loudness.

    A note has a price, which rises until few enough are worth it. The rest are refitted to cover the loss.
    """
    bank = target.elements.bank
    loudness, spectra = np.sqrt(np.sqrt(target.power)).ravel(), bank.spectra.reshape(-1)
    # A note is judged against the greatest squared loudness of the second around it.
    surrounding = maximum_filter1d(np.sqrt(target.power).sum(1), target.frames_in(1.0) | 1) + 1e-6
    prices = (_LEAST_PRICE * surrounding[: len(target.shortlists)]).astype(np.float32)
    notes = activations[activations["frame"] < len(prices)]
    notes = notes[np.argsort(-notes["gain"], kind="stable")]
    notes["rows"] = 0
    for sweep in track(range(_SWEEPS), "Choosing the notes"):
        model = model_of(notes, target).ravel()
        revise(notes, bank.table, spectra, loudness, model, prices, least_rows, most_rows)
        playing = np.count_nonzero(notes["rows"])
        if playing > most:
            allowed = most + (playing - most) // 2 * (sweep < _SWEEPS - _SETTLING_SWEEPS)
            rise = np.sort(notes["benefit"])[-allowed - 1]
            notes["rows"][notes["benefit"] <= rise] = 0
            prices *= rise**_PRICE_EXPONENT
    notes = notes[notes["rows"] > 0]
    # Ringing past the end of the target costs nothing, so such a note may have its least length after all.
    notes["rows"] = np.maximum(notes["rows"], np.minimum(least_rows, bank.table["rows"][notes["element"]]))
    return notes[np.argsort(notes["frame"], kind="stable")]


def perform(notes: Array, target: Target, *, scatter: bool) -> tuple[Array, Array, Array, Array]:
    """The audio, and each note's first sample, length in samples and amplitude.

    `scatter` moves each note within its frame. Dense notes on a regular grid would comb-filter.
    """
    table, step = target.elements.bank.table[notes["element"]], target.step
    offsets = np.random.default_rng(0).integers(-step // 2, step // 2, len(notes)) * scatter
    starts = np.maximum(0, notes["frame"].astype(np.int64) * step + offsets)
    lengths = np.minimum(np.maximum(notes["rows"] - ONSET_ROW - 0.5, 1) * step, table["length"]).astype(
        np.int64
    )
    gains = np.sqrt(notes["gain"] * target.unit)
    makeup = target.makeup(_render(target, table, starts, lengths, gains))
    gains *= makeup[
        np.minimum(notes["frame"] + ONSET_ROW + np.minimum(notes["rows"] // 2, 4), len(makeup) - 1)
    ]
    return _render(target, table, starts, lengths, gains), starts, lengths, gains


def perform_as_fitted(notes: Array, target: Target) -> tuple[Array, Array, Array, Array]:
    """`perform` as the paper does: whole elements at their activations. One gain sets the level."""
    table = target.elements.bank.table[notes["element"]]
    starts, gains = notes["frame"].astype(np.int64) * target.step, np.sqrt(notes["gain"] * target.unit)
    audio = _render(target, table, starts, table["length"], gains)
    played = band_spectrogram(audio[: target.samples], target.elements.rate).sum(dtype=float)
    makeup = np.float32(np.sqrt(target.unit * target.power.sum(dtype=float) / played) if played else 1)
    return makeup * audio, starts, table["length"], makeup * gains


def _render(target: Target, table: Array, starts: Array, lengths: Array, gains: Array) -> Array:
    rate, samples = target.elements.rate, target.elements.bank.samples
    # Half of the fade lies past the note's end, as the model's overlapping frames assume.
    fades = np.clip(
        lengths * _FADE_SHARE, _SHORTEST_FADE_SECONDS * rate, _LONGEST_FADE_SECONDS * rate
    ).astype(np.int64)
    lengths = np.minimum(lengths + fades // 2, table["length"])
    fades = np.minimum(fades, lengths) * (lengths < table["length"])
    audio = np.zeros(max(target.samples, (starts + lengths).max(initial=0)), np.float32)
    columns = starts, table["start"], lengths, gains * table["scale"], fades
    for start, first, length, gain, fade in zip(*columns, strict=True):
        add_note(audio[start:], samples[first : first + length], float(gain), fade)
    return audio
