"""The beam search's inner loops. `first_pass` owns the buffers; nothing here allocates.

A *token* is a phone arc being spoken after a given language model history. A *node* is a hub reached
at a given time with a given history; nodes and the links between them are the raw lattice.
All scores are costs: lower is better.
"""

from typing import NamedTuple

import numpy as np

from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.decode.durations import Durations
from soundalike.hmm.decode.graph import ENDING, LEVELS, NONE, LexicalGraph
from soundalike.hmm.decode.lookahead import LookAhead
from soundalike.hmm.language.model import END, Automaton
from soundalike.kernels import Scalar, bare_kernel, inlined

INFINITY: Scalar = np.float32(np.inf)
ZERO: Scalar = np.float32(0)
BINS = 64
# Entering a word costs its look-ahead at once, and staying in a pause or an earlier word nothing. A beam narrower than
# that cost admits no word, and the rest of the utterance is lost. So it keeps at least this many tokens.
_LEAST_TOKENS = 500
_EXIT_PERIOD = 3  # frames between those at which any token may leave its phone
TOKEN = np.dtype([("arc", "i4"), ("history", "i4"), ("ahead", "f4"), ("best", "f4")])
PATH = np.dtype([("cost", "f4"), ("node", "i4")])  # the best way into one part of a token, and where it began
NODE = np.dtype([("hub", "i4"), ("history", "i4"), ("time", "i4"), ("cost", "f4"), ("ahead", "f4")])
LINK = np.dtype([("source", "i4"), ("target", "i4"), ("arc", "i4"), ("cost", "f4")])
SLOT = np.dtype([("key", "i8"), ("time", "i4"), ("value", "i4")])  # of a hash table that empties each frame
MEMO = np.dtype([("key", "i8"), ("cost", "f4")])
TOKENS, NODES, LINKS, FRAME_NODES, FRAME_LINKS, VISITED = range(6)  # entries of `Buffers.counts`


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
    widest: Scalar = ZERO  # a narrower beam opens up to this while few tokens are within it


class Buffers(NamedTuple):
    tokens: np.ndarray  # TOKEN [capacity]; a frame also has at most ``capacity`` nodes and links
    paths: np.ndarray  # PATH [capacity, 1 + parts]; column 0 waits to enter
    held: np.ndarray  # int32, likewise: the frames that each path has spent there. No rows without durations
    nodes: np.ndarray
    links: np.ndarray
    token_slots: np.ndarray  # SLOT [a power of two, at least twice the capacity]
    node_slots: np.ndarray
    memo: np.ndarray  # MEMO [a power of two]: recent look-aheads
    bins: np.ndarray  # int64 [BINS]
    counts: np.ndarray  # int64 [6]


@bare_kernel
def search(graph: SearchGraph, limits: Limits, buffers: Buffers, costs: np.ndarray, start: int) -> int:
    """Advance from time ``start`` until the end or until the lattice needs room; gives the next time.

    Time t lies before frame t. Node 0 must be the start.
    """
    counts, room = buffers.counts, len(buffers.tokens)
    for time in range(start, len(costs) + 1):
        if counts[NODES] + room > len(buffers.nodes) or counts[LINKS] + room > len(buffers.links):
            return time
        bound = next_bound = limits.beam
        if time:
            counts[FRAME_NODES], counts[FRAME_LINKS] = counts[NODES], counts[LINKS]
            if len(buffers.held):
                leader = _emit_timed(graph.lexical, limits.durations, buffers, costs[time - 1])
            else:
                leader = _emit(graph.lexical, buffers, costs[time - 1])
            if leader == NONE:
                break
            best = buffers.tokens[leader].best
            width = _width(limits, buffers, best)
            bound = best + width
            if time < len(costs):
                next_bound = _next_cost(graph.lexical, buffers, leader, costs[time]) + width
            thinned = time % _EXIT_PERIOD and time < len(costs)
            leaving = best + width * limits.exit_share if thinned else bound
            _prune_and_leave(graph.lexical, limits.durations, buffers, bound, leaving, time)
        else:
            bound = next_bound = INFINITY
        for level in range(LEVELS):
            _expand(graph, limits, buffers, level, time, costs, bound, next_bound)
    return len(costs) + 1


