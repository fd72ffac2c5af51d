"""Registered parameter numbers: two controllers select one, and two more enter its value."""

from rtdecomp.base.midi import BEND_RANGE_RPN, DATA_ENTRY, DATA_ENTRY_FINE, NRPN, NRPN_FINE, RPN, RPN_FINE
from rtdecomp.compiler.jit import kernel

NO_RPN = -1


@kernel
def select_rpn(selected: int, controller: int, value: int) -> int:
    """The number that a channel has selected, after one more control change."""
    if controller in (RPN_FINE, RPN):
        shift = 7 * (controller - RPN_FINE)
        return (selected & 0x3FFF & ~(127 << shift)) | (value << shift)
    return NO_RPN if controller in (NRPN_FINE, NRPN) else selected


@kernel
def enters_bend_range(selected: int, controller: int) -> bool:
    return selected == BEND_RANGE_RPN and controller in (DATA_ENTRY, DATA_ENTRY_FINE)


@kernel
def entered_bend_range(semitones: float, controller: int, value: int) -> float:
    """Data entry gives the semitones, and its fine part adds cents."""
    return float(value) if controller == DATA_ENTRY else int(max(semitones, 0.0)) + value / 100
