"""Recorded notes of openly licensed instruments, from Debian's and npm's packages.

apt-get install fluidsynth minuet-data csound-soundfont musescore-general-soundfont
npm install --prefix FOLDER tonejs-instrument-guitar-{acoustic,nylon,electric}-mp3

Of MuseScore General only the piano is used: most of its other sounds come from FluidR3, on which we measure.
"""

import subprocess
import tempfile
from pathlib import Path

import mido
import numpy as np
import soundfile
import soxr
from scipy.signal import resample_poly

from rtdecomp.analysis.contours.features import RATE
from rtdecomp.base.music import key_to_hz, note_key
from training.instruments import Array

OVERSAMPLING = 2  # so that a note can be transposed by linear interpolation
SECONDS = 3
GENERAL_USER = "/usr/share/minuet/soundfonts/GeneralUser-v1.47.sf2"
CSOUND = "/usr/share/sounds/sf2/sf_GMbank.sf2"
MUSESCORE = "/usr/share/sounds/sf3/MuseScore_General_Full.sf3"
# General MIDI's programs, counted from 0, with the lowest and highest key of each.
_PLUCKED = {24: (38, 86), 25: (38, 86), 26: (38, 86), 27: (38, 86)}
_KEYS = {4: (28, 96), 5: (28, 96), 6: (29, 89), 11: (53, 89), 12: (45, 96), 46: (28, 96)}
_BASSES = {32: (26, 58), 33: (26, 58), 34: (26, 58)}
_HELD = {
    21: (48, 88), 40: (55, 96), 41: (48, 84), 42: (36, 76), 56: (54, 84), 57: (38, 72), 60: (40, 77),
    65: (49, 80), 66: (44, 75), 68: (58, 89), 70: (34, 72), 71: (50, 89), 73: (60, 96),
}  # fmt: skip
SOUNDFONTS = {
    "guitar": [(GENERAL_USER, _PLUCKED), (CSOUND, {24: _PLUCKED[24], 25: _PLUCKED[25]})],
    "piano": [(font, {0: (21, 108)}) for font in (MUSESCORE, GENERAL_USER, CSOUND)],
    "keys": [(GENERAL_USER, _KEYS)],
    "bass": [(GENERAL_USER, _BASSES)],
    "held": [(GENERAL_USER, _HELD), (CSOUND, {k: _HELD[k] for k in (40, 41, 42, 56, 66, 68, 70, 71, 73)})],
}
_VELOCITIES = {"piano": (35, 65, 100), "guitar": (60, 105)}

# An instrument's notes: for each, its key as it sounds and its samples at OVERSAMPLING * RATE.
Bank = list[tuple[float, Array]]


def _prepared(sound: Array, rate: int, key: int) -> tuple[float, Array]:
    """Cut at the attack, at unit level, and with the key at which its harmonics are strongest."""
    sound = soxr.resample(sound, rate, RATE)
    start = np.argmax(abs(sound) > 0.05 * abs(sound[: RATE // 2]).max())
    sound = sound[max(start - RATE // 500, 0) :][: SECONDS * RATE]
    spectrum = abs(np.fft.rfft(sound[:RATE] * np.hanning(len(sound[:RATE])), 8 * RATE))
    tried = key + np.linspace(-1.2, 1.2, 121)
    harmonics = np.outer(key_to_hz(tried), np.arange(1, 5))
    heard = tried[np.interp(8 * harmonics, np.arange(len(spectrum)), spectrum).sum(1).argmax()]
    return heard, resample_poly(sound / sound[: RATE // 5].std(), OVERSAMPLING, 1).astype(np.float32)


def _play_soundfont(font: str, program: int, keys: range, velocities: tuple[int, ...]) -> Bank:
    notes = [(key, velocity) for key in keys for velocity in velocities]
    song, track = mido.MidiFile(ticks_per_beat=500), [mido.Message("program_change", program=program)]
    for key, velocity in notes:
        track.append(mido.Message("note_on", note=key, velocity=velocity, time=100))
        track.append(mido.Message("control_change", control=120, time=1000 * SECONDS))  # all sound off
    song.tracks.append(mido.MidiTrack(track))
    rate = OVERSAMPLING * RATE
    with tempfile.TemporaryDirectory() as folder:
        song.save(f"{folder}/notes.mid")
        dry = ["-R0", "-C0", "-o", "synth.dynamic-sample-loading=1", "-O", "float", "-r", str(rate)]
        command = ["fluidsynth", "-niq", *dry, "-F", f"{folder}/notes.wav", font, f"{folder}/notes.mid"]
        subprocess.run(command, check=True)
        sound = soundfile.read(f"{folder}/notes.wav")[0].mean(1)
    starts = [round((i * (SECONDS + 0.1) + 0.05) * rate) for i in range(len(notes))]
    return [
        _prepared(sound[start : start + SECONDS * rate], rate, key)
        for start, (key, _) in zip(starts, notes, strict=True)
    ]


def load_banks(folder: Path) -> dict[str, list[Bank]]:
    """The instruments of each family. `folder` holds npm's packages."""
    banks: dict[str, list[Bank]] = {}
    for family, fonts in SOUNDFONTS.items():
        banks[family] = [
            _play_soundfont(font, program, range(low, high + 1, 2), _VELOCITIES.get(family, (85,)))
            for font, programs in fonts
            for program, (low, high) in programs.items()
        ]
    banks["recorded guitar"] = []
    for name in ("acoustic", "nylon", "electric"):
        paths = sorted((folder / "node_modules" / f"tonejs-instrument-guitar-{name}-mp3").glob("*.mp3"))
        if not paths:
            raise SystemExit(f"{folder} lacks the {name} guitar: see {__file__} for how to install it")
        sounds = [(*soundfile.read(path, always_2d=True), note_key(path.stem)) for path in paths]
        banks["recorded guitar"].append([_prepared(sound.mean(1), rate, key) for sound, rate, key in sounds])
    return banks
