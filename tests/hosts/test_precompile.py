import os
import subprocess
import sys

import numpy as np

from rtdecomp import render
from rtdecomp.hosts import precompile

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
    assert len(list(tmp_path.glob("done-*"))) == 1
