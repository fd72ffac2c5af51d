"""A mode set: what a resonator needs to sound like a struck object."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtdecomp.base.arrays import ABSURD_LEVEL, HIGHEST_RATE, LOWEST_RATE, Array
from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.text import read_json, write_json

VERSION = 1
ATTACK_SECONDS = 0.1
MOST_STORED_MODES = 4096
SHORTEST_T60 = 0.001  # seconds

_PHASES = (-1e6, 1e6)
_FREQUENCIES = (1.0, HIGHEST_RATE / 2)
_COLUMNS = {"frequency": _FREQUENCIES, "t60": (SHORTEST_T60, 10_000.0), "amplitude": (0.0, ABSURD_LEVEL)}


def _numbers(name: str, values: Any, low: float, high: float) -> Array:
    try:
        numbers = np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise RtdecompError(f"{name} must be a number") from None
    if numbers.ndim != 1 or not np.all((low <= numbers) & (numbers <= high)):
        raise RtdecompError(f"{name} must be a number from {low:g} to {high:g}")
    return numbers


@dataclass(frozen=True, eq=False)
class ModeSet:
    """Modes as `frequency` (Hz), `t60` (s) and `amplitude` at the strike, one element each.

    `attack` is the first 100 ms of the sound, at `attack_rate`. `pitch` is the frequency that keys are tuned
    by; without it, a resonator finds the pitch that is heard. `phase` is each mode's at the attack's first
    sample, in radians of a cosine. With it a key plays the whole attack; without it, only the first few ms.

    >>> ModeSet([440, 1210], t60=[2, 0.7], amplitude=[0.3, 0.1]).t60.tolist()
    [2.0, 0.7]
    """

    frequency: Array
    t60: Array
    amplitude: Array
    attack: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    attack_rate: int = 48000
    pitch: float | None = None
    phase: Array | None = None

    def __post_init__(self) -> None:
        for name, bounds in _COLUMNS.items():
            object.__setattr__(self, name, _numbers(f"each mode's {name}", getattr(self, name), *bounds))
        if not 1 <= len(self.frequency) == len(self.t60) == len(self.amplitude) <= MOST_STORED_MODES:
            raise RtdecompError(
                f"a mode set needs 1 to {MOST_STORED_MODES} modes, each with all three values"
            )
        if self.phase is not None:
            object.__setattr__(self, "phase", _numbers("each mode's phase", self.phase, *_PHASES))
            if len(self.phase) != len(self.frequency):
                raise RtdecompError("a mode set needs a phase for every mode, or for none")
        attack = _numbers("each sample of the attack", self.attack, -ABSURD_LEVEL, ABSURD_LEVEL)
        rate = _numbers("the attack's rate", [self.attack_rate], LOWEST_RATE, HIGHEST_RATE)[0]
        object.__setattr__(self, "attack_rate", round(rate))
        object.__setattr__(self, "attack", attack[: round(ATTACK_SECONDS * rate)])
        if self.pitch is not None:
            object.__setattr__(self, "pitch", float(_numbers("the pitch", [self.pitch], *_FREQUENCIES)[0]))

    def save(self, path: StrPath) -> None:
        names = [*_COLUMNS] if self.phase is None else [*_COLUMNS, "phase"]
        rows = zip(*(getattr(self, name) for name in names), strict=True)
        content = {
            "version": VERSION,
            "pitch": self.pitch,
            "modes": [dict(zip(names, row, strict=True)) for row in rows],
            "attack": {"rate": self.attack_rate, "samples": self.attack.round(7)},
        }
        write_json(path, content)

    @classmethod
    def load(cls, path: StrPath) -> "ModeSet":
        content = read_json(path, "mode set", VERSION)
        try:
            frequency, t60, amplitude = ([mode[name] for mode in content["modes"]] for name in _COLUMNS)
            attack = content.get("attack") or {"samples": [], "rate": 48000}
            values: list[Any] = [frequency, t60, amplitude, attack["samples"], attack["rate"]]
            phase: Any = [mode["phase"] for mode in content["modes"] if "phase" in mode] or None
            return cls(*values, pitch=content.get("pitch"), phase=phase)  # type: ignore[misc]
        except KeyError as error:
            raise RtdecompError(f"{path} is not a mode set: {error} is missing") from None
        except TypeError:
            raise RtdecompError(f"{path} is not a mode set: 'modes' or 'attack' has the wrong form") from None
        except RtdecompError as error:
            raise RtdecompError(f"{path}: {error}") from None
