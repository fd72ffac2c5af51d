"""Whether a preset will keep up on this machine, measured without a sound card."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtdecomp.base.arrays import as_frames, check_rate
from rtdecomp.base.midi import KEY_DOWN
from rtdecomp.builtin.demo_phrase import demo_phrase
from rtdecomp.errors import RtdecompError
from rtdecomp.hosts.offline import OfflinePlayer
from rtdecomp.player.instance import PresetLike, plan_preset

# A `peak` below the first leaves time to spare, and one above the second drops out. A real callback starts
# with cold caches, runs twice over during a change of preset, and shares its deadline.
AMPLE_PEAK, MOST_PEAK = 0.35, 0.7
_SECONDS = 20
_CHORD = (48, 55, 60, 64)


@dataclass(frozen=True)
class Headroom:
    """`load` and `nodes` are shares of one core. `peak` is the 99.9th percentile block over its deadline."""

    load: float
    peak: float
    nodes: dict[str, float]
    latency_ms: float


def measure_headroom(
    preset: PresetLike,
    *,
    rate: int = 48000,
    block: int = 128,
    settings: Mapping[str, Any] | None = None,
    audio: ArrayLike | None = None,
) -> Headroom:
    """Time the audio callback on `audio`, or on 20 s of a made-up phrase with a chord held.

    Every block of one pass counts, the first ones and any that another program interrupts, as on a stage.
    """
    rate = check_rate(rate)
    sound = np.resize(demo_phrase(rate), _SECONDS * rate) if audio is None else as_frames(audio)
    if not len(sound):
        raise RtdecompError("there is no audio to measure with")
    plan = plan_preset(preset, settings)

    def one_pass(profiling: bool) -> OfflinePlayer:
        player = OfflinePlayer(plan, rate, block=block)
        player.graph.program.scalars.profiling = profiling
        for key in _CHORD if audio is None else ():
            player.midi(bytes([KEY_DOWN, key, 90]))
        player.process(sound)
        return player

    stats, profiled = one_pass(profiling=False).stats(), one_pass(profiling=True)
    load, peak = stats["load"], stats["block_us_p999"] / (1e6 * block / rate)
    total = max(profiled.stats()["load"] * 1e9 * len(sound) / rate, 1)
    nodes = {name: load * busy / total for name, busy in profiled.graph.per_node("busy").items()}
    return Headroom(load, peak, nodes, stats["latency_ms"])
