"""One-pass DTW over templates, under a lexicon, a language model and concatenation costs (2003, section 2.2).

A token is a path that stands on one frame of one template, spoken for one arc of the search network.
"""

from typing import NamedTuple

import numpy as np

from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.decode.beam import MEMO, Limits, SearchGraph, look_ahead, word_step
from soundalike.hmm.decode.graph import NONE
from soundalike.hmm.language.automaton import END as SENTENCE_END
from soundalike.hmm.templates.chains import JoinCosts, context_cost, join_cost
from soundalike.hmm.templates.table import LEFT, RIGHT, UNIT
from soundalike.kernels import Scalar, bare_kernel, inlined
from soundalike.templates.dtw import Warping, distance

PAUSE = 0  # the first template and its one frame: silence, which may last any time
_TOKEN = np.dtype(
    [
        *((name, "i4") for name in ("arc", "history", "template", "frame", "stayed", "link")),
        ("cost", "f8"),
        ("ahead", "f8"),
    ]
)
# A template that a path has entered.
LINK = np.dtype(
    [
        *((name, "i4") for name in ("before", "template", "arc", "word", "time")),
        ("cost", "f8"),
        ("language", "f8"),
    ]
)
_COUNT, _LINKS, _BEST, _WIDTH = 0, 1, 0, 1  # entries of counts, and of bounds


class Templates(NamedTuple):
    table: np.ndarray
    first: np.ndarray  # int64 [templates + 1]: a range of ``frames``
    frames: np.ndarray  # float32
    labels: np.ndarray
    starting: np.ndarray  # int64 [times or 1, units + 1]: ranges of ``starters``
    starters: np.ndarray


class SearchTask(NamedTuple):
    graph: SearchGraph
    limits: Limits
    templates: Templates
    warping: Warping
    costs: JoinCosts
    weight: float  # of DTW costs against the language model's
    frames: np.ndarray
    pause: np.ndarray  # float32 [frames]: the distance to a pause, with garbage where that is allowed
    silence: np.ndarray  # float32 [frames]: how much further silence alone is


class _Buffers(NamedTuple):
    new: np.ndarray  # _TOKEN [capacity]
    slots: np.ndarray  # int32 [a power of two]: a hash table of ``new``
    links: np.ndarray
    memo: np.ndarray
    known_at: np.ndarray  # int32 [template frames]: the time that ``known`` holds the distance for
    known: np.ndarray
    openings: np.ndarray  # float64 [units]: the cheapest first frame of any template that may start now
    pending: np.ndarray  # float64 [depth, 4]: hub, history, word, language cost
    counts: np.ndarray
    bounds: np.ndarray


def one_pass(task: SearchTask, start_history: int) -> tuple[np.ndarray, float]:
    """The LINK records of the best path, and its cost."""
    most, lexical = task.limits.most_tokens, task.graph.lexical
    capacity, size = 8 * most + 1000, len(task.templates.frames)
    buffers = _Buffers(
        np.empty(capacity, _TOKEN),
        np.empty(1 << (2 * capacity).bit_length(), np.int32),
        np.empty(8 * capacity, LINK),
        np.full(1 << 16, NONE, MEMO),
        np.full(size, NONE, np.int32),
        np.empty(size, np.float32),
        np.empty(task.templates.starting.shape[1] - 1),
        np.empty((int(np.diff(lexical.first_arc).max()) + 8, 4)),
        np.zeros(2, np.int64),
        np.array([np.inf, task.limits.beam]),
    )
    tokens = np.array([(NONE, start_history, PAUSE, PAUSE, 0, NONE, 0, 0)], _TOKEN)
    for time in range(len(task.frames)):
        if buffers.counts[_LINKS] + capacity > len(buffers.links):
            buffers = buffers._replace(links=_collected(buffers.links, tokens, buffers.counts, capacity))
        _advance(task, buffers, tokens, time)
        if not buffers.counts[_COUNT]:
            break
        totals = (
            buffers.new["cost"][: buffers.counts[_COUNT]] + buffers.new["ahead"][: buffers.counts[_COUNT]]
        )
        order = np.argsort(totals, kind="stable")[:most]
        order = order[totals[order] <= totals[order[0]] + task.limits.beam]
        tokens = buffers.new.take(order)
        spread = totals[order[-1]] - totals[order[0]] + 1 if len(order) == most else np.inf
        buffers.bounds[_WIDTH] = min(task.limits.beam, spread)
    closing = np.array([_closing_cost(task, buffers, tokens, i) for i in range(len(tokens))])
    totals = tokens["cost"] + (closing if np.isfinite(closing).any() else tokens["ahead"])
    path, link = [], tokens["link"][totals.argmin()]
    while link != NONE:
        path.append(link)
        link = buffers.links["before"][link]
    return buffers.links[path[::-1]], float(totals.min())


