"""Balances odd against even harmonics with a comb: half a period earlier, the odd ones are upside down."""

import math
from typing import NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.history import REACH, History, append, make_history, past, read


class ParityComb(NamedTuple):
    history: History
    scalars: Variables


def make_parity_comb(longest_period: int, tick: int) -> ParityComb:
    scalars = variables(delay=float(REACH), delay_step=0.0, balance=0.0, balance_step=0.0, goal=0.0)
    return ParityComb(make_history(longest_period // 2 + tick + 4 * REACH), scalars)


@kernel
def aim_comb(comb: ParityComb, period: float, balance: float, samples: int) -> None:
    """Reach `balance` (-1 is odd harmonics only, and 1 even ones only) in `samples`. Call it again then."""
    scalars = comb.scalars
    # A read needs `REACH` later samples, so a very high voice takes a further whole period or more.
    delay = period * (0.5 + max(math.ceil(REACH / period - 0.5), 0))
    scalars.balance, scalars.goal = scalars.goal, balance
    if not scalars.balance:
        scalars.delay = delay
    scalars.delay_step = (delay - scalars.delay) / samples if balance else 0.0
    scalars.balance_step = (balance - scalars.balance) / samples


@kernel
def filter_parity(comb: ParityComb, interpolator: Array, tick: Array) -> None:
    """In place."""
    append(comb.history, tick)
    samples, scalars = past(comb.history), comb.scalars
    for i in range(len(tick) if scalars.balance or scalars.goal else 0):
        scalars.delay += scalars.delay_step
        scalars.balance += scalars.balance_step
        place = min(max(len(samples) - len(tick) + i - scalars.delay, REACH), len(samples) - REACH - 1)
        earlier = read(samples, place, interpolator, 0)
        tick[i] += (scalars.balance * earlier - abs(scalars.balance) * tick[i]) / 2
