"""What a host is told about a plugin: its names and ids, and its parameters."""

import hashlib
import re
import unicodedata
import zlib
from pathlib import Path
from urllib.parse import quote

from rtdecomp.engine.parameters import Parameter
from rtdecomp.engine.plan import Plan
from rtdecomp.engine.terminals import TERMINALS
from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import is_windows_device

BYPASS, TEMPO = "output.bypass", "input.tempo"
# Python works the tempo out from these presses. A plugin has the host's tempo instead.
_LEFT_OUT = {"input.tap"}
# VST3 has 64 bytes for it, with the zero that ends it.
LONGEST_NAME_BYTES = 63
# VST3 keeps the ids from 2^31 for hosts, and those from 2^30 stand for MIDI's controllers.
_ID_MASK = (1 << 30) - 1
_NOT_IN_FILE_NAMES = re.compile(r'[<>:"/\\|?*]|^[.\s]|[.\s]$')


def parameter_id(name: str) -> int:
    return zlib.crc32(name.encode()) & _ID_MASK


def _checked_name(name: str) -> str:
    # A Mac may spell an accent as a character of its own, and the plugin must be the same one there.
    name = unicodedata.normalize("NFC", name).strip()
    if not name or any(unicodedata.category(letter) in ("Cc", "Cs", "Cn") for letter in name):
        raise RtdecompError(f"the plugin's name must be one line of text, not {name!r}")
    if len(name.encode()) > LONGEST_NAME_BYTES:
        raise RtdecompError(
            f"the name '{name}' is too long for a plugin; the limit is {LONGEST_NAME_BYTES} bytes"
        )
    return name


def _hears_input(plan: Plan) -> bool:
    """Whether anything but bypass listens to the audio input."""
    return any(
        source == "input"
        for name, node in plan.nodes.items()
        for key, ports in node.sources.items()
        for source, _ in ports
        if (name, key) != ("output", "dry")
    )


class Description:
    """The name alone identifies a plugin, so a new export of that name replaces the old in projects."""

    def __init__(self, plan: Plan, name: str | None = None) -> None:
        preset = plan.preset
        self.name = _checked_name(Path(preset.path or preset.name).stem if name is None else name)
        self.summary = " ".join(preset.description.split())
        stem = _NOT_IN_FILE_NAMES.sub("_", self.name)
        self.file_stem = f"_{stem}" if is_windows_device(stem) else stem
        self.uri = f"urn:rtdecomp:{quote(self.name, safe='')}"
        self.clap_id = f"rtdecomp.{quote(self.name, safe='')}"
        self.uid = hashlib.sha256(self.uri.encode()).digest()[:16]
        self.is_instrument, self.sends_notes = not _hears_input(plan), plan.midi_out is not None

        self.parameters: dict[str, Parameter] = {}
        self.initial: dict[str, float] = {}
        # In the preset's own order, with the few that every preset has at the end.
        for node_name in sorted([*preset.nodes, *(TERMINALS.keys() - preset.nodes.keys())], key=_place):
            node = plan.nodes[node_name]
            for key, value in node.values.items():
                if (label := f"{node_name}.{key}") not in _LEFT_OUT:
                    self.parameters[label] = node.type.parameters[key]
                    self.initial[label] = value
        # The host needs a bypass even if a control drives the graph's own.
        self.parameters.setdefault(BYPASS, TERMINALS["output"].parameters["bypass"])
        self.initial.setdefault(BYPASS, 0.0)
        self._require_distinct_ids()

    def _require_distinct_ids(self) -> None:
        names: dict[int, str] = {}
        for name in self.parameters:
            if (other := names.setdefault(parameter_id(name), name)) != name:
                raise RtdecompError(f"{name} and {other} would share an id in the plugin; rename one's node")


def _place(node: str) -> int:
    return list(TERMINALS).index(node) if node in TERMINALS else -1
