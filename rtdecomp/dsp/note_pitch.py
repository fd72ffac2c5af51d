"""The pitch that a listener hears in one note's partials: of a sample, a component, or a captured strike.

It is the fundamental of the harmonic series that explains them best, even if that fundamental is missing.
A bar's overtones fit no series, so its lowest strong mode wins; a bell is named by its strike note.
"""

import math

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel

LOWEST_HZ, HIGHEST_HZ = 26.0, 4500.0  # a little past both ends of a piano
# Each of the strongest partials is tried as each of the first harmonics.
_TRIED_PARTIALS, _TRIED_HARMONICS = 8, 8
# How far a partial may lie from a harmonic, in harmonics. It grows with the number, as a stiff string's do.
_TOLERANCE, _TOLERANCE_PER_HARMONIC, _WIDEST_TOLERANCE = 0.02, 0.012, 0.12
# A subharmonic explains the same partials as the true pitch, but with higher numbers, so these count less.
_NUMBER_EXPONENT = -0.35
# Low partials count for more, since a struck bar's overtone can be louder than its fundamental.
_FREQUENCY_EXPONENT, _TILT_FROM_HZ = -0.4, 250.0
_PITCHED_HZ = (90.0, 4500.0)  # outside these, a partial's say in the pitch falls by 12 dB an octave
_MASKED = 0.1  # a loudness, against the loudest partial's: -40 dB, so that many faint peaks add up to nothing
# A pitch with no fundamental keeps this share of its score, and gains more for each of harmonics 2 to 5.
_WITHOUT_FUNDAMENTAL, _PER_LOW_HARMONIC, _LOW_HARMONICS = 0.1, 0.3, 5
_PRESENT = 0.07  # the loudness, over the masked, at which a harmonic counts as there
_LEAST_EXPLAINED = 0.2  # share of the partials' amplitude; below it, no one series is heard

# Three of a bell's or a chime's modes lie near 2 : 3 : 4, and are heard an octave under the nominal, the 2.
_TWELFTH, _DOUBLE_OCTAVE = (1.445, 1.52), (1.96, 2.11)  # ranges, over the nominal
_NOMINAL_HZ = (250.0, 1500.0)  # a higher nominal is itself the pitch
_STRETCH = 1.348  # the least for 4 : 3, which a string's stiffness does not reach
_BELL_LOUDNESS = 0.12  # of the weakest of the three: -26 dB
_MOST_BETWEEN = 0.5  # the loudness of the other partials among them, over theirs


@kernel
def _audible(frequency: float, amplitude: float) -> float:
    low, high = (frequency / _PITCHED_HZ[0]) ** 4, (frequency / _PITCHED_HZ[1]) ** 4
    return amplitude * math.sqrt(low / (1 + low) / (1 + high))


@kernel
def _loudness(frequency: float, amplitude: float, loudest: float) -> float:
    return max(math.sqrt(_audible(frequency, amplitude) / loudest) - _MASKED, 0.0)


@kernel
def _match(frequency: float, pitch: float) -> tuple[int, float]:
    """The nearest harmonic, and how close a partial is to it, from 0 to 1."""
    number = max(round(frequency / pitch), 1)
    tolerance = min(_TOLERANCE + _TOLERANCE_PER_HARMONIC * number, _WIDEST_TOLERANCE)
    miss = (frequency / pitch - number) / tolerance
    return number, math.exp(-miss * miss / 2)


@kernel
def _salience(frequency: Array, amplitude: Array, loudest: float, pitch: float) -> float:
    score, fundamental, support, counted = 0.0, 0.0, _WITHOUT_FUNDAMENTAL, 0
    for k in range(len(frequency)):
        loudness = _loudness(frequency[k], amplitude[k], loudest)
        if loudness == 0:
            continue
        number, closeness = _match(frequency[k], pitch)
        tilt = max(frequency[k], _TILT_FROM_HZ) ** _FREQUENCY_EXPONENT
        score += closeness * float(number) ** _NUMBER_EXPONENT * loudness * tilt
        present = closeness * min(loudness / _PRESENT, 1.0)
        if number == 1:
            fundamental = max(fundamental, present)
        elif number <= _LOW_HARMONICS and closeness > 0.5 and not counted >> number & 1:
            support, counted = support + _PER_LOW_HARMONIC * present, counted | 1 << number
    return score * min(max(support, fundamental), 1.0)


@kernel
def _loudest_between(
    frequency: Array, amplitude: Array, loudest: float, low: float, high: float
) -> tuple[float, float]:
    """A partial's frequency and loudness, or zeros."""
    found = most = 0.0
    for k in range(len(frequency)):
        if low <= frequency[k] <= high and _loudness(frequency[k], amplitude[k], loudest) > most:
            found, most = frequency[k], _loudness(frequency[k], amplitude[k], loudest)
    return found, most


@kernel
def _strike_note(frequency: Array, amplitude: Array, loudest: float) -> float:
    """Of the three bell-like modes whose weakest is loudest, or 0 if there are none."""
    pitch, best = 0.0, _BELL_LOUDNESS
    for k in range(len(frequency)):
        nominal, first = frequency[k], _loudness(frequency[k], amplitude[k], loudest)
        if not (_NOMINAL_HZ[0] <= nominal <= _NOMINAL_HZ[1] and first > best):
            continue
        twelfth, second = _loudest_between(
            frequency, amplitude, loudest, _TWELFTH[0] * nominal, _TWELFTH[1] * nominal
        )
        low, high = max(_DOUBLE_OCTAVE[0] * nominal, _STRETCH * twelfth), _DOUBLE_OCTAVE[1] * nominal
        top, third = _loudest_between(frequency, amplitude, loudest, low, high)
        between = -second
        for j in range(len(frequency)):
            if nominal < frequency[j] < top:
                between += _loudness(frequency[j], amplitude[j], loudest)
        if min(first, second, third) > best and between < _MOST_BETWEEN * (first + second + third):
            pitch, best = nominal / 2, min(first, second, third)
    return pitch


@kernel
def pitch_of_partials(frequency: Array, amplitude: Array, lowest: float) -> float:
    """In Hz, from `lowest` up, or 0 for none. Partials come in any order; an amplitude of 0 is a gap."""
    pitch, best, loudest = 0.0, 0.0, 1e-30
    for k in range(len(frequency)):
        loudest = max(loudest, _audible(frequency[k], amplitude[k]))
    struck = _strike_note(frequency, amplitude, loudest)
    if struck > lowest:
        return struck
    for k in range(len(frequency)):
        stronger = 0
        for other in amplitude:
            stronger += other > amplitude[k]
        if stronger >= _TRIED_PARTIALS or _loudness(frequency[k], amplitude[k], loudest) == 0:
            continue
        for harmonic in range(1, _TRIED_HARMONICS + 1):
            candidate = frequency[k] / harmonic
            if max(lowest, LOWEST_HZ) <= candidate <= HIGHEST_HZ:
                score = _salience(frequency, amplitude, loudest, candidate)
                if score > best:
                    pitch, best = candidate, score
    if not pitch:
        return 0.0
    explained = total = weights = moment = 0.0
    for k in range(len(frequency)):
        number, closeness = _match(frequency[k], pitch)
        explained, total = explained + closeness * amplitude[k], total + amplitude[k]
        # The exact pitch comes from low, well-fitting partials: high ones are stretched, or fit by chance.
        weight = (closeness**2 * amplitude[k] / number) ** 2
        weights, moment = weights + weight, moment + weight * frequency[k] / number
    return moment / weights if explained >= _LEAST_EXPLAINED * total else 0.0
