"""Language model look-ahead: each history's n-grams, listed in the order of the prefix tree.

The words below a hub are a range of that order, so the cheapest of them is a short scan away.
"""

from typing import NamedTuple

import numpy as np

from soundalike.arrays import group_by
from soundalike.hmm.decode.graph import LexicalGraph
from soundalike.hmm.language.model import Automaton
from soundalike.kernels import kernel


class LookAhead(NamedTuple):
    first: np.ndarray  # int64 [histories + 1]
    place: np.ndarray  # int32: a pronunciation's place in the tree's order, ascending within a history
    cost: np.ndarray  # float32
    unigram: np.ndarray  # float32 [branches]: the cheapest word with no history


def build_lookahead(lexical: LexicalGraph, automaton: Automaton) -> LookAhead:
    words = int(max(automaton.word.max(), lexical.pronounced.max())) + 1
    first, place, cost = _in_tree_order(automaton, lexical.pronounced, group_by(lexical.pronounced, words)[1])
    by_place = np.full(len(lexical.pronounced), np.inf, np.float32)
    by_place[place[: first[1]]] = cost[: first[1]]
    return LookAhead(first, place, cost, _cheapest(by_place, lexical.branches))


@kernel
def _in_tree_order(
    automaton: Automaton, pronounced: np.ndarray, first_pronunciation: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two counting sorts: the n-grams by word, then, word by word in the tree's order, by history."""
    histories, words = len(automaton.backoff), len(first_pronunciation) - 1
    first, by_word = np.zeros(histories + 1, np.int64), np.zeros(words + 1, np.int64)
    for history in range(histories):
        first[history + 1] = first[history]
        for arc in range(automaton.first_arc[history], automaton.first_arc[history + 1]):
            word = automaton.word[arc]
            first[history + 1] += first_pronunciation[word + 1] - first_pronunciation[word]
            by_word[word + 1] += 1
    by_word = np.cumsum(by_word)
    owners, costs = np.empty(by_word[-1], np.int32), np.empty(by_word[-1], np.float32)
    filled = by_word.copy()
    for history in range(histories):
        for arc in range(automaton.first_arc[history], automaton.first_arc[history + 1]):
            slot = filled[automaton.word[arc]]
            owners[slot], costs[slot] = history, automaton.cost[arc]
            filled[automaton.word[arc]] += 1
    place, cost = np.empty(first[-1], np.int32), np.empty(first[-1], np.float32)
    filled = first.copy()
    for here, word in enumerate(pronounced):
        for slot in range(by_word[word], by_word[word + 1]):
            place[filled[owners[slot]]], cost[filled[owners[slot]]] = here, costs[slot]
            filled[owners[slot]] += 1
    return first, place, cost


@kernel
def _cheapest(costs: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    cheapest = np.full(len(ranges), np.inf, np.float32)
    for i in range(len(ranges)):
        for place in range(ranges[i, 0], ranges[i, 1]):
            cheapest[i] = min(cheapest[i], costs[place])
    return cheapest
