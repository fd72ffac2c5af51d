"""One hop of analysis: from the history to partials, candidates and their features."""

from typing import NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import inlined
from rtdecomp.dsp.pitch.bands import Bands, Partials, collect, make_bands, make_partials, split
from rtdecomp.dsp.pitch.candidates import Candidates, make_candidates, propose
from rtdecomp.dsp.pitch.dmd import Dmd, decompose, make_dmd
from rtdecomp.dsp.pitch.features import Features, describe, make_features


class Analyser(NamedTuple):
    bands: Bands
    dmd: Dmd
    partials: Partials
    candidates: Candidates
    features: Features


def make_analyser() -> Analyser:
    return Analyser(make_bands(), make_dmd(), make_partials(), make_candidates(), make_features())


@inlined
def analyse(analyser: Analyser, samples: Array) -> None:
    """Look for fundamentals in the last KEPT samples."""
    bands, dmd, partials, candidates, features = analyser
    split(bands, samples, dmd.series)
    decompose(dmd)
    collect(bands, dmd, partials)
    propose(partials, candidates)
    describe(samples, partials, candidates, features)
