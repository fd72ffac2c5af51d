"""What a knob's position means, in closed form. MIDI, a DAW and the panel each have their own code for it."""

POSITIONS = [step / 127 for step in (0, 1, 40, 64, 126, 127)]
# By curve: the range, and the value at each of the positions.
CURVES = {
    "linear": ((0, 2e6), [2e6 * position for position in POSITIONS]),
    "log": ((20, 20000), [20 * 1000**position for position in POSITIONS]),
    "square": ((0, 1), [position**2 for position in POSITIONS]),
}
