"""Takes a recording of a struck or plucked object apart into its modes and its attack."""

from rtdecomp.analysis.modes.decompose import Modes, decompose_modes

__all__ = ["Modes", "decompose_modes"]
