"""Playing live from a program."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from rtdecomp.base.arrays import check_rate
from rtdecomp.devices.route import Routing
from rtdecomp.errors import RtdecompError, require_range, warn
from rtdecomp.files.audio_in import read_audio
from rtdecomp.files.outputs import StrPath
from rtdecomp.hosts.live.host import LiveHost, Setup
from rtdecomp.hosts.live.notices import Notices
from rtdecomp.hosts.live.preset_loader import PresetLoader
from rtdecomp.hosts.live.recorder import check_take_name
from rtdecomp.hosts.offline import LARGEST_BLOCK

_LONGEST_LOOP_SECONDS = 1800


class Live:
    """A preset, or a set list, playing on an audio device. The options are those of `rtdecomp live`.

    Channels count from 1. `report` is given each message for the performer; by default they are warnings.
    `set`, `send_midi`, `panic` and `load` may be called from any thread.

        with Live("full-rig") as live:
            live.set("output.volume", "-6dB")
            live.wait(seconds=10)
    """

    def __init__(
        self,
        preset: StrPath,
        *,
        settings: Mapping[str, Any] | None = None,
        input: str | None = None,
        output: str | None = None,
        input_channels: Sequence[int] = (1,),
        output_channels: Sequence[int] | None = None,
        rate: int | None = None,
        block: int | None = None,
        loop: StrPath | None = None,
        midi: Sequence[str] = (),
        midi_out: str | None = None,
        osc: str | int | None = None,
        osc_out: str | int | None = None,
        record: StrPath | None = None,
        keep_performance: bool = False,
        speakers: bool = False,
        report: Callable[[str], None] = warn,
    ) -> None:
        if block is not None:
            require_range("the block size", block, 1, LARGEST_BLOCK, "frames")
        if record:
            check_take_name(Path(record))
        elif keep_performance:
            raise RtdecompError(
                "keeping the performance needs a recording to keep it beside; add --record FILE"
            )
        notices = Notices(report)
        loader = PresetLoader(
            preset, ({"input.speakers": "on"} if speakers else {}) | dict(settings or {}), notices.report
        )
        channels = () if loop else tuple(input_channels), tuple(output_channels or ()) or None
        setup = Setup(
            routing=Routing(input, output, *channels, None if rate is None else check_rate(rate), block),
            loop=read_audio(loop, longest=_LONGEST_LOOP_SECONDS) if loop else None,
            midi=[midi] if isinstance(midi, str) else list(midi),
            midi_out=midi_out,
            osc=osc,
            osc_out=osc_out,
            record=Path(record) if record else None,
            keep_performance=keep_performance,
        )
        self._host = LiveHost(loader, setup, notices)

    def __enter__(self) -> Self:
        self._host.begin()
        return self

    def __exit__(self, *_: object) -> None:
        self._host.end()

    def wait(self, seconds: float = math.inf) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, 0.1))

    def set(self, name: str, value: float | str) -> None:
        self._host.link.set(name, value)

    def get(self, name: str) -> float:
        self._host.loader.plan.parameter(name)
        return self._host.loader.values()[name]

    def send_midi(self, message: Sequence[int]) -> None:
        """As if a controller had sent these bytes."""
        self._host.controllers.receive(bytes(message))

    def panic(self) -> None:
        self._host.link.panic()

    def load(self, preset: StrPath) -> None:
        """Go over to another preset once it is ready. If it fails to load, that is reported."""
        self._host.loader.load(preset)

    def save(self, node: str, path: StrPath) -> None:
        """Write what a node has captured."""
        self._host.link.instance.saver(node)(path)

    def stats(self) -> dict[str, float]:
        """The graph's latency and the device's, the dropouts, and how long the blocks took."""
        return self._host.stats()
