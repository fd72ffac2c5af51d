"""Ctrl-C during a start, at the moments that are hardest to leave cleanly."""

import subprocess
import sys

import pytest

# Each of these interrupts itself in the middle of an import, and would otherwise never end.
PROGRAM = """
import ctypes, signal, sys, time
from rtdecomp.cli.main import main

def ctrl_c():
    signal.raise_signal(signal.SIGINT)

def disguised():
    try:
        ctrl_c()
    except KeyboardInterrupt:
        pass
    raise RuntimeError("the C extension failed to load")

def swallowed():
    ctypes.CFUNCTYPE(None)(ctrl_c)()
    for _ in range(600):
        time.sleep(0.1)

class Finder:
    def find_spec(name, *_):
        if name == "{module}":
            {how}()

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder)
sys.argv = ["rtdecomp", "live", "thru"]
main()
"""


@pytest.mark.parametrize(
    ("module", "how"),
    [("typer", "ctrl_c"), ("numpy", "ctrl_c"), ("numpy", "disguised"), ("numpy", "swallowed")],
)
def test_it_ends_without_a_word(module, how):
    command = [sys.executable, "-c", PROGRAM.format(module=module, how=how)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=50)
    assert (done.returncode, done.stderr.strip()) == (130, "")
