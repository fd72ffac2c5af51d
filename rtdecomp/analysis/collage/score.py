"""A collage on paper: its events as CSV or MIDI, and its picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtdecomp.analysis.collage.methods import Collage, Ranked
from rtdecomp.base.arrays import Array
from rtdecomp.base.music import note_name
from rtdecomp.files.midi import note_messages, write_midi
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.plots import draw_spectrogram, figure
from rtdecomp.files.suffixes import check_score_path
from rtdecomp.files.text import write_csv

# Elements with no pitch are spread over the lowest keys, as on a drum machine.
_DRUM_KEYS = 20
_MOST_DRAWN = 50_000


def _keys(events: Array) -> Array:
    return np.where(events["key"] < 0, events["element"] % _DRUM_KEYS, np.round(events["key"])).astype(int)


def write_score(events: Array, names: Sequence[str], path: StrPath) -> None:
    """The events, as CSV or as a MIDI file, by the extension."""
    check_score_path(path)
    if Path(path).suffix.lower() == ".csv":
        rows = ((time, names[element], *rest) for time, element, *rest in events)
        write_csv(path, ("time", "element", "semitones", "gain", "key", "duration"), rows)
    else:
        # Synthesisers make amplitude the square of velocity.
        velocities = np.round(127 * np.sqrt(events["gain"] / events["gain"].max(initial=1e-9)))
        notes = zip(
            events["time"], events["time"] + events["duration"], _keys(events), velocities, strict=True
        )
        write_midi(path, note_messages(notes))


def plot_collage(collage: Collage, path: StrPath) -> None:
    """The target, the activations and the result, one above the other."""
    with figure(path, height=9) as picture:
        target, roll, result = picture.subplots(3, sharex=True)
        draw_spectrogram(target, collage.target, collage.rate)
        _draw_activations(roll, collage.activations)
        draw_spectrogram(result, collage.audio, collage.rate)
        target.set_title("Target")
        roll.set_title("Activations")
        measures = (
            f"reproducibility {collage.reproducibility:.2f}, instrumentality {collage.instrumentality:.2f}"
        )
        result.set(
            title=f"Collage: {measures}", xlabel="seconds", xlim=(0, len(collage.audio) / collage.rate)
        )


def _draw_activations(axes: Any, events: Array) -> None:
    events = events[np.argsort(events["gain"])[-_MOST_DRAWN:]]
    decibels = 20 * np.log10(events["gain"] / events["gain"].max(initial=1e-9) + 1e-9)
    ends = events["time"] + events["duration"]
    axes.hlines(
        _keys(events), events["time"], ends, array=decibels, clim=(-50, 0), linewidth=2.5, colors=None
    )
    low, high = axes.get_ylim()
    octaves = [key for key in range(24, 128, 12) if low <= key <= high]
    axes.set_yticks(octaves, [note_name(key) for key in octaves])


def plot_ranking(ranking: Sequence[Ranked], path: StrPath) -> None:
    with figure(path, height=1.5 + 0.5 * len(ranking)) as picture:
        axes, places = picture.subplots(), np.arange(len(ranking))
        axes.barh(places - 0.2, [one.reproducibility for one in ranking], 0.4, label="reproducibility")
        axes.barh(places + 0.2, [one.instrumentality for one in ranking], 0.4, label="instrumentality")
        axes.set_yticks(places, [str(one.elements) for one in ranking])
        axes.set(xlim=(0, 1), ylim=(len(ranking) - 0.5, -0.5))
        picture.legend(loc="outside upper right", ncols=2)
