"""Compiles a JSGF grammar into a language model that allows its sentences and no others."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from soundalike.errors import InputError, unknown
from soundalike.hmm.language.automaton import Automaton
from soundalike.hmm.language.jsgf import NULL, Choice, Expression, Reference, Repeat, Rule, Series, parse
from soundalike.hmm.language.model import END_WORD, LanguageModel
from soundalike.text.orthography import ENGLISH, Orthography

MOST_LINKS = 500_000  # with every rule written out where it is used
MOST_STATES = 200_000
MOST_STEPS = 1_000_000  # links followed while determinising, which bounds time and the automaton's arcs
LEAST_PROBABILITY = 1e-30  # whatever the grammar allows keeps a finite cost
MOST_SUGGESTIONS = 20

_START, _LAST, _ENDED = range(3)  # nodes: before a sentence, after its words, and after its end
_EPSILON = ""  # the word of a link that has none

_Links = list[list[tuple[str, float, int]]]  # of each node: word, weight, target node
_Arcs = list[list[tuple[str, float, int]]]  # of each state: word, probability, target state


def compile_grammar(text: str, name: str, orthography: Orthography = ENGLISH) -> LanguageModel:
    """The model of a JSGF grammar, with no back-off. ``name`` is the file's name, for messages.

    Public rules are equally likely, as are alternatives without weights. An optional part is said, and a
    repeat goes on, half of the time.

    >>> compile_grammar("public <dial> = call (1 | 2)+;", "dial.gram").words
    ('</s>', 'call', 'one', 'two')
    """
    rules = parse(text, name, orthography)
    public = [Reference(key, rule.line) for key, rule in rules.items() if rule.public]
    if not public:
        raise InputError(f"{name}: no rule is public; mark what may be said, as in 'public <a> = yes | no;'")
    _check_references(rules, name)
    arcs = _determinised(_without_dead_ends(_expanded(public, rules, name)), name)
    if all(word == END_WORD for state in arcs for word, _, _ in state):
        raise InputError(
            f"{name}, line {public[0].line}: the grammar allows no sentence with a word in it; look for "
            "<VOID>, weights of zero, or a recursion with no way out"
        )
    return _model(arcs)


def _references(expression: Expression, last: bool = True) -> Iterator[tuple[Reference, bool]]:
    """Each reference to a rule, and whether it is in tail position."""
    match expression:
        case Reference():
            yield expression, last
        case Series(parts):
            for number, part in enumerate(parts, 1):
                yield from _references(part, last and number == len(parts))
        case Choice(options):
            for _, option in options:
                yield from _references(option, last)
        case Repeat(body):
            yield from _references(body, False)


def _check_references(rules: Mapping[str, Rule], name: str) -> None:
    """Every rule must exist, and only right recursion is allowed: any other may have no finite automaton."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ids = {key: index for index, key in enumerate(rules)}
    uses = [(key, used, last) for key, rule in rules.items() for used, last in _references(rule.body)]
    for _, used, _ in uses:
        if used.rule not in rules:
            raise InputError(f"{name}, line {used.line}: {_undefined(used.rule, rules)}")
    pairs = np.array([(ids[key], ids[used.rule]) for key, used, _ in uses], np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(ids), len(ids)))
    cycle = connected_components(graph, connection="strong")[1]
    for key, used, last in uses:
        if not last and cycle[ids[key]] == cycle[ids[used.rule]]:
            through = "" if used.rule == key else f" through <{used.rule}>"
            raise InputError(
                f"{name}, line {used.line}: <{key}> refers to itself{through} before its end. Left and "
                "embedded recursion are not supported; move the reference to the end, or use * or +"
            )


def _undefined(rule: str, rules: Iterable[str]) -> str:
    from rapidfuzz import fuzz, process

    nearest = process.extract(rule, [*rules], scorer=fuzz.ratio, limit=MOST_SUGGESTIONS)
    return unknown("rule", f"<{rule}>", (f"<{key}>" for key, _, _ in nearest))


def _expanded(public: list[Reference], rules: Mapping[str, Rule], name: str) -> _Links:
    """A non-deterministic automaton of the grammar, with epsilon links. Weights compare the links of one node.

    A rule is written out once for each node that it ends at. A reference at the end of a rule ends where
    the rule does, so right recursion finds that copy and closes a loop.
    """
    links: _Links = [[], [(END_WORD, 1.0, _ENDED)], []]
    entries: dict[tuple[str, int], int] = {}
    work: list[tuple[Expression, float, int, int]] = [(rule, 1.0, _START, _LAST) for rule in public]

    def node() -> int:
        links.append([])
        return len(links) - 1

    count = 0
    while work:
        expression, weight, source, target = work.pop()
        word = _EPSILON
        match expression:
            case str():
                word = expression
            case Series(parts) if parts:
                nodes = [source, *(node() for _ in parts[1:]), target]
                work += [(part, 1.0 if i else weight, nodes[i], nodes[i + 1]) for i, part in enumerate(parts)]
                continue
            case Choice(options):
                fork = node()
                work += [(option, share, fork, target) for share, option in options]
                target = fork
            case Repeat(body, may_skip):
                again, fork = node(), node()
                work += [(body, 1.0, again, fork), (NULL, 1.0, fork, again), (NULL, 1.0, fork, target)]
                target = fork if may_skip else again
            case Reference(rule):
                if (rule, target) not in entries:
                    entries[rule, target] = node()
                    work.append((rules[rule].body, 1.0, entries[rule, target], target))
                target = entries[rule, target]
        links[source].append((word, weight, target))
        count += 1
        if count + len(work) > MOST_LINKS:
            raise InputError(
                f"{name}: with each rule written out where it is used, the grammar passes the limit of "
                f"{MOST_LINKS:,} words and branches; use long lists in fewer places"
            )
    return links


