"""What a random guitarist, pianist or group plays: notes with their force, bends and slurs."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from training.instruments import Note
from training.music import SECONDS, Score

OPEN_STRINGS = np.array([40, 45, 50, 55, 59, 64])


@dataclass(order=True)
class Stroke:
    onset: float
    offset: float
    key: float
    decibels: float = 0.0
    is_slurred: bool = False  # reached by a hammer-on or a slide, with no attack
    is_muted: bool = False  # a dead string, which is no note
    vibrato: float = 0.0  # semitones
    scoop: float = 0.0  # semitones from which it starts


def _one_at_a_time(strokes: list[Stroke], rng: Generator, gap: float) -> list[Stroke]:
    """A string's strokes. Each is stopped by the next, up to `gap` seconds ahead, when the finger lands."""
    strokes = sorted(strokes)
    for stroke, following in pairwise(strokes):
        stroke.offset = min(stroke.offset, following.onset - gap * rng.random() * (not following.is_slurred))
    return [stroke for stroke in strokes if stroke.offset - stroke.onset > 0.035]


def _fingering(score: Score, seconds: float, strings: np.ndarray, position: int) -> list[float]:
    """A chord note on each string, near one position of the hand, with now and then an added note."""
    rng = score.rng
    frets = position + rng.uniform(0.5, 3.5, len(strings))
    keys = [score.key_near(key, seconds, 0.85) for key in strings + frets]
    return [
        key if key > lowest - 0.5 else lowest + score.tuning
        for key, lowest in zip(keys, strings, strict=True)
    ]


def guitar_chords(score: Score) -> list[Stroke]:
    """Strummed, plucked together over a bass, or picked one by one."""
    rng, style = score.rng, score.rng.choice(["strummed", "plucked", "picked"], p=[0.45, 0.35, 0.2])
    strings = OPEN_STRINGS - 2 * (rng.random() < 0.15) * (np.arange(6) == 0)
    step = (
        score.beat * rng.choice([0.25, 0.5, 0.5, 1])
        if style != "picked"
        else score.beat / rng.choice([2, 3, 4])
    )
    step, density, unevenness = max(step, 0.11), rng.uniform(0.5, 1), rng.uniform(1.5, 5)
    ring, dead = rng.choice([0.7, 1, 1.5, 30, 30]), rng.uniform(0, 0.35) * (rng.random() < 0.4)
    played: list[list[Stroke]] = [[] for _ in strings]
    bar, keys, used = -1, [], np.arange(6)
    for count, now in enumerate(np.arange(score.start, SECONDS, step)):
        if (this := int((now - score.start) / score.bar + 0.01)) != bar:
            bar, keys = this, _fingering(score, now, strings, rng.choice([-1, -1, *range(10)]))
            used = np.arange(rng.choice([0, 0, 1, 1, 2]), rng.choice([5, 6, 6]))
            if rng.random() < 0.35:
                used = np.delete(used, 1)
        elif rng.random() > density:
            continue
        spread = rng.uniform(0, 0.004)
        if style == "strummed":
            spread = rng.choice([rng.uniform(0.002, 0.012), rng.uniform(0.01, 0.035)], p=[0.8, 0.2])
            chosen = used[rng.integers(3) :][::-1] if count % 2 else used[: len(used) - rng.integers(3)]
        elif style == "plucked":
            chosen = [used[:1], used[-3:], np.r_[used[:1], used[-3:]], used[-2:]][rng.integers(4)]
        else:
            chosen = rng.choice(used, rng.choice([1, 1, 1, 2]), replace=False)
        force, is_muted, length = rng.normal() * 3, rng.random() < dead, step * ring * rng.uniform(0.7, 1.2)
        end = min(now + length, score.start + (bar + 1) * score.bar - rng.uniform(0, 0.1))
        for order, string in enumerate(chosen):
            onset, decibels = now + order * spread + rng.normal() * 0.004, force + rng.normal() * unevenness
            stop = onset + 0.04 if is_muted else max(end + rng.normal() * 0.02, onset + 0.09)
            played[string].append(Stroke(onset, stop, keys[string], decibels, is_muted=is_muted))
    gap = rng.uniform(0.01, 0.06)
    return [stroke for string in played for stroke in _one_at_a_time(string, rng, gap)]


