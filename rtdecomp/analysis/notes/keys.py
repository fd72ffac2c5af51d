"""The notes of one section of polyphonic music, from the chord network, which here can also read ahead."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from rtdecomp.analysis.contours.features import FINE, RATE, Features
from rtdecomp.analysis.contours.paths import Contour, grow_paths, measure, runs
from rtdecomp.analysis.notes import vibrato
from rtdecomp.analysis.notes.attacks import Attacks
from rtdecomp.base.arrays import Array
from rtdecomp.base.music import A4_HZ, hz_to_key, key_to_hz
from rtdecomp.dsp.chords import image, network
from rtdecomp.dsp.chords.image import FIRST_KEY
from rtdecomp.dsp.chords.network import BLOCKS, KEYS, LOGITS_PER_SENSITIVITY, LOOK_AHEAD_BLOCKS
from rtdecomp.dsp.layers import affine, dense_recording, read_weights
from rtdecomp.dsp.partials import history

FRAME_RATE = FINE.frame_rate
# A vibrato dwells at its extremes, so its partials can suggest a tuning that is a quarter tone off. If the
# notes then lie this far from the keys, they are found again at their own tuning.
RETUNE_CENTS = 20
# Contours start where the network's belief is above SEED, and end where it falls below FLOOR.
SEED, FLOOR = 0.4, 0.2
# A key that already sounds may be struck again at an onset this sure, at least this many frames later.
RESTRIKE, RESTRIKE_FRAMES = 0.52, 4
ONSET_FRAMES = 2  # how far from a contour's start its onset may peak
# A contour's score is the mean of its onset's rating and of its belief over the first frames, since a struck
# note fades. A note needs the threshold.
EARLY_FRAMES, THRESHOLD = 16, 0.55
# A vibrato may be at work where neighbouring keys take turns within a cycle, for two cycles or more.
CYCLE_FRAMES, SWING_FLOOR = 9, 0.08
SEARCH_SEMITONES = np.linspace(-1.5, 1.5, 7)  # where its pitch is looked for, around the middle key
SURE_ONSET = 0.8  # a swing of pitch alone does not make the network this sure of an attack

# Hops that are rated together, few enough to stay in the CPU's cache, and those around them that they read.
HOPS_AT_ONCE, CONTEXT_HOPS = 256, 20
LEVEL_SECONDS = 3  # the level starts at that of this much sound, so that early noise is not taken for music

# For the tuning. Lower features are too coarse, and higher ones are mostly harmonics between the keys.
TELLING_HZ = (150, 2000)


def find_notes(
    audio: Array, features: Features, sensitivity: float, shortest: float
) -> tuple[list[Contour], list[tuple[float, Contour]]]:
    """All the contours, and those that are notes with their onsets in seconds."""
    telling = features.frequency == np.clip(features.frequency, *TELLING_HZ)
    tuning = mean_tuning(features.frequency[telling], features.magnitude[telling])
    for _ in range(2):
        logits = rate_recording(audio, tuning, np.arange(len(features.frequency)) / FRAME_RATE)
        contours, notes = read_ratings(audio, features, logits, tuning, sensitivity, shortest)
        pitch = np.concatenate([[A4_HZ * tuning], *(contour.pitch for _, contour in notes)])
        assumed, tuning = tuning, mean_tuning(pitch, np.ones(len(pitch)))
        if abs(math.remainder(1200 * math.log2(tuning / assumed), 100)) < RETUNE_CENTS:
            break
    return contours, notes


def read_ratings(
    audio: Array, features: Features, logits: Array, tuning: float, sensitivity: float, shortest: float
) -> tuple[list[Contour], list[tuple[float, Contour]]]:
    """`find_notes` at one `tuning`, a ratio to A440."""
    odds = logits + LOGITS_PER_SENSITIVITY * (sensitivity - 0.5)
    sounding, starting = np.ascontiguousarray(expit(odds).transpose(2, 0, 1))
    pitches = key_to_hz(FIRST_KEY + np.arange(KEYS), A4_HZ * tuning)
    centres = _gather_vibratos(audio, features, pitches, sounding, starting)
    attacks, contours, notes = Attacks(audio), [], []
    for start, bins in grow_paths(sounding, seed=SEED, floor=FLOOR, reach=0):
        key = bins[0]
        for first, stop in _strokes(starting[:, key], start, start + len(bins)):
            contour = measure(features, first, sounding[first:stop, key], np.full(stop - first, pitches[key]))
            if stop - first < shortest * FRAME_RATE or not contour.salience.any():
                continue
            np.copyto(contour.pitch, centres[first:stop, key], where=centres[first:stop, key] > 0)
            attack = starting[max(first - ONSET_FRAMES, 0) : first + ONSET_FRAMES + 1, key].max()
            contours.append(contour)
            if (attack + contour.belief[:EARLY_FRAMES].mean()) / 2 >= THRESHOLD:
                onset = attacks.place(_rough_onset(starting[:, key], first), float(np.median(contour.pitch)))
                notes.append((onset, contour))
    return contours, notes


def _rough_onset(starting: Array, first: int) -> float:
    """The middle of the peak in the onset's rating, in seconds. With no peak, the contour's start."""
    near = np.arange(max(first - RESTRIKE_FRAMES + 1, 0), min(first + RESTRIKE_FRAMES + 1, len(starting)))
    weights = starting[near] ** 3 + 1e-4 * (near == first)
    return float(np.average(near, weights=weights) / FRAME_RATE)


def _strokes(starting: Array, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Split a key's contour wherever the key is struck again."""
    span = starting[start:stop]
    peaks = np.flatnonzero((span > RESTRIKE) & (span == maximum_filter1d(span, 2 * RESTRIKE_FRAMES + 1)))
    again = start + peaks[peaks >= RESTRIKE_FRAMES]
    return pairwise([start, *again.tolist(), stop])


