"""Finding the note in a recording: where it is, and its pitch."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.spectral_pitch import pitch_of_note
from rtdecomp.errors import RtdecompError

SILENCE = 1e-6
START_LEVEL, END_LEVEL = 0.01, 0.002  # -40 and -54 dB from the peak
GAP_SECONDS = 0.1  # a quiet stretch this long parts one sound from the next
ROOM_SECONDS = 0.05  # longer than any period, so a waveform's own zeros do not count as quiet
QUIET_LEVEL = 0.03  # of the peak: what is 30 dB down can be the room
ROOM_MARGIN = 2.0  # noise peaks this much higher elsewhere than in its quietest stretch


def find_note(audio: Array, rate: float) -> Array:
    """The loudest sound, cut to the sample, since a beta's shape hangs on where it starts."""
    audio = audio - audio.sum() / max(1, len(audio))
    level = np.abs(audio)
    if not len(level) or level.max() < SILENCE:
        raise RtdecompError("the recording is silent")
    peak, room = int(level.argmax()), _room_level(level, rate)
    loud = np.flatnonzero(level >= max(END_LEVEL * level[peak], room))
    sounds = np.split(loud, 1 + np.flatnonzero(np.diff(loud) > GAP_SECONDS * rate))
    sound = next(part for part in sounds if part[-1] >= peak)
    start = sound[np.argmax(level[sound] >= START_LEVEL * level[peak])]
    return audio[start : sound[-1] + 1]


def _room_level(level: Array, rate: float) -> float:
    """A level that the background does not reach; 0 when the recording has no quiet part."""
    quietest = float(maximum_filter1d(level, max(1, round(ROOM_SECONDS * rate))).min())
    return ROOM_MARGIN * quietest if quietest < QUIET_LEVEL * level.max() else 0.0


def find_pitch(note: Array, rate: float) -> float:
    """The note's pitch in Hz, to about a percent."""
    if pitch := pitch_of_note(note, rate):
        return pitch
    raise RtdecompError(
        "found no pitch: a timbre model needs one pitched note (if this is one, give its pitch)"
    )
