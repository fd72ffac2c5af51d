"""Options that the commands which play a preset share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from rtdecomp.errors import RtdecompError


def _complete_preset(incomplete: str) -> list[str]:
    from rtdecomp.files.preset import shipped_presets

    return [
        name for name in (*shipped_presets(), *map(str, Path().glob("*.toml"))) if name.startswith(incomplete)
    ]


PresetName = Annotated[
    str,
    typer.Argument(
        metavar="PRESET", help="A shipped preset, or a TOML file.", autocompletion=_complete_preset
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NODE.PARAM=VALUE", help="Override the preset, as in output.volume=-6dB."),
]
Mpe = Annotated[
    bool, typer.Option("--mpe", help="The keys are an MPE controller's: channels 2 to 16 carry a note each.")
]
Save = Annotated[
    list[str] | None, typer.Option(metavar="NODE=FILE", help="At the end, save what a node has captured.")
]
Stats = Annotated[Path | None, typer.Option(metavar="FILE.json", help="Save latency and block times.")]


def channels_of(option: str, text: str) -> list[int]:
    try:
        return [int(number) for number in text.split(",")]
    except ValueError:
        raise RtdecompError(f"{option} takes a channel or two, like 2 or 3,4, not '{text}'") from None


def _split(option: str, given: list[str] | None, form: str) -> list[tuple[str, str]]:
    split = [text.partition("=") for text in given or ()]
    for name, _, value in split:
        if not (name.strip() and value.strip()):
            raise RtdecompError(f"{option} takes {form}, not '{name}{_}{value}'")
    return [(name.strip(), value.strip()) for name, _, value in split]


def pairs(option: str, given: list[str] | None, form: str) -> dict[str, str]:
    """The file for each name. A second for one name is refused, as the first would go unwritten."""
    files: dict[str, str] = {}
    for name, path in _split(option, given, form):
        if files.setdefault(name, path) != path:
            raise RtdecompError(f"{option} names {name} twice; give it one file")
    return files


def settings_of(assignments: list[str] | None, mpe: bool = False) -> dict[str, Any]:
    """Values stay text for their parameter to read, except a list, table or quoted text in TOML's form."""
    settings: dict[str, Any] = dict(_split("--set", assignments, "NODE.PARAM=VALUE"))
    for name, text in settings.items():
        if text.startswith(("[", "{", '"', "'")):
            try:
                settings[name] = tomllib.loads(f"value = {text}")["value"]
            except (ValueError, RecursionError):
                continue  # a file's name may start with a bracket
    return ({"midi.lower_zone": 15} if mpe else {}) | settings
