"""What the instrumentality knob means: from many short grains that follow closely, to a few whole notes."""

import numpy as np

from rtdecomp.compiler.jit import Variables, inlined, kernel, variables

_STEAL_SECONDS = 0.012
_SHORTEST_SECONDS = 0.02


@inlined
def notes_a_second(instrumentality: float) -> float:
    """The most that may start: 110, 21 in the middle, and 4."""
    return 110 * (4 / 110) ** instrumentality


@inlined
def share_of_length(instrumentality: float) -> float:
    """How much of the longest length an element plays for: 1/64, 1/8 in the middle, and all."""
    return 64.0 ** (instrumentality - 1)


@inlined
def least_benefit(instrumentality: float) -> float:
    """The share of the target's squared loudness that a note must explain to be worth starting."""
    return 0.002 * 12.0**instrumentality


def make_controls(hop_seconds: float, tick_seconds: float) -> Variables:
    """Rates are for one hop, and gains are of power."""
    return variables(
        hop_seconds=hop_seconds,
        glide=min(1.0, tick_seconds / 0.003),
        notes=0.0,
        reserve=0.0,
        proximity=0.0,
        least_benefit=0.0,
        length=0.0,
        damping=0.0,
        release=0.0,
        ending=0.0,
        steal=0.0,
        swell=0.0,
        most_swell=0.0,
        polyphony=1,
        silence=0.0,
        captured_only=0,
        speed=1.0,
        spread=0.0,
    )


@kernel
def set_character(controls: Variables, instrumentality: float, length: float, release: float) -> None:
    """`length` and `release` are in seconds."""
    hop = controls.hop_seconds
    sixty_decibels = -6 * np.log(10) * hop
    controls.notes = notes_a_second(instrumentality) * hop
    controls.reserve = 2 + 0.25 * notes_a_second(instrumentality)
    controls.proximity = 2.5 / controls.notes
    controls.least_benefit = least_benefit(instrumentality)
    length = max(_SHORTEST_SECONDS, length * share_of_length(instrumentality))
    controls.length = length / hop
    # Grains are damped the moment they stop fitting, and may swell. Whole notes are left to ring.
    patience = 0.35 * np.exp(3.8 * instrumentality**2)
    controls.damping = np.exp(sixty_decibels / (release * patience))
    controls.release = np.exp(sixty_decibels / (release * min(patience, np.sqrt(patience))))
    controls.ending = np.exp(sixty_decibels / min(release, length))
    controls.steal = np.exp(sixty_decibels / _STEAL_SECONDS)
    freedom = (1 - instrumentality) ** 2
    controls.swell = np.exp(130 * hop * freedom)
    controls.most_swell = 16.0**freedom
