import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

# Two test processes share the cores with a JACK server; idle BLAS threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path):
    """Runs `rtdecomp ARGUMENTS` in `tmp_path`, and checks its exit status."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "rtdecomp", *map(str, arguments)]
        done = subprocess.run(
            command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, text=True, **options
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run
