"""What each component is: its note, its rhythm, and the clips that it occurs in."""

from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import hz_to_key, note_name
from rtdecomp.dsp.spectral_pitch import pitch_of_spectrum
from rtdecomp.files.factors import RATE, Factors

PRESENT = 0.1  # of a component's amplitude in its strongest clip
HIT = 0.2  # of its highest level, gained within two frames


class Component(NamedTuple):
    note: str
    """Empty if the component is unpitched."""
    frequency: float
    """In Hz; 0 if it is unpitched."""
    share: float
    """Of the components' summed energy."""
    onsets: Array
    """Seconds from the start of a clip."""
    clips: Array
    """Indices of the clips that it occurs in."""


def describe_components(factors: Factors) -> list[Component]:
    """Name each component's note, and read its rhythm and its clips off the factors."""
    framing, components = factors.framing, []
    energy = np.sum(factors.clip.astype(np.float64) ** 2, axis=0)
    for index, (spectrum, rhythm, presence) in enumerate(
        zip(factors.frequency.T, factors.time.T, factors.clip.T, strict=True)
    ):
        spectrum, rhythm, presence = (
            (one / max(one.max(), 1e-30)) ** (1 / framing.exponent) for one in (spectrum, rhythm, presence)
        )
        pitch = pitch_of_spectrum(spectrum, RATE / framing.window)
        components.append(
            Component(
                note=note_name(hz_to_key(pitch)) if pitch else "",
                frequency=pitch,
                share=float(energy[index] / energy.sum()),
                onsets=_onsets(rhythm) * framing.hop / RATE,
                clips=np.flatnonzero(presence > PRESENT),
            )
        )
    return components


def _onsets(rhythm: Array) -> Array:
    """Where the level climbs, in hops from the clip's start: the middle of each rise that is steep enough.

    A rhythm is one level a frame, with no audio or spectrum for `dsp.onsets` to look at.
    """
    rise = np.maximum(np.diff(rhythm, prepend=0), 0)
    runs = np.split(np.arange(len(rise)), np.flatnonzero(rise == 0))
    steep = [run for run in runs if len(run) and np.convolve(rise[run], (1, 1)).max() > HIT]
    # A rise into frame n is half-way between the centres of frames n - 1 and n.
    middles = [
        np.average(run, weights=rise[run] ** 2) + 0.5 if run[0] or rise[0] < HIT else 0 for run in steep
    ]
    return np.array(middles, np.float64)