def _collected(links: np.ndarray, tokens: np.ndarray, counts: np.ndarray, room: int) -> np.ndarray:
    """Drop the links that no token leads back to, and leave plenty of room."""
    live = np.zeros(counts[_LINKS] + 1, bool)  # the last entry stands for NONE
    live[tokens["link"]] = True
    _mark_ancestors(links, live)
    kept, place = links[np.flatnonzero(live[:-1])], np.append(np.cumsum(live[:-1]) - 1, NONE)
    kept["before"], tokens["link"], counts[_LINKS] = place[kept["before"]], place[tokens["link"]], len(kept)
    grown = np.empty(2 * len(kept) + 8 * room, LINK)
    grown[: len(kept)] = kept
    return grown


@bare_kernel
def _mark_ancestors(links: np.ndarray, live: np.ndarray) -> None:
    for link in range(len(live) - 2, -1, -1):
        if live[link]:
            live[links[link].before] = True


@bare_kernel
def _advance(task: SearchTask, buffers: _Buffers, tokens: np.ndarray, time: int) -> None:
    """Take ``tokens``, best first, through one frame, into ``buffers.new``."""
    templates, warping = task.templates, task.warping
    buffers.slots[:] = NONE
    buffers.counts[_COUNT], buffers.bounds[_BEST] = 0, np.inf
    for i in range(len(tokens) if time else 0):
        token = tokens[i]
        for step in range(3):
            frame, pausing = token.frame + step, token.template == PAUSE
            if frame >= templates.first[token.template + 1] or (step == 0 and token.stayed):
                continue
            penalty = 0.0 if pausing or step == 1 else warping.skip_cost if step else warping.stay_cost
            cost = token.cost + task.weight * penalty + _local(task, buffers, frame, time)
            cost += _plain_pause(task, token.arc, time) if pausing else 0.0
            place = _admit(
                buffers, token.arc, token.history, frame, step == 0 and not pausing, cost, token.ahead
            )
            if place != NONE:
                buffers.new[place].template, buffers.new[place].link = token.template, token.link
    starting = templates.starting[min(time, len(templates.starting) - 1)]
    for unit in range(len(buffers.openings)):
        buffers.openings[unit] = np.inf
        for k in range(starting[unit], starting[unit + 1]):
            opening = _local(task, buffers, templates.first[templates.starters[k]], time)
            buffers.openings[unit] = min(buffers.openings[unit], opening)
    for i in range(len(tokens)):
        if tokens[i].frame == templates.first[tokens[i].template + 1] - 1:
            _branch(task, buffers, tokens, i, starting, time)


@bare_kernel
def _branch(
    task: SearchTask, buffers: _Buffers, tokens: np.ndarray, i: int, starting: np.ndarray, time: int
) -> None:
    """From the end of a token's template into every template that the lexicon allows next."""
    graph, limits, token, pending = task.graph, task.limits, tokens[i], buffers.pending
    lexical, templates, table = graph.lexical, task.templates, task.templates.table
    hub = lexical.start if token.arc == NONE else lexical.target[token.arc]
    depth = _push(pending, 0, hub, token.history, NONE, 0.0)
    so_far = token.cost + _mistimed(task, buffers, tokens, i, time)
    while depth:
        depth -= 1
        hub = int(pending[depth, 0])
        history = int(pending[depth, 1])
        word = int(pending[depth, 2])
        language = pending[depth, 3]
        spent = so_far + language + (limits.word_cost if word != NONE else 0.0)
        least = spent + look_ahead(graph, limits, buffers.memo, history, hub)
        for arc in range(lexical.first_arc[hub], lexical.first_arc[hub + 1]):
            unit, bound = lexical.unit[arc], buffers.bounds[_BEST] + buffers.bounds[_WIDTH]
            if unit == NONE and lexical.word[arc] == NONE:
                depth = _push(pending, depth, lexical.target[arc], history, word, language)
            elif unit == NONE:
                step, after = word_step(graph.automaton, history, lexical.word[arc])
                depth = _push(pending, depth, lexical.target[arc], after, lexical.word[arc], step)
            elif least + buffers.openings[unit] < bound and (
                unit != SILENCE or token.template != PAUSE or not time
            ):
                ahead = look_ahead(graph, limits, buffers.memo, history, lexical.target[arc])
                entry = spent + (
                    limits.silence_cost + _plain_pause(task, arc, time) if unit == SILENCE else 0.0
                )
                for k in range(
                    starting[unit],
                    starting[unit + 1] if entry + ahead + buffers.openings[unit] < bound else 0,
                ):
                    template = templates.starters[k]
                    cost = entry + _joining(table, token.template, template, task.costs)
                    cost += _local(task, buffers, templates.first[template], time)
                    place = _admit(buffers, arc, history, templates.first[template], False, cost, ahead)
                    if place == NONE:
                        continue
                    new = buffers.new[place]
                    if (
                        new.link == NONE or buffers.links[new.link].time != time
                    ):  # else it replaces a rival's link
                        new.link = buffers.counts[_LINKS]
                        buffers.counts[_LINKS] += 1
                    link, new.template = buffers.links[new.link], template
                    link.before = token.link
                    link.template = template
                    link.arc = arc
                    link.word = word
                    link.time = time
                    link.cost, link.language = so_far, language


