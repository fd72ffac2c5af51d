"""Learns what the room sounds like when nobody plays, by minimum statistics, so that a collage can rest.

Steady noise is learnt within two seconds. A steady tone could be a held note, so it takes half a minute.
"""

from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.mel_bands import BANDS
from rtdecomp.dsp.vectors import greatest

_SMOOTHING_SECONDS = 0.1  # evens out the noise, and still reaches the floor in a breath
_NOISE, _TONES = range(2)
_STRETCH_SECONDS = (0.6, 10.0)  # a minimum is taken over two such stretches
_PEAK_BANDS = 3  # a partial reaches this far to each side
_LOUDEST_POWER = 10 ** (-45 / 10)  # anything steady above -45 dBFS is meant, like a cicada or a drone
# The least smoothed power is about a third of the mean, and one frame in a thousand has seven times the mean.
_MARGIN = 20.0


class RoomFloor(NamedTuple):
    floor: Array  # power of each band
    smoothed: Array
    least: Array  # (noise or tones, this stretch or the last, BANDS)
    work: Array
    stretch_hops: Array
    scalars: Variables


def make_room_floor(hop_seconds: float) -> RoomFloor:
    (floor, smoothed), least, work = map(aligned_zeros, ((2, BANDS), (2, 2, BANDS), (2, BANDS)))
    stretch_hops = np.round(np.array(_STRETCH_SECONDS) / hop_seconds).astype(np.int64)
    scalars = variables(hops=0, smoothing=hop_seconds / _SMOOTHING_SECONDS)
    return RoomFloor(floor, smoothed, least, work, stretch_hops, scalars)


@kernel
def _remove_peaks(spectrum: Array, valleys: Array) -> None:
    """A morphological opening, which leaves slopes as they are. It spares the rumble in the lowest bands."""
    for band in range(BANDS):
        valleys[band] = np.inf
        for near in spectrum[max(band - _PEAK_BANDS, 0) : band + _PEAK_BANDS + 1]:
            valleys[band] = min(valleys[band], near)
    for band in range(_PEAK_BANDS, BANDS):
        spectrum[band] = greatest(valleys[band - _PEAK_BANDS : band + _PEAK_BANDS + 1])


@kernel
def _end_stretch(room: RoomFloor, kind: int) -> None:
    steady, least, total = room.work[0], room.least[kind], 0.0
    for band in range(BANDS):
        steady[band] = min(least[0, band], least[1, band])
        least[1, band], least[0, band] = least[0, band], np.inf
        total += steady[band]
    if total < _LOUDEST_POWER / 3:
        if kind == _NOISE:
            _remove_peaks(steady, room.work[1])
        for band in range(BANDS):
            room.floor[band] = max(room.floor[band], steady[band])


@kernel(reorder=True)
def stands_out(room: RoomFloor, bands: Array) -> bool:
    """Call it every hop. Whether the bands that rise clear of the floor have more power than all of it."""
    floor, smoothed, least, scalars = room.floor, room.smoothed, room.least, room.scalars
    excess = total = np.float32(0)
    for band in range(BANDS):
        smoothed[band] += np.float32(scalars.smoothing) * (bands[band] + np.float32(1e-20) - smoothed[band])
        least[_NOISE, 0, band] = min(least[_NOISE, 0, band], smoothed[band])
        least[_TONES, 0, band] = min(least[_TONES, 0, band], smoothed[band])
        floor[band] = min(floor[band], np.float32(2) * smoothed[band])
        excess += max(bands[band] - np.float32(_MARGIN) * floor[band], np.float32(0))
        total += floor[band]
    scalars.hops += 1
    for kind in range(len(room.stretch_hops)):
        if scalars.hops % room.stretch_hops[kind] == 0:
            _end_stretch(room, kind)
    return bool(excess > total)
