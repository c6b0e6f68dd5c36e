"""The inner loops of the token-passing beam search. `first_pass` owns the buffers; nothing here allocates.

A *token* is an active phone arc with a language model history. A *node* is a vertex of the graph, reached at a
given time with a given history; nodes and the links between them are the raw lattice.
All scores are costs: lower is better. ``ahead`` is always the language model look-ahead cost.
"""

from typing import NamedTuple

import numpy as np

from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.decode.durations import Durations
from soundalike.hmm.decode.graph import ENDING, LEVELS, NONE, LexicalGraph
from soundalike.hmm.decode.lookahead import LookAhead
from soundalike.hmm.language.automaton import END, Automaton, first_arc_from
from soundalike.kernels import Scalar, bare_kernel, inlined

INFINITY: Scalar = np.float32(np.inf)
ZERO: Scalar = np.float32(0)
BINS = 64  # of histogram pruning
# Entering a word costs its look-ahead at once, while staying in a pause costs nothing. A beam narrower than that
# cost admits no word, and the rest of the utterance is lost. So the beam widens until it holds this many tokens.
_LEAST_TOKENS = 500
_EXIT_PERIOD = 3  # on one frame in so many, phone exits have the whole beam and not just `Limits.exit_share`
TOKEN = np.dtype([("arc", "i4"), ("history", "i4"), ("ahead", "f4"), ("best", "f4")])
PATH = np.dtype([("cost", "f4"), ("node", "i4")])  # the best path into one HMM state, and its entry node
NODE = np.dtype([("vertex", "i4"), ("history", "i4"), ("time", "i4"), ("cost", "f4"), ("ahead", "f4")])
LINK = np.dtype([("source", "i4"), ("target", "i4"), ("arc", "i4"), ("cost", "f4")])
SLOT = np.dtype([("key", "i8"), ("time", "i4"), ("value", "i4")])  # of a hash table that empties each frame
MEMO = np.dtype([("key", "i8"), ("cost", "f4")])  # of the cache of look-ahead costs
# Entries of `Buffers.counts`: how many are in use, and then the first node and link of the current frame.
TOKENS, NODES, LINKS, FRAME_NODES, FRAME_LINKS = range(5)


class SearchGraph(NamedTuple):
    lexical: LexicalGraph
    automaton: Automaton
    lookahead: LookAhead


class Limits(NamedTuple):
    beam: Scalar
    most_tokens: int
    word_cost: Scalar
    silence_cost: Scalar
    durations: Durations
    exit_share: Scalar
    widest: Scalar = ZERO  # how far the beam may widen to hold `_LEAST_TOKENS`


class Buffers(NamedTuple):
    tokens: np.ndarray  # TOKEN [capacity]; a frame also has at most ``capacity`` nodes and links
    paths: np.ndarray  # PATH [capacity, 1 + parts]; column 0 is the non-emitting entry state
    held: np.ndarray  # int32, likewise: frames spent in that state. No rows unless durations are limited
    nodes: np.ndarray
    links: np.ndarray
    token_slots: np.ndarray  # SLOT [a power of two, at least twice the capacity]
    node_slots: np.ndarray
    memo: np.ndarray  # MEMO [a power of two]
    bins: np.ndarray  # int64 [BINS]
    counts: np.ndarray  # int64 [5]


@bare_kernel
def search(graph: SearchGraph, limits: Limits, buffers: Buffers, costs: np.ndarray, start: int) -> int:
    """Search from time ``start`` until the end, or until the lattice's buffers are full; gives the next time.

    Time t lies before frame t. Node 0 must be the start.
    """
    counts, room = buffers.counts, len(buffers.tokens)
    for time in range(start, len(costs) + 1):
        if counts[NODES] + room > len(buffers.nodes) or counts[LINKS] + room > len(buffers.links):
            return time
        bound = next_bound = limits.beam if time else INFINITY
        if time:
            counts[FRAME_NODES], counts[FRAME_LINKS] = counts[NODES], counts[LINKS]
            best_token = _emit(graph.lexical, limits.durations, buffers, costs[time - 1])
            if best_token == NONE:
                break
            best = buffers.tokens[best_token].best
            width = _beam_width(limits, buffers, best)
            bound = best + width
            if time < len(costs):
                next_bound = _next_cost(graph.lexical, buffers, best_token, costs[time]) + width
            thinned = time % _EXIT_PERIOD and time < len(costs)
            leaving = best + width * limits.exit_share if thinned else bound
            _prune_and_leave(graph.lexical, limits.durations, buffers, bound, leaving, time)
        for level in range(LEVELS):
            _expand(graph, limits, buffers, level, time, costs, bound, next_bound)
    return len(costs) + 1


