"""What a node's parameters mean in one preset: what to call them, and which cannot be heard there."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, NamedTuple

from rtdecomp.files.preset import BUILTIN


class Usage(NamedTuple):
    """How a preset uses a node."""

    inputs: Mapping[str, tuple[str, ...]]  # for each input, the names of the nodes that feed it
    outputs: Collection[str]  # those that reach the sound or the MIDI output
    settings: Mapping[str, Any]


@dataclass(frozen=True)
class Meaning:
    """`unused` says why a parameter can have no effect, as in "there are no keys".

    One that `needs` another has no effect while that is 0, and one with `unless` while that is not 0.
    `marks` name evenly spaced points of a fader's travel. The panel asks `question` before a button acts.
    """

    name: str = ""
    unused: str = ""
    needs: str = ""
    unless: str = ""
    marks: tuple[str, ...] = ()
    question: str = ""


def unused(reason: str, keys: Iterable[str], when: bool) -> dict[str, Meaning]:
    return dict.fromkeys(keys if when else (), Meaning(unused=reason))


def unused_without_keys(usage: Usage, *keys: str) -> dict[str, Meaning]:
    """For an instrument: its depths of expression, and these."""
    names = "pressure_depth", "timbre_depth", *keys
    return unused("nothing is connected to its keys", names, not usage.inputs["keys"])


def short_name(source: str) -> str:
    """`flute`, for `builtin:flute` or `models/flute.json`."""
    return PurePath(source.removeprefix(BUILTIN)).stem
