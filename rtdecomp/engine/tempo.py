"""The port through which a node learns the tempo."""

from typing import Annotated, get_type_hints

from rtdecomp.engine.node import Control, NodeType

SLOWEST_BPM, FASTEST_BPM = 20, 400
# A node that counts beats may be silent for this long, and then sound again.
LONGEST_WAIT_BEATS = 4
LONGEST_WAIT_SECONDS = LONGEST_WAIT_BEATS * 60 / SLOWEST_BPM
# A port of this type holds `input.tempo`, in beats a minute. A preset does not connect it.
Tempo = Annotated[Control, "input.tempo"]


def tempo_ports(node: NodeType) -> list[str]:
    return [name for name, hint in get_type_hints(node.ports, include_extras=True).items() if hint == Tempo]
