"""A shortlist of the elements that look most like what is missing, at a cost that no corpus can raise."""

from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import inlined, kernel
from rtdecomp.dsp.collage.bank import UNPITCHED, Index, dot
from rtdecomp.dsp.vectors import argmax

# Together these bound a search to a few microseconds. A scale can rule out most of the elements visited.
_MOST_COMPARED, _MOST_VISITED, _MOST_GROUPS_OPENED = 256, 2048, 12


class Shortlist(NamedTuple):
    elements: Array  # best first
    scores: Array  # 0 marks an empty place
    group_scores: Array


def make_shortlist(index: Index, places: int) -> Shortlist:
    return Shortlist(
        np.zeros(places, np.int64), np.zeros(places, np.float32), np.zeros(len(index.centres), np.float32)
    )


@inlined
def is_allowed(pitch: float, allowed: Array) -> bool:
    """`allowed` has a flag for each MIDI key. An element with no pitch cannot be out of key."""
    return pitch == UNPITCHED or allowed[min(int(pitch + 0.5), len(allowed) - 1)]


@kernel
def offer(shortlist: Shortlist, element: int, score: float) -> None:
    elements, scores = shortlist.elements, shortlist.scores
    place = len(scores) - 1
    if score <= scores[place]:
        return
    while place > 0 and scores[place - 1] < score:
        elements[place], scores[place] = elements[place - 1], scores[place - 1]
        place -= 1
    elements[place], scores[place] = element, score


@kernel
def search(shortlist: Shortlist, index: Index, table: Array, missing: Array, allowed: Array) -> None:
    """Offer the allowed elements of the groups that are nearest to the loudness `missing`."""
    scores = shortlist.group_scores
    for group in range(len(scores)):
        scores[group] = dot(index.centres[group], missing)
    compared = visited = 0
    for _ in range(min(len(scores), _MOST_GROUPS_OPENED)):
        nearest = argmax(scores)
        scores[nearest] = -1
        for place in range(index.bounds[nearest], index.bounds[nearest + 1]):
            if compared == _MOST_COMPARED or visited == _MOST_VISITED:
                return
            visited += 1
            element = index.elements[place]
            if is_allowed(table[element].pitch, allowed):
                compared += 1
                offer(shortlist, element, dot(index.signatures[place], missing))
