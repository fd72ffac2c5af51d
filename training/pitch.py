"""Trains the live pitch scorer on synthetic scenes alone. Needs PyTorch.

python -m training.pitch scenes FOLDER     # synthesise and analyse; safe to stop and resume
python -m training.pitch fit FOLDER        # writes rtdecomp/dsp/pitch/scorer.npz
"""

import argparse
import math
from pathlib import Path

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.pitch.analyser import Analyser, analyse, make_analyser
from rtdecomp.dsp.pitch.candidates import CANDIDATES
from rtdecomp.dsp.pitch.features import FEATURES, SCENE
from rtdecomp.dsp.pitch.history import HOP, RATE, History, conversion_delay, listen, make_history, recent
from rtdecomp.dsp.pitch.scorer import EARLY, LAGS, WEIGHTS_FILE
from training.pitch_rooms import scene
from training.pitch_sounds import STEP

LOWEST, HIGHEST = math.log2(40), math.log2(2100)
HOPS = 512
SCENES_PER_FILE = 100
# The pitch is also taught this many milliseconds beyond the voicing, so that the best guess is good.
MARGIN = 20
# A pitch is steady if it equals the mean over these later milliseconds.
COMING = np.arange(10, 70, 10)


@kernel(allocates=True)
def _observe(
    history: History,
    analyser: Analyser,
    audio: Array,
    lowest: float,
    highest: float,
    rows: Array,
    scenes: Array,
    pitches: Array,
) -> None:
    at = 0
    for hop in range(len(rows)):
        at, _ = listen(history, audio, at, len(audio), HOP)
        analyse(analyser, recent(history), lowest, highest)
        rows[hop], scenes[hop] = analyser.features.candidate, analyser.features.scene
        pitches[hop] = analyser.candidates.pitch


def observe(audio: Array, rate: int, lowest: float = LOWEST, highest: float = HIGHEST) -> dict[str, Array]:
    """What the scorer is given at each hop."""
    hops = len(audio) * RATE // (rate * HOP)
    shapes = {"rows": (CANDIDATES, FEATURES), "scene": (SCENE,), "pitches": (CANDIDATES,)}
    seen = {name: np.zeros((hops, *shape), np.float32) for name, shape in shapes.items()}
    _observe(make_history(rate), make_analyser(), audio, lowest, highest, *seen.values())
    return seen


def example(seed: int) -> dict[str, Array]:
    audio, pitch, voiced = scene(np.random.default_rng(seed), HOPS * HOP // STEP)
    ends = HOP * np.arange(1, HOPS + 1)[:, None] - conversion_delay(RATE)
    instants = np.maximum(0, np.rint((ends - LAGS) / STEP).astype(int))
    near = np.convolve(voiced, np.ones(2 * MARGIN + 1), "same") > 0
    # Some performers narrow the range to their own.
    narrow = max(LOWEST, pitch.min() - 0.2), min(HIGHEST, pitch.max() + 0.5)
    seen = observe(audio, RATE, *(narrow if seed % 8 == 0 else (LOWEST, HIGHEST)))
    seen["rows"] = seen["rows"].astype(np.float16)
    labels = {"truth": pitch, "voiced": voiced, "pitched": np.maximum(voiced, 0.5 * near)}
    coming = np.minimum(instants[:, EARLY, None] + COMING, len(pitch) - 1)
    seen["coming"] = np.where(voiced[coming].all(axis=1), pitch[coming].mean(axis=1), 0).astype(np.float32)
    return seen | {name: values[instants].astype(np.float32) for name, values in labels.items()}


def write_scenes(folder: Path, files: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(files):
        if not (path := folder / f"{number:03}.npz").exists():
            examples = [example(number * SCENES_PER_FILE + i) for i in range(SCENES_PER_FILE)]
            np.savez(
                draft := folder / "draft",
                **{name: np.stack([e[name] for e in examples]) for name in examples[0]},
            )
            draft.with_suffix(".npz").replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("stage", choices=["scenes", "fit"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--files", type=int, default=80, help=f"of {SCENES_PER_FILE} scenes each")
    parser.add_argument("--steps", type=int, default=20000)
    parser.add_argument("--start", type=Path, help="weights to continue from")
    parser.add_argument("--output", type=Path, default=WEIGHTS_FILE)
    options = parser.parse_args()
    if options.stage == "scenes":
        write_scenes(options.folder, options.files)
    else:
        from training.pitch_network import fit

        fit(sorted(options.folder.glob("[0-9]*.npz")), options.steps, options.start, options.output)


if __name__ == "__main__":
    main()
