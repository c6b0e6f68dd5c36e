"""Slow, plain searches that check the compiled ones, and small random problems to give both."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from soundalike.hmm.acoustics.states import FINAL, INITIAL, SILENCE, States


def random_states(random, units, parts):
    """Three states for each part of a unit, given out to its contexts at random."""
    plain = States.untied(units, parts)
    table = 3 * plain.table + random.integers(3, size=plain.table.shape)
    table[SILENCE] = np.arange(parts)
    return replace(
        plain, table=np.unique(table, return_inverse=True)[1].reshape(table.shape).astype(np.int32)
    )


def in_context(tokens):
    """Rows of (unit, position, left, right) for a sequence of pronunciations and silences."""
    phones = [
        (unit, 0 if unit == SILENCE else INITIAL * (i == 0) | FINAL * (i == len(units) - 1))
        for units in tokens
        for i, unit in enumerate(units)
    ]
    around = [SILENCE, *(unit for unit, _ in phones), SILENCE]
    return np.array([(*phone, around[i], around[i + 2]) for i, phone in enumerate(phones)])


def chain_score(scores, chain):
    """The best score of passing through these states in order, each for at least a frame."""
    best = np.r_[0, np.full(len(chain), -np.inf)]
    for row in scores:
        best = np.r_[-np.inf, np.maximum(best[1:], best[:-1]) + row[chain]]
    return best[-1]


def sentences(lexicon, most_phones):
    """Every sequence of (word, units), with None for a silence, of at most so many phones."""
    for word, units in [(None, (SILENCE,)), *((w, units) for w, ways in lexicon.items() for units in ways)]:
        if len(units) <= most_phones:
            yield [(word, units)]
            for rest in sentences(lexicon, most_phones - len(units)):
                yield [(word, units), *rest]


def plain_decode(scores, lexicon, language, states, word_cost=0.0, silence_cost=0.0):
    """Try every sentence; gives the cheapest cost of each sequence of words."""
    found = {}
    for sentence in sentences(lexicon, len(scores) // states.parts):
        words = tuple(word for word, _ in sentence if word)
        chain = states.of(in_context([units for _, units in sentence])).ravel()
        cost = (
            word_cost * len(words) + silence_cost * (len(sentence) - len(words)) - chain_score(scores, chain)
        )
        found[words] = min(found.get(words, np.inf), cost)
    return {words: cost + language.word_costs(words).sum() for words, cost in found.items()}


def plain_align(scores, words, states, silence_cost):
    """The best score over every choice of pronunciations and pauses."""
    best = -np.inf
    for ways, pauses in product(product(*words), product((0, 1), repeat=len(words) + 1)):
        tokens = [
            t for pause, way in zip(pauses, [*ways, ()], strict=True) for t in [(SILENCE,)] * pause + [way]
        ]
        best = max(
            best, chain_score(scores, states.of(in_context(tokens)).ravel()) - silence_cost * sum(pauses)
        )
    return best


def plain_warp(frames, template, scales, stay_cost, skip_cost):
    """Try every warping under Itakura's constraint. ``scales`` has a row for each template frame."""
    local = ((frames[:, None] - template) ** 2 * scales[:, :-1]).sum(axis=2) + scales[:, -1]

    @cache
    def best(i, j, stayed):
        if j >= len(template):
            return np.inf
        if i == len(frames) - 1:
            return local[i, j] if j == len(template) - 1 else np.inf
        stay = np.inf if stayed else stay_cost + best(i + 1, j, True)
        return local[i, j] + min(stay, best(i + 1, j + 1, False), skip_cost + best(i + 1, j + 2, False))

    return best(0, 0, False)


def lattice_paths(lattice, node=0):
    if np.isfinite(lattice.final[node]):
        yield np.array([], int)
    for arc in np.flatnonzero(lattice.source == node):
        yield from (np.r_[arc, rest] for rest in lattice_paths(lattice, lattice.target[arc]))
