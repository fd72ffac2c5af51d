"""From a preset to plugins, in one call."""

import glob
import itertools
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtdecomp.base.cache import clear_unused
from rtdecomp.base.progress import progress
from rtdecomp.control.reach import warn_of_unheard
from rtdecomp.engine.node import NodeType
from rtdecomp.engine.plan import Plan
from rtdecomp.errors import RtdecompError
from rtdecomp.export.bridge import entry_points
from rtdecomp.export.bundles import LIBRARY_SUFFIXES, requirements, user_folder, write_bundle
from rtdecomp.export.c_compiler import Compiler, find_compiler
from rtdecomp.export.description import Description
from rtdecomp.export.image import freeze
from rtdecomp.export.machine_code import object_code
from rtdecomp.export.preset_source import PACKED_FILE, preset_source, step_symbol
from rtdecomp.export.targets import FORMATS, TARGETS, THIS_SYSTEM, architectures, chosen
from rtdecomp.files.outputs import StrPath, staged_folder
from rtdecomp.player.instance import PresetLike, files_of, plan_preset
from rtdecomp.player.precompile import precompile

# In rising order. At any other rate the plugin converts to one of these.
RATES = (44100, 48000, 88200, 96000)


@dataclass(frozen=True)
class ExportedPlugin:
    """A plugin that `export_plugin` wrote or installed. `needs` names the oldest system that it runs on."""

    path: Path
    format: str
    target: str
    needs: str


@dataclass(frozen=True)
class _Frozen:
    """All of a plugin that does not depend on the target. `kernels` has, by symbol, each with its title."""

    source: str
    packed_arrays: bytes
    kernels: Mapping[str, tuple[Any, str]]


def _libraries(
    frozen: _Frozen, compiler: Compiler, formats: Sequence[str], advance: Callable[[float], None]
) -> dict[str, bytes]:
    """Each format's library for one processor. This counts as two steps of progress."""
    with tempfile.TemporaryDirectory(prefix="rtdecomp-") as name:
        folder = Path(name)
        (folder / PACKED_FILE).write_bytes(frozen.packed_arrays)
        (folder / "preset.c").write_text(frozen.source, "ascii")
        objects = [compiler.compile(folder, folder / "preset.c")]
        for symbol, (function, title) in frozen.kernels.items():
            objects.append(folder / f"{symbol}.o")
            objects[-1].write_bytes(object_code(function, symbol, compiler.architecture, title))
            advance(1 / len(frozen.kernels))
        libraries = {}
        for plugin_format in formats:
            output = plugin_format + LIBRARY_SUFFIXES[compiler.architecture.system]
            layer = compiler.layer(folder, plugin_format)
            libraries[plugin_format] = compiler.link(folder, [*objects, *layer], output)
            advance(1 / len(formats))
        return libraries


def _freeze(plan: Plan, description: Description, advance: Callable[[float], None]) -> _Frozen:
    """This counts as a step of progress for each rate."""
    images = []
    for rate in RATES:
        images.append(freeze(plan, rate, list(description.parameters)))
        advance(1)
    kernels = {symbol: (function, "the engine") for symbol, function in entry_points().items()}
    for step in (step for image in images for step in image.steps.values()):
        kernels.setdefault(step_symbol(step), (step.function, f"the node {step.node}"))
    return _Frozen(*preset_source(description, images), kernels)


def _folders(
    output: StrPath | None, systems: Sequence[str], system: str, installed: Path | None
) -> list[Path]:
    """Where one system's plugin of one format goes."""
    folders = [] if output is None else [Path(output, system if len(systems) > 1 else "")]
    if installed and system == THIS_SYSTEM and installed.resolve() not in map(Path.resolve, folders):
        folders.append(installed)
    return folders


def export_plugin(
    preset: PresetLike,
    output: StrPath | None = None,
    *,
    formats: str | Iterable[str] = FORMATS,
    targets: str | Iterable[str] = (),
    settings: Mapping[str, Any] | None = None,
    name: str | None = None,
    install: bool = False,
    node_types: Mapping[str, NodeType] | None = None,
) -> list[ExportedPlugin]:
    """Build a preset as native plugins, which carry its samples and need nothing installed.

    `formats` are among `"vst3"`, `"clap"` and `"lv2"`, and `targets` among `"linux"`, `"macos"` and
    `"windows"`; with none it builds for this system. The plugins go into the folder `output`, or with several
    targets into a folder for each within it. `install` copies this system's to the user's plugin folders.
    `settings` overrides the preset by `NODE.PARAM`. Hosts know the plugin by its `name`, which is the
    preset's unless one is given. `node_types` adds types that are not installed.
    """
    formats, named = chosen("format", formats, FORMATS) or FORMATS, chosen("target", targets, TARGETS)
    systems = named or [THIS_SYSTEM]
    if output is None and not (install and systems == [THIS_SYSTEM]):
        raise RtdecompError("name a folder for the plugins (-o), or install them on this system (--install)")
    if install and THIS_SYSTEM not in systems:
        raise RtdecompError(f"only a plugin for {THIS_SYSTEM} can be installed here")
    plan = plan_preset(preset, settings, node_types)
    warn_of_unheard(plan)
    description = Description(plan, name)
    compilers = {s: [find_compiler(one, prefer_zig=bool(named)) for one in architectures(s)] for s in systems}

    with ExitStack() as stack:
        # Each folder is tried before the long work, and filled only if all of it succeeds.
        drafts = []
        for system, plugin_format in itertools.product(systems, formats):
            old_files = f"{glob.escape(description.file_stem)}.{plugin_format}/**/*"
            for folder in _folders(output, systems, system, user_folder(plugin_format) if install else None):
                # Files are renamed into place, so a host that has the old plugin open plays on undisturbed.
                staging = staged_folder(folder, replaces=[old_files], inputs=files_of(plan))
                drafts.append((system, plugin_format, folder, stack.enter_context(staging)))
        precompile([plan])
        clear_unused("export")
        steps = len(RATES) + 2 * sum(map(len, compilers.values()))
        with progress(f"Exporting {description.name}", steps) as advance:
            frozen = _freeze(plan, description, advance)
            built = {s: [_libraries(frozen, one, formats, advance) for one in compilers[s]] for s in systems}
        exported = []
        for system, plugin_format, folder, draft in drafts:
            libraries = [by_format[plugin_format] for by_format in built[system]]
            bundle = write_bundle(draft, description, plugin_format, system, libraries)
            if (place := folder / bundle.name).exists() and place.is_dir() != bundle.is_dir():
                raise RtdecompError(
                    f"cannot write {place}: it is {'a folder' if place.is_dir() else 'a file'}"
                )
            exported.append(ExportedPlugin(place, plugin_format, system, requirements(system, libraries[0])))
    return exported
