"""Notices a stereo input whose channels cancel, which leaves an analysis nothing to hear."""

import numpy as np

from rtdecomp.base.arrays import ABSURD_LEVEL, Array
from rtdecomp.errors import Report

# A mean that is 20 dB under the channels, after this much sound.
_CANCELLED_SHARE, _LEAST_SECONDS = 0.01, 0.25
# Sound that has not cancelled for this long is not going to.
_MOST_SECONDS = 10


class PolarityWatch:
    """Reports once, naming the sound by `name`."""

    def __init__(self, rate: int, report: Report) -> None:
        self.name, self._rate, self._report = "the input", rate, report
        self._seconds = self._channel_energy = self._mean_energy = 0.0

    def hear(self, stereo: Array) -> None:
        if self._seconds > _MOST_SECONDS or not 0 < np.abs(stereo).max(initial=0) <= ABSURD_LEVEL:
            return
        self._seconds += len(stereo) / self._rate
        self._channel_energy += float(np.square(stereo).sum()) / 2
        self._mean_energy += float(np.square(stereo[:, 0] + stereo[:, 1]).sum()) / 4
        if self._seconds > _LEAST_SECONDS and self._mean_energy < _CANCELLED_SHARE * self._channel_energy:
            self._seconds = np.inf
            self._report(
                f"the channels of {self.name} cancel, so their mean is nearly silent; is one inverted?"
            )
