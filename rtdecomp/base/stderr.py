"""Keeping C libraries' chatter off the terminal, without losing what other threads print meanwhile."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

_redirection = threading.RLock()


@contextmanager
def silenced_stderr() -> Iterator[None]:
    """Point the process's stderr at nothing. Wrap any library call that does the same by itself."""
    with _redirection:
        try:
            kept = os.dup(2)
        except OSError:  # A program with no console has none.
            yield
            return
        try:
            with open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), 2)
            yield
        finally:
            os.dup2(kept, 2)
            os.close(kept)


class SharedStderr:
    """A stderr whose writes wait while it is silenced. They would be lost, and on Windows they would fail."""

    def __init__(self) -> None:
        self._stream: TextIO = sys.stderr
        self._is_terminal = self._stream.isatty()

    def write(self, text: str) -> int:
        with _redirection:
            written = self._stream.write(text)
            self._stream.flush()
        return written

    def isatty(self) -> bool:
        return self._is_terminal

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
