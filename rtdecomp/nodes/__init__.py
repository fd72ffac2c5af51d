"""One node type a file, named after it. Each file defines `NODE`.

Other packages add node types through the entry point group `rtdecomp.nodes`.
"""

import functools
import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from rtdecomp.errors import RtdecompError, unknown

if TYPE_CHECKING:
    from rtdecomp.engine.node import NodeType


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
    if name in built_in_nodes():
        return importlib.import_module(f"{__name__}.{name}").NODE
    if not (entry := _from_other_packages().get(name)):
        raise unknown("node type", name, node_names())
    try:
        return entry.load()
    except Exception as error:
        raise RtdecompError(f"the node type {name} failed to load from {entry.value}: {error}") from error
