"""Which parameters can reach the sound or the MIDI output."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from rtdecomp.engine.meaning import Meaning, Usage, unused
from rtdecomp.engine.plan import Plan, Port
from rtdecomp.engine.tempo import tempo_ports
from rtdecomp.errors import RtdecompError, warn


class Reach:
    """`taps` are ports that are listened to as well. `meanings` has every parameter and setting, by name."""

    def __init__(self, plan: Plan, taps: Iterable[str] = ()) -> None:
        self.ports: set[Port] = {("input", "out"), ("output", "out"), *map(plan.port, taps)}
        self.ports.update(filter(None, [plan.midi_out]))
        self.meanings: dict[str, Meaning] = {}
        for name, node in reversed([*plan.nodes.items()]):
            keys = [*node.type.parameters, *node.type.fixed]
            # What a node captures can be saved, whether or not it is heard.
            outputs = node.type.outputs if node.type.save else {p for own, p in self.ports if own == name}
            if outputs:
                inputs = {key: tuple(own for own, _ in ports) for key, ports in node.sources.items()}
                meanings: Mapping[str, Meaning] = {}
                with suppress(RtdecompError):  # A file may have gone since the preset loaded.
                    meanings = node.type.describe(Usage(inputs, outputs, node.settings))
                self.ports.update(port for ports in node.sources.values() for port in ports)
                self.ports.update(
                    drive.source
                    for key, drive in node.drives.items()
                    if not meanings.get(key, Meaning()).unused
                )
                self.ports.update(("input", "tempo") for _ in tempo_ports(node.type))
            else:
                meanings = unused(f"{name} reaches neither the sound nor the MIDI output", keys, True)
            self.meanings |= {f"{name}.{key}": meanings.get(key, Meaning()) for key in keys}

    def idle(self, values: Mapping[str, float]) -> dict[str, str]:
        """The parameters that have no effect at these values, each with the one that is the cause."""
        causes = {}
        for name, meaning in self.meanings.items():
            for key, is_idle_at_zero in ((meaning.needs, True), (meaning.unless, False)):
                other = f"{name.partition('.')[0]}.{key}"
                if key and other in values and (values[other] == 0) == is_idle_at_zero:
                    causes[name] = other
        return causes


def warn_of_unheard(plan: Plan, taps: Iterable[str] = ()) -> None:
    """Warn of each value from outside the preset's file, as from `--set`, that changes nothing."""
    # `--mpe` sets a zone whatever the preset, and the zones also decide which knobs count.
    if not (names := [name for name in plan.preset.overrides if not name.endswith("_zone")]):
        return
    reach = Reach(plan, taps)
    idle = reach.idle(plan.values)
    for name in names:
        if reason := reach.meanings.get(name, Meaning()).unused:
            warn(f"{name} has no effect in this preset, as {reason}")
        elif other := idle.get(name):
            value = plan.parameter(other).stored(plan.values[other])
            warn(
                f"{name} has no effect while {other} is {f'{value:g}' if isinstance(value, float) else value}"
            )
