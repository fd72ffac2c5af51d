import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import needs
from numba.core.errors import NumbaError

from rtdecomp.compiler.jit import kernel
from rtdecomp.files.preset import shipped_presets

HERE = Path(__file__).parent


def test_the_audio_thread_never_allocates_locks_does_io_or_needs_python(tmp_path):
    needs(shutil.which("cc") and platform.libc_ver()[0] == "glibc", "a C compiler for glibc")
    watchdog = tmp_path / "watchdog.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-o", watchdog, HERE / "watchdog.c", "-ldl", "-pthread"], check=True
    )
    path = os.pathsep.join([str(HERE.parent), *sys.path])
    done = subprocess.run(
        [sys.executable, HERE / "watched_performance.py", watchdog],
        env={**os.environ, "LD_PRELOAD": str(watchdog), "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    for name in (*shipped_presets(), "loudspeakers"):
        assert results[name] == {"allocations": 0, "locks": 0, "io": 0, "python": 0}, name
    # The same watch catches each kind of fault.
    assert results["cheat: allocates"]["allocations"] > 0
    assert results["cheat: writes"]["io"] > 0
    assert results["cheat: calls Python"]["python"] == 1
    assert results["cheat: calls Python"]["locks"] > 0


def test_a_kernel_that_allocates_does_not_compile():
    @kernel
    def doubled(samples):
        return (samples * 2).sum()

    with pytest.raises(NumbaError, match="NRT"):
        doubled(np.ones(4))
