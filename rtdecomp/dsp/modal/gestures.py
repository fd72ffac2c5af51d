"""What a player does to all the modes at once, striking or damping them, judged from one hop's energies."""

from rtdecomp.dsp.jit import Variables, kernel

STRIKE_SECONDS = 0.05  # how long a strike lasts: no new onset comes sooner
_DAMPED = 8.0  # the power of an overshoot, over the usual

# The tracker's variables that are used here. `edge` is the attack's slope, and `overlap` the sum of attack
# times modes, which is negative when the modes overshoot.
GESTURE_VARIABLES = dict.fromkeys(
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
def notice_onset(now: Variables) -> None:
    """A strike is a jump in what the modes do not explain. Rumble varies more than hiss, so needs more."""
    jumped = now.edge_energy > 4 * now.usual_edge or now.attack_energy > 12 * now.usual_attack
    matters = now.attack_energy > max(0.02 * now.energy, 1e-9 * now.hop)
    if jumped and matters and now.time - now.onset > STRIKE_SECONDS + now.step:
        now.onset = now.time - now.step
    now.usual_edge += (now.edge_energy - now.usual_edge) * now.step / STRIKE_SECONDS
    now.usual_attack += (now.attack_energy - now.usual_attack) * now.step / STRIKE_SECONDS


@kernel
def memory_kept(now: Variables) -> float:
    """Below 1 when all the modes overshoot together, which shows a damped object sooner than any one can."""
    energy = now.modes_energy + 1e-30
    overlap = now.overlap * now.overlap / energy
    damped = now.overlap < 0 and overlap > _DAMPED * now.usual_overlap
    now.usual_overlap += (
        min(overlap, 9 * now.usual_overlap + 0.3 * now.attack_energy) - now.usual_overlap
    ) * 0.03
    return max(0.2, 1 + 2.8 * now.overlap / energy) ** 4 if damped else 1.0
