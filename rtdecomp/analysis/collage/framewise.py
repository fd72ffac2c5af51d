"""NMF over single frames of the elements, and Driedger's constrained form, NMF_D."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.ndimage import maximum_filter1d

from rtdecomp.analysis.collage.target import Target
from rtdecomp.base.arrays import Array
from rtdecomp.base.progress import track
from rtdecomp.dsp.collage.bank import ONSET_ROW
from rtdecomp.dsp.collage.constraints import favour_continuity, restrict_polyphony, restrict_repetition
from rtdecomp.dsp.collage.sparse_cnmf import ACTIVATION
from rtdecomp.dsp.fft import hann
from rtdecomp.dsp.mel_bands import BANDS
from rtdecomp.dsp.nmf import update_weights
from rtdecomp.dsp.stft import stft, whole_frames, windowed_sum
from rtdecomp.elements.building import Elements

# Frames are two steps apart, 21 ms. A passage of 5 s draws on the first 0.7 s of its favourite elements,
# so the work grows with neither the corpus nor the square of the target's length.
STRIDE = 2
_PASSAGE, _MARGIN = 240, 12
_MOST_ELEMENTS, FRAMES_EACH = 64, 32
_FAINT_FRAME = 1e-3  # of an element's greatest power; fainter frames are mostly its room
_CLOSING_UPDATES = 3  # refit the gains once the constraints have zeroed the rest
_PHASE_ITERATIONS = 4  # the elements' own phases are a good start, so Griffin and Lim need few
_HEARD, _PROMINENT = 0.002, 0.2  # of a frame's strongest activation: worth mixing, and worth drawing


class Constraints(NamedTuple):
    """All in frames."""

    repetition: int
    polyphony: int
    continuity: int


class Passage(NamedTuple):
    first: int  # the target frame of H's first row
    own: slice  # the rows of H that are not margin
    elements: Array
    h: Array  # (frames, elements * FRAMES_EACH), in amplitude


def opening_frames(elements: Elements, chosen: Array) -> Array:
    """Band powers (chosen, FRAMES_EACH, BANDS), with zeros past an element's end."""
    table = elements.bank.table[chosen]
    rows = np.minimum(ONSET_ROW + STRIDE * np.arange(FRAMES_EACH), table["rows"][:, None] - 1)
    return elements.bank.spectra[table["row"][:, None] + rows]


def passages(target: Target) -> Iterator[tuple[slice, slice, Array]]:
    """For each passage that sounds: its frames with margins, those without, and its favourite elements."""
    count = len(target.power[ONSET_ROW::STRIDE])
    for start in track(range(0, count, _PASSAGE), "Fitting the elements"):
        wide = slice(max(0, start - _MARGIN), min(count, start + _PASSAGE + _MARGIN))
        chosen = target.favourites(slice(STRIDE * wide.start, STRIDE * wide.stop), _MOST_ELEMENTS)
        if len(chosen):
            yield wide, slice(start - wide.start, min(count, start + _PASSAGE) - wide.start), chosen


def factorise(target: Target, constraints: Constraints | None, iterations: int) -> Iterator[Passage]:
    """Multiplicative updates for the Hellinger distance between magnitudes: the squared error in loudness.

    The usual Kullback-Leibler divergence would overplay the elements to reach bands that they barely have.
    """
    for wide, own, chosen in passages(target):
        wanted = np.sqrt(target.power[ONSET_ROW::STRIDE][wide])
        power = opening_frames(target.elements, chosen).reshape(-1, BANDS)
        w = np.sqrt(power) * (power.sum(1, keepdims=True) > _FAINT_FRAME)
        # With frames of equal size, the constraints compare what entries contribute.
        sizes = w.sum(1) + 1e-12
        w /= sizes[:, None]
        h = np.random.default_rng(wide.start).random((len(wanted), len(w)), np.float32)
        h = (h + 0.5) * wanted.sum(1, keepdims=True) / len(w)
        spare = np.empty_like(h)
        for iteration in range(iterations):
            if constraints:
                damping = 1 - (iteration + 1) / iterations
                restrict_repetition(h, constraints.repetition, damping, spare)
                restrict_polyphony(spare, damping, np.zeros(constraints.polyphony, np.float32))
                favour_continuity(spare, constraints.continuity, h)
            for _ in range(_CLOSING_UPDATES if constraints and iteration == iterations - 1 else 1):
                # Each row of W sums to 1, and so does the update's denominator.
                numerator, _ = update_weights(wanted, h @ w + 1e-7, 0.5, 0.5)
                h *= np.square(np.matmul(numerator, w.T, out=spare), out=spare)
                # Entries that shrink for ever would become subnormal, and slow.
                np.maximum(h, 1e-15, out=h)
        yield Passage(wide.start, own, chosen, h / sizes * (sizes > 1e-9))


