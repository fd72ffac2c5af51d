"""A model's curves over the envelopes that they were fitted to."""

import numpy as np

from rtdecomp.base.music import hz_to_key, note_name
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.plots import COLOURS, figure
from rtdecomp.files.timbre_model import TimbreModel

MOST_PANELS = 16


def plot_timbre(model: TimbreModel, path: StrPath) -> None:
    count = min(len(model.weight), MOST_PANELS)
    columns = min(count, 4)
    rows = -(-count // columns)
    cells = 512 if model.measured is None else model.measured.shape[1]
    time = (np.arange(cells) + 0.5) * model.seconds / cells
    single, mixture = model.envelopes(cells, single=True), model.envelopes(cells)
    with figure(path, 12, 1 + 2.4 * rows) as picture:
        picture.suptitle(f"{note_name(hz_to_key(model.pitch))}, {model.pitch:.1f} Hz, {model.seconds:.2f} s")
        picture.supxlabel("seconds", fontsize="medium")
        for k in range(count):
            axes = picture.add_subplot(rows, columns, k + 1)
            if model.measured is not None:
                axes.fill_between(
                    time, model.measured[k], color=COLOURS[0], alpha=0.5, lw=0, label="measured"
                )
            axes.plot(time, single[k], color=COLOURS[1], label="one beta")
            if model.mixture is not None:
                axes.plot(time, mixture[k], color=COLOURS[2], label="mixture")
            numbers = f"alpha {model.alpha[k]:.2f}, beta {model.beta[k]:.2f}, weight {model.weight[k]:.3f}"
            axes.set_title(f"{k + 1}: {numbers}", fontsize=8)
            top = (single if model.measured is None else model.measured)[k].max()
            axes.set(xlim=(0, model.seconds), ylim=(0, 1.3 * top + 1e-6))
            axes.tick_params(labelsize=8)
        picture.axes[0].legend(fontsize=8)
