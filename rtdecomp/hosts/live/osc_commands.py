"""What OSC messages mean to a live host, and what it sends out."""

import math
from typing import Any

from rtdecomp.control.osc import OscOutput
from rtdecomp.errors import RtdecompError
from rtdecomp.hosts.live.meters import Readings
from rtdecomp.hosts.live.preset_loader import PresetLoader


def obey(loader: PresetLoader, address: str, arguments: list[Any]) -> None:
    if not (link := loader.link):
        return
    value = arguments[0] if arguments else 1
    is_number = isinstance(value, int | float) and math.isfinite(value)
    if address == "/panic":
        link.panic()
    elif address == "/program":
        if not (arguments and is_number):
            raise RtdecompError("/program takes the number of a preset in the set list")
        loader.program(int(value))
    else:
        name = address.removeprefix("/").replace("/", ".")
        parameter = loader.plan.parameter(name)
        if not arguments and not parameter.is_trigger:
            raise RtdecompError(f"{address} needs a value")
        if isinstance(value, list):
            raise RtdecompError(f"{address} takes one value, not an array")
        # A patch's fader overshoots more often than it means harm.
        if is_number:
            value = min(max(round(value) if parameter.integer else value, parameter.low), parameter.high)
        link.set(name, value)


def send_readings(output: OscOutput, readings: Readings) -> None:
    for name, value in readings.controls.items():
        output.send(name, [value])
    for name, rows in readings.rows.items():
        for row in rows:
            output.send(name, row)
