"""A tracked mode's frequency and decay, from all that was heard of it since it was struck.

It is a running straight-line fit to the log amplitude, weighted by power, so noise late in the decay and
the dips between beats count for little.
"""

import math

from rtdecomp.compiler.jit import Variables, kernel

LOG_1000 = math.log(1000)  # a decay rate times its t60
LONGEST_T60 = 60.0

FIT_FIELDS = [
    (name, "f8") for name in ("weight", "time", "level", "time_spread", "covariance", "frequency", "decay")
]

# Until about 10 ms have been seen, the decay leans on this guess.
_USUAL_DECAY = 4.0  # a second
_GUESS_SPREAD = 0.003**2  # seconds squared


@kernel
def start_fit(fit: Variables, frequency: float) -> None:
    fit.weight = fit.time = fit.level = fit.time_spread = fit.covariance = 0.0
    fit.frequency, fit.decay = frequency, _USUAL_DECAY


@kernel
def extend_fit(fit: Variables, time: float, frequency: float, power: float) -> None:
    """Add one measurement, by West's updates of weighted means and covariances."""
    level = 0.5 * math.log(power)
    fit.weight += power
    share = power / fit.weight
    later, louder = time - fit.time, level - fit.level
    fit.time += share * later
    fit.level += share * louder
    fit.time_spread = (1 - share) * (fit.time_spread + share * later * later)
    fit.covariance = (1 - share) * (fit.covariance + share * later * louder)
    fit.frequency += share * (frequency - fit.frequency)
    guess = _GUESS_SPREAD * share
    decay = (_USUAL_DECAY * guess - fit.covariance) / (fit.time_spread + guess)
    fit.decay = max(decay, LOG_1000 / LONGEST_T60)
