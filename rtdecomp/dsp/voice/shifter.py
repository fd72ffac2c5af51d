"""Shifted copies of a voice: `splicer` moves each one's pitch, and `formants` puts its vowels back."""

from typing import NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.voice.analysis import LEAP, Voice
from rtdecomp.dsp.voice.formants import FormantFilters, aim_formants, filter_formants, make_formant_filters
from rtdecomp.dsp.voice.splicer import make_splicers, splice

# Four octaves. Only a key far from any voice asks for more.
_WIDEST_RATIO = 16.0
# A formant filter this long resolves 250 Hz, about as fine as the envelope that it follows.
_FILTER_SECONDS = 0.004


class Shifters(NamedTuple):
    splicers: Array
    formants: FormantFilters


def make_shifters(count: int, voice: Voice, tick: int, filter_seconds: float = _FILTER_SECONDS) -> Shifters:
    formants = make_formant_filters(count, filter_seconds, int(voice.scalars.rate), tick)
    return Shifters(make_splicers(count, voice), formants)


@kernel
def aim_shifter(
    shifters: Shifters, index: int, voice: Voice, is_shifting: bool, ratio: float, formant_ratio: float
) -> None:
    """Set one copy's pitch and formants for the next hop, as ratios to the input's.

    Unless `is_shifting`, which needs a voiced input, the copy becomes the input itself.
    """
    ratio = min(max(ratio, 1 / _WIDEST_RATIO), _WIDEST_RATIO)
    if not is_shifting:
        ratio = formant_ratio = 1.0
    splicer, scalars = shifters.splicers[index], voice.scalars
    switches = is_shifting != (splicer.is_shifting > 0) or abs(ratio / splicer.ratio - 1) > LEAP
    splicer.is_shifting, splicer.ratio = is_shifting, ratio
    if switches or (is_shifting and not scalars.formants_due):
        period, samples = voice.period.scalars.samples, scalars.hop if switches else scalars.formant_hop
        aim_formants(shifters.formants, index, voice.harmonics, period, ratio, formant_ratio, samples)


@kernel
def play_shifter(shifters: Shifters, index: int, voice: Voice, out: Array) -> None:
    """Write one copy's next tick."""
    splice(shifters.splicers[index], voice, out)
    filter_formants(shifters.formants, index, out)
