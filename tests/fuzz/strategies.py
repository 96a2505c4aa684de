"""Hypothesis strategies. Every test is derandomized: the same code gets the same input."""

import os
import re

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from tests.fuzz.samples import WORDS

_TOKEN = re.compile(rb"[\w.:+-]+|.", re.DOTALL)


def seeded(examples):
    """FUZZ_SCALE=50 in the environment tries fifty times as many."""
    examples *= int(os.environ.get("FUZZ_SCALE", "1"))
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )


@st.composite
def damaged(draw, seeds):
    """One of the seeds, with a few of its words and marks replaced, added, dropped or doubled."""
    dice = draw(st.randoms(use_true_random=True))  # hypothesis itself favours the first places
    tokens = _TOKEN.findall(dice.choice(seeds)) or [b""]
    for _ in range(dice.choice([1, 1, 2, 4])):
        at = dice.randrange(len(tokens))
        word = dice.choice([dice.choice(WORDS), dice.choice(WORDS), dice.choice(tokens), dice.randbytes(1)])
        tokens[at] = dice.choice([word, word, tokens[at] + word, b"", b"".join(tokens[at : at + 20])])
    return b"".join(tokens)


texts = st.text(st.sampled_from("\\\"'/*{}[],: \r\n\ttnu0，：許😀") | st.characters(codec="utf-8"), max_size=12)
scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | texts
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3), max_leaves=6
)
objects = st.dictionaries(texts, values, max_size=4)
