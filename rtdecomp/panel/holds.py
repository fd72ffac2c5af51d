"""What one page holds down: keys, the pedal and momentary switches. All are let go if the page goes."""

from collections.abc import Callable
from contextlib import suppress

from rtdecomp.base import midi
from rtdecomp.errors import RtdecompError, require_range
from rtdecomp.hosts.live.host import LiveHost

# A screen cannot feel how hard it is struck. This is mezzo-forte, with room for a chord.
_VELOCITY = 90


class Holds:
    def __init__(self, host: LiveHost) -> None:
        self._host = host
        self._releases: dict[int | str, Callable[[], None]] = {}

    def key(self, number: int, is_down: bool) -> None:
        require_range("a key", number, 0, midi.KEYS - 1)
        self._send(number, is_down, (midi.KEY_DOWN, number, _VELOCITY), (midi.KEY_UP, number, 0))

    def pedal(self, is_down: bool) -> None:
        pedal = midi.CONTROL_CHANGE, midi.SUSTAIN
        self._send("pedal", is_down, (*pedal, 127), (*pedal, 0))

    def switch(self, name: str, is_down: bool) -> None:
        link = self._host.link
        song, serial = link.plan.identity, link.instance.serial

        def release() -> None:
            with suppress(RtdecompError):  # An edit has taken the switch away.
                if link.plan.identity == song or link.instance.serial == serial:
                    link.set(name, 0)

        if not link.plan.parameter(name).is_switch:
            raise RtdecompError(f"{name} is not a switch")
        self._hold(name, is_down, lambda: link.set(name, 1), release)

    def release_all(self) -> None:
        while self._releases:
            self._releases.popitem()[1]()

    def _send(self, what: int | str, is_down: bool, down: tuple[int, ...], up: tuple[int, ...]) -> None:
        """On the channel that the preset listens to. The release keeps to it, though the preset changes."""
        link = self._host.link
        channel = max(round(link.instance.values.get("midi.channel", 0)) - 1, 0)
        press, release = (bytes([status | channel, *data]) for status, *data in (down, up))
        self._hold(what, is_down, lambda: link.midi(press), lambda: link.midi(release))

    def _hold(
        self, what: int | str, is_down: bool, press: Callable[[], None], release: Callable[[], None]
    ) -> None:
        if earlier := self._releases.pop(what, None):
            earlier()
        if is_down:
            press()
            self._releases[what] = release
        elif not earlier:  # Another page may have put it down.
            release()
