"""From notes to a bank: transposing into the gaps, matching levels, and indexing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import key_to_hz
from rtdecomp.base.progress import progress
from rtdecomp.dsp.collage.bank import ELEMENT, UNPITCHED, Bank, Index, sign
from rtdecomp.dsp.mel_bands import BANDS, band_spectrogram
from rtdecomp.elements.cutting import LONGEST_SECONDS, faded
from rtdecomp.elements.sources import Note, Source, notes_in, require_corpus_within_limit, seconds_in
from rtdecomp.errors import RtdecompError

_LOWEST_KEY, _HIGHEST_KEY = 21, 120
_WIDEST_GAP = 12  # semitones; moved further, a note is no longer its instrument's
_GROUP_SIZE, _MOST_GROUPS = 64, 256  # a search opens about four groups, after comparing with every centre
# What lies outside the bands goes unheard; this bounds how far level matching can raise it.
_LEAST_POWER_OVER_PEAK = 3e-4


@dataclass(frozen=True, repr=False)
class Elements:
    """A set of elements, ready to play at one sample rate. `load_elements` makes one."""

    rate: int
    names: tuple[str, ...]  # of the notes that the elements were made from
    bank: Bank
    index: Index

    def __len__(self) -> int:
        return len(self.bank.table)

    def __repr__(self) -> str:
        return f"<{len(self)} elements from {len(self.names)} notes, at {self.rate} Hz>"

    def waveform(self, element: int) -> Array:
        """One element's samples, at a level whose loudest moment has an RMS of 1."""
        entry = self.bank.table[element]
        return self.bank.samples[entry["start"] : entry["start"] + entry["length"]] * entry["scale"]


class _GrowingBank:
    def __init__(self, rate: int) -> None:
        self.rate = rate
        self._entries: list[tuple[float, ...]] = []
        self._samples, self._spectra = bytearray(), bytearray()

    def add(self, audio: Array, key: float, source: int, semitones: int) -> None:
        audio = faded(audio, self.rate)
        if not (peak := float(np.abs(audio).max(initial=0))):
            return
        samples = np.round(audio * (32767 / peak)).astype(np.int16)
        spectra = band_spectrogram(audio / peak, self.rate)
        spectra[-1] = 0
        power = max(float(spectra.sum(1).max()), _LEAST_POWER_OVER_PEAK)
        start, row = len(self._samples) // 2, len(self._spectra) // (4 * BANDS)
        scale = 1 / (32767 * power**0.5)
        self._entries.append((start, len(samples), row, len(spectra), scale, key, source, semitones))
        self._samples += samples.tobytes()
        self._spectra += (spectra / power).tobytes()
        require_corpus_within_limit(start / self.rate)

    def finished(self) -> Bank:
        spectra = np.frombuffer(self._spectra, np.float32).reshape(-1, BANDS)
        # Eight significant bits are within 0.02 dB, and a plugin packs them into a third of the size.
        bits = spectra.view(np.uint32)
        bits += 0x8000
        bits &= 0xFFFF0000
        return Bank(np.array(self._entries, ELEMENT), np.frombuffer(self._samples, np.int16), spectra)


def build_elements(sources: Sequence[Source], rate: int, reach: int) -> Elements:
    seconds = seconds_in(sources, rate)
    require_corpus_within_limit(seconds)
    growing = _GrowingBank(rate)
    names: list[str] = []
    with progress("Analysing elements", seconds) as advance:
        for source in sources:
            longest_at: dict[int, tuple[int, Note]] = {}
            before = len(names)
            for note in notes_in(source, rate):
                growing.add(note.audio, note.key, len(names), 0)
                key = round(note.key)
                is_longest = key not in longest_at or len(note.audio) > len(longest_at[key][1].audio)
                if note.key != UNPITCHED and is_longest:
                    longest_at[key] = len(names), note._replace(audio=note.audio.copy())
                names.append(note.name)
                advance(len(note.audio) / rate)
            if len(names) == before:
                raise RtdecompError(f"{source.name} holds no sound to make elements from")
            for key, semitones in _gaps(sorted(longest_at), reach, rate):
                number, note = longest_at[key]
                growing.add(_transposed(note.audio, semitones, rate), note.key + semitones, number, semitones)
    bank = growing.finished()
    if not len(bank.table):
        raise RtdecompError(f"{sources[0].name} holds no sound to make elements from")
    return Elements(rate, tuple(names), bank, _indexed(bank))


def _gaps(keys: Sequence[int], reach: int, rate: int) -> Iterator[tuple[int, int]]:
    """For each missing key, the nearest one that is there and the distance from it."""
    if not keys:
        return
    for wanted in range(max(_LOWEST_KEY, keys[0] - reach), min(_HIGHEST_KEY, keys[-1] + reach) + 1):
        nearest = keys[int(np.abs(np.subtract(keys, wanted)).argmin())]
        if 0 < abs(wanted - nearest) <= max(reach, _WIDEST_GAP) and key_to_hz(wanted) < 0.4 * rate:
            yield nearest, wanted - nearest


def _transposed(audio: Array, semitones: int, rate: int) -> Array:
    import soxr

    speed = 2 ** (semitones / 12)
    return soxr.resample(audio[: round(LONGEST_SECONDS * rate * speed)], rate * speed, rate)


def _indexed(bank: Bank) -> Index:
    """Spherical k-means. A small bank is one group, and so is searched whole."""
    signatures = np.zeros((len(bank.table), BANDS), np.float32)
    for element, signature in enumerate(signatures):
        sign(bank, element, signature)
    count = 1 if len(signatures) <= 4 * _GROUP_SIZE else min(_MOST_GROUPS, len(signatures) // _GROUP_SIZE)
    centres = signatures[np.random.default_rng(0).choice(len(signatures), count, replace=False)]
    for _ in range(8):
        groups = (signatures @ centres.T).argmax(1)
        sums = 1e-3 * centres
        np.add.at(sums, groups, signatures)
        centres = sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-12)
    order = np.argsort(groups, kind="stable")
    return Index(signatures[order], order, np.searchsorted(groups[order], np.arange(count + 1)), centres)
