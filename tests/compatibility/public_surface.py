"""Everything that a program can name, as lines of text. A release's lines must all stay true.

To pin a release, run this file with that release installed, and save what it prints beside its files.
"""

import functools
import inspect
import json

import typer

import rtdecomp
import rtdecomp.plugin
from rtdecomp.cli.main import build_app
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.terminals import TERMINALS
from rtdecomp.files.preset import load_preset, shipped_presets
from rtdecomp.nodes import built_in_nodes, find_node
from rtdecomp.panel.commands import Commands

PLAIN = (str, int, float, bool, tuple, type(None))


def arguments(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    for place, one in enumerate(parameters):
        yield f"{name} takes {one.name}"
        if one.kind != one.KEYWORD_ONLY:
            yield f"{name} takes {one.name} in place {place}"
        if one.default is not one.empty:
            yield f"{name} has {one.name}={one.default if isinstance(one.default, PLAIN) else '...'}"
    # A new argument must be optional.
    yield f"{name} needs {[p.name for p in parameters if p.default is p.empty]}"


def python_names():
    for module in (rtdecomp, rtdecomp.plugin):
        for short in module.__all__:
            name, thing = f"{module.__name__}.{short}", getattr(module, short)
            yield f"{name} = {thing}" if isinstance(thing, int) else name
            if inspect.isclass(thing) or inspect.isfunction(inspect.unwrap(thing)):
                yield from arguments(name, thing)
            for member in vars(thing) if inspect.isclass(thing) else ():
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isroutine(getattr(thing, member)):
                        yield from arguments(f"{name}.{member}", getattr(thing, member))


def commands(name, command):
    yield name
    for place, one in enumerate(p for p in command.params if p.param_type_name == "argument"):
        yield f"{name} takes {one.name} in place {place}"
    for one in command.params:
        for flag in (*one.opts, *one.secondary_opts) if one.param_type_name == "option" else ():
            yield f"{name} {flag}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", inner)


def node_types():
    return TERMINALS | {name: find_node(name) for name in built_in_nodes()}


def nodes():
    for name, node in node_types().items():
        yield f"node {name} means {next(iter(node.outputs))}"
        yield f"node {name} needs {[key for key, port in node.inputs.items() if not port.optional]}"
        for key, port in (node.inputs | node.outputs).items():
            yield f"node {name}.{key} is {node.kinds[key].value} {'in' if key in node.inputs else 'out'}"
            yield from (
                f"node {name}.{key} has column {i}, {column}" for i, column in enumerate(port.columns)
            )
        for key, one in (node.parameters | node.fixed).items():
            yield f"node {name}.{key} can be set"
            yield from [f"node {name}.{key} can be moved"] * (key in node.parameters)
            yield from (
                f"node {name}.{key} has choice {i}, {c}" for i, c in enumerate(getattr(one, "choices", ()))
            )
            yield from (f"node {name}.{key} has builtin:{one}" for one in getattr(one, "builtins", ()))


def presets():
    """Each preset's nodes, with their type and the parameters that `set`, `--set` and OSC can move."""
    for name in shipped_presets():
        plan = Plan(load_preset(name), find_node)
        yield name, {own: f"{node.type_name} {' '.join(node.values)}" for own, node in plan.nodes.items()}


@functools.cache
def surface():
    panel = [name for name in vars(Commands) if not name.startswith("_")]
    return {
        "lines": [
            *python_names(),
            *commands("rtdecomp", typer.main.get_command(build_app())),
            *nodes(),
            *(line for name in panel for line in arguments(f"panel {name}", getattr(Commands, name))),
        ],
        "presets": dict(presets()),
        "ranges": {
            f"{name}.{key}": f"{one.low} {one.high} {one.unit}"
            for name, node in node_types().items()
            for key, one in (node.parameters | node.fixed).items()
            if hasattr(one, "low")
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
