"""Cuts a long target into sections, so that memory does not grow with it.

A collage's notes may ring over a cut, so sections need no margins. They only have to meet somewhere quiet.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from rtdecomp.base.arrays import Array

SECTION_SECONDS = 120  # about 200 MB of analysis, and long enough to share out the notes between phrases
_SEARCHED_SHARE = 0.1  # of a section: a singer breathes within any 12 s
# Notes need next to no overlap. Frames are faded across the middle half of one, clear of the cuts' clicks.
_NOTE_OVERLAP_SECONDS, _FRAME_OVERLAP_SECONDS = 0.02, 0.16


def sections(blocks: Iterable[Array], rate: int, has_notes: bool) -> Iterator[tuple[Array, int]]:
    """Each section, and how many of its last samples the next one repeats. That is 0 only for the last."""
    longest = round(SECTION_SECONDS * rate)
    overlap = round((_NOTE_OVERLAP_SECONDS if has_notes else _FRAME_OVERLAP_SECONDS) * rate)
    searched = max(1, int(_SEARCHED_SHARE * longest) // overlap) * overlap
    held: list[Array] = []
    count = 0
    for block in blocks:
        held.append(block)
        count += len(block)
        while count > longest:
            audio = np.concatenate(held) if len(held) > 1 else held[0]
            energies = np.square(audio[longest - searched : longest]).reshape(-1, overlap).sum(1)
            cut = longest - searched + int(energies.argmin()) * overlap
            yield audio[: cut + overlap], overlap
            held, count = [audio[cut:]], count - cut
    yield np.concatenate(held), 0


def crossfade(audio: Array, before: Array, overlap: int) -> None:
    """Fade a section in under the end of the one `before`, and out over its own `overlap`, in place."""
    # A held tone that met itself in opposite phase would leave a hole.
    if audio[: len(before)] @ before < 0:
        np.negative(audio, out=audio)
    for end in (audio[: len(before)], audio[::-1][:overlap]):
        end *= np.sin(np.pi / 2 * np.linspace(-0.5, 1.5, len(end)).clip(0, 1))