@bare_kernel
def _emit(lexical: LexicalGraph, buffers: Buffers, costs: np.ndarray) -> int:
    """Take every token through one frame; gives the best token."""
    paths, leader, best = buffers.paths, NONE, INFINITY
    for i in range(buffers.counts[TOKENS]):
        token, cheapest = buffers.tokens[i], INFINITY
        for part in range(paths.shape[1] - 1, 0, -1):
            here, before = paths[i, part], paths[i, part - 1]
            moves = before.cost < here.cost
            here.node = before.node if moves else here.node
            here.cost = min(before.cost, here.cost) + costs[lexical.states[token.arc, part - 1]]
            cheapest = min(cheapest, here.cost)
        paths[i, 0].cost = INFINITY
        token.best = cheapest + token.ahead
        if token.best < best:
            leader, best = i, token.best
    buffers.counts[VISITED] += buffers.counts[TOKENS]
    return leader


@bare_kernel
def _emit_timed(lexical: LexicalGraph, durations: Durations, buffers: Buffers, costs: np.ndarray) -> int:
    """`_emit` with costs for leaving a state early and for staying long (Gemmeke et al. 2009, algorithm 1)."""
    paths, held, leader, best = buffers.paths, buffers.held, NONE, INFINITY
    for i in range(buffers.counts[TOKENS]):
        token, cheapest = buffers.tokens[i], INFINITY
        for part in range(paths.shape[1] - 1, 0, -1):
            here, before, state = paths[i, part], paths[i, part - 1], lexical.states[token.arc, part - 1]
            staying = here.cost + (durations.cost if held[i, part] >= durations.most[state] else ZERO)
            moving = before.cost
            if part > 1:
                moving += _early(durations, lexical.states[token.arc, part - 2], held[i, part - 1])
            here.node = before.node if moving < staying else here.node
            held[i, part] = 1 if moving < staying else held[i, part] + 1
            here.cost = min(moving, staying) + costs[state]
            cheapest = min(cheapest, here.cost)
        paths[i, 0].cost = INFINITY
        token.best = cheapest + token.ahead
        if token.best < best:
            leader, best = i, token.best
    buffers.counts[VISITED] += buffers.counts[TOKENS]
    return leader


@inlined
def _early(durations: Durations, state: int, held: int) -> Scalar:
    return durations.cost * np.float32(durations.least[state] - held if held < durations.least[state] else 0)


@inlined
def _next_cost(lexical: LexicalGraph, buffers: Buffers, i: int, costs: np.ndarray) -> float:
    """What token i will cost after the next frame: the best token can do no worse."""
    token, cheapest = buffers.tokens[i], INFINITY
    for part in range(1, buffers.paths.shape[1]):
        cost = min(buffers.paths[i, part].cost, buffers.paths[i, part - 1].cost)
        cheapest = min(cheapest, cost + costs[lexical.states[token.arc, part - 1]])
    return cheapest + token.ahead


@bare_kernel
def _width(limits: Limits, buffers: Buffers, best: float) -> float:
    width = limits.beam
    if limits.widest > width:
        width = max(width, _holding(buffers, best, limits.widest, _LEAST_TOKENS))
    return _holding(buffers, best, width, limits.most_tokens)


@bare_kernel
def _holding(buffers: Buffers, best: float, beam: Scalar, count: int) -> Scalar:
    """The part of the beam that holds ``count`` tokens, or all of it."""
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
    """Keep the tokens within the bound, and let those that finish their phone within ``leaving`` reach its hub."""
    tokens, paths, kept = buffers.tokens, buffers.paths, 0
    for i in range(buffers.counts[TOKENS]):
        if tokens[i].best > bound:
            continue
        tokens[kept] = tokens[i]
        for part in range(paths.shape[1]):
            paths[kept, part] = paths[i, part]
        token, last = tokens[kept], paths[kept, paths.shape[1] - 1]
        _claim(buffers.token_slots, token.arc, token.history, time, kept)
        cost = last.cost
        if len(buffers.held):
            for part in range(paths.shape[1]):
                buffers.held[kept, part] = buffers.held[i, part]
            cost += _early(durations, lexical.states[token.arc, -1], buffers.held[kept, -1])
        kept += 1
        if cost + token.ahead <= leaving:
            hub = lexical.target[token.arc]
            _reach(buffers, last.node, token.arc, hub, token.history, time, cost, token.ahead)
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
    """Follow the arcs out of this time's nodes of one level."""
    lexical = graph.lexical
    for index in range(buffers.counts[FRAME_NODES], buffers.counts[NODES]):
        node = buffers.nodes[index]
        if lexical.level[node.hub] != level:
            continue
        first, last = lexical.first_arc[node.hub], lexical.first_arc[node.hub + 1]
        for arc in range(first, last):
            hub, history, cost = lexical.target[arc], node.history, node.cost
            if lexical.unit[arc] == NONE:
                if lexical.word[arc] != NONE:
                    step, history = word_step(graph.automaton, history, lexical.word[arc])
                    cost += step + limits.word_cost
                ahead = look_ahead(graph, limits, buffers.memo, history, hub)
                if cost + ahead < bound:
                    _reach(buffers, index, arc, hub, history, time, cost, ahead)
            elif time < len(costs):
                cost += limits.silence_cost if lexical.unit[arc] == SILENCE else ZERO
                heard = cost + costs[time, lexical.states[arc, 0]]
                if heard + node.ahead < next_bound:  # the words ahead only get fewer
                    ahead = (
                        node.ahead
                        if last - first == 1
                        else look_ahead(graph, limits, buffers.memo, history, hub)
                    )
                    if heard + ahead < next_bound:
                        _enter(buffers, index, arc, history, time, cost, ahead)


