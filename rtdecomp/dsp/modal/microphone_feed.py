"""Turns the microphone down as the resonators that it rings grow louder than it.

A held note can otherwise pump a resonance 30 dB up.
"""

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables

# The input's power rises more slowly than the output's, so that a new note cannot overshoot, and falls
# slowly enough to let the ringing stand between syllables.
_OUTPUT_SECONDS, _INPUT_RISE_SECONDS, _INPUT_FALL_SECONDS = 0.01, 0.045, 0.15
_STIFFNESS = 8.0  # with this, a note on a resonance settles a few dB over the input


def make_microphone_feed() -> Variables:
    """Multiply the microphone by `gain`, and add each squared sample of the output to `output_energy`."""
    return variables(gain=1.0, input_power=0.0, output_power=0.0, output_energy=0.0)


@kernel
def adjust_feed(feed: Variables, microphone: Array, rate: float) -> None:
    """Call with each whole tick of the microphone."""
    power, step = 0.0, len(microphone) / rate
    for sample in microphone:
        power += sample * sample / len(microphone)
    seconds = _INPUT_RISE_SECONDS if power > feed.input_power else _INPUT_FALL_SECONDS
    feed.input_power += (power - feed.input_power) * step / (step + seconds)
    quickly = step / (step + _OUTPUT_SECONDS)
    feed.output_power += (feed.output_energy / len(microphone) - feed.output_power) * quickly
    feed.output_energy = 0.0
    excess = feed.output_power / (feed.input_power + 1e-20)
    feed.gain += (1 / (1 + _STIFFNESS * excess * excess) - feed.gain) * quickly
