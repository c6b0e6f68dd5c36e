"""Search a decoder for the likeliest token sequences, or score given ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soundalike.whisper.decoder import Tokens, TokenTree

_ROWS = 64  # tokens scored at once
_LOOP_TOKENS, _LOOP_TURNS = 24, 4  # the least of each that make a loop


class Rules(NamedTuple):
    """What may be said. Tokens above ``end`` are special, and never are."""

    prompt: Tokens
    end: int
    suppressed: Sequence[int]
    suppressed_first: Sequence[int]


@dataclass(frozen=True)
class Hypothesis:
    """Tokens after the prompt. If it has ``ended``, the other two hold one more entry, for the end."""

    tokens: Tokens = ()
    costs: tuple[float, ...] = ()  # negative log probabilities
    attention: tuple[np.ndarray, ...] = ()  # each [alignment heads, frames]

    @property
    def ended(self) -> bool:
        return len(self.costs) > len(self.tokens)

    @property
    def cost(self) -> float:
        return sum(self.costs)

    @property
    def mean_cost(self) -> float:
        return self.cost / len(self.costs)


def beam_search(
    tree: TokenTree, rules: Rules, *, beam: int, margin: float, longest: int
) -> tuple[list[Hypothesis], np.ndarray]:
    """At most ``beam`` hypotheses, by their cost per token, and the logits after the prompt's first token.

    One that costs ``margin`` more than the best is dropped, so clear speech takes one row a step. One that loops,
    or reaches ``longest`` tokens, is cut off, and is given only after those that ended.
    """
    prompt = rules.prompt
    logits, attention = tree.grow([prompt[: i + 1] for i in range(len(prompt))])
    opening, logits, attention = logits[0], logits[-1:], attention[-1:]
    logits[:, rules.suppressed_first] = -np.inf
    live, stopped = [Hypothesis()], list[Hypothesis]()
    while True:
        logits[:, rules.suppressed] = -np.inf
        costs = _costs(logits[:, : rules.end + 1])
        totals = (costs + np.array([[parent.cost] for parent in live], np.float32)).ravel()
        bound = min([totals.min(), *(other.cost for other in stopped if other.ended)]) + margin
        near = np.flatnonzero(totals <= bound)
        if len(near) > 2 * beam:
            near = np.sort(near[np.argpartition(totals[near], 2 * beam)[: 2 * beam]])
        parents, live, going = live, [], 0
        for rank, index in enumerate(near[np.argsort(totals[near], kind="stable")]):
            row, token = divmod(int(index), costs.shape[1])
            parent, ends = parents[row], token == rules.end
            if going == beam or (ends and rank >= beam):
                continue
            child = Hypothesis(
                parent.tokens if ends else (*parent.tokens, token),
                (*parent.costs, float(costs[row, token])),
                (*parent.attention, attention[row]),
            )
            going += not ends
            (stopped if ends or len(child.tokens) >= longest or loop_of(child.tokens) else live).append(child)
        if not live or (len(stopped) >= beam and min(other.cost for other in stopped) <= live[0].cost):
            return sorted(stopped, key=lambda found: (not found.ended, found.mean_cost))[:beam], opening
        logits, attention = tree.grow([prompt + hypothesis.tokens for hypothesis in live])


def forced(tree: TokenTree, rules: Rules, sequences: Sequence[Tokens]) -> list[Hypothesis]:
    """The given sequences by teacher forcing; the last token of one may be the end. No token of text is suppressed."""
    start, following = len(rules.prompt), dict[Tokens, set[int]]()
    wholes = [(*rules.prompt, *tokens) for tokens in sequences]
    for whole in wholes:
        for length in range(1, len(whole)):
            following.setdefault(whole[:length], set()).update(whole[length : length + (length >= start)])
    nodes, found = (
        sorted(following),
        dict[Tokens, tuple[float, np.ndarray]](),
    )  # depth first, as the tree needs
    for first in range(0, len(nodes), _ROWS):
        logits, attention = tree.grow(batch := nodes[first : first + _ROWS])
        for node, costs, heads in zip(batch, _costs(logits[:, : rules.end + 1]), attention, strict=True):
            found |= {(*node, token): (float(costs[token]), heads) for token in following[node]}
    return [
        Hypothesis(
            tokens[: -1 if rules.end in tokens else None],
            *zip(*(found[whole[: i + 1]] for i in range(start, len(whole))), strict=True),
        )
        for tokens, whole in zip(sequences, wholes, strict=True)
    ]


def loop_of(tokens: Tokens) -> int:
    """How many tokens at the end say again what came before them, if they make a loop; otherwise 0."""
    for period in range(1, len(tokens) // _LOOP_TURNS + 1):
        length = max(_LOOP_TURNS * period, _LOOP_TOKENS)
        if length <= len(tokens) and tokens[-length:-period] == tokens[period - length :]:
            return length - period
    return 0


def _costs(logits: np.ndarray) -> np.ndarray:
    below = logits.max(axis=1, keepdims=True) - logits
    return below + np.log(np.exp(-below).sum(axis=1, keepdims=True))
