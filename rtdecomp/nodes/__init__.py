"""One node type a file, named after it. Each file defines `NODE`.

Other packages add node types through the entry point group `rtdecomp.nodes`. Such a node wins over a
built-in one of the same name that came after the first release, so that a new built-in breaks no preset.
"""

import functools
import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from rtdecomp.errors import RtdecompError, unknown

if TYPE_CHECKING:
    from rtdecomp.engine.node import NodeType

# `builtin:delay` is the built-in node, whatever is installed. The shipped presets say so.
_BUILT_IN = "builtin:"
# These names have always meant the built-in node. The list never grows.
_FIRST_RELEASE = frozenset(
    "collage components correct envelope gain gate harmoniser mix modal pitch resonator resynth synth".split()  # noqa: SIM905
)


@functools.cache
def built_in_nodes() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def _from_other_packages() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group="rtdecomp.nodes")}


def node_names() -> list[str]:
    return sorted({*built_in_nodes(), *_from_other_packages()})


def find_node(name: str) -> "NodeType":
    """Only the node types that a preset uses are imported."""
    if name.startswith(_BUILT_IN) and (own := name.removeprefix(_BUILT_IN)) in built_in_nodes():
        return importlib.import_module(f"{__name__}.{own}").NODE
    entry = None if name in _FIRST_RELEASE else _from_other_packages().get(name)
    if not entry:
        if name not in built_in_nodes():
            raise unknown("node type", name, node_names())
        return importlib.import_module(f"{__name__}.{name}").NODE
    try:
        return entry.load()
    except Exception as error:
        raise RtdecompError(f"the node type {name} failed to load from {entry.value}: {error}") from error
