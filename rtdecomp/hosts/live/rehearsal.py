"""Compiling ahead, for a performer who may pick any preset once the sound has started."""

import sys
from contextlib import suppress
from pathlib import Path

import numba

from rtdecomp.cache import cache_folder
from rtdecomp.dsp.kernel_cache import digest
from rtdecomp.files.preset import shipped_presets
from rtdecomp.hosts.live.stage import watched_ports
from rtdecomp.hosts.rig import Rig, plan_preset
from rtdecomp.progress import track


def rehearse_shipped_presets() -> None:
    """Prepare each shipped preset, unless that was done before with this very code."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    version = digest(numba.__version__, sys.version, [(path.name, path.stat().st_mtime) for path in sources])
    # It lies among the kernels, so that it is deleted with them.
    done = cache_folder("kernels") / f"rehearsed-{version}"
    if not done.exists():
        for name in track(shipped_presets(), "Preparing the presets"):
            plan = plan_preset(name)
            Rig(plan, 48000, watched_ports(plan))
        with suppress(OSError):
            done.touch()
