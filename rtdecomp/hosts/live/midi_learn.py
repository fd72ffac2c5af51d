"""MIDI learn while playing: which parameter waits for a control, and what happens if that is in use."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from rtdecomp.control.controls import momentary_switches
from rtdecomp.control.learn import LISTENING_SECONDS, is_learnable, learn
from rtdecomp.control.mapping import control_name, share_a_control, targets_of
from rtdecomp.control.zones import Zones
from rtdecomp.engine.parameters import GAIN
from rtdecomp.errors import Report, RtdecompError
from rtdecomp.hosts.live.preset_loader import PresetLoader


@dataclass
class PendingLearn:
    """A parameter that waits for a control to be moved. The mapping may go into the file `writable`."""

    target: str
    writable: Path | None = None
    messages: list[bytes] = field(default_factory=list)
    ends: float = float("inf")


class Clash(NamedTuple):
    """A learnt mapping that waits for the performer's word, as its control already moves `others`."""

    learnt: PendingLearn
    mapping: dict[str, Any]
    others: list[str]


class MidiLearn:
    """While `is_on`, the panels offer their parameters to be mapped. A change of song ends it."""

    def __init__(self, loader: PresetLoader, report: Report) -> None:
        self._loader, self._report = loader, report
        self.is_on, self.mode = False, ""
        self.pending: PendingLearn | None = None
        self.clash: Clash | None = None
        loader.on_change.append(self._follow_preset)

    def wait_for(self, target: str | None, writable: Path | None = None) -> None:
        self.pending, self.clash = None if target is None else PendingLearn(target, writable), None
        self.is_on |= target is not None

    def end(self) -> None:
        self.is_on, self.pending, self.clash = False, None, None

    def _follow_preset(self, is_edit: bool) -> None:
        self.wait_for(None) if is_edit else self.end()

    def takes(self, message: bytes) -> bool:
        """Whether a channel message is for the parameter that waits, and so not to be played."""
        if not (pending := self.pending) or not is_learnable(message, Zones.of(self._loader.values())):
            return False
        pending.messages.append(message)
        pending.ends = min(pending.ends, time.monotonic() + LISTENING_SECONDS)
        return True

    def poll(self) -> None:
        if not (pending := self.pending) or time.monotonic() < pending.ends:
            return
        self.pending, mapping = None, self._mapping(pending)
        rivals = (table for table in self._loader.plan.preset.midi if share_a_control(table, mapping))
        if others := [target for table in rivals for target in targets_of(table) if target != pending.target]:
            self.clash = Clash(pending, mapping, list(dict.fromkeys(others)))
        else:
            self._map(pending, mapping, alone=False)

    def settle(self, *, alone: bool) -> None:
        """Map the control that was in use: `alone` takes it from the others."""
        clash, self.clash = self.clash, None
        if not clash:
            raise RtdecompError("no learnt control is waiting")
        self._map(clash.learnt, clash.mapping, alone=alone)

    def forget(self, target: str, writable: Path | None) -> None:
        self.wait_for(None)
        if not any(target in targets_of(table) for table in self._loader.plan.preset.midi):
            raise RtdecompError(f"{target} has no mapping")
        self._tell(f"Removed the mapping of {target}.", self._loader.remap(target, None, writable))

    def _mapping(self, pending: PendingLearn) -> dict[str, Any]:
        plan, target = self._loader.plan, pending.target
        parameter, zones = plan.parameter(target), Zones.of(self._loader.values())
        mode = self.mode or ("absolute" if target in momentary_switches(plan) else "")
        mapping = learn(pending.messages, target, parameter, mode, zones)
        before = next((table for table in plan.preset.midi if target in targets_of(table)), {})
        mapping |= {key: before[key] for key in ("range", "curve") if key in before}
        # A level must not leap: neither to where learning left the knob, nor to its top at a press.
        if parameter.unit in (GAIN, "dB") and "cc" in mapping and mapping.get("mode") != "toggle":
            mapping.setdefault("mode", "pickup")
        elif parameter.unit in (GAIN, "dB"):
            mapping["range"] = [parameter.low, max(self._loader.values()[target], plan.values[target])]
        return mapping

    def _map(self, pending: PendingLearn, mapping: dict[str, Any], *, alone: bool) -> None:
        is_saved = self._loader.remap(pending.target, mapping, pending.writable, alone=alone)
        waits = ", which takes over as it passes the present value" * (mapping.get("mode") == "pickup")
        self._tell(f"Learnt {pending.target}: {control_name(mapping)}{waits}.", is_saved)

    def _tell(self, news: str, is_saved: bool) -> None:
        path = self._loader.plan.preset.path
        self._report(
            f"{news} {f'{path.name} is changed.' if is_saved and path else 'Save the preset to keep that.'}"
        )
