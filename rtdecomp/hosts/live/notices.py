"""Messages for the performer."""

import itertools
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

_REPEAT_SECONDS = 5
_MOST_A_SECOND = 10


class Notice(NamedTuple):
    number: int
    time: float
    text: str


class Notices:
    """Any thread may report. A message that keeps coming, or a flood of them, is not repeated."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._numbers = tell, itertools.count(1)
        self._recent: deque[Notice] = deque(maxlen=2 * _MOST_A_SECOND)

    def recent(self) -> list[Notice]:
        return list(self._recent)

    def withdraw(self, *beginnings: str) -> None:
        """The notices that begin so are no longer true."""
        for notice in self.recent():
            if notice.text.startswith(beginnings):
                with suppress(ValueError):  # Another thread has pushed it out.
                    self._recent.remove(notice)

    def report(self, text: str) -> None:
        now, recent = time.monotonic(), self.recent()
        repeated = recent and recent[-1].text == text and now - recent[-1].time < _REPEAT_SECONDS
        if not repeated and sum(now - notice.time < 1 for notice in recent) < _MOST_A_SECOND:
            self._recent.append(Notice(next(self._numbers), now, text))
            with suppress(OSError):  # A closed terminal does not stop the show.
                self._tell(text)
