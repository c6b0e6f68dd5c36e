"""Mixes language models into one that the decoder can search."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from soundalike.arrays import ranges
from soundalike.hmm.language.automaton import END, NO_STATE, Automaton, follow
from soundalike.hmm.language.backoff import link
from soundalike.hmm.language.model import END_WORD, LanguageModel
from soundalike.kernels import kernel

LEAST_WEIGHT = 1e-4  # a model that held-out text has no use for still keeps its words within reach
MOST_COST = 99 * np.log(10)  # ARPA's stand-in for a probability of zero


class _Parts(NamedTuple):
    """Where each model lies in the joined automaton, and its weight."""

    roots: np.ndarray  # int32 [models], each model's empty history
    starts: np.ndarray  # int32 [models]
    weights: np.ndarray  # float64 [models]
    length: np.ndarray  # int32 [states], words in each history


def interpolate(models: Sequence[LanguageModel], weights: Sequence[float]) -> LanguageModel:
    """The static linear mix of models, over the union of their words and n-grams.

    An n-gram that any model lists gets the weighted sum of the models' probabilities; a model gives
    nothing to a word that it lacks. Other n-grams back off, with weights that make each state sum
    to one. ``weights`` are scaled to sum to one, and a model of weight zero is left out.
    """
    shares = np.array(weights, np.float64)
    models = [model for model, share in zip(models, shares, strict=True) if share]
    if len(models) == 1:
        return models[0]
    words = (END_WORD, *sorted({word for model in models for word in model.words[1:]}))
    joined, roots = _end_to_end(models, words)
    starts = roots + np.array([model.start for model in models], np.int32)
    parts = _Parts(roots, starts, shares[shares > 0] / shares.sum(), _history_lengths(joined, roots, starts))
    automaton = _union(joined, parts)
    link(automaton, True)
    start = int(any(model.start for model in models))
    return LanguageModel(words, automaton, start, max(model.order for model in models))


def best_weights(models: Sequence[LanguageModel], sentences: Iterable[Sequence[str]]) -> list[float]:
    """The weights under which held-out sentences are likeliest, by expectation maximisation.

    Words that no model knows are ignored. With no sentences, the weights are equal.
    """
    held_out = list(sentences)
    likelihoods = np.exp(-np.stack([model.text_costs(held_out) for model in models], axis=1))
    likelihoods = likelihoods[likelihoods.any(axis=1)]
    weights = np.full(len(models), 1 / len(models))
    for _ in range(200 if len(likelihoods) else 0):
        previous = weights
        weights = weights * (likelihoods / (likelihoods @ weights)[:, None]).mean(axis=0)
        if np.abs(weights - previous).max() < 1e-6:
            break
    weights = np.maximum(weights, LEAST_WEIGHT)
    return (weights / weights.sum()).tolist()


def _end_to_end(models: Sequence[LanguageModel], words: Sequence[str]) -> tuple[Automaton, np.ndarray]:
    """All automata in one set of arrays with shared word ids, and the first state of each.

    Every model's words are sorted, so its arcs stay in order under the new ids.
    """
    ids = {word: index for index, word in enumerate(words)}
    pieces: list[Automaton] = []
    roots = []
    states = arcs = 0
    for model in models:
        own = model.automaton
        renumber = np.array([ids[word] for word in model.words], np.int32)
        first_arc = own.first_arc[1 if pieces else 0 :] + arcs
        backoff = np.where(own.backoff == NO_STATE, NO_STATE, own.backoff + states)
        target = own.target + states
        pieces.append(Automaton(first_arc, renumber[own.word], own.cost, target, backoff, own.backoff_cost))
        roots.append(states)
        states += len(own.backoff)
        arcs += len(own.word)
    return Automaton(*map(np.concatenate, zip(*pieces, strict=True))), np.array(roots, np.int32)


def _history_lengths(joined: Automaton, roots: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A history's length is its distance from the empty one, breadth first, with "<s>" one step away."""
    length, distance = np.full(len(joined.backoff), -1, np.int32), 0
    length[starts] = 1
    length[roots] = 0
    while len(states := np.flatnonzero(length == distance)):
        arcs = ranges(joined.first_arc[states], joined.first_arc[states + 1] - joined.first_arc[states])
        targets, distance = joined.target[arcs[joined.word[arcs] != END]], distance + 1
        length[targets[length[targets] < 0]] = distance
    return length


@kernel
def _union(joined: Automaton, parts: _Parts) -> Automaton:
    """The tree of all models' n-grams with mixed costs, breadth first, ready for ``link``."""
    models, most_states, most_arcs = len(parts.roots), len(joined.backoff), len(joined.word)
    first_arc = np.zeros(most_states + 1, np.int64)
    words, targets = np.empty(most_arcs, np.int32), np.empty(most_arcs, np.int32)
    costs = np.empty(most_arcs, np.float32)
    # Per state of the mix: the length of its history, and the state that each model is in after it.
    length = np.zeros(most_states + 1, np.int32)
    members = np.empty((most_states + 1, models), np.int32)
    members[0], members[1], length[1] = parts.roots, parts.starts, 1
    states = 2 if (parts.starts != parts.roots).any() else 1
    cursor, end = np.empty(models, np.int64), np.empty(models, np.int64)
    state = arcs = 0
    while state < states:
        for model in range(models):
            own = members[state, model]
            cursor[model] = joined.first_arc[own]
            end[model] = joined.first_arc[own + 1] if parts.length[own] == length[state] else cursor[model]
        while True:
            word = -1
            for model in range(models):
                if cursor[model] < end[model] and (word < 0 or joined.word[cursor[model]] < word):
                    word = joined.word[cursor[model]]
            if word < 0:
                break
            probability, is_history = 0.0, False
            for model in range(models):
                arc = cursor[model]
                if arc < end[model] and joined.word[arc] == word:
                    cost, target = joined.cost[arc], joined.target[arc]
                    cursor[model] += 1
                    is_history |= word != END and parts.length[target] > length[state]
                else:
                    cost, target = follow(joined, members[state, model], word)
                probability += parts.weights[model] * np.exp(-cost)
                members[states, model] = target
            words[arcs], costs[arcs], targets[arcs] = word, min(-np.log(probability), MOST_COST), NO_STATE
            if is_history:
                targets[arcs], length[states] = states, length[state] + 1
                states += 1
            arcs += 1
        state += 1
        first_arc[state] = arcs
    backoff, backoff_cost = np.zeros(states, np.int32), np.zeros(states, np.float32)
    first_arc = first_arc[: states + 1]
    return Automaton(first_arc, words[:arcs], costs[:arcs], targets[:arcs], backoff, backoff_cost)
