"""The line that `live` keeps up to date on a terminal."""

import math

from rich.text import Text

from rtdecomp.hosts.live.host import LiveHost
from rtdecomp.hosts.live.room_watch import RoomReadings

_CELLS = 12
_FLOOR_DB, _HOT_DB = -60, -6
# With less margin than this, a room starts to ring.
_THIN_MARGIN_DB = 3


def _meter(name: str, peak: float, light: str, lit: bool) -> Text:
    decibels = max(20 * math.log10(peak + 1e-9), _FLOOR_DB)
    filled = min(round(_CELLS * (1 - decibels / _FLOOR_DB)), _CELLS)
    colour = "red" if lit else "yellow" if decibels > _HOT_DB else "green"
    bar = ("█" * filled, colour), ("·" * (_CELLS - filled), "dim")
    return Text.assemble(f"{name} ", *bar, (light, "bold white on red") if lit else f"{decibels:4.0f}", " ")


def _room(room: RoomReadings | None) -> Text:
    if not room:
        return Text()
    text = Text(f"DUCK {room['duck_db']:.0f} dB " if room["duck_db"] else "", "bold red")
    text.append(f"treble -{room['treble_db']:.0f} dB " if room["treble_db"] else "", "not bold yellow")
    if room["speakers"] in ("soundcheck", "searching", "learning"):
        text.append(f"{room['speakers']} ", "bold yellow")
    elif room["round_trip_ms"] is not None and (margin := room["margin_db"]) is not None:
        text.append(
            f"echo {room['round_trip_ms']:.0f} ms margin {margin:.0f} dB ",
            "not bold yellow" if margin < _THIN_MARGIN_DB else "not bold default",
        )
    elif room["speakers"] == "locked":
        text.append("no echo ", "not bold default")
    return text


def status_line(host: LiveHost) -> Text:
    if not host.is_playing:
        return Text("NO SOUND: waiting for the audio device", "bold white on red")
    readings, stats, take = host.readings, host.stats(), host.take
    return Text.assemble(
        _meter("in", readings.input_peak, "CLIP", readings.input_clips),
        _meter("out", readings.output_peak, " LIM", readings.output_limits),
        (f"{readings.note:4}", "bold cyan"),
        _room(readings.room),
        f"load {readings.load:3.0%} ",
        (f"drops {readings.dropouts} ", "yellow" if readings.dropouts else ""),
        f"{stats['latency_ms']:.0f}+{stats['device_latency_ms']:.0f} ms",
        (f" REC {take.length}" if take else " REC FAILED" if host.take_failure else "", "bold red"),
        no_wrap=True,
        overflow="crop",
    )
