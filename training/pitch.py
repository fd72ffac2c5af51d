"""Trains the live pitch tracker's two networks on synthetic scenes alone. Needs PyTorch.

python -m training.pitch FOLDER

The scenes are kept in FOLDER, so a run can be stopped and resumed. The scorer continues from
training/pitch_start.npz, and the voicing network starts from nothing. Both go to rtdecomp/dsp/pitch/.
"""

import argparse
from pathlib import Path

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.partials.history import RATE, History, conversion_delay, listen, make_history, recent
from rtdecomp.dsp.pitch import scorer, voicing
from rtdecomp.dsp.pitch.candidates import CANDIDATES
from rtdecomp.dsp.pitch.cues import CUES, Cues, gather_cues, make_cues
from rtdecomp.dsp.pitch.features import FEATURES, SCENE, Features, find_features, make_features
from rtdecomp.dsp.pitch.scorer import EARLY, INSTANTS, LAGS, Scorer, judge, make_scorer
from rtdecomp.dsp.pitch.views import HOP, VIEWS
from training.pitch_sounds import STEP

START_FILE = Path(__file__).with_name("pitch_start.npz")
HOPS = 1024
SCENES_PER_FILE = 50
# The pitch is also taught this many milliseconds beyond the voicing, so that the best guess is good.
MARGIN = 20
# A pitch is steady if it equals the mean over these later milliseconds.
COMING = np.arange(10, 70, 10)
# For each hop, the millisecond of its newest sample, and those of its two instants.
_ENDS = HOP * np.arange(1, HOPS + 1) - conversion_delay(RATE)
_NOW, _INSTANTS = _ENDS // STEP, np.maximum(0, np.rint((_ENDS[:, None] - LAGS) / STEP).astype(int))
_SEEN = {"rows": (CANDIDATES, FEATURES), "scene": (SCENE,), "pitches": (CANDIDATES,), "loudest": (VIEWS,)}


@kernel(allocates=True)
def _observe(history: History, features: Features, audio: Array, seen: tuple[Array, ...]) -> None:
    (rows, scenes, pitches, loudest), at = seen, 0
    for hop in range(len(rows)):
        at, _ = listen(history, audio, at, len(audio))
        find_features(features, recent(history))
        rows[hop], scenes[hop] = features.candidate, features.scene
        pitches[hop], loudest[hop] = features.candidates.pitch, features.candidates.loudest


def observe(audio: Array, rate: int) -> dict[str, Array]:
    """What the scorer is given at each hop."""
    hops = len(audio) * RATE // (rate * HOP)
    seen = {name: np.zeros((hops, *shape), np.float32) for name, shape in _SEEN.items()}
    _observe(make_history(rate, HOP), make_features(), audio, tuple(seen.values()))
    return seen


@kernel(allocates=True)
def _score(
    history: History,
    model: Scorer,
    cues: Cues,
    audio: Array,
    seen: tuple[Array, ...],
    values: Array,
    chosen: Array,
) -> None:
    (rows, scenes, pitches, loudest), at = seen, 0
    for hop in range(len(rows)):
        at, _ = listen(history, audio, at, len(audio))
        judge(model, rows[hop], scenes[hop], pitches[hop], 0.0, np.inf)
        gather_cues(cues, recent(history), rows[hop], loudest[hop], model)
        for i in range(CUES):
            values[hop, i] = cues.values[i]
        for instant in range(INSTANTS):
            chosen[hop, instant] = model.verdicts[instant].pitch


def score(audio: Array, rate: int, seen: dict[str, Array], weights: Path) -> dict[str, Array]:
    """What the voicing network is given at each hop, and the pitches that the scorer chose."""
    inputs = tuple(seen[name].astype(np.float32) for name in _SEEN)
    values, chosen = (np.zeros((len(inputs[0]), size), np.float32) for size in (CUES, INSTANTS))
    _score(make_history(rate, HOP), make_scorer(weights), make_cues(), audio, inputs, values, chosen)
    return {"cues": values, "chosen": chosen}


