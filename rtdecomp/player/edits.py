"""How one plan of a song differs from the next, and what of the first therefore goes on."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from rtdecomp.engine.plan import CAPTURES_FILE, Plan
from rtdecomp.errors import RtdecompError
from rtdecomp.files.preset import BUILTIN, parse_preset


def structure(plan: Plan) -> object:
    """All but the values of the parameters."""
    nodes = {name: replace(node, values=dict.fromkeys(node.values, 0.0)) for name, node in plan.nodes.items()}
    return nodes, plan.midi_out, "lookahead" in plan.preset.nodes.get("output", {})


def type_of(plan: Plan, node: str) -> str:
    return plan.nodes[node].type_name.removeprefix(BUILTIN)


def heirs(old: Plan, new: Plan) -> dict[str, str]:
    """What each node is called after an edit. A renamed one is known by its table, or else by its type."""
    found = {name: name for name in old.nodes.keys() & new.nodes if type_of(old, name) == type_of(new, name)}
    for trait in (lambda plan, name: plan.preset.nodes[name], type_of):
        gone = {name: trait(old, name) for name in old.nodes.keys() - found}
        came = {name: trait(new, name) for name in new.nodes.keys() - found.values()}
        for name, own in gone.items():
            if [*gone.values()].count(own) == [*came.values()].count(own) == 1:
                found[name] = next(heir for heir in came if came[heir] == own)
    return found


def unedited(old: Plan, new: Plan, values: Mapping[str, float]) -> dict[str, float]:
    """Those of the present `values` whose parameters an edit left alone, under their new names."""
    return {
        f"{heir}.{key}": values[f"{node}.{key}"]
        for node, heir in heirs(old, new).items()
        for key, written in old.nodes[node].values.items()
        if new.nodes[heir].values.get(key) == written and f"{node}.{key}" in values
    }


def _sources(plan: Plan, node: str) -> dict[str, tuple[str, ...]]:
    """The files that a node's captures start from, by their keys."""
    own = plan.nodes[node]
    return {key: paths for key, paths in own.files.items() if key in (CAPTURES_FILE, own.type.save_setting)}


def missing_sources(plan: Plan) -> Iterator[tuple[str, str, object]]:
    """The node, the key and its default, for each that has been moved or deleted since the preset loaded."""
    for name, node in plan.nodes.items():
        for key, paths in _sources(plan, name).items():
            if not all(path.startswith(BUILTIN) or Path(path).exists() for path in paths):
                yield name, key, "" if key == CAPTURES_FILE else node.type.fixed[key].default


def require_same_sources(old: Plan, node: str, new: Plan, heir: str) -> None:
    """A performer who chooses another file in place of a capture wants to hear that file."""
    for key, chosen in _sources(new, heir).items():
        if chosen != old.nodes[node].files.get(key):
            # An earlier choice that merely lapses is no new one.
            before, now = (parse_preset(plan.preset.text).nodes for plan in (old, new))
            if f"{heir}.{key}" in new.preset.overrides or before[node].get(key) != now[heir].get(key):
                raise RtdecompError(f"{heir}.{key} names something else now")
