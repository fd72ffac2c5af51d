"""A parameter, declared once. Presets, `--set`, MIDI, OSC, the panel and the reference all derive from it."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from rtdecomp.base.music import is_note_name, key_to_hz, note_key
from rtdecomp.errors import RtdecompError, unknown

CURVES = ("linear", "log", "square")
GAIN = "gain"

_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|-inf)\s*([a-z%]*)")
# For each unit, what may follow a number, and by how much that multiplies it.
_SUFFIXES: dict[str, dict[str, float]] = {
    "": {"%": 0.01, "x": 1},
    GAIN: {"%": 0.01, "x": 1},
    "s": {"s": 1, "sec": 1, "ms": 1e-3},
    "ms": {"ms": 1, "s": 1e3, "sec": 1e3},
    "Hz": {"hz": 1, "khz": 1e3, "k": 1e3},
    "semitones": {"st": 1, "semitone": 1, "cents": 0.01, "ct": 0.01, "oct": 12},
    "cents": {"ct": 1, "st": 100},
}
_SWITCH_WORDS = {"true": "on", "yes": "on", "false": "off", "no": "off"}


@dataclass(frozen=True)
class Parameter:
    """A number that a performer can move, or a setting that is fixed when a preset loads.

    `curve` is how a knob's travel spreads over the range. `smoothing` is the seconds that a change takes.
    The units "gain", "dB", "s", "ms", "Hz", "semitones", "cents" and "key" can be typed as musicians do.
    The panel shows `main` parameters first. Save stores one that is not `is_saved` at its default.
    """

    doc: str
    low: float
    high: float
    default: float
    unit: str = ""
    curve: str = "linear"
    smoothing: float = 0.02
    main: bool = False
    integer: bool = False
    choices: tuple[str, ...] = ()
    is_trigger: bool = False
    is_saved: bool = True

    def __post_init__(self) -> None:
        if not self.low <= self.default <= self.high or self.curve not in CURVES:
            raise ValueError(f"the default must lie in the range, and the curve be one of {CURVES}: {self}")
        if self.curve == "log" and self.low <= 0:
            raise ValueError(f"a log curve needs a range above 0: {self}")

    @property
    def is_switch(self) -> bool:
        return self.choices == ("off", "on") and not self.is_trigger

    @property
    def range_text(self) -> str:
        if self.choices:
            return ", ".join(self.choices)
        return f"{self.low:g} to {self.high:g} {'' if self.unit == GAIN else self.unit}".strip()

    def stored(self, value: float) -> float | str:
        """The value as a preset spells it."""
        return self.choices[round(value)] if self.choices else round(value) if self.integer else float(value)

    def parse(self, name: str, value: object) -> float:
        """A number in range, from a number or from text such as `-6dB`, `250ms`, `A3` or `minor`."""
        number = self._from_text(name, value.strip()) if isinstance(value, str) else value
        if not isinstance(number, int | float) and getattr(number, "shape", None) != ():
            raise RtdecompError(f"{name} must be one value ({self.range_text}), not {value!r}")
        assert hasattr(number, "__float__")
        try:
            number = float(number)
        except OverflowError:
            number = math.inf
        # A bound typed in another unit, such as 12dB for 3.981, may miss by a rounding error.
        slack = 1e-6 * abs(number) if math.isfinite(number) else 0
        if not self.low - slack <= number <= self.high + slack:
            in_decibels = self.unit == GAIN and str(value).lower().endswith("db") and number > self.high > 0
            hint = f" (the most is {math.floor(200 * math.log10(self.high)) / 10:g}dB)" if in_decibels else ""
            raise RtdecompError(
                f"{name} must be {'one of' if self.choices else 'from'} {self.range_text}, not {value}{hint}"
            )
        if self.integer and number != round(number):
            raise RtdecompError(f"{name} must be a whole number ({self.range_text}), not {value}")
        return float(min(max(number, self.low), self.high))

    def _from_text(self, name: str, text: str) -> float:
        plain = text.lower().replace("\N{MINUS SIGN}", "-")
        lowered = [option.lower() for option in self.choices]
        for word in (plain, _SWITCH_WORDS.get(plain)):
            if word in lowered:
                return lowered.index(word)
        if self.unit in ("Hz", "key") and is_note_name(text):
            return key_to_hz(note_key(text)) if self.unit == "Hz" else note_key(text)
        if match := _QUANTITY.fullmatch(plain):
            number, suffix = float(match[1]), match[2]
            if self.unit == GAIN and suffix == "db":
                return 10 ** (min(number, 1000) / 20)
            if factor := {"": 1, self.unit.lower(): 1, **_SUFFIXES.get(self.unit, {})}.get(suffix):
                return number * factor
        if self.choices:
            raise RtdecompError(f"{name}: {unknown('value', text, self.choices)}")
        hint = "; write decimals with a point" if re.search(r"\d,\d", text) else ""
        raise RtdecompError(f"{name} must be from {self.range_text}, not '{text}'{hint}")


def level(doc: str, default: float = 1.0, *, high: float = 4.0, main: bool = False) -> Parameter:
    """A linear gain, on a fader's curve."""
    return Parameter(doc, 0, high, default, GAIN, "square", main=main)


def count(doc: str, low: int, high: int, default: int, unit: str = "", *, main: bool = False) -> Parameter:
    return Parameter(doc, low, high, default, unit, smoothing=0, main=main, integer=True)


def choice(doc: str, names: Iterable[str], default: str | None = None, *, main: bool = False) -> Parameter:
    """One of several names. A kernel sees its index."""
    names = tuple(names)
    index = names.index(default) if default else 0
    return Parameter(doc, 0, len(names) - 1, index, smoothing=0, main=main, integer=True, choices=names)


def toggle(
    doc: str, default: bool = False, *, smoothing: float = 0.0, main: bool = False, saved: bool = True
) -> Parameter:
    """Off or on. With `smoothing`, a kernel sees it glide between 0 and 1, ready to be a crossfade.

    A switch that records should not be `saved`, or a preset could open recording over its captures.
    """
    switch = choice(doc, ("off", "on"), main=main)
    return replace(switch, default=default, smoothing=smoothing, is_saved=saved)


def trigger(doc: str, *, main: bool = False) -> Parameter:
    """A button. It reads 1 for 64 samples after a press, so a node that looks once a tick sees it once."""
    return replace(choice(doc, ("off", "on"), main=main), is_trigger=True)


@dataclass(frozen=True)
class Files:
    """A setting that names files or folders, or things built in (`builtin:marimba`).

    The node gets a tuple of strings, in which paths are absolute. `suffixes` are those of the files that
    it opens; with none, it takes audio files and folders of them. The panel leaves out a file for which
    `check(path)` raises RtdecompError.
    """

    doc: str
    default: tuple[str, ...] = ()
    builtins: tuple[str, ...] = ()
    most: int = 64
    suffixes: tuple[str, ...] = ()
    check: Callable[[str], object] | None = None
