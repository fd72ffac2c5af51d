"""The one error and the one warning that rtdecomp raises for what users give it."""

import difflib
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A message may quote a damaged file. This many letters at each end of it still fit on a screen.
_MESSAGE_END = 1000
# Given each message for the performer.
Report = Callable[[str], None]


class RtdecompError(ValueError):
    """A mistake in what was asked for. The message names the cause."""

    def __str__(self) -> str:
        text = super().__str__()
        return f"{text[:_MESSAGE_END]} ... {text[-_MESSAGE_END:]}" if len(text) > 3 * _MESSAGE_END else text


class SetupError(RtdecompError):
    """A mistake in the preset or the options, which any other input would meet too."""


class RtdecompWarning(UserWarning):
    """Something worth knowing that did not stop the work."""


_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def warn(message: str) -> None:
    if (collected := _collected.get()) is None:
        warnings.warn(message, RtdecompWarning, stacklevel=2)
    else:
        collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """This thread's warnings go into a list, and nowhere else."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def unknown(kind: str, name: str, known: Iterable[str]) -> RtdecompError:
    """The error for a name that does not exist, offering the closest one that does."""
    names = sorted(known)
    if close := difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.7):
        return RtdecompError(f"unknown {kind} '{name}'; did you mean '{close[0]}'?")
    choices = f"choose from {', '.join(names)}" if names else "there are none"
    return RtdecompError(f"unknown {kind} '{name}'; {choices}")


def require_range(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not low <= value <= high:
        raise RtdecompError(f"{name} must be from {low:g} to {high:g} {unit}".strip() + f", not {value}")


def require_choice(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise unknown(kind, name, known)
