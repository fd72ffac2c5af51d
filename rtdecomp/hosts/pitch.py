"""Pitch tracks from the live `pitch` node, so that a file shows exactly what a performer would get."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtdecomp.base.arrays import Array, as_mono, check_rate
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.plots import COLOURS, draw_spectrogram, figure
from rtdecomp.files.preset import parse_preset
from rtdecomp.hosts.offline import OfflinePlayer
from rtdecomp.player.instance import plan_preset

_PRESET = """
version = 1
output = "input"
nodes.pitch = { type = "pitch", input = "input" }
"""


class PitchTrack(NamedTuple):
    """One value every 8 ms. Where it is unvoiced, `frequency` is the best guess negated."""

    time: Array
    frequency: Array
    confidence: Array


def track_pitch(
    audio: ArrayLike,
    rate: float,
    *,
    lowest: float | str | None = None,
    highest: float | str | None = None,
    threshold: float | None = None,
) -> PitchTrack:
    """Follow one voice or instrument, using at most 30 ms of the audio after each instant.

    The options are those of the `pitch` node: the range in Hz or as note names (40 to 4200 Hz unless
    given), outside which a pitch is unvoiced, and the confidence that counts as voiced (0.5).
    Frequencies come from dynamic mode decomposition, after L. Pogorelyuk and C. Rowley, "Melody
    extraction for MIREX 2016 using dynamic mode decomposition".

    >>> tone = np.sin(2 * np.pi * 220 * np.arange(16000) / 16000)
    >>> round(float(track_pitch(tone, 16000).frequency[50]))
    220
    """
    pieces = track_pitch_blocks([as_mono(audio)], rate, lowest=lowest, highest=highest, threshold=threshold)
    return join_tracks(pieces)


def track_pitch_blocks(
    blocks: Iterable[Array], rate: float, **options: float | str | None
) -> Iterator[PitchTrack]:
    """`track_pitch` piece by piece, in constant memory."""
    settings = {f"pitch.{name}": value for name, value in options.items() if value is not None}
    plan = plan_preset(parse_preset(_PRESET, "live pitch"), settings)
    player = OfflinePlayer(plan, check_rate(rate), ["pitch.track"])
    latency = player.graph.taps["pitch.track"].latency

    def advance(audio: Array) -> PitchTrack:
        player.process(audio)
        rows = player.read("pitch.track")
        rows = rows[rows["time"] >= latency]
        frequency = np.where(rows["voiced"], rows["frequency"], -rows["frequency"])
        return PitchTrack((rows["time"] - latency) / rate, frequency, rows["confidence"])

    for block in blocks:
        yield advance(block)
    yield advance(np.zeros(latency, np.float32))


def join_tracks(pieces: Iterable[PitchTrack]) -> PitchTrack:
    return PitchTrack(*map(np.concatenate, zip(*pieces, strict=True)))


def plot_pitch(track: PitchTrack, mono: Array, rate: int, path: StrPath) -> None:
    """The track over the spectrogram, and its confidence."""
    with figure(path) as picture:
        above, below = picture.subplots(2, sharex=True, height_ratios=[5, 1])
        draw_spectrogram(above, mono, rate, low=35, high=4600)
        above.plot(track.time, np.where(track.frequency > 0, track.frequency, np.nan), color=COLOURS[0])
        above.set_title("Live pitch")
        below.fill_between(track.time, track.confidence, color=COLOURS[0], linewidth=0)
        below.set(ylim=(0, 1), ylabel="confidence", xlabel="seconds")
