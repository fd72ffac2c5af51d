"""Take live sound apart into pitch, collage and modes, and play the parts."""

from rtdecomp.errors import RtdecompError, RtdecompWarning

__version__ = "0.1.0"
__all__ = ["RtdecompError", "RtdecompWarning"]