def example(seed: int) -> dict[str, Array]:
    """One scene: its sound, its labels each millisecond, and the scorer's inputs and labels each hop."""
    from training.pitch_rooms import scene

    audio, pitch, voiced, onsets, is_voice = scene(np.random.default_rng(seed), HOPS * HOP // STEP)
    seen = observe(audio, RATE)
    near = np.convolve(voiced, np.ones(2 * MARGIN + 1), "same") > 0
    labels = {"truth": pitch, "voiced": voiced, "pitched": np.maximum(voiced, 0.5 * near)}
    coming = np.minimum(_INSTANTS[:, EARLY, None] + COMING, len(pitch) - 1)
    return {
        **seen,
        **{name: values[_INSTANTS].astype(np.float32) for name, values in labels.items()},
        "rows": seen["rows"].astype(np.float16),
        "coming": np.where(voiced[coming].all(axis=1), pitch[coming].mean(axis=1), 0).astype(np.float32),
        "audio": audio,
        "pitch_ms": pitch.astype(np.float32),
        "voiced_ms": voiced,
        "starts_ms": np.isin(np.arange(len(pitch)), onsets or []),
        "has_notes": np.array(onsets is not None),
        "is_voice": np.array(is_voice),
    }


def note_labels(pitch: Array, voiced: Array, starts: Array) -> dict[str, Array]:
    """For each hop, how many milliseconds ago the last note began, and the pitch of that note's middle."""
    age, centre = np.full(len(pitch), np.inf, np.float32), np.zeros(len(pitch), np.float32)
    onsets = np.flatnonzero(starts)
    for onset, end in zip(onsets, [*onsets[1:], len(pitch)], strict=False):
        if len(heard := pitch[onset:end][voiced[onset:end]]):
            age[onset:] = np.arange(len(pitch) - onset)
            centre[onset:] = np.median(heard[len(heard) // 5 : len(heard) - len(heard) // 5])
    return {"age": age[_NOW], "centre": centre[_NOW]}


def stacked(examples: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.stack([e[name] for e in examples]) for name in examples[0]}


def write_scenes(folder: Path, files: int) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{number:03}.npz" for number in range(files)]
    for number, path in enumerate(paths):
        if not path.exists():
            examples = [example(number * SCENES_PER_FILE + i) for i in range(SCENES_PER_FILE)]
            np.savez(draft := folder / "draft.npz", **stacked(examples))
            draft.replace(path)
    return paths


def voicing_examples(shard: dict[str, Array], weights: Path) -> list[dict[str, Array]]:
    """The voicing network's inputs and labels for one file of scenes."""
    scenes = ({name: values[i] for name, values in shard.items()} for i in range(SCENES_PER_FILE))
    return [
        score(scene["audio"], RATE, scene, weights)
        | note_labels(scene["pitch_ms"], scene["voiced_ms"], scene["starts_ms"])
        | {name: scene[name] for name in ("truth", "voiced", "has_notes", "is_voice")}
        for scene in scenes
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--files", type=int, default=16, help=f"of {SCENES_PER_FILE} scenes each")
    parser.add_argument("--scorer-steps", type=int, default=2400)
    parser.add_argument("--voicing-steps", type=int, default=1400)
    parser.add_argument("--afresh", action="store_true", help="start the scorer from nothing too")
    parser.add_argument("--output", type=Path, default=scorer.WEIGHTS_FILE.parent, help="a folder")
    options = parser.parse_args()
    from training import pitch_network, pitch_voicing

    files, weights = write_scenes(options.folder, options.files), options.output / scorer.WEIGHTS_FILE.name
    pitch_network.fit(files, options.scorer_steps, None if options.afresh else START_FILE, weights)
    examples = [e for path in files for e in voicing_examples(dict(np.load(path)), weights)]
    pitch_voicing.fit(stacked(examples), options.voicing_steps, options.output / voicing.WEIGHTS_FILE.name)


if __name__ == "__main__":
    main()
