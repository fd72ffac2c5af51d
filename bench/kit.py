"""What the benchmarks share. Each module in this folder defines `run(data: Path | None) -> None`."""

import importlib
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from types import ModuleType

COMMAND = [sys.executable, "-m", "rtdecomp"]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, ready for the docs."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) and cell < 1000 else _whole(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def _whole(cell: object) -> str:
    return f"{cell:.0f}" if isinstance(cell, float) else str(cell)


def skipped(what: str, why: str) -> None:
    print(f"\nSkipped {what}: {why}.", flush=True)


def peer(module: str, name: str) -> ModuleType | None:
    """The peer's module, or None after saying that it was skipped."""
    try:
        return importlib.import_module(module)
    except ImportError:
        skipped(name, "it is not installed")
        return None


def peak_megabytes(command: Sequence[object]) -> float:
    """The most memory that a command holds. A small process starts it, as a child inherits a peak."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", script, *map(str, command)]))
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time, over all threads, that `work` takes."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
