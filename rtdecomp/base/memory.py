"""Handing freed memory back to the system."""

import ctypes
import sys


def return_freed_memory() -> None:
    """glibc would keep the samples of a preset that has gone, in case it needs the memory again."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
