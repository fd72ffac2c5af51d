"""Trains the chord network, which the `chords` node and `rtdecomp notes` share. Needs PyTorch.

python -m training.chords FOLDER

FOLDER holds the recorded guitars (see training/samples.py), and keeps the examples, which take 2.6 GB.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from rtdecomp.analysis.contours.features import RATE
from rtdecomp.base.arrays import Array
from rtdecomp.dsp.chords import image, network
from rtdecomp.dsp.chords.image import CHANNELS, FIRST_KEY, SEMITONES
from rtdecomp.dsp.chords.network import AGES, KEYS, PARTIAL_CHANNELS, SOUNDING, WIDTH
from rtdecomp.dsp.layers import Taps
from rtdecomp.dsp.partials import history
from training.instruments import gain
from training.music import SECONDS
from training.performances import performance
from training.samples import Bank, load_banks
from training.weights import write_weights

HOP_SECONDS = image.HOP / history.RATE
HOPS = round(SECONDS / HOP_SECONDS)
BATCH, CROP = 3, 104
VALIDATION_CLIPS = 100
# These hops of an excerpt lack their past, or their future, and are not scored.
FIRST_SCORED, LAST_SCORED = 12, -6
STEPS_PER_UNIT = 50  # images are stored as bytes
# The network also learns each onset's level against the image's. The node measures that, which is truer.
LEVEL, LEVEL_UNIT_DB, UNKNOWN_LEVEL = SOUNDING + 1, 10.0, -128
ONSET_SPREAD_SECONDS = 0.018  # of the peak that marks an onset for the look-ahead blocks
EXAMPLE = np.dtype(
    [("image", "u1", (HOPS, SEMITONES, CHANNELS))]
    + [(name, "i1", (HOPS, KEYS)) for name in ("age", "sounding", "decibels", "onset_percent")]
)


def example(seed: int, banks: dict[str, list[Bank]]) -> Array:
    rng = np.random.default_rng(seed)
    audio, notes = performance(rng, banks)
    scale, made = 0.05, np.zeros((), EXAMPLE)
    images, levels = image.draw_images(scale * audio, RATE, scale * gain(rng.uniform(-35, 14)))
    made["image"], made["decibels"] = np.minimum(np.rint(images * STEPS_PER_UNIT), 255), UNKNOWN_LEVEL
    now = HOP_SECONDS * np.arange(1, HOPS + 1) - history.conversion_delay(RATE) / RATE
    for onset, offset, key, amplitude in notes[notes[:, 0].argsort()]:
        if not 0 <= (column := round(key) - FIRST_KEY) < KEYS:
            continue
        age = np.ceil((now - onset) / HOP_SECONDS)
        is_young = (age >= 1) & (age <= AGES)
        made["age"][is_young, column] = age[is_young]
        made["sounding"][(now > onset) & (now < offset + HOP_SECONDS), column] = 1
        if np.isfinite(amplitude):
            made["decibels"][is_young, column] = (20 * np.log10(scale * amplitude / levels[is_young])).clip(
                -60, 20
            )
        peak = np.rint(100 * np.exp(-0.5 * ((now - onset) / ONSET_SPREAD_SECONDS) ** 2))
        made["onset_percent"][:, column] = np.maximum(made["onset_percent"][:, column], peak)
    return made


class _TapSum(torch.autograd.Function):
    """The sum over taps of shifted rows times a matrix, with no copy of the rows."""

    @staticmethod
    def forward(ctx, rows: Tensor, weight: Tensor, bias: Tensor, shifts: list[int]) -> Tensor:
        ctx.save_for_backward(rows, weight)
        size = len(rows)
        ctx.spans = [
            (slice(max(s, 0), size + min(s, 0)), slice(max(-s, 0), size - max(s, 0))) for s in shifts
        ]
        out = torch.addmm(bias, rows, weight[0])
        for matrix, (source, target) in zip(weight[1:], ctx.spans[1:], strict=True):
            out[target].addmm_(rows[source], matrix)
        return out

    @staticmethod
    def backward(ctx, gradient: Tensor) -> tuple[Tensor | None, Tensor, Tensor, None]:
        (rows, weight), gradient = ctx.saved_tensors, gradient.contiguous()
        of_weight = torch.stack([rows[source].T @ gradient[target] for source, target in ctx.spans])
        of_rows = None
        if ctx.needs_input_grad[0]:
            of_rows = gradient @ weight[0].T
            for matrix, (source, target) in zip(weight[1:], ctx.spans[1:], strict=True):
                of_rows[source].addmm_(gradient[target], matrix.T)
        return of_rows, of_weight, gradient.sum(0), None


class Convolution(nn.Module):
    """On keys x hops x channels. A lag may run into another key, but only for hops that are not scored."""

    def __init__(self, taps: Taps, inputs: int, outputs: int, scale: float = 1.4) -> None:
        super().__init__()
        self.taps = taps
        self.weight = nn.Parameter(
            torch.randn(len(taps), inputs, outputs) * scale / (len(taps) * inputs) ** 0.5
        )
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, x: Tensor) -> Tensor:
        shifts = [up * x.shape[1] - lag for lag, up in self.taps]
        return _TapSum.apply(x.flatten(0, 1), self.weight, self.bias, shifts).unflatten(0, x.shape[:2])


class Block(nn.Module):
    def __init__(self, block: network.Block) -> None:
        super().__init__()
        self.in_time = Convolution(block.in_time, WIDTH, WIDTH)
        self.across_keys = Convolution(block.across_keys, WIDTH, WIDTH, 0.4)
        self.mean = nn.Parameter(torch.zeros(WIDTH, WIDTH))

    def forward(self, x: Tensor) -> Tensor:
        return x + self.across_keys((self.in_time(x) + x.mean(0) @ self.mean).relu_())


class Network(nn.Module):
    """The twin of `dsp/chords/network.py`."""

    def __init__(self) -> None:
        super().__init__()
        self.partials = Convolution(network.PARTIAL_TAPS, CHANNELS, PARTIAL_CHANNELS)
        self.harmonics = Convolution(network.HARMONIC_TAPS, PARTIAL_CHANNELS, WIDTH)
        # What differs between the registers is smooth, so it is learnt at every fourth key.
        self.register = nn.Parameter(torch.zeros(1, WIDTH, KEYS // 4))
        self.blocks = nn.ModuleList(map(Block, (*network.BLOCKS, *network.LOOK_AHEAD_BLOCKS)))
        self.live, self.offline = (Convolution(((0, 0),), WIDTH, size, 0.1) for size in (LEVEL + 1, 2))
        self.live.bias.data[:AGES], self.live.bias.data[SOUNDING], self.offline.bias.data[:] = -6, -3, -4

    def registers(self) -> Tensor:
        return functional.interpolate(self.register, KEYS, mode="linear", align_corners=True)[0].T

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        x = (self.harmonics(self.partials(images).relu())[:KEYS] + self.registers()[:, None]).relu_()
        for index, block in enumerate(self.blocks):
            if index == len(network.BLOCKS):
                live = self.live(x)
            x = block(x)
        return live, self.offline(x)

    def save(self, path: Path) -> None:
        weights = {**self.state_dict(), "register": self.registers().detach()}
        write_weights(path, network.WEIGHTS_VERSION, weights)


def batch(examples: Array, rng: np.random.Generator, hidden: list[int]) -> dict[str, Tensor]:
    """Random excerpts end to end, as keys x hops, each transposed and equalised a little."""
    parts: dict[str, list[Tensor]] = {name: [] for name in EXAMPLE.names}
    for clip in rng.integers(len(examples), size=BATCH):
        start, shift = rng.integers(HOPS - CROP + 1), int(rng.integers(-2, 3))
        for name, pieces in parts.items():
            pieces.append(torch.from_numpy(np.roll(examples[name][clip, start : start + CROP], shift, 1)))
        curve = np.interp(np.arange(SEMITONES), np.linspace(0, SEMITONES, 14), rng.normal(size=14) * 2.5)
        amplitude = (parts["image"][-1] / STEPS_PER_UNIT + 1).square_().square_() - 1
        amplitude *= torch.from_numpy(gain(curve)).float()[:, None]
        parts["image"][-1] = (amplitude + 1).sqrt_().sqrt_() - 1
    joined = {name: torch.cat(pieces).transpose(0, 1).contiguous() for name, pieces in parts.items()}
    joined["image"].unflatten(2, (image.LAYERS, -1))[:, :, hidden] = 0
    return joined


def losses(model: Network, given: dict[str, Tensor]) -> Tensor:
    """For each hop: of the age, the live sounding, the level, and the offline sounding and onset."""
    live, offline = model(given["image"])
    live, (sounds, starts) = live.permute(2, 0, 1).contiguous(), offline.permute(2, 0, 1).contiguous()
    age, sounding = given["age"].long(), given["sounding"].float()
    ages = torch.cat([torch.zeros_like(live[:1]), live[:AGES]])
    is_known = (given["decibels"] != UNKNOWN_LEVEL) & (age > 2)
    cross_entropy = functional.binary_cross_entropy_with_logits
    each = [
        -ages.log_softmax(0).gather(0, age[None])[0],
        cross_entropy(live[SOUNDING], sounding, reduction="none"),
        functional.smooth_l1_loss(live[LEVEL], given["decibels"] / LEVEL_UNIT_DB, reduction="none")
        * is_known,
        cross_entropy(sounds, sounding, reduction="none"),
        cross_entropy(starts, given["onset_percent"] / 100, reduction="none"),
    ]
    by_hop = torch.stack([loss.sum(0) for loss in each]).unflatten(1, (BATCH, CROP))
    return by_hop[:, :, FIRST_SCORED:LAST_SCORED].mean((1, 2))


LOSS_WEIGHTS = torch.tensor([1.0, 0.25, 0.3, 0.25, 2.0])


def _orthogonalised(matrix: Tensor) -> Tensor:
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    return left @ right


def train(examples: Array, updates: int, hidden: list[int]) -> Network:
    """Adam, except that hidden layers step along their orthogonalised momentum, which learns faster."""
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng, model, recent = np.random.default_rng(0), Network(), []
    matrices = [
        p for name, p in model.named_parameters() if p.ndim == 3 and p.shape[2] in (WIDTH, PARTIAL_CHANNELS)
    ]
    momenta = [torch.zeros_like(matrix) for matrix in matrices]
    adam = torch.optim.Adam(
        [p for p in model.parameters() if all(p is not m for m in matrices)], betas=(0.9, 0.98)
    )
    for update in range(updates):
        pace = min((update + 1) / 40, 1, (1 - update / updates) / 0.7)
        loss = losses(model, batch(examples, rng, hidden))
        model.zero_grad()
        (loss @ LOSS_WEIGHTS).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 5.0)
        adam.param_groups[0]["lr"] = 5e-3 * pace
        adam.step()
        with torch.no_grad():
            for matrix, momentum in zip(matrices, momenta, strict=True):
                momentum.lerp_(matrix.grad, 0.07)
                step = _orthogonalised(momentum.lerp(matrix.grad, 0.07).flatten(0, 1))
                matrix.mul_(1 - 2e-4 * pace).sub_(step.view_as(matrix), alpha=0.015 * pace)
        recent.append(loss.detach())
        if (update + 1) % 200 == 0:
            print(update + 1, torch.stack(recent[-200:]).mean(0).numpy().round(3), flush=True)
    return model


def stored_examples(folder: Path, seeds: range) -> Array:
    path = folder / f"examples-{seeds.start}-{seeds.stop}.npy"
    if not path.exists():
        banks, draft = load_banks(folder), folder / "draft.npy"
        examples = np.lib.format.open_memmap(draft, "w+", EXAMPLE, (len(seeds),))
        for index, seed in enumerate(seeds):
            examples[index] = example(seed, banks)
        del examples
        draft.rename(path)
    return np.load(path, mmap_mode="r")


def main() -> None:
    layers = {"dmd": [image.FAST_DMD, image.SLOW_DMD], "spectra": list(range(image.SHORT, image.LAYERS))}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--clips", type=int, default=5000)
    parser.add_argument("--updates", type=int, default=14000)
    parser.add_argument(
        "--without", choices=layers, help="hide these layers of the image, to see what they earn"
    )
    parser.add_argument("--output", type=Path, default=network.WEIGHTS_FILE)
    options = parser.parse_args()
    torch.set_num_threads(1)
    examples = stored_examples(options.folder, range(options.clips + VALIDATION_CLIPS))
    hidden, rng = layers.get(options.without, []), np.random.default_rng(0)
    model = train(examples[VALIDATION_CLIPS:], options.updates, hidden)
    with torch.no_grad():
        unseen = [
            losses(model, batch(examples[:VALIDATION_CLIPS], rng, hidden)) for _ in range(VALIDATION_CLIPS)
        ]
    print("validation", torch.stack(unseen).mean(0).numpy().round(3))
    # The network then needs no layer hidden when it plays.
    model.partials.weight.data.unflatten(1, (image.LAYERS, -1))[:, hidden] = 0
    model.save(options.output)


if __name__ == "__main__":
    main()