def _without_dead_ends(links: _Links) -> _Links:
    """The links from which a sentence can end, with weights scaled to probabilities."""
    sources: list[list[int]] = [[] for _ in links]
    for source, out in enumerate(links):
        for _, _, target in out:
            sources[target].append(source)
    alive, work = {_ENDED}, [_ENDED]
    while work:
        for source in sources[work.pop()]:
            if source not in alive:
                alive.add(source)
                work.append(source)
    kept = []
    for out in links:
        out = [link for link in out if link[2] in alive]
        total = sum(weight for _, weight, _ in out) or 1.0
        kept.append([(word, weight / total, target) for word, weight, target in out])
    return kept


def _determinised(links: _Links, name: str) -> _Arcs:
    """The subset construction: a state is the set of nodes that the words so far can lead to.

    A state keeps the nodes' shares of probability from the first, shortest, history that reaches it.
    Telling states apart by their shares too would be exact, but need not end on an ambiguous loop. The
    sentences allowed are exact either way, and each state's probabilities sum to one.
    """
    epsilons = [[(weight, target) for word, weight, target in out if word == _EPSILON] for out in links]
    states: dict[tuple[int, ...], int] = {(_ENDED,): 0, (_START,): 1}
    shares = [{_ENDED: 1.0}, {_START: 1.0}]
    arcs: _Arcs = []
    steps = 0
    while len(arcs) < len(shares):
        after: defaultdict[str, dict[int, float]] = defaultdict(dict)
        for node, share in _epsilon_closure(epsilons, shares[len(arcs)]).items():
            steps += len(links[node])
            for word, weight, target in links[node]:
                if word != _EPSILON:
                    reached = after[word]
                    reached[target] = reached.get(target, 0.0) + max(share * weight, LEAST_PROBABILITY)
        total = sum(sum(reached.values()) for reached in after.values())
        arcs.append([])
        for word, reached in sorted(after.items()):
            mass, state = sum(reached.values()), states.setdefault(tuple(sorted(reached)), len(shares))
            if state == len(shares):
                shares.append({node: share / mass for node, share in reached.items()})
            arcs[-1].append((word, mass / total, state))
        if len(shares) > MOST_STATES or steps > MOST_STEPS:
            limit = f"{MOST_STEPS:,} steps" if steps > MOST_STEPS else f"{MOST_STATES:,} states"
            raise InputError(
                f"{name}: compiling the grammar passes the limit of {limit}; shorten its lists, or have "
                "fewer optional and repeated parts that can match the same words"
            )
    return arcs


def _epsilon_closure(epsilons: list[list[tuple[float, int]]], shares: dict[int, float]) -> dict[int, float]:
    """The probability of passing each node before the next word. An epsilon loop is not gone round."""
    finished, seen = [], set()
    stack = [(node, False) for node in shares]
    while stack:
        node, leaving = stack.pop()
        if leaving:
            finished.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack += [(target, False) for _, target in epsilons[node]]
    waiting, passed = defaultdict(float, shares), {}
    for node in reversed(finished):  # each node comes before those that it leads to, loops aside
        passed[node] = waiting[node]
        for weight, target in epsilons[node]:
            waiting[target] += passed[node] * weight
    return passed


def _model(arcs: _Arcs) -> LanguageModel:
    """State 0, which the decoder takes for the empty history, follows the end and so has no arcs."""
    words = (END_WORD, *sorted({word for state in arcs for word, _, _ in state} - {END_WORD}))
    ids = {word: index for index, word in enumerate(words)}
    counts = [len(state) for state in arcs]
    said, probability, target = zip(*(arc for state in arcs for arc in state), strict=True)
    word = np.array([ids[each] for each in said], np.int32)
    order = np.lexsort((word, np.repeat(np.arange(len(arcs)), counts)))
    automaton = Automaton(
        first_arc=np.cumsum([0, *counts], dtype=np.int64),
        word=word[order],
        cost=np.log(1 / np.array(probability)).astype(np.float32)[order],
        target=np.array(target, np.int32)[order],
        backoff=np.full(len(arcs), -1, np.int32),
        backoff_cost=np.zeros(len(arcs), np.float32),
    )
    return LanguageModel(words, automaton, start=1, order=0)  # histories have no fixed length
