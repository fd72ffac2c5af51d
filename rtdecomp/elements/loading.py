"""The one way in to a set of elements."""

import os
from collections.abc import Sequence

import numpy as np

from rtdecomp.base.arrays import Array, check_rate
from rtdecomp.elements.building import Elements, build_elements
from rtdecomp.elements.sources import Source, find_source
from rtdecomp.elements.store import entry_for, fetch, store
from rtdecomp.errors import RtdecompError, collected_warnings, require_range, warn
from rtdecomp.files.outputs import StrPath

ElementsLike = Elements | StrPath | Array | Sequence[StrPath | Array]

DEFAULT_REACH, FURTHEST_REACH = 12, 36
_MOST_SOURCES = 64


def load_elements(elements: ElementsLike, rate: int, *, reach: int = DEFAULT_REACH) -> Elements:
    """Prepare the sounds that a collage is made of.

    `elements` is a folder of notes, a recording to cut at its onsets, a built-in instrument such as
    `"builtin:marimba"`, or a list of these. Arrays in the list are notes at `rate`, and together form one
    instrument. Notes are trimmed and matched in level. Each instrument's missing semitones are filled by
    transposition, which also extends its range by `reach` semitones at both ends. What comes from files is
    analysed once, and cached.

    >>> load_elements("builtin:marimba", 48000)
    <85 elements from 61 notes, at 48000 Hz>
    """
    rate = check_rate(rate)
    if isinstance(elements, Elements):
        if elements.rate == rate:
            return elements
        raise RtdecompError(f"these elements were loaded at {elements.rate} Hz; load them at {rate} Hz")
    require_range("reach", reach, 0, FURTHEST_REACH, "semitones")
    given = [elements] if isinstance(elements, str | os.PathLike | np.ndarray) else list(elements)
    sources = [find_source(item) for item in given if not isinstance(item, np.ndarray)]
    if arrays := tuple(item for item in given if isinstance(item, np.ndarray)):
        sources.append(Source("the list of arrays", arrays=arrays))
    require_range("the number of sets of elements", len(sources), 1, _MOST_SOURCES)
    if arrays:
        return build_elements(sources, rate, reach)
    entry = entry_for(sources, rate, reach)
    if (loaded := fetch(entry, rate)) is None:
        try:
            with collected_warnings() as skipped:
                loaded = build_elements(sources, rate, reach)
        finally:
            for message in skipped:
                warn(message)
        store(entry, loaded, skipped)
    return loaded
