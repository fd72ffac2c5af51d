"""Checks that a node type or a preset keeps the contract, in the spirit of pluginval.

Every built-in node and shipped preset goes through it, and so can yours: `validate_node(NODE)`.
"""

import itertools
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.engine.node import TICK, Kind, NodeType
from rtdecomp.errors import RtdecompError
from rtdecomp.files.preset import Preset, load_preset, parse_preset
from rtdecomp.files.preset_writer import preset_text
from rtdecomp.hosts.offline import OfflinePlayer
from rtdecomp.nodes import find_node
from rtdecomp.player.instance import PresetLike, plan_preset
from rtdecomp.player.player import SET_UP

RATES = (8000, 44100, 48000, 96000, 192000)
_RATE = 48000
_BLOCKS = (1, 7, 64, 1000, 16384)
# Finite, so that the engine lets it by, and a value that no node would write.
_UNWRITTEN = np.float32(-54321.125)
# What can feed an input that needs events, by its columns.
_FEEDERS = ("pitch", "modal")


def phrase(rate: int, seconds: float = 0.8) -> Array:
    """Struck, harmonic notes over faint noise, which wake every kind of analysis."""
    time = np.arange(round(seconds * rate)) / rate
    age, pitch = time % 0.3, np.array([220.0, 330.0, 262.0])[(time // 0.3).astype(int) % 3]
    notes = sum(np.sin(2 * np.pi * k * pitch * age) * np.exp(-3 * k * age) / k for k in range(1, 7))
    noise = np.random.default_rng(0).normal(0, 1e-4, len(time))
    return (0.2 * notes * np.minimum((0.3 - age) * 200, 1) + noise).astype(np.float32)


def _hard_signals(frames: int) -> Array:
    noise = np.random.default_rng(1).uniform(-1, 1, frames)
    faults = np.resize([np.nan, np.inf, -np.inf, 1e20, 0.5], frames)
    parts = [np.zeros(frames), np.ones(frames), np.resize([1.0, -1.0], frames), noise, 1e-40 * noise, faults]
    return np.concatenate([*parts, 999 * noise, np.zeros(frames)]).astype(np.float32)


def _random_midi(rng: np.random.Generator) -> bytes:
    status = int(rng.choice([0x80, 0x90, 0x90, 0x90, 0xA0, 0xB0, 0xC0, 0xD0, 0xE0, 0xF8])) | int(
        rng.integers(2)
    )
    data = [int(rng.choice([0, 6, 64, 100, 101, 123, 127, *rng.integers(0, 128, 12)])) for _ in range(2)]
    # CC 7 would often leave the rest of a check listening to silence.
    return bytes([status, data[0] + (data[0] == 7), data[1]][: 2 if 0xC0 <= status < 0xE0 else 3])


class _Subject:
    """A preset under test, and the nodes of it that are looked at closely."""

    def __init__(self, preset: Preset, node_types: Mapping[str, NodeType], watched: list[str] | None) -> None:
        self.preset, self.node_types = preset, node_types
        self.plan = plan_preset(preset, None, node_types)
        self.watched = watched or list(self.plan.nodes)
        self.ports = [
            f"{name}.{port}" for name in self.watched for port in self.plan.nodes[name].type.outputs
        ]

    def start(self, rate: int = _RATE, block: int = 16384, **settings: Any) -> OfflinePlayer:
        return OfflinePlayer(plan_preset(self.preset, settings, self.node_types), rate, self.ports, block)

    def parameters(self, player: OfflinePlayer) -> dict[str, Any]:
        """Not the canceller's switch, whose soundcheck would mute what is being checked."""
        return {
            name: player.plan.parameter(name)
            for name in player.plan.values
            if name.partition(".")[0] in self.watched and name not in SET_UP
        }

    def perform(self, player: OfflinePlayer, frames: int, every: int) -> None:
        """Schedule a chord, and a random change of a parameter and a random MIDI message `every` samples."""
        rng, parameters = np.random.default_rng(2), list(self.parameters(player).items())
        for key in (57, 64):
            player.at(player.clock + 100, player.midi, bytes([0x90, key, 100]))
        for at in range(player.clock + every, player.clock + frames, every):
            player.at(at, player.midi, _random_midi(rng))
            if parameters:
                name, parameter = parameters[rng.integers(len(parameters))]
                value = rng.choice(
                    [parameter.low, parameter.high, *rng.uniform(parameter.low, parameter.high, 3)]
                )
                player.at(at, player.set, name, round(value) if parameter.integer else value)

    def heard(self, player: OfflinePlayer, output: Array) -> dict[str, Array]:
        return {"the output": output, **{port: player.read(port) for port in self.ports}}

    def faults(self, player: OfflinePlayer, output: Array, when: str) -> Iterator[str]:
        for node, resets in player.graph.per_node("resets").items():
            if resets:
                yield f"{node} blew up {when}"
        if not np.all(np.abs(output) <= 1):
            yield f"the output leaves -1 to 1 {when}"
        for port, given in self.heard(player, output).items():
            if given.dtype.names and not all(np.isfinite(given[cell]).all() for cell in given.dtype.names):
                yield f"{port} sends an event that is not finite {when}"


def _differences(first: dict[str, Array], second: dict[str, Array]) -> Iterator[str]:
    for name, one in first.items():
        other = second[name]
        if one.shape != other.shape or not np.all(one == other):
            yield name


def _rates_and_signals(subject: _Subject) -> Iterator[str]:
    for rate in RATES:
        player = subject.start(rate)
        player.midi(bytes([0x90, 60, 100]))
        signal = np.concatenate([phrase(rate, 0.4), _hard_signals(rate // 10)])
        yield from subject.faults(player, player.process(signal), f"on hard signals at {rate} Hz")


def _block_sizes(subject: _Subject) -> Iterator[str]:
    signal, results = phrase(_RATE), {}
    for block in (*_BLOCKS, "changing"):
        player = subject.start(block=block if isinstance(block, int) else 16384)
        subject.perform(player, len(signal), 1501)
        cuts: Any = (
            [] if isinstance(block, int) else np.cumsum(np.random.default_rng(3).integers(0, 300, 250))
        )
        output = np.concatenate([player.process(piece) for piece in np.split(signal, cuts)])
        results[block] = subject.heard(player, output)
    for block, result in results.items():
        for name in _differences(results[TICK], result):
            yield f"{name} differs between blocks of {TICK} and {block}"


def _parameters(subject: _Subject) -> Iterator[str]:
    for rate, every in ((_RATE, 5), (8000, 97), (96000, 997)):
        player, signal = subject.start(rate), phrase(rate, 0.4 if every < 10 else 1.5)
        subject.perform(player, len(signal), every)
        yield from subject.faults(player, player.process(signal), f"with a change every {every} samples")
    player, signal = subject.start(), phrase(_RATE, 0.3)
    for name, parameter in subject.parameters(player).items():
        usual = player.plan.values[name]
        for bound in (parameter.low, parameter.high):
            player.set(name, bound)
            player.midi(bytes([0x90, 60, 100]))
            faults = list(subject.faults(player, player.process(signal), f"with {name} = {bound:g}"))
            if faults:
                yield from faults
                return
        player.set(name, usual)


def _settings(subject: _Subject) -> Iterator[str]:
    for node in subject.watched:
        for key, setting in subject.plan.nodes[node].type.fixed.items():
            for bound in (getattr(setting, end) for end in ("low", "high") if hasattr(setting, end)):
                player = subject.start(**{f"{node}.{key}": bound})
                subject.perform(player, _RATE // 2, 499)
                output = player.process(phrase(_RATE, 0.5))
                yield from subject.faults(player, output, f"with {node}.{key} = {bound:g}")


def _roughness(audio: Array) -> float:
    """The peak above about 10 kHz, where a click stands out from a mellow sound."""
    return float(np.abs(np.diff(audio, 6, axis=0)).max() / 20)


def _clicks(subject: _Subject) -> Iterator[str]:
    """A jump in a smoothed parameter is no rougher than the sound on either side of it."""
    piece = _RATE // 4
    time = np.arange(4 * piece) / _RATE
    tone = sum(0.15 / k * np.sin(2 * np.pi * 220 * k * time) for k in (1, 2, 3))
    player = subject.start()
    for key in (57, 64):
        player.midi(bytes([0x90, key, 80]))
    audible = [port for port in subject.ports if subject.plan.kind(subject.plan.port(port)).is_audio]
    for name, parameter in subject.parameters(player).items():
        if not parameter.smoothing:
            continue
        usual = player.plan.values[name]
        far = max(parameter.low, parameter.high, key=lambda bound: abs(bound - usual))
        jumps = (piece + 30, 2 * piece + 161)
        player.at(player.clock + jumps[0], player.set, name, far)
        player.at(player.clock + jumps[1], player.set, name, usual)
        heard = subject.heard(player, player.process(tone))
        for port, jump in itertools.product(audible, jumps):
            if port == "output.out" and not name.startswith("output."):
                continue  # A level turned right up meets the limiter, which is not what is on trial.
            audio, moving = heard[port], round(parameter.smoothing * _RATE) + 4 * TICK + player.graph.latency
            steady = max(_roughness(audio[: jump - 8]), _roughness(audio[jump + moving :]))
            if _roughness(audio[jump - 8 : jump + moving]) > 3 * steady + 2e-3 * np.abs(audio).max():
                yield f"{port} clicks when {name} jumps between {usual:g} and {far:g}"


def _every_sample_written(subject: _Subject) -> Iterator[str]:
    player, signal = subject.start(), phrase(_RATE, 0.4)
    graph = player.graph
    steps = [
        step
        for step, owner in zip(graph.program.steps, graph.owners, strict=True)
        if owner in subject.watched
    ]
    for tick in np.split(np.pad(signal, 20 * TICK), len(signal) // TICK + 40):
        for step in steps:
            graph.program.signals[step["first_signal"] : step["last_signal"]] = _UNWRITTEN
        player.process(tick)
    for port in subject.ports:
        if not (given := player.read(port)).dtype.names and np.any(np.abs(given - _UNWRITTEN) < 1000):
            yield f"{port} is not written in full on every tick"


def _reset(subject: _Subject) -> Iterator[str]:
    signal = phrase(_RATE, 0.4)
    new, used = subject.start(), subject.start()
    # As long as a whole number of every likely hop, since a node may count its hops by the graph's clock.
    frames = TICK * 720
    for player, before in ((new, np.zeros(frames)), (used, np.resize(signal[::-1], frames))):
        # Both get the key, since a preset may map it to a parameter, but only one has time to play it.
        player.at(0 if player is used else frames - 1, player.midi, bytes([0x90, 60, 100]))
        subject.heard(player, player.process(before))
        player.panic()
    first, second = (subject.heard(player, player.process(signal)) for player in (new, used))
    for name in _differences(first, second):
        yield f"{name} remembers what came before a reset"


def _latency(subject: _Subject) -> Iterator[str]:
    """Silence gives silence, and where a click comes through as a click, it is as late as declared."""
    player = subject.start()
    click = np.zeros(_RATE // 2, np.float32)
    click[at := _RATE // 4 + 11] = 0.5
    for port, given in subject.heard(player, player.process(click)).items():
        if port not in subject.ports or not player.graph.taps[port].kind.is_audio:
            continue
        power, declared = np.square(given).sum(axis=1), player.graph.taps[port].latency
        if power[:at].max() > 1e-8:
            yield f"{port} sounds before any input"
        alone = all(node.aligned for node in subject.plan.nodes.values()) and not player.graph.plays_keys
        if alone and power.max() > 0.9 * power.sum() > 1e-6 and power.argmax() - at != declared:
            yield f"{port} delays a click by {power.argmax() - at} samples, but declares {declared}"


def _saving(subject: _Subject) -> Iterator[str]:
    rng, player = np.random.default_rng(4), subject.start()
    values = {
        name: float(round(value) if parameter.integer else value)
        for name, parameter in subject.parameters(player).items()
        if not parameter.is_trigger
        for value in [rng.uniform(parameter.low, parameter.high)]
    }
    folder = subject.preset.folder
    saved = preset_text(subject.plan.preset, subject.plan.stored(values), folder)
    loaded = plan_preset(parse_preset(saved, folder=folder), None, subject.node_types)
    if any(loaded.values[name] != value for name, value in values.items()):
        yield "a saved preset loads with other values"
    if preset_text(loaded.preset, loaded.stored({}), folder) != saved:
        yield "saving a loaded preset changes its bytes"


def _captures(subject: _Subject) -> Iterator[str]:
    """With each button and switch on in turn. What was captured outlasts a reset, and fits a new graph."""
    player = subject.start()
    for name, parameter in subject.parameters(player).items() if player.instance.captures.declared else ():
        if parameter.choices != ("off", "on"):
            continue
        for value in (1, 0):
            player.set(name, value)
            player.process(phrase(_RATE))
        player.panic()
        player.process(np.zeros(TICK))
        for (node, captured), rate in itertools.product(player.instance.unsaved().items(), (_RATE, 44100)):
            own, new = player.instance.captures, subject.start(rate)
            if rate != _RATE and not all(own.declared[node][one].write for one in captured.forms):
                continue
            try:
                new.instance.captures.restore(node, captured)
            except RtdecompError as error:
                yield f"{node} refuses its own captures at {rate} Hz: {error}"
            if rate == _RATE and new.instance.captures.read(node)[1] != own.read(node)[1]:
                yield f"the captures of {node} are not the same once they are written back"
            yield from subject.faults(new, new.process(phrase(rate, 0.2)), f"with its captures at {rate} Hz")


_CHECKS: tuple[Callable[[_Subject], Iterator[str]], ...] = (
    _rates_and_signals,
    _block_sizes,
    _parameters,
    _settings,
    _clicks,
    _every_sample_written,
    _reset,
    _latency,
    _saving,
    _captures,
)


def _validate(subject: _Subject) -> list[str]:
    faults: dict[str, None] = {}
    # An exception in compiled code, such as a failed bounds check, has no caller to reach but this hook.
    usual = sys.unraisablehook
    sys.unraisablehook = lambda e: faults.setdefault(f"a kernel raised {e.exc_value!r}")
    try:
        for check in _CHECKS:
            faults.update(dict.fromkeys(check(subject)))
    finally:
        sys.unraisablehook = usual
    return list(faults)


def validate_preset(preset: PresetLike) -> list[str]:
    """What is wrong with a preset's behaviour; nothing, if it keeps the contract."""
    return _validate(_Subject(preset if isinstance(preset, Preset) else load_preset(preset), {}, None))


def harness(node: NodeType, settings: Mapping[str, Any] | None = None) -> Preset:
    """A preset in which a node of the type `tested` has all its inputs fed."""
    lines, feeders = [], set()
    for key, declared in node.inputs.items():
        source = "input" if node.kinds[key].is_audio else "midi"
        if node.kinds[key] == Kind.ROWS:
            fitting = (
                (feeder, port)
                for feeder in _FEEDERS
                for port, out in find_node(feeder).outputs.items()
                if out.columns and declared.columns in ((), out.columns)
            )
            if not (found := next(fitting, None)):
                continue
            feeders.add(found[0])
            source = ".".join(found)
        lines.append(f'{key} = "{source}"')
    audible = [f"tested.{key}" for key in node.outputs if node.kinds[key].is_audio]
    text = f"version = 1\noutput = {json.dumps(audible[:1] or ['input'])}\n"
    text += "".join(f'[nodes.{feeder}]\ntype = "{feeder}"\ninput = "input"\n' for feeder in sorted(feeders))
    preset = parse_preset(text + '[nodes.tested]\ntype = "tested"\n' + "\n".join(lines) + "\n")
    return preset.with_settings({f"tested.{key}": value for key, value in (settings or {}).items()})


def validate_node(node: NodeType | str, settings: Mapping[str, Any] | None = None) -> list[str]:
    """What is wrong with a node type, or with the installed one of that name; nothing, if all is well.

    `settings` gives values to what the node cannot do without, such as a file. Allocating is already an
    error when a kernel compiles; run with `NUMBA_BOUNDSCHECK=1` to check its indices too.
    """
    node = find_node(node) if isinstance(node, str) else node
    return _validate(_Subject(harness(node, settings), {"tested": node}, ["tested"]))
