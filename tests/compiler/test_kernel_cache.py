import os
import subprocess
import sys

import pytest

OUTER = """
from mine.inner import factor
from rtdecomp.compiler.jit import kernel
from rtdecomp.base.progress import showing_progress

@kernel
def scaled(x):
    return x * factor()

with showing_progress():
    print(scaled(2))
"""
INNER = "from rtdecomp.compiler.jit import kernel\n\n@kernel\ndef factor():\n    return {}\n"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/outer.py").write_text(OUTER)

    def run(factor, cache=tmp_path / "cache"):
        """The result, and whether it said that it was compiling."""
        (tmp_path / "mine/inner.py").write_text(INNER.format(factor))
        command = [sys.executable, "-B", "-c", "import mine.outer"]
        environment = {**os.environ, "RTDECOMP_CACHE": str(cache)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        return int(done.stdout), "Compiling" in done.stderr

    return run


def test_the_cache_is_used_until_an_imported_file_changes_or_it_is_damaged(run, tmp_path):
    assert run(3) == (6, True)
    assert run(3) == (6, False)
    assert run(5) == (10, True)
    for path in (tmp_path / "cache/kernels").iterdir():
        path.write_bytes(path.read_bytes()[:-20] + bytes(20))
    assert run(5) == (10, True)
    assert run(5) == (10, False)


def test_it_runs_where_nothing_can_be_written_and_writes_nothing_beside_the_source(run, tmp_path):
    # Unlike permissions, a file in the way stops root too.
    (tmp_path / "home").touch()
    assert run(3, cache=tmp_path / "home/cache") == (6, True)
    assert sorted(path.name for path in (tmp_path / "mine").iterdir()) == ["inner.py", "outer.py"]
