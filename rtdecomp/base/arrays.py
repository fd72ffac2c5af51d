"""Array types, and the checks that every function taking audio starts with."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtdecomp.errors import RtdecompError, require_range, warn

Array = NDArray[Any]

LOWEST_RATE = 4_000
HIGHEST_RATE = 384_000
# Anything louder than +60 dBFS is a fault, not a sound.
ABSURD_LEVEL = 1000.0
MOST_CHANNELS = 1024
_SURROUND = {3: "L R C", 4: "L R Ls Rs", 5: "L R C Ls Rs", 6: "L R C LFE Ls Rs", 8: "L R C LFE Ls Rs Ls Rs"}
_HALF_POWER = 0.5**0.5
# The standard drops the LFE. It stays here, 10 dB down, in case the file is really six tracks.
_SPEAKERS = {
    "L": (1, 0),
    "R": (0, 1),
    "C": (_HALF_POWER, _HALF_POWER),
    "LFE": (0.316, 0.316),
    "Ls": (_HALF_POWER, 0),
    "Rs": (0, _HALF_POWER),
}


def check_rate(rate: float) -> int:
    require_range("the sample rate", rate, LOWEST_RATE, HIGHEST_RATE, "Hz")
    return round(rate)


def as_frames(audio: ArrayLike, dtype: type = np.float32) -> Array:
    """Audio of shape (frames,) or (frames, channels), as (frames, channels).

    Integers of up to 32 bits are full scale. Python's own, of 64, are taken as they are.
    """
    samples = np.asarray(audio)
    if samples.dtype.kind not in "fi" or samples.ndim not in (1, 2):
        raise RtdecompError("audio must be an array of numbers, of shape (frames,) or (frames, channels)")
    if samples.ndim == 1:
        samples = samples[:, None]
    if not 1 <= samples.shape[1] <= MOST_CHANNELS:
        raise RtdecompError(f"audio must have the shape (frames, channels), not {samples.shape}")
    if samples.dtype.kind == "i" and samples.dtype.itemsize < 8:
        samples = samples / -float(np.iinfo(samples.dtype).min)
    with np.errstate(over="ignore"):
        return samples.astype(dtype, copy=False)


def without_faults(samples: Array) -> Array:
    """NaN, infinite and absurdly loud samples become zero."""
    sound = np.abs(samples) <= ABSURD_LEVEL
    return samples if sound.all() else np.where(sound, samples, 0)


class MonoFold:
    """Takes the mean of the channels block by block, and notices faulty samples and channels that cancel."""

    def __init__(self, name: str = "the audio") -> None:
        self._name = name
        self._channel_energy = self._mean_energy = 0.0
        self._faults = 0

    def sound(self, frames: Array) -> Array:
        """`without_faults`, counting them."""
        kept = without_faults(frames)
        self._faults += 0 if kept is frames else int(np.count_nonzero(kept != frames))
        return kept

    def __call__(self, frames: Array) -> Array:
        frames = self.sound(frames)
        if frames.shape[1] == 1:
            return np.ascontiguousarray(frames[:, 0])
        mean = frames @ np.full(frames.shape[1], 1 / frames.shape[1], frames.dtype)
        self._channel_energy += float(np.vdot(frames, frames)) / frames.shape[1]
        self._mean_energy += float(np.vdot(mean, mean))
        return mean

    def finish(self) -> None:
        if self._faults:
            warn(
                f"samples of {self._name} that are not finite or are above {ABSURD_LEVEL:g} were taken "
                f"as zero ({self._faults} in all); full scale is 1"
            )
        if self._mean_energy < 0.01 * self._channel_energy:
            warn(f"the channels of {self._name} cancel, so their mean is nearly silent; is one inverted?")


def as_mono(audio: ArrayLike, dtype: type = np.float32, name: str = "the audio") -> Array:
    """What an analysis hears: the mean of the channels, with faulty samples zeroed."""
    fold = MonoFold(name)
    mean = fold(as_frames(audio, dtype))
    fold.finish()
    return mean


def _fold_down(channels: int) -> Array:
    """(channels, 2). Surround, in WAV's order, folds down as in ITU-R BS.775."""
    if channels in _SURROUND:
        return np.array([_SPEAKERS[name] for name in _SURROUND[channels].split()], np.float32)
    # Any other count is a multitrack recording. The rest go to the centre, and the mean is unchanged.
    fold = np.full((channels, 2), 1 / channels, np.float32)
    fold[:2] = np.eye(2) * 2 / channels
    return fold


def as_stereo(audio: ArrayLike) -> Array:
    """Contiguous float32 (frames, 2). Mono goes to both sides; more channels fold down, none lost."""
    frames = as_frames(audio)
    channels = frames.shape[1]
    if channels > 2:
        frames = without_faults(frames) @ _fold_down(channels)
    return np.repeat(frames, 2, axis=1) if channels == 1 else np.require(frames, requirements=("C", "W"))
