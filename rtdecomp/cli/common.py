"""What the commands share: the program that they join, options, messages, and working through many files."""

import functools
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import rtdecomp
from rtdecomp.base.progress import track
from rtdecomp.errors import RtdecompError, RtdecompWarning, SetupError
from rtdecomp.files.outputs import output_paths, refuse_overwriting

USER_MISTAKE = 2
# The headings that commands appear under in `--help`.
PLAYING, ANALYSING = "Playing", "Analysing"

Output = Annotated[Path, typer.Option("--output", "-o", help="Where the result goes.", show_default=False)]
# Text, as a Path would drop the slash that marks a new folder.
Outputs = Annotated[
    str, typer.Option("--output", "-o", metavar="PATH", help="A file, or a folder.", show_default=False)
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE.png", help="Also draw the result.")]
Jobs = Annotated[int, typer.Option(min=1, max=256, help="How many files to work on at once.")]
Depth = Annotated[
    str | None, typer.Option(metavar="16|24|32|float|double", help="Sample format of the audio written.")
]
PitchMethod = Literal["network", "paper"]

app = typer.Typer(
    help="Take live sound apart into pitch, collage and modes, and play the parts. Start with: rtdecomp demo",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rtdecomp {rtdecomp.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def complain(error: Exception) -> None:
    if isinstance(error, OSError) and error.filename:
        print(f"error: {error.filename}: {error.strerror}", file=sys.stderr)
    else:
        print(f"error: {error}", file=sys.stderr)


def plain_warnings() -> None:
    """Print rtdecomp's warnings as one line, without the place in the source."""
    usual = warnings.formatwarning

    def format_warning(message: Any, category: Any, *place: Any, **more: Any) -> str:
        plain = issubclass(category, RtdecompWarning)
        return f"warning: {message}\n" if plain else usual(message, category, *place, **more)

    warnings.formatwarning = format_warning


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name on an error from a function that saw only its samples."""
    try:
        yield
    except SetupError:
        raise
    except RtdecompError as error:
        raise RtdecompError(str(error) if path.name in str(error) else f"{path}: {error}") from None


def _attempt(work: Callable[[Path, Path], None], paths: tuple[Path, Path]) -> bool:
    try:
        with about(paths[0]):
            work(*paths)
    except SetupError:
        raise
    except (RtdecompError, OSError) as error:
        complain(error)
        return False
    return True


def for_each_file(
    work: Callable[[Path, Path], None], inputs: Sequence[Path], output: str, suffix: str, jobs: int = 1
) -> None:
    """Call `work(input, output)` for each input. A bad one does not stop the others, but the exit shows it.

    A `SetupError` blames no input, and stops them all.
    With `jobs`, `work` goes to other processes: make it a module's function, or a `partial` of one.
    """

    from rtdecomp.base.jobs import spread

    targets = output_paths(inputs, output, suffix)
    refuse_overwriting(targets, inputs)
    results = spread(functools.partial(_attempt, work), list(zip(inputs, targets, strict=True)), jobs)
    if not all(list(track(results, "Files", len(inputs)) if len(inputs) > 1 else results)):
        raise typer.Exit(USER_MISTAKE)
