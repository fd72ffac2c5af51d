"""What a player does to all the modes at once, striking or damping them, judged from one hop's energies.

`dsp.onsets` looks for a rise between spectra, which takes a window's time. The tracker must know within one
hop, and already has a better sign: the part of the sound that its modes failed to predict.
"""

from rtdecomp.compiler.jit import Variables, kernel

STRIKE_SECONDS = 0.05  # how long a strike lasts: no new onset comes sooner
# Energies over their recent means. Rumble varies more than hiss, so the attack needs more than its slope.
_EDGE_JUMP, _ATTACK_JUMP = 4.0, 12.0
_LEAST_SHARE, _QUIETEST_POWER = 0.02, 1e-9  # an attack 17 dB under the sound, or under -90 dBFS, is no strike
_DAMPED = 8.0  # the power of an overshoot, over the usual
# The usual overshoot spans about 30 hops. One hop's part in it is capped, or a damping would hide itself.
_USUAL_SPEED, _MOST_OVER_USUAL, _MOST_OF_ATTACK = 0.03, 9.0, 0.3
# An overshoot of a tenth of the modes leaves a quarter of their memory, and one of 30% leaves next to none.
_FORGETTING, _LEAST_KEPT, _FORGETTING_EXPONENT = 2.8, 0.2, 4

# The tracker's variables that are used here. `edge` is the attack's slope, and `overlap` the sum of attack
# times modes, which is negative when the modes overshoot.
ENERGY_VARIABLES = dict.fromkeys(
    (
        "energy",
        "modes_energy",
        "attack_energy",
        "edge_energy",
        "overlap",
        "usual_attack",
        "usual_edge",
        "usual_overlap",
    ),
    0.0,
)


@kernel
def notice_onset(scalars: Variables) -> None:
    """A strike is a jump in what the modes do not explain."""
    edge_jumped = scalars.edge_energy > _EDGE_JUMP * scalars.usual_edge
    jumped = edge_jumped or scalars.attack_energy > _ATTACK_JUMP * scalars.usual_attack
    matters = scalars.attack_energy > max(_LEAST_SHARE * scalars.energy, _QUIETEST_POWER * scalars.hop)
    if jumped and matters and scalars.time - scalars.onset > STRIKE_SECONDS + scalars.step:
        scalars.onset = scalars.time - scalars.step
    scalars.usual_edge += (scalars.edge_energy - scalars.usual_edge) * scalars.step / STRIKE_SECONDS
    scalars.usual_attack += (scalars.attack_energy - scalars.usual_attack) * scalars.step / STRIKE_SECONDS


@kernel
def memory_kept(scalars: Variables) -> float:
    """Below 1 when all the modes overshoot together, which shows a damped object sooner than any one can."""
    energy = scalars.modes_energy + 1e-30
    overlap = scalars.overlap * scalars.overlap / energy
    damped = scalars.overlap < 0 and overlap > _DAMPED * scalars.usual_overlap
    cap = _MOST_OVER_USUAL * scalars.usual_overlap + _MOST_OF_ATTACK * scalars.attack_energy
    scalars.usual_overlap += (min(overlap, cap) - scalars.usual_overlap) * _USUAL_SPEED
    kept = max(_LEAST_KEPT, 1 + _FORGETTING * scalars.overlap / energy)
    return kept**_FORGETTING_EXPONENT if damped else 1.0
