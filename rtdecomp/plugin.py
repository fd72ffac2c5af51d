"""Everything that the author of a node type needs. docs/writing-nodes.md builds one."""

from rtdecomp.compiler.jit import kernel, variables
from rtdecomp.engine.events import (
    ALL_OFF,
    BEND,
    BEND_RANGE,
    NEXT_NOTE,
    NOTE_BEND,
    NOTE_OFF,
    NOTE_ON,
    NOTE_PRESSURE,
    NOTE_TIMBRE,
    PRESSURE,
    due,
    emit,
    emit_row,
)
from rtdecomp.engine.node import TICK, Control, In, Mono, NodeType, Notes, Out, Prepared, Rows, Span, Stereo
from rtdecomp.engine.parameters import Files, Parameter, choice, count, level, toggle, trigger
from rtdecomp.tools.validator import validate_node, validate_preset

__all__ = [
    "ALL_OFF",
    "BEND",
    "BEND_RANGE",
    "NEXT_NOTE",
    "NOTE_BEND",
    "NOTE_OFF",
    "NOTE_ON",
    "NOTE_PRESSURE",
    "NOTE_TIMBRE",
    "PRESSURE",
    "TICK",
    "Control",
    "Files",
    "In",
    "Mono",
    "NodeType",
    "Notes",
    "Out",
    "Parameter",
    "Prepared",
    "Rows",
    "Span",
    "Stereo",
    "choice",
    "count",
    "due",
    "emit",
    "emit_row",
    "kernel",
    "level",
    "toggle",
    "trigger",
    "validate_node",
    "validate_preset",
    "variables",
]
