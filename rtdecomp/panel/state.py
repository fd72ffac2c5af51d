"""The live host as JSON: its layout, which seldom changes, and its status, which often does."""

import dataclasses
import functools
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rtdecomp.control.controls import Control, describe_controls
from rtdecomp.control.mapping import control_name, read_mappings, targets_of
from rtdecomp.control.reach import Reach
from rtdecomp.engine.parameters import Files
from rtdecomp.engine.plan import Plan, PlannedNode
from rtdecomp.files.preset import shipped_presets
from rtdecomp.hosts.live.host import LiveHost
from rtdecomp.panel.captures import CaptureWatch
from rtdecomp.panel.folders import Folders

_NOTICE_SECONDS = 12
_MIDDLE_C = 60


@functools.lru_cache(maxsize=2)
def _reach(plan: Plan, *taps: str) -> Reach:
    return Reach(plan, taps)


def _plain_name(node: PlannedNode, key: str) -> str:
    """Programs read this `name`, so no preset changes it. A mixer's `a_level` goes by what feeds `a`."""
    port, _, rest = key.partition("_")
    if not rest or port not in node.sources or not node.type.kinds[port].is_audio:
        return key
    return " + ".join(source for source, _ in node.sources[port]) + f" {rest}" if node.sources[port] else ""


def _described(name: str, control: Control, plan: Plan, folders: Folders) -> dict[str, Any]:
    (node, _, key), declared = name.partition("."), control.declared
    if isinstance(declared, Files):
        own = {
            "doc": declared.doc,
            "value": ", ".join(map(folders.label, plan.nodes[node].settings[key])),
            "titles": [folders.titles(source)[0] for source in plan.nodes[node].settings[key]],
            "choices": list(folders.choices(declared)),
            "is_own": name not in plan.preset.overrides,
            "holds_capture": key == plan.nodes[node].type.save_setting,
        }
    else:
        own = dataclasses.asdict(declared) | {
            "midi": [control_name(table) for table in plan.preset.midi if name in targets_of(table)],
            "loaded": plan.values[name],
            "marks": control.meaning.marks,
            "question": control.meaning.question,
        }
    shown = ("group", "help", "main", "hidden", "momentary")
    return (
        own
        | {"id": name, "name": _plain_name(plan.nodes[node], key), "label": control.name}
        | {field: getattr(control, field) for field in shown}
    )


def _nodes(plan: Plan, controls: dict[str, Control], folders: Folders) -> list[dict[str, Any]]:
    def listed(node: str, keys: Iterable[str]) -> list[dict[str, Any]]:
        names = (f"{node}.{key}" for key in keys if _plain_name(plan.nodes[node], key))
        return [_described(name, controls[name], plan, folders) for name in names if name in controls]

    return [
        {
            "name": name,
            "type": node.type_name,
            "parameters": listed(name, node.values),
            "files": listed(name, node.type.fixed),
            "tables": {port: out.columns for port, out in node.type.outputs.items() if out.columns},
        }
        for name in dict.fromkeys([*plan.preset.nodes, *plan.nodes])
        for node in [plan.nodes[name]]
    ]


def _keys(plan: Plan, reach: Reach) -> dict[str, Any] | None:
    """What the keys do, and the C from which to show them. None if they do nothing."""
    pads = [
        one.number if one.source == "note" else _MIDDLE_C
        for one in read_mappings(plan)
        if one.source in ("note", "key", "velocity")
    ]
    if ("midi", "keys") not in reach.ports:
        return {"use": "mapped", "lowest": min(pads) // 12 * 12} if pads else None
    played = [
        node.type
        for node in plan.nodes.values()
        for port, sources in node.sources.items()
        if node.type.inputs[port].plays and ("midi", "keys") in sources
    ]
    sounds_alone = any(all(port.optional or port.plays for port in one.inputs.values()) for one in played)
    return {"use": "plays" if sounds_alone else "sung" if played else "steers", "lowest": _MIDDLE_C}


def layout_key(host: LiveHost) -> object:
    """Changes whenever the layout does."""
    return host.loader.plan, host.routing, host.devices


def layout(host: LiveHost, folders: Folders) -> dict[str, Any]:
    plan = host.loader.plan
    preset, reach = plan.preset, _reach(plan, *host.sent_ports(plan))
    own_file = None if preset.path in shipped_presets().values() else preset.path
    controls = describe_controls(plan, reach)
    return {
        "preset": folders.label(own_file.resolve()) if own_file else preset.title,
        "title": preset.title,
        "description": preset.description,
        "presets": list(folders.presets()),
        "set_list": [Path(entry).stem for entry in host.loader.set_list.entries],
        "nodes": _nodes(plan, controls, folders),
        "order": list(controls),
        "keys": _keys(plan, reach),
        "input": host.routing.input,
        "output": host.routing.output,
        "has_loop": host.has_loop,
        "inputs": [device.label for device in host.devices if device.inputs and host.routing.input_channels],
        "outputs": [device.label for device in host.devices if device.outputs],
    }


def _learning(host: LiveHost) -> dict[str, Any]:
    learn = host.controllers.learn
    pending, clash = learn.pending, learn.clash
    return {
        "is_learning": learn.is_on,
        "learning": pending.target if pending else None,
        "learn_mode": learn.mode,
        "clash": clash
        and {"target": clash.learnt.target, "control": control_name(clash.mapping), "others": clash.others},
    }


def unsaved(host: LiveHost, captures: CaptureWatch) -> dict[str, Any]:
    """The playing preset's changes and its nodes with captures, and the list's songs that have either."""
    drafts, song = host.loader.drafts(), host.loader.draft()
    changed = {identity for identity, draft in drafts.items() if draft.changes} | captures.unsaved.keys()
    return {
        "controls": song.changes,
        "captures": captures.unsaved.get(song.plan.identity, []),
        "songs": [number for number, path in enumerate(host.loader.set_list.paths) if path in changed],
    }


def status(host: LiveHost) -> dict[str, Any]:
    link, take, songs = host.loader.link, host.take, host.loader.set_list
    plan, values = host.loader.plan, host.loader.values()
    recent = (notice for notice in host.notices.recent() if time.monotonic() - notice.time < _NOTICE_SECONDS)
    keys, pedal = link.keys_down if link else ([], False)
    return {
        "sound": "playing" if host.is_playing else "lost" if host.has_played else "starting",
        "silence": host.why_silent() if host.has_played and not host.is_playing else "",
        "parameters": values,
        "idle": _reach(plan, *host.sent_ports(plan)).idle(values),
        "loading": host.loader.loading,
        "position": songs.position,
        "place": songs.place,
        "previous": songs.neighbour(-1),
        "next": songs.neighbour(1),
        "failures": dict(songs.failures),
        "latency_ms": 1000 * link.instance.graph.latency / link.rate if link else 0,
        "room": host.readings.room,
        "howl_db": round(float(link.engine.room.scalars.howl_duck_db)) if link else 0,
        "keeps_performance": take.keeps_performance if take else host.keeps_performance,
        "recording": {"file": take.path.name, "seconds": int(take.seconds)} if take else None,
        "last_take": host.last_take,
        "take_failure": host.take_failure,
        **_learning(host),
        "panics": link.panics if link else 0,
        "keys": keys,
        "pedal": pedal,
        "controllers": host.controllers.devices,
        "notices": [[notice.number, notice.text] for notice in recent],
    }
