"""A command that rtdecomp prints can be pasted, and its words arrive as they were meant."""

import json
import shutil
import subprocess
import sys

import pytest

from rtdecomp.cli import shell

WORDS = [
    "my songs/take 1.wav",
    "it's",
    "Ann\u2019s (2)",
    "$HOME;`x`",
    "100%PATH%",
    "a&b^c",
    "音 é",
    "3,4",
    "-o",
]
STARTERS = {
    shell.POSIX: ["sh", "-c"],
    shell.POWERSHELL: ["pwsh", "-NoProfile", "-Command"],
    shell.CMD: ["cmd", "/c"],
}


@pytest.mark.parametrize("name", [name for name, starter in STARTERS.items() if shutil.which(starter[0])])
def test_the_shells_on_this_computer_read_the_words_back(name, tmp_path):
    (script := tmp_path / "echo words.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    line = shell.join([sys.executable, str(script), *WORDS], name)
    # cmd does not read a command line as other programs do, so it gets the line as it is.
    whole = f'cmd /s /c "{line}"' if name == shell.CMD else [*STARTERS[name], line]
    assert json.loads(subprocess.check_output(whole)) == WORDS


def test_windows_paths_are_quoted_for_cmd_and_for_powershell():
    words = [r"C:\Users\Ann Lee\rtdecomp.exe", "live", "D:\\My Loops\\", "5% $1"]
    assert shell.join(words, shell.CMD) == r'"C:\Users\Ann Lee\rtdecomp.exe" live "D:\My Loops\\" "5"%" $1"'
    assert (
        shell.join(words, shell.POWERSHELL)
        == r"& 'C:\Users\Ann Lee\rtdecomp.exe' live 'D:\My Loops\' '5% $1'"
    )


def test_the_command_starts_rtdecomp_the_way_that_it_was_started(monkeypatch):
    monkeypatch.setattr(shell, "current_shell", lambda: shell.CMD)
    monkeypatch.setattr(sys, "argv", ["my env/rtdecomp"])
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("UV_RUN_RECURSION_DEPTH", raising=False)
    assert shell.command("presets") == '"my env/rtdecomp" presets'
    monkeypatch.setenv("UV_RUN_RECURSION_DEPTH", "1")
    assert shell.command("presets") == "uv run rtdecomp presets"
