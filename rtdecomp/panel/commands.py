"""What the page may ask of the host. A message is a JSON object whose `do` names a method here.

If it has a `ticket`, the answer carries that, with the method's `result` or an `error`.
"""

import functools
import inspect
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from rtdecomp.control.mapping import MODES
from rtdecomp.engine.meaning import short_name
from rtdecomp.engine.parameters import Files
from rtdecomp.engine.plan import CAPTURES_FILE
from rtdecomp.errors import RtdecompError, require_choice, require_range, unknown
from rtdecomp.files.preset import parse_preset, shipped_presets
from rtdecomp.hosts.live.host import LiveHost
from rtdecomp.hosts.live.rescue import without_rescue_mark
from rtdecomp.panel.folders import Folders, is_preset
from rtdecomp.panel.holds import Holds

T = TypeVar("T")
# These touch no file, and never wait behind one that does.
_QUICK = (
    "set",
    "move",
    "panic",
    "key",
    "pedal",
    "hold",
    "still_here",
    "step",
    "program",
    "keep_dry",
    "record",
)
# In place of a file's label, neither of which a label can be.
_AS_IN_THE_PRESET, _NO_FILE = "/preset", "/none"


class Call(NamedTuple):
    run: Callable[[], object]
    is_quick: bool
    ticket: object


def read_call(commands: "Commands", text: str) -> Call:
    try:
        arguments = json.loads(text)
        name, ticket = arguments.pop("do"), arguments.pop("ticket", None)
        if name.startswith("_"):
            raise KeyError(name)
        command = getattr(commands, name)
        signature = inspect.signature(command)
        for key, value in signature.bind(**arguments).arguments.items():
            if not isinstance(value, signature.parameters[key].annotation):
                raise TypeError(key)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise RtdecompError("the panel sent a message that is not understood") from None

    def run() -> object:
        commands._host.link  # noqa: B018 (refuses every command until the sound has started)
        return command(**arguments)

    return Call(run, name in _QUICK, ticket)


