"""The pitch that a listener hears in one note's partials: of a sample, a component, or a captured strike."""

import math

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel

LOWEST_HZ, HIGHEST_HZ = 26.0, 4500.0  # a little past both ends of a piano
# Each of the strongest partials is tried as each of the first harmonics.
_TRIED_PARTIALS, _TRIED_HARMONICS = 6, 8
# How far a partial may lie from a harmonic, in harmonics. It grows with the number, as a stiff string's do.
_TOLERANCE, _TOLERANCE_PER_HARMONIC, _WIDEST_TOLERANCE = 0.02, 0.012, 0.12
# A subharmonic explains the same partials as the true pitch, but with higher numbers, so these count less.
_NUMBER_EXPONENT = -0.35
# Low partials count for more, since a struck bar's overtone can be louder than its fundamental.
_FREQUENCY_EXPONENT, _TILT_FROM_HZ = -0.3, 150.0
# A pitch with no fundamental keeps this share of its score, and gains more for each of harmonics 2 to 5.
_WITHOUT_FUNDAMENTAL, _PER_LOW_HARMONIC, _LOW_HARMONICS = 0.35, 0.2, 5
_LEAST_EXPLAINED = 0.2  # share of the partials' amplitude; below it, no one series is heard


@kernel
def _match(frequency: float, pitch: float) -> tuple[int, float]:
    """The nearest harmonic, and how close a partial is to it, from 0 to 1."""
    number = max(round(frequency / pitch), 1)
    tolerance = min(_TOLERANCE + _TOLERANCE_PER_HARMONIC * number, _WIDEST_TOLERANCE)
    return number, math.exp(-0.5 * ((frequency / pitch - number) / tolerance) ** 2)


@kernel
def _salience(frequency: Array, amplitude: Array, pitch: float) -> float:
    score = 0.0
    for k in range(len(frequency)):
        if amplitude[k] > 0:
            number, closeness = _match(frequency[k], pitch)
            tilt = max(frequency[k], _TILT_FROM_HZ) ** _FREQUENCY_EXPONENT
            score += closeness * float(number) ** _NUMBER_EXPONENT * math.sqrt(amplitude[k]) * tilt
    fundamental, support = 0.0, _WITHOUT_FUNDAMENTAL
    for harmonic in range(1, _LOW_HARMONICS + 1):
        present = 0.0
        for k in range(len(frequency)):
            if amplitude[k] > 0 and max(round(frequency[k] / pitch), 1) == harmonic:
                present = max(present, _match(frequency[k], pitch)[1])
        if harmonic == 1:
            fundamental = present
        else:
            support += _PER_LOW_HARMONIC * present
    return score * min(max(support, fundamental), 1.0)


@kernel
def pitch_of_partials(frequency: Array, amplitude: Array, lowest: float) -> float:
    """In Hz, from `lowest` up, or 0 for none. Partials come in any order; an amplitude of 0 is a gap."""
    pitch = best = 0.0
    for k in range(len(frequency)):
        stronger = 0
        for other in amplitude:
            stronger += other > amplitude[k]
        for harmonic in range(
            1, _TRIED_HARMONICS + 1 if amplitude[k] > 0 and stronger < _TRIED_PARTIALS else 0
        ):
            candidate = frequency[k] / harmonic
            if max(lowest, LOWEST_HZ) <= candidate <= HIGHEST_HZ:
                score = _salience(frequency, amplitude, candidate)
                if score > best:
                    pitch, best = candidate, score
    if not pitch:
        return 0.0
    explained = total = weights = moment = 0.0
    for k in range(len(frequency)):
        number, closeness = _match(frequency[k], pitch)
        weight = closeness * amplitude[k]
        explained, total = explained + weight, total + amplitude[k]
        weights, moment = weights + weight**2, moment + weight**2 * frequency[k] / number
    return moment / weights if explained >= _LEAST_EXPLAINED * total else 0.0
