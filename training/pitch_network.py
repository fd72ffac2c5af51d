"""The live pitch scorer in PyTorch, layer for layer as in rtdecomp/dsp/pitch/scorer.py."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy, binary_cross_entropy_with_logits, relu

from rtdecomp.dsp.pitch.candidates import CANDIDATES
from rtdecomp.dsp.pitch.features import DETUNING, FEATURES, MATCH, SCENE, SLOTS
from rtdecomp.dsp.pitch.scorer import CONTEXT, EARLY, HIDDEN, INSTANTS, MEMORY, REACH, WEIGHTS_VERSION

BATCH, STRETCH = 40, 32
# From scratch, and when continuing from earlier weights.
LEARNING_RATES = 0.004, 0.001
INSTANT_WEIGHTS = torch.tensor([0.5, 0.25])
LOSS_WEIGHTS = torch.tensor([1.0, 1.5, 0.2])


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
        self.look = nn.Linear(FEATURES, HIDDEN)
        self.context = nn.GRU(HIDDEN + SCENE, CONTEXT, batch_first=True)
        self.surround = nn.Linear(HIDDEN + SCENE + CONTEXT, HIDDEN)
        self.think = nn.Linear(HIDDEN, HIDDEN, bias=False)
        self.recall = nn.Linear(MEMORY, HIDDEN, bias=False)
        self.remember = nn.Linear(HIDDEN, MEMORY)
        self.rivals = nn.Linear(HIDDEN, HIDDEN)
        self.compare = nn.Linear(HIDDEN, HIDDEN, bias=False)
        self.blend = nn.Linear(HIDDEN, INSTANTS * SLOTS)
        self.verdict = nn.Linear(HIDDEN, 2 * INSTANTS + 1)

    def forward(self, rows: Tensor, scene: Tensor, pitches: Tensor, past: Past) -> tuple[Tensor, ...]:
        """Log chance, voicing and pitch, of shape (batch, hop, candidate, instant), and steadiness.

        `past` is brought up to the last hop.
        """
        seen = relu(self.look(rows))
        overview = torch.cat([seen.max(2).values, scene], -1)
        context = self.context(overview, past.context[None])[0]
        surround = self.surround(torch.cat([overview, context], -1))
        earlier = torch.cat([past.pitches[:, None], pitches[:, :-1]], 1)
        moved = (pitches[..., None] - earlier[..., None, :]) / REACH
        kinship = 1 / (1 + moved**2) ** 2
        kinship = kinship / kinship.sum(-1, keepdim=True).clamp(min=1)
        memory, thoughts = past.memory, []
        present = self.think(seen) + surround[:, :, None]
        for drive, kin in zip(present.unbind(1), kinship.unbind(1), strict=True):
            thoughts.append(relu(drive + self.recall(torch.bmm(kin, memory))))
            memory = nn.functional.hardtanh(self.remember(thoughts[-1]))
        past.context, past.memory, past.pitches = context[:, -1].detach(), memory.detach(), pitches[:, -1]
        thought = torch.stack(thoughts, 1)
        final = relu(self.compare(thought) + self.rivals(thought.max(2).values)[:, :, None])
        score, voicing, steady = self.verdict(final).split(INSTANTS, -1)
        trust = relu(self.blend(final) + 1).unflatten(-1, (INSTANTS, SLOTS)) ** 2
        trust = trust * rows[..., None, MATCH : MATCH + SLOTS] ** 2
        detuning = (trust * rows[..., None, DETUNING : DETUNING + SLOTS]).sum(-1) / (trust.sum(-1) + 1e-4)
        return score.log_softmax(2), voicing.sigmoid(), pitches[..., None] + detuning / 12, steady[..., 0]


def loss_of(model: Scorer, batch: dict[str, Tensor], past: Past) -> Tensor:
    """How unlikely the true pitch is among the candidates, the error in voicing, and that in steadiness."""
    chance, voicing, pitch, steady = model(batch["rows"].float(), batch["scene"], batch["pitches"], past)
    cents = 1200 * (pitch - batch["truth"][:, :, None])
    # The wide term asks for the right note, the narrow one for fine tuning.
    closeness = -2 * torch.log1p((cents / 50) ** 2) - 0.25 * torch.log1p((cents / 8) ** 2)
    missed = -torch.logaddexp((chance + closeness).logsumexp(2), torch.tensor(-8.0))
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
    model = Scorer()
    with np.load(path) as stored:
        model.load_state_dict({name: torch.tensor(stored[name]).float() for name in model.state_dict()})
    return model


def fit(files: list[Path], steps: int, start: Path | None, output: Path) -> None:
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    random = np.random.default_rng(0)
    shards = [{name: torch.from_numpy(values) for name, values in np.load(path).items()} for path in files]
    scenes, hops = shards[0]["truth"].shape[:2]
    model, rate = load(start) if start else Scorer(), LEARNING_RATES[bool(start)]
    matrices = [p for p in model.parameters() if p.ndim == 2 and p is not model.verdict.weight]
    others = [p for p in model.parameters() if all(p is not matrix for matrix in matrices)]
    optimisers = [
        torch.optim.Muon(matrices, rate, weight_decay=0.02, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(others, rate),
    ]
    running = torch.zeros(3)
    # Each member of the batch works through a scene of its own: a shard, a scene in it, and a hop.
    places, past = random.integers([len(shards), scenes, hops - STRETCH], size=(BATCH, 3)), Past()
    for step in range(steps):
        batch = {n: torch.stack([shards[f][n][s, t : t + STRETCH] for f, s, t in places]) for n in shards[0]}
        losses = loss_of(model, batch, past)
        places[:, 2] += STRETCH
        ended = places[:, 2] + STRETCH > hops
        places[ended] = random.integers([len(shards), scenes, 1], size=(ended.sum(), 3))
        past.forget(torch.from_numpy(ended))
        model.zero_grad()
        (losses @ LOSS_WEIGHTS).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * min((step + 1) / 40, 1 - step / steps)
            optimiser.step()
        running += losses.detach() / 200
        if step % 200 == 199:
            print(
                f"step {step + 1}: pitch {running[0]:.4f}, voicing {running[1]:.4f}, steady {running[2]:.4f}",
                flush=True,
            )
            running.zero_()
    weights = {name: values.numpy().astype(np.float16) for name, values in model.state_dict().items()}
    np.savez_compressed(output, version=WEIGHTS_VERSION, **weights)
