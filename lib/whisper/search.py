"""Search a decoder for the likeliest token sequences, or score given ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soundalike.whisper.decoder import Tokens, TokenTree

_ROWS = 64  # tokens scored at once
_LOOP_TOKENS = 24  # the fewest tokens in a loop
_LOOP_TURNS = 4  # the fewest repetitions in a loop


class DecodingOptions(NamedTuple):
    """The prompt, and the tokens that the search may not choose. Those above ``end`` are special, and never chosen."""

    prompt: Tokens
    end: int
    suppressed: Sequence[int]
    suppressed_first: Sequence[int]


@dataclass(frozen=True)
class TokenHypothesis:
    """Tokens after the prompt. If it has ``ended``, ``costs`` and ``attention`` have one more entry, for the end."""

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
    tree: TokenTree, options: DecodingOptions, *, width: int, beam: float, longest: int
) -> tuple[list[TokenHypothesis], np.ndarray]:
    """At most ``width`` hypotheses, by their cost per token, and the logits after the prompt's first token.

    One that costs ``beam`` more than the best is dropped, so clear speech takes one row a step. One that loops,
    or reaches ``longest`` tokens, is cut off, and is given only after those that ended.
    """
    prompt = options.prompt
    logits, attention = tree.grow([prompt[: i + 1] for i in range(len(prompt))])
    opening, logits, attention = logits[0], logits[-1:], attention[-1:]
    logits[:, options.suppressed_first] = -np.inf
    live, stopped = [TokenHypothesis()], list[TokenHypothesis]()
    while True:
        logits[:, options.suppressed] = -np.inf
        costs = _costs(logits[:, : options.end + 1])
        totals = (costs + np.array([[parent.cost] for parent in live], np.float32)).ravel()
        bound = min([totals.min(), *(other.cost for other in stopped if other.ended)]) + beam
        near = np.flatnonzero(totals <= bound)
        if len(near) > 2 * width:
            near = np.sort(near[np.argpartition(totals[near], 2 * width)[: 2 * width]])
        parents, live, going = live, [], 0
        for rank, index in enumerate(near[np.argsort(totals[near], kind="stable")]):
            row, token = divmod(int(index), costs.shape[1])
            parent, ends = parents[row], token == options.end
            if going == width or (ends and rank >= width):
                continue
            child = TokenHypothesis(
                parent.tokens if ends else (*parent.tokens, token),
                (*parent.costs, float(costs[row, token])),
                (*parent.attention, attention[row]),
            )
            going += not ends
            (stopped if ends or len(child.tokens) >= longest or loop_length(child.tokens) else live).append(
                child
            )
        if not live or (len(stopped) >= width and min(other.cost for other in stopped) <= live[0].cost):
            return sorted(stopped, key=lambda found: (not found.ended, found.mean_cost))[:width], opening
        logits, attention = tree.grow([prompt + hypothesis.tokens for hypothesis in live])


def forced(tree: TokenTree, options: DecodingOptions, sequences: Sequence[Tokens]) -> list[TokenHypothesis]:
    """Score the sequences by teacher forcing; the last token of one may be the end. No token of text is suppressed."""
    start, following = len(options.prompt), dict[Tokens, set[int]]()
    wholes = [(*options.prompt, *tokens) for tokens in sequences]
    for whole in wholes:
        for length in range(1, len(whole)):
            following.setdefault(whole[:length], set()).update(whole[length : length + (length >= start)])
    nodes = sorted(following)  # depth first, as the tree needs
    found: dict[Tokens, tuple[float, np.ndarray]] = {}
    for first in range(0, len(nodes), _ROWS):
        logits, attention = tree.grow(batch := nodes[first : first + _ROWS])
        for node, costs, heads in zip(batch, _costs(logits[:, : options.end + 1]), attention, strict=True):
            found |= {(*node, token): (float(costs[token]), heads) for token in following[node]}
    return [
        TokenHypothesis(
            tokens[: -1 if options.end in tokens else None],
            *zip(*(found[whole[: i + 1]] for i in range(start, len(whole))), strict=True),
        )
        for tokens, whole in zip(sequences, wholes, strict=True)
    ]


def loop_length(tokens: Tokens) -> int:
    """How many tokens at the end repeat what came before them, if they make a loop; otherwise 0."""
    for period in range(1, len(tokens) // _LOOP_TURNS + 1):
        length = max(_LOOP_TURNS * period, _LOOP_TOKENS)
        if length <= len(tokens) and tokens[-length:-period] == tokens[period - length :]:
            return length - period
    return 0


def _costs(logits: np.ndarray) -> np.ndarray:
    """Negative log probabilities."""
    below = logits.max(axis=1, keepdims=True) - logits
    return below + np.log(np.exp(-below).sum(axis=1, keepdims=True))