@inlined
def _plain_pause(task: SearchTask, arc: int, time: int) -> float:
    lexical = task.graph.lexical
    return 0.0 if lexical.states[arc, 0] == lexical.garbage else task.weight * task.silence[time]


@inlined
def _mistimed(task: SearchTask, buffers: _Buffers, tokens: np.ndarray, i: int, time: int) -> Scalar:
    """The cost of a token's unit ending at this time."""
    durations, token = task.limits.durations, tokens[i]
    if token.arc == NONE or not len(durations.least):
        return 0.0
    unit, held = task.graph.lexical.unit[token.arc], time - buffers.links[token.link].time
    return durations.cost * (max(0, durations.least[unit] - held) + max(0, held - durations.most[unit]))


@inlined
def _joining(table: np.ndarray, a: int, b: int, costs: JoinCosts) -> float:
    contexts = context_cost(table, a, RIGHT, table[b, UNIT], costs) + context_cost(
        table, b, LEFT, table[a, UNIT], costs
    )
    return contexts + join_cost(table, a, b, costs)


@inlined
def _push(pending: np.ndarray, depth: int, hub: int, history: int, word: int, language: float) -> int:
    pending[depth, 0], pending[depth, 1], pending[depth, 2], pending[depth, 3] = hub, history, word, language
    return depth + 1


@inlined
def _local(task: SearchTask, buffers: _Buffers, frame: int, time: int) -> float:
    """The weighted distance, less silence's: the same for all paths, and it keeps costs small."""
    if frame == PAUSE:
        return 0.0
    if buffers.known_at[frame] != time:
        scale = task.warping.scales[task.templates.labels[frame]]
        buffers.known[frame] = (
            distance(task.frames[time], task.templates.frames[frame], scale, task.warping.posteriors)
            - task.pause[time]
        )
        buffers.known_at[frame] = time
    return task.weight * buffers.known[frame]


@inlined
def _admit(
    buffers: _Buffers, arc: int, history: int, frame: int, stayed: bool, cost: float, ahead: float
) -> int:
    """The place in ``new`` of this path, or NONE if it is outside the beam or a rival there is better."""
    if cost + ahead > buffers.bounds[_BEST] + buffers.bounds[_WIDTH] or cost + ahead == np.inf:
        return NONE
    key = ((np.int64(arc) * 1000003 + history) * 1000003 + 2 * frame + stayed) * -0x61C8864680B583EB
    slot = (key >> 36) & (len(buffers.slots) - 1)
    while buffers.slots[slot] != NONE:
        rival = buffers.new[buffers.slots[slot]]
        if rival.arc == arc and rival.history == history and rival.frame == frame and rival.stayed == stayed:
            if rival.cost <= cost:
                return NONE
            break
        slot = (slot + 1) & (len(buffers.slots) - 1)
    if buffers.slots[slot] == NONE:
        if buffers.counts[_COUNT] == len(buffers.new):
            return NONE
        buffers.slots[slot] = buffers.counts[_COUNT]
        buffers.counts[_COUNT] += 1
        buffers.new[buffers.slots[slot]].link = NONE
    token = buffers.new[buffers.slots[slot]]
    token.arc = arc
    token.history = history
    token.frame = frame
    token.stayed = stayed
    token.cost = cost
    token.ahead = ahead
    buffers.bounds[_BEST] = min(buffers.bounds[_BEST], cost + ahead)
    return buffers.slots[slot]


@bare_kernel
def _closing_cost(task: SearchTask, buffers: _Buffers, tokens: np.ndarray, i: int) -> float:
    lexical, token = task.graph.lexical, tokens[i]
    if token.arc != NONE and token.frame == task.templates.first[token.template + 1] - 1:
        hub = lexical.target[token.arc]
        for arc in range(lexical.first_arc[hub], lexical.first_arc[hub + 1]):
            if lexical.unit[arc] == NONE and lexical.closes[lexical.target[arc]]:
                ending = word_step(task.graph.automaton, token.history, SENTENCE_END)[0]
                ending += _mistimed(task, buffers, tokens, i, len(task.frames))
                return ending + _joining(task.templates.table, token.template, PAUSE, task.costs)
    return np.inf
