"""The tempo, from taps or from a MIDI clock."""

import statistics
from collections import deque

from rtdecomp.engine.tempo import FASTEST_BPM, SLOWEST_BPM

_PULSES_A_BEAT = 24
# Four beats of either: enough to average out a finger's jitter, or an audio block's.
_BEATS = 4
# A gap this many times longer or shorter than the last few starts a new count.
_TAP_BREAK, _PULSE_BREAK_BEATS = 1.5, 0.5
# Every new tempo makes a delay crossfade, so a clock's jitter must not count as one.
_LEAST_CHANGE = 0.002


def _bpm(times: deque[float], per_beat: int) -> float | None:
    """By the straight line through the times, to a hundredth."""
    seconds = statistics.linear_regression(range(len(times)), times).slope * per_beat
    bpm = round(60 / seconds, 2) if seconds > 0 else 0
    return bpm if SLOWEST_BPM <= bpm <= FASTEST_BPM else None


class TempoFollower:
    """Each method takes the time in seconds, and returns a new tempo in BPM or None."""

    def __init__(self) -> None:
        self._taps: deque[float] = deque(maxlen=_BEATS + 1)
        self._pulses: deque[float] = deque(maxlen=_BEATS * _PULSES_A_BEAT + 1)
        self._count, self._device = 0, ""

    def tap(self, now: float) -> float | None:
        taps = self._taps
        gap = now - taps[-1] if taps else 0
        usual = (taps[-1] - taps[0]) / (len(taps) - 1) if len(taps) > 1 else gap
        if gap > 60 / SLOWEST_BPM or gap > _TAP_BREAK * usual:
            taps.clear()
        while len(taps) > 1 and gap < usual / _TAP_BREAK:
            taps.popleft()
        taps.append(now)
        return _bpm(taps, 1) if len(taps) > 1 else None

    def pulse(self, now: float, present: float, device: str = "") -> float | None:
        """Of several clocks, the first is followed for as long as it runs."""
        if not self._pulses or now - self._pulses[-1] > _PULSE_BREAK_BEATS * 60 / present:
            self._pulses.clear()
            self._count, self._device = 0, device
        if device != self._device:
            return None
        self._pulses.append(now)
        self._count += 1
        if self._count % _PULSES_A_BEAT != 1 or self._count == 1:
            return None
        bpm = _bpm(self._pulses, _PULSES_A_BEAT)
        return bpm if bpm and abs(bpm / present - 1) > _LEAST_CHANGE else None
