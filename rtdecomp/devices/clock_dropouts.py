"""Counting dropouts from the clock, for WASAPI, whose PortAudio callback never flags one."""

import math

# Long enough to hold one block that came on time, and too short for two crystals to drift apart.
_WINDOW_NANOS = 500_000_000
# Half of WASAPI's usual period, which is the least that it loses.
_LOSS_NANOS = 5_000_000


class ClockDropouts:
    """A stream that loses frames falls behind the clock for good, while one that is only late catches up.

    So the least lag in each window is compared with that in the last. Losses within one window count as one.
    """

    def __init__(self) -> None:
        self._window_ends: float | None = None
        self._least = self._least_before = math.inf
        self._is_settled = False
        self.lost_seconds = 0.0

    def count(self, now: int, epoch: int) -> int:
        """The dropouts since the last call. `epoch` is when sample 0 played, by the latest block."""
        if self._window_ends is None:
            self._window_ends = now + _WINDOW_NANOS
        if self._is_settled:  # The first window holds the filling of the buffers.
            self._least = min(self._least, epoch)
        if now < self._window_ends:
            return 0
        if lost := self._least - self._least_before > _LOSS_NANOS:
            self.lost_seconds += (self._least - self._least_before) / 1e9
        self._least_before, self._least, self._is_settled = self._least, math.inf, True
        self._window_ends = now + _WINDOW_NANOS
        return int(lost)
