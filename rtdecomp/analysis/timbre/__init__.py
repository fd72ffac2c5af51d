"""Multi-beta timbre models: fitting them to notes, playing them, and naming instruments with them."""

from rtdecomp.analysis.timbre.fit import fit_timbre, merge_timbres
from rtdecomp.analysis.timbre.library import TimbreLibrary, TimbreMatch
from rtdecomp.analysis.timbre.synthesis import synthesize_timbre

__all__ = ["TimbreLibrary", "TimbreMatch", "fit_timbre", "merge_timbres", "synthesize_timbre"]
