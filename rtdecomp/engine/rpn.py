"""Registered parameter numbers: two controllers select one, and two more enter its value."""

from rtdecomp.compiler.jit import kernel

DATA_ENTRY, DATA_ENTRY_FINE = 6, 38
NRPN_FINE, NRPN, RPN_FINE, RPN = 98, 99, 100, 101
BEND_RANGE_RPN, ZONE_RPN, NO_RPN = 0, 6, -1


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