@inlined
def _enter(buffers: Buffers, node: int, arc: int, history: int, time: int, cost: float, ahead: float) -> None:
    count = buffers.counts[TOKENS]
    if count == len(buffers.tokens):
        return
    i = _claim(buffers.token_slots, arc, history, time, count)
    if i == count:
        buffers.counts[TOKENS] += 1
        token = buffers.tokens[i]
        token.arc, token.history, token.ahead = arc, history, ahead
        for part in range(buffers.paths.shape[1]):
            buffers.paths[i, part].cost = INFINITY
    buffers.paths[i, 0].cost, buffers.paths[i, 0].node = cost, node


@inlined
def _reach(
    buffers: Buffers, source: int, arc: int, hub: int, history: int, time: int, cost: float, ahead: float
) -> None:
    counts = buffers.counts
    if counts[LINKS] - counts[FRAME_LINKS] == len(buffers.tokens):
        return
    index = _claim(buffers.node_slots, hub, history, time, counts[NODES])
    node, link = buffers.nodes[index], buffers.links[counts[LINKS]]
    if index == counts[NODES]:
        counts[NODES] += 1
        node.hub, node.history, node.time, node.cost, node.ahead = hub, history, time, cost, ahead
    node.cost = min(node.cost, cost)
    link.source, link.target, link.arc, link.cost = source, index, arc, cost - buffers.nodes[source].cost
    counts[LINKS] += 1


@inlined
def _hash(key: Scalar, size: int) -> int:
    return (key * -0x61C8864680B583EB >> 36) & (size - 1)


@inlined
def _claim(slots: np.ndarray, place: int, history: int, time: int, value: int) -> int:
    """The value that (place, history) has at this time; it gets ``value`` if it has none."""
    key = np.int64(history) << 32 | place
    i = _hash(key, len(slots))
    while slots[i].time == time:
        if slots[i].key == key:
            return slots[i].value
        i = (i + 1) & (len(slots) - 1)
    slots[i].key, slots[i].time, slots[i].value = key, time, value
    return value


@inlined
def _lower_bound(values: np.ndarray, low: int, high: int, value: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < value else (low, middle)
    return low


@inlined
def word_step(automaton: Automaton, history: int, word: int) -> tuple[Scalar, Scalar]:
    """The cost of a word after a history, and the history that follows."""
    cost = ZERO
    while history != NONE:
        end = automaton.first_arc[history + 1]
        arc = _lower_bound(automaton.word, automaton.first_arc[history], end, word)
        if arc < end and automaton.word[arc] == word:
            return cost + automaton.cost[arc], automaton.target[arc]
        cost += automaton.backoff_cost[history]
        history = automaton.backoff[history]
    return INFINITY, np.int32(0)


@inlined
def look_ahead(graph: SearchGraph, limits: Limits, memos: np.ndarray, history: int, hub: int) -> float:
    """A lower bound on the cost of the word that a path through this hub is in the middle of."""
    branch = graph.lexical.branch[hub]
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
            i = _lower_bound(table.place, table.first[history], end, low)
            while i < end and table.place[i] < high:
                cheapest = min(cheapest, backed_off + table.cost[i])
                i += 1
            backed_off += graph.automaton.backoff_cost[history]
            history = graph.automaton.backoff[history]
        memo.key = key
        memo.cost = min(cheapest, backed_off + table.unigram[branch]) if history == 0 else cheapest
    return memo.cost + limits.word_cost
