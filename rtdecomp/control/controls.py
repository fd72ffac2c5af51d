"""A preset's controls as a performer meets them: named, in groups, in order, and each of some effect."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from rtdecomp.control.mapping import targets_of
from rtdecomp.control.reach import Reach
from rtdecomp.engine.meaning import Meaning
from rtdecomp.engine.parameters import Files, Parameter
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.terminals import TERMINALS
from rtdecomp.errors import RtdecompError, require_choice

_KINDS = {"name": str, "group": str, "help": str, "hidden": bool, "momentary": bool}
_FORMS = {str: "text", bool: "true or false"}
# Every preset has these, and a performer needs them whatever it lists.
_ALWAYS_MAIN = ("input.trim", "output.volume")


@dataclass(frozen=True)
class Control:
    """A parameter, or a setting that names files. One that is not `main` is a step further away."""

    declared: Parameter | Files
    meaning: Meaning
    name: str
    group: str
    help: str
    main: bool
    hidden: bool
    momentary: bool


def _declared(plan: Plan) -> dict[str, Parameter | Files]:
    """In the preset's order, with the nodes that every preset has at the end."""
    return {
        f"{name}.{key}": one
        for name in (*(name for name in plan.preset.nodes if name not in TERMINALS), *TERMINALS)
        for own in [plan.nodes[name].type]
        for key, one in (
            own.parameters | {k: s for k, s in own.fixed.items() if isinstance(s, Files)}
        ).items()
    }


def _targets(table: Mapping[str, Any], declared: Mapping[str, Parameter | Files]) -> list[str]:
    for key, value in table.items():
        require_choice("key", key, ("target", *_KINDS))
        if key != "target" and not isinstance(value, _KINDS[key]):
            raise RtdecompError(f"{key} must be {_FORMS[_KINDS[key]]}, not {value!r}")
    for target in (targets := targets_of(table)):
        if not isinstance(target, str):
            raise RtdecompError('it needs a target like "output.volume"')
        require_choice("parameter", target, declared)
        if table.get("momentary") and not getattr(declared[target], "is_switch", False):
            raise RtdecompError(f"only a switch can be momentary, and {target} is none")
    return targets


def read_controls(plan: Plan) -> dict[str, dict[str, Any]]:
    """What the preset's `controls` say of each parameter that they list, checked."""
    listed: dict[str, dict[str, Any]] = {}
    declared = _declared(plan) if plan.preset.controls else {}
    for index, table in enumerate(plan.preset.controls, 1):
        try:
            for target in _targets(table, declared):
                listed[target] = listed.get(target, {}) | table
        except RtdecompError as error:
            raise RtdecompError(f"control {index}: {error}") from None
    return listed


def momentary_switches(plan: Plan) -> set[str]:
    return {name for name, table in read_controls(plan).items() if table.get("momentary")}


def _capitalised(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def describe_controls(plan: Plan, reach: Reach) -> dict[str, Control]:
    """By `NODE.PARAM`, in order: those that the preset lists, those that it maps, and the rest."""
    listed, declared = read_controls(plan), _declared(plan)
    mapped = {target for table in plan.preset.midi for target in targets_of(table)}
    shown = [name for name, table in listed.items() if not table.get("hidden")]
    # The rest of a node's controls stand with the first that is listed, but Trim does not follow the tempo.
    groups = {name.partition(".")[0]: listed[name].get("group") for name in reversed(shown)}
    groups |= dict.fromkeys(TERMINALS)
    order: Iterable[str] = dict.fromkeys([*shown, *(name for name in declared if name in mapped), *declared])
    controls = {}
    for name in order:
        (node, _, key), one, table = name.partition("."), declared[name], listed.get(name, {})
        if key in plan.nodes[node].drives:
            continue
        meaning, is_usual = reach.meanings[name], not shown and getattr(one, "main", True)
        controls[name] = Control(
            one,
            meaning,
            name=table.get("name") or meaning.name or _capitalised(key),
            group=table.get("group") or groups.get(node) or _capitalised(node),
            help=table.get("help") or one.doc,
            main=is_usual or name in listed or name in mapped or name in _ALWAYS_MAIN,
            hidden=bool(meaning.unused) or table.get("hidden", False),
            momentary=table.get("momentary", False),
        )
    return controls