class Commands:
    """One for each page."""

    def __init__(self, host: LiveHost, folders: Folders) -> None:
        self._host, self._folders, self._learn = host, folders, host.controllers.learn
        self.holds = Holds(host)

    def __call__(self, text: str) -> object:
        return read_call(self, text).run()

    def set(self, name: str, value: int | float | str) -> None:
        self._host.link.set(name, value)

    def move(self, name: str, start: int | float, value: int | float) -> bool:
        """As `set`, unless something else has moved it from `start`."""
        if is_there := self._host.link.instance.values.get(name) == start:
            self._host.link.set(name, value)
        return is_there

    def parse(self, name: str, value: str) -> float:
        """The number that `set` would make of a text."""
        return self._host.loader.plan.parameter(name).parse(name, value)

    def panic(self) -> None:
        self._host.link.panic()

    def key(self, number: int, on: bool) -> None:
        self.holds.key(number, on)

    def pedal(self, on: bool) -> None:
        self.holds.pedal(on)

    def hold(self, name: str, on: bool) -> None:
        self.holds.switch(name, on)

    def still_here(self) -> None:
        """Any message says so. A page that is silent for long has what it holds let go."""

    def presets(self) -> list[tuple[str, str, str]]:
        """Each one's label, title and place, as they are on disk now."""
        self._folders.search()
        return [(label, *self._folders.titles(path)) for label, path in self._folders.presets().items()]

    def preset(self, name: str) -> None:
        self._host.loader.load(self._chosen("preset", name, self._folders.presets))

    def program(self, number: int) -> None:
        self._host.loader.program(number)

    def step(self, by: int) -> None:
        require_range("a step", abs(by), 1, 1)
        self._host.loader.step(by)

    def revert(self) -> None:
        self._host.loader.revert()

    def choices(self, name: str) -> list[tuple[str, str, str]]:
        """As `presets`, for a setting that names files."""
        setting, (node, _, key) = self._setting(name), name.partition(".")
        plan = self._host.loader.plan
        table = parse_preset(plan.preset.text).nodes.get(node, {})
        own = table.get(key, setting.default)
        if key == plan.nodes[node].type.save_setting:
            own = table.get(CAPTURES_FILE) or own
        names = [short_name(one) for one in ([own] if isinstance(own, str) else own) if one]
        self._folders.search()
        return [
            (_AS_IN_THE_PRESET, ", ".join(names) or "none", "as in the preset"),
            *([(_NO_FILE, "none", "")] if names and not setting.default else []),
            *((label, *self._folders.titles(path)) for label, path in self._folders.choices(setting).items()),
        ]

    def files(self, name: str, choice: str) -> None:
        offered = functools.partial(self._folders.choices, self._setting(name))
        special = {_AS_IN_THE_PRESET: None, _NO_FILE: ""}
        path = special[choice] if choice in special else self._chosen("file", choice, offered)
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

    def keep_dry(self, on: bool) -> None:
        """For every take from the next on, whichever page starts it."""
        self._host.keeps_performance = on

    def record(self, on: bool, keep_performance: bool = False) -> None:
        path, keeps = self._folders.new_file("take", ".wav"), keep_performance or self._host.keeps_performance
        start = functools.partial(self._host.start_take, path, keeps)
        self._host.requests.put(start if on else self._host.stop_take)

    def dismiss(self) -> None:
        """The performer has seen that a recording failed."""
        self._host.take_failure = ""

    def learning(self, on: bool) -> None:
        self._learn.end()
        self._learn.is_on = on

    def learn(self, name: str | None, mode: str = "") -> None:
        """No name stops the waiting."""
        if name is not None:
            self._host.loader.plan.parameter(name)
        if mode not in ("", *MODES):
            raise unknown("mode", mode, MODES)
        self._learn.mode = mode
        self._learn.wait_for(name, self._own_file())

    def settle(self, alone: bool) -> None:
        """Map a learnt control that was in use: to this parameter `alone`, or to the others too."""
        self._learn.settle(alone=alone)

    def forget(self, name: str) -> None:
        self._host.loader.plan.parameter(name)
        self._learn.forget(name, self._own_file())

    def exists(self, name: str) -> bool:
        """Whether `save` would have to replace a preset. It refuses a name that `save` would."""
        return self._destination(name).exists()

    def save(self, name: str, replace: bool = False) -> None:
        if (path := self._destination(name)).exists() and not replace:
            raise RtdecompError(f"{path.name} exists; choose another name, or replace it")
        songs, before = self._host.loader.set_list, self._host.loader.plan.preset.title
        was_listed = songs.position is not None
        self._host.loader.save(path)
        has_left = was_listed and songs.position is None
        self._host.report(
            f"Saved {path.name}." + f" The set list still has {before} in its place." * has_left
        )

    def _destination(self, name: str) -> Path:
        """Under the playing preset's name it stays where it is, so that a set list still finds it.

        So does what was rescued from a preset, under that one's name.
        """
        if (own := self._own_file()) and name.strip() in (own.name, own.stem):
            return own
        if own and without_rescue_mark(own).stem == name.strip().removesuffix(".toml"):
            return without_rescue_mark(own)
        if (path := self._folders.new_file(name, ".toml")).exists() and not is_preset(path):
            raise RtdecompError(f"{path.name} is a set list or some other file; choose another name")
        return path

    def _setting(self, name: str) -> Files:
        settings = {
            f"{node_name}.{key}": setting
            for node_name, node in self._host.loader.plan.nodes.items()
            for key, setting in node.type.fixed.items()
            if isinstance(setting, Files)
        }
        require_choice("setting", name, settings)
        return settings[name]

    def _chosen(self, kind: str, label: str, offered: Callable[[], Mapping[str, T]]) -> T:
        choices = offered()
        path = Path(str(choices.get(label)))
        is_stale = path.is_absolute() and not (path.exists() and self._folders.holds(path))
        # The last search will do, unless the file is new, has gone, or has become a link out of the folders.
        if label not in choices or is_stale:
            self._folders.search()
            choices = offered()
        if label not in choices:
            raise RtdecompError(f"unknown {kind} '{label}'; it may have been moved, deleted or damaged")
        return choices[label]

    def _own_file(self) -> Path | None:
        """The playing preset's file, if the panel may write to it."""
        path = self._host.loader.plan.preset.path
        return path if path and path not in shipped_presets().values() and self._folders.holds(path) else None
