"""A picture of a decomposition: the parts around the attack, and how each mode decays."""

import numpy as np

from rtdecomp.analysis.modes.decompose import Modes
from rtdecomp.base.arrays import Array
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.plots import COLOURS, figure

_MOST_DRAWN = len(COLOURS)
_BEFORE_SECONDS, _AFTER_SECONDS = 0.01, 0.06
_LEVEL_SECONDS, _MOST_LEVELS = 0.02, 1000
_RANGE_DB, _MARGIN_DB = 80, 3
_WAVE_HEIGHT = 0.45  # of a row, each way
_SMALLEST_DOT, _LARGEST_DOT = 8, 200  # points squared
_GREY = "#8a96a3"


def _levels(sound: Array, hop: int) -> Array:
    return 20 * np.log10(np.abs(sound[: len(sound) // hop * hop]).reshape(-1, hop).max(1) + 1e-9)


def plot_modes(modes: Modes, path: StrPath) -> None:
    """Draws the eight strongest modes, and marks all of them by frequency and t60.

    For the paper's method it also draws how ADMM converged.
    """
    rate, length = modes.rate, len(modes.attack)
    ranked = np.argsort([-np.vdot(stem, stem) for stem in modes.stems])
    drawn, onset = np.sort(ranked[:_MOST_DRAWN]), modes.onset[ranked[0]]
    near = np.arange(int((onset - _BEFORE_SECONDS) * rate), int((onset + _AFTER_SECONDS) * rate))
    near = near[(near >= 0) & (near < length)]
    hop = min(length, max(round(_LEVEL_SECONDS * rate), length // _MOST_LEVELS))
    times = (np.arange(length // hop) + 0.5) * hop / rate
    parts = [(modes.attack, _GREY, "attack")]
    parts += [
        (modes.stems[k], c, f"{modes.frequency[k]:.1f} Hz") for k, c in zip(drawn, COLOURS, strict=False)
    ]

    with figure(path, 12, 7.5) as picture:
        corner = "convergence" if len(modes.convergence) else "attack"
        axes = picture.subplot_mosaic([["attack", "decay"], [corner, "table"]])
        if len(modes.convergence):
            axes[corner].plot(10 * np.log10(modes.convergence + 1e-30))
            axes[corner].set(title="ADMM: ringing before the strike", xlabel="iteration", ylabel="dB")
        for row, (part, colour, _) in enumerate(parts):
            wave = _WAVE_HEIGHT * part[near] / (np.abs(part[near]).max(initial=0) + 1e-12)
            axes["attack"].plot(1000 * (near / rate - onset), row + wave, color=colour, linewidth=0.7)
            axes["decay"].plot(times, _levels(part, hop), color=colour, linewidth=1)
        axes["attack"].set_yticks(range(len(parts)), [label for _, _, label in parts])
        axes["attack"].set(title="Around the attack, each at its own scale", xlabel="ms")
        top = axes["decay"].dataLim.ymax
        axes["decay"].set(title="Decays", xlabel="s", ylabel="dB", ylim=(top - _RANGE_DB, top + _MARGIN_DB))

        colours = np.array([_GREY] * len(ranked))
        colours[drawn] = COLOURS[: len(drawn)]
        sizes = _SMALLEST_DOT + _LARGEST_DOT * modes.amplitude / modes.amplitude.max()
        axes["table"].scatter(modes.frequency, modes.t60, sizes, colours)
        axes["table"].set(
            title="All modes; area shows amplitude", xlabel="Hz", ylabel="t60, s", xscale="log", yscale="log"
        )
        for axis in (axes["table"].xaxis, axes["table"].yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
            axis.get_major_locator().set_params(subs=(1, 2, 5))
