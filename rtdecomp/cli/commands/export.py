import shlex
from pathlib import Path
from typing import Annotated

import typer

from rtdecomp.cli.common import PLAYING, app
from rtdecomp.cli.playing import Mpe, PresetName, Set, settings_of


@app.command(rich_help_panel=PLAYING)
def export(
    preset: PresetName,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="The folder for the plugins.")
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format", metavar="vst3|clap|lv2", help="A format to build. All three if none is named."
        ),
    ] = None,
    targets: Annotated[
        list[str] | None,
        typer.Option(
            "--target", metavar="linux|macos|windows", help="A system to build for, if not this one."
        ),
    ] = None,
    assignments: Set = None,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The name that hosts show, if not the preset's.")
    ] = None,
    install: Annotated[bool, typer.Option("--install", help="Copy it to your plugin folders.")] = False,
    mpe: Mpe = False,
) -> None:
    """Build a preset as a plugin for a DAW."""
    from rtdecomp.export.bundles import can_sign
    from rtdecomp.export.exporting import export_plugin

    plugins = export_plugin(
        preset,
        output,
        formats=formats or (),
        targets=targets or (),
        settings=settings_of(assignments, mpe),
        name=name,
        install=install,
    )
    for needs in dict.fromkeys(plugin.needs for plugin in plugins):
        print(f"For {needs}:", *(f"  {plugin.path}" for plugin in plugins if plugin.needs == needs), sep="\n")
    if bundles := [plugin for plugin in plugins if plugin.target == "macos"]:
        print("On a Mac that gets these from another computer, run this in their folder:")
        for plugin in bundles:
            signed = plugin.path.name + ("/plugin.dylib" if plugin.format == "lv2" else "")
            sign = "" if can_sign() else f" && codesign --force --sign - {shlex.quote(f'./{signed}')}"
            print(f"  xattr -cr {shlex.quote(f'./{plugin.path.name}')}{sign}")