def resynthesise(target: Target, fitted: Iterator[Passage]) -> tuple[Array, Array]:
    """Mix the elements' complex frames, and recover the level that their phases lose (Griffin and Lim).

    Also returns an entry for each element that is prominent in each frame.
    """
    grains = [np.zeros(0, ACTIVATION)]
    hop = STRIDE * target.step
    window = hann(2 * hop)
    result = np.zeros(target.samples + (2 * _MARGIN + 8) * hop, np.float32)
    for passage in fitted:
        heads = np.zeros((len(passage.elements), (FRAMES_EACH + 1) * hop), np.float32)
        for head, element in zip(heads, passage.elements, strict=True):
            wave = target.elements.waveform(element)[: FRAMES_EACH * hop]
            head[hop : hop + len(wave)] = wave
        atoms = _spectra(heads, window).reshape(-1, hop + 1)
        h = scipy.sparse.csr_array(passage.h * (passage.h > _HEARD * passage.h.max(1, keepdims=True)))
        advances = np.roll(atoms, -1, axis=0) * atoms.conj()
        magnitude, spectra = h @ np.abs(atoms), _phase_locked(h @ atoms, h @ advances)
        for _ in range(_PHASE_ITERATIONS):
            audio = _audio(spectra * (magnitude / (np.abs(spectra) + 1e-20)), window)
            spectra = _spectra(audio, window)
        # Neighbouring passages cross over in the half window that they share.
        kept = np.zeros(len(magnitude) + 2)
        kept[1:][passage.own] = 1
        fade = np.interp(np.arange(len(audio)) / hop, np.arange(len(kept)), kept)
        result[passage.first * hop :][: len(audio)] += audio * fade
        levels = passage.h.reshape(len(passage.h), -1, FRAMES_EACH).sum(2)
        grains.append(
            _activations(passage, levels, levels > _PROMINENT * levels.max(1, keepdims=True) + 1e-4)
        )
    result = result[hop : hop + target.samples] * np.float32(target.unit**0.5)
    makeup = target.makeup(result).astype(np.float32)
    steps = np.linspace(makeup[ONSET_ROW:-1], makeup[ONSET_ROW + 1 :], target.step, endpoint=False, axis=1)
    return result * steps.ravel()[: len(result)], np.concatenate(grains)


def _activations(passage: Passage, levels: Array, wanted: Array) -> Array:
    """From amplitudes (frames, elements), those that are wanted and not in a margin."""
    frames, columns = np.nonzero(wanted[passage.own])
    frames = frames + passage.own.start
    activations = np.zeros(len(frames), ACTIVATION)
    activations["frame"] = STRIDE * (passage.first + frames)
    activations["element"] = passage.elements[columns]
    activations["rows"], activations["gain"] = STRIDE, levels[frames, columns] ** 2
    return activations


def _phase_locked(spectra: Array, advances: Array) -> Array:
    """Turn each frame to carry on from the last, or a frame that repeats would sing at the frame rate.

    Neighbouring bins turn together, which keeps each partial's shape (Puckette).
    """
    advances /= np.abs(advances) + 1e-20
    for frame in range(1, len(spectra)):
        turn = spectra[frame - 1] * advances[frame - 1] * spectra[frame].conj() + 1e-20
        turn[1:-1] = turn[:-2] + turn[1:-1] + turn[2:]
        spectra[frame] *= turn / (np.abs(turn) + 1e-30)
    return spectra


def _spectra(audio: Array, window: Array) -> Array:
    return stft(audio, window, whole_frames(audio.shape[-1], window, len(window) // 2))


def _audio(spectra: Array, window: Array) -> Array:
    hop = len(window) // 2
    summed = windowed_sum(spectra, window, hop * np.arange(len(spectra)), hop * (len(spectra) + 1))
    return (summed.reshape(-1, hop) / np.square(window).reshape(2, hop).sum(0)).ravel()


def whole_elements(fitted: Iterator[Passage], reach: int) -> Array:
    """NMF_DM: each diagonal of H votes for a start of its element, and the strongest nearby is played."""
    found = [np.zeros(0, ACTIVATION)]
    for passage in fitted:
        h = passage.h.reshape(len(passage.h), -1, FRAMES_EACH)
        votes = np.zeros(h.shape[:2], np.float32)
        for age in range(min(FRAMES_EACH, len(h))):
            votes[: len(h) - age] += h[age:, :, age] / FRAMES_EACH
        around = maximum_filter1d(votes, 2 * reach + 1, axis=0, mode="constant")
        found.append(_activations(passage, votes, (votes >= around) & (votes > 1e-6)))
    return np.concatenate(found)
