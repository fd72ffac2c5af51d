"""The look that every picture shares."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.stft import stft
from rtdecomp.files.outputs import StrPath, staged
from rtdecomp.files.suffixes import check_plot_path

COLOURS = ("#4cc9f0", "#ffb703", "#80ed99", "#ff6b8b", "#b79cff", "#f1faee", "#fb8500", "#2ec4b6")
_BACKGROUND = "#101418"
_MOST_COLUMNS = 2000


@contextmanager
def figure(path: StrPath, width: float = 11, height: float = 7) -> Iterator[Any]:
    """Yields a Matplotlib figure, and saves it when the block ends. Needs no display."""
    check_plot_path(path)
    import matplotlib.style
    from cycler import cycler
    from matplotlib.figure import Figure

    look = {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.facecolor": _BACKGROUND,
        "axes.edgecolor": "#56616b",
        "axes.titlelocation": "left",
        "figure.facecolor": _BACKGROUND,
        "savefig.facecolor": _BACKGROUND,
        "image.cmap": "magma",
        "text.parse_math": False,
        "axes.formatter.use_mathtext": False,
    }
    with matplotlib.style.context(["dark_background", look]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        picture = Figure(figsize=(width, height), layout="constrained")
        yield picture
        with staged(path) as draft:
            picture.savefig(draft, dpi=110)


def log_frequency_axis(axes: Any, low: float, high: float) -> None:
    ticks = [hz for hz in (50, 100, 200, 500, 1000, 2000, 5000, 10000, 20000) if low <= hz <= high]
    axes.set_yscale("log")
    axes.set_yticks(ticks, [f"{hz // 1000}k" if hz >= 1000 else str(hz) for hz in ticks])
    axes.minorticks_off()
    axes.set(ylim=(low, high), ylabel="Hz")


def draw_spectrogram(axes: Any, mono: Array, rate: int, *, low: float = 50, high: float = 10000) -> None:
    """The top 70 dB, on a logarithmic frequency axis."""
    size = 1 << round(np.log2(0.043 * rate))
    starts = np.arange(0, len(mono) + 2, max(size // 8, len(mono) // _MOST_COLUMNS))
    level = 20 * np.log10(np.abs(stft(mono, np.hanning(size), starts - size // 2)).T[1:] + 1e-6)
    top = max(level.max(), -40)
    hz = np.fft.rfftfreq(size, 1 / rate)[1:]
    axes.pcolormesh(starts / rate, hz, level, vmin=top - 70, vmax=top, shading="nearest", rasterized=True)
    log_frequency_axis(axes, low, min(high, rate / 2))
