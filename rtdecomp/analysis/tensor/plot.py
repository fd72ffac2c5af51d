"""Each component's spectrum, rhythm and weight in every clip."""

import numpy as np

from rtdecomp.analysis.tensor.components import describe_components
from rtdecomp.files.factors import Factors
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.plots import COLOURS, figure


def plot_factors(factors: Factors, path: StrPath) -> None:
    framing, components = factors.framing, describe_components(factors)
    edges = np.arange(len(factors.clip) + 1) + 0.5
    with figure(path, 12, 1.5 + 0.42 * factors.rank) as picture:
        spectra, rhythms, clips = picture.subplots(1, 3, sharey=True, width_ratios=(3, 3, 2))
        for index, component in enumerate(components):
            spectrum, rhythm, presence = (
                0.9 * factor[:, index] / max(factor[:, index].max(), 1e-30) - index
                for factor in (factors.frequency, factors.time, factors.clip)
            )
            colour = COLOURS[index % len(COLOURS)]
            spectra.fill_between(framing.frequencies[1:], -index, spectrum[1:], color=colour, lw=0.6)
            rhythms.fill_between(framing.times, -index, rhythm, color=colour, lw=0.6, alpha=0.7)
            rhythms.vlines(component.onsets, -index, 0.9 - index, color="white", lw=0.7)
            clips.stairs(presence, edges, baseline=-index, fill=True, color=colour)
        labels = [f"{number}  {one.note or 'unpitched'}" for number, one in enumerate(components, 1)]
        spectra.set_yticks(0.3 - np.arange(factors.rank), labels)
        spectra.set(
            title="Spectrum", xlabel="Hz", xscale="log", xlim=(25, 20000), ylim=(0.9 - factors.rank, 1)
        )
        spectra.set_xticks(
            [50, 100, 200, 500, 1000, 2000, 5000, 10000], ["50", "100", "200", "500", "1k", "2k", "5k", "10k"]
        )
        rhythms.set(title="Rhythm", xlabel="seconds", xlim=(0, framing.clip_seconds))
        clips.set(title="Weight", xlabel="clip", xlim=edges[[0, -1]])
        clips.locator_params("x", integer=True, min_n_ticks=1)
