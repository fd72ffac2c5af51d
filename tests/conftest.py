import os
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest
from hypothesis import HealthCheck, settings

# Two test processes share the cores with a JACK server; idle BLAS threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def needs(present, what):
    """Skips on a user's machine, and fails in CI, which has to run everything."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def link(path, target):
    """Makes a symbolic link, or skips: Windows allows that only to some users, and Wine only pretends."""
    with suppress(OSError):
        path.symlink_to(target, target_is_directory=target.is_dir())
    needs(path.is_symlink(), "support for symbolic links")


@pytest.fixture
def jack():
    """A real JACK server on its dummy driver."""
    from bench.jack_server import JackServer, missing

    needs(not missing(), missing())
    with JackServer(block=1024) as server:
        yield server


@pytest.fixture
def card(monkeypatch):
    """A made-up sound card in place of PortAudio, for devices that JACK cannot imitate, and no MIDI."""
    from fakes import FakeSoundDevice

    fake = FakeSoundDevice()
    monkeypatch.setitem(sys.modules, "sounddevice", fake)
    for binding in ("rtmidi", "supriya_midi"):
        monkeypatch.setitem(sys.modules, binding, None)
    return fake


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request):
    from browsers import launched

    with launched(request.param) as running:
        yield running


@pytest.fixture
def windows(browser):
    from browsers import Windows

    with Windows(browser) as opened:
        yield opened


@pytest.fixture
def stage(windows, card, tmp_path):
    """Starts a show on the made-up sound card, with the panel open in a browser."""
    from browsers import Show

    card.speed = 1
    with ExitStack() as stack:
        yield lambda *preset, **options: Show(stack, windows, card, tmp_path, *preset, **options)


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
