from itertools import groupby, product

import numpy as np
import pytest

from soundalike.rescoring.ctc import CtcPosteriors, TimedWord

NAMES = ("", " ", "a", "e", "\0")


def sure_of(frames):
    """``_`` is the blank, and ``?`` a token that spells nothing."""
    ids = ["_ ae?".index(frame) for frame in frames]
    return CtcPosteriors(NAMES, np.where(np.eye(5)[ids], 0, -10).astype(np.float32).reshape(-1, 5))


def test_repeats_merge_unless_a_blank_parts_them():
    assert sure_of(" _aa_a?e  _ e_").propose() == [TimedWord("aae", 2, 8), TimedWord("e", 12, 13)]
    assert sure_of("__").propose() == sure_of("").propose() == []


@pytest.mark.parametrize("words", [[], ["a"], ["aa"], ["ae"], ["a", "e"], ["aeaea"]])
@pytest.mark.parametrize("seed", range(4))
def test_a_spelling_costs_what_the_best_of_all_its_alignments_does(words, seed):
    scores = np.random.default_rng(seed).normal(size=(5, 4)).astype(np.float32)
    spellings = {f"{a}{' '.join(words)}{b}" for a in ("", " ") for b in ("", " ")} - {"  "}
    costs = [
        (scores.max(axis=1) - scores[range(5), path]).sum()
        for path in product(range(4), repeat=5)
        if "".join(NAMES[letter] for letter, _ in groupby(path)) in spellings
    ]
    assert CtcPosteriors(NAMES[:4], scores).cost(words, 0, 5) == pytest.approx(min(costs), abs=1e-5)


def test_letters_that_the_model_lacks_are_passed_over():
    assert sure_of("_ae_").cost(["ä-é"], 0, 4) == 0
    assert sure_of("_ae_").cost(["ee"], 0, 4) > 0
