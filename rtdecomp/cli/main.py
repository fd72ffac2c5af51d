"""The `rtdecomp` command. It imports next to nothing until Ctrl-C can end it quietly."""

import importlib
import io
import os
import pkgutil
import sys
from typing import TYPE_CHECKING

from rtdecomp.base.interrupts import ending_quietly
from rtdecomp.cli import commands

if TYPE_CHECKING:
    import typer


def build_app() -> "typer.Typer":
    from rtdecomp.cli.common import app

    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")
    return app


def _run() -> None:
    from rtdecomp.base.progress import showing_progress
    from rtdecomp.cli.common import USER_MISTAKE, complain, plain_warnings
    from rtdecomp.errors import RtdecompError

    plain_warnings()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name may hold letters that the terminal lacks.
    try:
        with showing_progress():
            build_app()(prog_name="rtdecomp")
    except (RtdecompError, OSError) as error:
        complain(error)
        sys.exit(USER_MISTAKE)


def main() -> None:
    # Idle BLAS threads spin, which takes a core from the audio thread. `--jobs` is what uses the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    with ending_quietly():
        _run()
