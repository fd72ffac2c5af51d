"""What a player does to all the modes at once, striking or damping them, judged from one hop's energies."""

from rtdecomp.compiler.jit import Variables, kernel

STRIKE_SECONDS = 0.05  # how long a strike lasts: no new onset comes sooner
_DAMPED = 8.0  # the power of an overshoot, over the usual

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
    """A strike is a jump in what the modes do not explain. Rumble varies more than hiss, so needs more."""
    jumped = scalars.edge_energy > 4 * scalars.usual_edge or scalars.attack_energy > 12 * scalars.usual_attack
    matters = scalars.attack_energy > max(0.02 * scalars.energy, 1e-9 * scalars.hop)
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
    scalars.usual_overlap += (
        min(overlap, 9 * scalars.usual_overlap + 0.3 * scalars.attack_energy) - scalars.usual_overlap
    ) * 0.03
    return max(0.2, 1 + 2.8 * scalars.overlap / energy) ** 4 if damped else 1.0
