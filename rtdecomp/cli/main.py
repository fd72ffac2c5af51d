"""The `rtdecomp` command."""

import importlib
import io
import os
import pkgutil
import signal
import sys
from typing import Annotated

import typer

import rtdecomp
from rtdecomp.base.progress import showing_progress
from rtdecomp.cli import commands
from rtdecomp.cli.common import USER_MISTAKE, complain, plain_warnings
from rtdecomp.errors import RtdecompError


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rtdecomp {rtdecomp.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Take live sound apart into pitch, collage and modes, and play the parts. Start with: rtdecomp demo"""


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    # Idle BLAS threads spin, which takes a core from the audio thread. `--jobs` is what uses the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Being told to end unwinds like Ctrl-C, so that no draft is left behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    plain_warnings()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name may hold letters that the terminal lacks.
    try:
        with showing_progress():
            build_app()(prog_name="rtdecomp")
    except (RtdecompError, OSError) as error:
        complain(error)
        sys.exit(USER_MISTAKE)
