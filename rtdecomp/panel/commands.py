"""What the page may ask of the host. A message is a JSON object whose `do` names a method here."""

import functools
import inspect
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from rtdecomp.control.mapping import MODES
from rtdecomp.engine.parameters import Files
from rtdecomp.errors import RtdecompError, require_choice, unknown
from rtdecomp.files.preset import shipped_presets
from rtdecomp.hosts.live.controllers import PendingLearn
from rtdecomp.hosts.live.host import LiveHost
from rtdecomp.panel.folders import Folders

T = TypeVar("T")


def _chosen(kind: str, label: str, choices: Mapping[str, T]) -> T:
    require_choice(kind, label, choices)
    return choices[label]


class Commands:
    def __init__(self, host: LiveHost, folders: Folders) -> None:
        self._host, self._folders = host, folders

    def __call__(self, text: str) -> None:
        try:
            arguments = json.loads(text)
            name = arguments.pop("do")
            if name.startswith("_"):
                raise KeyError(name)
            command = getattr(self, name)
            signature = inspect.signature(command)
            for key, value in signature.bind(**arguments).arguments.items():
                if not isinstance(value, signature.parameters[key].annotation):
                    raise TypeError(key)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise RtdecompError("the panel sent a message that is not understood") from None
        self._host.link  # noqa: B018 (refuses every command until the sound has started)
        command(**arguments)

    def set(self, name: str, value: int | float | str) -> None:
        self._host.link.set(name, value)

    def panic(self) -> None:
        self._host.link.panic()

    def preset(self, name: str) -> None:
        self._host.loader.load(_chosen("preset", name, self._folders.presets()))

    def program(self, number: int) -> None:
        self._host.loader.program(number)

    def files(self, name: str, choice: str) -> None:
        settings = {
            f"{node_name}.{key}": setting
            for node_name, node in self._host.loader.plan.nodes.items()
            for key, setting in node.type.fixed.items()
            if isinstance(setting, Files)
        }
        path = _chosen("file", choice, self._folders.choices(_chosen("setting", name, settings)))
        self._host.loader.change_setting(name, path)

    def devices(self, input: str | None = None, output: str | None = None) -> None:
        """With neither, it looks again for devices that were plugged in."""
        changes: dict[str, Any] = {}
        # Other devices may lack the channels that were chosen on these.
        if input and input != self._host.routing.input and self._host.routing.input_channels:
            changes |= {"input": input, "input_channels": (1,)}
        if output and output != self._host.routing.output:
            changes |= {"output": output, "output_channels": None}
        self._host.requests.put(functools.partial(self._host.reroute, **changes))

    def record(self, on: bool, keep_performance: bool = False) -> None:
        path = self._folders.new_file("take", ".wav")
        start = functools.partial(self._host.start_take, path, keep_performance)
        self._host.requests.put(start if on else self._host.stop_take)

    def learn(self, name: str | None, mode: str = "") -> None:
        """No name stops the waiting."""
        if name is not None:
            self._host.loader.plan.parameter(name)
        if mode not in ("", *MODES):
            raise unknown("mode", mode, MODES)
        self._host.controllers.learning = None if name is None else PendingLearn(name, mode, self._own_file())

    def forget(self, name: str) -> None:
        self._host.loader.plan.parameter(name)
        self._host.controllers.learning = None
        self._host.loader.remap(name, None, self._own_file())

    def save(self, name: str, replace: bool = False) -> None:
        """Under the playing preset's name it stays where it is, so that a set list still finds it."""
        own = self._own_file()
        path = own if own and name in (own.name, own.stem) else self._folders.new_file(name, ".toml")
        if path.exists() and not replace:
            raise RtdecompError(f"{path.name} exists; choose another name, or replace it")
        self._host.loader.save(path)
        self._host.report(f"Saved {path.name}.")

    def _own_file(self) -> Path | None:
        """The playing preset's file, if the panel may write to it."""
        path = self._host.loader.plan.preset.path
        return path if path and path not in shipped_presets().values() and self._folders.holds(path) else None
