"""Trains the salience network of the melody on synthesised music, and writes the weights that rtdecomp ships.

pip install torch
python -m training.melody
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from rtdecomp.analysis.contours.features import dmd_features
from rtdecomp.analysis.melody import salience
from rtdecomp.analysis.melody.salience import PITCHES, RESOLUTION, STEP_RATE
from training import music
from training.instruments import CONTROL_RATE
from training.weights import write_weights

STEPS = music.SECONDS * STEP_RATE
BATCH, CROP = 3, 80
# Keep WIDTH a multiple of 16: at 24, the CPU gives NaN for dilated bfloat16 convolutions.
PARTIAL_CHANNELS, WIDTH = 8, 32


class GatherRows(torch.autograd.Function):
    """`rows[taps]`, with a backward pass that uses the even spacing of each column of taps."""

    @staticmethod
    def forward(ctx, rows: Tensor, taps: Tensor) -> Tensor:
        ctx.shape, ctx.taps = rows.shape, taps.numpy()
        return rows.index_select(0, taps.flatten()).unflatten(0, taps.shape)

    @staticmethod
    def backward(ctx, gradient: Tensor) -> tuple[Tensor, None]:
        total = gradient.new_zeros(ctx.shape)
        for k, column in enumerate(ctx.taps.T):
            first, second, *_, last = np.flatnonzero(column < salience.BINS)
            total[column[first] : column[last] + 1 : column[second] - column[first]] += gradient[
                first : last + 1, k
            ]
        return total, None


class Network(nn.Module):
    """The twin of `salience.rate_pitches`."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        read = salience.RATED_BINS[:, None] + [up for _, up in salience.HARMONIC_TAPS]
        # Bin `BINS` stands for all that lie outside.
        self.taps = torch.from_numpy(np.where((read >= 0) & (read < salience.BINS), read, salience.BINS))
        self.partials = nn.Conv2d(inputs, PARTIAL_CHANNELS, (3, 5), padding="same")
        self.harmonics = nn.Conv2d(PARTIAL_CHANNELS * len(salience.RATIOS), WIDTH, 1)
        self.register = nn.Parameter(torch.zeros(len(PITCHES), WIDTH))
        self.context = nn.ModuleList(
            nn.Conv2d(WIDTH, WIDTH, 3, dilation=(d, 1), padding=(d, 1)) for d in salience.DILATIONS
        )
        self.rivals = nn.ModuleList(nn.Conv2d(WIDTH, WIDTH, 1) for _ in salience.DILATIONS)
        self.mix = nn.ModuleList(nn.Conv2d(WIDTH, WIDTH, 1) for _ in salience.DILATIONS)
        self.out = nn.Conv2d(WIDTH, 2, 1)
        nn.init.constant_(self.out.bias, -4)
        nn.init.kaiming_normal_(self.partials.weight)
        nn.init.kaiming_normal_(self.harmonics.weight)

    def forward(self, image: Tensor) -> Tensor:
        partials = self.partials(image.permute(0, 3, 1, 2)).relu()
        # With frequency as the first axis, gathering copies whole rows.
        rows = functional.pad(partials.permute(3, 1, 0, 2).flatten(2), (0, 0, 0, 0, 0, 1))
        gathered = GatherRows.apply(rows, self.taps).flatten(1, 2)
        x = torch.bmm(self.harmonics.weight.flatten(1).expand(len(gathered), -1, -1), gathered)
        x = x.unflatten(2, image.shape[:2]).permute(2, 1, 3, 0).contiguous(memory_format=torch.channels_last)
        x = (x + (self.register + self.harmonics.bias).T[:, None].to(x.dtype)).relu()
        for context, rivals, mix in zip(self.context, self.rivals, self.mix, strict=True):
            strongest = functional.max_pool2d(x, (1, x.shape[3]))
            x = x + mix(context(x).add_(rivals(strongest)).relu_())
        return self.out(x.relu()).permute(0, 2, 3, 1).float()

    def save(self, path: Path) -> None:
        weights = {k: v.permute(2, 3, 1, 0) if v.ndim == 4 else v for k, v in self.state_dict().items()}
        write_weights(path, salience.WEIGHTS_VERSION, weights)


def example(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    audio, pitch = music.song(rng)
    pitch = pitch[:: CONTROL_RATE // RESOLUTION.frame_rate].reshape(STEPS, 1, 2)
    cents = 1200 * np.log2(np.maximum(pitch, 1) / PITCHES[:, None])
    target = np.exp(-0.5 * (cents / 22) ** 2)
    return audio, target / (target.sum(axis=1, keepdims=True) + 1e-6)


def examples(count: int) -> tuple[Tensor, Tensor]:
    images, targets = [], []
    for seed in range(count):
        audio, target = example(np.random.default_rng(seed))
        images.append(salience.feature_image(dmd_features(audio, RESOLUTION)).astype(np.float16))
        targets.append(target.astype(np.float16))
    return torch.from_numpy(np.stack(images)), torch.from_numpy(np.stack(targets))


def batch(images: Tensor, targets: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Random excerpts, each transposed and rescaled a little."""
    inputs, outputs = [], []
    for clip in rng.integers(len(images), size=BATCH):
        start, shift = rng.integers(STEPS - CROP + 1), int(rng.integers(-6, 7))
        inputs.append(images[clip, start : start + CROP].roll(shift, 1).float() * rng.uniform(0.8, 1.2))
        outputs.append(targets[clip, start : start + CROP].roll(shift, 1).float())
    return torch.stack(inputs), torch.stack(outputs)


def loss_of(logits: Tensor, target: Tensor) -> Tensor:
    # One softmax over the pitches and "no melody", whose logit is 0.
    total = functional.softplus(logits.logsumexp(2))
    return (total - (target * logits).sum(2)).mean()


def train(images: Tensor, targets: Tensor, updates: int) -> Network:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    network = Network(images.shape[3]).to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02, betas=(0.9, 0.98), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 6e-3, total_steps=updates, pct_start=0.08, cycle_momentum=False
    )
    recent = []
    for update in range(1, updates + 1):
        image, target = batch(images, targets, rng)
        with torch.autocast("cpu", torch.bfloat16):
            logits = network(image)
        loss = loss_of(logits, target)
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        optimiser.step()
        schedule.step()
        recent.append(loss.item())
        if update % 500 == 0:
            print(f"update {update}: loss {np.mean(recent[-500:]):.3f}", flush=True)
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clips", type=int, default=1000)
    parser.add_argument("--updates", type=int, default=3500)
    options = parser.parse_args()
    network = train(*examples(options.clips), options.updates)
    network.save(salience.WEIGHTS_FILE)


if __name__ == "__main__":
    main()
