"""Commands that rtdecomp prints, written so that they can be pasted into the user's own shell."""

import os
import re
import shlex
import shutil
import sys
from functools import cache
from pathlib import PureWindowsPath

POSIX, CMD, POWERSHELL = "posix", "cmd", "powershell"
_SHELLS = {"cmd": CMD, "powershell": POWERSHELL, "pwsh": POWERSHELL}
_PLAIN_ON_WINDOWS = re.compile(r"[\w./\\:-]+", re.ASCII)


@cache
def current_shell() -> str:
    import shellingham

    try:
        return _SHELLS.get(shellingham.detect_shell()[0], POSIX)
    except (OSError, RuntimeError):  # No shell started this process.
        return POWERSHELL if os.name == "nt" else POSIX


def _for_cmd(word: str) -> str:
    """cmd expands %NAME% even in quotes, but no name holds a quote. A backslash would escape one."""
    parts = (re.sub(r'(\\*)("|$)', lambda end: 2 * end[1] + 2 * end[2], part) for part in word.split("%"))
    return "%".join(f'"{part}"' for part in parts)


def _for_powershell(word: str) -> str:
    """It takes curly quotes, as in a Mac's or a phone's name, for straight ones."""
    return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"


def join(words: list[str], shell: str) -> str:
    r"""
    >>> print(*(join(["my app", "it's"], shell) for shell in (POSIX, CMD, POWERSHELL)), sep="\n")
    'my app' 'it'"'"'s'
    "my app" "it's"
    & 'my app' 'it''s'
    """
    if shell == POSIX:
        return shlex.join(words)
    quote = _for_cmd if shell == CMD else _for_powershell
    line = " ".join(word if _PLAIN_ON_WINDOWS.fullmatch(word) else quote(word) for word in words)
    # PowerShell would print a quoted program's name, and not run it.
    return f"& {line}" if line.startswith("'") else line


def _program(shell: str) -> list[str]:
    """The words that start rtdecomp again. Its environment may not have been activated."""
    if "UV_RUN_RECURSION_DEPTH" in os.environ:  # uv adds it to the path for this one run.
        return ["uv", "run", "rtdecomp"]
    if shutil.which("rtdecomp"):
        return ["rtdecomp"]
    program, *rest = [sys.executable, "-m", "rtdecomp"] if sys.argv[0].endswith(".py") else [sys.argv[0]]
    return [PureWindowsPath(program).as_posix() if os.name == "nt" and shell == POSIX else program, *rest]


def command(*arguments: object) -> str:
    """A line that runs rtdecomp with these arguments. Put no comment after it: cmd and zsh have none."""
    shell = current_shell()
    return join([*_program(shell), *map(str, arguments)], shell)
