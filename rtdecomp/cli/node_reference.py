"""The node reference, made from the nodes' own tables."""

from collections.abc import Iterator

from rtdecomp.engine.node import NodeType
from rtdecomp.engine.parameters import Files, Parameter
from rtdecomp.engine.terminals import TERMINALS
from rtdecomp.errors import RtdecompError, warn
from rtdecomp.nodes import find_node, node_names

HEADER = ("Name", "Kind", "Range", "Default", "What it is")
_INTRODUCTION = """# Nodes

Made from the nodes' own tables by `make docs`; `rtdecomp nodes NAME` prints the same.

A **parameter** can be set in a preset, moved while playing, or driven by a control output. A **setting** is
fixed when the preset loads. Bold names are the main controls. `input`, `midi` and `output` are in every
graph. [Presets](presets.md) shows how to connect them.
"""


def node_type(name: str) -> NodeType:
    return TERMINALS.get(name) or find_node(name)


def all_node_types() -> dict[str, NodeType]:
    types = dict(TERMINALS)
    for name in node_names():
        try:
            types[name] = find_node(name)
        except RtdecompError as error:
            warn(str(error))
    return types


def _default(parameter: Parameter) -> str:
    return parameter.choices[round(parameter.default)] if parameter.choices else f"{parameter.default:g}"


def node_rows(node: NodeType) -> Iterator[tuple[str, str, str, str, str]]:
    for name, inlet in node.inputs.items():
        kind = f"{node.kinds[name].value} in{', optional' * inlet.optional}"
        yield name, kind, ", ".join(inlet.columns), "", inlet.doc
    for name, outlet in node.outputs.items():
        yield name, f"{node.kinds[name].value} out", ", ".join(outlet.columns) or outlet.unit, "", outlet.doc
    for name, parameter in node.parameters.items():
        if parameter.is_trigger:
            yield name, "button", "", "", parameter.doc
        else:
            yield name, "parameter", parameter.range_text, _default(parameter), parameter.doc
    for name, setting in node.fixed.items():
        if isinstance(setting, Files):
            yield (
                name,
                "setting",
                ", ".join(("a path", *setting.builtins)),
                ", ".join(setting.default),
                setting.doc,
            )
        else:
            yield name, "setting", setting.range_text, _default(setting), setting.doc


def reference_page() -> str:
    lines = [_INTRODUCTION]
    for type_name, node in all_node_types().items():
        lines += [f"## {type_name}\n\n{node.doc}\n", f"| {' | '.join(HEADER)} |", "|---" * len(HEADER) + "|"]
        for name, *cells in node_rows(node):
            bold = "**" * (name in node.parameters and node.parameters[name].main)
            lines.append(f"| {bold}`{name}`{bold} | {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)