def guitar_solo(score: Score, centre: float) -> list[Stroke]:
    rng = score.rng
    beats = [[0.25, 0.25, 0.5], [0.5, 0.5, 0.25, 1], [0.33, 0.66, 1, 2]][rng.integers(3)]
    slurs, ornament, strokes = rng.uniform(0, 0.5), rng.uniform(0, 0.5), []
    for onset, offset, key in score.line(centre, beats, harmony=0.4, rests=0.12, leap=rng.uniform(1.5, 4)):
        stroke = Stroke(onset, offset, key + rng.choice([0, -1], p=[0.9, 0.1]), rng.normal() * 3.5)
        if strokes and strokes[-1].offset > onset - 0.06:
            last = strokes[-1]
            stroke.is_slurred = 0.5 < abs(stroke.key - last.key) < 3.5 and rng.random() < slurs
            if stroke.is_slurred:
                last.offset, stroke.decibels = onset, last.decibels - rng.uniform(1, 7)
            elif abs(stroke.key - last.key) > 2.5 and rng.random() < 0.4:
                last.offset += rng.exponential(0.1)  # on another string, it rings on
            else:
                last.offset = max(min(last.offset, onset - rng.uniform(0, 0.07)), last.onset + 0.05)
        if rng.random() < ornament:
            stroke.vibrato, stroke.scoop = rng.uniform(0, 0.35), rng.normal() * 0.25
        strokes.append(stroke)
        if rng.random() < 0.08:
            strokes.append(Stroke(onset, offset, score.key_near(key - rng.uniform(3, 9), onset, 0.7), -3))
    return strokes


def _strokes(rng: Generator, notes: list[Note], decibels: float, unevenness: float) -> list[Stroke]:
    return [Stroke(*note, decibels + rng.normal() * unevenness) for note in notes]


def piano(score: Score) -> list[Stroke]:
    """Two hands, and sometimes the pedal."""
    rng, strokes = score.rng, []
    unevenness, middle = rng.uniform(1.5, 4), rng.normal(61, 6)
    for hand, level in ((rng.uniform(5, 20), 0.0), (-rng.uniform(3, 17), -rng.uniform(0, 10))):
        centre, style = middle + hand + rng.normal() * 3, rng.random()
        beats = [[0.25], [0.25, 0.25, 0.5], [0.33], [0.5], [0.5, 0.5, 1], [0.5, 1, 2]][rng.integers(6)]
        hold = rng.choice([0.5, 0.8, 1, 1.2, 2])
        if style < (0.45 if hand < 0 else 0.2):
            chords = score.block_chords(centre, rng.choice([0.5, 0.5, 1, 2]))
            notes = [
                Note(on + rng.normal() * 0.008, on + (off - on) * min(hold, 1), key)
                for on, off, key in chords
            ]
            if rng.random() < 0.5:  # the same chord again and again
                starts = np.unique(np.round([note.onset for note in chords[::4]], 2))
                keys = {note.key for note in chords[:4]}
                notes = [
                    Note(on + rng.normal() * 0.008, on + (chords[0].offset - chords[0].onset) * hold, key)
                    for on in starts
                    for key in keys
                ]
            level -= 3
        else:
            harmony, leap = (0.9, 7) if style > 0.75 else (0.5, 3)
            notes = score.line(centre, beats, harmony=harmony, leap=leap, hold=hold, rests=0.07)
            notes = [
                note._replace(key=note.key + rng.choice([0, 1, -1], p=[0.9, 0.05, 0.05])) for note in notes
            ]
            if rng.random() < 0.3:
                interval = np.sign(hand) * rng.choice([12, 12, 12, 3.5, 8.5])
                doubled = [score.key_near(key + interval, on, 0) for on, _, key in notes]
                notes += [
                    Note(on + rng.normal() * 0.008, off, key)
                    for (on, off, _), key in zip(notes, doubled, strict=True)
                ]
        strokes += _strokes(rng, notes, level, unevenness) if rng.random() < 0.93 else []
    if rng.random() < 0.4:
        bass = score.line(middle - rng.uniform(15, 30), [1, 2], harmony=0.95, rests=0.2)
        strokes += _strokes(rng, bass, -3, unevenness)
    if rng.random() < 0.45:
        for stroke in strokes:
            lifted = score.start + np.ceil((stroke.offset - 0.1 - score.start) / score.bar) * score.bar
            stroke.offset = max(stroke.offset, lifted + 0.05)
    keys = {round(stroke.key) for stroke in strokes}
    return [s for key in keys for s in _one_at_a_time([s for s in strokes if round(s.key) == key], rng, 0.03)]


def line(score: Score, centre: float) -> list[Stroke]:
    """A part for a wind, a bowed string or a bass."""
    rng = score.rng
    beats = [[1], [1, 1, 0.5, 0.5, 2], [0.5, 0.5, 1], [0.25, 0.5, 1, 2], [1, 2, 4]][rng.integers(5)]
    notes = score.line(centre, beats, harmony=0.8, leap=3, hold=rng.uniform(0.9, 1.04), looseness=0.025)
    strokes, slurs = _strokes(rng, notes, 0, 2), rng.random()
    vibrato = rng.uniform(0.05, 0.6) * (rng.random() < 0.35)
    for last, stroke in zip([None, *strokes], strokes, strict=False):
        stroke.vibrato, stroke.scoop = vibrato, rng.normal() * 0.15
        is_near = last and last.offset > stroke.onset - 0.04 and abs(last.key - stroke.key) > 0.5
        stroke.is_slurred = bool(is_near) and rng.random() < slurs
    return strokes
