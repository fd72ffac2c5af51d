"""The same work on many inputs, spread over processes."""

import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import TypeVar

from rtdecomp.errors import RtdecompError, require_range

T = TypeVar("T")
R = TypeVar("R")

MOST_JOBS = 256


def spread(work: Callable[[T], R], items: Sequence[T], jobs: int) -> Iterator[R]:
    """`map(work, items)`, `jobs` at a time. Results and warnings arrive in the items' order.

    `work` goes to other processes: make it a module's function, or a `partial` of one.
    """
    require_range("jobs", jobs, 1, MOST_JOBS)
    if min(jobs, len(items)) <= 1:
        yield from map(work, items)
        return
    # Being told to end unwinds like Ctrl-C, so that no draft is left behind.
    on_ending = signal.SIGTERM, signal.default_int_handler
    pool = ProcessPoolExecutor(min(jobs, len(items)), get_context("spawn"), signal.signal, on_ending)
    try:
        for result, heard in pool.map(partial(_with_warnings, work), items):
            for warning in heard:
                warnings.warn(warning, stacklevel=2)
            yield result
    finally:
        pool.shutdown(cancel_futures=True)


def attempt(work: Callable[[T], R], item: T) -> R | RtdecompError:
    """The error as a result, so that one bad input need not stop the others."""
    try:
        return work(item)
    except RtdecompError as error:
        return error


def _with_warnings(work: Callable[[T], R], item: T) -> tuple[R, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as heard:
        return work(item), [warning.message for warning in heard]
