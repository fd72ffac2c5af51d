"""Damaged input for the parsers, and how long to search for one that breaks them.

Each test tries a few hundred seeded inputs. With FUZZ_SECONDS=120, on Linux, each goes on to new seeds for
that much processor time, and fails on an input that takes too long or too much memory.
"""

import functools
import inspect
import itertools
import json
import os
import signal
import time

from hypothesis import Phase, given, seed, settings, strategies as st

SECONDS = float(os.environ.get("FUZZ_SECONDS", 0))
MOST_SECONDS_AN_INPUT, MOST_ADDRESS_SPACE = 5, 4 << 30
# Shrinking an input that hangs a parser would take hours.
_PHASES = (Phase.explicit, Phase.generate)

_WORDS = """input output midi pitch pitch.level collage gain type level elements from range curve from_range
log cc note source target mode fine align channel device output.volume output.bypass midi.lower_zone -6dB A3
1e999 nan ~x builtin: . thru"""
WORDS = st.sampled_from([*_WORDS.split(), "", "\0"])
EDGES = st.sampled_from([0, -1, 1, 0.001, 1e-9, 1e-300, 127, 128, 1000, 10_000, 2**31, 2**63, 10**400])
LONG_TEXT = st.builds(lambda letter, end: 50_000 * letter + end, st.sampled_from("1 a/.A"), WORDS)
NUMBERS = st.integers(-200, 200) | st.floats() | EDGES
ATOMS = WORDS | st.text(max_size=6) | NUMBERS | st.booleans() | LONG_TEXT
VALUES = st.recursive(
    ATOMS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3), max_leaves=5
)
SYNTAX = st.sampled_from(
    [*(bytes([byte]) for byte in b"[]{}\"'\\\r\n\t\0 #=,.9"), b'\\"', b"a.", b"\xc2\xa0"]
)


@st.composite
def damaged(draw, data, most_repeats=30_000):
    """The bytes with a few places cut out, overwritten, or repeated many times over."""
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        cut = slice(at, at + draw(st.integers(0, 8)))
        piece = draw(st.binary(max_size=4) | SYNTAX | st.just(data[cut]))
        data[cut] = piece * draw(st.sampled_from([1, 1, 1, 2, 1000, most_repeats]))
    return bytes(data)


@st.composite
def with_any_value(draw, document, values=VALUES):
    """A copy of nested tables and lists, with up to three values at any depth replaced, added or removed."""
    document = json.loads(json.dumps(document))
    for _ in range(draw(st.integers(1, 3)) if document else 0):
        holder = document
        while holder:
            key = draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
            if isinstance(holder[key], dict | list) and holder[key] and draw(st.integers(0, 7)):
                holder = holder[key]
                continue
            action = draw(st.sampled_from(["replace", "replace", "replace", "add", "remove"]))
            if action == "remove":
                del holder[key]
            else:
                holder[draw(WORDS) if action == "add" and isinstance(holder, dict) else key] = draw(values)
            break
    return document


def spoilt_json(text):
    """Damaged as bytes, or still JSON but with wrong values."""
    wrong = with_any_value(json.loads(text), NUMBERS | VALUES | st.none())
    return wrong.map(lambda document: json.dumps(document).encode()) | damaged(text.encode())


def _give_up(*_):
    raise KeyboardInterrupt


def _within_limits(test):
    import resource

    @functools.wraps(test)
    def limited(*arguments, **named):
        resource.setrlimit(resource.RLIMIT_AS, (MOST_ADDRESS_SPACE, MOST_ADDRESS_SPACE))
        signal.signal(signal.SIGPROF, _give_up)
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS_AN_INPUT)
        try:
            test(*arguments, **named)
        except KeyboardInterrupt as stopped:  # No parser catches this kind.
            if signal.getitimer(signal.ITIMER_PROF)[0]:
                raise
            raise TimeoutError(f"one input took over {MOST_SECONDS_AN_INPUT} s") from stopped
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    return limited


def fuzz(*strategies, examples=200):
    """Hypothesis's `given`, for as long as this run asks."""

    def decorate(test):
        if not SECONDS:
            return settings(max_examples=examples, phases=_PHASES)(given(*strategies)(test))
        one_round = settings(max_examples=500, phases=_PHASES)(given(*strategies)(_within_limits(test)))

        def search(**fixtures):
            began = time.process_time()
            for number in itertools.count(1):
                seed(number)(one_round)(**fixtures)
                if (spent := time.process_time() - began) > SECONDS:
                    return print(f"{test.__name__}: {number} rounds of up to 500 inputs in {spent:.0f} s")

        search.__signature__ = inspect.signature(one_round)
        return search

    return decorate
