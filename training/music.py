"""Random tonal music with exact labels: songs for the melody model, ensembles for the chord network."""

import numpy as np
from numpy.random import Generator

from rtdecomp.analysis.contours.features import RATE
from rtdecomp.base.music import key_to_hz
from training.instruments import (
    CONTROL_RATE,
    STRIDE,
    Array,
    Note,
    drums,
    gain,
    log_uniform,
    microphone,
    room,
    singer,
    struck,
    sustained,
    unit,
)

SECONDS = 4
LENGTH = SECONDS * RATE
MAJOR = np.array([0, 2, 4, 5, 7, 9, 11])


class Score:
    """A key, a tempo and a chord sequence, which all the parts of one clip share."""

    def __init__(self, rng: Generator, tuning: float) -> None:
        self.rng, self.tuning = rng, tuning
        self.beat = rng.uniform(0.35, 0.9)
        self.start = -rng.uniform(0, self.beat)
        self.scale = (MAJOR + rng.integers(12)) % 12
        self.bar = self.beat * rng.choice([1, 1, 2, 4])
        self.chords = [
            self.scale[(rng.integers(7) + np.array([0, 2, 4, 6])[: rng.choice([3, 3, 4])]) % 7]
            for _ in range(20)
        ]

    def key_near(self, key: float, seconds: float, harmony: float) -> float:
        """The closest key of the chord, with probability `harmony`, or else of the scale."""
        chord = self.chords[int((seconds - self.start) / self.bar + 0.01)]
        allowed = chord if self.rng.random() < harmony else self.scale
        keys = allowed + 12 * np.round((key - allowed) / 12)
        return float(keys[np.argmin(abs(keys - key))] + self.tuning)

    def line(
        self,
        centre: float,
        beats: list[float],
        *,
        harmony: float = 0.7,
        rests: float = 0.1,
        leap: float = 2.5,
        hold: float = 1.0,
        looseness: float = 0.01,
    ) -> list[Note]:
        """One part that wanders about `centre`. With `hold` over 1 its notes ring on together."""
        rng, notes, now, key = self.rng, [], self.start, centre
        while now < SECONDS:
            span = self.beat * rng.choice(beats)
            key = self.key_near(
                np.clip(key + 0.3 * (centre - key) + rng.normal() * leap, 25, 104), now, harmony
            )
            if rng.random() < rests:
                span = self.beat * rng.choice([0.5, 1, 2])
            else:
                onset = now + rng.normal() * looseness
                notes.append(Note(onset, onset + max(span * hold - rng.uniform(0, 0.05), 0.06), key))
            now += span
        return notes or [Note(1.0, 2.0, key)]

    def block_chords(self, centre: float, beats: float) -> list[Note]:
        notes, strum = [], self.rng.uniform(0, 0.015)
        for now in np.arange(self.start, SECONDS, beats * self.beat):
            keys = sorted({self.key_near(centre + step, now, 1) for step in self.rng.uniform(-11, 11, 5)})
            notes += [Note(now + i * strum, now + beats * self.beat, key) for i, key in enumerate(keys)]
        return notes


def backing(score: Score) -> Array:
    rng = score.rng
    bass = score.line(rng.uniform(31, 45), [0.5, 1, 2], harmony=0.9)
    chords = score.block_chords(rng.uniform(52, 70), rng.choice([0.5, 1, 2]))
    arpeggio = score.line(rng.uniform(52, 76), [0.5], harmony=0.9, leap=6, hold=rng.uniform(1, 4))
    pad = score.block_chords(rng.uniform(52, 74), rng.choice([2, 4]))
    descant = score.line(rng.uniform(55, 82), [0.5, 1, 2])
    # The chance that a part plays, its level in dB, and its sound.
    parts = [
        (0.75, 0, lambda: struck(rng, bass, LENGTH)),
        (0.55, 0, lambda: struck(rng, chords, LENGTH)),
        (0.5, 0, lambda: struck(rng, arpeggio, LENGTH)),
        (0.5, -2, lambda: sustained(rng, pad, LENGTH, rng.integers(1, 4), human=False)),
        (0.25, -4, lambda: sustained(rng, descant, LENGTH, rng.integers(1, 4), human=False)),
        (0.6, -2, lambda: drums(rng, score.beat, LENGTH)),
    ]
    playing = [part for part in parts if rng.random() < part[0]]
    # One line alone would be a melody.
    playing += parts[1:2] * (len(playing) < 2)
    return unit(room(rng, sum(unit(play()) * gain(rng.normal(level, 4)) for _, level, play in playing), 3))


