"""What a performer should know about a route before singing into it."""

from rtdecomp.devices.hardware import NARROW_RATE
from rtdecomp.devices.route import Route


def bluetooth_cautions(route: Route) -> list[str]:
    cautions, output, microphone = [], route.hardware["output"], route.hardware.get("input")
    if output.is_bluetooth:
        cautions.append(
            f"{output.name} seems to be on Bluetooth, so you will hear yourself 0.1 to 0.3 s late. "
            "Use headphones with a cable."
        )
    if microphone and (microphone.is_bluetooth or 0 < microphone.rate <= NARROW_RATE):
        how = "is on Bluetooth, which makes it late and" if microphone.is_bluetooth else "is"
        cautions.append(
            f"The microphone {microphone.name} {how} as narrow as a phone call. Choose another with --input."
        )
    return cautions


def clock_caution(route: Route) -> str:
    """Nothing if the input and the output keep time together."""
    if len({hardware.clock for hardware in route.hardware.values()}) == 1:
        return ""
    cure = "Use one device for both"
    if route.sink.is_on("Core Audio"):
        cure += ", or join them in Audio MIDI Setup as an Aggregate Device with Drift Correction"
    return f"The input and the output have separate clocks, so there may be a click now and then. {cure}."


def pulse_caution(route: Route) -> str:
    if not (route.source and route.is_through_pulse):
        return ""
    is_pipewire = route.hardware["output"].server == "PipeWire"
    cure = "Name pipewire as --input and --output" if is_pipewire else "PipeWire and JACK are faster"
    return f"PulseAudio adds a delay of 40 ms or more, and does not report all of it. {cure}."
