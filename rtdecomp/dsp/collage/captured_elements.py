"""The captured elements of a bank, taken out of it, and put into another at any rate. Python thread."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtdecomp.base.arrays import ABSURD_LEVEL, Array
from rtdecomp.dsp.collage.bank import ONSET_ROW, Bank, sign
from rtdecomp.dsp.collage.capture import CAPTURE_SLOTS, Capture
from rtdecomp.dsp.mel_bands import BANDS, band_spectrogram

_COLUMNS = ("length", "rows", "scale", "pitch")
_LARGEST_SAMPLE = 32767
_OUTLINE_SECONDS = 0.03  # a period of the lowest voices, so that the outline is smooth


def slot_parts(capture: Capture, bank: Bank) -> dict[str, Any]:
    """The memory of the slots. Its layout does not depend on the loaded elements."""
    table = bank.table[capture.first :]
    return {
        "table": table,
        "samples": bank.samples[table["start"][0] :],
        "spectra": bank.spectra[table["row"][0] :],
        "ready": capture.ready,
        "signatures": capture.signatures,
        "scalars": capture.scalars,
    }


def read_slots(capture: Capture, bank: Bank) -> dict[str, Array]:
    """Columns with a row for each element, and their samples and spectra end to end."""
    slots = np.flatnonzero(capture.ready)
    table = bank.table[capture.first + slots]
    samples = [bank.samples[entry["start"] :][: entry["length"]] for entry in table]
    spectra = [bank.spectra[entry["row"] :][: entry["rows"]] for entry in table]
    return {
        "slot": slots,
        "next_slot": np.array(capture.scalars.slot),
        **{name: table[name] for name in _COLUMNS},
        "samples": np.concatenate([bank.samples[:0], *samples]),
        "spectra": np.concatenate([bank.spectra[:0], *spectra]),
    }


def slot_peaks(capture: Capture, bank: Bank) -> list[list[float]]:
    """The outline of each element, oldest first, to draw. The highest peak of all is 1."""
    slots = np.roll(np.arange(CAPTURE_SLOTS), -int(capture.scalars.slot))
    step, outlines = round(_OUTLINE_SECONDS * capture.rate), []
    for entry in bank.table[capture.first + slots[capture.ready[slots]]]:
        samples = bank.samples[entry["start"] :][: entry["length"] // step * step]
        outlines.append(samples.reshape(-1, step).max(axis=1))
    highest = max([1, *(int(outline.max(initial=0)) for outline in outlines)])
    return [(outline / highest).round(2).tolist() for outline in outlines]


def _at_rate(samples: Array, scale: float, rate: int, capture: Capture) -> tuple[Array, Array]:
    """The bands and the frames move with the rate, so the spectra are measured again."""
    import soxr

    audio = soxr.resample(samples.astype(np.float32), rate, capture.rate)[: capture.slot_samples]
    spectra = band_spectrogram(audio * scale, round(capture.rate))[: capture.slot_rows]
    spectra[:ONSET_ROW] = spectra[-1] = 0
    return audio.round().clip(-_LARGEST_SAMPLE, _LARGEST_SAMPLE), spectra


def write_slots(capture: Capture, bank: Bank, stored: Mapping[str, Array], rate: int) -> None:
    """Replace what the slots hold with what `read_slots` gave at `rate`."""
    slots, next_slot = stored["slot"].astype(int, casting="safe"), int(stored["next_slot"])
    levels = np.r_[stored["scale"], stored["spectra"].ravel()]
    is_sound = np.all((levels >= 0) & (levels < ABSURD_LEVEL))
    if not is_sound or not {*slots, next_slot} <= set(range(CAPTURE_SLOTS)):
        raise ValueError("a slot or a level is impossible")
    all_samples = np.split(stored["samples"].astype(np.int16, casting="safe"), stored["length"].cumsum())
    all_spectra = np.split(stored["spectra"].reshape(-1, BANDS), stored["rows"].cumsum())
    columns = slots, all_samples[:-1], all_spectra[:-1], stored["scale"], stored["pitch"]
    capture.ready[:], capture.scalars.slot = False, next_slot
    for slot, samples, spectra, scale, pitch in zip(*columns, strict=True):
        if rate != capture.rate:
            samples, spectra = _at_rate(samples, float(scale), rate, capture)
        if len(samples) > capture.slot_samples or not 0 < len(spectra) <= capture.slot_rows:
            raise ValueError("an element does not fit its slot")
        entry = bank.table[capture.first + slot]
        for name, value in zip(_COLUMNS, (len(samples), len(spectra), scale, pitch), strict=True):
            entry[name] = value
        bank.samples[entry["start"] :][: len(samples)] = samples
        bank.spectra[entry["row"] :][: len(spectra)] = spectra
        sign(bank, capture.first + slot, capture.signatures[slot])
        capture.ready[slot] = True
