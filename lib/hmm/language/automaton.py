"""A back-off automaton on flat arrays, and the kernels that look words up in it."""

from typing import NamedTuple

import numpy as np

from soundalike.kernels import inlined, kernel

END = 0  # id of the end of a sentence, "</s>"
UNKNOWN = -1  # id of a word that the model lacks
NO_STATE = -1


class Automaton(NamedTuple):
    """States are histories. A word with no arc from a state is looked up in its back-off state.

    State 0 is the empty history. Every state's back-off state has a lower number than itself.
    Costs are negative natural logarithms.
    """

    first_arc: np.ndarray  # int64 [states + 1]
    word: np.ndarray  # int32 [arcs], ascending within a state
    cost: np.ndarray  # float32 [arcs]
    target: np.ndarray  # int32 [arcs]
    backoff: np.ndarray  # int32 [states], -1 where there is none
    backoff_cost: np.ndarray  # float32 [states]


@inlined
def first_arc_from(words: np.ndarray, low: int, high: int, word: int) -> int:
    """Binary search: the first arc in [low, high) whose word is not below ``word``, or ``high``."""
    if word < high - low and words[low + word] == word:  # the empty history lists every word
        return low + word
    while low < high:
        middle = (low + high) >> 1
        if words[middle] < word:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def follow(automaton: Automaton, state: int, word: int) -> tuple[float, int]:
    """The cost of a word and the state after it. An unknown word costs infinity and empties the history."""
    cost = 0.0
    while True:
        end = automaton.first_arc[state + 1]
        arc = first_arc_from(automaton.word, automaton.first_arc[state], end, word)
        if arc < end and automaton.word[arc] == word:
            return cost + automaton.cost[arc], automaton.target[arc]
        if automaton.backoff[state] == NO_STATE:
            return np.inf, state
        cost += automaton.backoff_cost[state]
        state = automaton.backoff[state]


@kernel
def walk(automaton: Automaton, start: int, ids: np.ndarray) -> np.ndarray:
    """The cost of each word of sentences that are laid end to end, each closed by END."""
    costs = np.empty(len(ids))
    state = start
    for position, word in enumerate(ids):
        if word == UNKNOWN:
            costs[position], state = np.inf, 0
        else:
            costs[position], state = follow(automaton, state, word)
        if word == END:
            state = start
    return costs
