"""Trying this computer's devices as `live` would use them, without a sound, and saying what was found."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtdecomp.base.arrays import check_rate, without_faults
from rtdecomp.control.ports import is_controller, list_ports
from rtdecomp.devices.cautions import bluetooth_cautions, clock_caution, pulse_caution
from rtdecomp.devices.listing import list_devices
from rtdecomp.devices.microphone_permission import silence_advice
from rtdecomp.devices.route import Route, Routing, resolve
from rtdecomp.devices.sound_server import FOLLOWERS
from rtdecomp.devices.stream import Stream
from rtdecomp.engine.callback import dropouts
from rtdecomp.engine.plan import Plan
from rtdecomp.errors import RtdecompError, require_range
from rtdecomp.files.outputs import StrPath
from rtdecomp.hosts.live.engine_link import EngineLink
from rtdecomp.hosts.live.preset_loader import PresetLoader
from rtdecomp.hosts.offline import LARGEST_BLOCK
from rtdecomp.tools.headroom import AMPLE_PEAK, MOST_PEAK, measure_headroom

_LISTENING_SECONDS, _POLL_SECONDS = 3, 1 / 30
# A voice at a working gain peaks well above the first, and the second is as good as clipped.
_QUIET_DB, _CLIPPED_DB = -45, -0.1
# One socket has a microphone in it, and the other only its own hiss.
_OTHER_CHANNEL_DB = 20
# From about here, a singer hears their own voice as an echo.
_LONG_DELAY_MS = 30
_USUAL_RATE, _USUAL_BLOCK = 48000, 128
_MOST_NAMES = 4


@dataclass(frozen=True)
class Finding:
    """`fix` means that `live` will not work until it is put right, and `note` that it could be better."""

    level: Literal["ok", "note", "fix"]
    topic: str
    text: str


@dataclass(frozen=True)
class _Trial:
    peaks_db: list[float]  # of the first input, and of the second if one was opened
    device_ms: float
    preset_ms: float
    block: int
    dropouts: int


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return "; ".join(names[:_MOST_NAMES]) + (f"; and {more} more" if more > 0 else "")


def _devices(route: Route) -> Iterator[Finding]:
    for kind, device in route.devices.items():
        name, channels = route.hardware[kind].name, route.channels[kind]
        way = ", ".join(filter(None, (route.hardware[kind].server, device.api, f"{route.rate} Hz")))
        numbers = f"channel{'s' * (len(channels) > 1)} {' and '.join(map(str, channels))}"
        yield Finding("ok", kind.title(), f"{name}, {numbers} ({way})")
    used = {device.name for device in route.devices.values()} | set(FOLLOWERS)
    others = [one.name for one in list_devices() if one.api == route.sink.api and one.name not in used]
    if others:
        yield Finding("ok", "Others", _some(list(dict.fromkeys(others))))


def _surroundings(route: Route) -> Iterator[Finding]:
    if route.sink.name in FOLLOWERS and not route.hardware["output"].server:
        text = (
            f"It cannot tell what is behind '{route.sink.name}', so it cannot warn of speakers, Bluetooth or "
            "separate clocks. On a desktop, install pactl (the package pulseaudio-utils)."
        )
        yield Finding("note", "Hardware", text)
        return
    if route.may_feed_back:
        text = "The output is loudspeakers, which can howl. Use headphones, or add --speakers."
        yield Finding("note", "Speakers", text)
    bluetooth, clock = " ".join(bluetooth_cautions(route)), clock_caution(route)
    yield Finding("note" if bluetooth else "ok", "Bluetooth", bluetooth or "Not in use.")
    yield Finding("note" if clock else "ok", "Clocks", clock or "The input and the output share one.")


def _try(route: Route, plan: Plan, report: Callable[[str], None]) -> _Trial:
    link = EngineLink(plan, route.rate)
    stream, peaks = Stream(route, link.engine, link.address, dict(route.hardware), silent=True), np.zeros(2)
    try:
        stream.pass_second_input(True)
        report(f"Listening for {_LISTENING_SECONDS} s: sing something. Nothing is played or kept.")
        end = time.monotonic() + _LISTENING_SECONDS
        while time.monotonic() < end:
            time.sleep(_POLL_SECONDS)
            stream.is_playing()
            heard = without_faults(link.collect().frames[:, :2])
            peaks = np.maximum(peaks, np.abs(heard).max(axis=0, initial=0))
    finally:
        stream.close()
    if not link.engine.scalars.blocks:
        raise RtdecompError("the device opened, but no sound passed through it; plug it in again")
    return _Trial(
        [20 * math.log10(peak) if peak else -math.inf for peak in peaks],
        1000 * stream.latency,
        1000 * link.instance.graph.latency / route.rate,
        round(int(link.engine.scalars.clock) / int(link.engine.scalars.blocks)),
        dropouts(link.engine),
    )


def _microphone(route: Route, trial: _Trial, hears_both: bool) -> Finding:
    first, second = trial.peaks_db
    if route.second_channel and not hears_both and second > max(first + _OTHER_CHANNEL_DB, _QUIET_DB):
        text = f"The sound is on channel {route.second_channel}. Add --input-channels {route.second_channel}."
        return Finding("note", "Microphone", text)
    peak = first if route.second_channel else max(first, second)
    if peak == -math.inf:
        return Finding("fix", "Microphone", f"It gives nothing at all. {silence_advice()}")
    text = f"Allowed, and heard with a peak of {peak:.0f} dB."
    if peak < _QUIET_DB:
        return Finding("note", "Microphone", f"{text} If you sang, turn its gain up.")
    if peak > _CLIPPED_DB:
        return Finding("note", "Microphone", f"{text} That clips, so turn its gain down.")
    return Finding("ok", "Microphone", text)


def _delay(route: Route, trial: _Trial) -> Finding:
    text = f"{trial.device_ms:.0f} ms, as the devices report it, and {trial.preset_ms:.0f} ms for the preset."
    if pulse := pulse_caution(route):
        return Finding("note", "Delay", f"{text} {pulse}")
    if trial.device_ms < _LONG_DELAY_MS:
        return Finding("ok", "Delay", text)
    if route.sink.is_on("WASAPI", "MME", "DirectSound"):
        cure = "An audio interface with its ASIO driver is faster."
    elif route.sink.is_on("JACK"):
        is_pipewire = route.hardware["output"].server == "PipeWire"
        cure = "Start with pw-jack -p 256." if is_pipewire else "Give the JACK server a smaller period."
    else:
        cure = "Try --block 128, or an audio interface."
    return Finding("note", "Delay", f"{text} You may hear that as an echo. {cure}")


def _midi() -> Finding:
    try:
        ports = list_ports()
    except RtdecompError as error:
        return Finding("note", "MIDI", f"{_sentence(error)} You can still sing, and use the panel.")
    playing = [name for name in ports.inputs if is_controller(ports.system, name)]
    text = (
        f"{_some(playing)} ({ports.system})." if playing else f"No controller is plugged in ({ports.system})."
    )
    if unused := [name for name in ports.inputs if name not in playing]:
        text += f" Only if named with --midi: {_some(unused)}."
    return Finding("ok", "MIDI", text)


def _headroom(plan: Plan, rate: int, block: int, dropouts: int) -> Finding:
    found = measure_headroom(plan.preset, rate=rate, block=block)
    text = f"{found.load:.0%} of one core at {block} frames; a slow block takes {found.peak:.0%} of its time."
    text += f" Dropouts while listening: {dropouts}." if dropouts else ""
    if found.peak < AMPLE_PEAK and not dropouts:
        return Finding("ok", "Headroom", text)
    chance = "may" if found.peak < MOST_PEAK else "will"
    larger = min(2 << (block - 1).bit_length(), LARGEST_BLOCK)
    return Finding(
        "note", "Headroom", f"{text} It {chance} crackle: close other programs, or add --block {larger}."
    )


def _sentence(error: Exception) -> str:
    return f"{str(error)[0].upper()}{str(error)[1:].rstrip('.')}."


def check_setup(
    preset: StrPath = "full-rig",
    *,
    input: str | None = None,
    output: str | None = None,
    input_channels: Sequence[int] = (1,),
    rate: int | None = None,
    block: int | None = None,
    report: Callable[[str], None] = lambda message: None,
) -> list[Finding]:
    """Listen for 3 s as `Live` would, in silence. Each finding has a `level`, a `topic` and a `text`.

    The level is `ok`, `note` or `fix`. `report` is told when to sing.
    """
    if block is not None:
        require_range("the block size", block, 1, LARGEST_BLOCK, "frames")
    plan, rate = PresetLoader(preset, {}, report).plan, None if rate is None else check_rate(rate)
    # The second channel too, to tell a singer who is plugged into it.
    routing = Routing(input, output, tuple(input_channels), None, rate, block, with_second=True)
    findings, dropouts = [], 0
    try:
        route = resolve(routing)
        rate = route.rate
        findings += [*_devices(route), *_surroundings(route)]
        trial = _try(route, plan, report)
        findings += [_microphone(route, trial, plan.hears_second_input), _delay(route, trial)]
        block, dropouts = min(trial.block, LARGEST_BLOCK), trial.dropouts
    except RtdecompError as error:
        findings.append(Finding("fix", "Sound", _sentence(error)))
    return [*findings, _midi(), _headroom(plan, rate or _USUAL_RATE, block or _USUAL_BLOCK, dropouts)]
