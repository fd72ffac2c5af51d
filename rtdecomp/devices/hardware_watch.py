"""Noticing when the system moves a running stream to a device that the performer did not choose.

macOS, PipeWire and PulseAudio all do, when a device is unplugged, and PortAudio plays on without a word.
"""

from rtdecomp.devices import core_audio
from rtdecomp.devices.hardware import Hardware, Kind
from rtdecomp.devices.route import Route
from rtdecomp.devices.sound_server import FOLLOWERS, Subscription


class HardwareWatch:
    """`chosen` is where the sound belongs. It is kept up to date, to be handed to the next stream's watch."""

    def __init__(self, route: Route, chosen: dict[Kind, Hardware]) -> None:
        self._route, self._chosen = route, chosen
        # A server that has just started again may not list the devices yet, so ask who knew the chosen ones.
        self._kinds = [kind for kind, hardware in chosen.items() if hardware.number is not None]
        self._server = Subscription() if self._kinds and not route.sink.is_on("Core Audio") else None

    def is_unplugged(self) -> bool:
        """Whether a device of the stream has gone, so that only a new stream can reach it again."""
        numbers = {kind: self._route.hardware[kind].number for kind in self._kinds}
        if not self._server:
            return any(number and not core_audio.is_alive(number) for number in numbers.values())
        return any(
            self._server.is_over
            or not (
                self._route.devices[kind].name in FOLLOWERS or number in [one.number for one in side.devices]
            )
            for kind, number in numbers.items()
            if (side := self._server.sides.get(kind))
        )

    def stray(self) -> str:
        """What has become of the sound, or nothing while it is where it belongs."""
        for kind in self._kinds:
            chosen = now = self._chosen[kind]
            if not self._server:
                now = core_audio.refreshed(self._route.hardware[kind], kind)
            elif side := self._server.sides.get(kind):
                if chosen.name not in [device.name for device in side.devices]:
                    return f"{chosen.name} has been unplugged"
                now = side.behind(self._route.devices[kind].name) or chosen
            if now.is_speakers and not chosen.is_speakers:
                return "the sound has moved to the loudspeakers"
            # Any other move is the performer's own, in the desktop's settings.
            self._chosen[kind] = now
        return ""

    def close(self) -> None:
        if self._server:
            self._server.close()