def _gather_vibratos(
    audio: Array, features: Features, pitches: Array, sounding: Array, starting: Array
) -> Array:
    """Move the ratings of each vibrato, in place, onto the key at its centre. Returns the centres in Hz."""
    centres = np.zeros_like(sounding)
    recent = maximum_filter1d(sounding, CYCLE_FRAMES, axis=0) > SWING_FLOOR
    step = vibrato.FRAME_RATE // FRAME_RATE
    for middle in range(1, len(pitches) - 1):
        near = slice(middle - 1, middle + 2)
        shared = maximum_filter1d(recent[:, near].sum(axis=1) > 1, CYCLE_FRAMES)
        for span in runs(shared & (maximum_filter1d(sounding[:, near].sum(axis=1), 3) > SWING_FLOOR)):
            if span.stop - span.start < 2 * CYCLE_FRAMES:
                continue
            keys = _strongest_keys(features, span, pitches[middle]).repeat(step)
            for swing in vibrato.find_swings(audio, span.start * step, keys):
                centre = key_to_hz(swing.centre[::step])
                first = span.start + swing.frames.start // step
                frames = slice(first, first + len(centre))
                key = round(12 * np.log2(np.median(centre) / pitches[0]))
                if swing.is_trill or key != middle:
                    continue
                if _merge_keys(sounding[frames], starting[frames], key, len(swing.crossings)):
                    centres[frames, key] = centre
                    after = starting[frames.stop : frames.stop + CYCLE_FRAMES // 2, key]
                    after[:] = _sure_only(after)  # the swing may go on a little past its last regular cycle
    return centres


def _strongest_keys(features: Features, span: slice, pitch: float) -> Array:
    """In each frame, the most salient pitch near `pitch`, as a MIDI key."""
    ones = np.ones(span.stop - span.start)
    tried = [
        measure(features, span.start, ones, ones * pitch * 2 ** (step / 12)) for step in SEARCH_SEMITONES
    ]
    best = np.argmax([contour.salience for contour in tried], axis=0)
    return hz_to_key(np.choose(best, [contour.pitch for contour in tried])).astype(float)


def _merge_keys(sounding: Array, starting: Array, key: int, half_cycles: int) -> bool:
    """Give `key` the ratings of its neighbours, unless the half-cycles have attacks, as in a struck trill."""
    near = slice(max(key - 1, 0), key + 2)
    heard, attack = (np.minimum(rating[:, near].sum(axis=1), 1) for rating in (sounding, starting))
    if vibrato.usual_peak(attack, half_cycles) > SURE_ONSET:
        return False
    sounding[:, near] = starting[:, near] = 0
    sounding[:, key] = maximum_filter1d(heard, 3)  # the belief dips as the pitch passes between keys
    starting[:, key] = _sure_only(attack)
    return True


def _sure_only(attack: Array) -> Array:
    return np.where(attack > SURE_ONSET, attack, np.minimum(attack, RESTRIKE))


def rate_recording(audio: Array, tuning: float, seconds: Array) -> Array:
    """The logits of sounding and of starting, as `seconds` x keys x 2, for audio at `RATE`.

    `tuning` is a ratio to A440. The network knows A440 alone, so it hears other tunings at another speed.
    """
    rate = round(RATE / tuning)
    margin = CONTEXT_HOPS * image.HOP * rate // history.RATE
    level = float(audio[: LEVEL_SECONDS * RATE].std())
    images, _ = image.draw_images(np.pad(audio, (margin, 2 * margin)), rate, level)
    weights, pieces = read_weights(network.WEIGHTS_FILE, network.WEIGHTS_VERSION), []
    for start in range(CONTEXT_HOPS, len(images) - CONTEXT_HOPS, HOPS_AT_ONCE):
        piece = images[start - CONTEXT_HOPS : start + HOPS_AT_ONCE + CONTEXT_HOPS]
        x = network.run_blocks(weights, piece, BLOCKS + LOOK_AHEAD_BLOCKS)[CONTEXT_HOPS:-CONTEXT_HOPS]
        pieces.append(dense_recording(affine(weights, "offline"), x))
    logits = np.concatenate(pieces)
    # An image is drawn at the end of its hop.
    hops = (seconds * RATE + history.conversion_delay(rate)) * history.RATE / (rate * image.HOP) - 1
    below = np.clip(hops.astype(int), 0, len(logits) - 2)
    share = np.clip(hops - below, 0, 1).astype(np.float32)[:, None, None]
    return logits[below] * (1 - share) + logits[below + 1] * share


def mean_tuning(frequency: Array, weights: Array) -> float:
    """A ratio to A440 within a quarter tone: the circular mean of the distances from the keys."""
    turns = 2 * np.pi * 12 * np.log2(frequency / A4_HZ)
    angle = np.arctan2(np.vdot(weights, np.sin(turns)), np.vdot(weights, np.cos(turns)))
    return float(2 ** (angle / (2 * np.pi * 12)))