@bare_kernel
def _emit(lexical: LexicalGraph, durations: Durations, buffers: Buffers, costs: np.ndarray) -> int:
    """One Viterbi step of every token's HMM; gives the best token.

    Duration limits add costs for leaving a state early and for staying long (Gemmeke et al. 2009, algorithm 1).
    """
    paths, held, best_token, best = buffers.paths, buffers.held, NONE, INFINITY
    for i in range(buffers.counts[TOKENS]):
        token, cheapest = buffers.tokens[i], INFINITY
        for part in range(paths.shape[1] - 1, 0, -1):
            here, before, state = paths[i, part], paths[i, part - 1], lexical.states[token.arc, part - 1]
            staying, moving = here.cost, before.cost
            if len(held):
                staying += durations.cost if held[i, part] >= durations.most[state] else ZERO
                if part > 1:
                    moving += _too_short(durations, lexical.states[token.arc, part - 2], held[i, part - 1])
                held[i, part] = 1 if moving < staying else held[i, part] + 1
            here.node = before.node if moving < staying else here.node
            here.cost = min(moving, staying) + costs[state]
            cheapest = min(cheapest, here.cost)
        paths[i, 0].cost = INFINITY
        token.best = cheapest + token.ahead
        if token.best < best:
            best_token, best = i, token.best
    return best_token


@inlined
def _too_short(durations: Durations, state: int, held: int) -> Scalar:
    """The penalty for leaving a state after ``held`` frames."""
    return durations.cost * np.float32(max(durations.least[state] - held, 0))


@inlined
def _next_cost(lexical: LexicalGraph, buffers: Buffers, i: int, costs: np.ndarray) -> float:
    """Token i's cost after the next frame: an upper bound on the best one, for pruning new tokens early."""
    token, cheapest = buffers.tokens[i], INFINITY
    for part in range(1, buffers.paths.shape[1]):
        cost = min(buffers.paths[i, part].cost, buffers.paths[i, part - 1].cost)
        cheapest = min(cheapest, cost + costs[lexical.states[token.arc, part - 1]])
    return cheapest + token.ahead


@bare_kernel
def _beam_width(limits: Limits, buffers: Buffers, best: float) -> float:
    width = limits.beam
    if limits.widest > width:
        width = max(width, _beam_holding(buffers, best, limits.widest, _LEAST_TOKENS))
    return _beam_holding(buffers, best, width, limits.most_tokens)


@bare_kernel
def _beam_holding(buffers: Buffers, best: float, beam: Scalar, count: int) -> Scalar:
    """Histogram pruning: the narrowest beam that holds ``count`` tokens, or else ``beam``."""
    if buffers.counts[TOKENS] <= count:
        return beam
    buffers.bins[:] = 0
    for i in range(buffers.counts[TOKENS]):
        behind = buffers.tokens[i].best - best
        if behind < beam:
            buffers.bins[min(int(behind / beam * BINS), BINS - 1)] += 1
    kept = 0
    for i in range(BINS):
        kept += buffers.bins[i]
        if kept >= count:
            return beam * np.float32((i + 1) / BINS)
    return beam


@bare_kernel
def _prune_and_leave(
    lexical: LexicalGraph, durations: Durations, buffers: Buffers, bound: float, leaving: float, time: int
) -> None:
    """Drop the tokens that cost more than ``bound``. Those within ``leaving`` also exit their phone."""
    tokens, paths, kept = buffers.tokens, buffers.paths, 0
    for i in range(buffers.counts[TOKENS]):
        if tokens[i].best > bound:
            continue
        tokens[kept] = tokens[i]
        for part in range(paths.shape[1]):
            paths[kept, part] = paths[i, part]
        token, last = tokens[kept], paths[kept, paths.shape[1] - 1]
        _find_or_insert(buffers.token_slots, token.arc, token.history, time, kept)
        cost = last.cost
        if len(buffers.held):
            for part in range(paths.shape[1]):
                buffers.held[kept, part] = buffers.held[i, part]
            cost += _too_short(durations, lexical.states[token.arc, -1], buffers.held[kept, -1])
        kept += 1
        if cost + token.ahead <= leaving:
            vertex = lexical.target[token.arc]
            _add_link(buffers, last.node, token.arc, vertex, token.history, time, cost, token.ahead)
    buffers.counts[TOKENS] = kept


