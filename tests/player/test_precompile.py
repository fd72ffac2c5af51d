import _thread
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from rtdecomp import render
from rtdecomp.player import precompile

COUNTING = """
from numba.core import event
from rtdecomp import Processor
with event.install_recorder("numba:compile") as recorder:
    Processor("gain.toml", 48000).process([0.5])
print(*{happening.data["dispatcher"].py_func.__module__ for _, happening in recorder.buffer})
"""


def test_workers_leave_nothing_to_compile_and_ignore_modules_in_the_working_folder(tmp_path):
    (tmp_path / "gain.toml").write_text(
        'version = 1\noutput = "g"\nnodes.g = { type = "gain", input = "input" }'
    )
    (tmp_path / "numba.py").write_text("raise SystemExit")
    environment = {**os.environ, "RTDECOMP_CACHE": str(tmp_path / "cache")}
    compiled_here = subprocess.check_output([sys.executable, "-Pc", COUNTING], cwd=tmp_path, env=environment)
    assert compiled_here.split() == []


def test_it_plays_when_no_worker_can_start(tmp_path, monkeypatch):
    monkeypatch.setattr(precompile, "cache_folder", lambda name: tmp_path)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no-python"))
    assert np.all(render("thru", np.full(10, 0.5), 48000) == 0.5)
    assert len(list(tmp_path.glob("done-*"))) == 2


@pytest.fixture
def workers(tmp_path, monkeypatch):
    """Puts a script in the place of each worker, and collects the steps of the bar."""
    found = SimpleNamespace(script="", started=[], total=0, steps=[], advance=None)

    def start():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        found.started.append(subprocess.Popen([sys.executable, "-uc", found.script], **pipes))
        return found.started[-1]

    @contextmanager
    def bar(_, total):
        found.total = total
        yield found.advance or found.steps.append

    monkeypatch.setattr(precompile, "cache_folder", lambda name: tmp_path)
    monkeypatch.setattr(precompile, "_start_worker", start)
    monkeypatch.setattr(precompile, "progress", bar)
    return found


@pytest.mark.parametrize("functions", [3, 1000])
def test_the_bar_moves_with_each_function_and_ends_full(workers, functions):
    workers.script = f"import sys\nfor job in sys.stdin: print('\\n' * {functions} + job, end='')"
    precompile.precompile([])
    assert sum(workers.steps) == workers.total and workers.steps.count(1) >= 6


def test_ctrl_c_ends_the_workers_and_leaves_their_jobs_to_do(workers, tmp_path):
    workers.script = "import time\nif 'engine' in input(): print()\ntime.sleep(600)"
    workers.advance = lambda _: _thread.interrupt_main(signal.SIGTERM)
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        precompile.precompile([])
    signal.signal(signal.SIGTERM, usual)
    assert all(worker.returncode for worker in workers.started) and not list(tmp_path.glob("done-*"))
