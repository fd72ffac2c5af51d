"""A PipeWire server of its own, with made-up devices. It touches no sound card, and no desktop's server."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Self

from bench.jack_server import RATE, Player, wait_for

_PROGRAMS = ("pipewire", "pipewire-pulse", "wireplumber", "pactl", "pw-jack", "pw-link", "pw-metadata")
# WirePlumber 0.4 is told by a file to leave the hardware alone, and later ones by a profile.
_WITHOUT_HARDWARE = {
    "wireplumber/main.lua.d/90-enable-all.lua": 'load_module("metadata")\ndevice_defaults.enable()\n',
    "wireplumber/bluetooth.lua.d/90-enable-all.lua": "",
    "pipewire/pipewire.conf.d/no-dbus.conf": "context.properties = { support.dbus = false }\n",
}
# In a virtual machine, PipeWire keeps its blocks at 1024 frames or more. These give it a laptop's freedom.
_AS_ON_A_LAPTOP = {
    "pipewire/pipewire.conf.d/laptop.conf": "context.properties = { vm.overrides = { } }\n",
    "pipewire/pipewire-pulse.conf.d/laptop.conf": "pulse.properties = { vm.overrides = { } }\n",
}


def missing() -> str:
    """What is not installed, or nothing."""
    return ", ".join(program for program in _PROGRAMS if not shutil.which(program))


class PipeWireServer:
    """It has a stereo input, `microphone`, and two outputs: `headphones`, the default, and `speakers`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("PIPEWIRE_", "PULSE_", "DBUS_", "DISPLAY", "LD_LIBRARY_PATH"))
        }
        self.environment = inherited | {
            **dict.fromkeys(("XDG_RUNTIME_DIR", "XDG_STATE_HOME", "XDG_CONFIG_HOME"), str(folder)),
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/no-bus",
            "JACK_DEFAULT_SERVER": f"rtdecomp-none-{os.getpid()}",
        }
        self._daemons: list[subprocess.Popen[bytes]] = []
        self._players: list[Player] = []

    def __enter__(self) -> Self:
        for name, text in (_WITHOUT_HARDWARE | _AS_ON_A_LAPTOP).items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(text)
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for player in self._players:
            player.process.kill()
        self.stop()
        for player in self._players:
            player.process.wait()

    def command(self, *words: str) -> str:
        done = subprocess.run(words, env=self.environment, capture_output=True, text=True, timeout=30)
        return done.stdout

    def start(self) -> None:
        is_old = "libwireplumber 0.4" in self.command("wireplumber", "--version")
        (self.folder / "pipewire-0").unlink(missing_ok=True)
        for daemon in (
            ["pipewire"],
            ["wireplumber", *([] if is_old else ["-p", "policy"])],
            ["pipewire-pulse"],
        ):
            quiet = subprocess.DEVNULL
            self._daemons.append(subprocess.Popen(daemon, env=self.environment, stdout=quiet, stderr=quiet))
            wait_for((self.folder / "pipewire-0").exists, 30, "PipeWire")
        wait_for(lambda: self.command("pactl", "info"), 30, "PipeWire's Pulse server")
        self.plug_in("microphone", "media.class=Audio/Source/Virtual")
        self.plug_in("speakers", "device.form_factor=speaker")
        self.headphones = self.plug_in("headphones", "device.form_factor=headphone")

    def stop(self) -> None:
        while self._daemons:
            (daemon := self._daemons.pop()).kill()
            daemon.wait()

    def plug_in(self, name: str, properties: str) -> str:
        """Add a device, and make it the default. Returns the number that `unplug` takes."""
        kind = "source" if "Source" in properties else "sink"
        options = (
            f"sink_name={name}",
            f"rate={RATE}",
            f"sink_properties='{properties} device.description={name}'",
        )
        module = self.command("pactl", "load-module", "module-null-sink", *options).strip()

        def is_default() -> bool:
            self.command("pactl", f"set-default-{kind}", name)
            return self.command("pactl", f"get-default-{kind}").strip() == name

        wait_for(is_default, 30, f"the device {name}")
        return module

    def unplug(self, module: str) -> None:
        self.command("pactl", "unload-module", module)

    def link(self, source: str, destination: str) -> None:
        wait_for(
            lambda: {source, destination} <= set(self.command("pw-link", "-io").splitlines()), 30, source
        )
        self.command("pw-link", source, destination)

    def live(self, *arguments: object, through: str = "") -> Player:
        """`through` names a program to start it with, such as pw-jack."""
        command = [*through.split(), sys.executable, "-m", "rtdecomp", "live", *map(str, arguments)]
        self._players.append(player := Player(command, self.environment, self.folder))
        player.wait_to_say("Sound from")
        return player