@bare_kernel
def _expand(
    graph: SearchGraph,
    limits: Limits,
    buffers: Buffers,
    level: int,
    time: int,
    costs: np.ndarray,
    bound: float,
    next_bound: float,
) -> None:
    """Follow the arcs out of this frame's nodes of one level: epsilon arcs to nodes, and phone arcs to tokens."""
    lexical = graph.lexical
    for index in range(buffers.counts[FRAME_NODES], buffers.counts[NODES]):
        node = buffers.nodes[index]
        if lexical.level[node.vertex] != level:
            continue
        first, last = lexical.first_arc[node.vertex], lexical.first_arc[node.vertex + 1]
        for arc in range(first, last):
            vertex, history, cost = lexical.target[arc], node.history, node.cost
            if lexical.unit[arc] == NONE:
                if lexical.word[arc] != NONE:
                    step, history = word_step(graph.automaton, history, lexical.word[arc])
                    cost += step + limits.word_cost
                ahead = look_ahead(graph, limits, buffers.memo, history, vertex)
                if cost + ahead < bound:
                    _add_link(buffers, index, arc, vertex, history, time, cost, ahead)
            elif time < len(costs):
                cost += limits.silence_cost if lexical.unit[arc] == SILENCE else ZERO
                emitted = cost + costs[time, lexical.states[arc, 0]]
                if emitted + node.ahead < next_bound:  # look-ahead costs only rise down the tree
                    ahead = node.ahead
                    if last - first > 1:
                        ahead = look_ahead(graph, limits, buffers.memo, history, vertex)
                    if emitted + ahead < next_bound:
                        _enter(buffers, index, arc, history, time, cost, ahead)


@inlined
def _enter(buffers: Buffers, node: int, arc: int, history: int, time: int, cost: float, ahead: float) -> None:
    count = buffers.counts[TOKENS]
    if count == len(buffers.tokens):
        return
    i = _find_or_insert(buffers.token_slots, arc, history, time, count)
    if i == count:
        buffers.counts[TOKENS] += 1
        token = buffers.tokens[i]
        token.arc, token.history, token.ahead = arc, history, ahead
        for part in range(buffers.paths.shape[1]):
            buffers.paths[i, part].cost = INFINITY
    buffers.paths[i, 0].cost, buffers.paths[i, 0].node = cost, node


@inlined
def _add_link(
    buffers: Buffers, source: int, arc: int, vertex: int, history: int, time: int, cost: float, ahead: float
) -> None:
    counts = buffers.counts
    if counts[LINKS] - counts[FRAME_LINKS] == len(buffers.tokens):
        return
    index = _find_or_insert(buffers.node_slots, vertex, history, time, counts[NODES])
    node, link = buffers.nodes[index], buffers.links[counts[LINKS]]
    if index == counts[NODES]:
        counts[NODES] += 1
        node.vertex, node.history, node.time, node.cost, node.ahead = vertex, history, time, cost, ahead
    node.cost = min(node.cost, cost)
    link.source, link.target, link.arc, link.cost = source, index, arc, cost - buffers.nodes[source].cost
    counts[LINKS] += 1


@inlined
def _hash(key: Scalar, size: int) -> int:
    return (key * -0x61C8864680B583EB >> 36) & (size - 1)


@inlined
def _find_or_insert(slots: np.ndarray, place: int, history: int, time: int, value: int) -> int:
    """Hash table look-up: the value of (place, history) at this time, which is set to ``value`` if it is new."""
    key = np.int64(history) << 32 | place
    i = _hash(key, len(slots))
    while slots[i].time == time:
        if slots[i].key == key:
            return slots[i].value
        i = (i + 1) & (len(slots) - 1)
    slots[i].key, slots[i].time, slots[i].value = key, time, value
    return value


@inlined
def word_step(automaton: Automaton, history: int, word: int) -> tuple[Scalar, Scalar]:
    """The language model's cost of a word, and the next history: `automaton.follow` in float32."""
    cost = ZERO
    while history != NONE:
        end = automaton.first_arc[history + 1]
        arc = first_arc_from(automaton.word, automaton.first_arc[history], end, word)
        if arc < end and automaton.word[arc] == word:
            return cost + automaton.cost[arc], automaton.target[arc]
        cost += automaton.backoff_cost[history]
        history = automaton.backoff[history]
    return INFINITY, np.int32(0)


@inlined
def look_ahead(graph: SearchGraph, limits: Limits, memos: np.ndarray, history: int, vertex: int) -> float:
    """The least language model cost of the words that lie below this vertex of the prefix tree."""
    branch = graph.lexical.branch[vertex]
    if branch == NONE:
        return ZERO
    if branch == ENDING:
        return word_step(graph.automaton, history, END)[0]
    key = np.int64(history) << 32 | branch
    memo = memos[_hash(key, len(memos))]
    if memo.key != key:
        low, high = graph.lexical.branches[branch, 0], graph.lexical.branches[branch, 1]
        table, cheapest, backed_off = graph.lookahead, INFINITY, ZERO
        while history > 0:
            end = table.first[history + 1]
            i = first_arc_from(table.place, table.first[history], end, low)
            while i < end and table.place[i] < high:
                cheapest = min(cheapest, backed_off + table.cost[i])
                i += 1
            backed_off += graph.automaton.backoff_cost[history]
            history = graph.automaton.backoff[history]
        memo.key = key
        memo.cost = min(cheapest, backed_off + table.unigram[branch]) if history == 0 else cheapest
    return memo.cost + limits.word_cost
