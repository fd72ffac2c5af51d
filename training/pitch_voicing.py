"""The voicing network in PyTorch, layer for layer as in rtdecomp/dsp/pitch/voicing.py."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, relu

from rtdecomp.base.arrays import Array
from rtdecomp.dsp.pitch.cues import CONFIDENCE, CUES, LOG_ODDS_UNIT
from rtdecomp.dsp.pitch.scorer import EARLY, INSTANTS
from rtdecomp.dsp.pitch.voicing import (
    ATTACK,
    EMBEDDING,
    OFFSET,
    OUTPUTS,
    STATE,
    SUNG,
    SURE,
    WEIGHTS_VERSION,
    YOUNG,
)
from training.pitch_network import descend
from training.weights import write_weights

BATCH, STRETCH = 128, 48  # scenes, and the hops of each that the gradient runs through
LEARNING_RATE = 0.006
LOSS_WEIGHTS = torch.tensor([1.0, 1.0, 0.3, 0.2, 0.1])
# A note's first few milliseconds cannot be heard yet.
UNHEARD_MS, ATTACK_MS, YOUNG_MS = 6, 50, 110
RIGHT_SEMITONES = 0.4
# Real sound differs from the synthetic in ways that nobody listed, so no cue may be relied on too finely.
CUE_NOISE, CUE_BIAS = 0.12, 0.12
# A false pitch costs more than a missed one at the settled instant. The early gate has to be prompt instead.
FALSE_ALARM_WEIGHTS, WRONG_PITCH_WEIGHTS = torch.tensor([1.5, 1.0]), torch.tensor([0.0, 0.3])
VALIDATION_SCENES = 30


class Voicing(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.embedding = nn.Linear(CUES, EMBEDDING)
        self.gru = nn.GRU(EMBEDDING, STATE)
        self.hidden = nn.Linear(EMBEDDING + STATE, EMBEDDING)
        self.output = nn.Linear(EMBEDDING, OUTPUTS)

    def forward(self, cues: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The outputs, of shape (hop, batch, output), and the last state."""
        embedded = relu(self.embedding(cues))
        states, last = self.gru(embedded, state)
        outputs = self.output(relu(self.hidden(torch.cat([embedded, states], -1))))
        scorer_odds = LOG_ODDS_UNIT * cues[..., CONFIDENCE : CONFIDENCE + INSTANTS]
        return outputs + nn.functional.pad(scorer_odds, (0, OUTPUTS - INSTANTS)), last


def _cross_entropy(log_odds: Tensor, truth: Tensor, weight: Tensor) -> Tensor:
    return (weight * binary_cross_entropy_with_logits(log_odds, truth.float(), reduction="none")).mean()


def loss_of(outputs: Tensor, batch: dict[str, Tensor]) -> Tensor:
    """The errors in voicing, onsets, a note's final pitch, being sure of it, and who is playing."""
    voiced, age, has_notes = batch["voiced"], batch["age"], batch["has_notes"]
    # Silence is better than a wrong note, so voiced frames count less where the pitch is missed.
    is_missed = 12 * (batch["chosen"] - batch["truth"]).abs() > 0.6
    worth = torch.where(voiced > 0, torch.where(is_missed, WRONG_PITCH_WEIGHTS, 1.0), FALSE_ALARM_WEIGHTS)
    voicing = _cross_entropy(outputs[..., :INSTANTS], voiced, worth)
    onsets = sum(
        _cross_entropy(outputs[..., output], (age >= UNHEARD_MS) & (age < longest), has_notes)
        for output, longest in ((ATTACK, ATTACK_MS), (YOUNG, YOUNG_MS))
    )
    miss = 12 * (batch["centre"] - batch["chosen"][..., EARLY]) - outputs[..., OFFSET]
    # The key is chosen while a note is young.
    matters = has_notes * voiced[..., EARLY] * torch.where(age < 1.3 * YOUNG_MS, 2.0, 0.4)
    offset = (matters * torch.log1p((miss / RIGHT_SEMITONES) ** 2)).mean()
    sure = _cross_entropy(outputs[..., SURE], miss.abs() < RIGHT_SEMITONES, matters)
    sung = _cross_entropy(
        outputs[..., SUNG], batch["is_voice"], voiced[..., EARLY] * torch.where(age < YOUNG_MS, 3.0, 0.5)
    )
    return torch.stack([voicing, onsets, offset, sure, sung])


def _losses(model: Voicing, scenes: dict[str, Tensor]) -> Iterator[Tensor]:
    """Each member of a batch works through a scene of its own, and carries its state along."""
    count, hops = scenes["age"].shape
    which, start = torch.randint(count, (BATCH,)), torch.randint(hops - STRETCH, (BATCH,))
    state, bias = torch.zeros(1, BATCH, STATE), CUE_BIAS * torch.randn(count, CUES)
    noise = CUE_NOISE * torch.randn(STRETCH, 8 * BATCH, CUES)
    while True:
        batch = {
            name: values[which, start + torch.arange(STRETCH)[:, None]] for name, values in scenes.items()
        }
        shift = int(torch.randint(7 * BATCH, ()))
        outputs, state = model(batch["cues"] + bias[which] + noise[:, shift : shift + BATCH], state)
        yield loss_of(outputs, batch)
        start += STRETCH
        ended = start + STRETCH > hops
        which[ended], start[ended] = torch.randint(count, (int(ended.sum()),)), 0
        bias[which[ended]] = CUE_BIAS * torch.randn(int(ended.sum()), CUES)
        state = state.detach() * ~ended[:, None]


def fit(examples: dict[str, Array], steps: int, output: Path) -> None:
    torch.manual_seed(0)
    each_hop = np.ones_like(examples["age"])
    examples = examples | {name: examples[name][:, None] * each_hop for name in ("has_notes", "is_voice")}
    scenes, model = {name: torch.tensor(values) for name, values in examples.items()}, Voicing()
    training = {name: values[VALIDATION_SCENES:] for name, values in scenes.items()}
    descend(model, _losses(model, training), LOSS_WEIGHTS, steps, LEARNING_RATE)
    held_out = {name: values[:VALIDATION_SCENES].transpose(0, 1) for name, values in scenes.items()}
    with torch.no_grad():
        print("validation:", loss_of(model(held_out["cues"])[0], held_out).numpy().round(4))
    write_weights(output, WEIGHTS_VERSION, model.state_dict())
