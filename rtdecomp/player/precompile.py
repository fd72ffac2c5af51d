"""Fills the kernel cache in other processes, one node type at a time.

Numba compiles on one core and holds the GIL. Other processes use every core for a first start, and leave
the MIDI thread free when a performer chooses a preset that has never been played. Nothing depends on
them: whatever they leave undone is compiled where it is needed.
"""

import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from rtdecomp.base.cache import cache_folder
from rtdecomp.base.progress import announce, progress
from rtdecomp.compiler.kernel_cache import begin_compiling, digest, source_digest, sources
from rtdecomp.control.mapping_kernel import compiled_mapping
from rtdecomp.control.messages import NoteWriter
from rtdecomp.engine.assembler import entry_point
from rtdecomp.engine.callback import callback, render_blocks
from rtdecomp.engine.events import Events, event_dtype
from rtdecomp.engine.graph import Graph
from rtdecomp.engine.node import TICK, Kind, NodeType
from rtdecomp.engine.parameters import Files
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.rings import audio_clock
from rtdecomp.files.preset import BUILTIN, parse_preset
from rtdecomp.nodes import built_in_nodes, find_node

_ENGINE, _WIRES = "the engine", "its wires"
_RATE = 48000
# Each takes up to 400 MB.
_MOST_WORKERS = 4
_POLL_SECONDS = 0.1
# With two taps, this has the usual kinds of wire.
_WIRED = """
version = 1
output = "input"
nodes.envelope = { type = "envelope", input = "input" }
nodes.output.volume = "envelope"
"""


def precompile(plans: Iterable[Plan]) -> None:
    """Returns at once if the engine and the plans' built-in node types have been compiled before."""
    used = {
        name
        for plan in plans
        for node in plan.nodes.values()
        for name in [node.type_name.removeprefix(BUILTIN)]
        if name in built_in_nodes() and node.type is find_node(BUILTIN + name)
    }
    missing = [job for job in (_ENGINE, _WIRES, *sorted(used)) if not _mark(job).exists()]
    if not missing:
        return
    begin_compiling()
    # The longest first, so that the workers end together.
    jobs = deque(sorted(missing, key=_size, reverse=True))
    with progress("Compiling", sum(map(_size, jobs))) as advance:
        workers = list(filter(None, (_start_worker() for _ in range(min(len(jobs), _most_workers())))))
        with ThreadPoolExecutor(_MOST_WORKERS) as pool:
            try:
                waiting = [pool.submit(copy_context().run, _hand_out, jobs, one, advance) for one in workers]
                # On Windows, Ctrl-C cannot end a wait that has no limit.
                while wait(waiting, _POLL_SECONDS).not_done:
                    pass
            finally:
                for worker in workers:
                    worker.kill()
    with suppress(OSError):
        for job in missing:
            _mark(job).touch()


def _module(job: str) -> str:
    if job in (_ENGINE, _WIRES):
        return callback.__module__ if job == _ENGINE else __name__
    return find_node(BUILTIN + job).process.__module__


def _size(job: str) -> int:
    """About how many functions it compiles."""
    elsewhere = [] if job == _ENGINE else sources(_module(_ENGINE))
    return 1 + sum(text.count("@kernel") for text in sources(_module(job)) if text not in elsewhere)


def _most_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_WORKERS)


def _mark(job: str) -> Path:
    """A file that says that workers have had their turn at the job, for this very code."""
    key = digest(source_digest(_module(job)), numba.__version__, sys.version, numba.config.BOUNDSCHECK)
    return cache_folder("kernels") / f"done-{key}"


def _start_worker() -> subprocess.Popen[bytes] | None:
    environment = {
        **os.environ,
        "RTDECOMP_CACHE": str(cache_folder("kernels").parent),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    try:
        return subprocess.Popen([sys.executable, "-P", "-m", __name__], env=environment, **pipes)
    except OSError:
        return None


def _hand_out(jobs: deque[str], worker: subprocess.Popen[bytes], advance: Callable[[float], None]) -> None:
    """Give one worker a job a line, until there are none left or it ends.

    It answers with an empty line for each function that it compiles, and then with the job's name.
    """
    assert worker.stdin and worker.stdout
    with suppress(OSError, IndexError), worker:
        while job := jobs.popleft():
            announce(f"  {job}")
            worker.stdin.write(f"{job}\n".encode())
            worker.stdin.flush()
            steps = _size(job)
            while (answer := worker.stdout.readline()).isspace():
                if steps > 1:
                    steps -= 1
                    advance(1)
            if not answer:
                return
            advance(steps)


def _compile_node(node: NodeType) -> None:
    """The types of a state do not depend on the settings, so the defaults stand for all."""

    def port(key: str, kind: Kind) -> Any:
        if kind.is_events:
            return Events(np.zeros(1, event_dtype(node.columns_in(key))), np.zeros(1, np.int64))
        return np.zeros((2, TICK) if kind == Kind.STEREO else TICK, np.float32)

    defaults = {
        key: setting.default if isinstance(setting, Files) else setting.stored(setting.default)
        for key, setting in node.fixed.items()
    }
    state = node.prepare(node.settings(**defaults), _RATE).state
    entry_point(
        node.process, (state, node.ports(**{key: port(key, kind) for key, kind in node.kinds.items()}))
    )


class _Reporter(event.Listener):
    def on_start(self, _: Any) -> None:
        pass

    def on_end(self, _: Any) -> None:
        print(flush=True)


def _work() -> None:
    if hasattr(os, "nice"):
        os.nice(5)  # A performance may be under way.
    event.register("numba:compile", _Reporter())
    for job in map(str.strip, sys.stdin):
        if job == _ENGINE:
            callback()
            render_blocks()
        elif job == _WIRES:
            audio_clock()
            compiled_mapping()
            NoteWriter()
            Graph(Plan(parse_preset(_WIRED), find_node), _RATE, taps=["input", "midi"])
        else:
            _compile_node(find_node(BUILTIN + job))
        print(job, flush=True)
    os._exit(0)  # Freeing the compiler's objects one by one would take a second.


if __name__ == "__main__":
    _work()