def song(rng: Generator) -> tuple[Array, Array]:
    """A lead over a band, and the lead's pitch at `CONTROL_RATE`."""
    score = Score(rng, rng.uniform(-0.5, 0.5))
    kind, beats = rng.random(), [[0.5, 0.5, 1], [0.25, 0.5, 0.5, 1, 2], [0.5, 1, 2, 3]][rng.integers(3)]
    solo = rng.random() < (0.06 if kind < 0.7 else 0.3)
    if kind < 0.7:
        notes = score.line(rng.uniform(44, 76), beats, harmony=0.5, rests=0.18, hold=1.1, looseness=0.025)
        lead, pitch = singer(rng, sorted(notes), LENGTH)
        balance = rng.uniform(-7, 7)
    else:
        notes = score.line(rng.uniform(36 if solo else 54, 88), beats, harmony=0.5, rests=0.15)
        lead = sustained(rng, notes, LENGTH, human=kind < 0.85) if kind < 0.92 else struck(rng, notes, LENGTH)
        time, pitch = np.arange(LENGTH // STRIDE) / CONTROL_RATE, np.zeros(LENGTH // STRIDE)
        for onset, offset, key in notes:
            pitch[(time > onset + 0.01) & (time < offset + 0.02)] = key_to_hz(key)
        balance = rng.uniform(0, 8)
    if solo:
        balance += rng.uniform(15, 80)
    if rng.random() < 0.07 or not pitch.any():
        return microphone(rng, backing(score)), pitch * 0
    if rng.random() < 0.7:
        lead = room(rng, lead, 0)
    lead *= gain(balance) / (lead[np.repeat(pitch > 0, STRIDE)].std() + 1e-9)
    return microphone(rng, lead + backing(score)), pitch


def ensemble(rng: Generator) -> tuple[Array, list[Note]]:
    """Chamber music, a keyboard piece or a small band, and every note in it."""
    score, kind = Score(rng, rng.normal() * 0.06), rng.random()
    parts: list[tuple[Array, list[Note]]] = []
    count = rng.choice([1, 1, 2, 3, 4, 4, 4, 5])
    spacing = (np.arange(count) - (count - 1) / 2) * rng.uniform(5, 10)
    centres = rng.normal(60, 5 if count > 2 else 14) + spacing
    if kind < 0.55:
        rhythms = [[1], [1, 1, 1, 0.5, 0.5, 2], [0.5, 0.5, 1], [0.25, 0.5, 1, 2], [1, 2, 4]]
        for centre in centres:
            beats = rhythms[rng.choice(5, p=[0.25, 0.3, 0.15, 0.1, 0.2])]
            rests, hold = 0.05 if count > 2 else 0.25, rng.uniform(0.92, 1.04)
            notes = score.line(centre, beats, harmony=0.85, rests=rests, leap=3, hold=hold, looseness=0.025)
            parts.append((sustained(rng, notes, LENGTH, 1 + 2 * (rng.random() < 0.1)), notes))
    else:
        notes = score.block_chords(rng.uniform(48, 76), rng.choice([0.5, 1, 2])) if rng.random() < 0.3 else []
        for centre in centres[: 2 if notes else None]:
            beats = [[0.25, 0.25, 0.5], [0.5], [0.5, 1, 2]][rng.integers(3)]
            hold = rng.choice([0.6, 1, 1, 1, 2.5])
            notes += score.line(centre + rng.normal() * 5, beats, leap=4, hold=hold)
        parts.append((struck(rng, notes, LENGTH), notes))
        if kind > 0.88:
            notes = score.line(rng.uniform(52, 80), [0.5, 1, 2])
            lead = sustained(rng, notes, LENGTH) if kind < 0.95 else singer(rng, sorted(notes), LENGTH)[0]
            parts.append((lead, notes))
    mix = unit(sum(unit(audio) * gain(rng.normal() * 3) for audio, _ in parts))
    if rng.random() < 0.12:
        mix += unit(drums(rng, score.beat, LENGTH)) * log_uniform(rng, 0.1, 0.8)
    return microphone(rng, room(rng, mix, 2)), [note for _, notes in parts for note in notes]
