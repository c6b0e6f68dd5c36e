"""The search and the warping against plain references, with no model."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy.special import log_softmax

from soundalike.whisper.search import DecodingOptions, beam_search, forced, loop_length
from soundalike.whisper.timing import token_starts, warp, without_pauses

END = 3
OPTIONS = DecodingOptions((4, 5), END, [], [])


class Table:
    """A decoder whose logits are a seeded function of the sequence. It ends after five tokens at most."""

    def __init__(self, seed):
        self.seed, self.rows = seed, 0

    def logits(self, sequence):
        logits = np.random.default_rng([self.seed, len(sequence), *sequence]).normal(size=6) * 2
        logits[END] += 100 * (len(sequence) >= 7) - 2
        return logits

    def grow(self, sequences):
        self.rows += len(sequences)
        return np.float32([self.logits(sequence) for sequence in sequences]), np.ones((len(sequences), 1, 9))

    def cost(self, tokens):
        whole = (*OPTIONS.prompt, *tokens, END)
        return -sum(log_softmax(self.logits(whole[:i])[: END + 1])[whole[i]] for i in range(2, len(whole)))


class Stuck(Table):
    def logits(self, sequence):
        return 20.0 * (np.arange(6) == len(sequence) % 2)


EVERY = [tokens for length in range(6) for tokens in product(range(END), repeat=length)]


@pytest.mark.parametrize("seed", range(4))
def test_a_beam_with_room_for_everything_finds_the_best(seed):
    table = Table(seed)
    found, _ = beam_search(table, OPTIONS, width=2000, beam=50, longest=20)
    assert found[0].tokens == min(EVERY, key=lambda tokens: table.cost(tokens) / (len(tokens) + 1))
    assert found[0].cost == pytest.approx(table.cost(found[0].tokens), abs=1e-4)


def test_a_narrow_beam_saves_rows():
    wide, narrow = Table(0), Table(0)
    beam_search(wide, OPTIONS, width=5, beam=50, longest=20)
    beam_search(narrow, OPTIONS, width=5, beam=1, longest=20)
    assert narrow.rows < wide.rows / 2


def test_suppressed_and_special_tokens_are_never_said():
    options = OPTIONS._replace(suppressed=[1], suppressed_first=[0, END])
    found, _ = beam_search(Table(1), options, width=50, beam=50, longest=20)
    assert {hypothesis.tokens[0] for hypothesis in found} == {2}
    assert {token for hypothesis in found for token in hypothesis.tokens} == {0, 2}


@pytest.mark.parametrize(("longest", "length"), [(400, 24), (10, 10)])
def test_a_loop_is_cut_off(longest, length):
    (found,), _ = beam_search(Stuck(0), OPTIONS, width=5, beam=3, longest=longest)
    assert (len(found.tokens), found.ended) == (length, False)


def test_what_is_a_loop():
    assert loop_length((9, *range(7)) + tuple(range(7)) * 3) == 21
    assert loop_length((9, 8) + (1,) * 10) == loop_length(tuple(range(10)) * 3) == 0


def test_forcing_scores_each_shared_beginning_once():
    table = Table(2)
    costs = [
        hypothesis.cost for hypothesis in forced(table, OPTIONS, [(*tokens, OPTIONS.end) for tokens in EVERY])
    ]
    np.testing.assert_allclose(costs, [table.cost(tokens) for tokens in EVERY], atol=1e-4)
    assert table.rows == len(EVERY) + 1


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (4, 1), (3, 6), (5, 3)])
def test_warping_takes_the_cheapest_path(shape):
    def paths(row, column):
        if row == column == 0:
            yield [(0, 0)]
        for before in ((row - 1, column - 1), (row - 1, column), (row, column - 1)):
            if min(before) >= 0:
                yield from ([*path, (row, column)] for path in paths(*before))

    costs = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    best = min(paths(shape[0] - 1, shape[1] - 1), key=lambda path: sum(costs[cell] for cell in path))
    assert warp(costs).tolist() == [min(c for r, c in best if r == row) for row in range(shape[0])]


def test_tokens_start_where_their_attention_does():
    edges, frames = [0, 10, 25, 33, 50], np.arange(50)
    attention = [np.float32([(start <= frames) & (frames < stop)] * 2) for start, stop in pairwise(edges)]
    assert token_starts(attention).tolist() == edges


def test_a_word_loses_the_pauses_at_its_ends_only():
    levels = np.repeat([-80.0, -20, -80, -30, -80], [10, 5, 2, 5, 10])
    assert without_pauses(3, 30, levels) == (10, 22)
    assert without_pauses(7, 7, levels) == (7, 7)
