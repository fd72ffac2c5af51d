"""What the instrumentality knob means: from many short grains that follow closely, to a few whole notes."""

import numpy as np

from rtdecomp.compiler.jit import Variables, inlined, kernel, variables

_UPDATES = 4  # of the open column; more change the winner too seldom to hear
_STEAL_SECONDS = 0.012  # a stolen voice's t60: the quickest that does not click
_GLIDE_SECONDS = 0.003  # over which a voice's level follows its gain, which moves once a hop
_SHORTEST_SECONDS = 0.02  # a shorter grain has no pitch
# At the two ends of the knob. The notes run from a blur to what a player could strike.
_MOST_NOTES_A_SECOND, _FEWEST_NOTES_A_SECOND = 110, 4
_LENGTH_RANGE = 64.0  # from a grain of 62 ms to a note of 4 s
_LEAST_BENEFIT, _BENEFIT_RANGE = 0.002, 12.0  # a sparse player leaves out what a dense one fills in
_RESERVE_NOTES, _RESERVE_SECONDS = 2, 0.25  # the budget that an attack may spend at once
_PROXIMITY_NOTES = 2.5  # an element may not start again within this many notes' time
# The release times in which a note that no longer fits is damped: a third of one for grains, 16 for notes.
_QUICKEST_DAMPING, _DAMPING_RANGE = 0.35, 45.0
# A grain may swell this fast, in nepers of power a second, and by up to 12 dB, as a voice does.
_FASTEST_SWELL, _MOST_SWELL = 130.0, 16.0


@inlined
def notes_a_second(instrumentality: float) -> float:
    """The most that may start: 21 in the middle."""
    return _MOST_NOTES_A_SECOND * (_FEWEST_NOTES_A_SECOND / _MOST_NOTES_A_SECOND) ** instrumentality


@inlined
def share_of_length(instrumentality: float) -> float:
    """How much of the longest length an element plays for: 1/8 in the middle."""
    return _LENGTH_RANGE ** (instrumentality - 1)


def make_controls(hop_seconds: float, tick_seconds: float) -> Variables:
    """Rates are for one hop, and gains are of power."""
    return variables(
        hop_seconds=hop_seconds,
        glide=min(1.0, tick_seconds / _GLIDE_SECONDS),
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
        ignores_room=1,
        # These two are switched off only to measure what they earn.
        updates=_UPDATES,
        constrains=1,
    )


@kernel
def set_character(controls: Variables, instrumentality: float, length: float, release: float) -> None:
    """`length` and `release` are in seconds."""
    hop = controls.hop_seconds
    sixty_decibels = -6 * np.log(10) * hop
    controls.notes = notes_a_second(instrumentality) * hop
    controls.reserve = _RESERVE_NOTES + _RESERVE_SECONDS * notes_a_second(instrumentality)
    controls.proximity = _PROXIMITY_NOTES / controls.notes
    # The share of the target's squared loudness that a note must explain to be worth starting.
    controls.least_benefit = _LEAST_BENEFIT * _BENEFIT_RANGE**instrumentality
    length = max(_SHORTEST_SECONDS, length * share_of_length(instrumentality))
    controls.length = length / hop
    # Grains are damped the moment they stop fitting, and may swell. Whole notes are left to ring.
    slowness = _QUICKEST_DAMPING * _DAMPING_RANGE ** (instrumentality**2)
    controls.damping = np.exp(sixty_decibels / (release * slowness))
    controls.release = np.exp(sixty_decibels / (release * min(slowness, np.sqrt(slowness))))
    controls.ending = np.exp(sixty_decibels / min(release, length))
    controls.steal = np.exp(sixty_decibels / _STEAL_SECONDS)
    freedom = (1 - instrumentality) ** 2
    controls.swell = np.exp(_FASTEST_SWELL * hop * freedom)
    controls.most_swell = _MOST_SWELL**freedom
