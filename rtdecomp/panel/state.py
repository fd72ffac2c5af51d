"""The live host as JSON: its layout, which seldom changes, and its status, which often does."""

import dataclasses
import time
from pathlib import Path
from typing import Any

from rtdecomp.base.music import note_name
from rtdecomp.control.mapping import read_mappings
from rtdecomp.engine.parameters import Files
from rtdecomp.engine.plan import Plan, PlannedNode
from rtdecomp.files.preset import shipped_presets
from rtdecomp.hosts.live.host import LiveHost
from rtdecomp.panel.folders import Folders

_NOTICE_SECONDS = 12


def _controls_by_target(plan: Plan) -> dict[str, list[str]]:
    controls: dict[str, list[str]] = {}
    for binding in read_mappings(plan):
        names = {"cc": f"CC {binding.number}", "note": note_name(binding.number)}
        controls.setdefault(binding.target, []).append(names.get(binding.source, binding.source))
    return controls


def _caption(node: PlannedNode, key: str) -> str:
    """A mixer's `a_level` goes by the name of what `a` is connected to, and has none if that is nothing."""
    port, _, rest = key.partition("_")
    if not rest or port not in node.sources or not node.type.kinds[port].is_audio:
        return key
    return " + ".join(source for source, _ in node.sources[port]) + f" {rest}" if node.sources[port] else ""


def _nodes(plan: Plan, folders: Folders) -> list[dict[str, Any]]:
    controls, nodes = _controls_by_target(plan), []
    for name in dict.fromkeys([*plan.preset.nodes, *plan.nodes]):
        node = plan.nodes[name]
        parameters = [
            {"id": f"{name}.{key}", "name": caption, "midi": controls.get(f"{name}.{key}", [])}
            | dataclasses.asdict(node.type.parameters[key])
            for key in node.values
            if (caption := _caption(node, key))
        ]
        files = [
            {
                "id": f"{name}.{key}",
                "name": key,
                "doc": setting.doc,
                "value": ", ".join(map(folders.label, node.settings[key])),
                "choices": list(folders.choices(setting)),
            }
            for key, setting in node.type.fixed.items()
            if isinstance(setting, Files)
        ]
        columns = {port: out.columns for port, out in node.type.outputs.items() if out.columns}
        nodes.append(
            {
                "name": name,
                "type": node.type_name,
                "parameters": parameters,
                "files": files,
                "tables": columns,
            }
        )
    return nodes


def layout_key(host: LiveHost) -> object:
    """Changes whenever the layout does."""
    return host.loader.plan, host.routing, host.devices


def layout(host: LiveHost, folders: Folders) -> dict[str, Any]:
    plan = host.loader.plan
    preset = plan.preset
    own_file = None if preset.path in shipped_presets().values() else preset.path
    return {
        "preset": folders.label(own_file.resolve()) if own_file else Path(preset.name).stem,
        "description": preset.description,
        "presets": list(folders.presets()),
        "set_list": [Path(entry).stem for entry in host.loader.set_list],
        "nodes": _nodes(plan, folders),
        "input": host.routing.input,
        "output": host.routing.output,
        "inputs": [device.label for device in host.devices if device.inputs and host.routing.input_channels],
        "outputs": [device.label for device in host.devices if device.outputs],
    }


def status(host: LiveHost) -> dict[str, Any]:
    link, take, learning = host.loader.link, host.take, host.controllers.learning
    recent = (notice for notice in host.notices.recent() if time.monotonic() - notice.time < _NOTICE_SECONDS)
    return {
        "sound": "playing" if host.is_playing else "lost" if host.has_played else "starting",
        "parameters": host.loader.values(),
        "loading": host.loader.loading,
        "position": host.loader.position,
        "latency_ms": 1000 * link.instance.graph.latency / link.rate if link else 0,
        "room": host.readings.room,
        "keeps_performance": host.keeps_performance,
        "recording": {"file": take.path.name, "seconds": int(take.seconds)} if take else None,
        "learning": learning.target if learning else None,
        "controllers": host.controllers.devices,
        "notices": [[notice.number, notice.text] for notice in recent],
    }
