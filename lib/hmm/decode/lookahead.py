"""Language model look-ahead: each history's n-grams, listed in the order of the prefix tree.

The words below a vertex are a range of that order, so a short scan finds the cheapest of them.
"""

from typing import NamedTuple

import numpy as np

from soundalike.hmm.decode.graph import LexicalGraph
from soundalike.hmm.language.automaton import Automaton


class LookAhead(NamedTuple):
    first: np.ndarray  # int64 [histories + 1]
    place: np.ndarray  # int32: a pronunciation's place in the tree's order, ascending within a history
    cost: np.ndarray  # float32
    unigram: np.ndarray  # float32 [branches]: the least unigram cost of the words in each


def build_lookahead(lexical: LexicalGraph, automaton: Automaton) -> LookAhead:
    from scipy.sparse import csr_array

    shape = len(automaton.backoff), int(max(automaton.word.max(), lexical.pronounced.max())) + 1
    by_word = csr_array((automaton.cost, automaton.word, automaton.first_arc), shape=shape).tocsc()
    by_history = by_word[:, lexical.pronounced].tocsr()
    first = by_history.indptr.astype(np.int64)
    place = by_history.indices.astype(np.int32)
    cost = by_history.data
    unigram = np.full(len(lexical.pronounced) + 1, np.inf, np.float32)  # a range may end one past the last
    unigram[place[: first[1]]] = cost[: first[1]]
    low, high = lexical.branches.T
    cheapest = np.minimum.reduceat(unigram, lexical.branches.ravel())[::2]
    return LookAhead(first, place, cost, np.where(low < high, cheapest, np.float32(np.inf)))
