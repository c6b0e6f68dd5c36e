"""Builds the back-off automaton from a tree of n-grams."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soundalike.hmm.language.automaton import END, NO_STATE, Automaton, follow
from soundalike.hmm.language.model import LanguageModel
from soundalike.kernels import kernel

LEAST_MASS = 1e-7  # float32 costs cannot tell less left-over probability than this from none


class Level(NamedTuple):
    """The n-grams of one order, sorted by history and then word.

    The first level lists every word in order and then "<s>", whose id is the number of words.
    """

    history: np.ndarray  # [n-grams] index of the first n - 1 words in the level below; 0 for unigrams
    word: np.ndarray  # [n-grams]
    cost: np.ndarray  # [n-grams] NaN where the n-gram is listed only as a history
    backoff_cost: np.ndarray  # [n-grams] as a history


def assemble(words: Sequence[str], levels: Sequence[Level]) -> LanguageModel:
    """The model whose n-grams these are. A history that changes no probability gets no state."""
    begin = len(words)
    arc_counts, backoff_costs = [np.array([begin])], [np.zeros(1)]
    children = []
    states = 1
    for level, above in zip(levels, [*levels[1:], None], strict=True):
        child = np.full(len(level.word), NO_STATE, np.int32)
        children.append(child)
        if above is None:
            break
        continuations = np.bincount(above.history, minlength=len(child))
        histories = np.flatnonzero(((continuations > 0) | (level.backoff_cost != 0)) & (level.word != END))
        child[histories] = states + np.arange(len(histories))
        states += len(histories)
        arc_counts.append(continuations[histories])
        backoff_costs.append(level.backoff_cost[histories])

    def arcs(columns: list[np.ndarray], dtype: type) -> np.ndarray:
        return np.concatenate([columns[0][:begin], *columns[1:]], dtype=dtype)

    automaton = Automaton(
        first_arc=np.concatenate([[0], *arc_counts]).cumsum(dtype=np.int64),
        word=arcs([level.word for level in levels], np.int32),
        cost=arcs([level.cost for level in levels], np.float32),
        target=arcs(children, np.int32),
        backoff=np.zeros(states, np.int32),
        backoff_cost=np.concatenate(backoff_costs, dtype=np.float32),
    )
    link(automaton, False)
    return LanguageModel(tuple(words), automaton, start=max(int(children[0][begin]), 0), order=len(levels))


@kernel
def link(automaton: Automaton, renormalise: bool) -> None:
    """Turn a tree of n-grams into an automaton, in place, as Aho and Corasick find failure links.

    States come in order of length, with ``backoff`` zero. An arc's target is the state that it
    extends its history to, or NO_STATE. Missing costs are filled in by backing off. With
    ``renormalise``, back-off costs are set so that each state's probabilities sum to one.
    """
    automaton.backoff[0] = NO_STATE
    for arc in range(automaton.first_arc[1]):
        automaton.target[arc] = max(automaton.target[arc], 0)
    for state in range(1, len(automaton.backoff)):
        left, left_below = 1.0, 1.0
        for arc in range(automaton.first_arc[state], automaton.first_arc[state + 1]):
            cost, shorter = follow(automaton, automaton.backoff[state], automaton.word[arc])
            if automaton.target[arc] == NO_STATE:
                automaton.target[arc] = shorter
            else:
                automaton.backoff[automaton.target[arc]] = shorter
            if np.isnan(automaton.cost[arc]):
                automaton.cost[arc] = automaton.backoff_cost[state] + cost
            if renormalise:
                left -= np.exp(-np.float64(automaton.cost[arc]))
                left_below -= np.exp(-cost)
        if renormalise:
            automaton.backoff_cost[state] = np.log(max(left_below, LEAST_MASS) / max(left, LEAST_MASS))
