"""Chains of templates under concatenation costs (De Wachter et al. 2007, sections 2.4 and 2.5)."""

from typing import NamedTuple

import numpy as np

from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.decode.graph import NONE
from soundalike.hmm.decode.lattice import Lattice
from soundalike.hmm.templates.table import END, LEFT, RECORDING, RIGHT, SPELLING, START, TRAITS, UNKNOWN
from soundalike.kernels import inlined, kernel


class JoinCosts(NamedTuple):
    join: float  # free between templates that were neighbours in their recording
    context: float  # for each side on which a template has another unit than it was recorded with
    spelling: float  # for a word that ends on a template from another word
    traits: np.ndarray  # float64: for a change of gender, of speaker, and of each named column


class Choices(NamedTuple):
    """What each arc can be spoken with. An arc with no template, such as silence, has one blank choice."""

    low: np.ndarray  # int64 [arcs]: a range of ``table``
    high: np.ndarray
    cost: np.ndarray  # float64 [choices]
    table: np.ndarray  # int64 [choices, columns]; a blank's START is NONE and its traits are unknown
    spelling: np.ndarray  # int64 [arcs]: the code of the word that the arc ends


class Chain(NamedTuple):
    path: np.ndarray  # arcs
    chosen: np.ndarray  # each one's row of the choices


@inlined
def join_cost(table: np.ndarray, a: int, b: int, costs: JoinCosts) -> float:
    """What it costs to follow template a with template b, apart from their contexts."""
    if table[a, START] == NONE or table[b, START] == NONE:
        return 0.0
    if table[a, RECORDING] == table[b, RECORDING]:
        return 0.0 if table[a, END] == table[b, START] else costs.join
    total = costs.join
    for trait in range(len(costs.traits)):
        one, other = table[a, TRAITS + trait], table[b, TRAITS + trait]
        if one != other and one != UNKNOWN and other != UNKNOWN:
            total += costs.traits[trait]
    return total


@inlined
def context_cost(table: np.ndarray, template: int, side: int, unit: int, costs: JoinCosts) -> float:
    return costs.context if table[template, START] != NONE and table[template, side] != unit else 0.0


@kernel
def best_chain(
    lattice: Lattice, arcs: np.ndarray, arc_costs: np.ndarray, choices: Choices, costs: JoinCosts
) -> Chain:
    """The cheapest path over ``arcs`` (ascending) and the template for each of its arcs."""
    table, first = choices.table, np.zeros(len(arcs) + 1, np.int64)
    first[1:] = np.cumsum(choices.high[arcs] - choices.low[arcs])
    # A state is an arc with one of its choices.
    total, came_from = np.full(first[-1], np.inf), np.full(first[-1], NONE)
    last_in, other_in = np.full(len(lattice.time), NONE), np.full(len(arcs), NONE)  # each node's arcs, linked
    leaving, best, end = np.empty(len(table)), np.inf, NONE
    for i, arc in enumerate(arcs):
        low, high, own = choices.low[arc], choices.high[arc], first[i] - choices.low[arc]
        if lattice.source[arc] == 0:
            for b in range(low, high):
                total[own + b] = context_cost(table, b, LEFT, SILENCE, costs)
        k = last_in[lattice.source[arc]]
        while k != NONE:
            before, theirs = arcs[k], first[k] - choices.low[arcs[k]]
            for a in range(choices.low[before], choices.high[before]):
                leaving[a] = total[theirs + a] + context_cost(table, a, RIGHT, lattice.unit[arc], costs)
            cheapest = choices.low[before] + np.argmin(leaving[choices.low[before] : choices.high[before]])
            for b in range(low, high):
                way, cost = cheapest, leaving[cheapest] + join_cost(table, cheapest, b, costs)
                for a in range(choices.low[before], choices.high[before]):
                    if leaving[a] < cost and leaving[a] + join_cost(table, a, b, costs) < cost:
                        way, cost = a, leaving[a] + join_cost(table, a, b, costs)
                cost += context_cost(table, b, LEFT, lattice.unit[before], costs)
                if cost < total[own + b]:
                    total[own + b], came_from[own + b] = cost, theirs + way
            k = other_in[k]
        for b in range(low, high):
            misspelt = lattice.word[arc] != NONE and table[b, SPELLING] != choices.spelling[arc]
            total[own + b] += arc_costs[arc] + choices.cost[b] + costs.spelling * misspelt
            closed = (
                total[own + b]
                + context_cost(table, b, RIGHT, SILENCE, costs)
                + lattice.final[lattice.target[arc]]
            )
            if closed < best:
                best, end = closed, own + b
        other_in[i], last_in[lattice.target[arc]] = last_in[lattice.target[arc]], i
    states = [0][:0]
    while end != NONE:
        states.append(end)
        end = came_from[end]
    ordered = np.array(states[::-1])
    places = np.searchsorted(first, ordered, side="right") - 1
    return Chain(arcs[places], choices.low[arcs[places]] + ordered - first[places])


def count_joins(lattice: Lattice, chain: Chain, choices: Choices) -> np.ndarray:
    """How often a chain pays each cost, in the order join, context, spelling, traits."""
    rows, units = choices.table[chain.chosen], np.r_[SILENCE, lattice.unit[chain.path], SILENCE]
    real, a, b = rows[:, START] != NONE, rows[:-1], rows[1:]
    joins = real[:-1] & real[1:] & ~follows(a, b)
    contexts = (real & (rows[:, LEFT] != units[:-2])).sum() + (real & (rows[:, RIGHT] != units[2:])).sum()
    misspelt = (lattice.word[chain.path] != NONE) & (rows[:, SPELLING] != choices.spelling[chain.path])
    changes = ((a != b) & (a != UNKNOWN) & (b != UNKNOWN))[:, TRAITS:]
    return np.r_[joins.sum(), contexts, misspelt.sum(), changes.sum(axis=0)]


def follows(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether each template of ``b`` was recorded right after that of ``a``."""
    return (a[:, END] == b[:, START]) & (a[:, RECORDING] == b[:, RECORDING])
