"""A preset as a plugin: a program feeds it blocks, and sets its parameters by name."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from rtdecomp.base.arrays import Array
from rtdecomp.engine.node import NodeType
from rtdecomp.engine.parameters import Parameter
from rtdecomp.files.outputs import StrPath
from rtdecomp.hosts.offline import LARGEST_BLOCK, OfflinePlayer
from rtdecomp.player.instance import PresetLike, plan_preset


class Processor:
    """The compiled graph of a preset, fed block by block. The output does not depend on the blocks' sizes.

    `preset` is a shipped name or a TOML file, and `settings` overrides its values by `NODE.PARAM`. `taps`
    names ports to `read`. `block` is the most frames for one call of the engine, as `stats` counts them.
    `node_types` adds types that are not installed. Use a processor from one thread at a time.

    >>> processor = Processor("thru", 48000)
    >>> processor.set("output.volume", "-6dB")
    >>> processor.process([0.0] * 128).shape
    (128, 2)
    """

    def __init__(
        self,
        preset: PresetLike,
        rate: int,
        *,
        settings: Mapping[str, Any] | None = None,
        taps: Iterable[str] = (),
        block: int = LARGEST_BLOCK,
        node_types: Mapping[str, NodeType] | None = None,
    ) -> None:
        self._node_types = node_types
        self._first = plan_preset(preset, settings, node_types), rate, tuple(taps), block
        self.reset()

    def reset(self) -> None:
        """Become as new: silent, at time 0, with the preset's values and nothing scheduled."""
        self._player = OfflinePlayer(*self._first)

    @property
    def rate(self) -> int:
        return self._player.rate

    @property
    def latency(self) -> int:
        """The samples by which the output lags the input."""
        return self._player.graph.latency

    @property
    def tail(self) -> float:
        """The most seconds for which it sounds on after the input ends."""
        return self._player.graph.tail

    @property
    def clock(self) -> int:
        """The samples processed so far."""
        return self._player.clock

    @property
    def parameters(self) -> dict[str, Parameter]:
        """What can be `set`, by `NODE.PARAM`."""
        return {name: self._player.plan.parameter(name) for name in self._player.plan.values}

    def get(self, name: str) -> float:
        self._player.plan.parameter(name)
        self._player.take_due(self.clock + 1)
        return self._player.instance.values[name]

    def set(self, name: str, value: float | str, *, at: int | None = None) -> None:
        """Move a parameter, now or when `clock` reaches `at`. Text may carry a unit, like `-6dB`."""
        number = self._player.plan.parameter(name).parse(name, value)
        self._player.at(at, self._player.set, name, number)

    def send_midi(self, message: Iterable[int], *, at: int | None = None) -> None:
        """Play one MIDI message, given as its bytes, through the preset's mappings and keys.

        Clock pulses set `input.tempo`.
        """
        self._player.at(at, self._player.midi, bytes(message))

    def panic(self, *, at: int | None = None) -> None:
        """Silence every node. Parameters, and what was captured, stay."""
        self._player.at(at, self._player.panic)

    def load(
        self,
        preset: PresetLike,
        *,
        settings: Mapping[str, Any] | None = None,
        at: int | None = None,
        carry: bool = False,
    ) -> None:
        """Go over to another preset, which is prepared when its time comes. Names then refer to it.

        The old one's tail rings out, keys stay down, and a preset that returns still has its captures.
        With `carry`, the master volume, trim, bypass and tempo carry over too, as they do live.
        """
        self._player.load(plan_preset(preset, settings, self._node_types), carry, at)

    def process(self, audio: ArrayLike) -> Array:
        """Turn (frames,) or (frames, channels) into float32 (frames, 2), `latency` samples late."""
        return self._player.process(audio)

    def read(self, tap: str) -> Array:
        """What a tapped port has given since the last read, on the processor's `clock`.

        Audio and controls have the shape (frames, channels). Events are records with `time` in samples,
        `kind`, and the port's columns by name, such as `rows["frequency"]`; notes have `key`, `value` and
        `channel`. In order, the columns also answer to `number`, `value`, `third` and `fourth`.
        """
        return self._player.read(tap)

    def save(self, node: str, path: StrPath) -> None:
        """Write what a node has captured, such as a resonator's mode set."""
        self._player.instance.saver(node)(path)

    def stats(self) -> dict[str, float]:
        """The latency, and how long the blocks took."""
        return self._player.stats()
