"""Ctrl-C at any moment: the work unwinds, so that no draft is left behind, and no traceback is printed."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

INTERRUPTED = 130
# Long enough for the callback that swallowed an interrupt to have returned.
_AGAIN_SECONDS = 0.02

_was_interrupted = False


def interrupt(*_: object) -> None:
    """A signal handler."""
    global _was_interrupted
    _was_interrupted = True
    raise KeyboardInterrupt


def _raise_again(unraisable: Any) -> None:
    """Python drops an exception in a destructor or a C library's callback, and LLVM makes many of both."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        again = threading.Timer(_AGAIN_SECONDS, signal.raise_signal, [signal.SIGTERM])
        again.daemon = True
        again.start()
    elif not _was_interrupted:
        sys.__unraisablehook__(unraisable)


@contextmanager
def ending_quietly() -> Iterator[None]:
    """For a whole program. Being told to end is the same as Ctrl-C."""
    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = _raise_again
    try:
        yield
    except (KeyboardInterrupt, Exception):
        # An interrupted import can come out as any error.
        if not _was_interrupted:
            raise
        sys.exit(INTERRUPTED)
    finally:
        # Nothing is left to unwind.
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is interrupt:
                signal.signal(number, signal.SIG_DFL)
