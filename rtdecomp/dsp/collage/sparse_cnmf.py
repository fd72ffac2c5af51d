"""Convolutive NMF over a sparse H, held as a list of activations: which element starts when, how loudly."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import inlined, kernel
from rtdecomp.dsp.collage.bank import ATTACK, BODY, ONSET_ROW, Bank, Index, dot, sign
from rtdecomp.dsp.collage.search import Shortlist, search
from rtdecomp.dsp.mel_bands import BANDS
from rtdecomp.dsp.nmf import loudness, loudness_step, loudness_weights

# Row r of the element falls on row `frame + r` of the target, so it starts at sample `frame * step`.
ACTIVATION = np.dtype([("frame", "i4"), ("element", "i4"), ("rows", "i4"), ("gain", "f4"), ("benefit", "f4")])
_FLOOR = np.float32(1e-14)
_OVERSUBTRACTION = 1.5  # so that the next round's shortlist is not the last one's neighbours
_PATIENCE_ROWS = 8  # a note that has gained nothing for 85 ms will not gain later
_MOST_STEP = 3.0  # in loudness, for one update: far from its best gain, a note's step overshoots
_GAIN_TRIALS = 3  # at a note's own start, before a step earlier and a step later are tried


@kernel
def propose(
    target: Array, bank: Bank, index: Index, allowed: Array, shortlist: Shortlist, work: Array, out: Array
) -> None:
    """Fill `out` (frames, rounds, places), with -1 for none. A round seeks what the last one's best left.

    `allowed` has a row of flags for each frame.
    """
    missing, signature = work[0], work[1]
    for frame in range(len(out)):
        soon = target[min(frame + ONSET_ROW + ATTACK, len(target) - 1)]
        later = target[min(frame + ONSET_ROW + BODY, len(target) - 1)]
        for band in range(BANDS):
            missing[band] = loudness(soon[band]) + loudness(later[band])
        for turn in range(out.shape[1]):
            shortlist.scores[:] = 0
            search(shortlist, index, bank.table, missing, allowed[frame])
            for place in range(out.shape[2]):
                out[frame, turn, place] = shortlist.elements[place] if shortlist.scores[place] > 0 else -1
            sign(bank, shortlist.elements[0], signature)
            share = _OVERSUBTRACTION * dot(signature, missing)
            for band in range(BANDS):
                missing[band] = max(0, missing[band] - share * signature[band])


@inlined
def _patch(flat: Array, row: int, rows: int) -> Array:
    return flat[row * BANDS : (row + rows) * BANDS]


@kernel(reorder=True)
def _mix(model: Array, gain: float, patch: Array) -> None:
    for i in range(min(len(model), len(patch))):
        model[i] = max(np.float32(0), model[i] + np.float32(gain) * patch[i])


@kernel
def convolve(activations: Array, table: Array, spectra: Array, model: Array) -> None:
    """Add W * H to `model`. Spectrograms come flattened, so that an activation's rows are one long loop."""
    for activation in activations:
        if activation.gain > 0:
            _mix(
                model[activation.frame * BANDS :],
                activation.gain,
                _patch(spectra, table[activation.element].row, activation.rows),
            )


@kernel(reorder=True)
def update(
    activations: Array, table: Array, spectra: Array, numerator: Array, denominator: Array, exponent: float
) -> None:
    """One multiplicative step of every gain, given the flattened `nmf.update_weights`."""
    for one in activations:
        patch = _patch(spectra, table[one.element].row, one.rows)
        up, down = _patch(numerator, one.frame, one.rows), _patch(denominator, one.frame, one.rows)
        above = below = np.float32(1e-30)
        for i in range(len(up)):
            above += patch[i] * up[i]
            below += patch[i] * down[i]
        one.gain *= (above / below) ** exponent


@kernel
def find_dominated(activations: Array, order: Array, reach: int, dominated: Array) -> None:
    """Flag those with a stronger one of their element within `reach`. `order` is by element, then time."""
    for i in range(len(order)):
        activation = activations[order[i]]
        for j in range(i + 1, len(order)):
            later = activations[order[j]]
            if later.element != activation.element or later.frame > activation.frame + reach:
                break
            dominated[order[j] if later.gain <= activation.gain else order[i]] = True


@kernel(reorder=True)
def _benefit(
    target: Array, model: Array, patch: Array, gain: float, least_rows: int
) -> tuple[float, int, float]:
    """The most that a patch lowers the squared error in loudness, for how many rows, and a better gain."""
    best, best_rows, best_ratio = -np.inf, 0, 1.0
    benefit, above, below = 0.0, 1e-30, 1e-30
    rows = min(len(patch), len(target)) // BANDS
    for row in range(rows):
        wanted, others, own = target[row * BANDS :], model[row * BANDS :], patch[row * BANDS :]
        gained = up = down = np.float32(0)
        for band in range(BANDS):
            without = loudness(others[band] + _FLOOR)
            level = loudness(others[band] + _FLOOR + np.float32(gain) * own[band])
            gained += (level - without) * (wanted[band] + wanted[band] - level - without)
            numerator, denominator = loudness_weights(wanted[band], level)
            up += own[band] * numerator
            down += own[band] * denominator
        benefit, above, below = benefit + float(gained), above + float(up), below + float(down)
        if row + 1 >= min(least_rows, rows):
            if benefit > best:
                best, best_rows, best_ratio = benefit, row + 1, above / below
            elif row > best_rows + _PATIENCE_ROWS:
                break
    return best, best_rows, gain * loudness_step(min(max(best_ratio, 1 / _MOST_STEP), _MOST_STEP), 1.0)


@kernel
def revise(
    notes: Array,
    table: Array,
    spectra: Array,
    target: Array,
    model: Array,
    prices: Array,
    least_rows: int,
    most_rows: int,
) -> None:
    """Give each note in turn its best start, gain and length, or no rows if it is not worth its price.

    `target` is loudness, `model` the power of the notes that have rows, and `prices` one for each frame.
    """
    for note in notes:
        element = table[note.element]
        whole = _patch(spectra, element.row, min(most_rows, element.rows))
        _mix(model[note.frame * BANDS :], -note.gain, whole[: note.rows * BANDS])
        start, was_playing = note.frame, note.rows > 0
        gain, note.benefit = note.gain, -np.inf
        for attempt in range(_GAIN_TRIALS + 2):
            frame = start + (attempt == _GAIN_TRIALS) - (attempt == _GAIN_TRIALS + 1)
            if 0 <= frame < len(prices) and (attempt < _GAIN_TRIALS or was_playing):
                benefit, rows, better = _benefit(
                    target[frame * BANDS :], model[frame * BANDS :], whole, gain, least_rows
                )
                if benefit > note.benefit:
                    note.frame, note.rows, note.gain, note.benefit = frame, rows, gain, benefit
                gain = better if attempt < _GAIN_TRIALS - 1 else note.gain
        note.benefit /= prices[note.frame]
        if note.benefit < 1:
            note.rows = 0
        _mix(model[note.frame * BANDS :], note.gain, whole[: note.rows * BANDS])


@kernel(reorder=True)
def add_note(out: Array, samples: Array, gain: float, fade: int) -> None:
    """Mix `samples` into the start of `out`, fading over the last `fade` of them."""
    steady = len(samples) - fade
    for i in range(steady):
        out[i] += np.float32(gain) * samples[i]
    ending, last = out[steady:], samples[steady:]
    for i in range(fade):
        left = np.float32(fade - i) / np.float32(fade)
        ending[i] += np.float32(gain) * left * left * (np.float32(3) - left - left) * last[i]
