"""The live pitch scorer in PyTorch, layer for layer as in rtdecomp/dsp/pitch/scorer.py.

The player adds two rules that are not trained: a prior on each candidate, and a guard against stray partials.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy, binary_cross_entropy_with_logits, relu

from rtdecomp.dsp.layers import read_weights
from rtdecomp.dsp.pitch.candidates import CANDIDATES
from rtdecomp.dsp.pitch.features import DETUNING, FEATURES, MATCH, SCENE, SLOTS
from rtdecomp.dsp.pitch.scorer import CONTEXT, EARLY, HIDDEN, INSTANTS, MEMORY, REACH, WEIGHTS_VERSION
from training.weights import write_weights

BATCH, STRETCH = 64, 16  # scenes, and the hops of each that the gradient runs through
# From scratch, and when continuing from earlier weights.
LEARNING_RATES = 0.004, 0.0012
INSTANT_WEIGHTS = torch.tensor([0.5, 0.25])
LOSS_WEIGHTS = torch.tensor([1.0, 1.0, 0.2])
_WARM_UP_STEPS, _REPORT_STEPS = 40, 100
_COLUMNS = ("rows", "scene", "pitches", "truth", "voiced", "pitched", "coming")


class Past:
    """What the network carries from one stretch of a scene into the next.

    Trained only on stretches that start from nothing, its memory drifts on a long, steady note.
    """

    def __init__(self) -> None:
        self.context = torch.zeros(BATCH, CONTEXT)
        self.memory = torch.zeros(BATCH, CANDIDATES, MEMORY)
        self.pitches = torch.zeros(BATCH, CANDIDATES)

    def forget(self, which: Tensor) -> None:
        self.context = self.context * ~which[:, None]
        self.memory = self.memory * ~which[:, None, None]


class Scorer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.embedding = nn.Linear(FEATURES, HIDDEN)
        self.context = nn.GRU(HIDDEN + SCENE, CONTEXT, batch_first=True)
        self.conditioning = nn.Linear(HIDDEN + SCENE + CONTEXT, HIDDEN)
        self.hidden = nn.Linear(HIDDEN, HIDDEN, bias=False)
        self.recurrent = nn.Linear(MEMORY, HIDDEN, bias=False)
        self.memory = nn.Linear(HIDDEN, MEMORY)
        self.pooling = nn.Linear(HIDDEN, HIDDEN)
        self.comparison = nn.Linear(HIDDEN, HIDDEN, bias=False)
        self.partial_weights = nn.Linear(HIDDEN, INSTANTS * SLOTS)
        self.output = nn.Linear(HIDDEN, 2 * INSTANTS + 1)

    def forward(self, rows: Tensor, scene: Tensor, pitches: Tensor, past: Past) -> tuple[Tensor, ...]:
        """Log chance, voicing and pitch, of shape (batch, hop, candidate, instant), and steadiness.

        `past` is brought up to the last hop.
        """
        embedded = relu(self.embedding(rows))
        overview = torch.cat([embedded.amax(2), scene], -1)
        context = self.context(overview, past.context[None])[0]
        conditioning = self.conditioning(torch.cat([overview, context], -1))
        earlier = torch.cat([past.pitches[:, None], pitches[:, :-1]], 1)
        moved = (pitches[..., None] - earlier[..., None, :]) / REACH
        nearness = 1 / (1 + moved**2) ** 2
        nearness = nearness / nearness.sum(-1, keepdim=True).clamp(min=1)
        memory, states = past.memory, []
        present = self.hidden(embedded) + conditioning[:, :, None]
        for drive, near in zip(present.unbind(1), nearness.unbind(1), strict=True):
            states.append(relu(drive + self.recurrent(torch.bmm(near, memory))))
            memory = nn.functional.hardtanh(self.memory(states[-1]))
        past.context, past.memory, past.pitches = context[:, -1].detach(), memory.detach(), pitches[:, -1]
        hidden = torch.stack(states, 1)
        final = relu(self.comparison(hidden) + self.pooling(hidden.amax(2))[:, :, None])
        score, voicing, steady = self.output(final).split(INSTANTS, -1)
        weights = relu(self.partial_weights(final) + 1).unflatten(-1, (INSTANTS, SLOTS))
        match = rows[..., MATCH : MATCH + SLOTS] ** 2
        sums = (weights * weights) @ torch.stack([match * rows[..., DETUNING : DETUNING + SLOTS], match], -1)
        detuning = sums[..., 0] / (sums[..., 1] + 1e-4)
        return score.log_softmax(2), voicing.sigmoid(), pitches[..., None] + detuning / 12, steady[..., 0]


def loss_of(model: Scorer, batch: dict[str, Tensor], past: Past) -> Tensor:
    """How unlikely the true pitch is among the candidates, the error in voicing, and that in steadiness."""
    chance, voicing, pitch, steady = model(batch["rows"].float(), batch["scene"], batch["pitches"], past)
    cents = 1200 * (pitch - batch["truth"][:, :, None])
    # The wide term asks for the right note, the narrow one for fine tuning.
    closeness = -2 * torch.log1p((cents / 50) ** 2) - 0.25 * torch.log1p((cents / 8) ** 2)
    # A tone that does not move at all can be tuned more finely still.
    is_still = (batch["truth"] == batch["truth"][:, :1]).all(1, keepdim=True)[:, :, None]
    closeness = closeness - 0.3 * is_still * torch.log1p((cents / 3) ** 2)
    missed = -torch.logaddexp((chance + closeness).logsumexp(2), torch.tensor(-10.0))
    voiced = (chance.exp() * voicing).sum(2).clamp(1e-5, 1 - 1e-5)
    wrong = binary_cross_entropy(voiced, batch["voiced"], reduction="none")
    with torch.no_grad():
        # Silence is better than a wrong note, so voiced frames count less where the pitch is missed.
        share = chance.exp()
        worth = 1 - 0.7 * batch["voiced"] * (share * (cents.abs() > 60)).sum(2)
        stays = ((pitch[..., EARLY] - batch["coming"][..., None]).abs() < 0.4 / 12).float()
    unsure = (share[..., EARLY] * binary_cross_entropy_with_logits(steady, stays, reduction="none")).sum(2)
    errors = (missed * batch["pitched"]) @ INSTANT_WEIGHTS, (worth * wrong) @ INSTANT_WEIGHTS, unsure
    return torch.stack([error.mean() for error in errors])


def load(path: Path) -> Scorer:
    model, stored = Scorer(), read_weights(path, WEIGHTS_VERSION)
    model.load_state_dict({name: torch.tensor(values) for name, values in stored.items()})
    return model


def _batches(files: list[Path], past: Past) -> Iterator[dict[str, Tensor]]:
    """Each member of a batch works through a scene of its own, one stretch at a time."""
    random = np.random.default_rng(0)
    shards = [{name: torch.from_numpy(np.load(path)[name]) for name in _COLUMNS} for path in files]
    scenes, hops = shards[0]["truth"].shape[:2]
    places = random.integers([len(shards), scenes, hops - STRETCH], size=(BATCH, 3))
    while True:
        yield {n: torch.stack([shards[f][n][s, t : t + STRETCH] for f, s, t in places]) for n in _COLUMNS}
        places[:, 2] += STRETCH
        ended = places[:, 2] + STRETCH > hops
        places[ended] = random.integers([len(shards), scenes, 1], size=(ended.sum(), 3))
        past.forget(torch.from_numpy(ended))


def fit(files: list[Path], steps: int, start: Path | None, output: Path) -> None:
    torch.manual_seed(0)
    model, past = load(start) if start else Scorer(), Past()
    losses = (loss_of(model, batch, past) for batch in _batches(files, past))
    descend(model, losses, LOSS_WEIGHTS, steps, LEARNING_RATES[bool(start)])
    write_weights(output, WEIGHTS_VERSION, model.state_dict())


class Muon(torch.optim.Optimizer):
    """Steps along the orthogonalised momentum, after K. Jordan and others.

    PyTorch's own works in bfloat16, which is slow on most processors.
    """

    MOMENTUM, DECAY, SIZE = 0.95, 0.02, 0.2  # the last gives a step the size of one of Adam's
    NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315

    @torch.no_grad()
    def step(self) -> None:
        (group,), (a, b, c) = self.param_groups, self.NEWTON_SCHULZ
        for matrix in group["params"]:
            mean = self.state[matrix].setdefault("mean", torch.zeros_like(matrix))
            x = matrix.grad.lerp(mean.lerp_(matrix.grad, 1 - self.MOMENTUM), self.MOMENTUM)
            is_tall = len(x) > x.shape[1]
            x = (x.T if is_tall else x) / (x.norm() + 1e-12)
            for _ in range(5):
                gram = x @ x.T
                x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
            matrix *= 1 - group["lr"] * self.DECAY
            matrix -= group["lr"] * self.SIZE * x.shape[1] ** 0.5 * (x.T if is_tall else x)


def descend(model: nn.Module, losses: Iterator[Tensor], weights: Tensor, steps: int, rate: float) -> None:
    """Lower the weighted sum of `losses`, with a short warm-up and a linear decay."""
    torch.set_flush_denormal(True)
    inner = {name: p for name, p in model.named_parameters() if p.ndim == 2 and name != "output.weight"}
    optimisers = [
        Muon(list(inner.values()), {}),
        torch.optim.Adam([p for name, p in model.named_parameters() if name not in inner], rate, fused=True),
    ]
    running = torch.zeros(len(weights))
    for step, loss in zip(range(steps), losses, strict=False):
        model.zero_grad()
        (loss @ weights).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * min((step + 1) / _WARM_UP_STEPS, 1 - step / steps)
            optimiser.step()
        running += loss.detach() / _REPORT_STEPS
        if (step + 1) % _REPORT_STEPS == 0:
            print(f"step {step + 1}, {time.process_time():.0f} s: {running.numpy().round(4)}", flush=True)
            running.zero_()
